"""Saving and loading a posterior."""

import os
from pathlib import Path

import numpy as np

from .._base.activity import doing
from .._base.shell import shell
from .._expansion.bgl_core import BGLCore
from .._fitting.posterior import Posterior, finished_core
from .._fitting.posterior_core import PosteriorCore
from .._inputs.dataset import Dataset, dataset_core
from .._sampling.status import Status
from . import container
from .records import data_from, data_record, draws_record
from .tables import write_points

_KIND = "posterior"
_STORED_AS_THEY_ARE = (
    "key",
    "method",
    "sigma",
    "precision",
    "acceptance",
    "log_evidence",
    "log_evidence_error",
    "parameters",
    "diagnostics",
)


@doing("saving the draws")
def save(posterior: Posterior | Dataset, path: str | os.PathLike[str]) -> None:
    """Write the draws, model, data and seed to an HDF5 file, atomically. `load_posterior` reads it.

    A `Dataset` of form-factor points goes to a .csv, .json or .yaml file, which `load` reads.

    Raises:
        InputError: If the fit is traced or has failed, or the file cannot be written.

    Examples:
        >>> bff.save(fit, "fit.h5")
    """
    if isinstance(posterior, Dataset):
        write_points(dataset_core(posterior), Path(path))
        return
    fit = finished_core(posterior, "Saving")
    content = {
        "model": fit.model.to_dict(),
        "data": data_record(fit.data),
        "kernel": fit.kernel,
        "positive": list(fit.positive),
        **{key: getattr(fit, key) for key in _STORED_AS_THEY_ARE},
        "draws": draws_record(
            np.asarray(fit.latent).T, fit.offset, fit.transform, fit.model.to_monomial()
        ),
    }
    container.write(Path(path), _KIND, content)


def load_posterior(path: str | os.PathLike[str]) -> Posterior:
    """The posterior that `save` or `--save` wrote. A damaged file is refused.

    Raises:
        InputError: If the file is missing, damaged, of another kind or from a later release.

    Examples:
        >>> bff.save(fit, "fit.h5")
        >>> bff.load_posterior("fit.h5").n
        100000
    """
    content = container.read(Path(path), _KIND)
    fit = PosteriorCore(
        model=BGLCore.from_dict(content["model"]),
        data=data_from(content["data"]),
        status=np.int64(Status.OK),
        **{key: content[key] for key in _STORED_AS_THEY_ARE},
        positive=tuple(content.get("positive", ())),
        kernel=content.get("kernel", "jax"),
        latent=np.ascontiguousarray(content["draws"]["latent"].T),
        offset=content["draws"]["orthonormal_offset"],
        transform=np.ascontiguousarray(content["draws"]["orthonormal_map"].T),
    )
    return shell(Posterior, fit)
