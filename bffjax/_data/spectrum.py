"""Measured rates in bins of q2, w or an angle."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import Array, is_traced
from .._base.errors import InputError, unknown
from .._base.struct import Struct, static
from .._expansion.names import channel_name
from .covariance import check, vector
from .origin import Origin

ANGLES = ("cos_theta_l", "cos_theta_v", "chi")
EVERYWHERE = (-1e30, 1e30)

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
}
_LEPTONS = {"e": "e", "electron": "e", "mu": "mu", "muon": "mu", "tau": "tau"}


def _standard(what: str, text: Any, table: dict[str, str]) -> str:
    key = re.sub(r"[\s_^${}\\()]", "", str(text).lower().replace("²", "2"))
    if key not in table:
        raise unknown(f"or unsupported {what}", text, dict.fromkeys(table.values()))
    return table[key]


def variable_name(text: Any) -> str:
    return _standard("binned variable", text, _VARIABLES)


def parent_settings(channel: str, spectator: str | None) -> dict[str, Any]:
    """The lifetime (from EOS 1.0.21) and isospin factor of a charged B or D; the channels have neutral ones."""
    lifetime = {("B", "u"): (1.641, 0.008), ("D", "d"): (1.033, 0.005)}.get(
        (channel.partition("->")[0], spectator or "")
    )
    return {"lifetime": lifetime, "factor": 0.5 if lifetime and channel.endswith("->pi") else 1.0}


class Spectrum(Struct):
    """Bin integrals: branching fractions, widths in GeV, or fractions of the rate in the range `whole`."""

    kind: tuple[str, ...] = static()
    variable: tuple[str, ...] = static()
    lepton: str = static()
    channel: str | None = static()
    bins: Array  # (bins, 2)
    whole: Array  # (bins, 2)
    value: Array
    covariance: Array
    lifetime: Array | None  # (value, error) in ps, where it is not the channel's
    factor: Array  # on the channel's rate, such as 1/2 for a neutral pion
    origin: Origin

    @property
    def absolute(self) -> bool:
        return any(kind != "fraction" for kind in self.kind)


def spectrum(
    *,
    observable: str,
    variable: str | Sequence[str],
    low: Any,
    high: Any,
    value: Array,
    covariance: Array,
    lepton: str,
    density: bool,
    unit: float,
    channel: str | None,
    lifetime: Any,
    factor: float,
    label: str,
    source: str,
    svd_cut: float | None,
) -> Spectrum:
    if is_traced(low, high, value, covariance):
        raise InputError("Binned data cannot be built under a JAX transformation. Build them outside it.")
    size, kind = len(value), _standard("binned observable", observable, _OBSERVABLES)
    variables = np.array([variable_name(v) for v in ([variable] * size if isinstance(variable, str) else variable)])
    bins = np.column_stack([vector(low, "the lower edges", size, label), vector(high, "the upper edges", size, label)])
    if len(variables) != size:
        raise InputError(f"{label}: give one variable, or one for each of the {size} bins.")
    if (empty := bins[:, 0] >= bins[:, 1]).any():
        raise InputError(f"{label}: the lower edge of bin {np.argmax(empty) + 1} is not below its upper edge.")
    if not (0 < unit < np.inf and 0 < factor < np.inf):
        raise InputError(f"{label}: the unit and the factor must be positive numbers.")
    scale = unit * (bins[:, 1] - bins[:, 0] if density else np.ones(size))
    value, jacobian = value * scale, np.diag(scale)

    # Projections of one sample share their total. The first keeps it, and the others give only a shape.
    kinds, whole, used, notes = [kind] * size, np.tile(EVERYWHERE, (size, 1)), np.ones(size, bool), []
    for rank, name in enumerate(sorted(dict.fromkeys(variables), key=lambda v: v in ANGLES)):
        rows = np.flatnonzero(variables == name)
        total = value[rows].sum()
        _require_plausible(kind, total, label)
        if not (kind == "shape" or (abs(total - 1) < 2e-3 if kind == "fraction" else rank > 0)):
            continue
        edges = bins[rows][np.argsort(bins[rows, 0])]
        if len(rows) < 2 or not np.allclose(edges[1:, 0], edges[:-1, 1], rtol=0, atol=1e-6):
            raise InputError(f"{label}: a shape in {name} needs two or more bins that meet without gap or overlap.")
        value[rows] /= total
        jacobian[rows] = (jacobian[rows] - np.outer(value[rows], jacobian[rows].sum(axis=0))) / total
        whole[rows], used[rows[-1]] = (edges[0, 0], edges[-1, 1]), False
        kinds = ["fraction" if row in rows else old for row, old in enumerate(kinds)]
        notes.append(
            f"{label}: the {len(rows)} bins in {name} enter as a normalised shape, of {len(rows) - 1} numbers."
        )

    names = [f"the bin {v} = [{a:g}, {b:g}]" for v, (a, b) in zip(variables[used], bins[used], strict=True)]
    checked = check(jacobian[used] @ covariance @ jacobian[used].T, value[used], label, names, svd_cut)
    rows = np.flatnonzero(used)[checked.kept]
    return Spectrum(
        kind=tuple(kinds[row] for row in rows),
        variable=tuple(variables[rows].tolist()),
        lepton=_standard("lepton", lepton, _LEPTONS),
        channel=channel and channel_name(channel),
        bins=bins[rows],
        whole=whole[rows],
        value=value[rows],
        covariance=checked.covariance[np.ix_(checked.kept, checked.kept)],
        lifetime=None if lifetime is None else vector(lifetime, "the lifetime and its error", 2, label),
        factor=np.float64(factor),
        origin=Origin(label, source, len(rows), (*notes, *checked.notes), checked.warnings),
    )


def _require_plausible(kind: str, total: float, label: str) -> None:
    limit = {"branching_fraction": 1.0, "width": 1e-9, "fraction": 1.1, "shape": np.inf}[kind]
    if total > limit or (total <= 0 and kind in ("fraction", "shape")):
        raise InputError(
            f"{label}: the bins add up to {total:.4g}, which no {kind.replace('_', ' ')} can. Give the `unit` "
            "(widths are in GeV), set `density` if the values are per unit of the variable, or call them a shape."
        )
