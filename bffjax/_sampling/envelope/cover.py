"""The envelope that covers a problem: what the kernel needs, and how its output maps to b."""

from typing import NamedTuple

import jax
import numpy as np

from ..._base.arrays import Array, block_diagonal, is_traced, namespace, pad_to, padded_size
from ..._base.memo import memoised
from ..._base.struct import Struct, static
from ..problem import Problem, frame
from ..soft import Radii
from .factors import factor
from .tuning import fixed_width, tune


class Proposal(NamedTuple):
    """The kernel's constants, padded to a common size, in the precision of the candidates.

    A candidate is a latent vector z. Its seen entries u are standard normal; its unseen entries w
    are uniform in the room that the seen ones leave in their ball. The data see only so many
    directions, so the kernel needs few rows: one for each seen axis, and one for each direction in
    which the data pull on w.
    """

    centre: Array  # (rows,): the mean of `spread`'s image
    # (rows, size): u -> on seen rows, their components; on pulled ones, R times the best w
    spread: Array
    whiten: Array  # (rows, size): w -> R w, on the pulled rows
    from_kappa: Array  # (rows,): the share of (R w)^2 that is due to kappa, and not to the data
    seen: Array  # (balls, rows): the seen axes of each ball
    unseen: Array  # (balls, size): the unseen entries of z in each ball
    room: Array  # (balls,): 1 - |mean seen components|^2, less a margin for rounding
    lambda_: Array  # (balls,): these two are those of `Tuning`
    kappa_prime: Array  # (balls,)
    radii: Radii | None  # of soft balls

    @property
    def size(self) -> int:
        return self.spread.shape[-1]

    @property
    def dtype(self) -> np.dtype:
        return self.centre.dtype


class Product(Struct):
    """The proposals of independent factors. Their latent vectors, without padding, stand one after
    another.
    """

    factors: tuple[Proposal, ...]
    dimensions: tuple[int, ...] = static()

    @property
    def dimension(self) -> int:
        return sum(self.dimensions)

    @property
    def dtype(self) -> np.dtype:
        return self.factors[0].dtype


class Envelope(NamedTuple):
    proposal: Product
    offset: Array  # (size,): b = offset + transform @ z
    transform: Array  # (size, dimension)
    log_mass: Array


def _triangle(matrix: Array) -> Array:
    """The square R of a QR decomposition, with a diagonal that is not negative."""
    xp = namespace(matrix)
    size = matrix.shape[1]
    r = xp.linalg.qr(pad_to(matrix, max(len(matrix), size), size), mode="r")
    return r * xp.where(xp.diagonal(r) < 0, -1.0, 1.0)[:, None]


@memoised
def cover(problem: Problem, sigma: Array | None = None, dtype: str = "float32") -> Envelope:
    """The tuned envelope of `problem`, or with `sigma` that of the paper's algorithm."""
    if not problem.factors or sigma is not None:
        return _cover_whole(problem, sigma, dtype)
    xp, (parts, columns) = (
        namespace(problem),
        zip(*(factor(problem, balls) for balls in problem.factors), strict=True),
    )
    envelopes, order = (
        [_cover_whole(part, None, dtype) for part in parts],
        np.argsort(np.concatenate(columns)),
    )
    dimensions = tuple(part.region.dimension for part in parts)
    unexplained = xp.sum(problem.target**2 * (problem.matrix == 0).all(axis=1))
    return Envelope(
        Product(tuple(each.proposal.factors[0] for each in envelopes), dimensions),
        xp.concatenate([each.offset for each in envelopes])[order],
        block_diagonal([each.transform for each in envelopes])[order],
        sum(each.log_mass for each in envelopes) - unexplained / 2,
    )


def _pulled(matrix: Array, r: Array, kappa: Array, unseen: Array) -> tuple[Array, Array]:
    """A rotation of the rows of R that puts first those in which the data have a part; and kappa's
    share of each.

    On the unseen coordinates R^T R = E^T E + kappa, with E the data's matrix. Along any right
    singular vector of E / sqrt(kappa) with value 0, |R (w - w_hat)|^2 is just kappa |w|^2, which
    cancels in the acceptance.
    """
    xp, dimension = namespace(matrix, r, kappa), len(r)
    scale = unseen / xp.sqrt(xp.where(unseen > 0, kappa, 1.0))
    _, values, vectors = xp.linalg.svd(matrix * scale, full_matrices=False)
    share = 1 / (1 + values**2)
    rotation = xp.sqrt(share)[:, None] * (vectors * scale) @ r.T
    return unseen[:, None] * pad_to(rotation, dimension, dimension), unseen * pad_to(
        share, dimension
    )


