"""What a run is, and what gives its sums their meaning."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._data.dataset_core import DatasetCore
from .._expansion.bgl_core import BGLCore
from .._fitting.exact import Sampler
from .._fitting.joint.reweighted import Verdict

Function = Callable[[dict[str, Array]], Any]
Sums = dict[str, np.ndarray]

MOST_IN_FLOAT32 = 10**10
"""Float32 candidates keep about 1e-6 from each bound. Beyond this many draws, means would resolve
that.
"""


class Job(NamedTuple):
    """All that decides the result of a run."""

    model: BGLCore
    data: DatasetCore
    key: np.ndarray
    n: int
    sampler: Sampler
    experimental_errors: bool
    moments_only: bool
    thin: int | None
    in_factors: bool = (
        True  # false in a run begun under format version 1, which keeps that release's constants
    )


class JointCalibration(NamedTuple):
    ckm: tuple[str, ...]
    nuisances: tuple[str, ...]
    shift: np.ndarray  # of each |V| and nuisance
    scale: np.ndarray
    verdict: Verdict


class Calibration(NamedTuple):
    """It comes from a pilot sample; see pooling.py."""

    observables: tuple[str, ...]
    own: tuple[str, ...]  # the values of the user's function
    offset: np.ndarray
    transform: np.ndarray
    shift: np.ndarray  # of the streamed values: coefficients, saturations, observables, own
    scale: np.ndarray
    pilot_mean: np.ndarray
    # but for the logs of the acceptance and of the mean weight; and the error of that part
    log_evidence: np.ndarray
    joint: JointCalibration | None = None
    kernel: str = "jax"

    @property
    def parameters(self) -> tuple[str, ...]:
        return (*self.joint.ckm, *self.joint.nuisances) if self.joint else ()


class Stint(NamedTuple):
    """The sums of n draws."""

    calibration: Calibration
    sums: Sums
    n: int
