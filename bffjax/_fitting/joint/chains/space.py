"""Unbounded variables for chains, in which an approximation is nearly a standard Gaussian."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...._base.arrays import Array, namespace
from ...._sampling.problem import Region
from ...unbounded import UnboundedMap, unbounded_map
from ..approximation import Approximation
from ..target import Target


class Space(NamedTuple):
    """The space of the chains: origin + frame @ position holds the unbounded map's x, log levels
    and pulls.
    """

    target: Target  # of the unbounded map's inner components
    unbounded: UnboundedMap
    region: Region
    origin: Array
    frame: Array

    def theta(self, position: Array) -> tuple[Array, Array]:
        """(parameters, ...) and the log Jacobian, for positions along the last axis."""
        xp = namespace(self, position)
        point = self.origin + position @ self.frame.T
        x, levels, pulls = xp.split(
            point, [self.target.inputs, self.target.inputs + len(self.target.ckm)], axis=-1
        )
        inner, log_det = self.unbounded.inner(x)
        return xp.concatenate([inner, xp.exp(levels), pulls], axis=-1).T, log_det + levels.sum(
            axis=-1
        )

    def coefficients(self, theta: Array) -> Array:
        """b, for the first rows of `theta`'s results."""
        inner = theta[: self.target.inputs]
        return (self.unbounded.centre + inner.T @ self.unbounded.axes.T).T

    def whitened(self, positions: np.ndarray, prior_weight: float) -> "Space":
        """The space in which these positions are standardised, with their covariance shrunk towards
        1.
        """
        covariance = (np.cov(positions.T) + prior_weight * np.eye(len(self.origin))) / (
            1 + prior_weight
        )
        origin = self.origin + self.frame @ positions.mean(axis=0)
        return self._replace(origin=origin, frame=self.frame @ np.linalg.cholesky(covariance))

    def adopt(self, other: "Space", positions: np.ndarray) -> np.ndarray:
        """Positions in `other`, as positions here."""
        return np.linalg.solve(
            self.frame, (other.origin + positions @ other.frame.T - self.origin).T
        ).T


def space_of(
    approximation: Approximation, target: Target, standard: np.ndarray
) -> tuple[Space, np.ndarray]:
    """The space of the chains, and the positions in it of draws of an approximation, one to a
    row.
    """
    envelope = approximation.envelope
    region = approximation.linearised.problem.region
    count = len(target.ckm)
    latent = standard.T[: envelope.transform.shape[1]]
    unbounded, inner = unbounded_map(envelope.offset, envelope.transform, latent, region.walls)
    extras = (approximation.offset + standard @ approximation.transform.T)[:, target.inputs :]
    points = np.column_stack(
        [unbounded.unconstrained(inner), np.log(np.abs(extras[:, :count])), extras[:, count:]]
    )
    plain = Space(
        target.through(unbounded.centre, unbounded.axes),
        unbounded,
        region,
        np.zeros(points.shape[1]),
        np.eye(points.shape[1]),
    )
    space = plain.whitened(points, 0.0)
    return space, space.adopt(plain, points)


def in_parts(function: Callable[[np.ndarray], np.ndarray], draws: np.ndarray) -> np.ndarray:
    """A few columns at a time, to bound the function's memory."""
    return np.hstack([function(draws[:, i : i + 2048]) for i in range(0, draws.shape[1], 2048)])
