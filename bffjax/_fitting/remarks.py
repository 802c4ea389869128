"""What a user should know about a fit before quoting it."""

import jax
import numpy as np

from .._data.dataset import Dataset
from .._data.selection import repeats
from .._expansion.model import BGL
from .frequentist import POOR_FIT, LeastSquares, highest_order_fit
from .likelihood import whitened
from .posterior import Posterior

_TYPICAL_CKM = {"Vub": 3.7e-3, "Vcb": 4.1e-2, "Vcs": 0.97, "Vcd": 0.22, "Vus": 0.22}


def _quality(fit: LeastSquares) -> str:
    orders = ",".join(map(str, fit.order.values()))
    return f"chi2/dof = {fit.chi2:.1f}/{fit.dof}, p = {fit.p_value:.1g}, at K = {orders}"


def data_warnings(model: BGL, data: Dataset, fit: LeastSquares | None, mean: np.ndarray) -> list[str]:
    """Warnings about the data, given their frequentist fit and the mean orthonormal coefficients."""
    found = [text for origin in data._all_origins() for text in origin.warnings] + repeats(data)
    poor = fit is not None and fit.p_value < POOR_FIT
    if fit is not None and poor:
        found.append(_poor_fit(model, data, fit))
    if len(data) and not data._spectra and model._prior is None:
        from scipy.special import chdtri

        likelihood = whitened(model, data)
        chi2 = np.sum((likelihood.matrix @ mean - likelihood.target) ** 2)
        pressed = np.max(model._layout.membership @ mean**2) > 0.95
        if chi2 > chdtri(len(data), POOR_FIT / 10) and (pressed or not poor):
            found.append(
                f"The data are in tension with the unitarity bound: the posterior mean has chi2 = {chi2:.1f} for "
                f"{len(data)} points. Check their normalisation, the channel and the susceptibilities."
            )
    return found


def _poor_fit(model: BGL, data: Dataset, fit: LeastSquares) -> str:
    # More terms can only help if the fit is still inside the bounds; beyond them it bends to anything.
    norms = BGL(model.channels, fit.order).norms(jax.tree.map(np.nan_to_num, fit.coefficients))
    freer = highest_order_fit(model, data, limit=max(*fit.order.values(), 6)) if max(norms.values()) <= 1 else None
    if freer is not None and freer.p_value >= POOR_FIT:
        return f"The order is too low for the data, or they are in tension: {_quality(fit)}; but {_quality(freer)}."
    return (
        f"The data are in tension: the frequentist fit has {_quality(fit)}. The Bayesian errors do not allow "
        "for that. Fit the sets one at a time to find the cause."
    )


def _chain_warnings(posterior: Posterior) -> list[str]:
    r_hat, ess, divergences = (posterior.diagnostics[key] for key in ("r_hat", "ess", "divergences"))
    found = []
    if not (r_hat < 1.01 and ess >= 400 and divergences <= 0.002 * posterior.n):
        found.append(
            f"The chains have not converged: R-hat = {r_hat:.3f} (wanted below 1.01), effective sample size "
            f"{ess:.0f} (400 or more), {divergences} divergences. Do not quote this fit. Ask for more draws."
        )
    if not any(each.absolute for each in posterior.data._spectra):
        found.append("The spectra are shapes alone, which give no |V|. Add a branching fraction or a width for that.")
    for name, typical in _TYPICAL_CKM.items():
        if (
            name in posterior.parameters
            and not 2 / 3 < (value := np.median(posterior.parameters[name])) / typical < 1.5
        ):
            found.append(
                f"|{name}| = {value:.2g} is far from {typical}. Check the spectra's units, and if they are densities."
            )
    return found


def fit_warnings(posterior: Posterior) -> list[str]:
    # A few thousand draws place the mean well enough for a warning.
    mean = posterior._offset + posterior._transform @ posterior._latent[:, :4096].mean(axis=1, dtype=float)
    found = data_warnings(posterior.model, posterior.data, posterior.frequentist, mean)
    return found + (_chain_warnings(posterior) if "r_hat" in posterior.diagnostics else [])
