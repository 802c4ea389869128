"""A fit in the parametrisations of other codes, with how well each follows it (docs/exports.md).

Each is a linear map of the fit's coefficients, so its means and covariance follow exactly from
theirs.
"""

import itertools
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import block_diagonal
from .._base.errors import InputError, whole_number
from .._data.covariance import correlation_of, distinct_points
from .._data.dataset_core import DatasetCore
from .._expansion.bgl_core import BGLCore
from .._expansion.channel_core import ChannelCore
from .._expansion.constants import CHANNELS
from .._expansion.functions import bcl_basis
from .._expansion.published import Series, Term, flavio_series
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
    def grid(self) -> np.ndarray:
        """The physical range, with more points near its ends."""
        return self.channel.t_minus * np.sin(np.linspace(0, np.pi / 2, _GRID)) ** 2

    @property
    def names(self) -> list[str]:
        """The fitted form factors, in the basis that flavio and EOS have."""
        usual = _MESON_NAMES.get(self.channel.spin, self.channel.structure.outer)
        return [name for name in usual if self.model.can_predict(self.chosen, name)]

    def rows(self, names: list[str]) -> np.ndarray:
        return np.vstack([self.model.channel_rows(self.chosen, name, self.grid) for name in names])

    @property
    def source(self) -> str:
        return source_of(self.model, self.data)


class Agreement(NamedTuple):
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
    agreement: Agreement
    warnings: tuple[str, ...] = ()


def _agreement(
    fitted: Fitted, rows: np.ndarray, mean: np.ndarray, covariance: np.ndarray
) -> Agreement:
    kept = fitted.moments.varies(rows)
    wanted, spread = fitted.moments.of(rows[kept])
    error = np.sqrt(np.diagonal(spread))
    return Agreement(
        float(np.max(np.abs(mean[kept] - wanted) / error)),
        float(np.max(np.abs(np.sqrt(np.diagonal(covariance)[kept]) / error - 1))),
    )


def _projected(
    fitted: Fitted, names: list[str], basis: np.ndarray, slack: float = 0.0
) -> tuple[np.ndarray, np.ndarray, Agreement]:
    """The mean and covariance of the coefficients of `basis` that come nearest to each draw, in
    units of the errors.
    """
    rows = fitted.rows(names)
    error = np.sqrt(np.diagonal(fitted.moments.of(rows)[1]))[:, None]
    mean, covariance = fitted.moments.of(np.linalg.lstsq(basis / error, rows / error)[0])
    # Each free shape may move by `slack` errors, in the mean square over the range.
    inverse = np.linalg.pinv(basis / error)
    covariance = covariance + slack**2 * _GRID * inverse @ inverse.T
    return (
        mean,
        (covariance + covariance.T) / 2,
        _agreement(fitted, rows, basis @ mean, basis @ covariance @ basis.T),
    )


def _fewest_terms(export: Callable[[int], Exported], order: int | None) -> Exported:
    if order is not None:
        return export(whole_number("The export's order", order, 2, _MOST_TERMS))
    tried = (export(count) for count in range(3, _MOST_TERMS + 1))
    return next((each for each in tried if each.agreement.is_close), None) or export(_MOST_TERMS)


