"""The joint fits of docs/joint.md.

    python scripts/joint_fits.py [FOLDER]

It needs the extra `eos`. FOLDER holds Fermilab/MILC's SynthData.PyDat (arXiv:2105.14019) and the
HEPData tables belle2017_d01.yaml to d05.yaml (arXiv:1702.01521); without it, the B->D* fits are
left out.
"""

import sys
import warnings
from pathlib import Path

import jax
import numpy as np
from joint_cases import compare
from references import INDEPENDENT, load
from scipy.linalg import null_space

import bffjax as bff
from bffjax._inputs.dataset import dataset_core


def metropolis(fit: bff.Posterior, steps: int, walkers: int = 1000) -> np.ndarray:
    """(steps, walkers): |V| from a random walk on the textbook rate, for a pseudoscalar on the full
    circle.

    It shares nothing with the joint fit but the form factors, its starting points and its step
    sizes. eta_EW and the lifetime are fixed, and the lepton is massless.
    """
    model, data, spectrum = fit.model, fit.data, dataset_core(fit.data).spectra()[0]
    channel, surface = model.channels[0], null_space(model.constraint_matrix())
    nodes, weights = np.polynomial.legendre.leggauss(40)
    width = np.diff(edges := np.array([row.edges for row in spectrum.bins]))
    t = edges[:, :1] + width * (nodes + 1) / 2
    M, m = (channel.M, channel.m) if channel.rate_masses is None else channel.rate_masses
    momentum = np.sqrt(((M + m) ** 2 - t) * np.maximum((M - m) ** 2 - t, 0)) / (2 * M)
    constants = (
        channel.eta_EW[0]
        * channel.lifetime[0]
        * 1.1663787e-5**2
        / (24 * np.pi**3 * 6.582119569e-13)
    )
    basis = model.form_factor("f+", t, surface.T)
    forms = np.einsum(
        "ibq,jbq,bq->bij", basis, basis, constants * momentum**3 * weights * width / 2
    )
    design = model.design_matrix(data) @ surface

    def log_density(points: np.ndarray) -> np.ndarray:
        x = points[:, :-1]
        rates = np.sum(x @ forms * x, axis=-1).T * points[:, -1:] ** 2
        pairs = (
            (x @ design.T - data.value, data.covariance),
            (rates - spectrum.value, spectrum.covariance),
        )
        chi2 = sum(
            np.sum(gap @ np.linalg.inv(covariance) * gap, axis=1) for gap, covariance in pairs
        )
        return np.where(
            np.max(list(model.norms(x @ surface.T).values()), axis=0) <= 1, -chi2 / 2, -np.inf
        )

    start = np.column_stack(
        [np.hstack(list(fit.coefficients.values())) @ surface, fit.parameters[channel.ckm]]
    )
    rng, stride = np.random.default_rng(0), 0.6 * np.linalg.cholesky(np.cov(start.T))
    points, chain = start[-walkers:], []
    density = log_density(points)
    for _ in range(2 * steps):
        trial = points + rng.standard_normal(points.shape) @ stride.T
        accepted = np.log(rng.random(walkers)) < (found := log_density(trial)) - density
        points, density = (
            np.where(accepted[:, None], trial, points),
            np.where(accepted, found, density),
        )
        chain.append(points[:, -1])
    return np.array(chain[steps:])


def real_fit(
    channel: str, folder: Path | None = None, order: int = 5
) -> tuple[bff.BGL, bff.Dataset]:
    if channel == "B->D*":
        return bff.BGL(channel, order), bff.load(
            folder / "SynthData.PyDat", *folder.glob("belle2017_d0?.yaml")
        )
    names = ["B->D::f_++f_0@FNAL+MILC:2015B", "B->D::f_++f_0@HPQCD:2015A"]
    names += [f"B^0->D^+{lepton}^-nu::BRs@Belle:2015A" for lepton in ("e", "mu")]
    return bff.BGL(channel, order), load(
        names if channel == "B->D" else INDEPENDENT["joint"][0]["data"]
    )


def show(label: str, model: bff.BGL, data: bff.Dataset) -> None:
    fit = bff.sample(jax.random.key(0), model, data, 1_000_000)
    name, least, checks = model.channels[0].ckm, fit.frequentist, fit.diagnostics
    draws, (value, error) = 1e3 * fit.parameters[name], 1e3 * np.array(least.parameters[name])
    print(
        f"{label}: {name} = {draws.mean():.4f} +- {draws.std():.4f}; frequentist {value:.3f} +-"
        f" {error:.3f} with chi2/dof = {least.chi2:.1f}/{least.dof}; share"
        f" {checks['weight_share']:.3f}, k {checks['pareto_k']:.2f}",
        flush=True,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bff.FitWarning)
    public = Path(sys.argv[1]) if len(sys.argv) > 1 else None
    for decay in ("B->pi", "B->D", "B->D*")[: 3 if public else 2]:
        for k in (3, 5, 10):
            show(f"{decay}, K = {k}", *real_fit(decay, public, k))
        compare(f"{decay}, K = 5", *real_fit(decay, public))
