"""The sampler with no form factors: continue a bounded analytic function beyond its data.

If g(z) = sum_k b_k z^k has a mean |g|^2 of at most 1 on the unit circle, then |b| <= 1. Five
invented points near z = 0, and the zero g(0.5) = 0, then limit g at z = -0.6 for any order.
"""

import jax
import numpy as np

import bffjax as bff

jax.config.update("jax_enable_x64", True)
ORDER = 30
ERROR = 0.003
FAR = -0.6


def truth(z: np.ndarray) -> np.ndarray:
    return 0.6 * (0.5 - z) / (1 - 0.5 * z)


def powers(z: np.ndarray | float) -> np.ndarray:
    return np.asarray(z)[..., None] ** np.arange(ORDER)


z = np.linspace(-0.2, 0.2, 5)
matrix = powers(z) / ERROR
constraints = powers([0.5])
key = jax.random.key(0)

result = bff.truncated_gaussian(key, matrix, truth(z) / ERROR, [range(ORDER)], constraints)
continued = result.draws @ powers(FAR)
print(f"g({FAR}) = {bff.value_error(continued.mean(), continued.std())}; truly {truth(FAR):.3f}")
print(f"acceptance {result.acceptance:.2f}, log mass {result.log_mass:.2f}")


@jax.jit
@jax.vmap
def repeat(key: jax.Array) -> tuple[jax.Array, jax.Array]:
    noise_key, fit_key = jax.random.split(key)
    target = truth(z) / ERROR + jax.random.normal(noise_key, z.shape)
    result = bff.truncated_gaussian(fit_key, matrix, target, [range(ORDER)], constraints, n=1000)
    return (result.draws @ powers(FAR)).mean(), result.status


means, status = repeat(jax.random.split(key, 200))
print(f"with noise, 200 such means scatter by {means.std():.3f}; failed: {(status != 0).sum()}")
