"""Observables of a posterior, or of given coefficients."""

from collections import OrderedDict
from collections.abc import Iterable
from typing import Any

import numpy as np
from jax.tree_util import Partial
from jaxtyping import Float

from .._base.arrays import Array, namespace, on_any_promotion, owned
from .._base.errors import InputError
from .._base.struct import Struct, static
from .._expansion.bgl_core import BGLCore
from .._fitting.posterior import Posterior, posterior_core
from .._fitting.posterior_core import PosteriorCore, each_fit
from .._inputs.model import BGL, bgl_core
from .._observables.averages import with_average
from .._observables.couplings import ByLepton, by_lepton
from .._observables.parameters import elements_among, eta_name, eta_row, sampled_etas
from .._observables.standard import StandardObservables, prepare_observables
from .._sampling.kernel.batch import Batch
from .._sampling.kernel.mapping import of_sample
from .._sampling.kernel.random import Stream


class Evaluator(Struct):
    """The standard observables, as a function of draws.

    The rows that are attached to the draws start with a joint fit's parameters.
    """

    prepared: StandardObservables
    vary: Float[Array, " normals"]  # 1 or 0, for each row of external normals
    sampled: tuple[tuple[str, int], ...] = static()  # the transitions whose eta_EW is such a row

    @property
    def names(self) -> list[str]:
        return self.prepared.names

    def by_name(self, draws: Batch) -> dict[str, Float[Array, " draws"]]:
        normals = draws.normals(Stream.EXTERNAL, self.prepared.normal_count)
        etas = {transition: draws.attached[row] for transition, row in self.sampled}
        return self.prepared(draws.latent, normals * self.vary[:, None], etas)

    def __call__(self, draws: Batch) -> Float[Array, "observables draws"]:
        rows = list(self.by_name(draws).values())
        return namespace(rows).vstack(rows)


def evaluator_of(
    model: BGLCore,
    offset: Float[Array, " size"],
    transform: Float[Array, "size dimension"],
    parameters: Iterable[str],
    experimental: bool,
    eta: bool = True,
    couplings: ByLepton | None = None,
) -> Evaluator:
    """For the coefficients offset + transform @ latent.

    `eta` and `experimental` say whether eta_EW and the built-in measurements vary.
    """
    prepared = prepare_observables(model, False, couplings or None)
    is_eta = np.arange(prepared.normal_count) < len(prepared.transitions)
    vary = np.where(is_eta, float(eta), float(experimental))
    rows = {name: row for row, name in enumerate(parameters)}
    sampled = tuple(sampled_etas(model, rows).items())
    return Evaluator(prepared.through(offset, transform), vary, sampled)


def parameter_rows(fit: PosteriorCore) -> Float[Array, "parameters n"] | None:
    if not fit.parameters:
        return None
    return namespace(fit.parameters).stack(list(fit.parameters.values()))


@each_fit
def standard_observables(
    fit: PosteriorCore,
    experimental: bool = True,
    eta: bool = True,
    couplings: ByLepton | None = None,
) -> dict[str, Float[Array, " n"]]:
    """Without the average, and without the CKM elements of a joint fit."""
    evaluator = evaluator_of(
        fit.model, fit.offset, fit.transform, fit.parameters, experimental, eta, couplings
    )
    if not evaluator.names:
        return {}
    rows = of_sample(evaluator, fit.latent, fit.key, parameter_rows(fit))
    return OrderedDict(zip(evaluator.names, rows, strict=True))


@each_fit
def all_observables(
    fit: PosteriorCore, experimental: bool = True, couplings: ByLepton | None = None
) -> dict[str, Float[Array, " n"]]:
    elements = {name: owned(draws) for name, draws in elements_among(fit.parameters).items()}
    return elements | with_average(standard_observables(fit, experimental, couplings=couplings))


@on_any_promotion
def observables(
    fit: Posterior | BGL,
    coefficients: Any = None,
    *,
    experimental_errors: bool = True,
    couplings: Any = None,
) -> dict[str, Array]:
    """The standard observables by name, one value for each draw. docs/conventions.md defines them.

    `R` is the paper's equation 5.9, `R_impr` its 5.15, and `Vub_low` and `Vub_high` its 5.4.

    Rates are over |V|^2, in 1/ps. Each draw carries its own eta_EW and experimental inputs;
    `experimental_errors=False` holds the latter fixed. `AFB_*` and `I_AFB_*` have the sign of
    arXiv:2303.11285, which is opposite to the experiments'.

    `couplings` are as in `differential`. A plain dict holds for every lepton, so also below the
    line of R; `{"tau": {"SL": 0.1}}` changes the tau's rates alone. A joint fit's |V| stays that of
    the Standard Model.

    `observables(model, coefficients)` gives them at given coefficients and central inputs, as a
    pure, differentiable function. It leaves out Vub_full, whose weights need a posterior.

    Returns:
        An array (n,) for each name; or for coefficients, one of their leading shape.

    Raises:
        InputError: If a coupling is unknown, or needs form factors that the model lacks.

    Examples:
        >>> ratio = bff.observables(fit)["R"]
        >>> bff.value_error(ratio.mean(), ratio.std())
        '0.710(94)'
    """
    subject = subject_of(fit, coefficients)
    coupled = by_lepton(couplings)
    if isinstance(subject, PosteriorCore):
        return all_observables(subject, experimental_errors, coupled)
    a = subject.layout.join(coefficients)
    prepared = prepare_observables(subject, monomial=True, couplings=coupled)
    values = prepared(a.reshape(-1, a.shape[-1]).T, np.zeros((prepared.normal_count, 1)))
    return {name: value.reshape(a.shape[:-1]) for name, value in values.items()}


def subject_of(fit: Posterior | BGL, coefficients: Any) -> PosteriorCore | BGLCore:
    """What a prediction is made from: a posterior alone, or a model with its coefficients."""
    if isinstance(fit, BGL) != (coefficients is not None):
        raise InputError("Give a posterior, or a model together with its coefficients.")
    return bgl_core(fit) if isinstance(fit, BGL) else posterior_core(fit)


def _external_normal(row: Array, draws: Batch) -> Array:
    return row @ draws.normals(Stream.EXTERNAL, row.shape[1])


@each_fit
def eta_draws(fit: PosteriorCore, index: int) -> Array:
    """eta_EW of a channel in each draw, the same as in `observables`."""
    channel = fit.model.channels[index]
    if (name := eta_name(fit.model, channel.transition)) in fit.parameters:
        return fit.parameters[name]
    row = eta_row(fit.model, channel.transition)
    (pull,) = of_sample(Partial(_external_normal, np.eye(row + 1)[-1:]), fit.latent, fit.key)
    return channel.eta_EW[0] + channel.eta_EW[1] * pull
