"""What some rows of the data predict for others.

Every row is taken as linear in the parameters: a form-factor value is so exactly, and any other row
is expanded about the peak of the whole fit. A fit to any part of the rows is then a Gaussian on
balls, and takes milliseconds.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ..._base.arrays import floats
from ..._data.dataset_core import DatasetCore
from ..._data.rows import Bin, Point, Ratio, Row, channels_in, points_in
from ..._data.selection import terms_of_points
from ..._expansion.bgl_core import BGLCore
from ..._sampling.draws import draw
from ..._sampling.kernel.random import Key
from ..._sampling.linear import moments
from ..joint.approximation import integrated_out
from ..joint.building import checked_target, row_order
from ..joint.plan import plan_of
from ..joint.target import derivative
from ..likelihood import Whitened, problem_of, whiten

_FLAT = 1e-4  # A level's prior is a Gaussian so wide that the level is this many of its errors.


Mask = Bool[np.ndarray, " rows"]


class PartialFit(NamedTuple):
    """The posterior of a fit to the rows `known`: its mean, and a root of its covariance."""

    known: Mask
    mean: Float[np.ndarray, " theta"]
    root: Float[np.ndarray, "theta columns"]


class Residuals(NamedTuple):
    """Whitened rows less their prediction. That has the covariance 1 + spread @ spread.T."""

    distance: Float[np.ndarray, " tested"]
    spread: Float[np.ndarray, "tested columns"]


class LinearFit:
    """value = slope @ theta + noise, where theta is the coefficients, then the levels and pulls of
    a joint fit.
    """

    def __init__(
        self, key: Key, model: BGLCore, data: DatasetCore, n: int, positive: tuple[str, ...] = ()
    ) -> None:
        self.key = key
        self.model = model
        self.data = data
        self.n = n
        self.size = model.layout.size
        self.levels = 0
        self.slope = data.of_type(Point).design(model)
        self.value = floats(data.value)
        self.priors = np.zeros((0, self.size + 1))
        if not data.is_linear:
            self._expand(positive)

    def _expand(self, positive: tuple[str, ...]) -> None:
        """Add the curved rows, as their tangent at the highest peak."""
        target, _ = checked_target(self.model, self.data, positive)
        peaks = plan_of(self.model.region(), target, "float32").peaks
        theta = peaks.theta(peaks.highest)
        curved = derivative(lambda point: target.evaluate(point)[0], theta)
        predictions, _ = target.evaluate(theta[:, None])
        intercept = predictions[:, 0] - curved @ theta

        places = np.argsort(row_order(self.data, target.predictors))
        linear = np.pad(self.slope, ((0, 0), (0, len(target.names))))
        self.value = self.value - np.pad(intercept, (len(linear), 0))[places]
        self.slope = np.vstack([linear, curved])[places]
        self.levels = len(target.ckm)
        weights = np.concatenate([_FLAT / target.first_levels, np.ones(len(target.nuisances))])
        self.priors = np.pad(np.diag(weights), ((0, 0), (self.size, 1)))

    def _whitened(self, rows: Int[np.ndarray, " chosen"]) -> Float[np.ndarray, "chosen columns"]:
        """The columns of the slope, then the values. Each row is conditional on those before it."""
        columns = np.column_stack([self.slope, self.value])[rows]
        whitened, _ = whiten(self.data.covariance[np.ix_(rows, rows)], columns)
        return whitened

    def fitted_to(self, known: Mask) -> PartialFit:
        rows = np.vstack([self._whitened(np.flatnonzero(known)), self.priors])
        rest, extras = integrated_out(rows[:, :-1], -rows[:, -1], self.size)
        problem = problem_of(self.model, Whitened(rest[:, :-1], rest[:, -1], 0.0))
        draws = draw(problem, self.key, self.n)
        mean, covariance = moments(draws.latent)
        b = draws.offset + draws.transform @ mean
        root = draws.transform @ np.linalg.cholesky(covariance)

        # Given b, the levels and pulls are Gaussian.
        theta = np.concatenate([b, extras.mean_at(b)])
        independent = np.zeros((self.size, len(extras.width)))
        theta_root = np.block([[root, independent], [extras.slope @ root, extras.width]])
        return PartialFit(known, theta, theta_root)

    def residuals(self, fit: PartialFit, tested: Mask) -> Residuals:
        """Of the rows `tested`, given those of any known rows that they are correlated with."""
        given = np.flatnonzero(fit.known & ~tested)
        rows = self._whitened(np.concatenate([given, np.flatnonzero(tested)]))[len(given) :]
        slope = rows[:, :-1]
        return Residuals(rows[:, -1] - slope @ fit.mean, slope @ fit.root)

    def free_levels(self, known: np.ndarray, tested: np.ndarray) -> int:
        """How many |V| the tested rows depend on, and the known ones leave open."""
        sees = self.slope[:, self.size : self.size + self.levels] != 0
        return int(np.sum(sees[tested].any(axis=0) & ~sees[known].any(axis=0)))

    @functools.cached_property
    def _terms(self) -> dict[Row, set[str]]:
        """The expanded form factors in each row, and in each side of a ratio."""
        rows = {each for row in set(self.data.rows) for each in (row, *points_in(row))}
        return {row: terms_of_points(self.model, [row]) for row in rows}

    @functools.cached_property
    def _channels(self) -> dict[Row, set[int]]:
        index = self.model.layout.channel_index
        return {
            row: {index(name, "a row") for name in channels_in(row)} for row in set(self.data.rows)
        }

    def _known_terms(self, rows: set[Row]) -> set[str]:
        """A ratio passes on what is known of one of its sides."""
        ratios = [row for row in rows if isinstance(row, Ratio)]
        terms = {term for row in rows.difference(ratios) for term in self._terms[row]}
        count = -1
        while count < len(terms):
            count = len(terms)
            for ratio in ratios:
                if self._terms[ratio.top] <= terms or self._terms[ratio.bottom] <= terms:
                    terms |= self._terms[ratio]
        return terms

    def predicted_by(self, known: Mask) -> Mask:
        """The rows for which the known ones say more than the prior does."""
        rows = {self.data.rows[i] for i in np.flatnonzero(known)}
        channels = {channel for row in rows for channel in self._channels[row]}
        terms = self._known_terms(rows)

        def is_predicted(row: Row) -> bool:
            """A bin needs any row of its channel, and a point needs all its form factors."""
            if isinstance(row, Bin):
                return self._channels[row] <= channels
            return self._terms[row] <= terms

        return np.array([is_predicted(row) for row in self.data.rows], bool)
