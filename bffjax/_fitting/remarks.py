"""What a user should know about a fit before quoting it."""

import jax
import numpy as np

from .._data.measurements import Measurements
from .._data.selection import repeats
from .._expansion.expansion import Expansion
from .fit import Fit
from .frequentist import POOR_FIT, highest_order_fit
from .least_squares import LeastSquares
from .likelihood import whitened

_TYPICAL_CKM = {"Vub": 3.7e-3, "Vcb": 4.1e-2, "Vcs": 0.97, "Vcd": 0.22, "Vus": 0.22}


def _quality(least: LeastSquares) -> str:
    orders = ",".join(map(str, least.order.values()))
    return f"chi2/dof = {least.chi2:.1f}/{least.dof}, p = {least.p_value:.1g}, at K = {orders}"


def data_warnings(model: Expansion, data: Measurements, least: LeastSquares | None, mean: np.ndarray) -> list[str]:
    """Warnings about the data, given their frequentist fit and the mean orthonormal coefficients."""
    found = [text for origin in data.all_origins() for text in origin.warnings] + repeats(data)
    poor = least is not None and least.p_value < POOR_FIT
    if least is not None and poor:
        found.append(_poor_fit(model, data, least))
    if len(data) and not data.spectra and model.prior is None:
        from scipy.special import chdtri

        likelihood = whitened(model, data)
        chi2 = np.sum((likelihood.matrix @ mean - likelihood.target) ** 2)
        pressed = np.max(model.layout.membership @ mean**2) > 0.95
        if chi2 > chdtri(len(data), POOR_FIT / 10) and (pressed or not poor):
            found.append(
                f"The data are in tension with the unitarity bound: the posterior mean has chi2 = {chi2:.1f} for "
                f"{len(data)} points. Check their normalisation, the channel and the susceptibilities."
            )
    return found


def _poor_fit(model: Expansion, data: Measurements, least: LeastSquares) -> str:
    # More terms can only help if the fit is still inside the bounds; beyond them it bends to anything.
    norms = Expansion(model.channels, least.order).norms(jax.tree.map(np.nan_to_num, least.coefficients))
    freer = highest_order_fit(model, data, limit=max(*least.order.values(), 6)) if max(norms.values()) <= 1 else None
    if freer is not None and freer.p_value >= POOR_FIT:
        return f"The order is too low for the data, or they are in tension: {_quality(least)}; but {_quality(freer)}."
    return (
        f"The data are in tension: the frequentist fit has {_quality(least)}. The Bayesian errors do not allow "
        "for that. Fit the sets one at a time to find the cause."
    )


def sampling_warnings(fit: Fit) -> list[str]:
    if "r_hat" not in fit.diagnostics:
        return []
    r_hat, ess, divergences = (fit.diagnostics[key] for key in ("r_hat", "ess", "divergences"))
    found = []
    if not (r_hat < 1.01 and ess >= 400 and divergences <= 0.002 * fit.n):
        found.append(
            f"The chains have not converged: R-hat = {r_hat:.3f} (wanted below 1.01), effective sample size "
            f"{ess:.0f} (400 or more), {divergences} divergences. Do not quote this fit. Ask for more draws."
        )
    if not any(each.absolute for each in fit.data.spectra):
        found.append("The spectra are shapes alone, which give no |V|. Add a branching fraction or a width for that.")
    for name, typical in _TYPICAL_CKM.items():
        if name in fit.parameters and not 2 / 3 < (value := np.median(fit.parameters[name])) / typical < 1.5:
            found.append(
                f"|{name}| = {value:.2g} is far from {typical}. Check the spectra's units, and if they are densities."
            )
    return found


def fit_warnings(fit: Fit) -> list[str]:
    # A few thousand draws place the mean well enough for a warning.
    mean = fit.offset + fit.transform @ fit.latent[:, :4096].mean(axis=1, dtype=float)
    found = data_warnings(fit.model, fit.data, highest_order_fit(fit.model, fit.data), mean)
    return found + sampling_warnings(fit)
