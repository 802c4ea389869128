"""The fit to form-factor data: exact independent draws, and the evidence."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from .._base.activity import doing
from .._base.arrays import Array, Scalar, floats, forbid_gradient, is_traced, namespace, owned
from .._base.errors import InputError, SamplingError, unknown
from .._base.struct import altered
from .._base.tracing import constant
from .._data.dataset_core import DatasetCore
from .._device.description import current_device
from .._device.linalg import as_constant
from .._expansion.bgl_core import BGLCore
from .._sampling.draws import Draws, draw
from .._sampling.kernel.calls import Progress
from .._sampling.kernel.random import Key, Stream
from .._sampling.problem import log_volume
from .._sampling.status import Status, input_status, nan_unless_ok, with_failure
from .likelihood import problem_of, whitened
from .posterior_core import PosteriorCore

_METHODS = ("exact", "paper", "nuts", "smc")
CHAIN_METHODS = ("nuts", "smc")
_PRECISIONS = {"mixed": "float32", "float64": "float64"}
_PRIOR_DRAWS = 2**16


class Sampler(NamedTuple):
    """The checked options of the exact sampler."""

    method: str
    sigma: Scalar | None
    precision: str
    positive: tuple[str, ...] = ()  # the form factors that a joint fit keeps above 0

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


def _names(positive: Any) -> tuple[str, ...]:
    names = [positive] if isinstance(positive, str) else positive or []
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(
            f"positive is the name of a form factor, or a list of them; not {positive!r}."
        )
    return tuple(dict.fromkeys(names))


def require_joint_for(options: Sampler, data: DatasetCore) -> None:
    if data.is_linear and options.method in CHAIN_METHODS:
        raise InputError(
            f"The method {options.method!r} is for joint fits. These data are linear, and have"
            " exact draws: leave it out."
        )
    if data.is_linear and options.positive:
        raise InputError(
            "`positive` chooses among the peaks of a joint fit. These data are linear, and have one"
            " peak: leave it out."
        )


def sampler(method: str, sigma: Any, precision: str, positive: Any = None) -> Sampler:
    if method not in _METHODS:
        raise unknown("method", method, _METHODS)
    if precision not in _PRECISIONS:
        raise unknown("precision", precision, _PRECISIONS)
    if method != "paper":
        if sigma is not None:
            raise InputError(
                "sigma belongs to the method 'paper'. The default method has nothing to tune."
            )
        return Sampler(method, None, precision, _names(positive))
    sigma = floats(0.5 if sigma is None else sigma, "sigma")
    if sigma.shape or (not is_traced(sigma) and not 1e-6 <= sigma <= 1e6):
        raise InputError(f"sigma must be a number from 1e-6 to 1e6, such as 0.5; not {sigma}.")
    return Sampler(method, owned(sigma), precision, _names(positive))


def prior_draws(model: BGLCore, key: Key) -> Draws:
    return draw(problem_of(model), key, _PRIOR_DRAWS, stream=Stream.PRIOR)


def log_prior_mass(model: BGLCore, key: Key) -> tuple[Scalar, Scalar]:
    """The log normalisation of the prior, and its error."""
    if model.prior is None and model.soft is None:
        return as_constant(log_volume, model.region())
    prior = prior_draws(model, key)
    return prior.log_mass, prior.log_mass_error


def with_fixed_constants(model: BGLCore) -> BGLCore:
    refusal = (
        "`sample` cannot be differentiated with respect to masses, poles or susceptibilities, which"
        " move the constraints. Differentiate with respect to the data, or use `log_posterior` and"
        " `BGL.form_factor`."
    )
    return altered(model, channels=forbid_gradient(model.channels, refusal))


@doing("drawing")
def sample_exactly(
    key: Key,
    model: BGLCore,
    data: DatasetCore,
    n: int,
    options: Sampler,
    progress: Progress | None = None,
) -> PosteriorCore:
    require_joint_for(options, data)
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
    key: Key,
    model: BGLCore,
    data: DatasetCore,
    options: Sampler,
    draws: Draws,
    log_norm: Scalar,
    status: Array,
    parameters: dict[str, Float[Array, " n"]],
    diagnostics: dict[str, Scalar],
) -> PosteriorCore:
    """log evidence = log mass of the draws' density + the likelihood's `log_norm` - log mass of the
    prior.
    """
    log_prior, prior_error = log_prior_mass(model, key)
    xp = namespace(draws, log_prior)
    has_failed = ~(draws.complete & xp.isfinite(log_prior))
    status = with_failure(status, has_failed, Status.HOPELESS_ACCEPTANCE)
    one_or_nan = nan_unless_ok(status)
    if xp is not np:  # an ordinary call that fails raises
        parameters = {name: values * one_or_nan for name, values in parameters.items()}
    return PosteriorCore(
        model=model,
        data=data,
        key=key,
        **options._asdict(),
        kernel="jax" if options.method in CHAIN_METHODS else current_device().kernel,
        latent=draws.latent,
        offset=draws.offset * one_or_nan,
        transform=draws.transform,
        acceptance=draws.acceptance,
        log_evidence=(draws.log_mass + constant(log_norm) - log_prior) * one_or_nan,
        log_evidence_error=xp.hypot(draws.log_mass_error, prior_error + 1e-300),
        status=status,
        parameters=parameters,
        diagnostics=diagnostics,
    )
