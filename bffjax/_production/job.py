"""What a run is, and what gives its sums their meaning."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxtyping import Float

from .._base.arrays import Array
from .._data.dataset_core import DatasetCore
from .._expansion.bgl_core import BGLCore
from .._fitting.exact import Sampler
from .._fitting.joint.weighting.verdict import Verdict
from .._sampling.kernel.random import Key

Function = Callable[[dict[str, Array]], Any]
Sums = dict[str, Any]  # NumPy arrays

MOST_IN_FLOAT32 = 10**10
"""Float32 candidates keep about 1e-6 from each bound. Beyond this many draws, means would resolve
that.
"""


class Job(NamedTuple):
    """All that decides the result of a run."""

    model: BGLCore
    data: DatasetCore
    key: Key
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
    shift: Float[Array, " parameters"]
    scale: Float[Array, " parameters"]
    verdict: Verdict


class Calibration(NamedTuple):
    """The coordinates of a run's sums. They come from a pilot sample; see pooling.py.

    The streamed values are the coefficients, the saturations, the observables, and then `own`.
    """

    observables: tuple[str, ...]
    own: tuple[str, ...]  # the values of the user's function
    offset: Float[Array, " size"]
    transform: Float[Array, "size dimension"]
    shift: Float[Array, " values"]
    scale: Float[Array, " values"]
    pilot_mean: Float[Array, " values"]
    # Without the logs of the acceptance and of the mean weight; and the error of that part.
    log_evidence: Float[Array, " 2"]
    joint: JointCalibration | None = None
    kernel: str = "jax"

    @property
    def parameters(self) -> tuple[str, ...]:
        return (*self.joint.ckm, *self.joint.nuisances) if self.joint else ()


class PartialSums(NamedTuple):
    """The sums of n draws."""

    calibration: Calibration
    sums: Sums
    n: int
