"""The closure test: fit 1,000 pseudo-data sets in one call, and count how often the errors cover
the truth.
"""

import time

import jax
import jax.numpy as jnp

import bffjax as bff

jax.config.update("jax_enable_x64", True)
SETS = 1000
DRAWS = 1000

model = bff.BGL("Bs->K", 5)
data = bff.load("hpqcd14", "rbcukqcd23")
truth_key, noise_key, fit_key = jax.random.split(jax.random.key(0), 3)

# Truths come from the prior, for which Bayesian intervals must have exactly their stated coverage.
truths = jnp.hstack(
    list(bff.sample(truth_key, model, bff.Dataset.empty(), SETS).coefficients.values())
)
values = jax.random.multivariate_normal(
    noise_key, truths @ model.design_matrix(data).T, data.covariance
)


@jax.jit
@jax.vmap
def rank_of_truth(
    key: jax.Array, value: jax.Array, truth: jax.Array
) -> tuple[jax.Array, jax.Array]:
    fit = bff.sample(key, model, data.replace(value=value), DRAWS)
    return jnp.mean(fit.form_factor("f+", 0.0) < model.form_factor("f+", 0.0, truth)), fit.status


for label in ("with compilation", "compiled"):
    start = time.perf_counter()
    ranks, status = jax.block_until_ready(
        rank_of_truth(jax.random.split(fit_key, SETS), values, truths)
    )
    print(f"{SETS} fits of {DRAWS} draws, {label}: {time.perf_counter() - start:.1f} s")
print(f"failed: {jnp.sum(status != bff.Status.OK)}")
for level in (0.68, 0.95):
    print(
        f"the {level:.0%} interval of f+(0) covers the truth in"
        f" {jnp.mean(jnp.abs(ranks - 0.5) < level / 2):.1%}"
    )
