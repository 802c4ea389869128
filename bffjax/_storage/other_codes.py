"""A fit in the parametrisations of other codes, with how well each follows it (docs/exports.md).

Each is a linear map of the fit's coefficients, so its means and covariance follow exactly from
theirs.
"""

import itertools
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from .._base.arrays import Array, block_diagonal
from .._base.errors import InputError, whole_number
from .._data.covariance import correlation_of, distinct_points
from .._data.dataset_core import DatasetCore
from .._expansion.bgl_core import BGLCore
from .._expansion.channel_core import ChannelCore
from .._expansion.constants import CHANNELS
from .._expansion.functions import bcl_basis
from .._expansion.published import Coefficient, Series, flavio_series
from .._fitting.points import source_of
from .._fitting.posterior_core import CoefficientMoments
from .._reading.finishing import VERSION

CLOSE = 0.1  # of a shift in errors, and of a relative change of the error
_GRID = 60
_MOST_TERMS = 8
_SINGULAR = 1e-8  # an eigenvalue of a correlation matrix
_SLACK = 0.01
"""An independent error that is added, as a share of the posterior's. Our form factors obey
relations that the other codes' series do not, so without it the covariance would be singular.
"""
NOT_IN_EOS = ("D->pi", "Ds->K", "Ds->phi", "Lambda_b->p")
"""Version 1.0.21 has no observables for their form factors."""
_MESON_NAMES = {"0": ("f+", "f0", "fT"), "1": ("V", "A0", "A1", "A12", "T1", "T2", "T23")}


class Fitted(NamedTuple):
    """What an export is made from."""

    model: BGLCore
    data: DatasetCore
    moments: CoefficientMoments
    chosen: int = 0  # the index of the channel

    @property
    def channel(self) -> ChannelCore:
        return self.model.channels[self.chosen]

    @property
    def grid(self) -> Float[Array, " grid"]:
        """The physical range, with more points near its ends."""
        return self.spread_over_range(_GRID)

    def spread_over_range(self, count: int) -> Float[Array, " count"]:
        return self.channel.t_minus * np.sin(np.linspace(0, np.pi / 2, count)) ** 2

    @property
    def names(self) -> list[str]:
        """The fitted form factors, in the basis that flavio and EOS have."""
        usual = _MESON_NAMES.get(self.channel.spin, self.channel.structure.outer)
        return [name for name in usual if self.model.can_predict(self.chosen, name)]

    def rows(self, names: list[str], q2: Array | None = None) -> np.ndarray:
        """Coefficients -> each form factor in turn, at `q2` or on the grid."""
        at = self.grid if q2 is None else q2
        return np.vstack([self.model.channel_rows(self.chosen, name, at) for name in names])

    @property
    def source(self) -> str:
        return source_of(self.model, self.data)


class Fidelity(NamedTuple):
    """The worst over all form factors, from q2 = 0 to t-."""

    shift: float  # of the mean, in errors
    change: float  # of the error, relative

    @property
    def is_close(self) -> bool:
        return max(self) <= CLOSE

    def __str__(self) -> str:
        shift = max(self.shift, 0.001)
        percent = max(100 * self.change, 0.01)
        return (
            f"It follows the posterior's means to {shift:.2g} errors, and its errors to"
            f" {percent:.2g} %."
        )


class Exported(NamedTuple):
    document: dict[str, Any]
    fidelity: Fidelity
    warnings: tuple[str, ...] = ()


def _fidelity(fitted: Fitted, rows: np.ndarray, mean: Array, covariance: Array) -> Fidelity:
    """Of a mean and a covariance with those that the posterior has for `rows`."""
    kept = fitted.moments.varies(rows)
    true_mean, true_covariance = fitted.moments.of(rows[kept])
    true_error = np.sqrt(np.diagonal(true_covariance))
    error = np.sqrt(np.diagonal(covariance)[kept])
    shifts = np.abs(mean[kept] - true_mean) / true_error
    changes = np.abs(error / true_error - 1)
    return Fidelity(float(shifts.max()), float(changes.max()))


