"""The least value of |A b - y|^2 inside a region, through its dual problem.

With a multiplier lambda_g >= 0 for each ball, the least value of
|A b - y|^2 + sum_g lambda_g (|b_g|^2 - 1) on the constraints is a linear problem. It is concave in
lambda, and its greatest value is the one sought. A soft ball of width s takes (s lambda_g / 2)^2
off it. cpp/nearest.h has the same steps.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from .._base.arrays import Array, Flag, Scalar, is_traced, namespace, pad_to, while_loop
from .._base.memo import memoised
from .._base.tracing import by_platform
from .._device import native
from .._device.description import current_device
from .._device.execute import staged
from .._device.linalg import as_constant
from .problem import Problem, complement

# The multiplier of a ball that does not press. It picks one solution where there are many.
_SLACK = 1e-7
_STEPS = 200
_TOLERANCE = 1e-7
_START = 0.1  # about that of a ball that presses lightly
_LENGTHS = 0.25 ** np.arange(12)

_surface = memoised(complement)


class Nearest(NamedTuple):
    point: Float[Array, " theta"]  # b; in a joint fit, then the levels and pulls
    misfit: Scalar  # with any penalty; too high by at most _SLACK for each ball
    multipliers: Float[Array, " balls"]
    fitted: Scalar  # how many parameters the data fix in effect: the trace of the hat matrix

    @property
    def presses(self) -> bool:
        return bool(np.any(self.multipliers > 1e-3))


class _Dual(NamedTuple):
    """The linear problem at given multipliers, solved."""

    multipliers: Float[Array, " balls"]
    b: Float[Array, " size"]
    value: Scalar
    norms: Float[Array, " balls"]  # less what a soft ball gives way
    root: Float[Array, "size dimension"]  # the inverse Hessian in b is root @ root.T


class _Ascent(NamedTuple):
    best: _Dual
    is_stuck: Flag
    steps: Scalar


class _DualProblem(NamedTuple):
    rows: Float[Array, "rows columns"]  # [A, y], in coordinates on the constraint surface
    surface: Float[Array, "size dimension"]  # those coordinates -> b
    balls: Float[Array, "balls size"]
    give: Float[Array, " balls"]  # s^2 / 2 of each ball; 0 for a hard one

    def at(self, multipliers: Float[Array, " balls"]) -> _Dual:
        xp = namespace(self.rows, multipliers)
        prior_rows = xp.sqrt(multipliers @ self.balls)[:, None] * self.surface
        prior_rows = pad_to(prior_rows, len(prior_rows), self.rows.shape[1])
        triangle = xp.linalg.qr(xp.concatenate([self.rows, prior_rows]), mode="r")
        root = self.surface @ xp.linalg.inv(triangle[:-1, :-1])
        b = root @ triangle[:-1, -1]
        value = triangle[-1, -1] ** 2 - multipliers @ (1 + self.give * multipliers / 2)
        return _Dual(multipliers, b, value, self.balls @ b**2 - self.give * multipliers, root)

    def steps(self, dual: _Dual) -> Float[Array, "2 balls"]:
        """Newton's step on 1/sqrt(norm) = 1, which is nearly linear; and each ball's own step."""
        xp = namespace(dual.b)
        moving = _is_moving(dual)
        pulls = (self.balls * dual.b) @ dual.root
        curvature = 2 * pulls @ pulls.T + self.give * np.eye(len(pulls))
        curvature = curvature * moving * moving[:, None]
        norms = xp.maximum(dual.norms, 0.5 * (self.give > 0))
        wanted = 2 * norms * (xp.sqrt(norms) - 1) * moving
        scale = xp.sqrt(xp.diagonal(curvature)) + 1e-150
        scaled = curvature / scale / scale[:, None] + 1e-13 * np.eye(len(pulls))
        together = xp.linalg.solve(scaled, wanted / scale) / scale
        # A ball that nothing pulls on has no curvature, and needs no multiplier.
        return xp.where(norms > 1e-30, xp.stack([together, wanted / scale**2]), -dual.multipliers)


def _is_moving(dual: _Dual) -> Bool[Array, " balls"]:
    return (dual.norms > 1) | (dual.multipliers > _SLACK)


def _gap(dual: _Dual) -> Array:
    return (namespace(dual).abs(dual.norms - 1) * _is_moving(dual)).max()


def _is_better(new: _Dual, old: _Dual) -> Array:
    """Near the top, the gain in the value is lost in its rounding."""
    is_as_high = new.value > old.value - 1e-12 * (1 + namespace(old).abs(old.value))
    return (new.value > old.value) | (is_as_high & (_gap(new) < _gap(old) / 2))


def _ascend(problem: _DualProblem) -> _Dual:
    xp = namespace(problem)

    def is_unfinished(state: _Ascent) -> Array:
        return (_gap(state.best) >= _TOLERANCE) & ~state.is_stuck & (state.steps < _STEPS)

    def advance(state: _Ascent) -> _Ascent:
        best = state.best
        steps = (_LENGTHS[:, None, None] * problem.steps(best)).reshape(-1, len(best.norms))

        def is_no_better(tried: tuple[_Dual, Array]) -> Array:
            dual, count = tried
            return ~_is_better(dual, best) & (count <= len(steps))

        def try_next(tried: tuple[_Dual, Array]) -> tuple[_Dual, Array]:
            # After the last step comes none at all, which leaves `best` as it is.
            _, count = tried
            step = steps[count % len(steps)] * (count < len(steps))
            return problem.at(xp.maximum(best.multipliers + step, _SLACK)), count + 1

        untried: tuple[_Dual, Array] = best, np.array(0)
        better, count = while_loop(xp, is_no_better, try_next, untried)
        return _Ascent(better, count > len(steps), state.steps + 1)

    start = problem.at(np.full(len(problem.balls), _START))
    return while_loop(xp, is_unfinished, advance, _Ascent(start, np.False_, np.int64(0))).best


_in_jax = staged(_ascend)


def _natively(problem: _DualProblem) -> _Dual:
    balls, size = problem.balls.shape
    shapes = [(1, balls), (1, size), (1, 1), (1, balls), (size, problem.surface.shape[1])]
    multipliers, b, value, norms, root = native.results_of(
        native.Task.NEAREST, problem, [(shape, float) for shape in shapes]
    )
    return _Dual(multipliers[0], b[0], value[0, 0], norms[0], root)


def nearest(problem: Problem, radius: float = 1.0) -> Nearest:
    """`radius` is that of every ball. Traced, it has no derivative."""
    xp = namespace(problem)
    region = problem.region
    surface = as_constant(_surface, region.constraints)
    matrix = radius * problem.matrix
    rows = xp.column_stack([matrix @ surface, problem.target])
    if len(rows) > 2 * region.size:
        rows = as_constant(functools.partial(xp.linalg.qr, mode="r"), rows)
    rows = pad_to(rows, max(len(rows), 1), rows.shape[1])
    give = np.square(region.soft or np.zeros(len(region.balls))) / 2
    dual_problem = _DualProblem(rows, surface, region.membership, give)
    is_native = current_device().native and region.size <= native.MOST_COEFFICIENTS
    if is_traced(dual_problem):
        best = by_platform(_natively if is_native else _in_jax, _in_jax, dual_problem)
    else:
        best = (_natively if is_native else _ascend)(dual_problem)

    misfit = ((matrix @ best.b - problem.target) ** 2).sum() + region.penalty(best.b)
    misfit = xp.maximum(xp.minimum(misfit, best.value + _SLACK * len(give)), 0.0)
    fitted = ((matrix @ best.root) ** 2).sum()
    return Nearest(radius * best.b, misfit, best.multipliers, fitted)
