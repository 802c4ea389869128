"""Measured rates and angular observables in bins of q2, w or an angle, as a set of rows."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._base.arrays import Array, is_traced, namespace
from ..._base.errors import InputError, unknown
from ..._expansion.modes import is_foreign
from ..._expansion.names import bare, channel_name
from ..covariance import combine, vector
from ..dataset_core import DatasetCore, checked_set
from ..plausibility import doubts_about_bins, totals_among
from ..points import without_gvars
from ..rows import ANGLES, EVERYWHERE, Bin
from .angular import COEFFICIENTS, IN_RATE, SIGNS, angular_name, sign_of
from .reactions import lepton_name, parent_name

WHOLE_RANGE = (0.0, 100.0)  # of q2, for any decay

_VARIABLES = {"q2": "q2", "qsq": "q2", "w": "w", "chi": "chi"} | {
    f"costheta{suffix}": f"cos_theta_{name}"
    for name, suffixes in (("l", ("l", "ell")), ("v", ("v", "nu", "d", "d*")))
    for suffix in suffixes
}
_OBSERVABLES = {
    "br": "branching_fraction",
    "branchingfraction": "branching_fraction",
    "branchingratio": "branching_fraction",
    "width": "width",
    "partialwidth": "width",
    "fraction": "fraction",
    "shape": "shape",
    "r": "R",
    "ratio": "ratio",
}
_LARGEST_SUM = {"branching_fraction": 1.0, "width": 1e-9, "fraction": 1.1}
RATIOS_IN_A_BIN = ("R", "average")


def _standard(what: str, text: Any, table: dict[str, str], hint: str = "") -> str:
    key = bare(str(text)).replace("(", "").replace(")", "").replace("**", "")
    if key not in table:
        raise unknown(f"or unsupported {what}", text, dict.fromkeys(table.values()), hint)
    return table[key]


def variable_name(text: Any) -> str:
    return _standard("binned variable", text, _VARIABLES)


def observable_name(text: Any) -> str:
    hint = "Angular ones are J1s to J9, S1s to S9, FL, Ftilde_L and AFB."
    return angular_name(text) or _standard("binned observable", text, _OBSERVABLES, hint)


def normalisation_name(text: Any) -> str:
    return _standard(
        "normalisation",
        text,
        {key: kind for key, kind in _OBSERVABLES.items() if key not in ("r", "ratio")},
    )


def kind_of(observable: str, normalisation: Any, label: str) -> str:
    """How an observable of this standard name is normalised."""
    if observable not in COEFFICIENTS:
        return "average" if angular_name(observable) else observable
    if normalisation is None:
        raise InputError(
            f"{label}: state the `normalisation` of {observable}: width, branching_fraction,"
            " fraction (of the whole rate) or shape (any). docs/angular.md defines them."
        )
    return normalisation_name(normalisation)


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
    if (
        row.channel is None
        or row.channel == other
        or row.channel.partition("->")[0] != other.partition("->")[0]
    ):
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


def _in_rate(rows: Sequence[Bin]) -> np.ndarray:
    return np.array([IN_RATE.get(row.quantity, 0.0) for row in rows])


def _hold_the_rate(rows: Sequence[Bin]) -> bool:
    """Whether the rate in each of their bins follows from these rows, all rates or all angular
    coefficients.
    """
    needed = {
        (edges, name)
        for edges in {row.edges for row in rows}
        for name in IN_RATE
        if name != "Gamma"
    }
    return rows[0].is_rate or needed <= {(row.edges, row.quantity) for row in rows}


def _shapes(rows: Sequence[Bin], used: np.ndarray, value: Array, label: str) -> list[np.ndarray]:
    """The groups of rows that say only a shape. Projections of one sample share their total: the
    first keeps it.
    """
    samples: dict[object, dict[str, list[int]]] = {}
    for index, row in enumerate(rows):
        if row.kind != "average" and used[index]:
            samples.setdefault((row.decay, row.kind, row.is_rate), {}).setdefault(
                row.variable, []
            ).append(index)
    found = []
    for projections in samples.values():
        for rank, variable in enumerate(sorted(projections, key=lambda name: name in ANGLES)):
            group = np.array(projections[variable])
            kind = rows[group[0]].kind
            if not _hold_the_rate([rows[i] for i in group]):
                if kind == "shape":
                    raise InputError(
                        f"{label}: a shape is divided by its rate, so each bin needs J1s, J1c, J2s"
                        " and J2c."
                    )
                continue
            if is_traced(value) and kind == "fraction":
                raise InputError(
                    f"{label}: whether fractions are a whole shape depends on their sum, which a"
                    " JAX transformation hides. Call them a shape, or build the Dataset outside"
                    " and `replace` its values."
                )
            total = None if is_traced(value) else value[group] @ _in_rate(rows)[group]
            if total is not None and (
                total > _LARGEST_SUM.get(kind, np.inf)
                or (total <= 0 and kind in ("fraction", "shape"))
            ):
                raise InputError(
                    f"{label}: the bins add up to {total:.4g}, which no {kind.replace('_', ' ')}"
                    " can. Give the `unit` (widths are in GeV), set `density` if they are per unit"
                    " of the variable, or call them a shape."
                )
            complete = kind == "fraction" and total is not None and abs(total - 1) < 2e-3
            if kind == "shape" or complete or (rank > 0 and rows[group[0]].absolute):
                found.append(group)
    return found


def _range(rows: Sequence[Bin], label: str) -> tuple[float, float]:
    edges = np.array(sorted(row.edges for row in rows if row.quantity in ("Gamma", "J1s")))
    if len(rows) < 2 or not np.allclose(edges[1:, 0], edges[:-1, 1], rtol=0, atol=1e-6):
        raise InputError(
            f"{label}: a shape in {rows[0].variable} needs two or more bins that meet without gap"
            " or overlap."
        )
    return float(edges[0, 0]), float(edges[-1, 1])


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
    if is_traced(low, high, lifetime, factor, unit):
        raise InputError(
            f"{label}: bin edges, units, lifetimes and factors cannot be traced. Values and errors"
            " can."
        )
    value, covariance = without_gvars(value, covariance, error, label)
    value = vector(value, "the value", None, label)
    label = str(label)
    size = len(value)
    total, parts = combine(size, label, covariance, error, correlation, components)
    low = vector(low, "the lower edges", size, label)
    high = vector(high, "the upper edges", size, label)
    if (empty := low >= high).any():
        raise InputError(
            f"{label}: the lower edge of bin {np.argmax(empty) + 1} is not below its upper edge."
        )
    densities = _each(density, "density", size, label)
    if not (0 < unit < np.inf and 0 < factor < np.inf) or any(
        each not in (True, False) for each in densities
    ):
        raise InputError(
            f"{label}: the unit and the factor must be positive numbers, and density true or false."
        )
    if lifetime is not None:
        lifetime = tuple(vector(lifetime, "the lifetime and its error", 2, label).tolist())
        if not 0 <= lifetime[1] < lifetime[0]:
            raise InputError(
                f"{label}: the lifetime is (value, error) in ps, with a small error; not"
                f" {lifetime}."
            )

    given = {
        "observable": observable,
        "variable": variable,
        "lepton": lepton,
        "channel": channel,
        "parent": parent,
    }
    columns = {what: _each(items, what, size, label) for what, items in given.items()}
    names = [observable_name(each) for each in columns["observable"]]
    rows = []
    if normalisation is not None and set(names).isdisjoint(COEFFICIENTS):
        raise InputError(
            f"{label}: `normalisation` is that of J1s to J9, and there are none. Leave it out."
        )
    if signs is not None and not any(map(angular_name, names)):
        raise InputError(
            f"{label}: `signs` are those of angular observables, and there are none. Leave them"
            " out."
        )
    for i, name in enumerate(names):
        kind = kind_of(name, normalisation, label)
        edges = (low[i].item(), high[i].item())
        decay = columns["channel"][i]
        top, bottom = _leptons(columns["lepton"][i], kind, label)
        row = Bin(
            channel=channel_name(str(getattr(decay, "name", decay))) if decay else None,
            kind=kind,
            variable=variable_name(columns["variable"][i]),
            edges=edges,
            lepton=top,
            whole=edges if kind in RATIOS_IN_A_BIN else EVERYWHERE,
            whole_lepton=bottom,
            parent=parent_name(columns["parent"][i]) if columns["parent"][i] else None,
            lifetime=lifetime,
            factor=None if factor == 1 else float(factor),
            quantity={"AFB": "AFB_exp"}.get(name, name) if angular_name(name) else "Gamma",
        )
        _check_row(row, densities[i], label)
        rows.append(
            _over(row, over, over_q2, label)
            if kind == "ratio" or over or over_q2 is not None
            else row
        )
    if (lifetime is not None or factor != 1) and len(
        {(row.channel, row.parent) for row in rows}
    ) > 1:
        raise InputError(
            f"{label}: a lifetime or a factor belongs to one parent, and these bins have several."
        )
    if unit != 1 and {row.kind == "average" for row in rows} == {True, False}:
        raise InputError(
            f"{label}: a unit may or may not apply to the ratios here. Multiply it into the values."
        )
    totals = totals_among(rows, value * np.where(densities, high - low, 1.0), total)
    flips = np.array([sign_of(name, signs, label) if angular_name(name) else 1.0 for name in names])
    notes = _assumptions(rows, columns["lepton"]) + _about_signs(rows, flips)
    notes += [
        f"row {i + 1} is the total of other rows, which already say all that it does. It is left"
        " out."
        for i in totals
    ]

    # Rows are bin integrals. A shape is divided by its sum, and loses its last bin, which the rest
    # determine.
    xp = namespace(value, total)
    scale = unit * flips * np.where(densities, high - low, 1.0)
    value = value * scale
    jacobian = np.diag(scale)
    used = ~np.isin(np.arange(size), totals)
    for group in _shapes(rows, used, value, label):
        whole = _range([rows[i] for i in group], label)
        inside = np.isin(np.arange(size), group)
        shares = inside * _in_rate(rows)
        divisor = xp.where(inside, value @ shares, 1.0)
        value = value / divisor
        jacobian = (jacobian - xp.outer(value * inside, shares @ jacobian)) / divisor[:, None]
        used[group[shares[group] != 0][-1]] = False
        for i in group:
            rows[i] = dataclasses.replace(rows[i], kind="fraction", whole=whole)
        count = len(group)
        name = rows[group[0]].variable
        what = "bins" if rows[group[0]].is_rate else "angular coefficients"
        notes.append(
            f"the {count} {what} in {name} enter as a normalised shape, of {count - 1} numbers."
        )
    kept = np.flatnonzero(used)
    jacobian = jacobian[kept]
    made = checked_set(
        rows=tuple(rows[i] for i in kept),
        at=np.zeros(len(kept)),
        value=value[kept],
        covariance=jacobian @ total @ jacobian.T,
        components={name: jacobian @ part @ jacobian.T for name, part in parts.items()},
        label=label,
        source=str(source),
        svd_cut=svd_cut,
        loadings=jacobian * xp.sqrt(xp.abs(xp.diagonal(total))),
    )
    return made.annotated(notes, doubts_about_bins(made))


def _assumptions(rows: Sequence[Bin], leptons: Sequence[str]) -> list[str]:
    notes = []
    if any(lepton_name(str(text).split("/")[0]) == "l" for text in dict.fromkeys(leptons)):
        notes.append("the light lepton is taken to be e.")
    charge_is_open = (row.absolute and not (row.parent or row.lifetime) for row in rows)
    if any(charge_is_open) and {(row.channel or "B").partition("->")[0] for row in rows} & {
        "B",
        "D",
    }:
        notes.append(
            "no parent is named, so it is the channel's neutral one. For a charged one, state"
            " `parent`."
        )
    return notes


def _about_signs(rows: Sequence[Bin], flips: np.ndarray) -> list[str]:
    flipped = dict.fromkeys(
        row.quantity.removesuffix("_exp") for row, sign in zip(rows, flips, strict=True) if sign < 0
    )
    notes = (
        [f"the sign of {', '.join(flipped)} is reversed, to that of the experiments."]
        if flipped
        else []
    )
    return notes + [f"here {SIGNS['AFB_exp']}."] * any(row.quantity == "AFB_exp" for row in rows)
