"""The one call that fits."""

from typing import Any

import numpy as np

from .._base.arrays import is_traced, namespace
from .._base.errors import InputError, warn, whole_number
from .._base.shell import shell
from .._data.measurements import Measurements
from .._expansion.expansion import Expansion
from .._inputs.dataset import Dataset
from .._inputs.model import BGL, matched
from .._sampling.draws import Progress
from .._sampling.random import key_words
from .exact import sample_exactly, sampler
from .posterior import Posterior
from .remarks import fit_warnings

_MAX_NUMBERS = 1_200_000_000  # draws times (coefficients + observables): some 10 GB as float64
_MAX_JOINT = 2_000_000


def _draw_count(n: int | None, model: Expansion, data: Measurements) -> int:
    if is_traced(n):
        raise InputError("n sets the shape of the result, so it must be a Python number, static under jit.")
    if data.spectra:
        return whole_number("n", 16_000 if n is None else n, 1, _MAX_JOINT)
    most = _MAX_NUMBERS // (model.layout.size + 20 * len(model.channels))
    hint = "For more draws than memory holds, use `bffjax run` (bffjax.run in Python)."
    return whole_number("n", 100_000 if n is None else n, 1, most, hint)


def sample(
    key: Any,
    model: BGL,
    data: Dataset,
    n: int | None = None,
    *,
    method: str = "exact",
    sigma: Any = None,
    precision: str = "mixed",
    progress: Progress | None = None,
) -> Posterior:
    """Draw exactly `n` times from the posterior, under a flat prior inside the unitarity bounds.

    With form-factor data the draws are exact and independent, and the call works under `jit`, `vmap`,
    `scan` and `grad`. If the data hold measured spectra, this is a joint fit with |V|, by NUTS.

    Args:
        key: A JAX random key. The same key gives the same draws.
        n: The number of draws: by default 100,000, or 16,000 in a joint fit. Static under `jit`.
        method: "exact", which tunes itself, or "paper", the algorithm of the paper's section 3.2.2.
        sigma: The width of the method "paper"; 0.5 by default.
        precision: "mixed" draws whitened candidates in float32 and does the rest in float64.
            "float64" uses it throughout.
        progress: Called as `progress(done, total)`.
    """
    words, options = key_words(key), sampler(method, sigma, precision)
    expansion, measured = matched(model, data)
    xp = namespace(words, expansion, measured, sigma)
    count = _draw_count(n, expansion, measured)
    if not measured.spectra:
        fit = sample_exactly(words, expansion, measured, count, options, progress)
    elif xp is not np or method != "exact":
        raise InputError(
            "A joint fit with spectra runs NUTS from Python: not under jit or vmap, nor by the method 'paper'."
        )
    else:
        from .joint.nuts import sample_jointly

        fit = sample_jointly(words, expansion, measured, count, progress)
    if xp is np:
        warn(fit_warnings(fit))
    return shell(Posterior, fit)
