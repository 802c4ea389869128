"""The best fit subject to the unitarity bounds, with Optax.

An augmented Lagrangian enforces the bounds. Each of its inner problems is solved by L-BFGS, in
coordinates that whiten the data and the present penalty.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import Array, is_traced, on_any_promotion
from .._base.errors import InputError, warn
from .._data.dataset_core import DatasetCore
from .._expansion.bgl_core import BGLCore
from .._inputs.dataset import Dataset
from .._inputs.model import BGL
from .._sampling.problem import complement
from .._sampling.status import input_status
from .likelihood import points_only, problem_of, whitened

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

    coefficients: dict[str, np.ndarray]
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


def _descend(function: Callable[[Array], Array], size: int) -> tuple[Array, Array]:
    """The minimum of `function` from the origin, and the length of the gradient there."""
    import optax

    optimiser = optax.lbfgs(memory_size=30)
    evaluate = optax.value_and_grad_from_state(function)

    def step(carry: Any) -> Any:
        x, state, count, _ = carry
        value, gradient = evaluate(x, state=state)
        update, state = optimiser.update(
            gradient, state, x, value=value, grad=gradient, value_fn=function
        )
        return x + update, state, count + 1, jnp.linalg.norm(update)

    start = (
        jnp.zeros(size),
        optimiser.init(jnp.zeros(size)),
        0,
        jnp.linalg.norm(jax.grad(function)(jnp.zeros(size))),
    )
    x = jax.lax.while_loop(lambda carry: (carry[3] > 1e-10) & (carry[2] < _STEPS), step, start)[0]
    return x, jnp.linalg.norm(jax.grad(function)(x))


@on_any_promotion
def best_fit(
    model: BGL, data: Dataset, loss: Callable[[dict[str, Array]], Array] | None = None
) -> BestFit:
    """Minimise chi2 / 2 + `loss(coefficients)` inside the unitarity bounds and on the constraints.

    `loss` is any differentiable JAX function of the monomial coefficients by name, such as a
    negative log likelihood. Where the minimum is not unique, as when coefficients outnumber points,
    this gives one of them.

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


def _best_fit(
    model: BGLCore, data: DatasetCore, loss: Callable[[dict[str, Array]], Array] | None
) -> BestFit:
    likelihood = whitened(model, data)
    problem = problem_of(model, likelihood)
    input_status(problem)
    surface = complement(problem.region.constraints)
    balls = problem.region.membership
    to_monomial = model.to_monomial()

    def extra(b: Array) -> Array:
        return 0.0 if loss is None else loss(model.layout.split(to_monomial @ b))

    @jax.jit
    def solve(b: Array, axes: Array, multipliers: Array, stiffness: Array) -> tuple[Array, Array]:
        # Written as a change from b, so that a large chi^2 does not drown the last steps in
        # rounding.
        residual = problem.matrix @ b - problem.target
        pressure = multipliers + stiffness * (balls @ b**2 - 1)

        def change(x: Array) -> Array:
            step = axes @ x
            moved = problem.matrix @ axes @ x
            rise = stiffness * (balls @ (step * (2 * b + step)))
            grown = jnp.maximum(rise + jnp.minimum(pressure, 0), -jnp.maximum(pressure, 0))
            penalty = grown * (2 * jnp.maximum(pressure, 0) + grown) / (2 * stiffness)
            return moved @ (residual + moved / 2) + penalty.sum() + (extra(b + step) - extra(b))

        x, slope = _descend(change, axes.shape[1])
        return b + axes @ x, slope

    b = surface @ np.linalg.lstsq(problem.matrix @ surface, problem.target, rcond=1e-15)[0]
    b /= max(1.0, np.sqrt(np.max(balls @ b**2)))
    multipliers = np.zeros(len(balls))
    stiffness = np.full(len(balls), 10.0)
    previous = np.full(len(balls), np.inf)
    # The cost of a soft bound is the method's own penalty, at a fixed stiffness and with no
    # multiplier.
    hard = model.soft is None
    stiffness = stiffness if model.soft is None else np.array(model.soft) ** -2.0
    with jax.enable_x64(True):
        if np.shape(first := extra(jnp.asarray(b))) != () or not np.isfinite(first):
            raise InputError(
                "The loss must return one finite number; at the least-squares fit it gives"
                f" {first}."
            )
        for _ in range(_ROUNDS):
            pressure = np.maximum(multipliers + stiffness * (balls @ b**2 - 1), 0)
            walls = 2 * np.sqrt(stiffness * (pressure > 0))[:, None] * balls * b
            rows = np.vstack(
                [problem.matrix, np.diag(np.sqrt((2 * pressure + 1e-2) @ balls)), walls]
            )
            axes = np.linalg.solve(np.linalg.qr(rows @ surface)[1].T, surface.T).T
            b, slope = map(np.asarray, solve(b, axes, multipliers, stiffness))
            excess = balls @ b**2 - 1
            multipliers = np.maximum(multipliers + stiffness * excess, 0) * hard
            gap = np.where(multipliers > 0, np.abs(excess), 0)
            if (converged := bool(gap.max() < 1e-9 and slope < 1e-5)) or not np.isfinite(slope):
                break
            stiffness = stiffness * np.where(gap > np.maximum(previous / 10, 1e-9), 10, 1)
            previous = gap
        if hard:
            b = b / max(1.0, np.sqrt(np.max(balls @ b**2) * (1 + 1e-14)))
        else:
            multipliers = stiffness * np.maximum(excess, 0)
        objective = (
            np.sum((problem.matrix @ b - problem.target) ** 2) + problem.region.penalty(b)
        ) / 2 + float(extra(jnp.asarray(b)))
    if not converged:
        warn(
            [
                "best_fit did not meet the KKT conditions. Check that the loss is smooth and finite"
                " inside the bounds."
            ]
        )
    norms, pushes = (
        dict(zip(model.bounds, part.tolist(), strict=True)) for part in (balls @ b**2, multipliers)
    )
    chi2 = float(np.sum((likelihood.matrix @ b - likelihood.target) ** 2))
    return BestFit(
        model.layout.split(to_monomial @ b), chi2, float(objective), norms, pushes, converged
    )