def _projected(
    fitted: Fitted, names: list[str], basis: Float[Array, "points terms"], slack: float = 0.0
) -> tuple[Array, Array, Fidelity]:
    """The mean and covariance of the coefficients of `basis` that come nearest to each draw, in
    units of the errors.
    """
    rows = fitted.rows(names)
    _, on_grid = fitted.moments.of(rows)
    error = np.sqrt(np.diagonal(on_grid))[:, None]
    projection, *_ = np.linalg.lstsq(basis / error, rows / error)
    mean, covariance = fitted.moments.of(projection)
    # Each free shape may move by `slack` errors, in the mean square over the range.
    inverse = np.linalg.pinv(basis / error)
    covariance = covariance + slack**2 * _GRID * inverse @ inverse.T
    fidelity = _fidelity(fitted, rows, basis @ mean, basis @ covariance @ basis.T)
    return mean, (covariance + covariance.T) / 2, fidelity


def _fewest_terms(export: Callable[[int], Exported], order: int | None) -> Exported:
    if order is not None:
        return export(whole_number("The export's order", order, 2, _MOST_TERMS))
    for count in range(3, _MOST_TERMS + 1):
        exported = export(count)
        if exported.fidelity.is_close:
            break
    return exported


def _bcl_pole(channel: ChannelCore, name: str) -> float | None:
    """The lightest resonance, if it lies below the threshold."""
    masses = channel.poles.get(channel.outer_row(name).bound, ())
    lightest = float(min(masses, default=np.inf))
    return lightest if lightest**2 < channel.t_plus else None


def _bcl_with(fitted: Fitted, count: int) -> Exported:
    channel = fitted.channel
    names = fitted.names
    t_cut = float(channel.t_cut)
    t0 = t_cut - float(np.sqrt(t_cut * (t_cut - channel.t_minus)))
    poles = [_bcl_pole(channel, name) for name in names]
    series = [
        bcl_basis(fitted.grid, count, t_cut=t_cut, t0=t0, pole=pole, vector=name != "f0")
        for name, pole in zip(names, poles, strict=True)
    ]
    basis = block_diagonal(series)

    # f+(0) - f0(0) = gap . b vanishes, which gives the last coefficient of f0 by the others.
    last = 2 * count - 1
    gap = basis[0] - basis[_GRID]
    basis = basis - np.outer(basis[:, last], gap / gap[last])
    mean, covariance, fidelity = _projected(fitted, names, np.delete(basis, last, axis=1))

    block: dict[str, Any] = {
        "b_plus": mean[:count].tolist(),
        "b_zero_without_last": mean[count:last].tolist(),
    }
    if "fT" in names:
        block["b_tensor"] = mean[last:].tolist()
    block["error"] = np.sqrt(np.diagonal(covariance)).tolist()
    block["correlation"] = correlation_of(covariance).tolist()
    for key, pole in zip(("pole_plus", "pole_zero", "pole_tensor"), poles, strict=False):
        block[key] = pole or "none"
    document = {
        "version": VERSION,
        "channel": channel.name,
        "source": fitted.source,
        "note": str(fidelity),
        "q2": np.linspace(0, channel.t_minus, count).tolist(),
        "bcl": block | {"t_cut": t_cut, "t0": t0},
    }
    return Exported(document, fidelity)


def bcl(fitted: Fitted, order: int | None) -> Exported:
    """As FLAG tabulates them: f+(0) = f0(0) fixes the last coefficient of f0, which is left out."""
    if fitted.channel.spin != "0" or fitted.names[:2] != ["f+", "f0"]:
        raise InputError(
            "BCL coefficients need f+ and f0 of a pseudoscalar daughter, and"
            f" {fitted.channel.name} lacks them."
        )
    return _fewest_terms(lambda count: _bcl_with(fitted, count), order)


