"""Equally weighted draws from a mixture, a block at a time."""

import math
from typing import NamedTuple

import numpy as np

from ...._base.errors import SamplingError
from ...._sampling.draws import Draws
from ...._sampling.kernel.blocks import Tally, block_count, block_length
from ...._sampling.kernel.calls import Progress
from ...._sampling.kernel.random import Key, Source, Stream
from ..plan import Plan
from ..reweighted import JointDraws, log_mass_of
from ..target import Target
from ..weighting.resampling import FEWEST, Resampled, Totals, picks_of
from ..weighting.verdict import Verdict, verdict_of
from ..weighting.weights import Quality, pareto_k
from .adaptation import Adapted
from .peaks import peak_diagnostics
from .weighing import Weighted, key_of, weighted_draws

_WANTED_WORTH = 0.4  # of a draw that is kept. More are weighed, if that is needed to reach it
_MOST_FACTOR = 256
_MOST_WEIGHED = 2**22  # in a whole sample, unless its blocks need more to be free of bias


class MixtureSampler(NamedTuple):
    """Its latent draws are in the coordinates of the broad approximation, which spans all peaks."""

    target: Target
    plan: Plan
    adapted: Adapted
    key: Key
    n: int

    @property
    def log_mass(self) -> float:
        """Of the posterior, but for the log of the mean weight."""
        return self.adapted.mixture.log_mass

    def weighted(self, block: int) -> Weighted:
        length = max(int(block_length(self.n, block)), FEWEST)
        factor = min(_WANTED_WORTH / max(self.adapted.worth, 1e-300), _MOST_FACTOR)
        wished = min(factor * length, _MOST_WEIGHED / block_count(self.n))
        count = math.ceil(max(wished, factor * FEWEST, length))
        sample = weighted_draws(self.adapted.mixture, self.key, block, count, length)
        if not sample.weights.any():
            raise SamplingError("No draw has any weight.")
        return sample

    def resampled(self, block: int, sample: Weighted) -> Resampled:
        wanted = int(block_length(self.n, block))
        weights = np.pad(sample.weights, (0, max(wanted - len(sample.weights), 0)))
        source = Source(self.key, Stream.MIXTURE + Stream.EXTRAS, block)
        picks, counts = picks_of(weights, wanted, source)

        # The comb has met the components in turn, so even a light peak has its due of the draws.
        # Shuffled, with repeats kept together, any stretch of them stands for the whole.
        places = np.random.default_rng(key_of(self.key, block, 2**31)).permutation(len(weights))
        order = np.argsort(places[picks[:wanted]], kind="stable")
        picks = picks[order]
        counts = counts[order]
        envelope = self.plan.broad.envelope
        b = sample.theta[: self.target.inputs, picks]
        return Resampled(
            latent=np.linalg.pinv(envelope.transform, 1e-15) @ (b - envelope.offset[:, None]),
            values=sample.values[:, picks],
            counts=counts,
            totals=np.array(Totals(sample.weighed, weights.sum(), weights @ weights, counts.sum())),
            block_weights=np.array([weights.sum() / sample.weighed]),
            tally=sample.tally,
        )

    def blocks(self, indices: range) -> Resampled:
        return _joined([self.resampled(block, self.weighted(block)) for block in indices])

    def verdict(self, sample: Weighted, first: Resampled) -> Verdict:
        weights = sample.weights
        quality = Quality(
            weights.sum() ** 2 / (weights @ weights) / sample.weighed, pareto_k(weights)
        )
        b = sample.theta[: self.target.inputs]
        coverage = self.plan.coverage | peak_diagnostics(self.target, b, sample.values, weights)
        coverage["components"] = np.int64(len(self.adapted.mixture.components))
        return verdict_of(quality, first.values, first.latent, first.counts, coverage)

    def all(self, progress: Progress | None = None) -> JointDraws:
        report = progress or (lambda done, total: None)
        sample = self.weighted(0)
        parts = [self.resampled(0, sample)]
        verdict = self.verdict(sample, parts[0])
        for block in range(1, block_count(self.n)):
            report(sum(len(part.counts) for part in parts), self.n)
            parts.append(self.resampled(block, self.weighted(block)))
        report(self.n, self.n)
        whole = _joined(parts)
        envelope = self.plan.broad.envelope
        log_mass, error = log_mass_of(self.log_mass, whole.tally, whole.totals)
        acceptance = whole.tally.acceptance
        draws = Draws(
            whole.latent, envelope.offset, envelope.transform, log_mass, error, acceptance, np.True_
        )
        return JointDraws(draws, whole.values, whole.totals, verdict)


def _joined(parts: list[Resampled]) -> Resampled:
    return Resampled(
        latent=np.hstack([part.latent for part in parts]),
        values=np.hstack([part.values for part in parts]),
        counts=np.hstack([part.counts for part in parts]),
        totals=np.sum([part.totals for part in parts], axis=0),
        block_weights=np.hstack([part.block_weights for part in parts]),
        tally=Tally(*np.array([part.tally for part in parts]).sum(axis=0)),
    )
