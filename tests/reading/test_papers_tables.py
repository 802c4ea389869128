"""Tables as papers print them; and text that is used, refused or quoted, but never dropped."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import KEY, needs_eos

import bffjax as bff
from bffjax._data.covariance import correlation_of
from bffjax._inputs.dataset import dataset_core

pytestmark = pytest.mark.usefixtures("cases")
BINS = "# channel: B->pi\n# observable: BR\n# lepton: e\n# unit: 1e-6\n"
CASE_38 = [[1, 0.9, 0.2], [0.9, 1, 0.3], [0.2, 0.3, 1]]


def correlation(data):
    return correlation_of(dataset_core(data).covariance)


def rows_of(data):
    return dataset_core(data).rows


def printed(data):
    return list(map(bff.value_error, dataset_core(data).value, dataset_core(data).error))


def tabular(*rows, above=""):
    body = "".join(f"{row} \\\\\n" for row in rows)
    return f"{above}\\begin{{tabular}}{{ccccc}}\n{body}\\end{{tabular}}\n"


@pytest.mark.parametrize(
    "command",
    [
        "fit",
        "scan -K 2..3",
        "check",
        "limits -K 3",
        "run -n 1e3 --out run",
        "show",
        "closure --experiments 2 -n 100",
    ],
)
def test_unused_text_is_quoted_by_every_command(call, command):
    assert "B* pole removed" in "".join(call(f"{command} 39_no_pole.csv")[1:])
    assert "B* pole removed" in call(f"{command} 39_no_pole.csv --json")[1]


def test_unused_text_is_quoted_in_every_result_unless_it_is_waived(call, cases):
    fit = bff.sample(KEY, bff.BGL("D->pi", 3), bff.load("39_product.csv"), 1000)
    bff.save(fit, "fit.h5")
    bff.report(fit, "report")
    stored = bff.load_posterior("fit.h5")
    for text in (bff.describe(stored), (cases / "report/index.html").read_text()):
        assert "product of the form factor" in text
    assert bff.load("39_product.csv#text=ignore").notes == ()
    (cases / "waived.csv").write_text("# text: ignore\n" + (cases / "39_product.csv").read_text())
    document = "note: errors in percent\ntext: ignore\nform_factor: f+\nq2: 1\nvalue: 1.0(1)\n"
    (cases / "waived.yaml").write_text(document)
    assert bff.load("waived.csv", "waived.yaml").notes == ()


def test_quotes_stay_brief(read):
    comments = "".join(f"# remark {i} {'la ' * 200}\n" for i in range(50))
    (note,) = read(f"{comments}form_factor,q2,value\nf+,18,1.0(1)\n").notes
    assert len(note) < 3000
    assert "38 more" in note


def test_thanks_are_no_inverse():
    assert printed(bff.load("40_thanks.csv")) == ["1.000(50)"]


@pytest.mark.parametrize(
    "name",
    [
        *("syst (fully correlated)", "correlated", "syst (100% correlated)", "common error"),
        *("lumi error (correlated)", "syst_corr", "Fully-correlated syst. uncertainty"),
    ],
)
def test_a_fully_correlated_component(read, cases, name):
    text = (cases / "36_fully_correlated.csv").read_text()
    data = read(text.replace("syst (fully correlated)", name))
    assert correlation(data)[0, 1] == pytest.approx(5.7 * 5.3 / np.hypot(2, 5.7) / np.hypot(2, 5.3))
    assert any("fully correlated" in note for note in data.notes)


def test_correlated_components_in_other_forms(read):
    expected = np.diag([4.0, 4.0]) + np.outer([3, -1], [3, -1])
    table = "q2_min,q2_max,value,stat,correlated,total\n0,8,57,2,3,3.6\n8,16,53,2,-1,2.2\n"
    np.testing.assert_allclose(dataset_core(read(BINS + table)).covariance, 1e-12 * expected)
    document = "form_factor: f+\nq2: [1, 2]\nvalue: [9, 9]\n"
    document += "components: {stat: [2, 2], correlated: [3, -1]}"
    np.testing.assert_allclose(read(document, "a.yaml").covariance, expected)
    parts = {"stat": [2, 2], "correlated": [3, 1]}
    data = bff.Dataset("f+", [1, 2], [9, 9], components=parts)
    np.testing.assert_allclose(data.covariance, np.abs(expected))
    with pytest.raises(bff.InputError, match="not clear how"):
        bff.Dataset("f+", [1, 2], [9, 9], components={"partly correlated": [1, 1]})


@pytest.mark.parametrize(
    "name",
    [
        "syst (partially correlated)",
        "syst (50% correlated)",
        "syst anticorrelated",
        "syst common to both",
    ],
)
def test_an_unclear_correlation_is_refused(read, cases, name):
    text = (cases / "36_fully_correlated.csv").read_text()
    with pytest.raises(bff.InputError, match="not understood"):
        read(text.replace("syst (fully correlated)", name))


def test_a_free_word_in_a_heading_is_quoted(read, cases):
    text = (cases / "36_fully_correlated.csv").read_text()
    data = read(text.replace("fully correlated", "shared"))
    assert any("'syst (shared)'" in note and "uncorrelated" in note for note in data.notes)
    assert correlation(read(text.replace("fully correlated", "uncorrelated")))[0, 1] == 0


def test_a_decay_in_a_title_counts(read, cases):
    assert {row.parent for row in rows_of(bff.load("37_decay_in_title.csv"))} == {"B+"}
    for stated in ("parent=B0", "channel=B_D"):
        with pytest.raises(bff.InputError, match="line 1.*names the"):
            bff.load(f"37_decay_in_title.csv#{stated}")
    with pytest.raises(bff.InputError, match="names the channel B->pi"):
        bff.load("37_decay_in_title.csv", channel="Bs->K")
    with pytest.raises(bff.InputError, match="names the lepton mu"):
        read(f"# The muon mode\n{BINS}q2_min,q2_max,value\n0,8,57(3)\n")
    caption = "\\caption{Rates $\\mathcal{B}(B^+\\to\\bar D^0\\mu^+\\nu_\\mu)$ in bins.}\n"
    (row,) = rows_of(read(tabular("$q^2$ & BR", "0--4 & 0.012(1)", above=caption), "a.tex"))
    assert row.decay == ("B->D", "B+", "mu")


@pytest.mark.parametrize(
    "text", ["a b -> d transition", "as for B -> pi pi", "with D* -> D pi", "B(s) -> D(s) ratios"]
)
def test_other_arrows_name_no_decay(read, text):
    assert len(read(f"# {text}\n# channel: Bs->K\nform_factor,q2,value\nf+,18,1.0(1)\n")) == 1


def test_a_line_between_the_rows_holds_for_those_below(read):
    assert [row.channel for row in rows_of(bff.load("37_two_decays.tex"))] == [
        *["B->D"] * 2,
        *["Bs->Ds"] * 2,
    ]
    text = "# channel: B->D\nq2,BR\n# electrons\n0-4,0.012(1)\n# muons\n0-4,0.011(1)\n"
    assert [row.lepton for row in rows_of(read(text))] == ["e", "mu"]
    names = [
        "\\multicolumn{2}{c}{$f_+$}",
        "18 & 1.0(1)",
        "\\multicolumn{2}{c}{$f_0$}",
        "18 & 0.6(1)",
    ]
    assert list(read(tabular("$q^2$ & value", *names), "a.tex").form_factor) == ["f+", "f0"]
    text = "channel,ff,q2,value\nB->D,f+,1,0.7(1)\n# B->D,f+,2,0.7(1)\nBs->Ds,f+,1,0.7(1)\n"
    assert len(read(text)) == 2
    with pytest.raises(bff.InputError, match="none is named for line 2"):
        read("form_factor,q2,value\nf+,1,0.7(1)\n# Bs->Ds\nf+,1,0.7(1)\n")


def test_columns_under_a_decay_or_a_lepton(read):
    groups = " & \\multicolumn{2}{c}{$B\\to D$} & \\multicolumn{2}{c}{$B_s\\to D_s$}"
    rows = "$q^2$ & $f_+$ & $f_0$ & $f_+$ & $f_0$", "8.5 & 1.00(1) & 0.82(1) & 1.01(2) & 0.83(2)"
    found = rows_of(read(tabular(groups, *rows), "a.tex"))
    assert list(map(str, found)) == ["B->D:f+", "B->D:f0", "Bs->Ds:f+", "Bs->Ds:f0"]
    rows = " & $e$ & $\\mu$", "$q^2$ & BR & BR", "0--4 & 0.012(1) & 0.011(1)"
    data = read(tabular(*rows, above="% channel: B->D\n"), "a.tex")
    assert [row.lepton for row in rows_of(data)] == ["e", "mu"]
    assert dataset_core(data).value.tolist() == [0.012, 0.011]


@pytest.mark.parametrize(
    "sources", ["38_values.txt 38_order_in_title.txt", "38_values.txt 40_rows.txt", "42_rows.tex"]
)
def test_rows_are_matched_by_their_names(sources):
    data = bff.load(*sources.split())
    assert printed(data) == ["1.000(50)", "2.70(11)", "0.700(20)"]
    np.testing.assert_allclose(correlation(data), CASE_38)


def test_labelled_matrices(cases):
    heads = " & $f_0(21)$ & $f_+(18)$ & $f_+(q^2=23\\,\\mathrm{GeV}^2)$"
    names = heads.split(" & ")[1:]
    rows = map(" & ".join, zip(names, ["1 & 0.2 & 0.3", " & 1 & 0.9", " &  & 1"], strict=True))
    (cases / "matrix.tex").write_text(tabular(heads, *rows))
    np.testing.assert_allclose(correlation(bff.load("38_values.txt", "matrix.tex")), CASE_38)
    (cases / "bins.tex").write_text(
        tabular("bin & 12--26.4 & 0--12", "12--26.4 & 9 & 6", "0--12 & 6 & 16")
    )
    assert printed(bff.load("41_bins.csv", "bins.tex")) == ["8.40(40)e-5", "6.60(30)e-5"]


def test_another_order_that_cannot_be_used_is_refused(cases, read):
    text = (cases / "40_rows.txt").read_text()
    (cases / "names.txt").write_text(text.replace("f0(21.0), f+(18.0), f+(23.0)", "f0, f+"))
    with pytest.raises(bff.InputError, match="another order"):
        bff.load("38_values.txt", "names.txt")
    document = "# order: f0(2), f+(1)\nform_factor: [f+, f0]\nq2: [1, 2]\nvalue: [1, 1]\n"
    with pytest.raises(bff.InputError, match="another order"):
        read(document + "covariance: [[0.01], [0, 0.04]]", "a.yaml")


def test_a_unit_that_may_apply_once_or_twice_is_asked_for(read):
    with pytest.raises(bff.InputError, match="may or may not apply"):
        bff.load("41_bins.csv", "41_covariance.txt")
    data = bff.load("41_bins.csv", "41_covariance.txt#unit=1")
    assert printed(data) == ["8.40(40)e-5", "6.60(30)e-5"]
    with pytest.raises(bff.InputError, match="may hold the unit"):
        read(f"{BINS}q2_min,q2_max,value\n0,12,8.4(4)e-5\n")
    with pytest.warns(bff.FitWarning, match="below 0.0001 of its value"):
        read(f"{BINS}q2_min,q2_max,value,cov\n0,12,84,1.6e-11\n")


@pytest.mark.parametrize(
    "cell", ["0-12", "0--12", "0–12", "[0,12]", '"[0, 12)"', "(0,12]", "0 to 12", "0 < q2 < 12"]
)
@pytest.mark.parametrize(
    ("name", "value"),
    [("BR [1e-6]", 84e-6), ("ΔB x 10^6", 84e-6), ("dB/dq2 [1e-6 GeV^-2]", 12 * 84e-6)],
)
def test_bins_and_rates_as_papers_print_them(read, cell, name, value):
    data = read(f"# channel: B->pi\n# lepton: e\nq2 bin,{name},error\n{cell},84,4\nTotal,84,4\n")
    assert [(row.kind, row.edges) for row in rows_of(data)] == [("branching_fraction", (0, 12))]
    assert dataset_core(data).value[0] == pytest.approx(value)


def test_the_cases_of_bins(read):
    data = bff.load("42_ranges.tex")
    assert printed(data) == ["8.40(50)e-5", "6.60(50)e-5"]
    assert list(dataset_core(data).origins[0].components) == ["stat", "sys"]
    widths = bff.load("42_widths.csv")
    assert {(row.kind, row.variable) for row in rows_of(widths)} == {("width", "w")}
    np.testing.assert_allclose(
        dataset_core(widths).value * 1e15, [5.1 * 0.2, 15.8 * 0.2, 25.0 * 0.19]
    )
    text = "# channel: B->D*\n# lepton: e\ncos_theta_l,BR\n"
    text += "-1--0.5,0.01(1)\n-0.5--0,0.02(1)\n0--1,0.02(1)"
    assert [row.edges for row in rows_of(read(text))] == [(-1, -0.5), (-0.5, 0), (0, 1)]


def test_loose_headings(read):
    rows = "$f$ & $q^2$ & value", "$f_0$ & 18 & $0.58(3)_\\text{stat}(4)_{sys}$"
    data = read(tabular(*rows), "a.tex")
    assert (list(data.form_factor), printed(data)) == (["f0"], ["0.580(50)"])
    text = "# lepton: e\nq2 bin  dB/dq2 [10^-6 GeV^-2]  error\n0-2  7.0  0.5\n"
    assert printed(read(text, "a.txt")) == ["1.40(10)e-5"]


def test_merged_and_hidden_cells(read):
    import openpyxl

    rows = "ff & $q^2$ & value", "\\multirow{2}{*}{$f_+$} & 18 & 1.0(1)", " & 23 & 2.7(1)"
    assert list(read(tabular(*rows), "a.tex").form_factor) == ["f+", "f+"]
    book = openpyxl.Workbook()
    lines = "ff,q2,value", "B->D", "f+,8,1.0(1)", ",10,1.1(1)", "Bs->Ds", "f0,8,0.8(1)"
    for line in lines:
        book.active.append([cell or None for cell in line.split(",")])
    for cells in ("A2:C2", "A3:A4", "A5:C5"):
        book.active.merge_cells(cells)
    book.active.row_dimensions[4].hidden = True
    book.save("a.xlsx")
    with pytest.warns(bff.FitWarning, match="hidden.*row 4"):
        data = bff.load("a.xlsx")
    assert list(map(str, rows_of(data))) == ["B->D:f+", "B->D:f+", "Bs->Ds:f0"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("44_ragged.yaml", "covariance"),
        ("44_huge.txt", "entry (2)"),
        ("'results.dat#series=DKMR2017#channel=Lambda_b->p' covariance.dat", "#series=z"),
        ("total.txt", "'Total' is no form factor of Bs->K"),
        ("total.txt --as-table", "'Total' is no form factor of Bs->K"),
        ("centres.csv", "edges of its bins"),
    ],
)
def test_a_refusal_names_the_true_cause(call, cases, arguments, words):
    (cases / "total.txt").write_text((cases / "38_values.txt").read_text() + "Total 21 0.7(1)\n")
    (cases / "centres.csv").write_text("# lepton: e\nq2,dB/dq2\n1,7.0(5)e-6\n")
    status, _, err = call(f"show {arguments}")
    assert (status, words in " ".join(err.split())) == (2, True), err


READABLE = [
    *sorted(path.name for path in (Path(__file__).parent / "cases").iterdir()),
    "hpqcd14",
    "38_values.txt 40_rows.txt",
    *(
        pytest.param(f"eos:{name}", marks=needs_eos)
        for name in (
            "B^0->pi^-l^+nu::BR@HFLAV:2019A",
            "B^0->D^*+l^-nu::KinematicDistribution[w]@Belle-II:2023C",
            "B->D^*::FormFactors@HPQCD:2023A",
        )
    ),
]


@pytest.mark.parametrize("sources", READABLE)
def test_the_plain_table_reads_back_equal(call, cases, sources):
    status, out, _ = call(f"show {sources} --as-table")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            first = dataset_core(bff.load(*sources.split()))
    except bff.InputError:
        assert status == 2
        return
    (cases / "plain.csv").write_text(out)
    second = dataset_core(bff.load("plain.csv"))
    assert (second.rows, second.label, second.at.tolist()) == (
        first.rows,
        first.label,
        first.at.tolist(),
    )
    np.testing.assert_allclose(second.value, first.value, rtol=1e-13)
    scale = np.outer(first.error, first.error)
    np.testing.assert_allclose(second.covariance / scale, first.covariance / scale, atol=1e-12)
    assert "not used" not in json.dumps(second.origins[0].notes)
