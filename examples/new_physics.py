"""A scalar coupling of the tau, fitted to R(D) and R(D*) in NumPyro. It needs the extra `eos`.

The form factors' posterior from lattice QCD is one line of the model, so their errors enter the
coupling's.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions
from numpyro.infer import MCMC, NUTS, init_to_median

import bffjax as bff
from bffjax.numpyro import UnitarityPosterior

LATTICE = [
    "B->D::f_++f_0@FNAL+MILC:2015B",
    "B->D::f_++f_0@HPQCD:2015A",
    "B->D^*::FormFactors@FNAL+MILC:2021A",
]
# HFLAV's average of 2019, as EOS 1.0.21 quotes it.
MEASURED = np.array([0.340, 0.295])
COVARIANCE = np.array([[8.98e-4, -1.54884e-4], [-1.54884e-4, 1.85e-4]])
RANGE = (-0.5, 0.5)  # R(D) has another solution below -1


def lattice_fit() -> tuple[bff.BGL, bff.Dataset]:
    return bff.BGL(["B->D", "B->D*"], 3), bff.load(*(f"eos:{name}" for name in LATTICE))


def ratios(model: bff.BGL, coefficients: jax.Array, coupling: jax.Array) -> jax.Array:
    values = bff.observables(model, coefficients, couplings={"tau": {"SR": coupling}})
    return jnp.stack([values["B->D:R"], values["B->D*:R"]], axis=-1)


def fit_coupling(key: jax.Array, draws: int = 2000) -> np.ndarray:
    model, lattice = lattice_fit()

    def with_new_physics() -> None:
        a = numpyro.sample("a", UnitarityPosterior(model, lattice))
        coupling = numpyro.sample("SR", distributions.Uniform(*RANGE))
        numpyro.sample(
            "R",
            distributions.MultivariateNormal(ratios(model, a, coupling), COVARIANCE),
            obs=MEASURED,
        )

    mcmc = MCMC(
        NUTS(with_new_physics, init_strategy=init_to_median),
        num_warmup=400,
        num_samples=draws,
        progress_bar=False,
    )
    mcmc.run(key)
    return np.asarray(mcmc.get_samples()["SR"])


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    found = fit_coupling(jax.random.key(0))
    print(f"SR = {bff.value_error(found.mean(), found.std())} for the tau, at 4.2 GeV")
