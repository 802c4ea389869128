"""The fit to form-factor data: exact independent draws, and the evidence."""

from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, floats, forbid_gradient, is_traced, namespace, owned
from .._base.errors import InputError, SamplingError, unknown
from .._base.struct import altered
from .._data.dataset_core import DatasetCore
from .._device.description import current_device
from .._device.execute import one_at_a_time
from .._expansion.bgl_core import BGLCore
from .._sampling.draws import Draws, draw
from .._sampling.kernel.calls import Progress
from .._sampling.kernel.random import Stream
from .._sampling.problem import Problem, log_volume
from .likelihood import problem_of, whitened
from .posterior_core import PosteriorCore, Status

_METHODS = ("exact", "paper", "nuts")
_PRECISIONS = {"mixed": "float32", "float64": "float64"}
_LARGEST_ENTRY = (
    1e12  # of a whitened matrix: float64 then leaves errors of 1e-4 standard deviations
)
_PRIOR_DRAWS = 2**16


class Sampler(NamedTuple):
    """The checked options of the exact sampler."""

    method: str
    sigma: Array | None
    precision: str

    @property
    def dtype(self) -> str:
        return _PRECISIONS[self.precision]

    def explained(self, error: SamplingError) -> SamplingError:
        if self.method == "paper":
            return SamplingError(
                f"{error} Try another sigma, or the default method, which needs no tuning."
            )
        return SamplingError(
            f"{error} The data lie far outside the unitarity bound, or the order is far too low to"
            " describe them. Check their normalisation, channel and susceptibilities, and the"
            " frequentist fit. Fewer draws may succeed."
        )


def sampler(method: str, sigma: Any, precision: str) -> Sampler:
    if method not in _METHODS:
        raise unknown("method", method, _METHODS)
    if precision not in _PRECISIONS:
        raise unknown("precision", precision, _PRECISIONS)
    if method != "paper":
        if sigma is not None:
            raise InputError(
                "sigma belongs to the method 'paper'. The default method has nothing to tune."
            )
        return Sampler(method, None, precision)
    sigma = floats(0.5 if sigma is None else sigma, "sigma")
    if sigma.shape or (not is_traced(sigma) and not 1e-6 <= sigma <= 1e6):
        raise InputError(f"sigma must be a number from 1e-6 to 1e6, such as 0.5; not {sigma}.")
    return Sampler(method, owned(sigma), precision)


def input_status(problem: Problem) -> Array:
    """Whether a problem can be sampled to full accuracy. If it is concrete and cannot,
    this raises.
    """
    xp = namespace(problem)
    largest = xp.max(xp.abs(xp.column_stack([problem.matrix, problem.target])), initial=0.0)
    finite = xp.isfinite(largest) & xp.all(xp.isfinite(problem.region.constraints))
    if xp is np and not finite:
        raise InputError(
            "The data or the model hold NaN or infinity. Build them anew to see where."
        )
    if xp is np and largest > _LARGEST_ENTRY:
        raise InputError(
            "The order is too high for float64, given this arc and these errors: the basis grows"
            " exponentially away from the arc. Lower K, or use the full circle. (Errors below 1e-12"
            " of the values have the same effect.)"
        )
    return xp.where(
        finite,
        xp.where(largest > _LARGEST_ENTRY, int(Status.ORDER_TOO_HIGH), 0),
        int(Status.INVALID_INPUT),
    )


def log_prior_mass(model: BGLCore, key: Array) -> tuple[Array, Array]:
    """The log normalisation of the prior, and its error."""
    if model.prior is None and model.soft is None:
        region = model.region()
        return (one_at_a_time(log_volume) if is_traced(region) else log_volume)(region)
    prior = draw(problem_of(model), key, _PRIOR_DRAWS, stream=Stream.PRIOR)
    return prior.log_mass, prior.log_mass_error


def with_fixed_constants(model: BGLCore) -> BGLCore:
    refusal = (
        "`sample` cannot be differentiated with respect to masses, poles or susceptibilities, which"
        " move the constraints. Differentiate with respect to the data, or use `log_posterior` and"
        " `BGL.form_factor`."
    )
    return altered(model, channels=forbid_gradient(model.channels, refusal))


def sample_exactly(
    key: Array,
    model: BGLCore,
    data: DatasetCore,
    n: int,
    options: Sampler,
    progress: Progress | None = None,
) -> PosteriorCore:
    if options.method == "nuts":
        raise InputError(
            "The method 'nuts' is for joint fits. These data are linear, and have exact draws:"
            " leave it out."
        )
    model = with_fixed_constants(model)
    likelihood = whitened(model, data)
    problem = problem_of(model, likelihood)
    status = input_status(problem)
    try:
        draws = draw(problem, key, n, sigma=options.sigma, dtype=options.dtype, progress=progress)
    except SamplingError as error:
        raise options.explained(error) from None
    return fit_of_draws(key, model, data, options, draws, likelihood.log_norm, status, {}, {})


def fit_of_draws(
    key: Array,
    model: BGLCore,
    data: DatasetCore,
    options: Sampler,
    draws: Draws,
    log_norm: Array,
    status: Array,
    parameters: dict[str, Array],
    diagnostics: dict[str, Array],
) -> PosteriorCore:
    """log evidence = log mass of the draws' density + the likelihood's `log_norm` - log mass of the
    prior.
    """
    log_prior, prior_error = log_prior_mass(model, key)
    xp = namespace(draws, log_prior)
    failed = ~(draws.complete & xp.isfinite(log_prior))
    status = xp.where((status == 0) & failed, int(Status.HOPELESS_ACCEPTANCE), status)[()]
    poison = xp.where(status == 0, 1.0, np.nan)
    return PosteriorCore(
        model=model,
        data=data,
        key=key,
        **options._asdict(),
        kernel="jax" if options.method == "nuts" else current_device().kernel,
        latent=draws.latent,
        offset=draws.offset * poison,
        transform=draws.transform,
        acceptance=draws.acceptance,
        log_evidence=(draws.log_mass + log_norm - log_prior) * poison,
        log_evidence_error=xp.hypot(draws.log_mass_error, prior_error + 1e-300),
        status=status,
        parameters=(
            parameters
            if xp is np
            else {name: values * poison for name, values in parameters.items()}
        ),
        diagnostics=diagnostics,
    )
