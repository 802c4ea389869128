"""Entries of eoshep 1.0.21 that need more than reading. A fault is put right only if the entry
still has it.
"""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..._data.covariance import correlation_of
from ..._data.origin import Conversion
from ..._data.rows import Point
from ..._expansion.constants import CHANNELS
from ..._expansion.names import split_name
from ..._expansion.published import Coefficient, series_named
from ..._expansion.spins.baryon import BARYON
from ..._expansion.spins.vector import HEAVY_QUARK_BASIS, from_heavy_quark_basis
from ..documents import read_document
from ..raw_data import RawData
from .series import make_points


def _replace_matrix(raw: RawData, values: np.ndarray) -> None:
    raw.matrices[0] = raw.matrices[0]._replace(values=values)


def _from_triangle(raw: RawData, lower: bool, reason: str) -> str | None:
    matrix = raw.matrices[0].values
    if np.allclose(matrix, matrix.T, rtol=1e-9, atol=0):
        return None
    half = matrix if lower else matrix.T
    _replace_matrix(raw, np.tril(half) + np.tril(half, -1).T)
    return (
        f"its covariance is not symmetric. The {'lower' if lower else 'upper'} triangle is taken,"
        f" {reason}."
    )


def _rbc_ukqcd(raw: RawData) -> str | None:
    published = read_document(Path(__file__).parents[1] / "bundled" / "rbcukqcd23.json")
    matrix = raw.matrices[0].values
    right = np.array(published["correlation"], float)
    if matrix.shape != right.shape or (found := correlation_of(matrix)[0, 1]) < 0.99:
        return None
    errors = np.sqrt(np.diagonal(matrix))
    _replace_matrix(raw, right * np.outer(errors, errors))
    return (
        f"its correlations are unlike the published ones ({found:.3f} for {right[0, 1]:.3f},"
        " arXiv:2303.11280). The published ones are taken, as in the bundled set rbcukqcd23."
    )


def _t23_label(raw: RawData) -> str | None:
    if raw.fields["form_factor"] != ["B_s->phi:A0"]:
        return None
    raw.fields["form_factor"] = ["B_s->phi:T23"]
    return "it labels its value A_0, but holds T_23, and is read so."


_REPAIRS: dict[str, Callable[[RawData], str | None]] = {
    "B_(s)->D_(s)^*::FormFactors@HPQCD:2023A": lambda raw: _from_triangle(
        raw, True, "which alone is positive definite"
    ),
    "B_s->D_s^(*)::FormFactors[f_+,f_0,A_0,A_1,A_2,V,T_1,T_2,T_23]@BGJvD:2019A": lambda raw: (
        _from_triangle(raw, False, "which agrees with the entry that also has f_T")
    ),
    "B_s->K::f_++f_0@RBC+UKQCD:2023A": _rbc_ukqcd,
    "B_s->phi::T_23@BSZ:2015A": _t23_label,
}


def repair(raw: RawData, name: str) -> None:
    if name in _REPAIRS and (warning := _REPAIRS[name](raw)):
        raw.warnings.append(warning)


HPQCD_H_BASIS = "B_(s)->D_(s)^*::FormFactors[HQETBasis]@HPQCD:2023A"


def _fixed_by_relations(t: float, t_minus: float) -> tuple[str, ...]:
    if t == 0:
        return "F2", "T2"
    return ("F1", "T23") if abs(t - t_minus) < 0.02 else ()


def in_expanded_basis(raw: RawData) -> Conversion:
    """All seven h at each q2, as the expanded form factors, less those that a relation fixes at an
    end of the range.
    """
    points = zip(raw.fields["form_factor"], raw.fields["q2"], strict=True)
    given = [(*split_name(name), t) for name, t in points]
    rows = []
    at = []
    weights = []
    for channel, t in dict.fromkeys((channel, t) for channel, _, t in given):
        M = CHANNELS[str(channel)].M
        m = CHANNELS[str(channel)].m
        fixed = _fixed_by_relations(t, (M - m) ** 2)
        own = [given.index((channel, name, t)) for name in HEAVY_QUARK_BASIS]
        places = np.eye(len(given))[own]
        for name, combination in from_heavy_quark_basis(M, m, t).items():
            if name not in fixed:
                rows.append(Point(channel, name, "q2"))
                at.append(float(t))
                weights.append(tuple((combination @ places).tolist()))
    note = (
        f"with tensor form factors it is fitted as {len(rows)} values of g to T23, as in its"
        f" sibling entry. The other {len(given) - len(rows)} give slopes at the ends of the range;"
        " add #basis=h to fit those too."
    )
    return Conversion(tuple(rows), tuple(at), tuple(weights), note)


def dkmr_points(raw: RawData, observables: list[str]) -> None:
    """Lambda_b -> Lambda_c comes as coefficients, which become points: at q2 = 7, and at 10 unless
    a0 is shared.
    """
    given = {}
    for index, observable in enumerate(observables):
        match = re.fullmatch(r"Lambda_b->Lambda_c::a_([01])_(\w+)\^(\w+)@DKMR2017", observable)
        if match:
            power, helicity, current = match.groups()
            given[Coefficient(f"{current}_{helicity}", int(power))] = index
    known = [Coefficient(name, k) for name in BARYON.outer for k in (0, 1)]
    columns = {term: given[term] for term in known if term in given}
    if len(columns) != len(observables):
        raise raw.refusal(
            "it holds expansion coefficients of a kind that is not known. Use values."
        )
    series = series_named("DKMR2017", None, {}, raw.label)
    q2 = np.array([7.0, 10.0])
    names, design = series.design(columns, len(columns), q2, raw.label)
    kept = np.ravel([(True, (name, 0) in columns) for name in names])
    full_names = np.repeat([f"{series.channel}:{name}" for name in names], len(q2))
    at = np.tile(q2, len(names))
    make_points(raw, full_names[kept].tolist(), at[kept].tolist(), design[kept])
    raw.warnings.append(
        "it holds the coefficients of a nominal fit, which are read as points at q2 = 7 and 10. It"
        " has no fit of higher order, so its errors lack that systematic part."
    )
