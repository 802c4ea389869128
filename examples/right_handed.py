"""A joint fit in NumPyro: |Vcb| and a right-handed current, from B -> D and B -> D*. It needs the
extra `eos`.

The spectra are invented, with a known coupling, and the fit must find it again. The rate of B -> D
grows with the coupling and that of B -> D* mostly falls, so together they tell it from |Vcb|.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from new_physics import lattice_fit
from numpyro import distributions
from numpyro.infer import MCMC, NUTS, init_to_median

import bffjax as bff
from bffjax.numpyro import UnitarityPosterior

INJECTED = {"Vcb": 0.041, "VR": 0.1}
EDGES = np.linspace(0, 12, 7)  # of the bins in q2
RELATIVE_ERROR = 0.03


def widths(model: bff.BGL, coefficients: jax.Array, Vcb: jax.Array, VR: jax.Array) -> jax.Array:
    """The muon's partial widths in both channels, in 1/ps."""
    rates = [
        bff.binned(model, EDGES, channel=channel, coefficients=coefficients, couplings={"VR": VR})
        for channel in ("B->D", "B->D*")
    ]
    return Vcb**2 * jnp.concatenate(rates, axis=-1)


def invented_spectra(
    key: jax.Array, model: bff.BGL, lattice: bff.Dataset
) -> tuple[jax.Array, jax.Array]:
    """Values and errors. The true form factors are one draw from what the lattice allows."""
    for_truth, for_noise = jax.random.split(key)
    truth = widths(model, UnitarityPosterior(model, lattice).sample(for_truth), **INJECTED)
    return (
        truth * (1 + RELATIVE_ERROR * jax.random.normal(for_noise, truth.shape)),
        RELATIVE_ERROR * truth,
    )


def recover(key: jax.Array, draws: int = 2000) -> dict[str, np.ndarray]:
    for_data, for_chain = jax.random.split(key)
    model, lattice = lattice_fit()
    measured, errors = invented_spectra(for_data, model, lattice)

    def joint_fit() -> None:
        a = numpyro.sample("a", UnitarityPosterior(model, lattice))
        Vcb = numpyro.sample("Vcb", distributions.Uniform(0.03, 0.05))
        VR = numpyro.sample("VR", distributions.Uniform(-0.5, 0.5))
        numpyro.sample(
            "spectra", distributions.Normal(widths(model, a, Vcb, VR), errors), obs=measured
        )

    kernel = NUTS(joint_fit, init_strategy=init_to_median, dense_mass=True)
    mcmc = MCMC(kernel, num_warmup=600, num_samples=draws, progress_bar=False)
    mcmc.run(for_chain)
    return {name: np.asarray(mcmc.get_samples()[name]) for name in INJECTED}


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    for name, found in recover(jax.random.key(0)).items():
        print(
            f"{name} = {bff.value_error(found.mean(), found.std())}, and {INJECTED[name]} was"
            " injected"
        )
