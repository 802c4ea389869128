"""Predicted rates, asymmetries and angular coefficients at any q2, or in any bin."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.arrays import Array, floats, is_traced, namespace, on_any_promotion
from .._base.errors import InputError, unknown
from .._data.bins.angular import COEFFICIENTS, OF_LEPTON_ANGLE
from .._expansion.bgl_core import BGLCore
from .._expansion.names import channel_name
from .._fitting.posterior import Posterior
from .._fitting.posterior_core import PosteriorCore, each_fit
from .._inputs.model import BGL
from .._observables.couplings import STANDARD_MODEL, by_lepton, strengths
from .._observables.forms import Integral, integrate
from .._observables.integrands import INTEGRANDS
from .._observables.rates import coupling_factor, lepton_mass, product_weights, require_current
from .._sampling.linear import map_forms
from .predictions import eta_draws, subject_of

RATES = ("Gamma", "I_AFB", "I_Apol", "I_FL", *COEFFICIENTS)
"""The quantities that are not divided by the rate."""


def _rate(
    fit: PosteriorCore | BGLCore,
    quantity: str,
    channel: str | None,
    compute: Callable[..., list[Array]],
) -> Array:
    """A rate or a ratio to it. `compute(fit, channel index, integrands)` gives an array for each
    integrand.
    """
    integrand = quantity.removeprefix("I_")
    if quantity not in (*RATES, *INTEGRANDS):
        hint = "AFB has the sign of arXiv:2303.11285, and AFB_exp that of the experiments."
        raise unknown(
            "quantity",
            quantity,
            [
                "Gamma",
                "AFB",
                "AFB_exp",
                "Apol",
                "FL",
                "Ftilde_L",
                "I_AFB",
                "I_Apol",
                "I_FL",
                *COEFFICIENTS,
                "S1s to S9",
            ],
            hint,
        )
    model = fit if isinstance(fit, BGLCore) else fit.model
    index = model.layout.channel_index(channel and channel_name(channel), quantity)
    if model.channels[index].spin == "1/2" and integrand not in (*OF_LEPTON_ANGLE, "AFB", "Apol"):
        raise InputError(
            f"{quantity} is defined for a meson, and {model.channels[index].name} has a baryon."
        )
    if quantity in RATES:
        return compute(fit, index, [INTEGRANDS[integrand]])[0] * _eta(fit, index)
    top, bottom = compute(fit, index, [INTEGRANDS[integrand], INTEGRANDS["Gamma"]])
    if not is_traced(bottom) and not np.all(bottom > 0):
        raise InputError(
            f"{quantity} is a ratio to the rate, which is zero at some q2 given. Stay in the"
            " physical range."
        )
    return top / bottom


def _eta(fit: PosteriorCore | BGLCore, index: int) -> Array:
    return (
        floats(fit.channels[index].eta_EW)[0]
        if isinstance(fit, BGLCore)
        else eta_draws(fit, index)[..., None]
    )


@on_any_promotion
def differential(
    fit: Posterior | BGL,
    q2: Any,
    quantity: str = "Gamma",
    *,
    lepton: str = "mu",
    channel: str | None = None,
    coefficients: Any = None,
    couplings: Any = None,
) -> Array:
    """(n, len(q2)): a differential rate or asymmetry, of a posterior or of a model at
    `coefficients`.

    For a pseudoscalar daughter the rate is the paper's equation 2.1. The asymmetries are its E.1
    and E.5.

    Rates are zero outside the physical range. docs/angular.md has the formulas.

    Args:
        quantity: Over |V|^2, in 1/(ps GeV^2): "Gamma", for dGamma/dq2; "I_AFB", "I_Apol" and
            "I_FL", as the paper plots them; and a meson's angular coefficients "J1s", "J1c", ...,
            "J9". As ratios to the rate: "AFB", "Apol", "FL", "Ftilde_L" and "S1s" to "S9". "AFB"
            and "I_AFB" have the sign of arXiv:2303.11285; "AFB_exp" is the opposite, as the
            experiments and the J_i have it.
        couplings: Complex numbers by name: "VL", which is 1 by default, "VR", "SL", "SR" and "T".
            They may be traced. Or a dict of such dicts by lepton.

    Examples:
        >>> bff.differential(fit, [5.0, 15.0], "AFB", lepton="tau").shape
        (100000, 2)
    """
    t, mass, coupled = (
        floats(q2, "q2"),
        lepton_mass(lepton),
        by_lepton(couplings).get(lepton, STANDARD_MODEL),
    )

    def at_points(
        one: PosteriorCore | BGLCore, index: int, integrands: list[np.ndarray]
    ) -> list[Array]:
        model = one if isinstance(one, BGLCore) else one.model
        decay, xp = model.channels[index], namespace(model, t)
        require_current(decay)
        points, strength = decay.below_cut(t).reshape(-1), strengths(decay, coupled)
        M, m, _, factor = decay.mode()
        inside = (points > mass**2) & (points <= (M - m) ** 2)
        points = xp.where(inside, points, decay.t_minus / 2)
        sums = [product_weights(decay, each, strength, mass, points, M, m) for each in integrands]
        given, prefix = (
            (() if isinstance(one, PosteriorCore) else (coefficients,)),
            model.layout.prefix(index),
        )
        names = {
            source.form_factor for weights in sums for product in weights for source in product
        }
        f = {name: one.form_factor(prefix + name, points, *given) for name in sorted(names)}
        return [
            sum(
                (weight * coupling_factor((a, b), strength)).real
                * (inside * factor)
                * f[a.form_factor]
                * f[b.form_factor]
                for (a, b), weight in weights.items()
            )
            for weights in sums
        ]

    values = _rate(
        subject_of(fit, coefficients),
        quantity,
        channel,
        at_points if isinstance(fit, BGL) else each_fit(at_points),
    )
    return values.reshape(values.shape[:-1] + t.shape)


@each_fit
def integrals_of(fit: PosteriorCore, index: int, integrals: list[Integral]) -> Array:
    """(n, integrals), without eta_EW."""
    forms = integrate(fit.model, index, integrals).through(fit.offset, fit.transform)
    return map_forms(forms, fit.latent)


@on_any_promotion
def binned(
    fit: Posterior | BGL,
    edges: Any,
    quantity: str = "Gamma",
    *,
    lepton: str = "mu",
    channel: str | None = None,
    coefficients: Any = None,
    couplings: Any = None,
) -> Array:
    """(n, len(edges) - 1): the quantities of `differential`, integrated over bins of q2.

    Rates are over |V|^2, in 1/ps. A ratio is that of the integrals. Edges may overshoot the
    physical range.

    Examples:
        >>> low, high = bff.binned(fit, [0, 7, 24]).T
        >>> bff.value_error(high.mean(), high.std())
        '4.12(49)'
    """
    limits, mass = floats(edges, "The bin edges"), lepton_mass(lepton)
    coupled = by_lepton(couplings).get(lepton, STANDARD_MODEL)
    if (
        limits.ndim != 1
        or len(limits) < 2
        or not (is_traced(limits) or np.all(np.diff(limits) > 0))
    ):
        raise InputError("The bin edges must be a list of two or more rising values of q2.")

    def in_bins(
        one: PosteriorCore | BGLCore, index: int, integrands: list[np.ndarray]
    ) -> list[Array]:
        integrals = [
            Integral(each, mass, limits[i], limits[i + 1], couplings=coupled)
            for each in integrands
            for i in range(len(limits) - 1)
        ]
        if isinstance(one, BGLCore):
            a = one.layout.join(coefficients)
            forms = integrate(one, index, integrals, monomial=True)
            values = forms(a.reshape(-1, a.shape[-1]).T).T.reshape(*a.shape[:-1], -1)
        else:
            values = integrals_of(one, index, integrals)
        return namespace(values).split(values, len(integrands), axis=-1)

    return _rate(subject_of(fit, coefficients), quantity, channel, in_bins)
