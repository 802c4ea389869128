"""A run's blocks, sent through the devices and hosts in rounds."""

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
from .._fitting.joint.resampling import Resampled, resampled, weighed_count
from .._observables.standard import average_weight
from .._sampling.kernel.blocks import BLOCK, Blocks, Tally, block_length
from .._sampling.kernel.calls import Drawer
from .._sampling.kernel.mapping import in_jax, of_blocks
from .._sampling.kernel.random import Stream
from .hosts import agree, gathered
from .job import Calibration, Function, Job, Sums
from .own_values import own_values
from .pilot import pilot_of
from .reduction import Reducer

# of candidates, at the most: a fraction of a second for the native kernel
_NUMBERS_IN_ROUND = 10**8


class Reduced(NamedTuple):
    blocks: range
    sums: Sums
    kept: list[np.ndarray]  # of each block: latent draws, then any parameters, one draw to a row


class Streamer:
    def __init__(self, job: Job, function: Function | None = None) -> None:
        self.job = job
        model = job.model
        pilot = pilot_of(job)
        product, offset, transform, _ = pilot.envelope
        joint = pilot.joint
        nothing = np.zeros(0)
        self.calibration = Calibration(
            (),
            (),
            offset,
            transform,
            nothing,
            nothing,
            nothing,
            pilot.log_evidence,
            joint,
            current_device().kernel,
        )
        affine = np.column_stack([transform, offset])
        parameters = self.calibration.parameters
        self.own = function and own_values(function, model.layout, model.to_monomial() @ affine)
        self.reducer = Reducer(
            monomial=model.to_monomial() @ affine,
            orthonormal=affine,
            membership=model.layout.membership,
            evaluator=evaluator_of(model, offset, transform, parameters, job.experimental_errors),
            derived=derived_of(model, offset, transform, parameters),
            weight=np.float64(0),
            standard=None,
            of_parameters=joint and Standardisation(joint.shift, joint.scale),
            parameters=parameters,
        )
        if not job.moments_only:
            self._calibrate(pilot.latent, pilot.parameters)
        # or else the draws are made first, and then reduced
        self.is_fused = not (joint or function)
        n = weighed_count(job.n) if joint else job.n
        work = self.reducer if self.is_fused else pilot.weigher
        self.drawer = Drawer(product, job.key, Stream.DRAWS, n, work)
        self.longest = self.drawer.blocks_in_call
        if current_device().native:
            self.longest = max(
                int(_NUMBERS_IN_ROUND * pilot.acceptance / max(product.dimension, 20) / BLOCK), 1
            )

        # A mixture is drawn on the host, and cannot be stopped within a round.
        self.mixture = pilot.mixture
        self.longest = 1 if self.mixture else self.longest

    def _more(self, blocks: Blocks, latent: Array, parameters: np.ndarray) -> np.ndarray:
        return np.vstack([parameters, in_jax(self.own, blocks, latent)]) if self.own else parameters

    def _calibrate(self, latent: np.ndarray, parameters: np.ndarray) -> None:
        blocks = Blocks(self.job.key, 0, np.zeros(1, int), latent.shape[1])
        names = self.reducer.observables
        more = self._more(blocks, latent, parameters)
        first = len(self.reducer.monomial) + len(self.reducer.membership)
        if not np.isfinite(more).all():
            raise InputError(
                "The streamed function gives NaN or infinity for some draws. Correct it."
            )
        for _ in range(2):  # the first pass finds the weight
            values = of_blocks(Partial(Reducer.values, self.reducer), blocks, latent, more)
            weight = np.round(average_weight(dict(zip(names, values[first:], strict=False))), 3)
            self.reducer = altered(self.reducer, weight=weight)
        standard = standardisation_of(values)
        self.reducer = altered(self.reducer, standard=standard)
        self.calibration = self.calibration._replace(
            observables=tuple(names),
            own=self.own.names if self.own else (),
            pilot_mean=values.mean(axis=1),
            **standard._asdict(),
        )

    def _reduce(self, indices: range, watch: Watch | None) -> Sums:
        """The sums of some blocks, and under "kept" their kept draws."""
        if self.mixture and indices:
            blocks = Blocks(self.job.key, np.int64(Stream.DRAWS), np.array(indices), 0)
            return self._of_joint(indices, blocks, self.mixture.blocks(indices))
        blocks = self.drawer.blocks(indices)
        keep = bool(self.job.thin) or not self.is_fused
        drawn = self.drawer.draw(blocks, keep, watch)
        sums = {"tally": np.array(drawn.tally)}
        if not indices or drawn.tally.missing:
            return sums
        if self.calibration.joint:
            names = len(self.calibration.parameters)
            return self._of_joint(indices, blocks, resampled(self.job.n, blocks, drawn, names))
        no_parameters = np.zeros((0, drawn.latent.shape[1] if keep else 0))
        if self.is_fused:
            sums |= {name: np.asarray(part) for name, part in drawn.found.items()}
        else:
            more = self._more(blocks, drawn.latent, no_parameters)
            sums |= of_blocks(self.reducer, blocks, drawn.latent, more)
        return sums | self._thinned(indices, drawn.latent, no_parameters)

    def _of_joint(self, indices: range, blocks: Blocks, draws: Resampled) -> Sums:
        blocks = blocks._replace(count=block_length(self.job.n, blocks.indices).sum())
        more = self._more(blocks, draws.latent, draws.values)
        sums = {"tally": np.array(draws.tally), "totals": draws.totals}
        # A block counts by its mean weight. That takes away the bias of resampling, which a long
        # run would resolve.
        sums |= of_blocks(self.reducer, blocks, draws.latent, more, draws.block_weights)
        if "histogram" in sums:
            sums["further_repeats"] = self._further_repeats(blocks, draws, more)
        return sums | self._thinned(indices, draws.latent, draws.values)

    def _further_repeats(self, blocks: Blocks, draws: Resampled, more: np.ndarray) -> np.ndarray:
        """The histograms in which each draw counts once for every other copy of it.

        Only errors depend on them, so an even comb picks a few draws to stand for all.
        """
        cumulative = np.cumsum(draws.counts[: blocks.count] - 1)
        teeth = BLOCK // 16 * len(blocks.indices)
        comb = (np.arange(teeth) + 0.5) * cumulative[-1] / teeth
        picks = np.minimum(np.searchsorted(cumulative, comb), blocks.count - 1)
        with jax.enable_x64(True):
            latent = draws.latent[:, picks]
        sums = of_blocks(self.reducer, blocks._replace(count=teeth), latent, more[:, picks])
        return sums["histogram"] * (cumulative[-1] / teeth)

    def _thinned(self, indices: range, latent: Array, parameters: np.ndarray) -> Sums:
        if not self.job.thin:
            return {}
        counts = enumerate(self._kept(indices))
        columns = np.concatenate([i * BLOCK + np.arange(count) for i, count in counts])
        with jax.enable_x64(True):
            return {"kept": np.vstack([np.asarray(latent[:, columns]), parameters[:, columns]]).T}

    def _kept(self, indices: range) -> list[int]:
        return (
            [-(-block_length(self.job.n, block) // self.job.thin) for block in indices]
            if self.job.thin
            else []
        )

    def _shares(self, blocks: range) -> Iterator[list[range]]:
        """The blocks of each host, in each round. Rounds start short, so that a first checkpoint
        comes soon.
        """
        longest = min(agree(self.longest))
        hosts = jax.process_count()
        size = 1 if min(agree(current_device().native)) else longest
        while blocks:
            yield [blocks[host * size : (host + 1) * size] for host in range(hosts)]
            blocks = blocks[hosts * size :]
            size = min(2 * size, longest)

    def rounds(self, blocks: range, watch: Watch | None = None) -> Iterator[Reduced]:
        own = jax.process_index()
        for shares, found in self.drawer.each(
            lambda x: (x, self._reduce(x[own], watch)), self._shares(blocks)
        ):
            for indices, sums in zip(shares, gathered(found), strict=True):
                if indices:
                    yield self._checked(indices, sums)

    def _checked(self, indices: range, sums: Sums) -> Reduced:
        """With the sums as a checkpoint stores them."""
        try:
            Tally(*sums["tally"]).require_complete()
        except SamplingError as error:
            raise self.job.sampler.explained(error) from None
        if not all(np.isfinite(part).all() for part in sums.values()):
            raise SamplingError(
                f"A streamed value is NaN or infinite in block {indices[0]}. Check your function."
            )
        kept = (
            np.split(sums.pop("kept"), np.cumsum(self._kept(indices))[:-1]) if self.job.thin else []
        )
        moments = sums["latent"]
        sums |= {"latent": moments[0, 1:], "latent_products": moments[1:, 1:]}
        sums |= {"weight": moments[0, 0]} if self.calibration.joint else {}
        sums |= {"products": sums["products"][1:, 1:]} if "products" in sums else {}
        return Reduced(
            indices,
            {k: x.astype(np.int64 if x.dtype.kind == "i" else float) for k, x in sums.items()},
            kept,
        )
