"""One block of a run, reduced on the device to sums that add."""

from collections import OrderedDict
from typing import NamedTuple

import jax.numpy as jnp

from .._analysis.predictions import evaluate
from .._base.arrays import Array, pad_to
from .._base.struct import Struct, static
from .._device.description import batch_size, current_device
from .._device.execute import in_steps, some_rows
from .._device.products import Moments, stored, weighted_sums
from .._expansion.layout import Layout
from .._fitting.joint.approximation import Weigher
from .._observables.standard import StandardObservables, with_average
from .._sampling import statistics
from .._sampling.blocks import BLOCK, collect, fold
from .._sampling.envelope import Product, Proposal
from .._sampling.random import Source, Stream, source
from .._sampling.resampling import weigh_block
from .._sampling.statistics import Standardisation
from .own_values import OwnValues


class _Running(NamedTuple):
    latent: Moments
    of_coefficients: tuple[Array, Array]  # powers and histograms, with those of the saturations
    of_scalars: tuple[Array, Array]  # the same, of the observables and own values
    scalars: Moments


def _latent_sums(moments: Moments) -> dict[str, Array]:
    return dict(zip(("latent", "latent_products"), moments.totals(), strict=True))


class Reducer(Struct):
    """All that a kernel needs. Only its static fields and its shapes call for another compilation."""

    proposal: Proposal | Product
    key: Array
    floor: Array
    linear: Array  # latent -> monomial, then orthonormal coefficients; the last column is the offset
    observables: StandardObservables
    vary: Array
    weight: Array  # of Vub_low in Vub_full
    standard: Standardisation | None  # of the streamed values; None for moments alone
    weigher: Weigher | None
    of_parameters: Standardisation | None
    etas: dict[str, Array]  # by transition, where a joint fit samples eta_EW: its value and error
    eta_names: tuple[tuple[str, str], ...] = static()
    parameters: tuple[str, ...] = static()
    layout: Layout = static()
    dimension: int = static()
    thin: int | None = static()
    own: OwnValues = static()
    effort: float = static()

    def values(
        self, latent: Array, parameters: Array, first: Array
    ) -> tuple[Array, dict[str, Array], dict[str, Array]]:
        """Coefficients with saturations, observables and own values, for the draws from index `first` on."""
        z, named = latent.astype(float), dict(zip(self.parameters, parameters, strict=True))
        a, b = jnp.split(self.linear[:, :-1] @ z + self.linear[:, -1:], 2)
        pulls = {key: (named[name] - self.etas[key][0]) / self.etas[key][1] for key, name in self.eta_names}
        observables = OrderedDict((name, named[name]) for name in named if name.startswith("V"))
        observables |= evaluate(
            self.observables, z, source(self.key, Stream.EXTERNAL, first >> 32), first, self.vary, pulls
        )
        return (
            jnp.concatenate([a, weighted_sums(self.layout.membership, jnp.square, b)]),
            observables,
            self.own(self.layout.split(a.T)),
        )

    def __call__(self, block: Array, wanted: Array) -> tuple[dict[str, Array], Array]:
        """The sums, and the draws to keep."""
        src = source(self.key, Stream.DRAWS, block)
        if self.weigher is not None:
            sums, draws = self._of_joint_fit(self.weigher, src, block, wanted)
        elif (
            self.standard is None
            and not self.thin
            and isinstance(self.proposal, Proposal)
            and not current_device().is_wide
        ):
            return self._moments_alone(self.proposal, src, wanted), ()
        else:
            latent, tally = collect(self.proposal, src, wanted, self.floor, effort=self.effort)
            sums = self._reduced(latent, jnp.zeros((len(latent), 0)), block, wanted) | {"tally": jnp.stack(tally)}
            draws = latent[:, : self.dimension]
        return sums, draws[: -(-BLOCK // self.thin)] if self.thin else ()

    def _moments_alone(self, proposal: Proposal, src: Source, wanted: Array) -> dict[str, Array]:
        """They need no compaction: rejected candidates count as zeros."""

        def masked(moments: Moments, latent: Array, accepted: Array, rank: Array, found: Array) -> Moments:
            keep = stored(lambda flags: flags.astype(latent.dtype), accepted & (found + rank < wanted))
            return moments.add(latent * keep)

        batch = batch_size(proposal.size, BLOCK)
        moments, tally = fold(proposal, src, wanted, self.floor, batch, masked, Moments.zero(proposal.size))
        return _latent_sums(moments) | {"tally": jnp.stack(tally)}

    def _of_joint_fit(
        self, weigher: Weigher, src: Source, block: Array, wanted: Array
    ) -> tuple[dict[str, Array], Array]:
        found = weigh_block(self.proposal, weigher, src, wanted, self.floor, effort=self.effort)
        picks = pad_to(found.picks, len(found.latent))
        latent, parameters = found.latent[picks], found.values[picks]
        sums, (shift, scale) = self._reduced(latent, parameters, block, wanted), self.of_parameters or (0.0, 1.0)
        x = jnp.where((jnp.arange(len(picks)) < wanted)[:, None], (parameters - shift) / scale, 0)
        sums |= {"parameter_powers": jnp.stack([(x**k).sum(axis=0) for k in (1, 2, 3, 4)]), "weight": wanted}
        # A block counts by its mean weight. That takes away the bias of resampling, which a long run would resolve.
        mean_weight = found.totals[1] / jnp.maximum(found.totals[0], 1)
        sums = {name: part * mean_weight for name, part in sums.items()}
        sums |= {"totals": found.totals, "tally": jnp.stack(found.tally)}
        return sums, jnp.column_stack([latent[:, : self.dimension], parameters])

    def _reduced(self, draws: Array, parameters: Array, block: Array, wanted: Array) -> dict[str, Array]:
        """The sums over the first `wanted` rows."""
        width, standard = current_device().statistics_step, self.standard
        first = 0 if standard is None else self.layout.size + len(self.layout.bounds)
        count = 0 if standard is None else len(standard.shift) - first

        def step(index: Array, sums: _Running) -> _Running:
            valid = index * width + jnp.arange(width) < wanted
            latent, own_parameters = (some_rows(x, index, width) for x in (draws, parameters))
            latent = stored(lambda rows: jnp.where(valid, rows.T, 0).astype(float), latent)
            moments = sums.latent.add(latent)
            if standard is None:
                return sums._replace(latent=moments)
            coefficients, observables, own = self.values(latent, own_parameters.T, block * BLOCK + index * width)
            scalars = jnp.vstack([coefficients[:0], *with_average(observables, self.weight).values(), *own.values()])

            def standardised(values: Array, rows: slice) -> Array:
                shift, factor = standard.shift[rows, None], 1 / standard.scale[rows, None]
                return stored(lambda _, raw: jnp.where(valid, (raw - shift) * factor, 0), latent, values)

            x, y = standardised(coefficients, slice(first)), standardised(scalars, slice(first, None))
            added = statistics.add(sums.of_coefficients, x, valid), statistics.add(sums.of_scalars, y, valid)
            return _Running(moments, *added, sums.scalars.add(y))

        empty = statistics.empty_sums(first), statistics.empty_sums(count)
        start = _Running(Moments.zero(draws.shape[1]), *empty, Moments.zero(count))
        end = in_steps(step, start, wanted, width, BLOCK)
        if standard is None:
            return _latent_sums(end.latent)
        powers, histogram = (
            jnp.concatenate(pair, axis=-1) for pair in zip(end.of_coefficients, end.of_scalars, strict=True)
        )
        sums = {
            "powers": powers,
            "histogram": histogram.reshape(first + count, -1),
            "products": end.scalars.totals()[1],
        }
        return _latent_sums(end.latent) | sums
