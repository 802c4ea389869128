"""Observables of a posterior, or of given coefficients."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._base.arrays import Array, is_traced, namespace, on_any_promotion, owned, pad_to, padded_size
from .._base.errors import InputError
from .._device.description import CPU
from .._device.execute import kernel, ordered_map, resident
from .._device.memory import Scratch, empty
from .._device.resident import stays_on_device, values_on_device
from .._expansion.expansion import Expansion
from .._fitting.fit import Fit, each_fit
from .._fitting.posterior import Posterior, fit_of
from .._inputs.model import BGL, expansion_of
from .._observables.couplings import ByLepton, by_lepton
from .._observables.nuisances import eta_name
from .._observables.standard import StandardObservables, prepare_observables, with_average
from .._sampling.random import Source, Stream, normals, source

_CALL = 131 * CPU.observables_step  # draws; each call leaves a core idle for about a millisecond

Pulls = dict[str, Array]  # of eta_EW, by transition, where a joint fit has sampled them


def evaluate(
    prepared: StandardObservables, latent: Array, src: Source, first: Array, vary: Array, pulls: Pulls | None = None
) -> dict[str, Array]:
    """The observables of the draws from position `first` on; `vary` scales each row of external normals."""
    noise = normals(src, first, (prepared.normal_count, latent.shape[1]), np.float32)
    return prepared(latent.astype(float), noise.astype(float) * vary[:, None], pulls)


def _evaluate_piece(
    prepared: StandardObservables,
    latent: Array,
    count: Array,
    src: Source,
    first: Array,
    vary: Array,
    pulls: Pulls,
    out: Array,
) -> tuple[Array]:
    """`out`, filled with the observables of the draws in the first `count` rows of `latent`."""
    width = CPU.observables_step

    def chunk(index: Array, out: Array) -> Array:
        draws, own = jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, index * width, width), (latent, pulls))
        values = evaluate(prepared, draws.T, src, first + index * width, vary, own)
        return lax.dynamic_update_slice_in_dim(out, jnp.stack(list(values.values())), index * width, 1)

    return (lax.fori_loop(0, -(-count // width), chunk, out),)


_piece, _scratch = kernel(_evaluate_piece, reuse="out"), Scratch()


class Evaluator(NamedTuple):
    """The standard observables of one fit's draws."""

    prepared: StandardObservables
    src: Source
    vary: Array

    @property
    def names(self) -> list[str]:
        size = self.prepared.channels[0].at_zero.shape[1]
        return list(self.prepared(np.zeros((size, 0)), np.zeros((self.prepared.normal_count, 0))))

    def __call__(self, draws: tuple[Array, Pulls], first: Array) -> dict[str, Array]:
        latent, pulls = draws
        padded = pad_to(latent, self.prepared.channels[0].at_zero.shape[1], latent.shape[1])
        return evaluate(self.prepared, padded, self.src, first, self.vary, pulls)


def evaluator_of(fit: Fit, experimental: bool, eta: bool = True, couplings: ByLepton | None = None) -> Evaluator:
    prepared = latent_observables(fit.model, fit.offset, fit.transform, couplings)
    return Evaluator(prepared, source(fit.key, Stream.EXTERNAL), varied(prepared, experimental, eta))


def _stacked(evaluator: Evaluator, draws: tuple[Array, Pulls], first: Array) -> Array:
    return jnp.stack(list(evaluator(draws, first).values()))


def latent_observables(
    model: Expansion, offset: Array, transform: Array, couplings: ByLepton | None = None
) -> StandardObservables:
    """The observables as functions of latent draws, padded as the sampler pads them."""
    prepared = prepare_observables(model, couplings=couplings) if couplings else prepare_observables(model)
    return prepared.through(offset, pad_to(transform, len(offset), padded_size(len(offset))))


def varied(prepared: StandardObservables, experimental: bool, eta: bool = True) -> np.ndarray:
    return np.where(np.arange(prepared.normal_count) < len(prepared.transitions), float(eta), float(experimental))


def sampled_pulls(model: Expansion, parameters: Mapping[str, Array]) -> Pulls:
    return {
        each.transition: (parameters[name] - each.eta_EW[0]) / each.eta_EW[1]
        for each in model.channels
        if (name := eta_name(model, each.transition)) in parameters
    }


