"""Branching fractions, and the heavy-quark ratios at zero recoil."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from jax.tree_util import Partial
from jaxtyping import Float

from .._base.arrays import Array, floats, is_traced, namespace
from .._base.errors import InputError
from .._base.struct import Struct, altered, static
from .._data.rows import EVERYWHERE, Bin
from .._expansion.bgl_core import BGLCore
from .._expansion.channel_core import ChannelCore
from .._fitting.posterior import Posterior, finished_core
from .._fitting.posterior_core import PosteriorCore
from .._observables.parameters import lifetime_of, sampled_lifetime
from .._observables.rates import current
from .._sampling.kernel.batch import Batch
from .._sampling.kernel.mapping import of_sample
from .._sampling.kernel.random import Stream
from .predictions import Evaluator, evaluator_of, parameter_rows


class _Fraction(NamedTuple):
    name: str
    width: str  # the observable that it is made from
    lifetime: tuple[float, float]
    normal: int  # equal lifetimes share one
    sampled_lifetime: int | None  # these two are rows of a joint fit's parameters
    sampled_element: int | None

    def of(self, draws: Batch, width: Array, normals: Array) -> Float[Array, " draws"]:
        if self.sampled_lifetime is None:
            mean, error = self.lifetime
            lifetime = mean + error * normals[self.normal]
        else:
            lifetime = draws.attached[self.sampled_lifetime]
        if self.sampled_element is None:
            return width * lifetime
        return width * lifetime * draws.attached[self.sampled_element] ** 2


class DerivedQuantities(Struct):
    """As a function of draws, and of their standard observables."""

    fractions: tuple[_Fraction, ...] = static()
    at_recoil: dict[str, Float[Array, "2 dimension+1"]]  # above the line and below, over (draw, 1)
    names: tuple[str, ...] = static()

    def __call__(
        self, draws: Batch, observables: Mapping[str, Array]
    ) -> list[Float[Array, " draws"]]:
        lifetimes = max((fraction.normal + 1 for fraction in self.fractions), default=1)
        normals = draws.normals(Stream.RESAMPLED, lifetimes)
        values = {}
        for fraction in self.fractions:
            values[fraction.name] = fraction.of(draws, observables[fraction.width], normals)
        for name, rows in self.at_recoil.items():
            sides = rows[:, :-1] @ draws.latent + rows[:, -1:]
            values[name] = sides[0] / sides[1]
        return [values[name] for name in self.names]


def _whole_fraction(channel: ChannelCore) -> Bin:
    """The branching fraction as a row of data, which is how a lifetime is asked for."""
    return Bin(
        channel=channel.name,
        kind="branching_fraction",
        variable="q2",
        edges=EVERYWHERE,
        lepton="mu",
        whole=EVERYWHERE,
        whole_lepton="mu",
        parent=None,
        lifetime=None,
        factor=None,
    )


def _fractions(
    model: BGLCore, index: int, rows: Mapping[str, int], normals: dict[str, int]
) -> list[_Fraction]:
    """`rows` has the place of each parameter. `normals` has that of each lifetime, and may grow."""
    channel = model.channels[index]
    if not current(channel) or channel.lifetime is None:
        return []
    whole = _whole_fraction(channel)
    lifetime = lifetime_of(model, whole)
    assert lifetime is not None
    prefix = model.layout.prefix(index)
    element = rows.get(str(channel.ckm))
    suffix = "_over_V2" if element is None else ""
    return [
        _Fraction(
            name=f"{prefix}BR_{lepton}{suffix}",
            width=f"{prefix}Gamma_{lepton}",
            lifetime=tuple(lifetime.prior.tolist()),
            normal=normals.setdefault(lifetime.name, len(normals)),
            sampled_lifetime=sampled_lifetime(model, whole, rows),
            sampled_element=element,
        )
        for lepton in (("mu", "tau") if channel.allows_tau else ("mu",))
    ]


def _at_zero_recoil(
    model: BGLCore, index: int, affine: Float[Array, "size columns"]
) -> dict[str, Float[Array, "2 columns"]]:
    """hA1 and the ratios to it, for a vector daughter of b -> c."""
    channel = model.channels[index]
    if not (current(channel) and channel.transition == "b->c" and channel.structure.ratios):
        return {}
    prefix = model.layout.prefix(index)
    q2 = np.atleast_1d(channel.t_minus)
    h_A1 = model.rows(f"{prefix}hA1", q2) @ affine
    one = np.eye(affine.shape[1])[-1]
    sides: dict[str, Array] = {f"{prefix}hA1(1)": np.vstack([h_A1, one])}
    for name in channel.structure.ratios:
        above = model.rows(f"{prefix}{name} hA1", q2) @ affine
        sides[f"{prefix}{name}(1)"] = np.vstack([above, h_A1])
    return sides


def derived_of(
    model: BGLCore,
    offset: Float[Array, " size"],
    transform: Float[Array, "size dimension"],
    parameters: Iterable[str],
) -> DerivedQuantities:
    """For the coefficients offset + transform @ latent."""
    rows = {name: row for row, name in enumerate(parameters)}
    affine = np.column_stack([transform, offset])
    normals: dict[str, int] = {}
    fractions: list[_Fraction] = []
    at_recoil: dict[str, Array] = {}
    names: list[str] = []
    for index in range(len(model.channels)):
        new_fractions = _fractions(model, index, rows, normals)
        new_ratios = _at_zero_recoil(model, index, affine)
        fractions += new_fractions
        at_recoil |= new_ratios
        names += [*(fraction.name for fraction in new_fractions), *new_ratios]
    return DerivedQuantities(tuple(fractions), at_recoil, tuple(names))


def _rows(evaluator: Evaluator, function: DerivedQuantities, draws: Batch) -> Array:
    rows = function(draws, evaluator.by_name(draws))
    return namespace(rows).vstack(rows)


def _with_stated_element(fit: PosteriorCore, ckm: Any) -> PosteriorCore:
    """With draws of |V| from `ckm`, as if they were a parameter of the fit."""
    channels = fit.model.channels
    if len({channel.ckm for channel in channels if current(channel)}) > 1:
        raise InputError(
            "This model has several CKM elements, and `ckm` is one. Multiply the rates over |V|^2"
            " yourself."
        )
    pair = np.zeros(0) if is_traced(ckm) else floats(ckm, "ckm")
    if pair.shape != (2,) or not 0 <= pair[1] < pair[0] < np.inf:
        raise InputError(f"ckm is |V| as (value, error), such as (0.0410, 0.0007); not {ckm!r}.")
    generator = np.random.default_rng([*fit.key, Stream.RESAMPLED, 2**31])
    draws = generator.normal(pair[0], pair[1], fit.n)
    elements = {str(channel.ckm): draws for channel in channels}
    return altered(fit, parameters=fit.parameters | elements)


def derived(
    posterior: Posterior, *, ckm: tuple[float, float] | None = None
) -> dict[str, Float[np.ndarray, " n"]]:
    """Further quantities by name, one value for each draw.

    A branching fraction is |V|^2 times the lifetime times `Gamma_mu` or `Gamma_tau`.

    `BR_mu` and `BR_tau` are branching fractions, with the errors of the lifetime and of eta_EW.
    They take a joint fit's own |V|, or `ckm` as (value, error). With neither, they are over |V|^2,
    as `BR_mu_over_V2` and `BR_tau_over_V2`. A vector daughter of b -> c also has `hA1(1)`, `R0(1)`,
    `R1(1)` and `R2(1)`, at w = 1.

    Returns:
        An array of n values for each name.

    Raises:
        InputError: If `ckm` is no pair, or the model has several CKM elements.

    Examples:
        >>> fraction = bff.derived(fit, ckm=(3.7e-3, 1e-4))["BR_mu"]
        >>> bff.value_error(fraction.mean(), fraction.std())
        '1.45(34)e-4'
    """
    fit = finished_core(posterior, "`derived`")
    if ckm is not None:
        fit = _with_stated_element(fit, ckm)
    function = derived_of(fit.model, fit.offset, fit.transform, fit.parameters)
    if not function.names:
        return {}
    evaluator = evaluator_of(fit.model, fit.offset, fit.transform, fit.parameters, False)
    rows = of_sample(Partial(_rows, evaluator, function), fit.latent, fit.key, parameter_rows(fit))
    return dict(zip(function.names, rows, strict=True))
