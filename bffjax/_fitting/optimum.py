"""The best fit subject to the unitarity bounds, with Optax.

An augmented Lagrangian enforces the bounds. Each of its inner problems is solved by L-BFGS, in
coordinates that whiten the data and the present penalty.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from .._base.arrays import Array, Scalar, is_traced, on_any_promotion
from .._base.errors import InputError, warn
from .._data.dataset_core import DatasetCore
from .._expansion.bgl_core import BGLCore
from .._inputs.dataset import Dataset
from .._inputs.model import BGL
from .._sampling.problem import Problem, complement
from .._sampling.status import input_status
from .likelihood import points_only, problem_of, whitened

Loss = Callable[[Array], Any]
_ROUNDS = 60
_STEPS = 400


class BestFit(NamedTuple):
    """The result of `best_fit`.

    Attributes:
        coefficients: Monomial coefficients by name.
        chi2: Of the data.
        objective: chi2 / 2, plus any Gaussian prior, extra loss and cost of soft bounds.
        norms: The unitarity sum of each bound.
        multipliers: Its KKT multiplier: the gradient of objective + sum(multiplier * norm) vanishes
            on the constraint surface. It is 0 where the bound is slack. For a soft bound it is the
            slope of its cost.
        converged: Whether the KKT conditions hold; if not, there is a warning too.
    """

    coefficients: dict[str, Array]
    chi2: float
    objective: float
    norms: dict[str, float]
    multipliers: dict[str, float]
    converged: bool

    def __repr__(self) -> str:
        return (
            f"BestFit(chi2={self.chi2:.6g}, objective={self.objective:.6g},"
            f" converged={self.converged})"
        )


class _Descent(NamedTuple):
    x: Array
    optimiser_state: Any
    steps: Scalar
    last_step: Scalar  # its length


def _descend(function: Loss, size: int) -> tuple[Array, Array]:
    """The minimum of `function` from the origin, and the length of the gradient there."""
    import optax

    optimiser = optax.lbfgs(memory_size=30)
    evaluate = optax.value_and_grad_from_state(function)

    def slope_at(x: Array) -> Array:
        return jnp.linalg.norm(jax.grad(function)(x))

    def is_moving(now: _Descent) -> Any:
        return (now.last_step > 1e-10) & (now.steps < _STEPS)

    def step(now: _Descent) -> _Descent:
        value, gradient = evaluate(now.x, state=now.optimiser_state)
        update, state = optimiser.update(
            gradient, now.optimiser_state, now.x, value=value, grad=gradient, value_fn=function
        )
        return _Descent(now.x + update, state, now.steps + 1, jnp.linalg.norm(update))

    origin = jnp.zeros(size)
    start = _Descent(origin, optimiser.init(origin), 0, slope_at(origin))
    x = jax.lax.while_loop(is_moving, step, start).x
    return x, slope_at(x)


@on_any_promotion
def best_fit(
    model: BGL, data: Dataset, loss: Callable[[dict[str, Array]], Array] | None = None
) -> BestFit:
    """Minimise chi2 / 2 + `loss(coefficients)` inside the unitarity bounds and on the constraints.

    `loss` is any differentiable JAX function of the monomial coefficients by name, such as a
    negative log likelihood. Where the minimum is not unique, as when coefficients outnumber points,
    this gives one of them.

    Returns:
        A `BestFit`, with the monomial coefficients at the minimum.

    Raises:
        InputError: If the loss is not one finite number, or the call is under jit, vmap or grad.

    Examples:
        >>> def sum_rule(a):
        ...     return ((model.form_factor("f+", 0.0, a) - 0.336) / 0.023) ** 2 / 2
        >>> best = bff.best_fit(model, data, loss=sum_rule)
        >>> print(f"{model.form_factor('f+', 0.0, best.coefficients):.2f}")
        0.34
    """
    if is_traced(model, data):
        raise InputError(
            "best_fit runs its outer loop in Python. Call it outside jit, vmap and grad."
        )
    return _best_fit(*points_only(model, data, "best_fit"), loss)


class _Walls(NamedTuple):
    """The terms of the augmented Lagrangian, one for each ball."""

    multipliers: Float[Array, " balls"]
    stiffness: Float[Array, " balls"]

    def pressure(self, norms: Float[Array, " balls"]) -> Float[Array, " balls"]:
        """The slope of a wall's penalty, where it is positive."""
        return self.multipliers + self.stiffness * (norms - 1)


