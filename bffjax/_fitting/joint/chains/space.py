"""Unbounded variables for chains, in which an approximation is nearly a standard Gaussian."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ...._base.arrays import Array, namespace
from ...._device.description import current_device
from ...._sampling.problem import Region
from ...unbounded import UnboundedMap, unbounded_map
from ..approximation import Approximation
from ..target import Target
from ..weighting.verdict import CHAINS


class ChainSpace(NamedTuple):
    """origin + frame @ position holds the unbounded map's x, the log levels, and the pulls."""

    target: Target  # of the unbounded map's inner components
    unbounded: UnboundedMap
    region: Region
    origin: Float[Array, " theta"]
    frame: Float[Array, "theta theta"]

    def theta(
        self, position: Float[Array, "*draws theta"]
    ) -> tuple[Float[Array, " theta *draws"], Float[Array, " *draws"]]:
        """With the log Jacobian."""
        xp = namespace(self, position)
        point = self.origin + position @ self.frame.T
        first = self.target.inputs
        x, log_levels, pulls = xp.split(point, [first, first + len(self.target.ckm)], axis=-1)
        inner, log_det = self.unbounded.inner(x)
        theta = xp.concatenate([inner, xp.exp(log_levels), pulls], axis=-1).T
        return theta, log_det + log_levels.sum(axis=-1)

    def coefficients(self, theta: Float[Array, " theta *draws"]) -> Float[Array, " size *draws"]:
        inner = theta[: self.target.inputs]
        return (self.unbounded.centre + inner.T @ self.unbounded.axes.T).T

    def parameters(self, theta: Float[Array, "theta draws"]) -> Float[Array, "parameters draws"]:
        return in_parts(lambda part: self.target.reported(self.target.evaluate(part)[1]), theta)

    def whitened(self, positions: Float[Array, "draws theta"], prior_weight: float) -> "ChainSpace":
        """The space in which these are standardised, with their covariance shrunk towards 1."""
        shrunk = np.cov(positions.T) + prior_weight * np.eye(len(self.origin))
        root = np.linalg.cholesky(shrunk / (1 + prior_weight))
        origin = self.origin + self.frame @ positions.mean(axis=0)
        return self._replace(origin=origin, frame=self.frame @ root)

    def adopt(
        self, other: "ChainSpace", positions: Float[Array, "draws theta"]
    ) -> Float[Array, "draws theta"]:
        """Positions in `other`, as positions here."""
        points = other.origin + positions @ other.frame.T
        return np.linalg.solve(self.frame, (points - self.origin).T).T


def space_of(
    approximation: Approximation, target: Target, standard: Float[Array, "draws inputs"]
) -> tuple[ChainSpace, Float[Array, "draws theta"]]:
    """The space of the chains, and the positions in it of an approximation's draws."""
    envelope = approximation.envelope
    region = approximation.linearised.problem.region
    latent = standard.T[: envelope.transform.shape[1]]
    unbounded, inner = unbounded_map(envelope.offset, envelope.transform, latent, region.walls)
    extras = (approximation.offset + standard @ approximation.transform.T)[:, target.inputs :]
    levels, pulls = np.hsplit(extras, [len(target.ckm)])
    points = np.column_stack([unbounded.unconstrained(inner), np.log(np.abs(levels)), pulls])

    size = points.shape[1]
    of_inner = target.through(unbounded.centre, unbounded.axes)
    plain = ChainSpace(of_inner, unbounded, region, np.zeros(size), np.eye(size))
    space = plain.whitened(points, 0.0)
    return space, space.adopt(plain, points)


def in_parts(function: Callable[[Array], Array], draws: Float[Array, "rows draws"]) -> Array:
    """A few columns at a time, to bound the function's memory."""
    return np.hstack([function(draws[:, i : i + 2048]) for i in range(0, draws.shape[1], 2048)])


def chain_groups() -> list[Int[np.ndarray, " chains"]]:
    """A CPU runs two groups side by side. An accelerator takes all chains at once."""
    return np.split(np.arange(CHAINS), 1 if current_device().is_accelerator else 2)
