"""Branching fractions, and the heavy-quark ratios at zero recoil."""

from typing import Any

import numpy as np

from .._base.arrays import floats, is_traced
from .._base.errors import InputError
from .._data.rows import EVERYWHERE, Bin
from .._expansion.decay import Decay
from .._fitting.fit import Fit
from .._fitting.posterior import Posterior, finished_fit
from .._observables.rates import current
from .._sampling.kernel.random import Stream
from .by_bin import lifetime_draws
from .predictions import all_observables


def _element(fit: Fit, name: str, ckm: Any) -> np.ndarray | None:
    if ckm is None:
        return fit.parameters.get(name)
    if len({each.ckm for each in fit.model.channels if current(each)}) > 1:
        raise InputError(
            "This model has several CKM elements, and `ckm` is one. Multiply the rates over |V|^2 yourself."
        )
    if is_traced(ckm) or (pair := floats(ckm, "ckm")).shape != (2,) or not 0 <= pair[1] < pair[0] < np.inf:
        raise InputError(f"ckm is |V| as (value, error), such as (0.0410, 0.0007); not {ckm!r}.")
    return np.random.default_rng([*fit.key, Stream.RESAMPLED, 2**31]).normal(pair[0], pair[1], fit.n)


def _branching_fractions(fit: Fit, channel: Decay, widths: dict[str, np.ndarray], ckm: Any) -> dict[str, np.ndarray]:
    """`widths` are over |V|^2, by lepton."""
    whole = Bin(channel.name, "branching_fraction", "q2", EVERYWHERE, "mu", EVERYWHERE, "mu", None, None, None)
    lifetime, element = lifetime_draws(fit, whole), _element(fit, str(channel.ckm), ckm)
    if element is None:
        return {f"BR_{lepton}_over_V2": width * lifetime for lepton, width in widths.items()}
    return {f"BR_{lepton}": width * lifetime * element**2 for lepton, width in widths.items()}


def derived_of(fit: Fit, ckm: Any = None) -> dict[str, np.ndarray]:
    found: dict[str, np.ndarray] = {}
    values = all_observables(fit)
    for index, channel in enumerate(fit.model.channels):
        prefix = fit.model.layout.prefix(index)
        widths = {x: values[name] for x in ("mu", "tau") if (name := f"{prefix}Gamma_{x}") in values}
        if widths and channel.lifetime is not None:
            found |= {prefix + name: x for name, x in _branching_fractions(fit, channel, widths, ckm).items()}
        if widths and channel.transition == "b->c" and channel.structure.ratios:
            names = ("hA1", *channel.structure.ratios)
            found |= {f"{prefix}{name}(1)": fit.form_factor(prefix + name, channel.t_minus) for name in names}
    return found


def derived(posterior: Posterior, *, ckm: tuple[float, float] | None = None) -> dict[str, np.ndarray]:
    """Further quantities by name, one value for each draw.

    `BR_mu` and `BR_tau` are branching fractions, with the errors of the lifetime and of eta_EW. They take a joint
    fit's own |V|, or `ckm` as (value, error). With neither, they are over |V|^2, as `BR_mu_over_V2` and
    `BR_tau_over_V2`. A vector daughter of b -> c also has `hA1(1)`, `R0(1)`, `R1(1)` and `R2(1)`, at w = 1.
    """
    return derived_of(finished_fit(posterior, "`derived`"), ckm)
