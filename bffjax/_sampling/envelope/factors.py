"""A problem as a product of independent ones. Sampled apart, their rejections add instead of
multiplying.
"""

import itertools

import numpy as np
from jaxtyping import Bool, Int

from ..._base.arrays import is_traced, namespace
from ..._base.struct import altered
from ..problem import Problem, Region

_FEW = 3  # balls, which lose less to each other than a second kernel would cost to compile


def _linked(touches: Bool[np.ndarray, "rows balls"]) -> list[tuple[int, ...]]:
    """The groups of columns that the rows of a matrix of flags link, directly or not."""
    reach = (touches.T @ touches) | np.eye(touches.shape[1], dtype=bool)
    while not np.array_equal(reach @ reach, reach):
        reach = reach @ reach
    return list(dict.fromkeys(tuple(np.flatnonzero(row).tolist()) for row in reach))


def factorised(problem: Problem) -> Problem:
    """The problem with its `factors` found. A traced matrix shows no zeros, so its problem stays
    whole.
    """
    if is_traced(problem.matrix) or len(problem.region.balls) <= _FEW:
        return problem
    region = problem.region
    constraints = [
        [row in own for own in region.touching] for row in range(len(region.constraints))
    ]
    touches = np.vstack([(problem.matrix != 0) @ region.membership.T, *constraints]) > 0
    groups = _linked(touches)
    # A ball with neither data nor constraints rejects nothing, and can go with any other.
    idle = tuple(group[0] for group in groups if not touches[:, group].any())
    busy = [group for group in groups if group[0] not in idle]
    if len(busy) < 2:
        return problem
    return altered(problem, factors=(busy[0] + idle, *busy[1:]))


def factor(problem: Problem, balls: tuple[int, ...]) -> tuple[Problem, Int[np.ndarray, " own"]]:
    """The problem of some balls alone, and the indices of b that it covers."""
    region = problem.region
    columns = np.concatenate([region.balls[ball] for ball in balls])
    rows = sorted({row for ball in balls for row in region.touching[ball]})
    edges = np.cumsum([0] + [len(region.balls[ball]) for ball in balls]).tolist()
    own = Region(
        constraints=namespace(region).asarray(region.constraints)[np.array(rows, int)][:, columns],
        balls=tuple(tuple(range(start, stop)) for start, stop in itertools.pairwise(edges)),
        touching=tuple(tuple(map(rows.index, region.touching[ball])) for ball in balls),
        soft=region.soft and tuple(region.soft[ball] for ball in balls),
    )
    matrix = problem.matrix[:, columns]
    is_own_row = (matrix != 0).any(axis=1)
    return Problem(matrix, problem.target * is_own_row, own), columns
