"""Invented joint fits of Bs -> K that are hard for reweighting, and their comparison with NUTS.

python scripts/joint_cases.py
"""

import warnings
from collections.abc import Callable

import jax
import numpy as np
from numpyro.diagnostics import effective_sample_size

import bffjax as bff

CHAIN_DRAWS = (
    48_000  # with fewer, the effective size of a tail is itself too noisy to judge a pull by
)
MODEL = bff.BGL("Bs->K", 6)
LEVELS = np.array([0.01, 0.16, 0.5, 0.84, 0.99])


def lattice() -> bff.Dataset:
    return bff.load("hpqcd14", "rbcukqcd23")


def spectrum(bins: int, error: float, tilt: float = 0.0) -> bff.Dataset:
    """Bins at the lattice posterior's mean and |Vub| = 3.7e-3, with relative errors, and tilted
    across the range.
    """
    mean = {
        name: part.mean(axis=0)
        for name, part in bff.sample(jax.random.key(0), MODEL, lattice()).coefficients.items()
    }
    edges = np.linspace(0, 23.7, bins + 1)
    value = (
        1.52
        * 3.7e-3**2
        * bff.binned(MODEL, edges, coefficients=mean)
        * (1 + tilt * np.linspace(-1, 1, bins))
    )
    return bff.Dataset.binned(
        "BR", "q2", edges[:-1], edges[1:], value, error=error * value, lepton="mu"
    )


def against_the_bound() -> bff.Dataset:
    data = lattice()
    return data.replace(value=8 * data.value, covariance=16 * data.covariance) + spectrum(10, 0.05)


def sum_rule() -> bff.Dataset:
    return bff.load("khodjamirian17") + spectrum(12, 0.03)


def rough_point() -> bff.Dataset:
    return bff.Dataset("f+", 0.0, 0.336, error=0.1) + spectrum(24, 0.01)


CASES: dict[str, Callable[[], tuple[bff.BGL, bff.Dataset]]] = {
    "3 bins of 30 %": lambda: (MODEL, lattice() + spectrum(3, 0.3)),
    "10 bins in strong tension": lambda: (MODEL, lattice() + spectrum(10, 0.02, tilt=0.7)),
    "data against a bound": lambda: (MODEL, against_the_bound()),
    "one sum-rule point, 12 bins of 3 %, K = 4": lambda: (MODEL.with_order(4), sum_rule()),
    "the same at K = 6": lambda: (MODEL, sum_rule()),
    "the same at K = 10": lambda: (MODEL.with_order(10), sum_rule()),
    "one point of 30 %, 24 bins of 1 %, K = 8": lambda: (MODEL.with_order(8), rough_point()),
}


def _watched(fit: bff.Posterior) -> np.ndarray:
    channel = fit.model.channels[0]
    form_factors = [fit.form_factor(name, [0.0, channel.t_minus]) for name in fit.model.names]
    return np.column_stack([fit.parameters[channel.ckm], *form_factors, *fit.saturation.values()])


def largest_pulls(fit: bff.Posterior, chains: bff.Posterior) -> tuple[float, float]:
    """In Monte Carlo errors: of the share of draws below five quantiles of each quantity; and of
    the evidence.
    """
    ours, theirs = _watched(fit), _watched(chains)
    edges, count = np.quantile(ours, LEVELS, axis=0), int(chains.diagnostics["chains"])
    below = (theirs[:, None] < edges).reshape(-1, count, edges.size).swapaxes(0, 1).astype(float)
    sizes = np.minimum(effective_sample_size(below).reshape(edges.shape), chains.n)
    errors = np.sqrt((LEVELS * (1 - LEVELS))[:, None] * (1 / sizes + 1 / fit.diagnostics["ess"]))
    pulls = (below.mean(axis=(0, 1)).reshape(edges.shape) - LEVELS[:, None]) / errors
    evidence = (fit.log_evidence - chains.log_evidence) / np.hypot(
        fit.log_evidence_error, chains.log_evidence_error
    )
    return float(np.abs(pulls).max()), float(abs(evidence))


def compare(label: str, model: bff.BGL, data: bff.Dataset) -> None:
    fit, chains = (
        bff.sample(jax.random.key(0), model, data, 100_000),
        bff.sample(jax.random.key(1), model, data, CHAIN_DRAWS, method="nuts"),
    )
    draws, found = 1e3 * fit.parameters[model.channels[0].ckm], fit.diagnostics
    print(
        f"{label}: {fit.method}, |V| = {bff.value_error(draws.mean(), draws.std())}e-3, share"
        f" {found['weight_share']:.2f}, k {found['pareto_k']:.2f}, ESS {found['ess'] / fit.n:.2f};"
        f" pulls against NUTS {np.round(largest_pulls(fit, chains), 1)}"
        f" ({chains.diagnostics['divergences']} divergences, R-hat"
        f" {chains.diagnostics['r_hat']:.3f})",
        flush=True,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bff.FitWarning)
    for name, make in CASES.items():
        compare(name, *make())
