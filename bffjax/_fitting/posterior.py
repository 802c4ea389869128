"""The public face of a fit."""

import copy
import textwrap
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from .._base.arrays import Array, is_traced, on_host
from .._base.display import coefficient_table, value_error
from .._base.errors import InputError, warn
from .._base.shell import Shell, Shown, shell
from .._base.struct import altered
from .._inputs.dataset import Dataset
from .._inputs.model import BGL
from .._sampling.kernel.mapping import stays_on_device
from .frequentist import highest_order_fit
from .least_squares import LeastSquares
from .points import points_of
from .posterior_core import PosteriorCore, Status, each_fit


class Posterior(Shell):
    """Draws of the coefficients, with what they came from. It is a pytree.

    Draws are stored compactly, and each property computes its float64 array when it is read.

    Attributes:
        log_evidence, log_evidence_error: The log marginal likelihood and its Monte Carlo error.
        status: A `Status` value. Only traced calls return one other than OK.
        parameters: In a joint fit, the draws of |V|, eta_EW and the lifetimes.
        diagnostics: In a joint fit, `ess` (the smallest effective sample size), `pareto_k` and the
            others that docs/joint.md lists.
        method: "exact", "paper", "reweighted", "nuts" or "resampled".
        kernel: What made the draws: "native", which is the compiled kernel for CPUs, or "jax".

    Examples:
        >>> at_zero = fit.form_factor("f+", 0.0)
        >>> bff.value_error(at_zero.mean(), at_zero.std())
        '0.285(87)'
    """

    _core: PosteriorCore

    log_evidence = Shown[Array]()
    log_evidence_error = Shown[Array]()
    status = Shown[Array]()
    parameters = Shown[dict[str, Array]]()
    diagnostics = Shown[dict[str, Array]]()
    method = Shown[str]()
    kernel = Shown[str]()

    @property
    def model(self) -> BGL:
        """The model that was fitted."""
        return shell(BGL, self._core.model)

    @property
    def data(self) -> Dataset:
        """The data that were fitted, without rows that the model lacks."""
        return shell(Dataset, self._core.data)

    @property
    def n(self) -> int:
        """The number of draws."""
        return self._core.n

    @property
    def acceptance(self) -> Array:
        """The share of candidates accepted. It describes the sampler, and has no derivative."""
        fit = self._core
        return (
            _opaque(fit.acceptance, fit.log_evidence)
            if is_traced(fit.log_evidence)
            else fit.acceptance
        )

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
        found = each_fit(lambda one: highest_order_fit(one.model, one.data))(posterior_core(self))
        return found if is_traced(found) else copy.deepcopy(found)

    def form_factor(self, name: str, q2: Any) -> Array:
        """(n, len(q2)): a form factor, in any basis of its channel; or for a vector daughter "R0",
        "R1" or "R2".
        """
        return posterior_core(self).form_factor(name, q2)

    def to_dataset(self, points: Mapping[str, Any]) -> Dataset:
        """The means and the covariance of form factors at chosen q2, as in
        `{"f+": [0, 10, 20], "f0": [10, 20]}`.

        A point that the others determine, such as f0(0) beside f+(0), is dropped with a warning.
        `save` writes the result as a table.
        """
        fit = finished_core(self, "to_dataset")
        found = points_of(fit.model, fit.data, fit.moments(), points)
        warn(found.origins[0].notes)
        return shell(Dataset, found)

    def _repr_html_(self) -> str | None:
        fit = posterior_core(self)
        if is_traced(fit) or fit.latent.ndim > 2:
            return None
        (mean, covariance), split = (
            fit.moments().of(fit.model.to_monomial()),
            fit.model.layout.split,
        )
        elements = [
            f"|{k}| = {value_error(x.mean(), x.std())}"
            for k, x in fit.parameters.items()
            if k.startswith("V")
        ]
        about = [
            f"Posterior of {', '.join(fit.model.layout.channels)}, from {fit.data.label}",
            f"{fit.n:,} draws",
            *elements,
        ]
        return coefficient_table(
            "; ".join(about), split(mean), split(np.sqrt(np.abs(np.diagonal(covariance))))
        )

    def __repr__(self) -> str:
        order, data = (
            self._core.model.layout.short_order,
            textwrap.shorten(self._core.data.label, 200),
        )
        return f"Posterior(n={self.n}, order={order}, data={data!r}, method={self.method!r})"


def posterior_core(posterior: Posterior) -> PosteriorCore:
    """A user's posterior, checked. It may be traced, or a batch."""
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
    return (
        altered(on_host(altered(fit, latent=None)), latent=fit.latent)
        if stays_on_device(fit.latent)
        else on_host(fit)
    )


def finished_core(posterior: Posterior, what: str) -> PosteriorCore:
    """One successful fit, with its values at hand."""
    fit = posterior_core(posterior)
    if is_traced(fit) or fit.latent.ndim > 2:
        raise InputError(
            f"{what} needs one finished fit. Call it outside jit and vmap, on a single posterior."
        )
    if fit.status != Status.OK:
        raise InputError(
            f"{what} needs a successful fit, and this one ended as {Status(int(fit.status)).name}."
        )
    return fit


@jax.custom_vjp
def _opaque(value: Array, depends_on: Array) -> Array:
    return value


def _refuse(_: None, cotangent: Any) -> tuple[None, None]:
    if not isinstance(cotangent, jax.custom_derivatives.SymbolicZero):
        raise InputError(
            "The acceptance has no derivative. Differentiate the log evidence, or a mean over"
            " draws."
        )
    return None, None


_opaque.defvjp(lambda value, _: (value.value, None), _refuse, symbolic_zeros=True)
