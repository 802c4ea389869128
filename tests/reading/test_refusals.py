"""What is not understood exactly is refused by name, and limits hold for every format."""

import gzip
import io
import zipfile

import numpy as np
import pytest
import yaml
from helpers import spectra

import bffjax as bff
from bffjax._data.bins.reactions import reaction
from bffjax._reading.words.numbers import typed_number
from bffjax._reading.words.units import unit_of

BINS = "# channel: B->pi\n# observable: BR\n# lepton: e\n{}\nq2_min,q2_max,value\n0,4,2.8(2)e-5\n"


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("error,scale", "0.1,2", "'scale' is not understood.*ignore"),
        ("variance", "0.01", "'variance' is not understood"),
        ("error_squared", "0.01", "'error_squared' is not understood"),
        ("err_up", "0.1", "one side"),
        ("error,sigma", "0.1,0.1", "two|both give"),
        ("stat,syst,total", "0.3,0.4,0.2", "is not the total"),
        ("error,syst", "0.04,0.042", "ambiguous"),
        ("err_a,err_b,err_c", "0.3,0.4,0.5", "'err_c' equals the sum"),
        ("stat,corr_syst_1,corr_syst_2", "0.1,1,1", "no syst errors"),
    ],
)
def test_columns(read, columns, cells, message):
    with pytest.raises(bff.InputError, match=message):
        read(f"form_factor,q2,value,{columns}\nf+,17,1,{cells}\nf+,19,2,{cells}\n")


def test_a_column_can_be_waived(read):
    text = "form_factor,q2,value,error,scale\nf+,17,1,0.1,2\n"
    assert read(text, stated="#ignore=scale").notes == read(f"# ignore: Scale\n{text}").notes == ()
    with pytest.raises(bff.InputError, match="no column 'scales'"):
        read(text, stated="#ignore=scales")


@pytest.mark.parametrize(
    ("line", "stated", "message"),
    [
        ("# lepton: mu", "", "the lepton was e before"),
        ("", "#lepton=mu", "given as mu, but also as e"),
        ("", "#leptn=mu", "Unknown statement.*'leptn'"),
        ("", "#entry", "no entries"),
        ("# parent: D+", "", "not a parent of B->pi"),
        ("# unit: 1e-6 GeV", "", "cannot have a unit"),
        ("# unit: GeV^-2\n# density: false", "", "that of a density"),
        ("# unit: furlongs", "", "not understood"),
    ],
)
def test_settings_and_statements(read, line, stated, message):
    with pytest.raises(bff.InputError, match=message):
        read(BINS.format(line), stated=stated)


def test_flags_state_what_files_leave_open(call, tmp_path):
    (tmp_path / "a.csv").write_text(BINS.format("").replace("lepton: e", "lepton: l"))
    assert "parent B+, lepton mu" in call("show a.csv --parent B- --lepton mu")[1]
    assert "light lepton is taken to be e" in call("show a.csv")[1]
    assert "only be stated for spectra" in call("show hpqcd14 --lepton mu")[2]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("B+ --> PI0 E+ NUE", ("B->pi", "B+", "e")),
        (r"$B^0\rightarrow\pi^-\mu^+\nu_\mu$", ("B->pi", "B0", "mu")),
        (r"$B^\pm\to\pi^0\ell^\pm\nu$", ("B->pi", "B+", "l")),
        (r"$B^0_s\to K^-\mu^+\nu_\mu$", ("Bs->K", "Bs", "mu")),
        ("B/S0 --> D/S- MU+ NUMU", ("Bs->Ds", "Bs", "mu")),
        ("BBAR0 --> D*(2010)+ LEPTON- NUBAR", ("B->D*", "B0", "l")),
        (r"$B\to D^{*0}\tau\bar{\nu}_\tau$", ("B->D*", "B+", "tau")),
        ("B⁰ → ρ⁻ e⁺ ν", ("B->rho", "B0", "e")),
        ("D+ --> KBAR0 E+ NUE", ("D->K", "D+", "e")),
        ("B->Dlnu", ("B->D", None, "l")),
        ("B+ --> PI+ PI- E+ NUE", None),
        ("B+ --> K+ MU+ MU-", None),
        ("B0 --> PI0 E+ NUE", None),
        ("D+ --> KS E+ NUE", None),
        ("B --> X E NU", None),
    ],
)
def test_reactions_are_read_whole_or_not_at_all(text, expected):
    assert reaction(text) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.34^{+0.03}_{-0.02}", (0.34, 0.03, True)),
        ("$0.34_{-0.04}^{+0.03}$", (0.34, 0.04, True)),
        ("0.34(+3)(-2)", (0.34, 0.03, True)),
        ("0.270 ± 0.03 +0.04 -0.025", (0.27, 0.05, True)),
        ("(5.35 ± 0.3 ± 0.4) 1e-2", (0.0535, 0.005, False)),
        ("1.2(3) × 10⁻³", (1.2e-3, 3e-4, False)),
        ("0.34^{+3}_{-2}", None),
        ("1.2 ± 0.3e-3", None),
        ("1.2 - 0.3", None),
    ],
)
def test_typed_numbers(text, expected):
    if expected is None:
        with pytest.raises(ValueError, match="."):
            typed_number(text)
    else:
        assert typed_number(text)[:3] == pytest.approx(expected)


def test_units():
    assert unit_of("ns^-1", "") == pytest.approx((6.582119569e-16, 1), rel=1e-12, abs=0)
    assert unit_of(r"$10^{-6}$ (GeV/c)$^{-2}$", "") == pytest.approx((1e-6, -2), rel=1e-12, abs=0)
    assert unit_of("1/ps/GeV^2", "") == pytest.approx((6.582119569e-13, -1), rel=1e-12, abs=0)