def _cover_whole(problem: Problem, sigma: Array | None, dtype: str) -> Envelope:
    xp, soft = namespace(problem, sigma), problem.region.soft
    size, dimension = problem.region.size, problem.region.dimension
    reduced = _triangle(xp.concatenate([problem.matrix, problem.target[:, None]], axis=1))
    target = reduced[:, -1]
    axes = frame(Problem(reduced[:, :-1], target, problem.region))
    matrix = reduced[:, :-1] @ axes.axes @ axes.free
    tuning = tune(matrix, target, axes, soft) if sigma is None else fixed_width(axes, sigma)

    # With the unseen coordinates first, the lower rows of R describe the seen ones on their own.
    order = xp.argsort(-tuning.unseen[size - dimension :], stable=True)
    free, unseen = (
        xp.asarray(axes.free)[:, order],
        xp.asarray(tuning.unseen)[size - dimension :][order],
    )
    prior_rows = xp.sqrt(tuning.precision(axes.owner))[:, None] * pad_to(free, size, dimension + 1)
    full = _triangle(
        xp.concatenate([xp.column_stack([xp.asarray(matrix)[:, order], target]), prior_rows])
    )
    r, q, misfit = full[:-1, :-1], full[:-1, -1], full[-1, -1]
    steps = xp.where(unseen[:, None] > 0, np.eye(dimension), r)
    transform = xp.linalg.solve(steps, np.eye(dimension))
    offset = transform @ (q * (1 - unseen))
    log_gaussian = (dimension * np.log(2 * np.pi) - misfit**2) / 2 - xp.sum(
        xp.log(xp.diagonal(steps))
    )

    seen = axes.owner * (1 - tuning.unseen)
    centre, spread = free @ offset, (1 - tuning.unseen)[:, None] * (free @ transform)
    room = 1 - seen @ centre**2
    # A margin for rounding in the kernel, so that every draw obeys the bounds in float64 too.
    reach = xp.sqrt(seen @ xp.sum(spread**2, axis=1))
    margin = 8 * float(np.finfo(dtype).eps) * (xp.abs(room) + reach * (2 + reach)) + 1e-14
    count = max(len(problem.target), 1)
    rotation, share = _pulled(
        xp.asarray(matrix)[:count, order], r, tuning.kappa @ axes.owner @ free**2, unseen
    )
    coupling, best = free @ rotation @ r @ transform, free @ rotation @ (q - r @ offset)

    # The seen axes, then the pulled rows. A ball has no more seen axes than tied ones and data.
    most_seen = (
        axes.tied + count * len(room) if is_traced(tuning) else int(size - tuning.unseen.sum())
    )
    padded, balls = padded_size(size), len(room)
    height = padded if sigma is not None else min(padded_size(most_seen + count), padded)
    kept = xp.argsort(tuning.unseen * (1 + free @ np.arange(dimension)), stable=True)[:height]
    proposal = Proposal(
        centre=pad_to((centre + best)[kept], height),
        spread=pad_to((spread - coupling * (1 - unseen))[kept], height, padded),
        whiten=pad_to((coupling * unseen)[kept], height, padded),
        from_kappa=pad_to((free @ share)[kept], height),
        seen=pad_to(xp.asarray(seen)[:, kept], balls, height),
        unseen=pad_to((axes.owner * tuning.unseen) @ free, balls, padded),
        room=room - margin,
        lambda_=tuning.lambda_,
        kappa_prime=tuning.kappa_prime,
        radii=tuning.radii(soft),
    )
    return Envelope(
        Product((jax.tree.map(lambda part: part.astype(dtype), proposal),), (dimension,)),
        axes.axes @ centre,
        axes.axes @ free @ transform,
        log_gaussian + tuning.log_constant(axes.owner, soft),
    )
