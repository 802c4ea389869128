"""Importance weights for a likelihood of the user's own."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .._base.arrays import Array, Scalar, floats, is_traced, namespace, on_any_promotion
from .._base.errors import InputError, warn, whole_number
from .._base.shell import shell
from .._base.struct import Struct, altered
from .._fitting.joint.weighting.weights import LARGEST_K, quality_of
from .._fitting.posterior import Posterior, finished_core, require_one_fit
from .._sampling.kernel.random import Stream, key_words

_FEW = 400
_SMALL_SHARE = 0.01


class Reweighted(Struct):
    """The result of `reweight`.

    Attributes:
        posterior: The draws, unchanged.
        weights: (n,), adding up to 1.
        ess: The effective sample size, 1 / sum(weights^2).
        pareto_k: The shape of the weights' tail. Above 0.7, weighted means are unreliable. By
            default it is fitted.
        log_evidence: Of the data and the new likelihood together.
    """

    posterior: Posterior
    weights: Array
    ess: Scalar
    log_evidence: Array
    pareto_k: Any = None  # by default it is found from the weights

    def __post_init__(self) -> None:
        if self.pareto_k is None:
            vars(self)["pareto_k"] = quality_of(floats(self.weights)).pareto_k

    def __repr__(self) -> str:
        return (
            f"Reweighted(n={self.posterior.n}, ess={np.round(self.ess)},"
            f" pareto_k={np.round(self.pareto_k, 2)})"
        )

    @on_any_promotion
    def mean(self, values: Any) -> Array:
        """The weighted mean of (n, ...) values."""
        return namespace(self.weights, values).tensordot(self.weights, floats(values), 1)

    @on_any_promotion
    def std(self, values: Any) -> Array:
        """The weighted standard deviation of (n, ...) values."""
        return self.mean((floats(values) - self.mean(values)) ** 2) ** 0.5

    def resample(self, key: Any, n: int | None = None) -> Posterior:
        """A posterior of equally weighted draws, by default `ess` of them. Some repeat."""
        old = finished_core(self.posterior, "Resampling")
        generator = np.random.default_rng([*key_words(key), Stream.RESAMPLED])
        n = whole_number("n", int(self.ess) if n is None else n, 1, 10 * old.n)
        picks = generator.choice(old.n, n, p=np.asarray(self.weights))

        # The noise of picking adds to that of the weights, and of the draws that they weigh.
        inflation = old.n / old.diagnostics.get("ess", old.n)
        ess = 1 / (1 / n + inflation / self.ess)
        variance_of_weights = max(1 / float(self.ess) - 1 / old.n, 0)
        resampled = altered(
            old.take(picks),
            method="resampled",
            log_evidence=self.log_evidence,
            log_evidence_error=np.sqrt(old.log_evidence_error**2 + variance_of_weights),
            diagnostics={"ess": ess, "pareto_k": self.pareto_k},
        )
        return shell(Posterior, resampled)


def _doubts(ess: float, pareto_k: float, n: int) -> list[str]:
    if ess < max(min(_FEW, n / 2), _SMALL_SHARE * n):
        return [
            f"The effective sample size is poor: {ess:.0f} of {n} draws. Results may be unreliable."
            " Draw more, or fit the new likelihood directly with bffjax.numpyro."
        ]
    if pareto_k > LARGEST_K:
        return [
            f"The weights have a heavy tail: their Pareto k is {pareto_k:.2f}, above {LARGEST_K}."
            " Results may be unreliable. Fit the new likelihood directly with bffjax.numpyro."
        ]
    return []


@on_any_promotion
def reweight(
    posterior: Posterior, log_likelihood: Callable[[dict[str, Array]], Array] | Array
) -> Reweighted:
    """Weight the draws by another likelihood. It warns if few draws carry the weight, or if its
    tail is heavy.

    Each draw gets a weight in proportion to exp(log_likelihood).

    Args:
        log_likelihood: Its value for each draw, (n,); or a JAX function of one draw's coefficients
            by name.

    Returns:
        The posterior with its weights, which add up to 1.

    Raises:
        InputError: If there is not one value for each draw, or one is NaN or +inf, or all are -inf.

    Examples:
        >>> at_zero = fit.form_factor("f+", 0.0)
        >>> weighted = bff.reweight(fit, -(((at_zero - 0.336) / 0.023) ** 2) / 2)
        >>> print(f"{weighted.mean(at_zero):.2f}")
        0.33
    """
    require_one_fit(posterior, "`reweight`")
    if callable(log_likelihood):
        coefficients = posterior.coefficients
        with jax.enable_x64(True):
            log_likelihood = jax.vmap(log_likelihood)(coefficients)
    logs = floats(log_likelihood, "The log likelihood")
    xp = namespace(logs)
    if logs.shape != (posterior.n,):
        raise InputError(
            f"The log likelihood needs one value for each of {posterior.n} draws; it has shape"
            f" {logs.shape}."
        )
    peak = logs.max()
    if not is_traced(peak) and not np.isfinite(peak):
        raise InputError(
            "The log likelihood is NaN or +inf for some draw, or -inf for all. Correct it."
        )
    weights = xp.exp(logs - peak)
    share, pareto_k = quality_of(weights)
    ess = share * posterior.n
    if not is_traced(ess):
        warn(_doubts(float(ess), float(pareto_k), posterior.n))
    log_evidence = posterior.log_evidence + peak + xp.log(weights.mean())
    return Reweighted(posterior, weights / weights.sum(), ess, log_evidence, pareto_k)
