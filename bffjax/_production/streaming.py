"""A fit reduced on the device, block by block, to sums that add."""

from collections import OrderedDict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._analysis.predictions import evaluate, latent_observables, sampled_pulls, varied
from .._base.arrays import Array, pad_to
from .._base.errors import InputError, SamplingError
from .._device.description import current_device
from .._device.execute import kernel
from .._device.products import Moments, stored
from .._fitting.joint.approximation import Weigher
from .._observables.standard import StandardObservables, average_weight, with_average
from .._sampling import statistics
from .._sampling.blocks import BLOCK, Tally, block_length, collect, fold, lowest_acceptance, workspace
from .._sampling.draws import require_complete
from .._sampling.envelope import Product, Proposal
from .._sampling.random import Stream, source
from .._sampling.resampling import weigh_block
from .._sampling.sharding import over_blocks
from .._sampling.statistics import Standardisation
from .job import Calibration, Function, Job, Sums
from .pilot import pilot_of

_MAX_OWN = 500


class Reduced(NamedTuple):
    blocks: range
    sums: Sums
    kept: list[np.ndarray]  # of each block: latent draws, then any parameters, one draw to a row


class _Constants(NamedTuple):
    proposal: Proposal | Product
    key: Array
    linear: Array  # latent -> monomial, then orthonormal coefficients; the last column is the offset
    observables: StandardObservables
    vary: Array
    weight: Array
    standard: Standardisation | None
    weigher: Weigher | None


class _Running(NamedTuple):
    latent: Moments
    values: tuple[Array, Array]  # powers and histograms
    scalars: Moments  # of the observables and own values


