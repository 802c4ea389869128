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
from .._data.covariance import correlation_of
from .._data.dataset_core import DatasetCore
from .._expansion.bgl_core import BGLCore
from .._expansion.channel_core import ChannelCore
from .._expansion.functions import bcl_basis
from .._expansion.published import Term, flavio_series
from .._fitting.points import points_of, source_of
from .._fitting.posterior_core import CoefficientMoments
from .._reading.finishing import VERSION

CLOSE = 0.1  # of a shift in errors, and of a relative change of the error
_GRID, _MOST_TERMS = 60, 8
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
        shift, percent = max(self.shift, 0.001), max(100 * self.change, 0.01)
        return (
            f"It follows the posterior's means to {shift:.2g} errors, and its errors to"
            f" {percent:.2g} %."
        )


class Exported(NamedTuple):
    document: dict[str, Any]
    agreement: Agreement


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
    fitted: Fitted, names: list[str], basis: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Agreement]:
    """The mean and covariance of the coefficients of `basis` that come nearest to each draw, in
    units of the errors.
    """
    rows = fitted.rows(names)
    error = np.sqrt(np.diagonal(fitted.moments.of(rows)[1]))[:, None]
    mean, covariance = fitted.moments.of(np.linalg.lstsq(basis / error, rows / error)[0])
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
    channel, names = fitted.channel, fitted.names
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
        basis, last = block_diagonal(series), 2 * count - 1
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
    channel, names = fitted.channel, fitted.names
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
    terms, own = (
        list(itertools.product(names, ("a0", "a1", "a2"))),
        [Term(name, k) for name in names for k in range(3)],
    )
    # The relations at q2 = 0 fix some first coefficients. The file lists them too, and flavio
    # passes over them.
    free = [term for term in own if term not in series.fixed(own)]
    columns = {term: column for column, term in enumerate(free)}
    mean, covariance, agreement = _projected(
        fitted, names, series.design(columns, len(free), fitted.grid, "flavio")[1]
    )
    weights = series.weights(columns, len(free))
    expand = np.array([weights[term] for term in own])
    mean, covariance = expand @ mean, expand @ covariance @ expand.T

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


def eos(fitted: Fitted, order: int | None) -> Exported:
    """A Gaussian constraint on values of the form factors, which holds for any of EOS's
    parametrisations.
    """
    model, channel, names = fitted.model, fitted.channel, fitted.names
    if not names:
        raise InputError(f"{channel.name} has none of the form factors that EOS knows.")

    def export(count: int) -> Exported:
        q2 = (channel.t_minus * np.sin(np.linspace(0, np.pi / 2, count)) ** 2).tolist()
        wanted = {model.layout.prefix(fitted.chosen) + name: q2 for name in names}
        points, rows = points_of(model, fitted.data, fitted.moments, wanted), fitted.rows(names)
        # What the points say of the form factors in between is the best linear prediction from
        # them.
        mean, joint = fitted.moments.of(
            np.vstack([rows, points.design(model) / points.error[:, None]])
        )
        cross = joint[: len(rows), len(rows) :]
        agreement = _agreement(
            fitted,
            rows,
            mean[: len(rows)],
            cross @ np.linalg.solve(joint[len(rows) :, len(rows) :], cross.T),
        )
        entry = {
            "type": "MultivariateGaussian(Covariance)",
            "observables": [_eos_name(channel, row.name) for row in points.point_rows],
            "kinematics": [{"q2": t} for t in points.at.tolist()],
            "options": [{} for _ in points.rows],
            "means": points.value.tolist(),
            "covariance": points.covariance.tolist(),
            "dof": len(points),
            "comment": f"From {fitted.source}. {agreement}",
        }
        return Exported(
            {f"{_eos_name(channel, names[0]).partition('::')[0]}::FormFactors@bffjax": entry},
            agreement,
        )

    return _fewest_terms(export, order)


FORMATS = {"bcl": bcl, "flavio": flavio, "eos": eos}
