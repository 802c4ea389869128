"""A run's blocks, sent through the devices in rounds."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._analysis.predictions import latent_observables, varied
from .._base.arrays import floats, pad_to
from .._base.errors import InputError, SamplingError
from .._base.struct import altered
from .._device.description import current_device
from .._device.execute import kernel
from .._observables.nuisances import eta_name
from .._observables.standard import average_weight, with_average
from .._sampling import statistics
from .._sampling.blocks import BLOCK, block_length
from .._sampling.draws import require_complete
from .._sampling.sharding import over_blocks
from .._sampling.tally import Tally, lowest_acceptance
from .._sampling.wide import bytes_for_block, effort_for
from .job import Calibration, Function, Job, Sums
from .own_values import own_values
from .pilot import pilot_of
from .reduction import Reducer

_values = kernel(Reducer.values)


class Reduced(NamedTuple):
    blocks: range
    sums: Sums
    kept: list[np.ndarray]  # of each block: latent draws, then any parameters, one draw to a row


class Streamer:
    def __init__(self, job: Job, function: Function | None = None) -> None:
        self.job, model, pilot = job, job.model, pilot_of(job)
        (proposal, offset, transform, _), joint, nothing = pilot.envelope, pilot.joint, np.zeros(0)
        self.calibration = Calibration((), (), offset, transform, nothing, nothing, nothing, pilot.log_evidence, joint)
        affine = np.column_stack([pad_to(transform, len(offset), len(pilot.latent)), offset])
        prepared = latent_observables(model, offset, transform)
        sampled = {
            c.transition: c for c in model.channels if eta_name(model, c.transition) in self.calibration.parameters
        }
        self.reducer = Reducer(
            proposal=proposal,
            key=job.key,
            floor=np.float64(lowest_acceptance(job.n, len(offset))),
            linear=np.vstack([model.to_monomial() @ affine, affine]),
            observables=prepared,
            vary=varied(prepared, job.experimental_errors),
            weight=np.float64(0),
            standard=None,
            weigher=pilot.weigher,
            of_parameters=joint and statistics.Standardisation(joint.shift, joint.scale),
            etas={transition: floats(channel.eta_EW) for transition, channel in sampled.items()},
            eta_names=tuple((transition, eta_name(model, transition)) for transition in sampled),
            parameters=self.calibration.parameters,
            layout=model.layout,
            dimension=transform.shape[1],
            thin=job.thin,
            own=own_values(function, model.layout),
            effort=effort_for(proposal, job.key) if current_device().is_wide else 1.0,
        )
        if not job.moments_only:
            self._calibrate(pilot.latent, pilot.parameters)

    def _calibrate(self, latent: np.ndarray, parameters: np.ndarray) -> None:
        coefficients, observables, own = _values(self.reducer, latent, parameters, np.int64(0))
        weight = np.round(average_weight(observables), 3)
        observables = with_average(observables, weight)
        values = np.vstack([coefficients, *observables.values(), *own.values()])
        if not np.isfinite(values).all():
            raise InputError("The streamed function gives NaN or infinity for some draws. Correct it.")
        standard = statistics.standardisation_of(values)
        self.reducer = altered(self.reducer, weight=weight, standard=standard)
        self.calibration = self.calibration._replace(
            observables=tuple(observables), own=tuple(own), pilot_mean=values.mean(axis=1), **standard._asdict()
        )

    @property
    def bytes_for_block(self) -> float:
        reducer = self.reducer
        numbers = (
            reducer.proposal.size
            + 2 * len(self.calibration.shift)
            + reducer.observables.numbers * (not self.job.moments_only)
        )
        numbers += reducer.weigher.numbers if reducer.weigher else 0
        return max(bytes_for_block(reducer.proposal, BLOCK, reducer.effort), 8 * BLOCK * numbers)

    def rounds(self, blocks: range) -> Iterator[Reduced]:
        job, dimension = self.job, self.reducer.dimension
        for done, sums, kept in over_blocks(
            self.reducer, blocks, lambda b: block_length(job.n, b), self.bytes_for_block
        ):
            try:
                require_complete(Tally(*sums["tally"]))
            except SamplingError as error:
                raise job.sampler.explained(error) from None
            if not all(np.isfinite(part).all() for part in sums.values()):
                raise SamplingError(f"A streamed value is NaN or infinite in block {done[0]}. Check your function.")
            sums = {name: part.astype(np.int64 if part.dtype.kind == "i" else float) for name, part in sums.items()}
            sums["latent"], sums["latent_products"] = (
                sums["latent"][:dimension],
                sums["latent_products"][:dimension, :dimension],
            )
            counts = [-(-block_length(job.n, block) // job.thin) for block in done] if job.thin else []
            yield Reduced(done, sums, [kept[i, :count] for i, count in enumerate(counts)])
