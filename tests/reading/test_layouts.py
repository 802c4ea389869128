"""One measurement, written in each layout, order and spelling, reads back the same."""

import io
import json
from typing import NamedTuple

import gvar
import numpy as np
import openpyxl
import pandas as pd
import pytest
import yaml
from helpers import covariance_of, spectra
from hypothesis import given, settings
from hypothesis import strategies as st

import bffjax as bff

NAMES = {"f+": ["f+", "f_+", "fplus", "FP", "$f_+$"], "f0": ["f0", "f_0", "F0", "$f_{0}$"]}
STAT, SYST = (
    ["stat", "err_stat", "Stat. error", "sigma_stat", "error (stat)"],
    ["syst", "SYS_ERR", "systErr"],
)
TOTAL = ["error", "err_tot", "Total uncertainty", "σ", "value_err"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-32"]


class Measurement(NamedTuple):
    """Statistical errors are uncorrelated, and systematic ones correlated."""

    names: list
    q2: np.ndarray
    value: np.ndarray
    stat: np.ndarray
    syst: np.ndarray
    rho: np.ndarray
    rng: np.random.Generator

    @property
    def covariance(self):
        return np.diag(self.stat**2) + self.rho * np.outer(self.syst, self.syst)

    @property
    def error(self):
        return np.diagonal(self.covariance) ** 0.5

    @property
    def correlation(self):
        found = self.covariance / np.outer(self.error, self.error)
        return np.where(np.eye(len(found), dtype=bool), 1.0, found)

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def points(self):
        spelt = [self.pick(NAMES[name]) for name in self.names]
        return {
            self.pick(["form_factor", "FF"]): spelt,
            self.pick(["q2", "q^2", "qsq"]): self.q2,
            "value": self.value,
        }

    def write(self, path, rows):
        delimiter = self.pick([",", ", ", ";", "\t", " | "])
        comma = delimiter == ";" and self.pick([True, False])
        cells = [
            [str(x).replace(".", ",") if comma and not isinstance(x, str) else str(x) for x in row]
            for row in rows
        ]
        path.write_bytes(
            self.pick(["\n", "\r\n"]).join(map(delimiter.join, cells)).encode(self.pick(ENCODINGS))
        )
        return path

    def table(self, path, columns):
        order = self.rng.permutation(list(columns)).tolist()
        return self.write(path, [order, *zip(*(columns[key] for key in order), strict=True)])


def measurement(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 4)
    order, factors = rng.permutation(2 * count), rng.normal(size=(2 * count, 3 * count))
    q2, rho = np.tile(np.sort(rng.uniform(3, 23, count)).round(2), 2)[order], np.corrcoef(factors)
    names = np.repeat(["f+", "f0"], count)[order].tolist()
    errors = rng.uniform(0.01, 0.05, (2, 2 * count))
    rho = np.where(np.eye(2 * count, dtype=bool), 1.0, (rho + rho.T) / 2)
    return Measurement(names, q2, rng.uniform(0.5, 3, 2 * count), *errors, rho, rng)


def numbered(stem, matrix):
    return {f"{stem}{i + 1}": column for i, column in enumerate(matrix.T)}


def total_and_correlation(m, folder):
    parts = m.pick([{}, {m.pick(STAT): m.stat, m.pick(SYST): m.syst}])
    return [
        m.table(
            folder / "a.csv",
            m.points() | parts | {m.pick(TOTAL): m.error} | numbered("corr_", m.correlation),
        )
    ]


def percentages_and_sides(m, folder):
    errors = m.pick(
        [
            {m.pick(["error (%)", "err_pct"]): 100 * m.error / m.value},
            {"rel_err": m.error / m.value},
            {"err_up": m.error, "err_down": -m.error / 2},
            {"stat+": m.stat, "stat-": m.stat, "syst [%]": 100 * m.syst / m.value},
        ]
    )
    return [m.table(folder / "a.csv", m.points() | errors | numbered("rho", m.correlation))]


def matrix_of_one_component(m, folder):
    matrix = m.pick(
        [numbered("corr_syst_", m.rho), numbered("Sys Cov ", m.rho * np.outer(m.syst, m.syst))]
    )
    return [
        m.table(
            folder / "a.csv", m.points() | {m.pick(STAT): m.stat, m.pick(SYST): m.syst} | matrix
        )
    ]


def matrix_file(m, folder):
    table = m.table(folder / "a.txt", m.points() | {"error": m.error})
    matrix = m.pick([m.covariance, m.correlation, 100 * m.correlation])
    labels = [f"{name}({q2})" for name, q2 in zip(m.names, m.q2, strict=True)]
    back = slice(None, None, -1)
    rows = m.pick(
        [
            list(matrix),
            [row[: i + 1] for i, row in enumerate(matrix)],
            [["", *range(len(matrix))], *([i, *row] for i, row in enumerate(matrix))],
            [
                ["", *labels[back]],
                *([name, *row] for name, row in zip(labels[back], matrix[back, back], strict=True)),
            ],
        ]
    )
    return [table, m.write(folder / "b.txt", m.pick([[], [["sep=;"], ["Table 3, final"]]]) + rows)]


def matrix_file_of_one_component(m, folder):
    np.save(folder / "b.npy", m.rho)
    return [
        m.table(folder / "a.txt", m.points() | {"stat": m.stat, "syst": m.syst}),
        f"{folder}/b.npy#matrix=syst_corr",
    ]


def arrays(m, folder):
    save = m.pick([np.savez, np.savez_compressed])
    save(folder / "a.npz", **m.points(), **{m.pick(["cov", "Covariance"]): m.covariance})
    return [folder / "a.npz"]


def document(m, folder):
    parts = {
        "stat": m.stat.tolist(),
        "syst": {"error": m.syst.tolist(), "correlation": m.rho.tolist()},
    }
    flat = {
        "err_stat": m.stat.tolist(),
        "err_syst": m.syst.tolist(),
        "syst_correlation": m.rho.tolist(),
    }
    content = {key: list(map(str, item)) for key, item in m.points().items()} | m.pick(
        [{"components": parts}, flat]
    )
    (folder / "a.yaml").write_bytes(
        m.pick([json.dumps, yaml.safe_dump])(content).encode(m.pick(ENCODINGS))
    )
    return [folder / "a.yaml"]


def wide(m, folder):
    order = np.lexsort((m.q2, m.names)).reshape(2, -1)
    columns = {"q2": m.q2[order[0]]}
    for name, rows in zip(("f+", "f0"), order, strict=True):
        columns |= {
            name: m.value[rows],
            m.pick([f"{name}_err", f"d{name}", f"sigma({name})"]): m.error[rows],
        }
    lines = [list(columns), *zip(*columns.values(), strict=True)]
    by, rows = m.pick([("form_factor", order.ravel()), ("point", order.T.ravel())])
    np.savetxt(folder / "b.txt", m.correlation[np.ix_(rows, rows)])
    return [
        m.write(folder / "a.csv", m.pick([lines, list(zip(*lines, strict=True))])),
        f"{folder}/b.txt#order={by}",
    ]


def latex(m, folder):
    rows = [
        rf"${name[0]}_{name[1]}$ & {q2} & ${x} \pm {e}$ & "
        + " & ".join(f"${r}$" for r in row[: i + 1])
        + r" \\[2pt]"
        for i, (name, q2, x, e, row) in enumerate(
            zip(m.names, m.q2, m.value, m.error, m.correlation, strict=True)
        )
    ]
    head = (
        r"\begin{table}[t]\caption{Our $f_+$ \& $f_0$}"
        + "\n"
        + r"\begin{tabular}{l@{\,}cc}\toprule"
    )
    head += (
        "\n"
        + r"\textbf{form factor} & $q^2$ [GeV$^2$] & value & correlation \\ \midrule % in order"
    )
    (folder / "a.tex").write_bytes(
        "\n".join([head, *rows, r"\bottomrule\end{tabular}\end{table}"]).encode(m.pick(ENCODINGS))
    )
    return [folder / "a.tex"]


def samples(m, folder):
    count, kind = 20, m.pick(["jackknife", "bootstrap"])
    noise = m.rng.normal(size=(count, len(m.value)))
    noise = np.linalg.qr(noise - noise.mean(axis=0))[0] @ np.linalg.cholesky(m.covariance).T
    draws = m.value + noise * np.sqrt(count / (count - 1) if kind == "jackknife" else count - 1)
    form = m.pick(["lines", "columns", "keys", "arrays"])
    if form == "arrays":
        np.savez(
            folder / "a.npz",
            form_factor=m.names,
            q2=m.q2,
            value=m.pick([draws, draws.T]),
            samples=kind,
        )
        return [folder / "a.npz"]
    rows = {
        "lines": [
            ["ff", "q2", "sample", "value"],
            *(
                [m.names[i], m.q2[i], k, draws[k, i]]
                for k, i in m.rng.permutation(list(np.ndindex(draws.shape)))
            ),
        ],
        "columns": [
            ["ff", "q2", *numbered("sample_", draws.T)],
            *zip(m.names, m.q2, *draws, strict=True),
        ],
        "keys": [[f"{name}({q2})" for name, q2 in zip(m.names, m.q2, strict=True)], *draws],
    }[form]
    return [m.write(folder / "a.csv", [[f"# samples: {kind}"], *rows])]


def frame(m):
    return pd.DataFrame(m.points() | {m.pick(TOTAL): m.error} | numbered("corr_", m.correlation))


def data_frame(m, folder):
    table = frame(m)
    return [m.pick([table, table.set_index(table.columns[0])])]


def spreadsheet(m, folder):
    with pd.ExcelWriter(folder / "a.xlsx") as book:
        pd.DataFrame(m.points()).to_excel(
            book, sheet_name="points", index=m.pick([True, False]), startrow=2
        )
        pd.DataFrame(m.covariance).to_excel(book, sheet_name="matrix", startcol=1)
    return [f"{folder}/a.xlsx#points", f"{folder}/a.xlsx#matrix"]


def gvar_dump(m, folder):
    style = m.pick(["{}({})", "{}(q2={})", "{}_{}"])
    keys = [style.format(name, q2) for name, q2 in zip(m.names, m.q2, strict=True)]
    (folder / "a.json").write_text(
        gvar.gdumps(dict(zip(keys, gvar.gvar(m.value, m.covariance), strict=True)), method="json")
    )
    return [folder / "a.json"]


LAYOUTS = [total_and_correlation, percentages_and_sides, matrix_of_one_component, matrix_file]
LAYOUTS += [
    matrix_file_of_one_component,
    arrays,
    document,
    wide,
    latex,
    samples,
    data_frame,
    spreadsheet,
    gvar_dump,
]


@pytest.mark.parametrize("layout", LAYOUTS)
@given(seed=st.integers(0, 2**32))
def test_points_read_back_the_same(tmp_path, layout, seed):
    m = measurement(seed)
    data = bff.load(*layout(m, tmp_path))
    got, want = np.lexsort((data.q2, data.form_factor)), np.lexsort((m.q2, m.names))
    assert [data.form_factor[i] for i in got] == [m.names[i] for i in want]
    np.testing.assert_allclose(
        [data.q2[got], data.value[got]], [m.q2[want], m.value[want]], rtol=1e-12
    )
    np.testing.assert_allclose(
        data.covariance[np.ix_(got, got)], m.covariance[np.ix_(want, want)], atol=1e-14
    )


REACTIONS = [
    "B+ --> PI0 {L}+ NU{L}",
    r"$B^\pm \rightarrow \pi^0 {l}^\pm \nu$",
    "B- -> pi0 {plain}- anti-nu_{plain}",
]


def hepdata(m, folder, low, leptons):
    count, density = len(low) // 2, m.pick([False, True])
    scale = np.full(len(low), 1 / 2 if density else 1.0)
    columns = []
    for rows in np.arange(len(low)).reshape(2, -1):
        lepton = leptons[rows[0]]
        spelt = m.pick(REACTIONS).format(
            L=lepton.upper(), l=lepton.replace("mu", r"\mu"), plain=lepton
        )
        values = [
            {
                "value": float(scale[i] * m.value[i]),
                "errors": [
                    {"symerror": f"{100 * m.stat[i] / m.value[i]}%", "label": "stat"},
                    {
                        "asymerror": {"plus": float(scale[i] * m.syst[i]), "minus": 0},
                        "label": "sys,total",
                    },
                ],
            }
            for i in rows
        ]
        header = (
            {"name": "dBR/dq2", "units": "10^-5 GeV^-2"}
            if density
            else {"name": "BR", "units": "$10^{-5}$"}
        )
        columns.append(
            {"header": header, "qualifiers": [{"name": "RE", "value": spelt}], "values": values}
        )
    edges = {
        "header": {"name": "Q**2", "units": "GeV^2"},
        "values": [{"low": x, "high": x + 2} for x in low[:count]],
    }
    pairs = [
        pair
        for pair in m.rng.permutation(list(np.ndindex(m.rho.shape))).tolist()
        if pair[0] <= pair[1]
    ]
    name, matrix = m.pick(
        [
            ("Syst. correlation", m.rho),
            ("Total correlation", m.correlation),
            ("Covariance", m.covariance * scale[0] ** 2),
        ]
    )
    tables = [
        {"independent_variables": [edges], "dependent_variables": columns},
        {
            "independent_variables": [
                {"header": {"name": "Bin"}, "values": [{"value": p[k] + 1} for p in pairs]}
                for k in (0, 1)
            ],
            "dependent_variables": [
                {"header": {"name": name}, "values": [{"value": float(matrix[*p])} for p in pairs]}
            ],
        },
    ]
    if m.pick([True, False]):
        (folder / "all.yaml").write_bytes(
            yaml.safe_dump_all([{"comment": "x"}, *tables]).encode(m.pick(ENCODINGS))
        )
        return [folder / "all.yaml"]
    for i, table in enumerate(tables):
        (folder / f"t{i}.yaml").write_text(yaml.safe_dump(table))
    return [folder / "t1.yaml", folder / "t0.yaml"]


def flavio(m, folder, low, leptons):
    names = [
        {"name": f"<BR>(B+->pi{lepton}nu)", "q2min": x, "q2max": x + 2}
        for x, lepton in zip(low, leptons, strict=True)
    ]
    typed = [
        name | {"value": f"{x} ± {e} e-5"}
        for name, x, e in zip(names, m.value, m.error, strict=True)
    ]
    common = {"distribution": "multivariate_normal", "central_value": (1e-5 * m.value).tolist()}
    parts = [common | {"standard_deviation": (1e-5 * e).tolist()} for e in (m.stat, m.syst)]
    parts[1]["correlation"] = m.rho.tolist()
    upper = [row[i:] for i, row in enumerate(m.correlation.tolist())]
    entry = m.pick(
        [{"values": typed, "correlation": upper}, {"observables": names, "values": parts}]
    )
    (folder / "a.yml").write_bytes(
        yaml.safe_dump({"Us 2030": entry}, allow_unicode=True).encode(m.pick(ENCODINGS))
    )
    return [folder / "a.yml"]


def native_bins(m, folder, low, leptons):
    columns = {
        "q2_min": low,
        "q2_max": np.add(low, 2),
        "lepton": leptons,
        "value [1e-5]": m.value,
        "error": m.error,
    }
    path = m.table(folder / "a.csv", columns | numbered("corr", m.correlation))
    return [f"{path}#observable=BR" + m.pick(["#channel=B_pi#parent=B-", "#channel=B+ -> pi0"])]


@pytest.mark.parametrize("layout", [hepdata, flavio, native_bins])
@settings(max_examples=20)
@given(seed=st.integers(0, 2**32))
def test_bins_read_back_the_same(tmp_path, layout, seed):
    m = measurement(seed)
    count = len(m.value) // 2
    low, leptons = 2 * (2 * m.rng.permutation(count)).tolist(), ["e"] * count + ["mu"] * count
    (shown,) = spectra(bff.load(*layout(m, tmp_path, low, leptons)))
    assert (shown["channel"], shown["parent"], shown["lepton"]) == ("B->pi", "B+", leptons)
    assert shown["bins"] == [[x, x + 2] for x in low]
    np.testing.assert_allclose(shown["value"], 1e-5 * m.value, rtol=1e-12)
    np.testing.assert_allclose(1e10 * covariance_of(shown), m.covariance, atol=1e-14)


def test_a_spreadsheet_is_read_as_it_looks(read):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in (
        ["channel", "Bs->K"],
        ["form factor", "q2", "value", "error"],
        ["f+", 18, 2.0, 0.05],
    ):
        book.active.append(row)
    book.active["D3"].number_format = "0%"
    book.create_sheet("notes").append(["Made in 2030"])
    book.save(file)
    data = read(file.getvalue(), "a.xlsx")
    assert (data.channel, data.error) == (("Bs->K",), pytest.approx([0.1]))
