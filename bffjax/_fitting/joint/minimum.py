"""Minimising the joint chi^2: the frequentist fit, and the start of the chains."""

import numpy as np
from scipy.optimize import least_squares

from ..._data.measurements import Measurements
from ..._expansion.expansion import Expansion
from ..._sampling.problem import complement
from ..least_squares import LeastSquares, result, solve
from ..likelihood import Whitened, whiten
from .target import Target, derivative, joint_target

_STARTS = 8


def _minimise(target: Target, start: np.ndarray) -> tuple[float, np.ndarray]:
    with np.errstate(all="ignore"):  # trial steps may overflow, and are then rejected
        found = least_squares(
            lambda theta: target.residuals(theta[:, None])[:, 0],
            start,
            lambda theta: derivative(target.residuals, theta),
            ftol=1e-12,
            xtol=1e-12,
            max_nfev=500,
        )
    return found.cost, found.x


def regularised_optimum(model: Expansion, target: Target) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The best fit with a Gaussian of each ball's width standing in for it, from several starts.

    Returns (offset, transform, theta): the orthonormal coefficients are offset + transform @ theta[:d],
    in coordinates that the form-factor points whiten.
    """
    region = model.region()
    surface, size = complement(region.constraints), region.size
    ridge = np.diag(np.sqrt((region.membership.sum(axis=1) + 2) @ region.membership))
    softened = target.with_rows(Whitened(ridge, np.zeros(size), 0.0))
    q, r = np.linalg.qr(softened.lattice.matrix @ surface)
    transform = np.linalg.solve(r.T, surface.T).T
    offset = transform @ (q.T @ softened.lattice.target)
    softened = softened.through(offset, transform)
    starts = np.random.default_rng(0).standard_normal((_STARTS, len(r))) * np.linspace(0, 2, _STARTS)[:, None]
    return offset, transform, min((_minimise(softened, softened.start(x)) for x in starts), key=lambda f: f[0])[1]


def joint_least_squares(model: Expansion, data: Measurements) -> LeastSquares:
    target = joint_target(model, data)
    offset, transform, theta = regularised_optimum(model, target)
    _, theta = _minimise(target.through(offset, transform), theta)
    free, size = transform.shape[1], len(offset)
    theta = np.concatenate([model.to_monomial() @ (offset + transform @ theta[:free]), theta[free:]])

    # Errors and rank come from the problem linearised at the optimum.
    target = joint_target(model, data, monomial=True)
    residuals, jacobian = target.residuals(theta[:, None])[:, 0], derivative(target.residuals, theta)
    constraints = np.pad(model.constraint_matrix(), ((0, 0), (0, len(theta) - size)))
    solution = solve(jacobian, -residuals, constraints)._replace(x=theta, chi2=residuals @ residuals)
    parameters = {}
    for name, value in target.parameters(theta[:, None]).items():
        gradient = derivative(lambda t, name=name: target.parameters(t)[name], theta)
        parameters[name] = (float(value[0]), float(np.sqrt(gradient @ solution.covariance @ gradient)))

    # Each set's chi^2 uses its own block of the covariance, so they add up unless sets are correlated.
    misfit = data.design(model, monomial=True) @ theta[:size] - data.value
    pulls = [(origin, whiten(data.covariance[span, span], misfit[span])[0]) for origin, span in data.spans()]
    rows = np.split(residuals[len(data) :], np.cumsum([len(each.value) for each in data.spectra]))
    pulls += [(each.origin, own) for each, own in zip(data.spectra, rows, strict=False)]
    by_set: dict[str, tuple[float, int]] = {}
    for origin, own in pulls:
        by_set[origin.label + "'" * sum(k.rstrip("'") == origin.label for k in by_set)] = (float(own @ own), len(own))
    return result(model, solution, parameters=parameters, chi2_by_set=by_set)
