"""Branching fractions, and the heavy-quark ratios at zero recoil."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from jax.tree_util import Partial

from .._base.arrays import Array, floats, is_traced, namespace
from .._base.errors import InputError
from .._base.struct import Struct, altered, static
from .._data.rows import EVERYWHERE, Bin
from .._expansion.bgl_core import BGLCore
from .._fitting.posterior import Posterior, finished_core
from .._observables.nuisances import lifetime_of, sampled_lifetime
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


class Derived(Struct):
    """As a function of draws, and of their standard observables."""

    fractions: tuple[_Fraction, ...] = static()
    at_recoil: dict[str, Array]  # two rows over (latent draw, 1): above the line, and below
    names: tuple[str, ...] = static()

    def __call__(self, draws: Batch, observables: Mapping[str, Array]) -> list[Array]:
        found = {}
        normals = draws.normals(
            Stream.RESAMPLED, max((each.normal + 1 for each in self.fractions), default=1)
        )
        for name, width, (mean, error), normal, lifetime, element in self.fractions:
            factor = mean + error * normals[normal] if lifetime is None else draws.more[lifetime]
            found[name] = (
                observables[width] * factor * (1.0 if element is None else draws.more[element] ** 2)
            )
        for name, rows in self.at_recoil.items():
            sides = rows[:, :-1] @ draws.latent + rows[:, -1:]
            found[name] = sides[0] / sides[1]
        return [found[name] for name in self.names]


def derived_of(
    model: BGLCore, offset: Array, transform: Array, parameters: Iterable[str]
) -> Derived:
    """For the coefficients offset + transform @ latent."""
    rows = {name: row for row, name in enumerate(parameters)}
    affine = np.column_stack([transform, offset])
    fractions = []
    at_recoil = dict[str, Array]()
    names = []
    normals: dict[str, int] = defaultdict(lambda: len(normals))
    for index, channel in enumerate(model.channels):
        prefix = model.layout.prefix(index)
        element = rows.get(str(channel.ckm))
        whole = Bin(
            channel.name,
            "branching_fraction",
            "q2",
            EVERYWHERE,
            "mu",
            EVERYWHERE,
            "mu",
            None,
            None,
            None,
        )
        if current(channel) and channel.lifetime is not None and (own := lifetime_of(model, whole)):
            lifetime = (
                tuple(own.value.tolist()),
                normals[own.name],
                sampled_lifetime(model, whole, rows),
            )
            for lepton in ("mu", "tau") if channel.allows_tau else ("mu",):
                names.append(f"{prefix}BR_{lepton}" + "_over_V2" * (element is None))
                fractions.append(
                    _Fraction(names[-1], f"{prefix}Gamma_{lepton}", *lifetime, element)
                )
        if current(channel) and channel.transition == "b->c" and channel.structure.ratios:
            at_zero_recoil = np.atleast_1d(channel.t_minus)
            h_A1 = model.rows(f"{prefix}hA1", at_zero_recoil) @ affine
            own_rows = {"hA1": np.vstack([h_A1, np.eye(affine.shape[1])[-1]])}
            for name in channel.structure.ratios:
                own_rows[name] = np.vstack(
                    [model.rows(f"{prefix}{name} hA1", at_zero_recoil) @ affine, h_A1]
                )
            at_recoil |= {f"{prefix}{name}(1)": each for name, each in own_rows.items()}
            names += [f"{prefix}{name}(1)" for name in own_rows]
    return Derived(tuple(fractions), at_recoil, tuple(names))


def _rows(evaluator: Evaluator, function: Derived, draws: Batch) -> Array:
    rows = function(draws, evaluator.by_name(draws))
    return namespace(rows).vstack(rows)


def _stated_element(model: BGLCore, ckm: Any) -> np.ndarray:
    if len({each.ckm for each in model.channels if current(each)}) > 1:
        raise InputError(
            "This model has several CKM elements, and `ckm` is one. Multiply the rates over |V|^2"
            " yourself."
        )
    if (
        is_traced(ckm)
        or (pair := floats(ckm, "ckm")).shape != (2,)
        or not 0 <= pair[1] < pair[0] < np.inf
    ):
        raise InputError(f"ckm is |V| as (value, error), such as (0.0410, 0.0007); not {ckm!r}.")
    return pair


def derived(
    posterior: Posterior, *, ckm: tuple[float, float] | None = None
) -> dict[str, np.ndarray]:
    """Further quantities by name, one value for each draw.

    A branching fraction is |V|^2 times the lifetime times `Gamma_mu` or `Gamma_tau`.

    `BR_mu` and `BR_tau` are branching fractions, with the errors of the lifetime and of eta_EW.
    They take a joint fit's own |V|, or `ckm` as (value, error). With neither, they are over |V|^2,
    as `BR_mu_over_V2` and `BR_tau_over_V2`. A vector daughter of b -> c also has `hA1(1)`, `R0(1)`,
    `R1(1)` and `R2(1)`, at w = 1.

    Examples:
        >>> fraction = bff.derived(fit, ckm=(3.7e-3, 1e-4))["BR_mu"]
        >>> bff.value_error(fraction.mean(), fraction.std())
        '1.45(34)e-4'
    """
    fit = finished_core(posterior, "`derived`")
    if ckm is not None:
        generator = np.random.default_rng([*fit.key, Stream.RESAMPLED, 2**31])
        mean, error = _stated_element(fit.model, ckm)
        element = generator.normal(mean, error, fit.n)
        fit = altered(
            fit, parameters=fit.parameters | {str(each.ckm): element for each in fit.model.channels}
        )
    where = fit.model, fit.offset, fit.transform, fit.parameters
    if not (function := derived_of(*where)).names:
        return {}
    rows = of_sample(
        Partial(_rows, evaluator_of(*where, False), function),
        fit.latent,
        fit.key,
        parameter_rows(fit),
    )
    return dict(zip(function.names, rows, strict=True))
