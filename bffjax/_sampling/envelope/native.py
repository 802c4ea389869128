"""`envelope_of` by the native kernel. It takes microseconds, and leaves XLA nothing to compile."""

import numpy as np
from jaxtyping import Float

from ..._base.arrays import Array, Scalar, padded_size
from ..._device import native
from ..soft import Radii
from .proposal import Envelope, Form, Product, Proposal
from .reduced import Reduced
from .tuning import CUTS, WITH_KAPPA_PRIME

_ALTERNATIVES = np.column_stack([CUTS, WITH_KAPPA_PRIME])


def envelope_of(
    problem: Reduced, target: Float[Array, " rows"], sigma: Scalar | None, form: Form
) -> Envelope:
    size, dimension = problem.free.shape
    balls = len(problem.owner)
    height = form.height
    width = padded_size(size)

    # Both lists are in the order in which `cover` of cpp/cover.h takes them.
    inputs = [
        problem.matrix,
        target,
        problem.free,
        problem.basis,
        problem.whitened,
        problem.strength,
        problem.owner,
        np.array(form.soft or (), float),
        _ALTERNATIVES if sigma is None else _ALTERNATIVES[:0],
        np.zeros(0) if sigma is None else sigma,
    ]
    of_map = [(1, size), (size, dimension), (1, 1)]
    of_rows = [(height, width), (1, height)] * 2 + [(balls, height)]
    of_balls = [(balls, width), (1, balls), (1, balls), (1, balls), (4 * bool(form.soft), balls)]
    shapes = [(shape, "float64") for shape in of_map]
    shapes += [(shape, form.dtype) for shape in of_rows + of_balls]

    results = native.results_of(native.Task.COVER, inputs, shapes)
    offset, transform, log_mass, spread, centre, whiten, from_kappa, seen = results[:8]
    unseen, room, lambda_, kappa_prime, radii = results[8:]
    proposal = Proposal(
        centre=centre[0],
        spread=spread,
        whiten=whiten,
        from_kappa=from_kappa[0],
        seen=seen,
        unseen=unseen,
        room=room[0],
        lambda_=lambda_[0],
        kappa_prime=kappa_prime[0],
        radii=Radii(*radii) if form.soft else None,
    )
    return Envelope(Product((proposal,), (dimension,)), offset[0], transform, log_mass[0, 0])
