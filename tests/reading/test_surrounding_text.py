"""Titles, comments, rows of units, signs and names are understood or refused. None is dropped."""

import json
import warnings

import numpy as np
import pytest
from helpers import needs_eos, spectra
from hypothesis import given, settings
from hypothesis import strategies as st

import bffjax as bff
from bffjax._inputs.dataset import dataset_core
from bffjax._reading.finishing import finish
from bffjax._reading.formats import eos
from bffjax._reading.statements import Statements

pytestmark = pytest.mark.usefixtures("cases")
POINTS = ["1.000(50)", "0.700(20)"]
TABLE = "# channel: Bs->K\n{}\nform_factor,q2,value,error\nf+,18,1.0,0.05\nf0,21,0.7,0.02\n"


@pytest.mark.parametrize(
    ("arguments", "expected", "correlation", "remark"),
    [
        ("bare_values.txt inverse.txt", POINTS, 0.5, "read as its inverse covariance"),
        ("bare_values.txt scaled.txt", POINTS, 0.5, "in units of 0.0001"),
        ("units_row.txt", ["1.000(50)", "2.70(11)"], 0, "percentage"),
        ("minus.csv", ["0.660(20)"], None, "q2 = -0.5"),
        ("spacelike.csv#Q2=-q2", ["1.180(20)", "0.660(20)"], 0, "q2 = 1.5"),
        ("spacelike.csv#Q2=q2", ["1.180(20)", "0.660(20)"], 0, "q2 = -1.5"),
        ("totals.csv", ["5.70(40)e-5", "5.30(40)e-5", "4.00(30)e-5"], 0, "row 4 is the total"),
        ("F_at_one.csv", ["0.905(14)"], None, "hA1"),
        ("'arrays.h5#channel=Bs->K#form_factor=f+'", ["1.000(50)", "2.70(11)"], 0.5, "Bs->K"),
        ("times.yaml", ["3.00(20)e-5", "2.80(20)e-5", "2.10(15)e-5"], 0, "in units of 1e-06"),
        ("old_heading.yaml", ["0.5400(93)", "0.3480(92)"], None, "parent D0, lepton e"),
    ],
)
def test_cases(call, arguments, expected, correlation, remark):
    shown = json.loads(call(f"show {arguments} --json")[1])
    rows = shown["points"] or shown["spectra"][0]
    assert list(map(bff.value_error, rows["value"], rows["error"])) == expected
    assert correlation is None or rows["correlation"][0][1] == pytest.approx(correlation, abs=1e-7)
    assert remark in call(f"show {arguments}")[1]


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("spacing.txt", "a\\^-2.*lattice units"),
        ("spacelike.csv", "Q2 may be q2, or its negative"),
        ("results.dat covariance.dat", "coefficients of a series.*#series="),
    ],
)
def test_a_refusal_names_the_cause(names, message):
    with pytest.raises(bff.InputError, match=message):
        bff.load(*names.split())


def test_an_unknown_header_is_blamed_and_not_the_numbers_under_it(read):
    with pytest.raises(bff.InputError, match="not understood: aE, fX"):
        read("aE,fX,f0\n0.6,1.30(6),0.98(4)\n0.9,0.80(4),0.80(3)\n")
    with pytest.raises(bff.InputError, match="Unknown key"):
        read('{"version": "1.1", "program": "other"}', "a.json")


ORDINARY = [
    "Table IV: synthetic data for f+ and f0 at q2 in GeV^2, with their correlation matrix",
    "m_pi = 139 MeV, a = 0.09 fm, a^-1 = 2.38(1) GeV, on 48^3x96 and 32x100 lattices",
    "the renormalisation scale is mu = 4.8 GeV; scale setting by w0; form factor 2 of 3",
    "errors at 68% CL, from 10^4 samples; a 1.5% finite-volume error is included",
    "from 711 fb^-1, with |Vub| = 3.7 x 10^-3 and an SVD cut of 1e-6",
    "high-q2 points, with the pole 1 - q2/m^2; the inverse lattice spacing is in Table II",
    "updated 12/10/2024; see arXiv:2303.11280v2, doi:10.1103/PhysRevD.107.114512",
    "the statistical and systematic errors are added in quadrature",
]


