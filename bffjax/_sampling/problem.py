"""The target of the sampler, and the coordinates in which it is tuned."""

import functools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._base.arrays import Array, Scalar, block_diagonal, namespace, read_only, unit_quadrature
from .._base.memo import memoised
from .._base.struct import Struct, static
from .soft import Widths, penalty


@functools.lru_cache(64)
def _membership(balls: tuple[tuple[int, ...], ...]) -> np.ndarray:
    indices = np.arange(sum(map(len, balls)))
    return read_only(np.stack([np.isin(indices, ball) for ball in balls]).astype(float))


class Region(Struct):
    """The set {b: constraints @ b = 0, |b[ball]| <= 1 for every ball}.

    The balls partition the indices of b. The constraints must be independent, and `touching` lists
    for each ball the constraints that involve it. With `soft`, the balls have no hard edge: see
    `penalty`.
    """

    constraints: Float[Array, "constraints size"]
    balls: tuple[tuple[int, ...], ...] = static()
    touching: tuple[tuple[int, ...], ...] = static()
    soft: Widths = static(default=None)

    @property
    def size(self) -> int:
        return sum(map(len, self.balls))

    @property
    def dimension(self) -> int:
        return self.size - self.constraints.shape[0]

    @property
    def membership(self) -> Float[np.ndarray, "balls size"]:
        """1 where an index lies in a ball."""
        return _membership(self.balls)

    @property
    def walls(self) -> Float[np.ndarray, "balls size"]:
        """The `membership` of the hard balls."""
        return self.membership * (self.soft is None)

    def penalty(self, b: Float[Array, "*draws size"]) -> Scalar:
        """What soft bounds add to chi^2, for b along the last axis."""
        return penalty(b**2 @ self.membership.T, self.soft)


class Problem(Struct):
    """The density exp(-|matrix @ b - target|^2 / 2) on a region."""

    matrix: Float[Array, "rows size"]
    target: Float[Array, " rows"]
    region: Region
    # Groups of balls that nothing links, if there are several.
    factors: tuple[tuple[int, ...], ...] = static(default=())

    def residuals(self, b: Float[Array, "size draws"]) -> Float[Array, "rows draws"]:
        """For draws in columns."""
        return self.matrix @ b - self.target[:, None]

    def log_density(self, b: Float[Array, "size draws"]) -> Float[Array, " draws"]:
        """Without the region's part in it."""
        return -(self.residuals(b) ** 2).sum(axis=0) / 2


class Frame(NamedTuple):
    """Orthonormal axes, each inside one ball: first those that constraints tie, then the loose
    ones.
    """

    axes: Float[Array, "size size"]
    owner: Float[np.ndarray, "balls size"]  # 1 where an axis lies in a ball
    free: Float[Array, "size dimension"]  # free coordinates -> components along the axes
    strength: Float[Array, " size"]  # how well the data see an axis; infinite for the tied ones


def _split(
    rows: Float[Array, "count size"],
) -> tuple[Float[Array, "size inside"], Float[Array, "size outside"]]:
    """Orthonormal bases of a space that holds `rows`, and of its complement."""
    xp = namespace(rows)
    count, size = rows.shape
    if count == 0 or size == 0:
        return np.zeros((size, 0)), np.eye(size)
    q = xp.linalg.qr(rows.T, mode="complete")[0]
    return q[:, :count], q[:, count:]


def complement(rows: Float[Array, "count size"]) -> Float[Array, "size dimension"]:
    """An orthonormal basis, in columns, of the vectors on which independent `rows` vanish."""
    return _split(rows)[1]


def _principal_axes(matrix: Float[Array, "rows size"]) -> Float[Array, "size size"]:
    """Right singular vectors of `matrix`, made unique.

    The small extra rows split the directions that no data see, which rounding would otherwise pick,
    so that one key gives the same draws in NumPy and under jit. Any orthonormal axes are valid.
    """
    xp = namespace(matrix)
    size = matrix.shape[1]
    if size == 0:
        return np.zeros((0, 0))
    ramp = np.sqrt(1.0 + np.arange(size))
    _, _, right = xp.linalg.svd(xp.concatenate([matrix, np.diag(1e-3 * ramp)]), full_matrices=False)
    return right.T * xp.where(ramp @ right.T < 0, -1.0, 1.0)


