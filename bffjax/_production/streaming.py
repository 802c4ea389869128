"""A run's blocks, sent through the devices and hosts in rounds."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jax.tree_util import Partial

from .._analysis.derived import derived_of
from .._analysis.predictions import evaluator_of
from .._analysis.statistics import Standardisation, standardisation_of
from .._base.arrays import Array
from .._base.errors import InputError, SamplingError
from .._base.struct import altered
from .._device.description import current_device
from .._device.native import Watch
from .._fitting.joint.weighting.resampling import Resampled, resampled, weighed_count
from .._observables.averages import average_weight
from .._sampling.kernel.blocks import BLOCK, Blocks, Tally, block_length
from .._sampling.kernel.calls import BlockSampler
from .._sampling.kernel.mapping import in_jax, of_blocks
from .._sampling.kernel.random import Stream
from .hosts import agree, gathered
from .job import Calibration, Function, Job, Sums
from .own_values import own_values
from .pilot import RunStart, pilot_of
from .reduction import Reducer

_NUMBERS_IN_ROUND = 10**8  # in candidates: a fraction of a second for the native kernel


def _as_stored(sums: Sums, is_joint: bool) -> Sums:
    """A checkpoint keeps the rows of ones apart from the products, and all in 64 bits."""
    moments = sums["latent"]
    stored = sums | {"latent": moments[0, 1:], "latent_products": moments[1:, 1:]}
    if is_joint:
        stored["weight"] = moments[0, 0]
    if "products" in stored:
        stored["products"] = stored["products"][1:, 1:]
    return {key: x.astype(np.int64 if x.dtype.kind == "i" else float) for key, x in stored.items()}


class BatchSums(NamedTuple):
    blocks: range
    sums: Sums
    kept: list[np.ndarray]  # of each block: latent draws, then any parameters, one draw to a row


class Streamer:
    def __init__(self, job: Job, function: Function | None = None) -> None:
        self.job = job
        model = job.model
        pilot = pilot_of(job)
        product, offset, transform, _ = pilot.envelope
        self.mixture = pilot.mixture
        self.calibration = Calibration(
            observables=(),
            own=(),
            offset=offset,
            transform=transform,
            shift=np.zeros(0),
            scale=np.zeros(0),
            pilot_mean=np.zeros(0),
            log_evidence=pilot.log_evidence,
            joint=pilot.joint,
            kernel=current_device().kernel,
        )

        orthonormal = np.column_stack([transform, offset])
        monomial = model.to_monomial() @ orthonormal
        parameters = self.calibration.parameters
        self.own = own_values(function, model.layout, monomial) if function else None
        self.reducer = Reducer(
            monomial=monomial,
            orthonormal=orthonormal,
            membership=model.layout.membership,
            evaluator=evaluator_of(model, offset, transform, parameters, job.experimental_errors),
            derived=derived_of(model, offset, transform, parameters),
            weight=np.float64(0),
            standard=None,
            of_parameters=pilot.joint and Standardisation(pilot.joint.shift, pilot.joint.scale),
            parameters=parameters,
        )
        if not job.moments_only:
            self._calibrate(pilot)

        # Where it can, the kernel reduces the draws as it makes them.
        self.is_fused = not (pilot.joint or function)
        n = weighed_count(job.n) if pilot.joint else job.n
        work = self.reducer if self.is_fused else pilot.weigher
        self.block_sampler = BlockSampler(product, job.key, Stream.DRAWS, n, work)
        self.longest_round = self._longest_round(pilot)

    def _longest_round(self, pilot: RunStart) -> int:
        """In blocks."""
        if self.mixture:  # it is drawn on the host, and cannot be stopped within a round
            return 1
        if not current_device().native:
            return self.block_sampler.blocks_in_call
        dimension = max(pilot.envelope.proposal.dimension, 20)
        return max(int(_NUMBERS_IN_ROUND * pilot.acceptance / dimension / BLOCK), 1)

    def _attached(self, blocks: Blocks, latent: Array, parameters: Array) -> Array:
        """The rows that the reducer takes with the draws."""
        if self.own is None:
            return parameters
        return np.vstack([parameters, in_jax(self.own, blocks, latent)])

    def _pilot_values(self, blocks: Blocks, latent: Array, attached: Array) -> np.ndarray:
        return of_blocks(Partial(Reducer.values, self.reducer), blocks, latent, attached)

    def _calibrate(self, pilot: RunStart) -> None:
        blocks = Blocks(self.job.key, 0, np.zeros(1, int), pilot.latent.shape[1])
        attached = self._attached(blocks, pilot.latent, pilot.parameters)
        if not np.isfinite(attached).all():
            raise InputError(
                "The streamed function gives NaN or infinity for some draws. Correct it."
            )

        # A first pass finds the average's weight.
        names = self.reducer.observables
        first = len(self.reducer.monomial) + len(self.reducer.membership)
        values = self._pilot_values(blocks, pilot.latent, attached)
        weight = average_weight(dict(zip(names, values[first:], strict=False)))
        self.reducer = altered(self.reducer, weight=np.round(weight, 3))

        values = self._pilot_values(blocks, pilot.latent, attached)
        standard = standardisation_of(values)
        self.reducer = altered(self.reducer, standard=standard)
        self.calibration = self.calibration._replace(
            observables=tuple(names),
            own=self.own.names if self.own else (),
            pilot_mean=values.mean(axis=1),
            shift=standard.shift,
            scale=standard.scale,
        )

    def _reduce(self, indices: range, watch: Watch | None) -> Sums:
        """The sums of some blocks, and under "kept" their kept draws."""
        if self.mixture and indices:
            blocks = Blocks(self.job.key, np.int64(Stream.DRAWS), np.array(indices), 0)
            return self._of_joint(indices, blocks, self.mixture.blocks(indices))
        blocks = self.block_sampler.blocks(indices)
        keep = bool(self.job.thin) or not self.is_fused
        drawn = self.block_sampler.draw(blocks, keep, watch)
        sums = {"tally": np.array(drawn.tally)}
        if not indices or drawn.tally.missing:
            return sums
        if self.calibration.joint:
            names = len(self.calibration.parameters)
            return self._of_joint(indices, blocks, resampled(self.job.n, blocks, drawn, names))
        no_parameters = np.zeros((0, drawn.latent.shape[1] if keep else 0))
        if self.is_fused:
            sums |= {name: np.asarray(part) for name, part in drawn.output.items()}
        else:
            attached = self._attached(blocks, drawn.latent, no_parameters)
            sums |= of_blocks(self.reducer, blocks, drawn.latent, attached)
        return sums | self._thinned(indices, drawn.latent, no_parameters)

    def _of_joint(self, indices: range, blocks: Blocks, draws: Resampled) -> Sums:
        blocks = blocks._replace(count=block_length(self.job.n, blocks.indices).sum())
        attached = self._attached(blocks, draws.latent, draws.values)
        sums = {"tally": np.array(draws.tally), "totals": draws.totals}
        # A block counts by its mean weight. That takes away the bias of resampling, which a long
        # run would resolve.
        sums |= of_blocks(self.reducer, blocks, draws.latent, attached, draws.block_weights)
        if "histogram" in sums:
            sums["further_repeats"] = self._further_repeats(blocks, draws, attached)
        return sums | self._thinned(indices, draws.latent, draws.values)

    def _further_repeats(self, blocks: Blocks, draws: Resampled, attached: Array) -> np.ndarray:
        """The histograms in which each draw counts once for every other copy of it.

        Only errors depend on them, so an even comb picks a few draws to stand for all.
        """
        cumulative = np.cumsum(draws.counts[: blocks.count] - 1)
        teeth = BLOCK // 16 * len(blocks.indices)
        comb = (np.arange(teeth) + 0.5) * cumulative[-1] / teeth
        picks = np.minimum(np.searchsorted(cumulative, comb), blocks.count - 1)
        with jax.enable_x64(True):
            latent = draws.latent[:, picks]
        sums = of_blocks(self.reducer, blocks._replace(count=teeth), latent, attached[:, picks])
        return sums["histogram"] * (cumulative[-1] / teeth)

    def _thinned(self, indices: range, latent: Array, parameters: Array) -> Sums:
        if not self.job.thin:
            return {}
        counts = enumerate(self._kept(indices))
        columns = np.concatenate([i * BLOCK + np.arange(count) for i, count in counts])
        with jax.enable_x64(True):
            return {"kept": np.vstack([np.asarray(latent[:, columns]), parameters[:, columns]]).T}

    def _kept(self, indices: range) -> list[int]:
        """How many draws of each block are kept."""
        if not self.job.thin:
            return []
        return [math.ceil(block_length(self.job.n, block) / self.job.thin) for block in indices]

    def _shares(self, blocks: range) -> Iterator[list[range]]:
        """The blocks of each host, in each round."""
        longest = min(agree(self.longest_round))
        hosts = jax.process_count()
        # Rounds start short, so that a checkpoint comes soon. JAX would compile each size anew.
        size = 1 if min(agree(current_device().native)) else longest
        while blocks:
            yield [blocks[host * size : (host + 1) * size] for host in range(hosts)]
            blocks = blocks[hosts * size :]
            size = min(2 * size, longest)

    def rounds(self, blocks: range, watch: Watch | None = None) -> Iterator[BatchSums]:
        def own_share(shares: list[range]) -> tuple[list[range], Sums]:
            return shares, self._reduce(shares[jax.process_index()], watch)

        for shares, own_sums in self.block_sampler.each(own_share, self._shares(blocks)):
            for indices, sums in zip(shares, gathered(own_sums), strict=True):
                if indices:
                    yield self._checked(indices, sums)

    def _checked(self, indices: range, sums: Sums) -> BatchSums:
        try:
            Tally(*sums["tally"]).require_complete()
        except SamplingError as error:
            raise self.job.sampler.explained(error) from None
        if not all(np.isfinite(part).all() for part in sums.values()):
            raise SamplingError(
                f"A streamed value is NaN or infinite in block {indices[0]}. Check your function."
            )
        kept = []
        if self.job.thin:
            kept = np.split(sums.pop("kept"), np.cumsum(self._kept(indices))[:-1])
        return BatchSums(indices, _as_stored(sums, self.calibration.joint is not None), kept)
