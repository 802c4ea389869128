"""The fit to data that are not all linear in the coefficients, by the cheapest right method.

That is reweighting one approximation; or else a mixture of several; or else sequential Monte Carlo.
"""

from typing import NamedTuple

from jaxtyping import Float

from ..._base.activity import doing
from ..._base.arrays import Array, Scalar, is_traced, namespace
from ..._base.errors import InputError, SamplingError
from ..._data.dataset_core import DatasetCore
from ..._expansion.bgl_core import BGLCore
from ..._sampling.draws import Draws
from ..._sampling.kernel.blocks import BLOCK
from ..._sampling.kernel.calls import Progress
from ..._sampling.kernel.random import Key
from ..._sampling.problem import Region
from ..._sampling.status import Status
from ..exact import CHAIN_METHODS, Sampler, fit_of_draws, with_fixed_constants
from ..posterior_core import PosteriorCore
from .building import checked_target
from .mixture.adaptation import adapted
from .mixture.blocks import MixtureSampler
from .plan import plan_of
from .reweighted import JointDraws, draw_on_host, draw_traced
from .target import Target

MAX_NUTS = 2_000_000
LEAST_WORTH = 4e-4
"""Of a draw from a mixture. Below it, a million of them are worth fewer than 400."""


class _Sampled(NamedTuple):
    method: str
    draws: Draws
    values: Float[Array, "names n"]  # each |V| and nuisance
    diagnostics: dict[str, Scalar]


def _reweighted(target: Target, joint: JointDraws) -> _Sampled:
    n = joint.values.shape[1]
    diagnostics = joint.verdict.diagnostics(target.ckm, n, joint.totals)
    return _Sampled("reweighted", joint.draws, joint.values, diagnostics)


def mixture_sampler(region: Region, target: Target, key: Key, n: int, dtype: str) -> MixtureSampler:
    plan = plan_of(region, target, dtype)
    mixture = adapted(region, target, dtype)
    if not mixture.worth and len(target.positive):
        raise InputError(
            "No draw has the signs that `positive` asks for. Leave it out, and look at the peaks."
        )
    return MixtureSampler(target, plan, mixture, key, n)


def _by_nuts(
    region: Region, target: Target, key: Key, n: int, dtype: str, progress: Progress | None
) -> _Sampled:
    from .chains.nuts import run_chains

    plan = plan_of(region, target, dtype)
    weighed = draw_on_host(plan, key, min(n, BLOCK))
    draws, values, diagnostics = run_chains(key, plan.approximation, target, n, progress)
    return _Sampled("nuts", draws, values, diagnostics | weighed.verdict.of_weights(weighed.totals))


def _by_smc(
    region: Region, target: Target, key: Key, n: int, dtype: str, progress: Progress | None
) -> _Sampled:
    from .chains.smc import run_populations

    return _Sampled(
        "smc", *run_populations(key, plan_of(region, target, dtype), target, n, progress)
    )


def _on_host(
    region: Region, target: Target, key: Key, n: int, dtype: str, progress: Progress | None
) -> _Sampled:
    plan = plan_of(region, target, dtype)
    with doing("drawing and weighing"):
        if not plan.needs_mixture:
            joint = draw_on_host(plan, key, n, progress)
            if not joint.are_few:
                return _reweighted(target, joint)
        sampler = mixture_sampler(region, target, key, n, dtype)
        if sampler.adapted.worth >= LEAST_WORTH:
            joint = sampler.all(progress)
            # Beyond the size that the last resort can give, the warning about few draws must do.
            if not joint.are_few or n > MAX_NUTS:
                return _reweighted(target, joint)
    if n > MAX_NUTS:
        raise SamplingError(
            "The importance weights are poor, and sequential Monte Carlo gives at most"
            f" {MAX_NUTS:,} draws: ask for fewer."
        )
    return _by_smc(region, target, key, n, dtype, progress)


def sample_jointly(
    key: Key,
    model: BGLCore,
    data: DatasetCore,
    n: int,
    options: Sampler,
    progress: Progress | None = None,
) -> PosteriorCore:
    traced = is_traced(key, model, data)
    if options.method == "paper" or (traced and options.method in CHAIN_METHODS):
        raise InputError(
            "A joint fit cannot use the method 'paper', nor 'smc' or 'nuts' under jit or vmap."
            " Leave out the method."
        )
    model = with_fixed_constants(model)
    target, status = checked_target(model, data, options.positive)
    if traced:
        joint, ending = draw_traced(model.region(), target, key, n, options.dtype)
        status = namespace(ending).where(status == int(Status.OK), ending, status)
        sampled = _reweighted(target, joint)
    else:
        method = {"nuts": _by_nuts, "smc": _by_smc}.get(options.method, _on_host)
        try:
            sampled = method(model.region(), target, key, n, options.dtype, progress)
        except SamplingError as error:
            raise options.explained(error) from None
    precision = options.precision if sampled.method == "reweighted" else "float64"
    used = options._replace(method=sampled.method, precision=precision)
    parameters = dict(zip(target.names, sampled.values, strict=True))
    log_norm = target.linear.log_norm
    return fit_of_draws(
        key, model, data, used, sampled.draws, log_norm, status, parameters, sampled.diagnostics
    )
