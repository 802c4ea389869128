import csv
import html.parser
import io
import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import KEY

import bffjax as bff
from bffjax._presentation.tables.cells import Measured, Table
from bffjax._presentation.tables.render import as_csv, as_text

LABEL = "R&D_<b>$5%"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    base, folder = bff.load("rbcukqcd23"), tmp_path_factory.mktemp("report")
    data = bff.Dataset(
        base.form_factor,
        base.q2,
        base.value,
        base.covariance,
        label=LABEL,
        source="<script>$x^$ 界",
    )
    model = bff.BGL("Bs->K", 4, bounds={LABEL: ["f+"], r"=1+1\input{x} π界ü": ["f0"]})
    assert bff.report(bff.scan(KEY, model, data, [4, 5, 6], 3000), folder) == folder / "index.html"
    return folder


def test_the_page_is_self_contained_and_keeps_text_as_text(folder):
    tags, texts = [], []
    parser = html.parser.HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda *tag: tags.append(tag), texts.append
    parser.feed((folder / "index.html").read_text(encoding="utf-8"))
    assert not {"b", "script", "link"} & {name for name, _ in tags}
    images = [dict(attributes)["src"] for name, attributes in tags if name == "img"]
    assert all(image.startswith("data:") for image in images)
    assert len(images) == len(list((folder / "figures").glob("*.pdf"))) == 17
    assert LABEL in texts
    assert "Bs → K: scan in K" in "".join(texts)
    assert all(
        word in "".join(texts)
        for word in ("seed 0", "arXiv:2303.11285", "Stable from K = 4", bff.__version__)
    )
    assert f"saturation {LABEL}" in next(
        csv.reader((folder / "tables" / "scan.csv").open(encoding="utf-8"))
    )


@pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="LaTeX is not installed"
)
def test_the_latex_compiles_and_keeps_text_as_text(folder):
    subprocess.run(
        ["pdflatex", "-halt-on-error", "tables.tex"], cwd=folder, check=True, capture_output=True
    )
    table = subprocess.run(
        ["pdftotext", "tables.pdf", "-"], cwd=folder, capture_output=True, text=True
    ).stdout
    assert "<b>$5%" in table


def test_figures_have_no_type_3_fonts(folder):
    figures = [path.read_bytes() for path in folder.glob("figures/*.pdf")]
    assert figures
    assert not any(b"/Type3" in each for each in figures)


def test_a_wide_table_goes_on_below_with_whole_numbers():
    values = [Measured(k + 0.5, 0.25) for k in range(40)]
    lines = as_text(Table("", "", ["K", *map(str, range(40))], [["row", *values]])).splitlines()
    assert max(map(len, lines)) <= 120
    assert [word for line in lines if "row" in line for word in line.split()[1:]] == [
        f"{k}.50(25)" for k in range(40)
    ]


def test_a_spreadsheet_gets_no_formula():
    rows = list(
        csv.reader(
            io.StringIO(as_csv(Table("", "", ["@a", "x"], [["=1+1", Measured(-0.5, 0.25)]])))
        )
    )
    assert rows == [["'@a", "x", "x error"], ["'=1+1", "-0.5", "0.25"]]


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.286, 0.087, "0.286(87)"),
        (6.97, 1.59, "7.0(1.6)"),
        (3.56e-3, 4.1e-4, "3.56(41)e-3"),
        (-0.001, 0.63, "0.00(63)"),
        (1.234, 0.0996, "1.23(10)"),
        (41, 55, "41(55)"),
        (2712, 1320, "2.7(1.3)e3"),
        (1.5, 0.0, "1.5"),
    ],
)
def test_value_error(value, error, text):
    assert bff.value_error(value, error) == text


def test_figures_draw_the_posterior_on_the_axes_given(posterior):
    ax = plt.subplots()[1]
    assert bff.plot.form_factors(posterior, ax, against="z") is ax
    ends = [line.get_ydata()[0] for line in ax.lines if line.get_label().startswith("$f_")]
    np.testing.assert_allclose(ends, [0.285, 0.285], atol=0.004)
    q2, rate = bff.plot.rate(posterior, lepton="tau", ckm=(4e-3, 1e-9)).lines[0].get_data()
    assert np.trapezoid(rate, q2) / 4e-3**2 == pytest.approx(4.80, abs=0.03)
    assert bff.plot.corner(posterior, names=["f+[0]", "R"]).shape == (2, 2)
    plt.close("all")
