"""A fit reduced on the device, block by block, to sums that add."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._analysis.predictions import evaluate, latent_observables, varied
from .._base.arrays import Array
from .._base.errors import InputError, SamplingError
from .._data.measurements import Measurements
from .._device.description import current_device
from .._device.execute import kernel
from .._device.products import Moments, stored
from .._expansion.expansion import Expansion
from .._fitting.exact import Sampler, input_status, log_prior_mass
from .._fitting.likelihood import problem_of, whitened
from .._observables.standard import StandardObservables, average_weight, with_average
from .._sampling import statistics
from .._sampling.blocks import BLOCK, Tally, block_length, collect, fold, lowest_acceptance, workspace
from .._sampling.draws import draw, require_complete
from .._sampling.envelope import Proposal, cover
from .._sampling.random import Stream, source
from .._sampling.sharding import over_blocks
from .._sampling.statistics import Standardisation

Function = Callable[[dict[str, Array]], Any]
Sums = dict[str, np.ndarray]

_PILOT = 2**14
_MAX_OWN = 500


class Job(NamedTuple):
    """All that decides the result of a run."""

    model: Expansion
    data: Measurements
    key: np.ndarray
    n: int
    sampler: Sampler
    experimental_errors: bool
    moments_only: bool
    thin: int | None


class Calibration(NamedTuple):
    """What gives the sums of a job their meaning. It is the same in every shard."""

    observables: tuple[str, ...]
    own: tuple[str, ...]  # the values of the user's function
    offset: np.ndarray
    transform: np.ndarray
    shift: np.ndarray  # of the streamed values: coefficients, saturations, observables, own
    scale: np.ndarray
    pilot_mean: np.ndarray
    log_evidence: np.ndarray  # but for the log of the acceptance; and the error of that part


class _Constants(NamedTuple):
    proposal: Proposal
    key: Array
    linear: Array  # latent -> monomial, then orthonormal coefficients; the last column is the offset
    observables: StandardObservables
    vary: Array
    weight: Array
    standard: Standardisation | None


def _own_values(function: Function | None, coefficients: dict[str, Array]) -> dict[str, Array]:
    if function is None:
        return {}
    result, found = jax.vmap(function)(coefficients), dict[str, Array]()
    for name, value in (result if isinstance(result, Mapping) else {"value": result}).items():
        if not hasattr(value, "shape") or len(found) + value[0].size > _MAX_OWN:
            raise InputError(
                f"A streamed function returns an array or a dict of arrays, of at most {_MAX_OWN} numbers."
            )
        for index in np.ndindex(value.shape[1:]):
            found[f"{name}{list(index) or ''}"] = value[:, *index].astype(float)
    return found


class Streamer:
    def __init__(self, job: Job, function: Function | None = None) -> None:
        self.job, self.function, model = job, function, job.model
        likelihood = whitened(model, job.data)
        problem = problem_of(model, likelihood)
        input_status(problem)
        try:
            pilot = draw(
                problem, job.key, _PILOT, sigma=job.sampler.sigma, dtype=job.sampler.dtype, stream=Stream.PILOT
            )
        except SamplingError as error:
            raise job.sampler.explained(error) from None
        envelope = cover(problem, job.sampler.sigma, job.sampler.dtype)
        self.floor, self.dimension = lowest_acceptance(job.n, problem.region.size), problem.region.dimension
        affine = np.column_stack([pilot.transform, pilot.offset])
        prepared = latent_observables(model, pilot.offset, pilot.transform)
        linear = np.vstack([model.to_monomial() @ affine, affine])
        vary = varied(prepared, job.experimental_errors)
        self.constants = _Constants(envelope.proposal, job.key, linear, prepared, vary, np.float64(0), None)

        names: tuple[tuple[str, ...], ...] = ((), ())
        calibration = [np.zeros(0)] * 3
        if not job.moments_only:
            coefficients, observables, own = kernel(self._values)(self.constants, pilot.latent, np.int64(0))
            weight = np.round(average_weight(observables), 3)
            observables = with_average(observables, weight)
            values = np.vstack([coefficients, *observables.values(), *own.values()])
            if not np.isfinite(values).all():
                raise InputError("The streamed function gives NaN or infinity for some draws. Correct it.")
            self.constants = self.constants._replace(
                weight=weight, standard=(standard := statistics.standardisation_of(values))
            )
            names, calibration = (tuple(observables), tuple(own)), [*standard, values.mean(axis=1)]
        log_prior, prior_error = log_prior_mass(model, job.key)
        log_evidence = np.array([envelope.log_mass + likelihood.log_norm - log_prior, prior_error])
        self.calibration = Calibration(
            names[0], names[1], envelope.offset, envelope.transform, *calibration, log_evidence
        )  # type: ignore[call-arg]

    def _values(self, constants: _Constants, latent: Array, first: Array) -> tuple[Array, Any, Any]:
        """Coefficients with saturations, observables and own values, for the draws from index `first` on."""
        layout, z = self.job.model.layout, latent.astype(float)
        a, b = jnp.split(constants.linear[:, :-1] @ z + constants.linear[:, -1:], 2)
        src = source(constants.key, Stream.EXTERNAL, first >> 32)
        observables = evaluate(constants.observables, z, src, first, constants.vary)
        own = _own_values(self.function, layout.split(a.T))
        return jnp.concatenate([a, layout.membership @ (b * b)]), observables, dict(sorted(own.items()))

    def _block(self, constants: _Constants, block: Array, wanted: Array) -> tuple[Any, Any]:
        proposal, src = constants.proposal, source(constants.key, Stream.DRAWS, block)
        size, thin = len(proposal.centre), self.job.thin

        def reduced(moments: Moments, tally: Tally) -> dict[str, Array]:
            return dict(zip(("latent", "latent_products"), moments.totals(), strict=True), tally=jnp.stack(tally))

        if constants.standard is None and not thin:
            # Moments alone need no compaction: rejected candidates count as zeros.
            def masked(moments: Moments, latent: Array, accepted: Array, rank: Array, found: Array) -> Moments:
                keep = stored(lambda flags: flags.astype(latent.dtype), accepted & (found + rank < wanted))
                return moments.add(latent * keep)

            batch = current_device().batch_size(size, BLOCK)
            return reduced(*fold(proposal, src, wanted, self.floor, batch, masked, Moments.zero(size))), ()

        draws, tally = collect(proposal, src, wanted, self.floor, jnp.zeros(*workspace(proposal)))
        width, count = current_device().statistics_step, len(self.calibration.shift)
        scalars = len(self.calibration.observables) + len(self.calibration.own)

        def step(index: Array, sums: Any) -> Any:
            valid = index * width + jnp.arange(width) < wanted
            latent = lax.dynamic_slice_in_dim(draws, index * width, width)
            latent = stored(lambda rows: jnp.where(valid, rows.T, 0).astype(float), latent)
            moments = sums[0].add(latent)
            if constants.standard is None:
                return moments, *sums[1:]
            coefficients, observables, own = self._values(constants, latent, block * BLOCK + index * width)
            values = jnp.vstack([coefficients, *with_average(observables, constants.weight).values(), *own.values()])
            shift, factor = constants.standard.shift[:, None], 1 / constants.standard.scale[:, None]
            x = stored(lambda raw: jnp.where(valid, (raw - shift) * factor, 0), values)
            return moments, statistics.add(sums[1], x, valid), sums[2].add(x[count - scalars :])

        start = (Moments.zero(size), statistics.empty_sums(count), Moments.zero(scalars))
        moments, (powers, histogram), products = lax.fori_loop(0, -(-wanted // width), step, start)
        sums = reduced(moments, tally)
        if constants.standard is not None:
            sums |= {"powers": powers, "histogram": histogram.reshape(count, -1), "products": products.totals()[1]}
        return sums, draws[: -(-BLOCK // thin), : self.dimension] if thin else ()

    def rounds(self, blocks: range) -> Iterator[tuple[range, Sums, list[np.ndarray]]]:
        """For each round: its blocks, their sums, and the latent draws kept of each block."""
        job = self.job
        for done, sums, kept in over_blocks(self._block, self.constants, blocks, lambda b: block_length(job.n, b)):
            try:
                require_complete(Tally(*sums["tally"]))
            except SamplingError as error:
                raise job.sampler.explained(error) from None
            if not all(np.isfinite(part).all() for part in sums.values()):
                raise SamplingError(f"A streamed value is NaN or infinite in block {done[0]}. Check your function.")
            sums = {name: part.astype(np.int64 if name == "histogram" else float) for name, part in sums.items()}
            sums["latent"], sums["latent_products"] = (
                sums["latent"][: self.dimension],
                sums["latent_products"][: self.dimension, : self.dimension],
            )
            counts = [-(-block_length(job.n, block) // job.thin) for block in done] if job.thin else []
            yield done, sums, [kept[i, :count] for i, count in enumerate(counts)]
