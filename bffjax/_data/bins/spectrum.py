"""Measured rates and angular observables in bins of q2, w or an angle, as a set of rows."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._base.arrays import is_traced, namespace
from ..._base.errors import InputError
from ..._expansion.modes import is_foreign
from ..._expansion.names import channel_name
from ..covariance import combine, vector
from ..dataset_core import DatasetCore, checked_set
from ..plausibility import doubts_about_bins, totals_among
from ..points import without_gvars
from ..rows import ANGLES, EVERYWHERE, Bin
from .angular import COEFFICIENTS, SIGNS, angular_name, sign_of
from .reactions import lepton_name, parent_name
from .shapes import (
    with_shapes_normalised,
)
from .spellings import (
    kind_of,
    observable_name,
    variable_name,
)

WHOLE_RANGE = (0.0, 100.0)  # of q2, for any decay

RATIOS_IN_A_BIN = ("R", "average")


def _each(given: Any, what: str, size: int, label: str) -> list[Any]:
    items = list(given) if isinstance(given, list | tuple | np.ndarray) else [given] * size
    if len(items) != size:
        raise InputError(f"{label}: give one {what}, or one for each of the {size} bins.")
    return items


def _leptons(text: str, kind: str, label: str) -> tuple[str, str]:
    """The leptons above and below the line. R is the tau's rate over the muon's, unless it says
    "mu/e" or the like.
    """
    names = [lepton_name(part) for part in str(text).split("/")]
    top = names[0]
    bottom = "mu" if kind == "R" and names[1:] in ([], ["l"]) else names[-1]
    top = "e" if top == "l" else top
    if len(names) > 1 + (kind == "R") or (kind == "R" and top == bottom):
        raise InputError(
            f"{label}: the lepton of R is tau, tau/e or mu/e, and that of a rate e, mu or tau; not"
            f" {text}."
        )
    return top, bottom if kind == "R" else top


def _check_row(row: Bin, density: bool, label: str) -> None:
    if density and row.kind in RATIOS_IN_A_BIN:
        raise InputError(
            f"{label}: {'R' if row.is_rate else row.quantity} is a ratio, and cannot be a density."
        )
    if row.variable in ANGLES and not row.is_rate:
        raise InputError(
            f"{label}: {row.quantity} is integrated over the angles. Give its bins in q2 or w."
        )
    if is_foreign(row.parent, row.channel or ""):
        raise InputError(
            f"{label}: {row.parent} is not a parent of {row.channel}. Correct one of them."
        )


def _over(row: Bin, channel: str | None, q2: Any, label: str) -> Bin:
    """A ratio, with the rate below its line."""
    if row.kind != "ratio" or channel is None:
        raise InputError(
            f"{label}: the observable `ratio` goes with `over`, the channel below the line. Give"
            " both."
        )
    other = channel_name(str(channel))
    edges = vector(WHOLE_RANGE if q2 is None else q2, "over_q2", 2, label).tolist()
    parent = other.partition("->")[0]
    if row.channel in (None, other) or str(row.channel).partition("->")[0] != parent:
        raise InputError(
            f"{label}: a ratio to {other} needs a `channel` that is another decay of the same"
            " parent."
        )
    if row.variable != "q2" or row.lifetime or row.factor or not edges[0] < edges[1]:
        raise InputError(
            f"{label}: a ratio has its bins, and a rising over_q2, in q2. It takes no lifetime or"
            " factor."
        )
    return dataclasses.replace(row, over=other, whole=tuple(edges))


def _checked_edges(low: Any, high: Any, size: int, label: str) -> list[tuple[float, float]]:
    low = vector(low, "the lower edges", size, label)
    high = vector(high, "the upper edges", size, label)
    is_empty = low >= high
    if is_empty.any():
        raise InputError(
            f"{label}: the lower edge of bin {np.argmax(is_empty) + 1} is not below its upper edge."
        )
    return list(zip(low.tolist(), high.tolist(), strict=True))


def _checked_lifetime(lifetime: Any, label: str) -> tuple[float, float] | None:
    if lifetime is None:
        return None
    value, error = vector(lifetime, "the lifetime and its error", 2, label).tolist()
    if not 0 <= error < value:
        raise InputError(
            f"{label}: the lifetime is (value, error) in ps, with a small error; not"
            f" {(value, error)}."
        )
    return value, error


def _require_use(
    names: list[str], normalisation: str | None, signs: str | None, label: str
) -> None:
    if normalisation is not None and set(names).isdisjoint(COEFFICIENTS):
        raise InputError(
            f"{label}: `normalisation` is that of J1s to J9, and there are none. Leave it out."
        )
    if signs is not None and not any(map(angular_name, names)):
        raise InputError(
            f"{label}: `signs` are those of angular observables, and there are none. Leave them"
            " out."
        )


def _require_one_meaning(rows: Sequence[Bin], unit: float, label: str) -> None:
    """What is given once for all bins must mean the same for each."""
    parents = {(row.channel, row.parent) for row in rows}
    if len(parents) > 1 and (rows[0].lifetime is not None or rows[0].factor is not None):
        raise InputError(
            f"{label}: a lifetime or a factor belongs to one parent, and these bins have several."
        )
    are_ratios = [row.kind == "average" for row in rows]
    if unit != 1 and any(are_ratios) and not all(are_ratios):
        raise InputError(
            f"{label}: a unit may or may not apply to the ratios here. Multiply it into the values."
        )


def _quantity(observable: str) -> str:
    if observable == "AFB":
        return "AFB_exp"
    return observable if angular_name(observable) else "Gamma"


def measured_bins(
    observable: str | Sequence[str],
    variable: str | Sequence[str],
    low: Any,
    high: Any,
    value: Any,
    covariance: Any = None,
    *,
    lepton: str | Sequence[str],
    error: Any = None,
    correlation: Any = None,
    components: Mapping[str, Any] | None = None,
    density: bool | Sequence[bool] = False,
    unit: float = 1.0,
    channel: str | Sequence[str | None] | None = None,
    parent: str | Sequence[str | None] | None = None,
    lifetime: Any = None,
    factor: float = 1.0,
    label: str = "spectrum",
    source: str = "",
    svd_cut: float | None = None,
    normalisation: str | None = None,
    signs: str | None = None,
    over: str | None = None,
    over_q2: Any = None,
) -> DatasetCore:
    """The arguments are those of `bffjax.Dataset.binned`."""
    # The numbers.
    if is_traced(low, high, lifetime, factor, unit):
        raise InputError(
            f"{label}: bin edges, units, lifetimes and factors cannot be traced. Values and errors"
            " can."
        )
    label = str(label)
    value, covariance = without_gvars(value, covariance, error, label)
    value = vector(value, "the value", None, label)
    size = len(value)
    covariance, parts = combine(size, label, covariance, error, correlation, components)
    edges = _checked_edges(low, high, size, label)
    densities = _each(density, "density", size, label)
    are_positive = 0 < unit < np.inf and 0 < factor < np.inf
    if not are_positive or any(each not in (True, False) for each in densities):
        raise InputError(
            f"{label}: the unit and the factor must be positive numbers, and density true or false."
        )
    lifetime = _checked_lifetime(lifetime, label)

    # What each of them measures.
    names = [observable_name(each) for each in _each(observable, "observable", size, label)]
    variables = _each(variable, "variable", size, label)
    leptons = _each(lepton, "lepton", size, label)
    decays = _each(channel, "channel", size, label)
    parents = _each(parent, "parent", size, label)
    _require_use(names, normalisation, signs, label)
    rows = []
    for i, name in enumerate(names):
        kind = kind_of(name, normalisation, label)
        top, bottom = _leptons(leptons[i], kind, label)
        decay = getattr(decays[i], "name", decays[i])
        row = Bin(
            channel=channel_name(str(decay)) if decay else None,
            kind=kind,
            variable=variable_name(variables[i]),
            edges=edges[i],
            lepton=top,
            whole=edges[i] if kind in RATIOS_IN_A_BIN else EVERYWHERE,
            whole_lepton=bottom,
            parent=parent_name(parents[i]) if parents[i] else None,
            lifetime=lifetime,
            factor=None if factor == 1 else float(factor),
            quantity=_quantity(name),
        )
        _check_row(row, densities[i], label)
        if kind == "ratio" or over or over_q2 is not None:
            row = _over(row, over, over_q2, label)
        rows.append(row)
    _require_one_meaning(rows, unit, label)

    # Rows are integrals over their bins, with the experiments' signs.
    widths = np.where(densities, np.diff(edges)[:, 0], 1.0)
    totals = totals_among(rows, value * widths, covariance)
    flips = np.array([sign_of(name, signs, label) if angular_name(name) else 1.0 for name in names])
    fitted = with_shapes_normalised(rows, value, unit * flips * widths, totals, label)
    jacobian = fitted.jacobian
    xp = namespace(covariance)
    errors = xp.sqrt(xp.abs(xp.diagonal(covariance)))
    made = checked_set(
        rows=fitted.rows,
        at=np.zeros(len(fitted.rows)),
        value=fitted.value,
        covariance=jacobian @ covariance @ jacobian.T,
        components={name: jacobian @ part @ jacobian.T for name, part in parts.items()},
        label=label,
        source=str(source),
        svd_cut=svd_cut,
        loadings=jacobian * errors,
    )
    notes = _assumptions(rows, leptons) + _about_signs(rows, flips) + _about_totals(totals)
    return made.annotated(notes + fitted.notes, doubts_about_bins(made))


def _about_totals(totals: Sequence[int]) -> list[str]:
    return [
        f"row {i + 1} is the total of other rows, which already say all that it does. It is left"
        " out."
        for i in totals
    ]


def _assumptions(rows: Sequence[Bin], leptons: Sequence[str]) -> list[str]:
    notes = []
    if any(lepton_name(str(text).split("/")[0]) == "l" for text in dict.fromkeys(leptons)):
        notes.append("the light lepton is taken to be e.")
    charge_is_open = any(row.absolute and not (row.parent or row.lifetime) for row in rows)
    families = {(row.channel or "B").partition("->")[0] for row in rows}
    if charge_is_open and families & {"B", "D"}:
        notes.append(
            "no parent is named, so it is the channel's neutral one. For a charged one, state"
            " `parent`."
        )
    return notes


def _about_signs(rows: Sequence[Bin], flips: np.ndarray) -> list[str]:
    notes = []
    flipped = [rows[i].quantity.removesuffix("_exp") for i in np.flatnonzero(flips < 0).tolist()]
    if flipped:
        listed = ", ".join(dict.fromkeys(flipped))
        notes.append(f"the sign of {listed} is reversed, to that of the experiments.")
    if any(row.quantity == "AFB_exp" for row in rows):
        notes.append(f"here {SIGNS['AFB_exp']}.")
    return notes
