"""The public face of a fit."""

import copy
import textwrap
from collections.abc import Callable, Mapping
from typing import Any
from weakref import WeakKeyDictionary

import jax.extend.core
import numpy as np

from .._base.arrays import Array, Scalar, is_traced, on_host, read_only
from .._base.display import coefficient_table, value_error
from .._base.errors import InputError, warn
from .._base.shell import Shell, Shown, shell
from .._base.struct import altered
from .._base.tracing import without_derivative
from .._inputs.dataset import Dataset
from .._inputs.model import BGL
from .._observables.parameters import elements_among
from .._sampling.kernel.mapping import stays_on_device
from .._sampling.status import Status
from .embedded.derivatives import log_evidence, with_moving_draws
from .embedded.least_chi2 import least_chi2
from .embedded.one_draw import Draw, expectation
from .frequentist import highest_order_fit
from .least_squares import LeastSquares
from .points import points_of
from .posterior_core import PosteriorCore, each_fit


class Posterior(Shell):
    """Draws of the coefficients, with what they came from. It is a pytree.

    Draws are stored compactly, and each property computes its float64 array when it is read.
    A posterior that comes out of `vmap` or `scan` is a batch: its results have the batch's axes in
    front, and `batch[i]` is one of its fits.

    Attributes:
        log_evidence_error: The Monte Carlo error of `log_evidence`.
        status: A `Status` value. Only traced calls return one other than OK.
        diagnostics: In a joint fit, `ess` (the smallest effective sample size), `pareto_k` and the
            others that docs/joint.md lists.
        method: "exact", "paper", "reweighted", "smc", "nuts" or "resampled".
        kernel: What made the draws: "native", which is the compiled kernel for CPUs, or "jax".

    Examples:
        >>> at_zero = fit.form_factor("f+", 0.0)
        >>> bff.value_error(at_zero.mean(), at_zero.std())
        '0.285(87)'
    """

    _core: PosteriorCore

    log_evidence_error = Shown[Array]()
    status = Shown[Array]()
    diagnostics = Shown[dict[str, Scalar]]()
    method = Shown[str]()
    kernel = Shown[str]()

    @property
    def model(self) -> BGL:
        """The model that was fitted. That of a batch is the one that all its fits share."""
        if not self._core.batch_shape:
            return shell(BGL, self._core.model)
        model = _checked(self).shared_model()
        if model is None:
            raise InputError(
                "The fits of this batch have different models. Take one: batch[0].model."
            )
        return shell(BGL, model)

    @property
    def data(self) -> Dataset:
        """The data that were fitted, without rows that the model lacks."""
        return shell(Dataset, self._core.data)

    @property
    def n(self) -> int:
        """The number of draws."""
        return self._core.n

    @property
    def acceptance(self) -> Scalar:
        """The share of candidates accepted. It describes the sampler, and has no derivative."""
        fit = self._core
        refusal = "The acceptance has no derivative. Differentiate the log evidence, or a mean."
        return without_derivative(fit.acceptance, (fit.model, fit.data), refusal)

    @property
    def log_evidence(self) -> Scalar:
        """The log marginal likelihood. It has first and second derivatives by the data."""
        fit = self._core
        is_constant = not is_traced(fit.model, fit.data)
        return read_only(fit.log_evidence) if is_constant else log_evidence(_checked(self))

    @property
    def chi2(self) -> Scalar:
        """The least chi^2 of the data inside the bounds, which is found when it is read.

        Far above the number of rows, it shows a tension, of which a traced fit cannot warn.
        """
        return least_chi2(_checked(self))

    @property
    def parameters(self) -> dict[str, Array]:
        """In a joint fit, the draws of |V|, eta_EW and the lifetimes, each (n,)."""
        fit = self._core
        if fit.parameters and is_traced(fit):
            fit = posterior_core(self)  # which gives them their derivatives
        return read_only(fit.parameters)

    @property
    def coefficients(self) -> dict[str, Array]:
        """The monomial coefficients by name, each (n, K), as the paper prints them."""
        return posterior_core(self).coefficients()

    @property
    def orthonormal_coefficients(self) -> dict[str, Array]:
        """The coefficients of the polynomials that are orthonormal on the arc (the paper's B.1),
        each (n, K).
        """
        return posterior_core(self).orthonormal_coefficients()

    @property
    def saturation(self) -> dict[str, Array]:
        """The unitarity sum of each bound, each (n,)."""
        return posterior_core(self).saturation()

    @property
    def frequentist(self) -> LeastSquares | None:
        """The `LeastSquares` fit at this order, or where that has dof < 1 at the highest order that
        has one.
        """
        found = each_fit(lambda one: highest_order_fit(one.model, one.data))(_checked(self))
        return found if is_traced(found) else copy.deepcopy(found)

    def form_factor(self, name: str, q2: Any) -> Array:
        """(n, len(q2)): a form factor, in any basis of its channel; or for a vector daughter "R0",
        "R1" or "R2".

        Raises:
            InputError: If the name is unknown, or a q2 lies on a pole or on the cut.
        """
        return posterior_core(self).form_factor(name, q2)

    def expectation(self, function: Callable[[Draw], Any]) -> Any:
        """The posterior mean of `function(x)`, where x is one draw.

        Under `grad` and `hessian`, its derivatives by the data and the prior are right for any
        function, a step included. A plain mean over the draws has only first derivatives, and only
        for a continuous function.

        Args:
            function: A JAX function that returns a number, a truth value, an array, or a tuple or
                dict of those. `x["f+"]` has the draw's coefficients, and `x.parameters` those of a
                joint fit. `x.form_factor(name, q2)` and `x.binned(edges, quantity, lepton=,
                variable=)` evaluate it, with "q2" or "w" as the variable.

        Returns:
            The mean of each number that the function returns, in the same structure.

        Raises:
            InputError: If JAX cannot trace the function, or if it returns anything but numbers.

        Examples:
            >>> print(f"{fit.expectation(lambda x: x.form_factor('f+', 0.0) > 0.4):.1f}")
            0.1
        """
        if not callable(function):
            raise InputError(
                "`expectation` takes a function of one draw, such as lambda x: x.form_factor('f+',"
                f" 0.0); not a {type(function).__name__}."
            )
        return expectation(_checked(self), function)

    def __getitem__(self, index: Any) -> "Posterior":
        """One fit of a batch, or some of them."""
        if not self._core.batch_shape:
            raise TypeError(
                "This is one fit, and only a batch from vmap or scan can be indexed. To pick draws,"
                " index its arrays, such as `coefficients`."
            )
        return shell(Posterior, on_host(_checked(self)).members(index))

    def to_dataset(self, points: Mapping[str, Any]) -> Dataset:
        """The means and the covariance of form factors at chosen q2, as in
        `{"f+": [0, 10, 20], "f0": [10, 20]}`.

        A point that the others determine, such as f0(0) beside f+(0), is dropped with a warning.
        `save` writes the result as a table.

        Raises:
            InputError: If a name is unknown, or the fit is traced or has failed.
        """
        fit = finished_core(self, "to_dataset")
        found = points_of(fit.model, fit.data, fit.moments(), points)
        warn(found.origins[0].notes)
        return shell(Dataset, found)

    def _repr_html_(self) -> str | None:
        fit = _checked(self)
        if is_traced(fit) or fit.batch_shape:
            return None
        layout = fit.model.layout
        about = [f"Posterior of {', '.join(layout.channels)}, from {fit.data.label}"]
        about.append(f"{fit.n:,} draws")
        for name, draws in elements_among(fit.parameters).items():
            about.append(f"|{name}| = {value_error(float(draws.mean()), float(draws.std()))}")
        mean, covariance = fit.moments().of(fit.model.to_monomial())
        std = np.sqrt(np.abs(np.diagonal(covariance)))
        return coefficient_table("; ".join(about), layout.split(mean), layout.split(std))

    def __repr__(self) -> str:
        order = self._core.model.layout.short_order
        data = textwrap.shorten(self._core.data.label, 200)
        return f"Posterior(n={self.n}, order={order}, data={data!r}, method={self.method!r})"


