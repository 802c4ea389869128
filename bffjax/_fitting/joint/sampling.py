"""The fit to data that are not all linear in the coefficients: reweighted exact draws, or else
NUTS.
"""

import numpy as np

from ..._base.arrays import Array, is_traced, namespace
from ..._base.errors import InputError, SamplingError
from ..._base.memo import memoised
from ..._data.dataset_core import DatasetCore
from ..._expansion.bgl_core import BGLCore
from ..._sampling.kernel.calls import Progress
from ..._sampling.problem import Problem
from ..._sampling.status import Status, input_status
from ..exact import Sampler, fit_of_draws, with_fixed_constants
from ..likelihood import gaussian_prior
from ..posterior_core import PosteriorCore
from .approximation import approximate
from .reweighted import draw_on_host, draw_traced
from .target import Target, joint_target
from .weights import LARGEST_K, LEAST_SHARE, Quality

MAX_NUTS = 2_000_000


def poor_weights(quality: Quality) -> str:
    return (
        f"The importance weights are poor: an effective share of {quality.share:.2g} (wanted"
        f" {LEAST_SHARE} or more) and a Pareto k of {quality.pareto_k:.2f} (wanted {LARGEST_K} or"
        " less)."
    )


@memoised
def checked_target(model: BGLCore, data: DatasetCore) -> tuple[Target, Array]:
    """The posterior's density, with any Gaussian prior, and the `Status` of its input."""
    target = joint_target(model, data).with_rows(gaussian_prior(model))
    xp = namespace(target)
    matrix = xp.concatenate([target.linear.matrix, target.coupling])
    return target, input_status(
        Problem(matrix, xp.concatenate([target.linear.target, target.aim]), model.region())
    )


def sample_jointly(
    key: Array,
    model: BGLCore,
    data: DatasetCore,
    n: int,
    options: Sampler,
    progress: Progress | None = None,
) -> PosteriorCore:
    traced = is_traced(key, model, data)
    if options.method == "paper" or (traced and options.method == "nuts"):
        raise InputError(
            "A joint fit cannot use the method 'paper', nor 'nuts' under jit or vmap. Leave out the"
            " method."
        )
    model = with_fixed_constants(model)
    target, status = checked_target(model, data)
    if traced:
        found = draw_traced(model.region(), target, key, n, options.dtype)
    else:
        try:
            approximation = approximate(model.region(), target, options.dtype)
            found = draw_on_host(
                approximation, key, min(n, 2**16) if options.method == "nuts" else n, progress
            )
        except SamplingError as error:
            raise options.explained(error) from None
    weights = found.verdict.of_weights(found.totals)
    quality = Quality(
        namespace(weights).minimum(weights["weight_share"], found.verdict.quality.share),
        weights["pareto_k"],
    )
    if traced or not (quality.is_poor or options.method == "nuts"):
        poor = (status == 0) & found.draws.complete & quality.is_poor
        status = namespace(poor).where(poor, int(Status.POOR_WEIGHTS), status)
        diagnostics = found.verdict.diagnostics(target.ckm, n, found.totals)
        draws, values, method = found.draws, found.values, options._replace(method="reweighted")
    elif n > MAX_NUTS:
        cause = poor_weights(quality) if quality.is_poor else "The method is 'nuts'."
        raise SamplingError(f"{cause} NUTS gives at most {MAX_NUTS:,} draws: ask for fewer.")
    else:
        from .nuts import run_chains

        draws, values, diagnostics = run_chains(key, approximation, target, n, progress)
        diagnostics |= weights | {"weight_share": np.float64(quality.share)}
        method = Sampler("nuts", None, "float64")
    parameters = dict(zip(target.names, values, strict=True))
    return fit_of_draws(
        key, model, data, method, draws, target.linear.log_norm, status, parameters, diagnostics
    )