def _ball_bases(region: Region) -> tuple[list[Array], list[Array], Array]:
    """For each ball its tied and its loose subspace; then the solutions among the
    tied components.
    """
    xp = namespace(region)
    tied: list[Array] = []
    loose: list[Array] = []
    for ball, rows in zip(region.balls, region.touching, strict=True):
        embed = np.eye(region.size)[:, list(ball)]
        inside, outside = _split(region.constraints[np.array(rows, int)] @ embed)
        tied.append(embed @ inside)
        loose.append(embed @ outside)
    return tied, loose, complement(region.constraints @ xp.concatenate(tied, axis=1))


def _owners(bases: list[Array]) -> np.ndarray:
    return np.repeat(np.eye(len(bases)), [basis.shape[1] for basis in bases], axis=1)


def frame(matrix: Float[Array, "rows size"], region: Region) -> Frame:
    xp = namespace(matrix, region)
    tied, loose, solutions = _ball_bases(region)
    rotated = xp.concatenate([basis @ _principal_axes(matrix @ basis) for basis in loose], axis=1)
    strength = xp.sqrt(xp.sum((matrix @ rotated) ** 2, axis=0))
    return Frame(
        axes=xp.concatenate([*tied, rotated], axis=1),
        owner=np.concatenate([_owners(tied), _owners(loose)], axis=1),
        free=block_diagonal([solutions, np.eye(rotated.shape[1])]),
        strength=xp.concatenate([np.full(len(solutions), np.inf), strength]),
    )


def log_ball_volume(dimension: int) -> float:
    return dimension / 2 * math.log(math.pi) - math.lgamma(dimension / 2 + 1)


def _along_rays(
    norms: Float[Array, "balls rays"], loose: Float[Array, " balls"], k: int
) -> Float[Array, " rays"]:
    """The integral of k r^(k-1) prod_g (1 - r^2 norm_g)^(m_g/2) dr, up to the nearest wall."""
    xp = namespace(norms)
    nearest = xp.max(norms, axis=0)

    # With r = sin(angle) of the way, the root at the wall is smooth.
    nodes, weights = unit_quadrature(48)
    angle = nodes * np.pi / 2
    radius = np.sin(angle)
    weights = weights * np.cos(angle) * np.pi / 2
    log_room = xp.log1p(-(norms / nearest)[..., None] * radius**2)
    loose_volume = xp.exp(xp.tensordot(loose / 2, log_room, 1))
    return loose_volume @ (k * radius ** (k - 1) * weights) * nearest ** (-k / 2)


@memoised
def log_volume(region: Region) -> tuple[Scalar, Scalar]:
    """The log volume of a hard region on its constraint surface, and its error.

    The loose directions integrate in closed form. The few tied ones are integrated along rays by
    quadrature, which is exact if there is one; with more, over a fixed sample of rays.
    """
    xp = namespace(region)
    tied, loose, solutions = _ball_bases(region)
    loose_counts = _owners(loose).sum(axis=1)
    closed_form = sum(log_ball_volume(int(m)) for m in loose_counts)
    k = solutions.shape[1]
    if k == 0:
        return np.float64(closed_form), np.float64(0)

    # The rays are even in coordinates in which the integrand is roughly round.
    owner = _owners(tied)
    precision = (loose_counts + 2) @ owner
    root = xp.linalg.cholesky(solutions.T @ (precision[:, None] * solutions))
    rays = np.random.default_rng(0).standard_normal((k, 2 if k == 1 else 2048))
    directions = xp.linalg.solve(root.T, rays / np.linalg.norm(rays, axis=0))
    along = _along_rays(owner @ (solutions @ directions) ** 2, loose_counts, k)

    log_jacobian = xp.log(xp.diagonal(root)).sum()
    total = closed_form + log_ball_volume(k) + xp.log(along.mean()) - log_jacobian
    return total, along.std() / along.mean() / math.sqrt(rays.shape[1])