@pytest.mark.parametrize("text", ORDINARY)
def test_ordinary_text_is_passed_over_and_shown(read, text):
    for line in (f"# {text}", text.replace(",", "")):
        data = read(TABLE.format(line))
        assert data.value.tolist() == [1.0, 0.7]
        assert ["not used" in note and text[-12:] in note for note in data.notes] == [True]
        assert any(
            text[:12].replace(",", "") in x and "passed over" in x
            for x in dataset_core(data).origins[0].readings
        )


BEARING = [
    "errors in percent",
    "errors x 100",
    "f+ is multiplied by the pole factor",
    "q2 in MeV^2",
    "all in lattice units",
    "q2 stands for -q2",
    "the errors are relative",
    "errors at 95% CL",
    "scale: 1e-3",
    "f0 has the opposite sign",
    "errors are given as variances",
    "the last column is an inverse error",
]


@pytest.mark.parametrize("text", BEARING)
def test_text_that_bears_on_the_numbers_is_refused_wherever_it_stands(read, text):
    table = TABLE.format("")
    document = "channel: Bs->K\nform_factor: f+\nq2: [18]\nvalue: [1.0(1)]\n"
    tabular = (
        "\\caption{{{}}}\n\\begin{{tabular}}{{lll}}\nff & q2 & value \\\\\nf+ & 18 & 1.0(1)"
        " \\\\\n\\end{{tabular}}"
    )
    for content, name in (
        (TABLE.format(f"# {text}"), "a.csv"),
        (TABLE.format(text), "a.csv"),
        (f"{table}# {text}", "a.csv"),
        (table.replace("0.05", f"0.05 # {text}"), "a.csv"),
        (f"form_factor,q2,value,note\nf+,18,1.0(1),{text}\n", "a.csv"),
        (tabular.format(text.replace("%", "\\%")), "a.tex"),
        (f"# {text}\n{document}", "a.yaml"),
        (f"note: '{text}'\n{document}", "a.yaml"),
    ):
        with pytest.raises(bff.InputError, match="speaks of .*text=ignore"):
            read(content, name)
        assert read(content, name, stated="#text=ignore").value[0] == 1


def test_a_comment_with_no_letters_counts(read):
    with pytest.raises(bff.InputError, match="speaks of percentages"):
        read(
            "channel: Bs->K\nform_factor: f+\nq2: [18]\nvalue: [1.0]\nerror: [2]  # [%]\n", "a.yaml"
        )


def test_a_pair_of_names_has_one_line(cases):
    (cases / "pairs.txt").write_text(
        "f+(18) f+(18) 1\nf+(18) f0(21) 0.5\nf0(21) f0(21) 1\nf+(18) f0(21) 0.5\n"
    )
    (cases / "points.csv").write_text(TABLE.format(""))
    with pytest.raises(bff.InputError, match="line 4: each pair of names needs one line"):
        bff.load("points.csv", "pairs.txt")


def test_the_names_of_files_and_sheets_count(read, cases):
    import openpyxl

    with pytest.raises(bff.InputError, match="its name.*speaks of a scale"):
        read(TABLE.format(""), "ff_errors_x1000.csv")
    for name in ("inv_cov.txt", "invcov.txt", "cov_x1e4.txt"):
        (cases / name).write_text("533.3333333 -666.6666667\n-666.6666667 3333.3333333\n")
        with pytest.raises(bff.InputError, match="its name"):
            bff.load("bare_values.txt", name)
    assert bff.load(
        "bare_values.txt", "inv_cov.txt#matrix=inverse_covariance"
    ).error == pytest.approx([0.05, 0.02])
    book = openpyxl.Workbook()
    book.active.title = "errors in percent"
    for line in TABLE.format("").splitlines():
        book.active.append(line.split(","))
    book.save("a.xlsx")
    with pytest.raises(bff.InputError, match="its sheet"):
        bff.load("a.xlsx")


def test_the_description_of_a_hepdata_table_counts(cases):
    table = (cases / "times.yaml").read_text()
    (cases / "same.yaml").write_text(
        f"description: Partial branching fractions, in units of $10^{{-6}}$\n{table}"
    )
    (cases / "other.yaml").write_text(
        f"description: Partial branching fractions, in units of $10^{{-5}}$\n{table}"
    )
    assert spectra(bff.load("same.yaml"))[0]["value"][0] == pytest.approx(3e-5)
    with pytest.raises(bff.InputError, match="description.*speaks of a scale"):
        bff.load("other.yaml")


