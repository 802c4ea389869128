"""The moments of a fit for other codes."""

import json
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .._analysis.summary import Context, context
from .._base.arrays import Array
from .._base.errors import FitWarning, InputError, unknown, warn
from .._base.files import write_atomically
from .._base.plain import jsonable
from .._data.dataset_core import no_data
from .._expansion.bgl_core import BGLCore
from .._expansion.names import channel_name
from .._fitting.posterior import Posterior, finished_core
from .._fitting.posterior_core import CoefficientMoments
from .._sampling.problem import complement
from .other_codes import FORMATS, Fitted
from .tables import write_document


def _checks(model: BGLCore, mean: Array, moments: CoefficientMoments) -> dict[str, Any]:
    """Each factor of each form factor at three q2, by which a reader can test their own code."""
    checks = {}
    for term in model.layout.terms:
        channel = model.channels[term.channel]
        own = channel.seen_from(term.form_factor)
        q2 = np.linspace(0, channel.t_minus, 3)
        _, covariance = moments.of(model.rows(term.name, q2))
        checks[term.name] = {
            "q2": q2,
            "t_cut": own.t_cut,
            "t0": own.t0,
            "z": channel.z(q2, term.form_factor),
            "blaschke": channel.blaschke(term.form_factor, q2),
            "outer": channel.outer(term.form_factor, q2),
            "mean": model.form_factor(term.name, q2, mean),
            "std": np.diagonal(covariance) ** 0.5,
        }
    return checks


def _own_format(fitted: Fitted, about: Context, n: int) -> dict[str, Any]:
    model = fitted.model
    mean, covariance = fitted.moments.of(model.to_monomial())
    conformal = {c.name: {"t_cut": c.t_cut, "t0": c.t0, "alpha": c.alpha} for c in model.channels}
    content = {
        "format": "bffjax export",
        "format_version": about["format_version"],
        "bffjax": about["bffjax"],
        "n": n,
        "seed": about["seed"],
        "data": about["data"],
        "model": about["model"],
        "changes": about["changes"],
        "definition": (
            "f(q2) = sum_k a_k z^k / (blaschke * outer). The constraints make the covariance"
            " singular."
        ),
        "derived": conformal,
        "names": [f"{term.name}[{k}]" for term in model.layout.terms for k in range(term.order)],
        "mean": mean,
        "covariance": covariance,
        "checks": _checks(model, mean, fitted.moments),
    }
    return jsonable(content)


def _chosen(model: BGLCore, format: str, channel: str | None, order: int | None) -> int:
    if format not in ("bffjax", *FORMATS):
        raise unknown("format of an export", format, ["bffjax", *FORMATS])
    if format == "bffjax" and (channel is not None or order is not None):
        raise InputError(
            "The format bffjax holds the whole fit. A channel and an order belong to the other"
            " formats."
        )
    if format != "bffjax" and channel is None and len(model.channels) > 1:
        raise InputError(
            f"The format {format} holds one channel. Name it: {', '.join(model.layout.channels)}."
        )
    return 0 if channel is None else model.layout.channel_index(channel_name(channel), format)


def require_exportable(model: BGLCore, format: str, channel: str | None, order: int | None) -> None:
    """Before a fit, by an export of stand-in moments."""
    index = _chosen(model, format, channel, order)
    if format not in FORMATS:
        return
    surface = complement(model.constraints().matrix)
    size, dimension = surface.shape
    moments = CoefficientMoments(np.zeros(size), surface, np.zeros(dimension), np.eye(dimension))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        FORMATS[format](Fitted(model, no_data(), moments, index), order or 3)


def export_moments(
    fitted: Fitted,
    about: Context,
    n: int,
    path: str | os.PathLike[str] | None,
    format: str,
    channel: str | None,
    order: int | None,
) -> dict[str, Any]:
    index = _chosen(fitted.model, format, channel, order)
    if format == "bffjax":
        content = _own_format(fitted, about, n)
    else:
        content, fidelity, doubts = FORMATS[format](fitted._replace(chosen=index), order)
        warn(doubts)
        if not fidelity.is_close:
            remedy = "`to_dataset` and the format bffjax lose nothing."
            warn([f"The export as {format} is rough. {fidelity} {remedy}"])
    if path is not None and format in ("bffjax", "flavio"):
        write_atomically(Path(path), json.dumps(content, indent=1) + "\n")
    elif path is not None:
        write_document(Path(path), content)
    return content


def moments_of_posterior(posterior: Posterior) -> Fitted:
    fit = finished_core(posterior, "An export")
    return Fitted(fit.model, fit.data, fit.moments())


def export(
    posterior: Posterior,
    path: str | os.PathLike[str] | None = None,
    *,
    format: str = "bffjax",
    channel: str | None = None,
    order: int | None = None,
) -> dict[str, Any]:
    """A fit's means and covariance for other codes. It is written to `path`, if one is given.

    The other codes' formats approximate the fit. Each says in a note how closely, and warns beyond
    a tenth of an error. docs/exports.md describes them.

    Args:
        format: "bffjax": the monomial coefficients, with the channels' definitions and check
            values, as JSON. "bcl": BCL coefficients in FLAG's layout. "flavio": its JSON file of
            BSZ coefficients. "eos": a constraint.
        channel: The one to export in those three, where the fit has several.
        order: The BCL terms, or EOS's points, for each form factor. By default, the fewest that
            follow the fit.

    Returns:
        The content of the file, as plain values.

    Raises:
        InputError: If the format is unknown, or cannot hold this channel or this order.

    Examples:
        >>> exported = bff.export(fit, "bcl.yaml", format="bcl")
    """
    fit = finished_core(posterior, "An export")
    about = context(fit.model, fit.data, fit.key)
    return export_moments(
        moments_of_posterior(posterior), about, fit.n, path, format, channel, order
    )
