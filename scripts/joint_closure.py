"""The closure test of the joint fit: pseudo-spectra from known coefficients and |Vub|.

    python scripts/joint_closure.py [SETS]

Each truth is a draw from the lattice posterior, with a random |Vub|, eta_EW and lifetime. If the
fit is right, the truth's rank among the posterior draws is uniform, and intervals cover it as often
as they claim.
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import bffjax as bff

EDGES = np.array([0.0, 5, 10, 15, 20, 24])
ERROR = np.array([3, 3, 2, 2, 1]) * 1e-6


def ranks(sets: int, n: int) -> np.ndarray:
    """(sets, 2): the share of draws below the true |Vub|, and below the true f+(0); NaN where a fit
    failed.
    """
    model, lattice, rng = (
        bff.BGL("Bs->K", 4),
        bff.load("hpqcd14", "rbcukqcd23"),
        np.random.default_rng(0),
    )
    truths = bff.sample(jax.random.key(0), model, lattice, sets)
    vub, at_zero = rng.uniform(3e-3, 4.5e-3, sets), truths.form_factor("f+", 0.0)
    values = (
        bff.binned(truths, EDGES)
        * (vub**2 * rng.normal(*model.channels[0].lifetime, sets))[:, None]
    )

    def one(key: jax.Array, value: jax.Array, vub: jax.Array, at_zero: jax.Array) -> jax.Array:
        spectrum = bff.Dataset.binned(
            "BR", "q2", EDGES[:-1], EDGES[1:], value, error=ERROR, lepton="mu"
        )
        fit = bff.sample(key, model, lattice + spectrum, n)
        below = jnp.stack([fit.parameters["Vub"] < vub, fit.form_factor("f+", 0.0) < at_zero])
        return jnp.where(fit.status == bff.Status.OK, below.mean(axis=1), np.nan)

    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(1), sets)
        return np.asarray(jax.jit(jax.vmap(one))(keys, rng.normal(values, ERROR), vub, at_zero))


if __name__ == "__main__":
    table = ranks(int(sys.argv[1]) if len(sys.argv) > 1 else 1000, 1000)
    print(f"{len(table)} fits under vmap, {np.isnan(table[:, 0]).sum()} with poor weights")
    for name, column in zip(("|Vub|", "f+(0)"), table[~np.isnan(table[:, 0])].T, strict=True):
        covered = ", ".join(
            f"{np.mean(abs(column - 0.5) < level / 2):.1%} in {level:.0%}" for level in (0.68, 0.95)
        )
        print(
            f"{name}: {covered}; uniform ranks with p ="
            f" {stats.kstest(column, 'uniform').pvalue:.2f}"
        )