def _latent_sums(moments: Moments) -> dict[str, Array]:
    return dict(zip(("latent", "latent_products"), moments.totals(), strict=True))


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
        self.job, self.function, model, pilot = job, function, job.model, pilot_of(job)
        offset, transform = pilot.envelope.offset, pilot.envelope.transform
        self.floor, self.dimension = lowest_acceptance(job.n, len(offset)), transform.shape[1]
        affine = np.column_stack([pad_to(transform, len(offset), len(pilot.latent)), offset])
        prepared = latent_observables(model, offset, transform)
        self.constants = _Constants(
            proposal=pilot.envelope.proposal,
            key=job.key,
            linear=np.vstack([model.to_monomial() @ affine, affine]),
            observables=prepared,
            vary=varied(prepared, job.experimental_errors),
            weight=np.float64(0),
            standard=None,
            weigher=pilot.weigher,
        )
        nothing = np.zeros(0)
        self.calibration = Calibration(
            (), (), offset, transform, nothing, nothing, nothing, pilot.log_evidence, pilot.joint
        )
        if not job.moments_only:
            self._calibrate(pilot.latent, pilot.parameters)

    def _calibrate(self, latent: np.ndarray, parameters: np.ndarray) -> None:
        coefficients, observables, own = kernel(self._values)(self.constants, latent, parameters, np.int64(0))
        weight = np.round(average_weight(observables), 3)
        observables = with_average(observables, weight)
        values = np.vstack([coefficients, *observables.values(), *own.values()])
        if not np.isfinite(values).all():
            raise InputError("The streamed function gives NaN or infinity for some draws. Correct it.")
        standard = statistics.standardisation_of(values)
        self.constants = self.constants._replace(weight=weight, standard=standard)
        self.calibration = self.calibration._replace(
            observables=tuple(observables), own=tuple(own), pilot_mean=values.mean(axis=1), **standard._asdict()
        )

    def _values(
        self, constants: _Constants, latent: Array, parameters: Array, first: Array
    ) -> tuple[Array, dict[str, Array], dict[str, Array]]:
        """Coefficients with saturations, observables and own values, for the draws from index `first` on."""
        model, z = self.job.model, latent.astype(float)
        a, b = jnp.split(constants.linear[:, :-1] @ z + constants.linear[:, -1:], 2)
        src, named = (
            source(constants.key, Stream.EXTERNAL, first >> 32),
            dict(zip(self.calibration.parameters, parameters, strict=True)),
        )
        observables = OrderedDict((name, named[name]) for name in named if name.startswith("V"))
        observables |= evaluate(constants.observables, z, src, first, constants.vary, sampled_pulls(model, named))
        own = _own_values(self.function, model.layout.split(a.T))
        return jnp.concatenate([a, model.layout.membership @ (b * b)]), observables, dict(sorted(own.items()))

    def _block(self, constants: _Constants, block: Array, wanted: Array) -> tuple[dict[str, Array], Array]:
        proposal, src = constants.proposal, source(constants.key, Stream.DRAWS, block)
        size, thin, joint = proposal.size, self.job.thin, self.calibration.joint
        if constants.standard is None and constants.weigher is None and not thin and isinstance(proposal, Proposal):
            # Moments alone need no compaction: rejected candidates count as zeros.
            def masked(moments: Moments, latent: Array, accepted: Array, rank: Array, found: Array) -> Moments:
                keep = stored(lambda flags: flags.astype(latent.dtype), accepted & (found + rank < wanted))
                return moments.add(latent * keep)

            batch = current_device().batch_size(size, BLOCK)
            moments, tally = fold(proposal, src, wanted, self.floor, batch, masked, Moments.zero(size))
            return _latent_sums(moments) | {"tally": jnp.stack(tally)}, ()

        space = jnp.zeros(*workspace(proposal))
        if constants.weigher is None or joint is None:
            draws, tally = collect(proposal, src, wanted, self.floor, space)
            parameters = jnp.zeros((len(draws), 0))
            sums = self._reduced(constants, draws, parameters, block, wanted)
        else:
            found = weigh_block(proposal, constants.weigher, src, wanted, self.floor, space)
            picks, tally = pad_to(found.picks, len(space)), found.tally
            draws, parameters = found.latent[picks], found.values[picks]
            sums = self._reduced(constants, draws, parameters, block, wanted)
            x = jnp.where((jnp.arange(len(picks)) < wanted)[:, None], (parameters - joint.shift) / joint.scale, 0)
            sums |= {"parameter_powers": jnp.stack([(x**k).sum(axis=0) for k in (1, 2, 3, 4)]), "weight": wanted}
            # A block counts by its mean weight. That takes away the bias of resampling, which a long run would resolve.
            mean_weight = found.totals[1] / jnp.maximum(found.totals[0], 1)
            sums = {name: part * mean_weight for name, part in sums.items()} | {"totals": found.totals}
        kept = jnp.column_stack([draws[:, : self.dimension], parameters]) if joint else draws[:, : self.dimension]
        return sums | {"tally": jnp.stack(tally)}, kept[: -(-BLOCK // thin)] if thin else ()

    def _reduced(
        self, constants: _Constants, draws: Array, parameters: Array, block: Array, wanted: Array
    ) -> dict[str, Array]:
        """The sums over the first `wanted` rows."""
        width, count = current_device().statistics_step, len(self.calibration.shift)
        scalars = len(self.calibration.observables) + len(self.calibration.own)

        def step(index: Array, sums: _Running) -> _Running:
            valid = index * width + jnp.arange(width) < wanted
            latent, own_parameters = (lax.dynamic_slice_in_dim(x, index * width, width) for x in (draws, parameters))
            latent = stored(lambda rows: jnp.where(valid, rows.T, 0).astype(float), latent)
            moments = sums.latent.add(latent)
            if constants.standard is None:
                return sums._replace(latent=moments)
            coefficients, observables, own = self._values(
                constants, latent, own_parameters.T, block * BLOCK + index * width
            )
            values = jnp.vstack([coefficients, *with_average(observables, constants.weight).values(), *own.values()])
            shift, factor = constants.standard.shift[:, None], 1 / constants.standard.scale[:, None]
            x = stored(lambda raw: jnp.where(valid, (raw - shift) * factor, 0), values)
            return _Running(moments, statistics.add(sums.values, x, valid), sums.scalars.add(x[count - scalars :]))

        start = _Running(Moments.zero(draws.shape[1]), statistics.empty_sums(count), Moments.zero(scalars))
        end = lax.fori_loop(0, -(-wanted // width), step, start)
        if constants.standard is None:
            return _latent_sums(end.latent)
        (powers, histogram), products = end.values, end.scalars.totals()[1]
        return _latent_sums(end.latent) | {
            "powers": powers,
            "histogram": histogram.reshape(count, -1),
            "products": products,
        }

    def rounds(self, blocks: range) -> Iterator[Reduced]:
        job = self.job
        for done, sums, kept in over_blocks(self._block, self.constants, blocks, lambda b: block_length(job.n, b)):
            try:
                require_complete(Tally(*sums["tally"]))
            except SamplingError as error:
                raise job.sampler.explained(error) from None
            if not all(np.isfinite(part).all() for part in sums.values()):
                raise SamplingError(f"A streamed value is NaN or infinite in block {done[0]}. Check your function.")
            sums = {name: part.astype(np.int64 if part.dtype.kind == "i" else float) for name, part in sums.items()}
            sums["latent"] = sums["latent"][: self.dimension]
            sums["latent_products"] = sums["latent_products"][: self.dimension, : self.dimension]
            counts = [-(-block_length(job.n, block) // job.thin) for block in done] if job.thin else []
            yield Reduced(done, sums, [kept[i, :count] for i, count in enumerate(counts)])
