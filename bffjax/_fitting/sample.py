"""The one call that fits."""

from collections.abc import Sequence
from typing import Any

from .._base.arrays import is_traced, on_any_promotion
from .._base.errors import InputError, warn, whole_number
from .._base.shell import shell
from .._data.dataset_core import DatasetCore
from .._expansion.bgl_core import BGLCore
from .._inputs.dataset import Dataset
from .._inputs.model import BGL, matched
from .._sampling.kernel.calls import Progress
from .._sampling.kernel.random import Key, key_words
from .exact import CHAIN_METHODS, Sampler, sample_exactly, sampler
from .joint.reweighted import DEFAULT_DRAWS
from .joint.sampling import MAX_NUTS, sample_jointly
from .posterior import Posterior
from .posterior_core import PosteriorCore
from .remarks import warnings_of

_MAX_NUMBERS = 1_200_000_000  # draws times (coefficients + observables): some 10 GB as float64
_MOST_AGAIN = 100_000
_DEFAULT = sampler("exact", None, "mixed")


def draw_count(n: int | None, model: BGLCore, data: DatasetCore, method: str) -> int:
    if is_traced(n):
        raise InputError(
            "n sets the shape of the result, so it must be a Python number, static under jit."
        )
    default = 100_000 if data.is_linear else DEFAULT_DRAWS
    if method in CHAIN_METHODS:
        return whole_number("n", default if n is None else n, 1, MAX_NUTS)
    most = _MAX_NUMBERS // (model.layout.size + 20 * len(model.channels))
    hint = "For more draws than memory holds, use `bffjax run` (bffjax.run in Python)."
    return whole_number("n", default if n is None else n, 1, most, hint)


def fitted(
    key: Key,
    model: BGLCore,
    data: DatasetCore,
    n: int,
    options: Sampler = _DEFAULT,
    progress: Progress | None = None,
) -> PosteriorCore:
    """Every fit comes from here. It gives no warnings."""
    method = sample_exactly if data.is_linear else sample_jointly
    return method(key, model, data, n, options, progress)


def refitted(fit: PosteriorCore, data: DatasetCore, n: int | None = None) -> PosteriorCore:
    """The same model and key with other data, by the default method."""
    options = _DEFAULT if data.is_linear else _DEFAULT._replace(positive=fit.positive)
    return fitted(fit.key, fit.model, data, n or min(fit.n, _MOST_AGAIN), options)


@on_any_promotion
def sample(
    key: Any,
    model: BGL,
    data: Dataset,
    n: int | None = None,
    *,
    method: str = "exact",
    sigma: Any = None,
    precision: str = "mixed",
    positive: str | Sequence[str] | None = None,
    progress: Progress | None = None,
) -> Posterior:
    """Draw exactly `n` times from the posterior, under a flat prior inside the unitarity bounds.

    The posterior is exp(-chi^2(a)/2) where the coefficients a obey the bounds and the constraints,
    and 0 elsewhere (the paper's equations 3.3 and 3.17).

    With form-factor values the draws are exact and independent. With spectra or ratios this is a
    joint fit, whose draws are reweighted exact ones, of which a few repeat. Either works under
    `jit`, `vmap`, `scan` and `grad`.

    Args:
        key: A JAX random key. The same key gives the same draws.
        n: The number of draws: by default 100,000, or 16,000 in a joint fit. Static under `jit`.
        method: "exact", which tunes itself; "paper", the algorithm of the paper's section 3.2.2; or
            for a joint fit "smc", which is also its last resort, or "nuts", which keeps to one
            peak.
        sigma: The width of the method "paper"; 0.5 by default.
        precision: "mixed" draws whitened candidates in float32 and does the rest in float64.
            "float64" uses it throughout.
        positive: For a joint fit with several peaks: keep only the draws in which these form
            factors are positive throughout the physical range. The evidence is then that of those
            draws.
        progress: Called as `progress(done, total)`.

    Returns:
        The draws. A traced fit cannot raise: if it fails, its `status` says why, and they are NaN.

    Raises:
        InputError: If the model cannot predict the data, or an option is wrong.
        SamplingError: If the data lie so far outside the bounds that hardly a candidate passes.

    Examples:
        >>> fit = bff.sample(key, model, data, n=100_000)
        >>> fit.coefficients["f+"].shape
        (100000, 5)
    """
    words = key_words(key)
    options = sampler(method, sigma, precision, positive)
    expansion, measured = matched(model, data)
    count = draw_count(n, expansion, measured, method)
    fit = fitted(words, expansion, measured, count, options, progress)
    if not is_traced(words, expansion, measured, sigma):
        warn(warnings_of(fit))
    return shell(Posterior, fit)
