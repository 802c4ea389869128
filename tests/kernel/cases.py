"""Problems that between them take every branch of the kernels, and their candidates by the JAX
kernel.
"""

import jax
import numpy as np
import pytest

from bffjax._base.struct import altered
from bffjax._device.description import Device, assuming
from bffjax._sampling.envelope.cover import cover
from bffjax._sampling.envelope.factors import factorised
from bffjax._sampling.kernel import native
from bffjax._sampling.kernel.blocks import Blocks
from bffjax._sampling.kernel.candidates import propose
from bffjax._sampling.kernel.program import Program
from bffjax._sampling.kernel.random import Source, Stream
from bffjax._sampling.nearest import nearest
from bffjax._sampling.problem import Problem, Region

WORDS = np.array([0x9E3779B9, 0xFFFFFFF1], np.uint32)
BLOCK_INDEX = 3_000_000_000  # which needs all 32 bits


def random_problem(seed, sizes, constraints, rows, strength, reach):
    rng, size = np.random.default_rng(seed), sum(sizes)
    balls = tuple(
        tuple(part.tolist()) for part in np.split(rng.permutation(size), np.cumsum(sizes)[:-1])
    )
    region = Region(
        rng.normal(size=(constraints, size)), balls, (tuple(range(constraints)),) * len(sizes)
    )
    matrix = rng.normal(size=(rows, size)) * strength * 0.4 ** rng.permutation(size)
    truth = rng.normal(size=size)
    return Problem(
        matrix, matrix @ truth * reach / np.linalg.norm(truth) + rng.normal(size=rows), region
    )


def _soft(problem):
    return altered(problem, region=altered(problem.region, soft=(0.1, 0.05, 0.2)))


def _in_factors():
    region = Region(np.zeros((0, 8)), ((0, 1), (2, 3), (4, 5), (6, 7)), ((),) * 4)
    return factorised(Problem(5 * np.eye(8)[::4], np.array([3.0, 6.0]), region))


PROBLEMS = {
    "plain": random_problem(0, (5, 4), 1, 6, 30.0, 0.7),
    "many balls": random_problem(1, (7, 3, 12, 1, 9), 2, 9, 100.0, 1.0),
    "soft": _soft(random_problem(2, (3, 4, 2), 1, 5, 10.0, 1.8)),
    "factors": _in_factors(),
}


def product_of(name, dtype):
    return cover(PROBLEMS[name], None, dtype).proposal


def blocks_of(count):
    return Blocks(WORDS, Stream.DRAWS, BLOCK_INDEX + np.arange(-(-count // 2**16)), count)


def natively(product, count, function=lambda _: {}):
    """The latent draws, the function's results and the tallies."""
    program = Program(function, product.dimension, 0, Stream.DRAWS)
    return native.draw(program, blocks_of(count), product, 1e-6, count)


def assert_the_envelope_of_numpy(problem, dtype="float64", sigma=None):
    """The rows of a pull have arbitrary signs and order, so the proposals are compared by the
    probabilities that they give to the same candidates.
    """
    with assuming(Device()):
        expected = cover(problem, sigma, dtype)
    found = cover(problem, sigma, dtype)
    assert found.log_mass == pytest.approx(expected.log_mass, abs=1e-6, rel=1e-9)
    np.testing.assert_allclose(found.offset, expected.offset, atol=1e-7)
    np.testing.assert_allclose(found.transform, expected.transform, atol=1e-7)
    ours, theirs = (natively(each.proposal, 64) for each in (found, expected))
    np.testing.assert_allclose(ours.tallies, theirs.tallies, rtol=1e-4)
    np.testing.assert_allclose(ours.latent, theirs.latent, atol=1e-4)


def assert_the_nearest_point_of_numpy(problem):
    with assuming(Device()):
        expected = nearest(problem)
    found = nearest(problem)
    assert found.misfit == pytest.approx(expected.misfit, rel=1e-7, abs=1e-6)
    assert found.fitted == pytest.approx(expected.fitted, abs=1e-3)


def assert_the_candidates_of_jax(product, latent, tallies):
    """For one strip: the same ones are accepted, with the same entries, and the others have the
    same p too.
    """
    tolerance = 2e-5 if product.dtype == np.float32 else 1e-11
    parts = np.split(latent, np.cumsum(product.dimensions)[:-1])
    for index, (proposal, part, tally) in enumerate(
        zip(product.factors, parts, tallies, strict=True)
    ):
        src = Source(WORDS, Stream.DRAWS + index * Stream.FACTOR, np.int64(BLOCK_INDEX))
        with jax.enable_x64(True):
            entries, p, accepted = map(
                np.asarray, jax.jit(propose)(proposal, src, np.arange(int(tally[0])))
            )
        assert accepted[:-64].sum() < part.shape[1] <= accepted.sum()
        np.testing.assert_allclose(
            part, entries[: len(part), accepted][:, : part.shape[1]], atol=tolerance, rtol=0
        )
        np.testing.assert_allclose(
            tally[1:], [p.sum(dtype=float), (p**2).sum(dtype=float), 0], rtol=tolerance
        )


def every_step(draws):
    """A function of draws that uses each operation of a program."""
    xp = np if isinstance(draws, Program) else jax.numpy
    x = np.arange(15.0).reshape(5, 3) / 10 @ draws.latent[:3] + draws.normals(Stream.EXTERNAL, 5)
    y = xp.vstack(
        [x[:2] * x[2:4], x[4] / (1 + x[0] ** 2), xp.log(2 + x[1] ** 2), (1 + x[2] ** 2) ** 0.5 - 1]
    )
    return {
        "moments": draws.moments(y),
        "powers": draws.powers(y),
        "histograms": draws.histograms(y),
    }


def some_rows(draws):
    return draws.latent[:2] * draws.latent[1:3] + 1
