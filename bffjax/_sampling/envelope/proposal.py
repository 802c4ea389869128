"""From a tuning to its envelope: what the kernel needs, and how its output maps to b.

The symbols are those of docs/method.md. cpp/cover.h has the same steps.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ..._base.arrays import Array, Scalar, is_traced, namespace, pad_to, padded_size
from ..._base.struct import Struct, static
from ..soft import Radii, Widths
from .reduced import Reduced
from .tuning import Tuning, fixed_width, tune


class Proposal(NamedTuple):
    """The kernel's constants, padded to a common size, in the precision of the candidates.

    A candidate is a latent vector z. Its seen entries u are standard normal; its unseen entries w
    are uniform in the room that the seen ones leave in their ball. The data see only so many
    directions, so the kernel needs few rows: one for each seen axis, and one for each direction in
    which the data pull on w.
    """

    centre: Float[Array, " rows"]  # the mean of `spread`'s image
    # It maps u to the components on seen rows; and on pulled ones, to R times the best w.
    spread: Float[Array, "rows size"]
    whiten: Float[Array, "rows size"]  # w -> R w, on the pulled rows
    # The share of (R w)^2 that is due to kappa, and not to the data.
    from_kappa: Float[Array, " rows"]
    seen: Float[Array, "balls rows"]  # the seen axes of each ball
    unseen: Float[Array, "balls size"]  # the unseen entries of z in each ball
    room: Float[Array, " balls"]  # 1 - |mean seen components|^2, less a margin for rounding
    lambda_: Float[Array, " balls"]  # these two are those of `Tuning`
    kappa_prime: Float[Array, " balls"]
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
    offset: Float[Array, " size"]  # b = offset + transform @ z
    transform: Float[Array, "size dimension"]
    log_mass: Scalar


@jax.tree_util.register_static
@dataclass(frozen=True)
class Form:
    """What an envelope is compiled for."""

    soft: Widths
    dtype: str
    height: int  # enough rows of the proposal, for any tuning


class _Gaussian(NamedTuple):
    """The free coordinates, with w first, are centre + transform @ z for a latent draw z."""

    centre: Float[Array, " dimension"]
    transform: Float[Array, "dimension dimension"]
    log_mass: Scalar


class _Rows(NamedTuple):
    """Some rows of a `Proposal`, of which those that are not `used` are zero."""

    used: Float[Array, " rows"]
    centre: Float[Array, " rows"]
    spread: Float[Array, "rows dimension"]
    whiten: Float[Array, "rows dimension"]
    from_kappa: Float[Array, " rows"]
    owner: Float[Array, "rows balls"]


def _gaussian(
    matrix: Float[Array, "rows dimension"],
    target: Float[Array, " rows"],
    prior_rows: Float[Array, "size dimension"],
    unseen: Float[Array, " dimension"],
) -> _Gaussian:
    """The likelihood times the envelope's prior is a Gaussian. One QR gives its width
    and centre.
    """
    xp = namespace(matrix, target, prior_rows)
    size, dimension = prior_rows.shape
    likelihood_rows = xp.column_stack([matrix, target])
    stacked = xp.concatenate([likelihood_rows, pad_to(prior_rows, size, dimension + 1)])
    triangle = xp.linalg.qr(stacked, mode="r")
    triangle = triangle * xp.where(xp.diagonal(triangle) < 0, -1.0, 1.0)[:, None]
    misfit = triangle[-1, -1]

    # With w first, the lower rows describe u on its own. The entries of w are taken as they are.
    root = xp.where(unseen[:, None] > 0, np.eye(dimension), triangle[:-1, :-1])
    transform = xp.linalg.solve(root, np.eye(dimension))
    centre = transform @ (triangle[:-1, -1] * (1 - unseen))
    log_mass = (dimension * np.log(2 * np.pi) - misfit**2) / 2 - xp.log(xp.diagonal(root)).sum()
    return _Gaussian(centre, transform, log_mass)


def _seen_rows(
    free: Float[Array, "size dimension"],
    gaussian: _Gaussian,
    seen: Float[Array, " size"],
    owner: Float[Array, "balls size"],
) -> _Rows:
    """One row for each seen axis, which gives the component of u along it."""
    centre = seen * (free @ gaussian.centre)
    spread = seen[:, None] * (free @ gaussian.transform)
    return _Rows(seen, centre, spread, 0 * spread, 0 * centre, seen[:, None] * owner.T)


def _pulled_rows(
    matrix: Float[Array, "rows dimension"],
    target: Float[Array, " rows"],
    gaussian: _Gaussian,
    kappa: Float[Array, " dimension"],
    unseen: Float[Array, " dimension"],
    balls: int,
) -> _Rows:
    """One row for each direction in which the data pull on w.

    With E the matrix's unseen columns, R^T R = E^T E + kappa. Let E / sqrt(kappa) = U S V^T. Then
    R w has the components sqrt(1 + S^2) V^T sqrt(kappa) w, and R w_hat is S / sqrt(1 + S^2) times
    U^T (y - A u). Where S = 0, the row would cancel against kappa |w|^2, and so is not needed.
    """
    xp = namespace(matrix, target, gaussian)
    root_kappa = xp.sqrt(xp.where(unseen > 0, kappa, 1.0))
    left, values, right = xp.linalg.svd(matrix * unseen / root_kappa, full_matrices=False)
    used = 1.0 * (np.arange(len(values)) < unseen.sum())
    stretch = xp.sqrt(1 + values**2)
    to_best = (used * values / stretch)[:, None] * left.T
    return _Rows(
        used=used,
        centre=to_best @ (target - matrix @ gaussian.centre),
        spread=-to_best @ matrix @ gaussian.transform * (1 - unseen),
        whiten=(used * stretch)[:, None] * right * root_kappa * unseen,
        from_kappa=used / stretch**2,
        owner=np.zeros((len(values), balls)),
    )


def _room(seen: _Rows, dtype: str) -> Float[Array, " balls"]:
    """It keeps a margin for rounding in the kernel, so that draws obey the bounds in float64."""
    room = 1 - seen.centre**2 @ seen.owner
    reach = ((seen.spread**2).sum(axis=1) @ seen.owner) ** 0.5
    margin = 8 * float(np.finfo(dtype).eps) * (abs(room) + reach * (2 + reach)) + 1e-14
    return room - margin


def _used_rows(seen: _Rows, pulled: _Rows, height: int) -> _Rows:
    """The seen rows, then the pulled ones, then zeros up to `height`."""
    xp = namespace(seen, pulled)
    rows = _Rows(*(xp.concatenate(pair) for pair in zip(seen, pulled, strict=True)))
    if not is_traced(rows):
        height = padded_size(int(rows.used.sum()))
    kept = xp.argsort(-rows.used, stable=True)[:height]
    return _Rows(*(pad_to(part[kept], height, *part.shape[1:]) for part in rows))


def _envelope(
    problem: Reduced, target: Float[Array, " rows"], tuning: Tuning, form: Form
) -> Envelope:
    xp = namespace(problem, target, tuning)
    owner = problem.owner
    size, dimension = problem.free.shape

    # A latent draw has w first, and then u. The last axes are free coordinates by themselves.
    unseen = xp.asarray(tuning.unseen)[size - dimension :]
    order = xp.argsort(-unseen, stable=True)
    unseen = unseen[order]
    matrix = xp.asarray(problem.matrix)[:, order]
    free = xp.asarray(problem.free)[:, order]
    basis = xp.asarray(problem.basis)[:, order]

    prior_rows = xp.sqrt(tuning.precision(owner))[:, None] * free
    gaussian = _gaussian(matrix, target, prior_rows, unseen)
    seen = _seen_rows(free, gaussian, 1 - tuning.unseen, owner)
    kappa = tuning.kappa @ owner @ free**2
    pulled = _pulled_rows(matrix, target, gaussian, kappa, unseen, len(owner))
    rows = _used_rows(seen, pulled, form.height)

    height = len(rows.used)
    width = padded_size(size)
    proposal = Proposal(
        centre=rows.centre,
        spread=pad_to(rows.spread, height, width),
        whiten=pad_to(rows.whiten, height, width),
        from_kappa=rows.from_kappa,
        seen=rows.owner.T,
        unseen=pad_to((owner * tuning.unseen) @ free, len(owner), width),
        room=_room(seen, form.dtype),
        lambda_=tuning.lambda_,
        kappa_prime=tuning.kappa_prime,
        radii=tuning.radii(form.soft),
    )
    proposal = jax.tree.map(lambda part: part.astype(form.dtype), proposal)
    return Envelope(
        proposal=Product((proposal,), (dimension,)),
        offset=basis @ gaussian.centre,
        transform=basis @ gaussian.transform,
        log_mass=gaussian.log_mass + tuning.log_constant(owner, form.soft),
    )


def envelope_of(
    problem: Reduced, target: Float[Array, " rows"], sigma: Scalar | None, form: Form
) -> Envelope:
    """The tuned envelope, or with `sigma` that of the paper's algorithm."""
    tuning = tune(problem, target, form.soft) if sigma is None else fixed_width(problem, sigma)
    return _envelope(problem, target, tuning, form)