@pytest.mark.parametrize("source", ["record/a.yaml", "record"])
def test_the_comments_of_a_hepdata_table_count(cases, source):
    table = (cases / "times.yaml").read_text()
    (cases / "record").mkdir(exist_ok=True)
    (cases / "record/a.yaml").write_text(f"# From Table IV, in units of 1e-6\n{table}")
    assert any("From Table IV" in x for x in dataset_core(bff.load(source)).origins[0].readings)
    (cases / "record/a.yaml").write_text(f"# From Table IV, in units of 1e-5\n{table}")
    with pytest.raises(bff.InputError, match="line 1.*speaks of a scale"):
        bff.load(source)
    assert spectra(bff.load(f"{source}#text=ignore"))[0]["value"][0] == pytest.approx(3e-5)


ENTRIES = {
    "flavio": "  values:\n    BR(B0->pilnu): 1.50(6)e-4\n",
    "EOS": (
        "  type: Gaussian\n  observable: B->pi::f_+(q2)\n  kinematics: {q2: 0}\n  mean: 0.25\n"
        "  sigma-stat: {hi: 0.1, lo: 0.1}\n  sigma-sys: {hi: 0, lo: 0}\n"
    ),
}


@pytest.mark.parametrize("code", ENTRIES)
@pytest.mark.parametrize(
    "start", ["# {}\nB:\n", "B:  # {}\n", "B:\n\n# {}\n", "B:\n  description: {}\n"]
)
def test_the_text_of_an_entry_counts_for_that_entry_alone(read, code, start):
    def content(text):
        return f"A:\n{ENTRIES[code]}\n{start.format(text)}{ENTRIES[code]}"

    assert read(content("in units of 1e-4"), "a.yaml", stated="#A") is not None
    for text in ("in units of 1e-4", "errors in percent"):
        with pytest.raises(bff.InputError, match="speaks of .*text=ignore"):
            read(content(text), "a.yaml", stated="#B")
    readings = (
        dataset_core(read(content("rescaled to the newer average"), "a.yaml", stated="#B"))
        .origins[0]
        .readings
    )
    assert any("rescaled" in x and "passed over" in x for x in readings)


SCALES = [
    "x 10^-{}",
    "× 10^{}",
    "in units of 1e-{}",
    "[10^-{}]",
    "(x1e{})",
    "$\\times 10^{{-{}}}$",
    "multiplied by 1e{}",
]


@pytest.mark.parametrize("rest", ["in units of 1e-2", "in percent", "in MeV", "multiplied by 100"])
def test_a_heading_of_several_words_is_not_cut_short(cases, rest):
    (cases / "long.txt").write_text(f"form_factor q2 value error {rest}\nf+ 18 1.0 0.5\n")
    with pytest.raises(bff.InputError, match="end of its header"):
        bff.load("long.txt")


