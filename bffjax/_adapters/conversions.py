"""A posterior in the types of other libraries."""

import importlib
from typing import Any

import numpy as np

from .._analysis.predictions import observables
from .._analysis.summary import mapped_moments
from .._base.errors import InputError
from .._base.version import __version__
from .._fitting.posterior import Posterior, concrete
from .._sampling.linear import moments


def _optional(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"This needs the package {module}. Install it, or bffjax with the extra [{extra}].") from None


def to_arviz(posterior: Posterior) -> Any:
    """An `xarray.DataTree`, as ArviZ 1.x takes it: coefficients, observables and parameters, with the data.

    Independent draws are dealt into four chains. Draws that do not fill a whole step of all chains are left out.
    """
    xarray, posterior = _optional("xarray", "arviz"), concrete(posterior, "to_arviz")
    chains = min(int(posterior.diagnostics.get("chains", 4)), posterior.n)
    length = posterior.n // chains

    def group(values: dict[str, np.ndarray]) -> Any:
        variables, coords = {}, {"chain": np.arange(chains), "draw": np.arange(length)}
        for name, draws in values.items():
            dealt = draws[: chains * length].reshape(length, chains, *draws.shape[1:]).swapaxes(0, 1)
            coords |= {f"{name}_k": np.arange(size) for size in draws.shape[1:]}
            variables[name] = (("chain", "draw", f"{name}_k")[: dealt.ndim], dealt)
        return xarray.Dataset(
            variables, coords, {"inference_library": "bffjax", "inference_library_version": __version__}
        )

    data = posterior.data
    groups = {
        "posterior": group(posterior.coefficients | observables(posterior) | posterior.parameters),
        "sample_stats": group({f"saturation {label}": x for label, x in posterior.saturation.items()}),
        "observed_data": xarray.Dataset(
            {"value": ("point", data.value)},
            {"form_factor": ("point", list(data.form_factor)), "q2": ("point", data._q2_in(posterior.model))},
        ),
    }
    return xarray.DataTree.from_dict(groups)


def to_gvar(posterior: Posterior) -> dict[str, Any]:
    """The monomial coefficients by name, as arrays of gvars with the posterior's means and covariance.

    The posterior is not Gaussian at high order, so results that are non-linear in these are approximate.
    """
    gvar, posterior = _optional("gvar", "gvar"), concrete(posterior, "to_gvar")
    mean, covariance = moments(posterior._latent)
    # Built on well-conditioned variables, the constraints hold exactly in the result.
    through = posterior.model._to_monomial() @ posterior._transform
    centre, _ = mapped_moments(
        posterior.model._to_monomial(), posterior._offset, posterior._transform, (mean, covariance)
    )
    return posterior.model._layout.split(
        centre + through @ gvar.gvar(np.zeros(len(mean)), (covariance + covariance.T) / 2)
    )
