import json
import pickle
from importlib import resources

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import bffjax as bff
from bffjax._reading.words.numbers import typed_number

HEADER = "form_factor,q2,value,error,corr_1,corr_2,corr_3\n"
CLEAN = (
    HEADER
    + "f+,17.6,0.988,0.06,1.0,0.8,-0.25\nf+,23.4,2.93,0.12,0.8,1.0,0.1\n"
    + "f0,17.6,0.559,0.023,-0.25,0.1,1.0\n"
)
MAPPING = {
    "form_factor": ["f+", "f+", "f0"],
    "q2": [17.6, 23.4, 17.6],
    "value": [0.988, 2.93, 0.559],
    "error": [0.06, 0.12, 0.023],
    "correlation": [[1.0, 0.8, -0.25], [0.8, 1.0, 0.1], [-0.25, 0.1, 1.0]],
}
EXPECTED = bff.Dataset(**MAPPING)


def assert_expected(data, order=(0, 1, 2)):
    order = list(order)
    assert data.form_factor == tuple(EXPECTED.form_factor[i] for i in order)
    np.testing.assert_allclose(
        [data.q2, data.value], [EXPECTED.q2[order], EXPECTED.value[order]], rtol=1e-14
    )
    np.testing.assert_allclose(
        data.covariance, EXPECTED.covariance[np.ix_(order, order)], rtol=1e-12
    )


PASTED = "FF  q² [GeV^2]  Value  Corr\nf_+ 17.6 0.988 ± 0.060 1\n"
PASTED += "fplus 23.4 2.93(12) 0.8 1\nF0 1.76D+1 5.59(23)e-1 −0.25 .1 1\n"
TABLES = {
    "clean": CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "quoted": "\n".join(
        ",".join(f'"{cell.replace(".", ",")}"' for cell in row.split(",")) for row in CLEAN.split()
    ),
    "title and comments": (
        "Table 3, final\n\n# a comment\n" + CLEAN.replace("\nf0", "\n,,,\n% why\nf0") + "\n\n"
    ),
    "commented header": "# " + CLEAN.replace(",", " "),
    "upper case": CLEAN.upper(),
    "trailing commas": CLEAN.replace("\n", ",,\n"),
    "markdown": "".join(f"| {row.replace(',', ' | ')} |\n" for row in CLEAN.split()),
    "upper triangle": (
        HEADER
        + "f+,17.6,0.988,0.06,1,0.8,-0.25\nfp,23.4,2.93,0.12,,1,0.1\nf0,17.6,0.559,0.023,,,1\n"
    ),
    "ragged upper": (
        HEADER + "f+,17.6,0.988,0.06,1,0.8,-0.25\nfp,23.4,2.93,0.12,1,0.1\nf0,17.6,0.559,0.023,1\n"
    ),
    "pasted": PASTED,
}


@pytest.mark.parametrize("name", TABLES)
def test_tables_as_people_write_them(read, name):
    assert_expected(read(TABLES[name]))


@pytest.mark.parametrize(
    "encoding",
    ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850", "mac-roman"],
)
def test_encodings(read, encoding):
    assert_expected(
        read("# Jüttner\n" + PASTED.replace("−", "-").replace("²", "2"), encoding=encoding)
    )


@given(st.permutations(range(3)))
def test_rows_in_any_order(read, order):
    assert_expected(read(HEADER + "\n".join(CLEAN.split()[i + 1] for i in order)), order)


def test_documents(read):
    assert_expected(read(json.dumps(MAPPING), "a.json"))
    assert_expected(
        read(json.dumps({key.upper(): value for key, value in MAPPING.items()}), "no_suffix")
    )
    assert_expected(read(yaml.safe_dump(MAPPING).replace("0.06", "6e-2"), "a.yaml", "utf-16"))
    assert_expected(
        read("\n".join(f"{key} = {json.dumps(value)}" for key, value in MAPPING.items()), "a.toml")
    )
    points = {key: MAPPING[key] for key in ("form_factor", "q2", "value")}
    parts = {"stat": {"covariance": (0.3 * EXPECTED.covariance).tolist()}}
    parts["syst"] = {
        "error": (0.7**0.5 * EXPECTED.error).tolist(),
        "correlation": [[1], [0.8, 1], [-0.25, 0.1, 1]],
    }
    assert_expected(read(json.dumps(points | {"components": parts}), "parts.json"))