@settings(max_examples=400)
@given(
    binned=st.booleans(),
    scaled=st.sampled_from(["values", "errors", "covariance"]),
    where=st.sampled_from(
        ["title", "comment", "footer", "heading", "second row", "setting", "name"]
    ),
    phrase=st.sampled_from(SCALES),
    power=st.integers(2, 6),
    separator=st.sampled_from([",", "\t", ";", " "]),
    title=st.sampled_from(["", *ORDINARY]),
    total=st.booleans(),
)
def test_a_decorated_file_gives_the_same_numbers_or_a_refusal(
    cases, binned, scaled, where, phrase, power, separator, title, total
):
    value, error = (
        np.array([5.7e-5, 5.3e-5]) if binned else np.array([1.0, 2.7]),
        np.array([0.05, 0.04]),
    )
    error, said, factor = error * value, phrase.format(power), 10.0**power
    places = [["0", "8"], ["8", "16"], ["0", "16"]] if binned else [["f+", "18"], ["f+", "23"]]
    total = total and binned and scaled != "covariance"
    columns = np.column_stack([np.append(value, value.sum()), np.append(error, np.hypot(*error))])[
        : 2 + total
    ]
    columns = columns * {"values": factor, "errors": [1, factor], "covariance": 1}[scaled]
    header = ["q2_min", "q2_max"] if binned else ["form_factor", "q2"]
    header, rows = (
        [*header, "value", "error"],
        [[*at, *map(repr, row.tolist())] for at, row in zip(places, columns, strict=False)],
    )
    if scaled == "covariance":
        header, rows = header[:3], [row[:3] for row in rows]
    column, name = (
        2 if scaled == "values" else 3,
        f"{scaled}_x1e{power}" if where == "name" else scaled,
    )
    above = {
        "title": f"{scaled} {said}",
        "comment": f"# {scaled} {said}",
        "setting": f"# unit: 1e-{power}",
    }.get(where, "")
    if scaled == "covariance":
        above = above or f"# {said}" * (where != "name")
        (cases / f"{name}.txt").write_text(
            f"{above}\n"
            + "\n".join(" ".join(map(repr, row)) for row in np.diag(error**2 * factor).tolist())
        )
        above = ""
    elif where == "heading":
        header[column] += f" {said}"
    elif where == "second row":
        rows.insert(0, [said.replace(" ", "") if i == column else "-" for i in range(4)])
    elif where == "setting" and scaled == "errors":
        above = f"# scale of the errors: 1e-{power}"
    settings_lines = [
        "# channel: B->pi",
        *["# observable: BR", "# lepton: e"] * binned,
        f"# {title}",
        above,
    ]
    footer = f"# {scaled} {said}" * (where == "footer" and scaled != "covariance")
    table = "table.csv" if scaled == "covariance" else f"{name}.csv"
    (cases / table).write_text(
        "\n".join([*settings_lines, *map(separator.join, [header, *rows]), footer])
    )
    try:
        data = dataset_core(bff.load(table, *[f"{name}.txt"] * (scaled == "covariance")))
    except bff.InputError:
        assert (scaled, where) not in (
            ("values", "comment"),
            ("values", "setting"),
            ("covariance", "comment"),
        )
    else:
        np.testing.assert_allclose([data.value, data.error], [value, error], rtol=1e-9)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# channel: Bs->K\nform_factor,q2,value\nf+,18,1.0(5.0)\n", "several times its value"),
        ("# channel: B->D*\nform_factor,w,value\nf,1,0.905(14)\n", "natural size"),
        ("# channel: B->D*\nform_factor,w,value\ng,1,1.05(1)\n", "natural size"),
        ("form_factor,q2,value\nf+,18,988(60)\n", "natural size"),
        (
            (
                "# channel: B->pi\n# observable: BR\n# lepton:"
                " e\nq2_min,q2_max,value\n0,8,5(1)e-5\n4,12,5(1)e-5\n"
            ),
            "overlap",
        ),
    ],
)
def test_doubts_that_rest_on_no_words(read, content, message):
    with pytest.warns(bff.FitWarning, match=message):
        read(content)


@needs_eos
def test_no_published_set_raises_such_a_doubt():
    library, notes = eos.library_entries(), [bff.load(name).notes for name in bff.bundled()]
    for name in (name for name, entry in library.items() if eos.channels_of(entry)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bff.FitWarning)
            try:
                notes.append(
                    finish(eos.read_eos(library, Statements(name, name)), None).origins[0].warnings
                )
            except bff.InputError:
                continue
    assert len(notes) > 150
    doubts = ("several times", "natural size", "overlap")
    assert [text for own in notes for text in own if any(doubt in text for doubt in doubts)] == []


def test_a_row_of_totals_does_not_count_twice(cases, read):
    *bins, _ = (cases / "totals.csv").read_text().splitlines()
    with_total, without = bff.load("totals.csv"), read("\n".join(bins))
    np.testing.assert_array_equal(with_total.value, without.value)
    np.testing.assert_array_equal(with_total.covariance, without.covariance)


@needs_eos
def test_an_entry_of_eos_may_carry_options_for_predictions():
    name = "eos:B^0->pi^-l^+nu::BR@HFLAV:2019A"
    assert spectra(bff.load(f"{name};form-factors=BCL2008-4,model=CKM")) == spectra(bff.load(name))
    with pytest.raises(bff.InputError, match="l=tau may bear on the data"):
        bff.load(f"{name};l=tau")