def _free_columns(series: Series, terms: list[Coefficient]) -> dict[Coefficient, int]:
    """A column for each term that the relations at q2 = 0 do not fix."""
    fixed = series.fixed(terms)
    free = [term for term in terms if term not in fixed]
    return {term: column for column, term in enumerate(free)}


def _nested(keys: Iterable[tuple[str, str]], values: Array) -> dict[str, dict[str, float]]:
    nested: dict[str, dict[str, float]] = {}
    for (outer, inner), value in zip(keys, values.ravel(), strict=True):
        nested.setdefault(outer, {})[inner] = float(value)
    return nested


def flavio(fitted: Fitted, order: int | None) -> Exported:
    """Three BSZ coefficients for each form factor, with the masses and poles that flavio takes."""
    channel = fitted.channel
    names = fitted.names
    series = flavio_series(channel.name)
    if order not in (None, 3):
        raise InputError(
            "flavio reads exactly three coefficients for each form factor. Leave out the order."
        )
    if missing := [name for name in _MESON_NAMES[channel.spin] if name not in names]:
        raise InputError(
            f"flavio's files hold {', '.join(missing)} too, which this fit lacks. Fit with"
            " tensor=True, or --tensor."
        )
    terms = [Coefficient(name, k) for name in names for k in range(3)]
    columns = _free_columns(series, terms)
    _, basis = series.design(columns, len(columns), fitted.grid, "flavio")
    mean, covariance, fidelity = _projected(fitted, names, basis, _SLACK)

    # The file lists the fixed coefficients too, and flavio passes over them.
    weights = series.weights(columns, len(columns))
    expand = np.array([weights[term] for term in terms])
    mean = expand @ mean
    covariance = expand @ covariance @ expand.T

    keys = [(name, f"a{k}") for name, k in terms]
    pairs = [(f + g, a + b) for (f, a), (g, b) in itertools.product(keys, keys)]
    document = {
        "central": _nested(keys, mean),
        "uncertainty": _nested(keys, np.sqrt(np.diagonal(covariance))),
        "correlation": _nested(pairs, correlation_of(covariance)),
        "channel": channel.name,
        "masses": list(series.masses),
        "poles": series.poles,
        "q2": np.linspace(0, channel.t_minus, 3).tolist(),
        "source": fitted.source,
        "note": str(fidelity),
    }
    return Exported(document, fidelity)


def _eos_name(channel: ChannelCore, name: str) -> str:
    """Such as B_s->K::f_+(q2), or Lambda_b->Lambda_c::f_long^V(q2)."""
    process = re.sub(r"([BD])([sc])", r"\1_\2", channel.name)
    process = process.replace("*", "^*").replace("'", "_prime")
    current, is_baryon, part = name.partition("_")
    if is_baryon:
        helicity = "12" if channel.spin == "3/2" and "32" not in part else ""
        return f"{process}::f_{part}{helicity}^{current}(q2)"
    symbol = f"{name[0]}_{name[1:]}" if len(name) > 1 else name
    return f"{process}::{symbol}(q2)"


