"""Means and standard deviations of a fit's quantities, with their Monte Carlo errors."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from jax.tree_util import Partial
from jaxtyping import Float, Int

from .._base.arrays import Array, Scalar, namespace
from .._base.struct import Struct, altered
from .._fitting.joint.weighting.weights import effective_shares
from .._fitting.posterior_core import PosteriorCore
from .._observables.averages import average_in, names_with_average, weight_of_first, with_average
from .._observables.parameters import elements_among
from .._sampling.kernel.batch import Batch
from .._sampling.kernel.mapping import of_sample
from .derived import DerivedQuantities, derived_of
from .predictions import Evaluator, evaluator_of, parameter_rows
from .results import Estimate
from .statistics import Moments, Standardisation, central_moments


class Estimates(NamedTuple):
    """Of several quantities side by side."""

    mean: Float[Array, " quantities"]
    std: Float[Array, " quantities"]
    mean_error: Float[Array, " quantities"]
    std_error: Float[Array, " quantities"]

    def by_name(self, names: Iterable[str], start: int = 0) -> dict[str, Estimate]:
        """Those from the place `start` on."""
        return {name: self._one(place) for place, name in enumerate(names, start)}

    def _one(self, place: int) -> Estimate:
        mean, std, mean_error, std_error = (float(column[place]) for column in self)
        return {"mean": mean, "std": std, "mean_error": mean_error, "std_error": std_error}


def estimate(moments: Moments, count: Scalar, count_for_std: Scalar | None = None) -> Estimates:
    """The draws are worth `count` independent ones; for the deviation, maybe another number."""
    mean, variance, fourth = moments
    if count_for_std is None:
        count_for_std = count
    std = np.sqrt(np.maximum(variance, 0))
    variance_error = np.sqrt(np.maximum(fourth - variance**2, 0) / count_for_std)
    std_error = variance_error / np.maximum(2 * std, 1e-300)
    return Estimates(mean, std, std / np.sqrt(count), std_error)


def repeats_of(fit: PosteriorCore) -> Int[np.ndarray, " n"] | None:
    """How often each reweighted draw is there. Its repeats are its neighbours."""
    if fit.method != "reweighted":
        return None
    first = np.asarray(fit.latent[0])
    last = np.asarray(fit.latent[-1])
    is_new = (np.diff(first) != 0) | (np.diff(last) != 0)
    groups = np.append(0, np.cumsum(is_new))
    return np.bincount(groups)[groups]


def _of_parameters(
    fit: PosteriorCore, count: float, repeats: Int[np.ndarray, " n"] | None
) -> dict[str, Estimate]:
    estimates: dict[str, Estimate] = {}
    for name, draws in fit.parameters.items():
        row = np.asarray(draws)[None]
        mean = row.mean(axis=1)
        squares = (row - mean) ** 2
        fourth = np.einsum("ij,ij->i", squares, squares) / fit.n
        moments = Moments(mean, squares.mean(axis=1), fourth)
        if repeats is None:
            estimates |= estimate(moments, count).by_name([name])
        else:
            for_mean, for_std = effective_shares(row, repeats)
            estimates |= estimate(moments, fit.n * for_mean, fit.n * for_std).by_name([name])
    return estimates


class _Centred(Struct):
    """A function of draws: the observables, derived quantities and saturations, less `shift`."""

    evaluator: Evaluator
    derived: DerivedQuantities
    offset: Float[Array, " size"]
    transform: Float[Array, "size dimension"]
    membership: Float[Array, "bounds size"]
    weight: Scalar  # in the average
    shift: Float[Array, " quantities"]

    def __call__(self, draws: Batch) -> Float[Array, "quantities draws"]:
        observables = with_average(self.evaluator.by_name(draws), self.weight)
        b = self.transform @ draws.latent + self.offset[:, None]
        saturation = self.membership @ b**2
        rows = [*observables.values(), *self.derived(draws, observables), saturation]
        return namespace(rows).vstack(rows) - self.shift[:, None]


def _powers(centred: Callable[[Batch], Array], draws: Batch) -> dict[str, Array]:
    return {"powers": draws.powers(centred(draws))}


def _repeated(
    centred: Callable[[Batch], Array], variance: Float[Array, " quantities"], draws: Batch
) -> dict[str, Array]:
    """The sums of `effective_shares`. The last attached row is the root of each draw's repeats."""
    x = centred(draws)
    root = draws.attached[-1:]
    excess = x * x - variance[:, None]
    return {"mean": draws.powers(root * x), "std": draws.powers(root * excess)}


def _moments(fit: PosteriorCore, centred: _Centred, names: list[str]) -> tuple[Moments, _Centred]:
    """One pass over the draws; and the function, centred on the means that it found."""
    sums = of_sample(Partial(_powers, centred), fit.latent, fit.key, parameter_rows(fit))
    moments = central_moments(sums["powers"], fit.n, Standardisation(centred.shift, np.ones(1)))
    centred = altered(centred, shift=moments.mean)
    if average := average_in(names):
        first = moments.variance[names.index(average.first)]
        second = moments.variance[names.index(average.second)]
        centred = altered(centred, weight=np.float64(weight_of_first(first, second)))
    return moments, centred


def _worth_of_repeats(
    fit: PosteriorCore, centred: _Centred, moments: Moments, repeats: Int[np.ndarray, " n"]
) -> Float[np.ndarray, "2 quantities"]:
    """How many independent draws would give each mean, and each variance, as precisely."""
    _, variance, fourth = moments
    attached = np.vstack([*fit.parameters.values(), np.sqrt(repeats)])
    sums = of_sample(Partial(_repeated, centred, variance), fit.latent, fit.key, attached)
    if_independent = np.array([variance, np.maximum(fourth - variance**2, 0)])
    with_repeats = np.array([sums["mean"][1], sums["std"][1]])
    return np.clip(fit.n**2 * if_independent / (with_repeats + 1e-300), 1, fit.n)


class FitEstimates(NamedTuple):
    observables: dict[str, Estimate]  # the CKM elements of a joint fit come first
    derived: dict[str, Estimate]
    saturation: dict[str, Estimate]
    parameters: dict[str, Estimate]


def estimates_of(fit: PosteriorCore, experimental: bool, count: float) -> FitEstimates:
    """The draws are worth `count`. Reweighted ones are worth what their repeats leave."""
    evaluator = evaluator_of(fit.model, fit.offset, fit.transform, fit.parameters, experimental)
    derived = derived_of(fit.model, fit.offset, fit.transform, fit.parameters)
    names = names_with_average(evaluator.names)
    total = len(names) + len(derived.names) + len(fit.model.bounds)
    centred = _Centred(
        evaluator=evaluator,
        derived=derived,
        offset=fit.offset,
        transform=fit.transform,
        membership=fit.model.layout.membership,
        weight=np.float64(0.5),
        shift=np.zeros(total),
    )

    # The first pass finds the means and the average's weight. About those, the second is precise.
    _, centred = _moments(fit, centred, names)
    moments, centred = _moments(fit, centred, names)

    repeats = repeats_of(fit)
    if repeats is None:
        columns = estimate(moments, count)
    else:
        columns = estimate(moments, *_worth_of_repeats(fit, centred, moments, repeats))
    parameters = _of_parameters(fit, count, repeats)
    return FitEstimates(
        observables=elements_among(parameters) | columns.by_name(names),
        derived=columns.by_name(derived.names, len(names)),
        saturation=columns.by_name(fit.model.bounds, len(names) + len(derived.names)),
        parameters=parameters,
    )