def bcl(fitted: Fitted, order: int | None) -> Exported:
    """As FLAG tabulates them: f+(0) = f0(0) fixes the last coefficient of f0, which is left out."""
    channel = fitted.channel
    names = fitted.names
    if channel.spin != "0" or names[:2] != ["f+", "f0"]:
        raise InputError(
            f"BCL coefficients need f+ and f0 of a pseudoscalar daughter, and {channel.name} lacks"
            " them."
        )
    t_cut = float(channel.t_cut)
    t0 = t_cut - float(np.sqrt(t_cut * (t_cut - channel.t_minus)))
    lowest = {
        name: min(channel.poles.get(channel.outer_row(name).bound, ()), default=np.inf)
        for name in names
    }
    poles = {
        name: float(mass) if mass**2 < channel.t_plus else None for name, mass in lowest.items()
    }

    def export(count: int) -> Exported:
        series = [
            bcl_basis(fitted.grid, count, t_cut=t_cut, t0=t0, pole=poles[n], vector=n != "f0")
            for n in names
        ]
        basis = block_diagonal(series)
        last = 2 * count - 1
        gap = basis[0] - basis[_GRID]
        mean, covariance, agreement = _projected(
            fitted, names, np.delete(basis - np.outer(basis[:, last], gap / gap[last]), last, 1)
        )
        parts = zip(
            ("b_plus", "b_zero_without_last", "b_tensor"),
            np.split(mean, [count, last]),
            strict=True,
        )
        block: dict[str, Any] = {key: part.tolist() for key, part in parts if len(part)}
        block |= {
            "error": np.sqrt(np.diagonal(covariance)).tolist(),
            "correlation": correlation_of(covariance).tolist(),
        }
        block |= {
            key: poles[n] or "none"
            for key, n in zip(("pole_plus", "pole_zero", "pole_tensor"), names, strict=False)
        }
        about = {
            "version": VERSION,
            "channel": channel.name,
            "source": fitted.source,
            "note": str(agreement),
        }
        q2 = np.linspace(0, channel.t_minus, count).tolist()
        return Exported(about | {"q2": q2, "bcl": block | {"t_cut": t_cut, "t0": t0}}, agreement)

    return _fewest_terms(export, order)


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
    terms = list(itertools.product(names, ("a0", "a1", "a2")))
    own = [Term(name, k) for name in names for k in range(3)]
    # The relations at q2 = 0 fix some first coefficients. The file lists them too, and flavio
    # passes over them.
    free = [term for term in own if term not in series.fixed(own)]
    columns = {term: column for column, term in enumerate(free)}
    basis = series.design(columns, len(free), fitted.grid, "flavio")[1]
    mean, covariance, agreement = _projected(fitted, names, basis, _SLACK)
    weights = series.weights(columns, len(free))
    expand = np.array([weights[term] for term in own])
    mean = expand @ mean
    covariance = expand @ covariance @ expand.T

    def by_name(values: np.ndarray) -> dict[str, dict[str, float]]:
        return {
            name: {a: float(x) for (own, a), x in zip(terms, values, strict=True) if own == name}
            for name in names
        }

    correlation: dict[str, dict[str, float]] = {}
    for ((f, a), (g, b)), x in zip(
        itertools.product(terms, terms), correlation_of(covariance).flat, strict=True
    ):
        correlation.setdefault(f + g, {})[a + b] = float(x)
    numbers = {
        "central": by_name(mean),
        "uncertainty": by_name(np.sqrt(np.diagonal(covariance))),
        "correlation": correlation,
    }
    about = {
        "channel": channel.name,
        "masses": list(series.masses),
        "poles": series.poles,
        "q2": np.linspace(0, channel.t_minus, 3).tolist(),
    }
    return Exported(numbers | about | {"source": fitted.source, "note": str(agreement)}, agreement)


def _eos_name(channel: ChannelCore, name: str) -> str:
    process = (
        re.sub(r"([BD])([sc])", r"\1_\2", channel.name).replace("*", "^*").replace("'", "_prime")
    )
    current, underscore, part = name.partition("_")
    if underscore:
        helicity = "12" * (channel.spin == "3/2" and "32" not in part)
        return f"{process}::f_{part}{helicity}^{current}(q2)"
    return f"{process}::{name[0]}{'_' * (len(name) > 1)}{name[1:]}(q2)"


