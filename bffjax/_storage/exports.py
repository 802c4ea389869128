"""The moments of a fit as JSON, for other codes."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from .._analysis.summary import context, jsonable
from .._base.files import write_atomically
from .._expansion.expansion import Expansion
from .._fitting.posterior import Posterior, finished_fit
from .._sampling.linear import CoefficientMoments


def _checks(model: Expansion, mean: np.ndarray, moments: CoefficientMoments) -> dict[str, Any]:
    found = {}
    for term in model.layout.terms:
        channel = model.channels[term.channel]
        q2 = np.linspace(0, channel.t_minus, 3)
        found[term.name] = {
            "q2": q2,
            "t_cut": channel.seen_from(term.form_factor).t_cut,
            "t0": channel.seen_from(term.form_factor).t0,
            "z": channel.z(q2, term.form_factor),
            "blaschke": channel.blaschke(term.form_factor, q2),
            "outer": channel.outer(term.form_factor, q2),
            "mean": model.form_factor(term.name, q2, mean),
            "std": np.diagonal(moments.of(model.rows(term.name, q2))[1]) ** 0.5,
        }
    return found


def export_moments(
    model: Expansion, shared: dict[str, Any], moments: CoefficientMoments, path: str | os.PathLike[str] | None
) -> dict[str, Any]:
    mean, covariance = moments.of(model.to_monomial())
    content = {
        "format": "bffjax export",
        **{key: shared[key] for key in ("format_version", "bffjax", "n", "seed", "data", "model")},
        "definition": "f(q2) = sum_k a_k z^k / (blaschke * outer). The constraints make the covariance singular.",
        "derived": {c.name: {"t_cut": c.t_cut, "t0": c.t0, "alpha": c.alpha} for c in model.channels},
        "names": [f"{term.name}[{k}]" for term in model.layout.terms for k in range(term.order)],
        "mean": mean,
        "covariance": covariance,
        "checks": _checks(model, mean, moments),
    }
    if path is not None:
        write_atomically(Path(path), json.dumps(jsonable(content), indent=1) + "\n")
    return jsonable(content)


def export(posterior: Posterior, path: str | os.PathLike[str] | None = None) -> dict[str, Any]:
    """The means and covariance of the monomial coefficients, with the channels' definitions and check values.

    It is written to `path` as JSON, if one is given.
    """
    fit = finished_fit(posterior, "An export")
    shared = context(fit.model, fit.data, fit.key) | {"n": fit.n}
    return export_moments(fit.model, shared, fit.moments(), path)
