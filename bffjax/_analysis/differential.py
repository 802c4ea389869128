"""Predicted rates and asymmetries at any q2, or in any bin."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.arrays import Array, floats, is_traced, namespace, on_any_promotion
from .._base.errors import InputError, unknown
from .._expansion.expansion import Expansion
from .._expansion.names import channel_name
from .._fitting.fit import Fit, each_fit
from .._fitting.posterior import Posterior
from .._inputs.model import BGL
from .._observables.forms import Integral, integrate
from .._observables.rates import INTEGRANDS, lepton_mass, pair_weights, require_current
from .._sampling.linear import map_draws
from .predictions import eta_draws, subject_of


def _rate(fit: Fit | Expansion, quantity: str, channel: str | None, compute: Callable[..., list[Array]]) -> Array:
    """A rate or a ratio to it. `compute(fit, channel index, integrands)` gives an array for each integrand."""
    integrand = quantity.removeprefix("I_")
    if integrand not in INTEGRANDS or quantity == "I_Gamma":
        raise unknown("quantity", quantity, ["Gamma", "AFB", "Apol", "FL", "I_AFB", "I_Apol", "I_FL"])
    model = fit if isinstance(fit, Expansion) else fit.model
    index = model.layout.channel_index(channel and channel_name(channel), quantity)
    if quantity == "Gamma" or quantity.startswith("I_"):
        return compute(fit, index, [INTEGRANDS[integrand]])[0] * _eta(fit, index)
    top, bottom = compute(fit, index, [INTEGRANDS[integrand], INTEGRANDS["Gamma"]])
    if not is_traced(bottom) and not np.all(bottom > 0):
        raise InputError(
            f"{quantity} is a ratio to the rate, which is zero at some q2 given. Stay in the physical range."
        )
    return top / bottom


def _eta(fit: Fit | Expansion, index: int) -> Array:
    return floats(fit.channels[index].eta_EW)[0] if isinstance(fit, Expansion) else eta_draws(fit, index)[..., None]


@on_any_promotion
def differential(
    fit: Posterior | BGL,
    q2: Any,
    quantity: str = "Gamma",
    *,
    lepton: str = "mu",
    channel: str | None = None,
    coefficients: Any = None,
) -> Array:
    """(n, len(q2)): a differential rate or asymmetry, of a posterior or of a model at `coefficients`.

    `quantity` is "Gamma", for dGamma/dq2 over |V|^2 in 1/(ps GeV^2); "I_AFB", "I_Apol" or "I_FL", in the same
    units, as the paper plots them; or "AFB", "Apol" or "FL", their ratios to the rate. Rates are zero
    outside the physical range.
    """
    t, mass = floats(q2, "q2"), lepton_mass(lepton)

    def at_points(one: Fit | Expansion, index: int, integrands: list[np.ndarray]) -> list[Array]:
        model = one if isinstance(one, Expansion) else one.model
        decay, xp = model.channels[index], namespace(model, t)
        used, points = require_current(decay), decay.below_cut(t).reshape(-1)
        M, m, _, factor = decay.mode()
        inside = (points > mass**2) & (points <= (M - m) ** 2)
        points = xp.where(inside, points, decay.t_minus / 2)
        names = [model.layout.prefix(index) + name for name in used.form_factors]
        f = [
            one.form_factor(n, points) if isinstance(one, Fit) else one.form_factor(n, points, coefficients)
            for n in names
        ]
        weights = (pair_weights(decay, each, mass, points, M, m) * inside * factor for each in integrands)
        return [sum(w * f[i] * f[j] for w, (i, j) in zip(each, used.pairs, strict=True)) for each in weights]

    values = _rate(
        subject_of(fit, coefficients), quantity, channel, at_points if isinstance(fit, BGL) else each_fit(at_points)
    )
    return values.reshape(values.shape[:-1] + t.shape)


@each_fit
def integrals_of(fit: Fit, index: int, integrals: list[Integral]) -> Array:
    """(n, integrals), without eta_EW."""
    forms = integrate(fit.model, index, integrals).through(fit.offset, fit.transform)
    return forms(fit.latent).T if is_traced(forms, fit) else map_draws(forms, fit.latent)


@on_any_promotion
def binned(
    fit: Posterior | BGL,
    edges: Any,
    quantity: str = "Gamma",
    *,
    lepton: str = "mu",
    channel: str | None = None,
    coefficients: Any = None,
) -> Array:
    """(n, len(edges) - 1): the quantities of `differential`, integrated over bins of q2.

    Rates are over |V|^2, in 1/ps. Edges may overshoot the physical range.
    """
    limits, mass = floats(edges, "The bin edges"), lepton_mass(lepton)
    if limits.ndim != 1 or len(limits) < 2 or not (is_traced(limits) or np.all(np.diff(limits) > 0)):
        raise InputError("The bin edges must be a list of two or more rising values of q2.")

    def in_bins(one: Fit | Expansion, index: int, integrands: list[np.ndarray]) -> list[Array]:
        integrals = [
            Integral(each, mass, limits[i], limits[i + 1]) for each in integrands for i in range(len(limits) - 1)
        ]
        if isinstance(one, Expansion):
            a = one.layout.join(coefficients)
            forms = integrate(one, index, integrals, monomial=True)
            values = forms(a.reshape(-1, a.shape[-1]).T).T.reshape(*a.shape[:-1], -1)
        else:
            values = integrals_of(one, index, integrals)
        return namespace(values).split(values, len(integrands), axis=-1)

    return _rate(subject_of(fit, coefficients), quantity, channel, in_bins)