def _places_for_eos(fitted: Fitted, count: int) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The name, the q2 and the row of each point that is exported.

    A point that the others determine is kept, since EOS's series need not obey our relations.
    The exception is at q2 = 0 for mesons, where all of its series do.
    """
    q2 = fitted.channel.t_minus * np.sin(np.linspace(0, np.pi / 2, count)) ** 2
    names = np.repeat(fitted.names, count)
    at = np.tile(q2, len(fitted.names))
    rows = np.vstack([fitted.model.channel_rows(fitted.chosen, name, q2) for name in fitted.names])
    kept = fitted.moments.varies(rows)
    if fitted.channel.spin in _MESON_NAMES:
        at_zero = np.flatnonzero(kept & (at == 0))
        _, covariance = fitted.moments.of(rows[at_zero])
        kept[at_zero] = False
        kept[at_zero[distinct_points(covariance)]] = True
    return names[kept].tolist(), at[kept], rows[kept]


def _fitted_by_bsz(
    fitted: Fitted, names: list[str], q2: np.ndarray, means: np.ndarray, covariance: np.ndarray
) -> Agreement:
    """How well three terms of the BSZ series follow the posterior, once fitted to these points."""
    channel = fitted.channel
    poles = {bound: min(masses, default=np.inf) for bound, masses in channel.poles.items()}
    series = Series("BSZ", channel.name, (float(channel.M), float(channel.m)), poles)
    terms = [Term(name, k) for name in fitted.names for k in range(3)]
    free = [term for term in terms if term not in series.fixed(terms)]
    columns = {term: column for column, term in enumerate(free)}

    # The design has each form factor at every q2, of which one belongs to each point.
    listed, at_every_q2 = series.design(columns, len(free), q2, "EOS")
    rows = [listed.index(name) * len(q2) + index for index, name in enumerate(names)]
    on_grid = series.design(columns, len(free), fitted.grid, "EOS")[1]

    # Least squares maps the whitened points to the grid.
    root = np.linalg.cholesky(covariance)
    to_grid = on_grid @ np.linalg.pinv(np.linalg.solve(root, at_every_q2[rows]))
    mean = to_grid @ np.linalg.solve(root, means)
    return _agreement(fitted, fitted.rows(listed), mean, to_grid @ to_grid.T)


def _about_use_in_eos(
    fitted: Fitted, names: list[str], q2: np.ndarray, means: np.ndarray, covariance: np.ndarray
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


def eos(fitted: Fitted, order: int | None) -> Exported:
    """A Gaussian constraint on values of the form factors, which holds for any of EOS's
    parametrisations.
    """
    channel = fitted.channel
    if not fitted.names:
        raise InputError(f"{channel.name} has none of the form factors that EOS knows.")
    on_grid = fitted.rows(fitted.names)
    process = _eos_name(channel, fitted.names[0]).partition("::")[0]

    def export(count: int) -> Exported:
        names, q2, rows = _places_for_eos(fitted, count)
        means, covariance = fitted.moments.of(rows)
        error = np.sqrt(np.diagonal(covariance))
        covariance = (covariance + covariance.T) / 2
        if np.linalg.eigvalsh(correlation_of(covariance))[0] < _SINGULAR:
            covariance = covariance + np.diag((_SLACK * error) ** 2)

        # What the points say of the form factors in between is the best linear prediction from
        # them.
        mean, joint = fitted.moments.of(np.vstack([on_grid, rows / error[:, None]]))
        cross = joint[: len(on_grid), len(on_grid) :]
        explained = cross @ np.linalg.solve(correlation_of(covariance), cross.T)
        agreement = _agreement(fitted, on_grid, mean[: len(on_grid)], explained)
        entry = {
            "type": "MultivariateGaussian(Covariance)",
            "observables": [_eos_name(channel, name) for name in names],
            "kinematics": [{"q2": t} for t in q2.tolist()],
            "options": [{} for _ in names],
            "means": means.tolist(),
            "covariance": covariance.tolist(),
            "dof": len(names),
            "comment": f"From {fitted.source}. {agreement} It fixes at most {count} terms of each.",
        }
        warnings = _about_use_in_eos(fitted, names, q2, means, covariance)
        return Exported({f"{process}::FormFactors@bffjax": entry}, agreement, warnings)

    return _fewest_terms(export, order)


FORMATS = {"bcl": bcl, "flavio": flavio, "eos": eos}
