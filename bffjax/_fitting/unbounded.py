"""A smooth map from all of R^d onto a region, for samplers and optimisers that know no bounds."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._base.arrays import Array, namespace


class UnboundedMap(NamedTuple):
    """b = centre + axes @ y, where y is shift + scale @ x, drawn in along its ray from the centre.

    The region is convex, so each ray leaves it once. With g(y) the fraction of that distance which
    y covers, y is shrunk by tanh(g)/g. Where the bounds are far away the map is linear.
    """

    centre: Float[Array, " size"]  # strictly inside
    axes: Float[Array, "size dimension"]  # spanning the constraint surface
    membership: Float[Array, "balls size"]
    shift: Float[Array, " dimension"]
    scale: Float[Array, "dimension dimension"]  # lower triangular

    def _share_of_ray(self, y: Float[Array, "*draws dimension"]) -> Float[Array, " *draws"]:
        """g(y), the largest root of |centre + axes @ y / g|^2 = 1 among the balls."""
        xp = namespace(self, y)
        ray = y @ self.axes.T
        along = (ray * self.centre) @ self.membership.T
        length = (ray * ray) @ self.membership.T
        room = 1 - self.membership @ self.centre**2
        roots = (along + xp.sqrt(along**2 + length * room + 1e-30)) / room
        return xp.max(roots, axis=-1)

    def inner(
        self, x: Float[Array, "*draws dimension"]
    ) -> tuple[Float[Array, "*draws dimension"], Float[Array, " *draws"]]:
        """The components along `axes`, and the log determinant of their derivative by x."""
        xp = namespace(self, x)
        y = self.shift + x @ self.scale.T
        g = self._share_of_ray(y)
        shrink = xp.tanh(g) / g
        log_sech = np.log(2) - g - xp.log1p(xp.exp(-2 * g))
        across_ray = (y.shape[-1] - 1) * xp.log(shrink)
        log_det = 2 * log_sech + across_ray + xp.log(xp.diagonal(self.scale)).sum()
        return y * shrink[..., None], log_det

    def unconstrained(
        self, inner: Float[Array, "*draws dimension"]
    ) -> Float[Array, "*draws dimension"]:
        """The inverse of `inner`."""
        xp = namespace(self, inner)
        g = self._share_of_ray(inner)
        y = inner * (xp.arctanh(xp.minimum(g, 1 - 1e-16)) / g)[..., None]
        return (y - self.shift) @ xp.linalg.inv(self.scale).T

    def standardised(self, inner: np.ndarray) -> "UnboundedMap":
        """The map in which these draws, one to a row, have mean 0 and covariance 1."""
        x = self.unconstrained(inner)
        width = np.linalg.cholesky(np.atleast_2d(np.cov(x.T)))
        return self._replace(
            shift=self.shift + self.scale @ x.mean(axis=0), scale=self.scale @ width
        )


def unbounded_map(
    offset: Float[Array, " size"],
    transform: Float[Array, "size latent"],
    latent: Float[Array, "latent draws"],
    membership: Float[Array, "balls size"],
) -> tuple[UnboundedMap, np.ndarray]:
    """A map fitted to latent draws, and those draws as its inner components."""
    used = np.flatnonzero(np.abs(transform).max(axis=0))
    draws = latent[used].T.astype(float)
    mean = draws.mean(axis=0)
    width = np.linalg.cholesky(np.atleast_2d(np.cov(draws.T)))
    inner = np.linalg.solve(width, (draws - mean).T).T
    axes = transform[:, used]
    plain = UnboundedMap(
        offset + axes @ mean, axes @ width, membership, np.zeros(len(used)), np.eye(len(used))
    )
    return plain.standardised(inner), inner
