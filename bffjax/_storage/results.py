"""Saving and loading a posterior, and exporting its moments for other codes."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from .._analysis.summary import context, jsonable, mapped_moments
from .._base.files import write_atomically
from .._expansion.model import BGL
from .._fitting.posterior import Posterior, Status, concrete
from .._sampling.linear import moments
from . import container
from .records import data_from, data_record, draws_record

_KIND = "posterior"


def save(posterior: Posterior, path: str | os.PathLike[str]) -> None:
    """Write the draws, model, data and seed to an HDF5 file, atomically. `load_posterior` reads it."""
    p = concrete(posterior, "Saving")
    content = {
        "model": p.model.to_dict(),
        "data": data_record(p.data),
        "key": p._key,
        "method": p.method,
        "sigma": p._sigma,
        "precision": p._precision,
        "acceptance": p._acceptance,
        "log_evidence": p.log_evidence,
        "log_evidence_error": p.log_evidence_error,
        "parameters": p.parameters,
        "diagnostics": p.diagnostics,
        "draws": draws_record(p._latent.T, p._offset, p._transform, p.model._to_monomial()),
    }
    container.write(Path(path), _KIND, content)


def load_posterior(path: str | os.PathLike[str]) -> Posterior:
    """The posterior that `save` or `--save` wrote. A damaged file is refused."""
    content = container.read(Path(path), _KIND)
    return Posterior(
        model=BGL.from_dict(content["model"]),
        data=data_from(content["data"]),
        status=np.int64(Status.OK),
        **{key: content[key] for key in ("method", "log_evidence", "log_evidence_error", "parameters", "diagnostics")},
        **{f"_{key}": content[key] for key in ("key", "sigma", "precision", "acceptance")},
        _latent=content["draws"]["latent"].T,
        _offset=content["draws"]["orthonormal_offset"],
        _transform=np.ascontiguousarray(content["draws"]["orthonormal_map"].T),
    )


def _checks(model: BGL, mean: np.ndarray, draws: tuple[Any, ...]) -> dict[str, Any]:
    found = {}
    for term in model._layout.terms:
        channel = model.channels[term.channel]
        q2 = np.linspace(0, channel.t_minus, 3)
        found[term.name] = {
            "q2": q2,
            "z": channel.z(q2),
            "blaschke": channel.blaschke(term.form_factor, q2),
            "outer": channel.outer(term.form_factor, q2),
            "mean": model.form_factor(term.name, q2, mean),
            "std": np.diagonal(mapped_moments(model._rows(term.name, q2), *draws)[1]) ** 0.5,
        }
    return found


def export_moments(model: BGL, shared: dict[str, Any], draws: tuple[Any, ...], path: Any) -> dict[str, Any]:
    mean, covariance = mapped_moments(model._to_monomial(), *draws)
    content = {
        "format": "bffjax export",
        **{key: shared[key] for key in ("format_version", "bffjax", "n", "seed", "data", "model")},
        "definition": "f(q2) = sum_k a_k z^k / (blaschke * outer). The constraints make the covariance singular.",
        "derived": {c.name: {"t_cut": c.t_cut, "t0": c.t0, "alpha": c.alpha} for c in model.channels},
        "names": [f"{term.name}[{k}]" for term in model._layout.terms for k in range(term.order)],
        "mean": mean,
        "covariance": covariance,
        "checks": _checks(model, mean, draws),
    }
    if path is not None:
        write_atomically(Path(path), json.dumps(jsonable(content), indent=1) + "\n")
    return jsonable(content)


def export(posterior: Posterior, path: str | os.PathLike[str] | None = None) -> dict[str, Any]:
    """The means and covariance of the monomial coefficients, with the channels' definitions and check values.

    It is written to `path` as JSON, if one is given.
    """
    p = concrete(posterior, "An export")
    shared = context(p.model, p.data, p._key) | {"n": p.n}
    return export_moments(p.model, shared, (p._offset, p._transform, moments(p._latent)), path)
