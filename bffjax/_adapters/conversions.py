"""A posterior in the types of other libraries."""

import importlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._analysis.predictions import observables
from .._base.arrays import Array
from .._base.errors import missing_extra
from .._base.version import __version__
from .._data.rows import Curved, Point
from .._fitting.posterior import Posterior, finished_core


def optional(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise missing_extra(f"This needs the package {module}", extra) from None


def _without_slash(name: str) -> str:
    """In a DataTree a slash parts the groups, as in a path."""
    return name.replace("J/psi", "Jpsi").replace("/", "_over_")


def to_arviz(posterior: Posterior) -> Any:
    """An `xarray.DataTree`, as ArviZ 1.x takes it: coefficients, observables and parameters, with
    the data.

    Independent draws are dealt into four chains. Draws that do not fill a whole step of all chains
    are left out. A name cannot hold a slash there, so Vub/Vcb becomes Vub_over_Vcb, and J/psi
    becomes Jpsi.

    Returns:
        The groups `posterior`, `sample_stats` and `observed_data`.

    Raises:
        InputError: If xarray is missing, or the fit is traced or has failed.

    Examples:
        >>> bff.to_arviz(fit)["posterior"].sizes["chain"]
        4
    """
    xarray = optional("xarray", "arviz")
    fit = finished_core(posterior, "to_arviz")
    chains = min(int(fit.diagnostics.get("chains", 4)), fit.n)
    length = fit.n // chains

    def group(values: Mapping[str, Array]) -> Any:
        variables = {}
        coords = {"chain": np.arange(chains), "draw": np.arange(length)}
        for given, draws in values.items():
            name = _without_slash(given)
            whole_steps = draws[: chains * length]
            if fit.method == "reweighted":  # its repeats are neighbours, and must stay in one chain
                dealt = whole_steps.reshape(chains, length, *draws.shape[1:])
            else:
                dealt = whole_steps.reshape(length, chains, *draws.shape[1:]).swapaxes(0, 1)
            coords |= {f"{name}_k": np.arange(size) for size in draws.shape[1:]}
            variables[name] = (("chain", "draw", f"{name}_k")[: dealt.ndim], dealt)
        about = {"inference_library": "bffjax", "inference_library_version": __version__}
        return xarray.Dataset(variables, coords, about)

    data = fit.data.of_type(Point, Curved)
    places = {
        "form_factor": ("point", [row.name for row in data.point_rows]),
        "q2": ("point", data.q2_in(fit.model)),
    }
    saturations = {f"saturation {label}": x for label, x in posterior.saturation.items()}
    groups = {
        "posterior": group({**posterior.coefficients, **observables(posterior), **fit.parameters}),
        "sample_stats": group(saturations),
        "observed_data": xarray.Dataset({"value": ("point", data.value)}, places),
    }
    return xarray.DataTree.from_dict(groups)


def to_gvar(posterior: Posterior) -> dict[str, Any]:
    """The monomial coefficients by name, as arrays of gvars with the posterior's means and
    covariance.

    The posterior is not Gaussian at high order, so results that are non-linear in these are
    approximate.

    Returns:
        An array of K gvars for each form factor, all correlated.

    Raises:
        InputError: If gvar is missing, or the fit is traced or has failed.

    Examples:
        >>> print(bff.to_gvar(fit)["f+"][0])
        0.0253(11)
    """
    gvar = optional("gvar", "gvar")
    fit = finished_core(posterior, "to_gvar")
    moments = fit.moments()
    to_monomial = fit.model.to_monomial()
    # Built on well-conditioned variables, the constraints hold exactly in the result.
    latent = gvar.gvar(np.zeros(len(moments.mean)), (moments.covariance + moments.covariance.T) / 2)
    return fit.model.layout.split(moments.of(to_monomial)[0] + to_monomial @ fit.transform @ latent)