@pytest.mark.parametrize("name", ["hpqcd14", "fnalmilc19"])
def test_bcl_coefficients_reproduce_the_bundled_points(read, name):
    stored = json.loads(
        (resources.files("bffjax") / f"_reading/bundled/{name}.json").read_text(encoding="utf-8")
    )
    made, bundled = (
        read(json.dumps({k: stored[k] for k in ("form_factor", "q2", "bcl")}), "b.json"),
        bff.load(name),
    )
    np.testing.assert_allclose(made.value, bundled.value, rtol=1e-8)
    np.testing.assert_allclose(made.covariance, bundled.covariance, rtol=1e-6)


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("", "a.csv", "no table"),
        (CLEAN.replace("2.93", "2.9x"), "a.csv", "line 3, column value"),
        (
            "value,q2,form_factor\n1.0(1),17,f+\n#DIV/0!,18,f+\n",
            "a.csv",
            "line 3, column value: '#DIV/0!'",
        ),
        (CLEAN.replace("2.93", "nan"), "a.csv", "line 3"),
        (CLEAN.replace("0.12", ""), "a.csv", "line 3, column error: the cell is empty"),
        (CLEAN.replace("2.93", '"2,930"'), "a.csv", "line 3.*ambiguous"),
        (CLEAN.replace(".", ","), "a.csv", "line 2.*decimal commas"),
        (CLEAN.replace("2.93", "2.93(50)"), "a.csv", "line 3.*carries an error"),
        (CLEAN.replace("error", "error [MeV]"), "a.csv", "unit of the values"),
        (CLEAN.replace("q2", "q2 [MeV^2]"), "a.csv", "GeV"),
        (CLEAN.replace("0.8,1.0,0.1", "0.8,1.0,"), "a.csv", "row 2, lacks entry 3"),
        (CLEAN.replace(HEADER, ""), "a.csv", "line 1: no header"),
        (CLEAN.rsplit("f0", 1)[0], "a.csv", "line 2: more matrix entries"),
        (HEADER + "f+,1,1,1\n" * 4001, "a.csv", "limit of 4000"),
        (json.dumps(MAPPING | {"corelation": 1}), "a.json", "Unknown key"),
        (json.dumps(MAPPING | {"version": 2}), "a.json", "version 2"),
        ('{"value": 1, "value": 2}', "a.json", "twice"),
        ("[" * 100_000, "a.json", "nested"),
        ("[" * 100_000, "a.yaml", "nest"),
        (
            "a: &0 [1]\n" + "".join(f"k{i}: &{i + 1} [*{i}, *{i}, *{i}]\n" for i in range(25)),
            "a.yaml",
            "aliases",
        ),
        ("value: !!python/object/apply:os.getcwd []", "a.yaml", "tag"),
        ("# nothing", "a.yaml", "no data"),
        ("value: [1,\n  q2: }", "a.yaml", "line 2"),
        (pickle.dumps(MAPPING), "a.pkl", "pickle"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_faulty_files_name_the_cause(read, content, name, message):
    with pytest.raises(bff.InputError, match=message):
        read(content, name)


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(2**29)
    with pytest.raises(bff.InputError, match="256 MiB"):
        bff.load(tmp_path / "big.csv")


def test_an_unknown_column_is_not_ignored_in_silence(read):
    with pytest.warns(bff.FitWarning, match="'spacing' is not understood"):
        read("form_factor,q2,value,error,spacing\nf+,17,1,0.1,0.09\n")


@given(value=st.floats(-1e6, 1e6), error=st.floats(1e-6, 1e5))
def test_value_error_notation_reads_back(value, error):
    read_value, read_error, *_ = typed_number(bff.value_error(value, error))
    assert read_error == pytest.approx(error, rel=0.051)
    assert read_value == pytest.approx(value, abs=0.051 * error)


@given(st.text(HEADER + '01.()±;\t#-e"', max_size=30), st.integers(0, len(CLEAN)))
def test_a_garbled_table_never_crashes(read, noise, where):
    try:
        data = read(CLEAN[:where] + noise + CLEAN[where:])
    except bff.InputError:
        return
    assert np.linalg.eigvalsh(data.correlation)[0] > 0


def test_channel_files(tmp_path):
    (tmp_path / "mine.yaml").write_text(
        "base: Bs_K\nname: mine\nchi: {1-: 4e-4}\nlifetime: 1.5(1)\n"
    )
    mine = bff.channel(tmp_path / "mine.yaml")
    assert (mine.name, mine.chi, list(mine.lifetime)) == (
        "mine",
        {"1-": 4e-4, "0+": 1.48e-2},
        [1.5, 0.1],
    )
    (tmp_path / "whole.json").write_text(json.dumps(bff.channel("B->D*").to_dict()))
    assert bff.channel(tmp_path / "whole.json").to_dict() == bff.channel("B->D*").to_dict()
    (tmp_path / "bad.toml").write_text('name = "x"\nM = 5.0\n')
    with pytest.raises(bff.InputError, match="lacks m, form_factors, chi"):
        bff.channel(tmp_path / "bad.toml")