def _inner_minimum(
    problem: Problem, loss: Loss, b: Array, axes: Float[Array, "size dimension"], walls: _Walls
) -> tuple[Array, Array]:
    """Of the Lagrangian at fixed walls; and the length of its gradient there."""
    balls = problem.region.membership
    residual = problem.matrix @ b - problem.target
    pressure = walls.pressure(balls @ b**2)
    pushing = jnp.maximum(pressure, 0)

    # It is written as a change from b, so that a large chi^2 does not drown the last steps.
    def change(x: Array) -> Array:
        step = axes @ x
        moved = problem.matrix @ axes @ x
        rise = walls.stiffness * (balls @ (step * (2 * b + step)))
        grown = jnp.maximum(rise + jnp.minimum(pressure, 0), -pushing)
        penalty = grown * (2 * pushing + grown) / (2 * walls.stiffness)
        return moved @ (residual + moved / 2) + penalty.sum() + (loss(b + step) - loss(b))

    x, slope = _descend(change, axes.shape[1])
    return b + axes @ x, slope


def _whitening_axes(problem: Problem, surface: Array, b: Array, walls: _Walls) -> Array:
    """On the constraint surface, for the Hessian of the data and the present walls."""
    balls = problem.region.membership
    pushing = np.maximum(walls.pressure(balls @ b**2), 0)
    along_walls = np.diag(np.sqrt((2 * pushing + 1e-2) @ balls))
    across_walls = 2 * np.sqrt(walls.stiffness * (pushing > 0))[:, None] * balls * b
    rows = np.vstack([problem.matrix, along_walls, across_walls])
    _, triangle = np.linalg.qr(rows @ surface)
    return np.linalg.solve(triangle.T, surface.T).T


def _inside(b: Array, balls: Array, margin: float = 0.0) -> Array:
    return b / max(1.0, np.sqrt(np.max(balls @ b**2) * (1 + margin)))


def _minimum(problem: Problem, loss: Loss) -> tuple[Array, Array, bool]:
    """b, the multipliers, and whether the KKT conditions hold."""
    surface = complement(problem.region.constraints)
    balls = problem.region.membership
    least_squares = np.linalg.lstsq(problem.matrix @ surface, problem.target, rcond=1e-15)[0]
    b = _inside(surface @ least_squares, balls)
    first = loss(jnp.asarray(b))
    if np.shape(first) != () or not np.isfinite(first):
        raise InputError(
            f"The loss must return one finite number; at the least-squares fit it gives {first}."
        )

    # The cost of a soft bound is the method's own penalty, at a fixed stiffness, with no
    # multiplier.
    soft = problem.region.soft
    stiffness = np.full(len(balls), 10.0) if soft is None else np.array(soft) ** -2.0
    walls = _Walls(np.zeros(len(balls)), stiffness)
    inner_minimum = jax.jit(functools.partial(_inner_minimum, problem, loss))
    last_gap = np.full(len(balls), np.inf)
    for _ in range(_ROUNDS):
        axes = _whitening_axes(problem, surface, b, walls)
        b, slope = map(np.asarray, inner_minimum(b, axes, walls))
        norms = balls @ b**2
        pushing = np.maximum(walls.pressure(norms), 0)
        multipliers = pushing if soft is None else walls.multipliers
        gap = np.where(multipliers > 0, np.abs(norms - 1), 0)
        converged = bool(gap.max() < 1e-9 and slope < 1e-5)
        if converged or not np.isfinite(slope):
            break
        is_slow = gap > np.maximum(last_gap / 10, 1e-9)
        walls = _Walls(multipliers, walls.stiffness * np.where(is_slow, 10, 1))
        last_gap = gap
    return (_inside(b, balls, 1e-14) if soft is None else b), pushing, converged


def _best_fit(
    model: BGLCore, data: DatasetCore, loss: Callable[[dict[str, Array]], Array] | None
) -> BestFit:
    likelihood = whitened(model, data)
    problem = problem_of(model, likelihood)
    input_status(problem)
    to_monomial = model.to_monomial()

    def loss_at(b: Array) -> Any:
        return 0.0 if loss is None else loss(model.layout.split(to_monomial @ b))

    with jax.enable_x64(True):
        b, multipliers, converged = _minimum(problem, loss_at)
        last_loss = float(loss_at(jnp.asarray(b)))
    if not converged:
        remedy = "Check that the loss is smooth and finite inside the bounds."
        warn([f"best_fit did not meet the KKT conditions. {remedy}"])

    misfit = np.sum((problem.matrix @ b - problem.target) ** 2) + problem.region.penalty(b)
    norms = problem.region.membership @ b**2
    return BestFit(
        coefficients=model.layout.split(to_monomial @ b),
        chi2=float(np.sum((likelihood.matrix @ b - likelihood.target) ** 2)),
        objective=float(misfit / 2 + last_loss),
        norms=dict(zip(model.bounds, norms.tolist(), strict=True)),
        multipliers=dict(zip(model.bounds, multipliers.tolist(), strict=True)),
        converged=converged,
    )
