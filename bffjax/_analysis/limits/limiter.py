"""The range of form factors and observables over all that unitarity and the data allow, at one
order.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..._base.arrays import Array, floats
from ..._base.display import html_table
from ..._base.errors import InputError, unknown
from ..._data.dataset_core import DatasetCore
from ..._expansion.bgl_core import BGLCore
from ..._expansion.names import channel_name, split_name
from ..._expansion.spins.lookup import is_form_factor
from ..._fitting.joint.building import checked_target
from ..._observables.averages import average_in, names_with_average, weight_of_first, with_average
from ..._observables.parameters import sampled_etas
from ..._observables.standard import StandardObservables, prepare_observables
from ..._observables.table import entry_of
from . import convex, search
from .space import space_of

MAX_POINTS = 10_000


class Limits(NamedTuple):
    """The result of `limits`. `lower`, `upper` and `gap` have the shape of q2, and are numbers for
    an observable.

    Attributes:
        lower, upper: The least and the greatest value. An upper limit on |V| may be infinite.
        chi2: The least chi^2 inside the bounds.
        gap: Where the problem is convex, its duality gap: no allowed value lies outside the limits,
            and some lie within this distance of each. NaN for any other problem.
        converged: Whether every search ended as it should; if not, there is a warning too. It says
            nothing of K.
    """

    lower: Any
    upper: Any
    chi2: float
    gap: Any
    converged: bool

    def __repr__(self) -> str:
        with np.printoptions(precision=6, threshold=6, edgeitems=2):
            lower, upper = (np.array2string(np.asarray(side), separator=", ") for side in self[:2])
        return (
            f"Limits(lower={lower}, upper={upper}, chi2={self.chi2:.6g},"
            f" converged={self.converged})"
        )

    def _repr_html_(self) -> str:
        rows = (
            [f"{lower:.6g}", f"{upper:.6g}"]
            for lower, upper in zip(np.ravel(self.lower), np.ravel(self.upper), strict=True)
        )
        caption = f"Limits, from a least chi2 of {self.chi2:.4g}"
        if not self.converged:
            caption += "; NOT converged"
        return html_table(caption, ["lower", "upper"], rows)


def _shaped(found: Limits, shape: tuple[int, ...]) -> Limits:
    lower, upper, gap = (
        np.reshape(part, shape)[()] for part in (found.lower, found.upper, found.gap)
    )
    return found._replace(lower=lower, upper=upper, gap=gap)


class Limiter:
    """A model and its data, prepared for the limits of many quantities."""

    def __init__(
        self, model: BGLCore, data: DatasetCore, delta: float, starts: int = search.STARTS
    ) -> None:
        self.model = model
        self.starts = starts
        self.space = space_of(model, data, delta)
        self.target = None if data.is_linear else checked_target(model, data)[0]
        size = model.layout.size
        allowed = self.space.allowed
        self.chi2 = allowed.chi2
        self.centre = allowed.centre[:size]
        self.axes = allowed.axes[:size]
        self._known: dict[str, Limits] = {}

    @functools.cached_property
    def _observables(self) -> StandardObservables:
        return prepare_observables(self.model).through(self.centre, self.axes)

    @functools.cached_property
    def _at_zero(self) -> dict[str, np.ndarray]:
        """The observables that are form factors at q2 = 0, as rows over the coefficients."""
        channels = prepare_observables(self.model).channels
        return {
            c.prefix + name: row
            for c in channels
            for name, row in zip(c.zero_names, c.at_zero, strict=True)
        }

    @functools.cached_property
    def names(self) -> list[str]:
        """Of all observables, in the order of `observables`."""
        elements = self.target.ckm if self.target else ()
        return [*elements, *names_with_average(self._observables.names)]

    @functools.cached_property
    def _outposts(self) -> search.Outposts:
        model = self.model
        places = np.array([0, 0.5, 1])
        rows = [
            model.rows(term.name, model.channels[term.channel].t_minus * places)
            for term in model.layout.terms
        ]
        extras = self.space.allowed.axes[len(self.centre) :]
        return search.outposts(self.space, np.vstack([np.vstack(rows) @ self.axes, extras]))

    def _weight_in_average(self, name: str) -> float:
        """The widths of its two parts' limits stand in for their errors."""
        average = average_in(self.names)
        if not average or name != average.name:
            return 0.0
        parts = self.of_observable(average.first), self.of_observable(average.second)
        first, second = (min(part.upper - part.lower, 1e3) for part in parts)
        return float(weight_of_first(first**2, second**2))

    def _function(self, name: str) -> search.Function:
        """An observable, of points in the allowed set. Inputs that are not fitted are central."""
        allowed = self.space.allowed
        weight = self._weight_in_average(name)
        channels = [c for c in self._observables.channels if name.startswith(c.prefix)]
        observables = StandardObservables(tuple(channels))
        central = np.zeros((observables.normal_count, 1))
        fitted = dict.fromkeys(self.target.names if self.target else ())
        needs_parameters = name in fitted or bool(sampled_etas(self.model, fitted))

        def function(y: np.ndarray) -> Any:
            parameters = {}
            if self.target and needs_parameters:
                parameters = self.target.parameters_at(allowed.centre[:, None] + allowed.axes @ y)
            if name in parameters:
                return parameters[name]
            values = observables(y, central, sampled_etas(self.model, parameters))
            return with_average(values, weight)[name]

        return function

    def _searched(self, function: search.Function) -> Limits:
        low, high = search.extremes(self.space, function, self._outposts, self.starts)
        return Limits(
            float(low.value), float(high.value), self.chi2, np.nan, low.converged and high.converged
        )

    def _of_ckm(self, function: search.Function) -> Limits:
        """|V| is infinite where a rate vanishes, so the search is for V^2 / (V^2 + typical^2)."""
        with np.errstate(invalid="ignore"):
            typical = np.nanmedian(function(self._outposts.points))

        def element_at(x: float) -> float:
            return np.inf if x > 1 - 1e-7 else float(typical * np.sqrt(max(x, 0) / (1 - x)))

        limits = self._searched(lambda y: 1 - 1 / (1 + (function(y) / typical) ** 2))
        return limits._replace(lower=element_at(limits.lower), upper=element_at(limits.upper))

    def _of_rows(self, rows: Float[Array, "points size"]) -> Limits:
        """Of linear functions of the orthonormal coefficients."""
        middle = rows @ self.centre
        slopes = np.asarray(rows @ self.axes)
        if self.target:  # with spectra, the allowed set is not convex
            searches = [self._searched(functools.partial(np.matmul, row)) for row in slopes]
            lower = middle + np.array([each.lower for each in searches])
            upper = middle + np.array([each.upper for each in searches])
            converged = all(each.converged for each in searches)
            return Limits(lower, upper, self.chi2, np.nan * middle, converged)
        down = convex.greatest(self.space.allowed, -slopes)
        up = convex.greatest(self.space.allowed, slopes)
        gap = np.maximum(down.gap, up.gap)
        converged = bool(down.converged.all() and up.converged.all())
        return Limits(middle - down.bound, middle + up.bound, self.chi2, gap, converged)

    def of_form_factor(self, name: str, q2: Any) -> Limits:
        t = floats(q2, "q2")
        if t.size > MAX_POINTS:
            raise InputError(
                f"Limits take at most {MAX_POINTS:,} values of q2 in one call, not {t.size:,}."
            )
        return _shaped(self._of_rows(self.model.rows(name, t.reshape(-1))), t.shape)

    def standard_name(self, name: str) -> str:
        """With the channel spelt as in `names`, or without it where the model has one."""
        layout = self.model.layout
        channel, colon, bare = name.rpartition(":")
        if colon:
            name = layout.prefix(layout.channel_index(channel_name(channel), bare)) + bare
        if name not in self.names:
            hint = "A form factor needs its q2." if is_form_factor(split_name(name)[1]) else ""
            raise unknown("observable", name, self.names, hint)
        return name

    def of_observable(self, name: str) -> Limits:
        name = self.standard_name(name)
        if name in self._at_zero:
            return _shaped(self._of_rows(self._at_zero[name][None]), ())
        if name not in self._known:
            method = self._of_ckm if entry_of(name).element else self._searched
            self._known[name] = method(self._function(name))
        return self._known[name]
