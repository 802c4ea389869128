"""The fits of docs/angular.md: |Vcb| from angular data beside that from spectra, and closure on
invented J_i.

    python scripts/angular_fits.py

It needs the extra `eos`.
"""

import warnings

import jax
import numpy as np
from scipy import stats

import bffjax as bff

LATTICE = "eos:B->D^*::FormFactors@FNAL+MILC:2021A"
ANGULAR = "eos:B^0->(Dpi)^+l^-nubar::KinematicDistributionsAngularObservables@BBGJvD:2021A"
SPECTRA = {
    "the angular entry": [ANGULAR],
    "Belle 2018's w spectrum and HFLAV's branching fraction": [
        "eos:B^0->(Dpi)^+l^-nu::KinematicalDistribution[w]@Belle:2018A",
        "eos:B^0->D^*+l^-nu::BR@HFLAV:2021A",
    ],
}
NAMES = [f"J{i}" for i in ("1s", "1c", "2s", "2c", "3", "4", "5", "6s", "6c", "7", "8", "9")]
EDGES = np.array([0.0, 2.7, 5.4, 8.0, 10.7])
HBAR = 6.582119569e-13  # GeV ps


def coefficients_in_bins(model: bff.BGL, coefficients: dict, vcb: np.ndarray) -> np.ndarray:
    """(..., 2 x 12 x 4): the J_i of electrons and then muons, as widths in GeV."""
    options = [{"lepton": lepton, "coefficients": coefficients} for lepton in ("e", "mu")]
    parts = [bff.binned(model, EDGES, name, **each) for each in options for name in NAMES]
    return np.concatenate(parts, axis=-1) * HBAR * np.asarray(vcb)[..., None] ** 2


def invented(
    value: np.ndarray,
    covariance: np.ndarray,
    normalisation: str = "width",
    signs: str = "experiment",
) -> bff.Dataset:
    bins = len(EDGES) - 1
    return bff.Dataset.binned(
        list(np.tile(np.repeat(NAMES, bins), 2)),
        "q2",
        np.tile(EDGES[:-1], 24),
        np.tile(EDGES[1:], 24),
        value,
        covariance,
        lepton=list(np.repeat(["e", "mu"], 12 * bins)),
        normalisation=normalisation,
        signs=signs,
        channel="B->D*",
        label="invented",
    )


def covariance_for(value: np.ndarray) -> np.ndarray:
    """An error of 3 % of the largest J on each, and 2 % on their common size."""
    return (0.03 * value.max()) ** 2 * np.eye(len(value)) + 0.02**2 * np.outer(value, value)


def closure(
    model: bff.BGL, lattice: bff.Dataset, count: int, draws: int = 1000
) -> dict[str, np.ndarray]:
    """The ranks of the truths, in (0, 1), among the draws of `count` fits. The truths come from the
    lattice fit.
    """
    rng, truths = np.random.default_rng(0), bff.sample(jax.random.key(1), model, lattice, count)
    vcb = rng.uniform(0.038, 0.044, count)
    exact = coefficients_in_bins(model, truths.coefficients, vcb)
    covariance = covariance_for(exact.mean(axis=0))
    values = exact + rng.standard_normal(exact.shape) @ np.linalg.cholesky(covariance).T
    data = lattice + invented(values[0], covariance)
    found: dict[str, list[float]] = {"Vcb": [], "g(0)": []}
    for index, (value, g) in enumerate(zip(values, truths.form_factor("g", 0.0), strict=True)):
        fit = bff.sample(
            jax.random.key(index), model, data.replace(value=np.append(lattice.value, value)), draws
        )
        found["Vcb"].append(np.mean(fit.parameters["Vcb"] < vcb[index]))
        found["g(0)"].append(np.mean(fit.form_factor("g", 0.0) < g))
    return {name: np.array(ranks) for name, ranks in found.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", bff.FitWarning)
    model, lattice = bff.BGL("B->D*", 4), bff.load(LATTICE)
    for label, names in SPECTRA.items():
        fit = bff.sample(jax.random.key(0), model, lattice + bff.load(*names), 1_000_000)
        vcb, least = 1e3 * fit.parameters["Vcb"], fit.frequentist
        print(
            f"{label}: |Vcb| = {bff.value_error(vcb.mean(), vcb.std())}, chi2/dof ="
            f" {least.chi2:.1f}/{least.dof}"
        )
    for name, ranks in closure(model, lattice, 400).items():
        inside = [np.mean(np.abs(ranks - 0.5) < share / 2) for share in (0.683, 0.95)]
        print(
            f"closure, {name}: covered {inside[0]:.1%} and {inside[1]:.1%}, p = "
            f"{stats.kstest(ranks, 'uniform').pvalue:.2f}"
        )