_moving: WeakKeyDictionary[Posterior, tuple[Any, PosteriorCore]] = WeakKeyDictionary()


def _checked(posterior: Posterior) -> PosteriorCore:
    """A user's posterior, with its numbers where no JAX setting can round them."""
    if not isinstance(posterior, Posterior):
        raise InputError(
            f"A Posterior is needed here, as `sample` returns it; not a {type(posterior).__name__}."
        )
    fit = posterior._core
    if fit.transform.dtype != np.float64:
        raise InputError(
            "JAX has rounded this posterior to float32. Set jax_enable_x64 before passing it to"
            " JAX."
        )
    if stays_on_device(fit.latent):
        return altered(on_host(altered(fit, latent=None)), latent=fit.latent)
    return on_host(fit)


def posterior_core(posterior: Posterior) -> PosteriorCore:
    """A user's posterior, checked, to read its draws from. It may be traced, or a batch."""
    fit = _checked(posterior)
    if not is_traced(fit.model, fit.data):
        return fit

    # Several readings in one trace share the draws' velocities, which are most of a gradient's
    # cost.
    trace = jax.extend.core.get_opaque_trace_state()
    if posterior not in _moving or _moving[posterior][0] != trace:
        _moving[posterior] = trace, with_moving_draws(fit)
    return _moving[posterior][1]


def require_one_fit(posterior: Posterior, what: str) -> None:
    if _checked(posterior).batch_shape:
        raise InputError(f"{what} needs one fit, and this is a batch. Take one of them: batch[0].")


def finished_core(posterior: Posterior, what: str) -> PosteriorCore:
    """One successful fit, with its values at hand."""
    fit = _checked(posterior)
    if is_traced(fit):
        raise InputError(f"{what} needs one finished fit. Call it outside jit and vmap.")
    require_one_fit(posterior, what)
    if fit.status != Status.OK:
        raise InputError(
            f"{what} needs a successful fit, and this one ended as {Status(int(fit.status)).name}."
        )
    return fit
