"""The joint fits of docs/joint.md.

    python scripts/joint_fits.py [FOLDER]

It needs the extra `eos`. FOLDER holds Fermilab/MILC's SynthData.PyDat (arXiv:2105.14019) and the HEPData tables
belle2017_d01.yaml to d05.yaml (arXiv:1702.01521); without it, the B->D* fits are left out.
"""

import sys
import warnings
from pathlib import Path

import jax
import numpy as np
from references import INDEPENDENT, load, problem
from scipy.linalg import null_space

import bffjax as bff
from bffjax._inputs.dataset import measurements_of


def metropolis(fit: bff.Posterior, steps: int, walkers: int = 1000) -> np.ndarray:
    """(steps, walkers): |V| from a random walk on the textbook rate, for a pseudoscalar on the full circle.

    It shares nothing with the joint fit but the form factors, its starting points and its step sizes.
    eta_EW and the lifetime are fixed, and the lepton is massless.
    """
    model, data, spectrum = fit.model, fit.data, measurements_of(fit.data).spectra[0]
    channel, surface = model.channels[0], null_space(model.constraint_matrix())
    nodes, weights = np.polynomial.legendre.leggauss(40)
    width = np.diff(spectrum.bins)
    t = spectrum.bins[:, :1] + width * (nodes + 1) / 2
    momentum = np.sqrt((channel.t_plus - t) * (channel.t_minus - t)) / (2 * channel.M)
    constants = channel.eta_EW[0] * channel.lifetime[0] * 1.1663787e-5**2 / (24 * np.pi**3 * 6.582119569e-13)
    basis = model.form_factor("f+", t, surface.T)
    forms = np.einsum("ibq,jbq,bq->bij", basis, basis, constants * momentum**3 * weights * width / 2)
    design = model.design_matrix(data) @ surface

    def log_density(points: np.ndarray) -> np.ndarray:
        x = points[:, :-1]
        rates = np.sum(x @ forms * x, axis=-1).T * points[:, -1:] ** 2
        pairs = ((x @ design.T - data.value, data.covariance), (rates - spectrum.value, spectrum.covariance))
        chi2 = sum(np.sum(gap @ np.linalg.inv(covariance) * gap, axis=1) for gap, covariance in pairs)
        return np.where(np.max(list(model.norms(x @ surface.T).values()), axis=0) <= 1, -chi2 / 2, -np.inf)

    start = np.column_stack([np.hstack(list(fit.coefficients.values())) @ surface, fit.parameters[channel.ckm]])
    rng, stride = np.random.default_rng(0), 0.6 * np.linalg.cholesky(np.cov(start.T))
    points, chain = start[-walkers:], []
    density = log_density(points)
    for _ in range(2 * steps):
        trial = points + rng.standard_normal(points.shape) @ stride.T
        accepted = np.log(rng.random(walkers)) < (found := log_density(trial)) - density
        points, density = np.where(accepted[:, None], trial, points), np.where(accepted, found, density)
        chain.append(points[:, -1])
    return np.array(chain[steps:])


def show(label: str, model: bff.BGL, data: bff.Dataset) -> bff.Posterior:
    fit = bff.sample(jax.random.key(0), model, data)
    name, least, chains = model.channels[0].ckm, fit.frequentist, fit.diagnostics
    draws, (value, error) = 1e3 * fit.parameters[name], 1e3 * np.array(least.parameters[name])
    fraction = 100 * bff.observables(fit)["Gamma_mu"] * fit.parameters[name] ** 2 * model.channels[0].lifetime[0]
    print(
        f"{label}: {name} = {draws.mean():.3f} +- {draws.std():.3f}; frequentist {value:.3f} +- {error:.3f} with "
        f"chi2/dof = {least.chi2:.1f}/{least.dof}; R-hat {chains['r_hat']:.3f}, ESS {chains[f'ess_{name}']:.0f}, "
        f"{chains['divergences']} divergences; branching fraction {fraction.mean():.3g} +- {fraction.std():.1g} %",
        flush=True,
    )
    return fit


if __name__ == "__main__":
    warnings.simplefilter("ignore", bff.FitWarning)
    b_to_pi, spectra = problem(INDEPENDENT["joint"][0])
    walk = 1e3 * metropolis(show("B->pi, K = 5", b_to_pi, spectra), 2000)
    print(f"  by Metropolis: {walk.mean():.4f} +- {walk.std():.3f} (error {walk.mean(axis=0).std() / 1000**0.5:.4f})")
    for order in (7, 10):
        show(f"B->pi, K = {order}", b_to_pi.with_order(order), spectra)
    show("B->pi, K = 5, eta_EW = 1", bff.BGL(bff.channel("B->pi", eta_EW=1.0), 5), spectra)

    lattice = ["B->D::f_++f_0@FNAL+MILC:2015B", "B->D::f_++f_0@HPQCD:2015A"]
    belle = ["B^0->D^+e^-nu::BRs@Belle:2015A", "B^0->D^+mu^-nu::BRs@Belle:2015A"]
    for label, names in (("e and mu", belle), ("e", belle[:1]), ("mu", belle[1:])):
        show(f"B->D, Belle 2015 {label}", bff.BGL("B->D", 5), load(lattice + names))
    show("B->D, Belle 2015 e and mu, K = 3", bff.BGL("B->D", 3), load(lattice + belle))
    if len(sys.argv) > 1:
        points, tables = Path(sys.argv[1], "SynthData.PyDat"), sorted(Path(sys.argv[1]).glob("belle2017_d0?.yaml"))
        for order in (5, 3):
            show(f"B->D*, Belle 2017, K = {order}", bff.BGL("B->D*", order), bff.load(points, *tables))
        show("B->D*, Belle 2017, w alone", bff.BGL("B->D*", 5), bff.load(points, tables[0], f"{tables[-1]}#1-10"))
