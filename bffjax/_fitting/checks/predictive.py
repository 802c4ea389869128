"""What some rows of the data predict for others.

Every row is taken as linear in the parameters: a form-factor value is so exactly, and any other row
is expanded about the peak of the whole fit. A fit to any part of the rows is then a Gaussian on
balls, and takes milliseconds.
"""

import functools
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, floats
from ..._data.dataset_core import DatasetCore
from ..._data.rows import Bin, Point, Ratio, Row, channels_in, points_in
from ..._expansion.bgl_core import BGLCore
from ..._sampling.draws import draw
from ..._sampling.linear import moments
from ..joint.approximation import integrated_out
from ..joint.plan import plan_of
from ..joint.sampling import checked_target
from ..joint.target import derivative, row_order
from ..likelihood import Whitened, problem_of, whiten

# a level's prior is a Gaussian, so wide that the level is this many of its standard deviations
_FLAT = 1e-4


class Belief(NamedTuple):
    """The posterior of a fit to the rows `known`: its mean, and a root of its covariance."""

    known: np.ndarray
    mean: np.ndarray
    root: np.ndarray


class Miss(NamedTuple):
    """Whitened rows less their prediction. That has the covariance 1 + spread @ spread.T."""

    distance: np.ndarray
    spread: np.ndarray


class LinearFit:
    """value = slope @ theta + noise, where theta is the coefficients, then the levels and pulls of
    a joint fit.
    """

    def __init__(
        self, key: Array, model: BGLCore, data: DatasetCore, n: int, positive: tuple[str, ...] = ()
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
        target = checked_target(self.model, self.data, positive)[0]
        peaks = plan_of(self.model.region(), target, "float32").peaks
        theta = peaks.theta(peaks.highest)
        curved = derivative(lambda point: target.evaluate(point)[0], theta)
        intercept = target.evaluate(theta[:, None])[0][:, 0] - curved @ theta
        places = np.argsort(row_order(self.data, target.predictors))
        self.value = self.value - np.pad(intercept, (len(self.slope), 0))[places]
        self.slope = np.vstack([np.pad(self.slope, ((0, 0), (0, len(target.names)))), curved])[
            places
        ]
        self.levels = len(target.ckm)
        weights = np.concatenate([_FLAT / target.first_levels, np.ones(len(target.nuisances))])
        self.priors = np.pad(np.diag(weights), ((0, 0), (self.size, 1)))

    def _whitened(self, rows: np.ndarray) -> np.ndarray:
        """The columns of the slope, then the values. Each row is conditional on those before it."""
        return whiten(
            self.data.covariance[np.ix_(rows, rows)],
            np.column_stack([self.slope, self.value])[rows],
        )[0]

    def fitted_to(self, known: np.ndarray) -> Belief:
        rows = np.vstack([self._whitened(np.flatnonzero(known)), self.priors])
        rest, offset, slope, width = integrated_out(rows[:, :-1], -rows[:, -1], self.size)
        found = draw(
            problem_of(self.model, Whitened(rest[:, :-1], rest[:, -1], 0.0)), self.key, self.n
        )
        mean, covariance = moments(found.latent)
        b = found.offset + found.transform @ mean
        root = found.transform @ np.linalg.cholesky(covariance)
        both = np.block([[root, np.zeros((self.size, len(width)))], [slope @ root, width]])
        return Belief(known, np.concatenate([b, offset + slope @ b]), both)

    def miss(self, belief: Belief, tested: np.ndarray) -> Miss:
        """Of the rows `tested`, given the residuals of any other known rows that they are
        correlated with.
        """
        given = belief.known & ~tested
        rows = self._whitened(np.concatenate([np.flatnonzero(given), np.flatnonzero(tested)]))[
            given.sum() :
        ]
        return Miss(rows[:, -1] - rows[:, :-1] @ belief.mean, rows[:, :-1] @ belief.root)

    def free_levels(self, known: np.ndarray, tested: np.ndarray) -> int:
        """How many |V| the tested rows depend on, and the known ones leave open."""
        sees = self.slope[:, self.size : self.size + self.levels] != 0
        return int(np.sum(sees[tested].any(axis=0) & ~sees[known].any(axis=0)))

    @functools.cached_property
    def _terms(self) -> dict[Row, set[str]]:
        """The expanded form factors in each row, and in each side of a ratio."""
        rows = {each for row in set(self.data.rows) for each in (row, *points_in(row))}
        return {
            row: {name for p in points_in(row) for name in self.model.terms_in(p.channel, p.name)}
            for row in rows
        }

    @functools.cached_property
    def _channels(self) -> dict[Row, set[int]]:
        index = self.model.layout.channel_index
        return {
            row: {index(name, "a row") for name in channels_in(row)} for row in set(self.data.rows)
        }

    def predicted_by(self, known: np.ndarray) -> np.ndarray:
        """The rows for which the known ones say more than the prior does.

        A point needs points of all its form factors, and a bin needs any row of its channel. A
        ratio passes on what is known of one of its sides.
        """
        rows = {self.data.rows[i] for i in np.flatnonzero(known)}
        channels = {channel for row in rows for channel in self._channels[row]}
        terms = {term for row in rows if not isinstance(row, Ratio) for term in self._terms[row]}
        sides = [
            (self._terms[row.top], self._terms[row.bottom])
            for row in rows
            if isinstance(row, Ratio)
        ]
        while new := {term for a, b in sides if a <= terms or b <= terms for term in a | b} - terms:
            terms |= new
        found = {
            row: self._channels[row] <= channels
            if isinstance(row, Bin)
            else self._terms[row] <= terms
            for row in set(self.data.rows)
        }
        return np.array([found[row] for row in self.data.rows], bool)