def _places_for_eos(fitted: Fitted, count: int) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The name, the q2 and the row of each point that is exported.

    A point that the others determine is kept, since EOS's series need not obey our relations.
    The exception is at q2 = 0 for mesons, where all of its series do.
    """
    q2 = fitted.spread_over_range(count)
    names = np.repeat(fitted.names, count)
    at = np.tile(q2, len(fitted.names))
    rows = fitted.rows(fitted.names, q2)
    kept = fitted.moments.varies(rows)
    if fitted.channel.spin in _MESON_NAMES:
        at_zero = np.flatnonzero(kept & (at == 0))
        _, covariance = fitted.moments.of(rows[at_zero])
        kept[at_zero] = False
        kept[at_zero[distinct_points(covariance)]] = True
    return names[kept].tolist(), at[kept], rows[kept]


def _fitted_by_bsz(
    fitted: Fitted, names: list[str], q2: np.ndarray, means: Array, covariance: Array
) -> Fidelity:
    """How well three terms of the BSZ series follow the posterior, once fitted to these points."""
    channel = fitted.channel
    poles = {bound: min(masses, default=np.inf) for bound, masses in channel.poles.items()}
    series = Series("BSZ", channel.name, (float(channel.M), float(channel.m)), poles)
    terms = [Coefficient(name, k) for name in fitted.names for k in range(3)]
    columns = _free_columns(series, terms)

    # The design has each form factor at every q2, of which one belongs to each point.
    listed, at_every_q2 = series.design(columns, len(columns), q2, "EOS")
    rows = [listed.index(name) * len(q2) + index for index, name in enumerate(names)]
    on_grid = series.design(columns, len(columns), fitted.grid, "EOS")[1]

    # Least squares maps the whitened points to the grid.
    root = np.linalg.cholesky(covariance)
    to_grid = on_grid @ np.linalg.pinv(np.linalg.solve(root, at_every_q2[rows]))
    mean = to_grid @ np.linalg.solve(root, means)
    return _fidelity(fitted, fitted.rows(listed), mean, to_grid @ to_grid.T)


def _about_use_in_eos(
    fitted: Fitted, names: list[str], q2: np.ndarray, means: Array, covariance: Array
) -> tuple[str, ...]:
    channel = fitted.channel
    if channel.name in NOT_IN_EOS:
        return (f"EOS 1.0.21 has no form factors of {channel.name}, and cannot load this export.",)
    # EOS's default for mesons is BSZ2015. With some form factors missing, it cannot be tried.
    usual = _MESON_NAMES.get(channel.spin, ())
    needed = {name for name in usual if "T" not in name}
    if channel.name not in CHANNELS or not usual or not needed <= set(names):
        return ()
    if (found := _fitted_by_bsz(fitted, names, q2, means, covariance)).is_close:
        return ()
    return (
        f"The three terms of EOS's default series BSZ2015 are too few for this fit. {found} Use the"
        " constraint with a longer series, such as G2026.",
    )


def _eos_with(fitted: Fitted, count: int) -> Exported:
    channel = fitted.channel
    names, q2, rows = _places_for_eos(fitted, count)
    means, covariance = fitted.moments.of(rows)
    error = np.sqrt(np.diagonal(covariance))
    covariance = (covariance + covariance.T) / 2
    if np.linalg.eigvalsh(correlation_of(covariance))[0] < _SINGULAR:
        covariance = covariance + np.diag((_SLACK * error) ** 2)

    # What the points say of the form factors in between is the best linear prediction from them.
    on_grid = fitted.rows(fitted.names)
    size = len(on_grid)
    mean, joint = fitted.moments.of(np.vstack([on_grid, rows / error[:, None]]))
    cross = joint[:size, size:]
    explained = cross @ np.linalg.solve(correlation_of(covariance), cross.T)
    fidelity = _fidelity(fitted, on_grid, mean[:size], explained)

    entry: dict[str, Any] = {
        "type": "MultivariateGaussian(Covariance)",
        "observables": [_eos_name(channel, name) for name in names],
        "kinematics": [{"q2": t} for t in q2.tolist()],
        "options": [{} for _ in names],
        "means": means.tolist(),
        "covariance": covariance.tolist(),
        "dof": len(names),
        "comment": f"From {fitted.source}. {fidelity} It fixes at most {count} terms of each.",
    }
    process, _, _ = _eos_name(channel, fitted.names[0]).partition("::")
    warnings = _about_use_in_eos(fitted, names, q2, means, covariance)
    return Exported({f"{process}::FormFactors@bffjax": entry}, fidelity, warnings)


def eos(fitted: Fitted, order: int | None) -> Exported:
    """A Gaussian constraint on values of the form factors, which holds for any of EOS's
    parametrisations.
    """
    if not fitted.names:
        raise InputError(f"{fitted.channel.name} has none of the form factors that EOS knows.")
    return _fewest_terms(lambda count: _eos_with(fitted, count), order)


FORMATS = {"bcl": bcl, "flavio": flavio, "eos": eos}