def test_the_title_of_a_matrix_counts_or_is_asked_about(cases):
    (cases / "a.csv").write_text(
        "form_factor,q2,value,stat,syst\nf+,17,1,0.4,0.3\nf+,19,2,0.4,0.3\n"
    )
    (cases / "b.txt").write_text("# Systematic correlations\n1 0.9\n0.9 1\n")
    assert bff.load("a.csv", "b.txt").correlation[0, 1] == pytest.approx(0.324)
    (cases / "b.txt").write_text(
        "# Table 3: from the systematic part of our budget\n1 0.9\n0.9 1\n"
    )
    with pytest.raises(bff.InputError, match="speaks of syst"):
        bff.load("a.csv", "b.txt")


def hepdata(cases, change):
    tables = [
        yaml.safe_load((cases / "sys_correlation" / f"Table{i}.yaml").read_text()) for i in (1, 2)
    ]
    change(*tables)
    (cases / "record.yaml").write_text(yaml.safe_dump_all(tables))
    return "record.yaml"


def test_a_matrix_is_matched_to_bins_by_their_edges(cases):
    def falling(rates, matrix):
        edges = [{"low": low, "high": low + 8} for low in (16, 8, 0)]
        rates["independent_variables"][0]["values"] = edges
        rates["dependent_variables"][0]["values"] += rates["dependent_variables"][0]["values"][:1]
        pairs = list(np.ndindex(3, 3))
        for k, axis in enumerate(matrix["independent_variables"]):
            axis["values"] = [dict(edges[pair[k]]) for pair in pairs]
        matrix["dependent_variables"][0]["values"] = [
            {"value": 1 if i == j else (i + j) / 10} for i, j in pairs
        ]

    assert spectra(bff.load(hepdata(cases, falling)))[0]["correlation"][0] == pytest.approx(
        [1, 0.036, 0.072]
    )


@pytest.mark.parametrize(
    ("change", "message", "remedy"),
    [
        (
            lambda r, m: r["dependent_variables"][0]["qualifiers"].append(
                {"name": "E_l", "value": "> 1"}
            ),
            "qualifier E_l",
            "#ignore=E_l",
        ),
        (
            lambda r, m: r["dependent_variables"][0]["qualifiers"][0].update(value="B --> XU E NU"),
            "reaction B --> XU",
            "#ignore=RE#channel=B_pi#lepton=e",
        ),
        (
            lambda r, m: (
                m.update(description="Systematic part."),
                m["dependent_variables"][0]["header"].update(name="Correlation"),
            ),
            "speaks of syst",
            "#matrix=syst_correlation",
        ),
    ],
)
def test_hepdata_asks_and_the_remedy_works(cases, change, message, remedy):
    with pytest.raises(bff.InputError, match=message):
        bff.load(name := hepdata(cases, change))
    assert spectra(bff.load(name + remedy))[0]["correlation"][0][1] == pytest.approx(0.324)


def test_a_table_of_another_decay_does_not_pass(cases):
    (cases / "rho.yaml").write_text((cases / "reaction.yaml").read_text().replace("PI0", "RHO0"))
    with pytest.raises(bff.InputError, match="B->rho"):
        bff.frequentist(
            bff.BGL("B->pi", 3), bff.load("lattice_pi.csv", "rho.yaml", channel="B->pi")
        )


def archive(**members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as content:
        for name, data in members.items():
            content.writestr(name, data)
    return file.getvalue()


def saved(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: gzip.compress(b"q2"), "compressed"),
        (lambda: b"root\0\0", "ROOT file"),
        (lambda: b"%PDF-1.5", "PDF"),
        (lambda: b"BEGIN YODA_SCATTER2D /x", "YODA"),
        (lambda: b"#: table_doi: 10.17182\nq2,value\n1,2", "HEPData's CSV"),
        (lambda: b'{"headers": [], "values": [], "qualifiers": {}}', "HEPData's JSON"),
        (lambda: b"{{1, 2}, {3, 4}}", "Mathematica"),
        (lambda: archive(**{"content.xml": ""}), "OpenDocument"),
        (lambda: archive(**{"Table1.yaml": ""}), "zip archive"),
        (lambda: archive(**{"a.npy": saved(np.eye(2))})[:-30], "damaged"),
        (lambda: archive(**{"xl/workbook.xml": "<"}), "damaged spreadsheet"),
        (lambda: saved(np.array([{}])), "pickle"),
        (lambda: archive(**{"value.npy": saved(np.array([{}]))}), "pickle"),
        (lambda: saved(np.eye(2))[:-8], "damaged"),
        (
            lambda: saved(np.eye(2)).replace(b"(2, 2), }" + b" " * 10, b"(200000, 200000), }"),
            "limit",
        ),
        (lambda: archive(**{"a.npy": bytes(2**28 + 1)}), "unpacks to more than"),
        (lambda: archive(**{"xl/workbook.xml": bytes(2**28 + 1)}), "unpacks to more than"),
        (lambda: b"1 2\n" * 5000, "limit of 4000"),
        (lambda: b"q2 f+ f0\n" + b"1 1.0(1) 1.0(1)\n" * 2001, "limit of 4000"),
        (lambda: b"# samples: jackknife\nf+(17) f+(19)\n1 2\n2 1\n", "more samples than points"),
    ],
)
def test_a_format_that_stays_unread_is_named_and_limits_hold(read, content, message):
    with pytest.raises(bff.InputError, match=message):
        read(content(), "file")


def test_components_that_would_count_twice_are_refused_in_python_too():
    with pytest.raises(bff.InputError, match="'total' reads as the total"):
        bff.Dataset("f+", [1], [1.0], components={"stat": [0.3], "syst": [0.4], "total": [0.5]})
