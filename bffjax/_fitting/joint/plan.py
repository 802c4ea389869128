"""The set-up of a joint fit: its peaks, one approximation, and whether that one is enough.

The user's key has no say in it. So it can be remembered, and all shards of a run agree.
"""

from typing import NamedTuple

import numpy as np

from ..._base.activity import doing
from ..._base.arrays import Scalar, namespace
from ..._base.memo import memoised
from ..._sampling.kernel.random import Stream
from ..._sampling.problem import Region
from .approximation import PILOT_KEY, Approximation, weighed_draws
from .coverage import broad_approximation, missed_peaks, missed_share, starts_of, survey
from .mixture.centring import centred
from .modes import Peaks, first_peaks, with_further_peaks
from .target import Target
from .weighting.resampling import WEIGHTS, parameters_in, weights_of
from .weighting.weights import Quality, quality_of, worth_of

_PILOT_DRAWS = 2**13
LEAST_PEAK = 1e-5
"""The share of the mass from which a peak gets an approximation. As a Gaussian it may seem too
light.
"""

# One approximation is enough if its draws are worth a tenth of as many independent ones, for all
# that is printed; and if it misses too little mass to move an error by 2 %, even at 15 errors'
# distance.
_ENOUGH_WORTH = 0.1
_NEGLIGIBLE = 2e-4


class Plan(NamedTuple):
    peaks: Peaks
    approximation: Approximation  # about the highest peak
    broad: Approximation
    quality: Quality  # of the approximation's weights
    worth: Scalar  # of one of its draws; see `worth_of`
    missed: Scalar  # the mass that it misses, over that which it finds
    survey_size: Scalar  # the effective number of draws behind that figure
    log_mass: Scalar  # of the posterior, roughly

    @property
    def coverage(self) -> dict[str, Scalar]:
        """The diagnostics of the check."""
        return {
            "peaks": np.int64(1),
            "mass_elsewhere": self.missed / (1 + self.missed),
            "survey_ess": self.survey_size,
        }

    @property
    def needs_mixture(self) -> bool:
        """Of a concrete plan."""
        is_enough = self.worth >= _ENOUGH_WORTH and self.missed <= _NEGLIGIBLE
        has_one_peak = len(self.peaks.distinct(LEAST_PEAK)) == 1
        return not (is_enough and has_one_peak) or bool(self.quality.has_heavy_tail)


@memoised
@doing("searching for the posterior's peaks")
def plan_of(region: Region, target: Target, dtype: str) -> Plan:
    xp = namespace(region, target)

    # Fixed starts find some peaks. A survey that covers all of them gives further starts.
    peaks = first_peaks(region, target)
    broad = broad_approximation(region, target, peaks, dtype)
    surveyed = survey(broad)
    peaks = with_further_peaks(peaks, starts_of(surveyed, target, peaks.theta(peaks.highest)))

    # A pilot sample judges the approximation about the highest.
    approximation = centred(region, target, peaks.theta(peaks.highest), dtype)
    pilot = weighed_draws(approximation, PILOT_KEY, Stream.JUDGING, _PILOT_DRAWS)
    weights = weights_of(pilot.output[WEIGHTS])
    log_mass = approximation.log_mass + xp.log(pilot.tally.mass_ratio * weights.mean() + 1e-300)
    at_nodes = target.at_nodes @ approximation.theta_of(pilot)[: region.size]
    elements = parameters_in(pilot.output, len(target.ckm))

    missed = xp.maximum(
        missed_share(approximation, log_mass, broad, surveyed),
        missed_peaks(approximation, log_mass, target, peaks),
    )
    with np.errstate(all="ignore"):  # a restriction may leave no weight at all
        quality = quality_of(weights)
        worth = worth_of(weights, len(weights), at_nodes, elements)
        survey_size = surveyed.effective_size
    whole_mass = log_mass + xp.log1p(missed)
    return Plan(peaks, approximation, broad, quality, worth, missed, survey_size, whole_mass)