@each_fit
def standard_observables(
    fit: Fit, experimental: bool = True, eta: bool = True, couplings: ByLepton | None = None
) -> dict[str, Array]:
    """Without Vub_full."""
    evaluator, pulls = evaluator_of(fit, experimental, eta, couplings), sampled_pulls(fit.model, fit.parameters)
    if namespace(fit, couplings) is not np:
        return evaluator((fit.latent, pulls), 0)
    (prepared, src, vary), names, n, size = evaluator, evaluator.names, fit.n, padded_size(len(fit.offset))
    if not names:
        return {}
    if stays_on_device(fit.latent):
        return dict(
            zip(names, values_on_device(_stacked, evaluator, (fit.latent, pulls), prepared.numbers), strict=True)
        )
    width, found = _CALL, empty((len(names), n))
    prepared = resident(prepared)

    def fill(first: int) -> None:
        draws = fit.latent.T[first : first + width]
        padded = draws if draws.shape == (width, size) else pad_to(draws, width, size)
        sliced = {key: pad_to(value[first : first + width], width) for key, value in pulls.items()}
        (out,) = _piece(
            prepared, padded, len(draws), src, first, vary, sliced, out=_scratch.take((len(names), width), np.float64)
        )
        found[:, first : first + width] = np.asarray(out)[:, : len(draws)]
        _scratch.give_back(out)

    list(ordered_map(fill, range(0, n, width)))
    return dict(zip(names, found, strict=True))


@each_fit
def all_observables(fit: Fit, experimental: bool = True, couplings: ByLepton | None = None) -> dict[str, Array]:
    ckm = {name: owned(draws) for name, draws in fit.parameters.items() if name.startswith("V")}
    return ckm | with_average(standard_observables(fit, experimental, couplings=couplings))


@on_any_promotion
def observables(
    fit: Posterior | BGL, coefficients: Any = None, *, experimental_errors: bool = True, couplings: Any = None
) -> dict[str, Array]:
    """The standard observables by name, one value for each draw. docs/conventions.md defines them.

    Rates are over |V|^2, in 1/ps. Each draw carries its own eta_EW and experimental inputs;
    `experimental_errors=False` holds the latter fixed. `AFB_*` and `I_AFB_*` have the sign of arXiv:2303.11285,
    which is opposite to the experiments'.

    `couplings` are as in `differential`. A plain dict holds for every lepton, so also below the line of R;
    `{"tau": {"SL": 0.1}}` changes the tau's rates alone. A joint fit's |V| stays that of the Standard Model.

    `observables(model, coefficients)` gives them at given coefficients and central inputs, as a pure,
    differentiable function. It leaves out Vub_full, whose weights need a posterior.
    """
    subject, coupled = subject_of(fit, coefficients), by_lepton(couplings)
    if isinstance(subject, Fit):
        return all_observables(subject, experimental_errors, coupled)
    a, prepared = subject.layout.join(coefficients), prepare_observables(subject, monomial=True, couplings=coupled)
    values = prepared(a.reshape(-1, a.shape[-1]).T, np.zeros((prepared.normal_count, 1)))
    return {name: value.reshape(a.shape[:-1]) for name, value in values.items()}


def subject_of(fit: Posterior | BGL, coefficients: Any) -> Fit | Expansion:
    """What a prediction is made from: a posterior alone, or a model with its coefficients."""
    if isinstance(fit, BGL) != (coefficients is not None):
        raise InputError("Give a posterior, or a model together with its coefficients.")
    return expansion_of(fit) if isinstance(fit, BGL) else fit_of(fit)


_first_normals = kernel(lambda src, count, n: normals(src, 0, (count, n), np.float32), "count", "n")


@each_fit
def eta_draws(fit: Fit, index: int) -> Array:
    """eta_EW of a channel in each draw, the same as in `observables`."""
    channel = fit.model.channels[index]
    pull = sampled_pulls(fit.model, fit.parameters).get(channel.transition)
    if pull is None:
        row = list(dict.fromkeys(each.transition for each in fit.model.channels)).index(channel.transition)
        src, n = source(fit.key, Stream.EXTERNAL), fit.n
        rows = normals(src, 0, (row + 1, n), np.float32) if is_traced(src) else _first_normals(src, count=row + 1, n=n)
        pull = rows[row].astype(float)
    return channel.eta_EW[0] + channel.eta_EW[1] * pull
