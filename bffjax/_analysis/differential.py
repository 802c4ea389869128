"""Predicted rates, asymmetries and angular coefficients at any q2, or in any bin."""

import functools
from typing import Any

from jaxtyping import Float

from .._base.arrays import Array, floats, namespace, on_any_promotion
from .._expansion.bgl_core import BGLCore
from .._fitting.posterior import Posterior
from .._fitting.posterior_core import PosteriorCore, each_fit
from .._inputs.model import BGL
from .._observables.couplings import STANDARD_MODEL, Couplings, by_lepton, strengths
from .._observables.forms import Integral, integrate
from .._observables.quantities import Quantity, bin_integrals, quantity_of
from .._observables.rates import coupling_factor, lepton_mass, product_weights, require_current
from .._sampling.linear import map_forms
from .predictions import eta_draws, subject_of


def _model_of(subject: PosteriorCore | BGLCore) -> BGLCore:
    return subject if isinstance(subject, BGLCore) else subject.model


def _eta(subject: PosteriorCore | BGLCore, index: int) -> Array:
    if isinstance(subject, BGLCore):
        return floats(subject.channels[index].eta_EW)[0]
    return eta_draws(subject, index)[..., None]


def _densities(
    subject: PosteriorCore | BGLCore,
    quantity: Quantity,
    t: Float[Array, "..."],
    mass: float,
    couplings: Couplings,
    coefficients: Any,
) -> list[Float[Array, "*draws points"]]:
    """d/dq2 of each of a quantity's integrands, without eta_EW."""
    model = _model_of(subject)
    channel = model.channels[quantity.channel]
    require_current(channel)
    strength = strengths(channel, couplings)
    M, m, _, factor = channel.mode()

    # Outside the physical range the rate is 0. A point inside stands in, so that no NaN arises.
    points = channel.below_cut(t).reshape(-1)
    is_inside = (points > mass**2) & (points <= (M - m) ** 2)
    points = namespace(model, t).where(is_inside, points, channel.t_minus / 2)

    @functools.cache
    def form_factor(name: str) -> Array:
        name = model.layout.prefix(quantity.channel) + name
        if isinstance(subject, BGLCore):
            return subject.form_factor(name, points, coefficients)
        return subject.form_factor(name, points)

    densities = []
    for integrand in quantity.integrands:
        weights = product_weights(channel, integrand, strength, mass, points, M, m)
        total: Any = 0
        for (a, b), weight in weights.items():
            coupled = (weight * coupling_factor((a, b), strength)).real * (is_inside * factor)
            total = total + coupled * form_factor(a.form_factor) * form_factor(b.form_factor)
        densities.append(total)
    return densities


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

    Returns:
        A row for each draw or set of coefficients, and a column for each q2.

    Raises:
        InputError: If the quantity, the lepton or the channel is unknown, or the channel has no
            such rate.

    Examples:
        >>> bff.differential(fit, [5.0, 15.0], "AFB", lepton="tau").shape
        (100000, 2)
    """
    t = floats(q2, "q2")
    mass = lepton_mass(lepton)
    coupled = by_lepton(couplings).get(lepton, STANDARD_MODEL)
    subject = subject_of(fit, coefficients)
    wanted = quantity_of(_model_of(subject), quantity, channel)
    compute = _densities if isinstance(fit, BGL) else each_fit(_densities)
    parts = compute(subject, wanted, t, mass, coupled, coefficients)
    values = wanted.from_parts(parts, lambda: _eta(subject, wanted.channel))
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

    Returns:
        A row for each draw or set of coefficients, and a column for each bin.

    Raises:
        InputError: As `differential` does, or if the edges do not rise.

    Examples:
        >>> low, high = bff.binned(fit, [0, 7, 24]).T
        >>> bff.value_error(high.mean(), high.std())
        '4.12(49)'
    """
    subject = subject_of(fit, coefficients)
    model = _model_of(subject)
    wanted = quantity_of(model, quantity, channel)
    integrals = bin_integrals(model, wanted, edges, lepton, couplings)
    if isinstance(subject, BGLCore):
        a = model.layout.join(coefficients)
        forms = integrate(model, wanted.channel, integrals, monomial=True)
        values = forms(a.reshape(-1, a.shape[-1]).T).T.reshape(*a.shape[:-1], -1)
    else:
        values = integrals_of(subject, wanted.channel, integrals)
    parts = namespace(values).split(values, len(wanted.integrands), axis=-1)
    return wanted.from_parts(parts, lambda: _eta(subject, wanted.channel))
