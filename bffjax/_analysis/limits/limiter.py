"""The range of form factors and observables over all that unitarity and the data allow, at one
order.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import floats
from ..._base.display import html_table
from ..._base.errors import InputError, unknown
from ..._data.dataset_core import DatasetCore
from ..._expansion.bgl_core import BGLCore
from ..._expansion.channel_core import ELEMENTS
from ..._expansion.names import channel_name, split_name
from ..._expansion.spins.lookup import is_form_factor
from ..._fitting.joint.sampling import checked_target
from ..._observables import lhcb
from ..._observables.nuisances import sampled_etas
from ..._observables.standard import (
    StandardObservables,
    average_names,
    prepare_observables,
    with_average,
)
from . import convex, search
from .space import space_of

MAX_POINTS = 10_000
_CKM = (*ELEMENTS, "Vub_low", "Vub_high", "Vub_full")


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
        return html_table(
            f"Limits, from a least chi2 of {self.chi2:.4g}"
            + "; NOT converged" * (not self.converged),
            ["lower", "upper"],
            rows,
        )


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
        self._found: dict[str, Limits] = {}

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
        values = self._observables(
            np.ones((self.axes.shape[1], 0)), np.zeros((self._observables.normal_count, 0))
        )
        return [*(self.target.ckm if self.target else ()), *with_average(values, 0.5)]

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

    def _weight_of_low(self, name: str) -> float:
        """In Vub_full. The widths of the two bins' limits stand in for their errors."""
        bins = average_names(self.names)
        if not bins or name != bins[2]:
            return 0.0
        low, high = (
            min(each.upper - each.lower, 1e3) for each in map(self.of_observable, bins[:2])
        )
        return lhcb.weight_of_low(low**2, high**2)

    def _function(self, name: str) -> search.Function:
        allowed = self.space.allowed
        target = self.target
        weight = self._weight_of_low(name)
        observables = StandardObservables(
            tuple(c for c in self._observables.channels if name.startswith(c.prefix))
        )
        central = np.zeros((observables.normal_count, 1))
        fitted = target and (
            name in target.ckm or sampled_etas(self.model, dict.fromkeys(target.nuisances))
        )

        def function(y: np.ndarray) -> np.ndarray:
            parameters = (
                target.parameters(allowed.centre[:, None] + allowed.axes @ y)
                if target and fitted
                else {}
            )
            if name in parameters:
                return parameters[name]
            return with_average(
                observables(y, central, sampled_etas(self.model, parameters)), weight
            )[name]

        return function

    def _searched(self, function: search.Function) -> Limits:
        low, high = search.extremes(self.space, function, self._outposts, self.starts)
        return Limits(
            float(low.value), float(high.value), self.chi2, np.nan, low.converged and high.converged
        )

    def _of_ckm(self, function: search.Function) -> Limits:
        """|V| is infinite where a rate vanishes. So the search is for V^2 / (V^2 + typical^2),
        which stays smooth.
        """
        with np.errstate(invalid="ignore"):
            typical = np.nanmedian(function(self._outposts.points))
        found = self._searched(lambda y: 1 - 1 / (1 + (function(y) / typical) ** 2))
        lower, upper = (
            np.inf if x > 1 - 1e-7 else float(typical * np.sqrt(max(x, 0) / (1 - x)))
            for x in found[:2]
        )
        return found._replace(lower=lower, upper=upper)

    def _of_rows(self, rows: np.ndarray) -> Limits:
        """Of linear functions of the orthonormal coefficients, one to a row."""
        middle = rows @ self.centre
        slopes = rows @ self.axes
        if self.target:
            each = [self._searched(functools.partial(np.matmul, row)) for row in slopes]
            lower, upper = middle + np.reshape([one[:2] for one in each], (-1, 2)).T
            return Limits(
                lower, upper, self.chi2, np.nan * middle, all(one.converged for one in each)
            )
        down, up = (convex.greatest(self.space.allowed, sign * slopes) for sign in (-1, 1))
        converged = bool(down.converged.all() and up.converged.all())
        return Limits(
            middle - down.bound,
            middle + up.bound,
            self.chi2,
            np.maximum(down.gap, up.gap),
            converged,
        )

    def of_form_factor(self, name: str, q2: Any) -> Limits:
        t = floats(q2, "q2")
        if t.size > MAX_POINTS:
            raise InputError(
                f"Limits take at most {MAX_POINTS:,} values of q2 in one call, not {t.size:,}."
            )
        return _shaped(self._of_rows(self.model.rows(name, t.reshape(-1))), t.shape)

    def standard_name(self, name: str) -> str:
        channel, colon, bare = name.rpartition(":")
        layout = self.model.layout
        name = (
            layout.prefix(layout.channel_index(channel_name(channel), bare)) + bare
            if colon
            else name
        )
        if name not in self.names:
            hint = "A form factor needs its q2." * is_form_factor(split_name(name)[1])
            raise unknown("observable", name, self.names, hint)
        return name

    def of_observable(self, name: str) -> Limits:
        if (name := self.standard_name(name)) in self._at_zero:
            return _shaped(self._of_rows(self._at_zero[name][None]), ())
        if name not in self._found:
            method = self._of_ckm if name.rpartition(":")[2] in _CKM else self._searched
            self._found[name] = method(self._function(name))
        return self._found[name]
