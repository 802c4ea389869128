"""A posterior set beside measured bins: what it predicts for them, and the |V| that each gives."""

from typing import NamedTuple

import numpy as np

from .._base.errors import InputError
from .._base.struct import altered
from .._data.dataset import Dataset
from .._data.spectrum import Spectrum
from .._fitting.exact import sample_exactly, sampler
from .._fitting.posterior import Posterior, concrete
from .._observables.bins import bins_of, lifetime_of
from .._sampling.linear import map_draws
from .._sampling.random import Stream
from .predictions import eta_draws

_LATTICE_DRAWS = 20_000


class BinnedCKM(NamedTuple):
    """|V| from each bin of one spectrum.

    Attributes:
        label: The spectrum's name.
        name: "Vub", "Vcb" or "Vcs".
        variable: That of the bins.
        bins: (bins, 2): their edges.
        draws: (n, bins): |V|, with the errors of form factors, data, lifetime and eta_EW. It is 0 in a
            draw where the measured bin fluctuates below zero.
    """

    label: str
    name: str
    variable: str
    bins: np.ndarray
    draws: np.ndarray


def _generator(posterior: Posterior, *salt: int) -> np.random.Generator:
    return np.random.default_rng([*posterior._key, Stream.RESAMPLED, *salt])


def lattice_only(joint: Posterior) -> Posterior:
    """The fit to a joint fit's form-factor points alone."""
    points = altered(joint.data, _spectra=())
    return sample_exactly(joint._key, joint.model, points, _LATTICE_DRAWS, sampler("exact", None, "mixed"))


def ckm_name(posterior: Posterior, spectrum: Spectrum) -> str:
    model = posterior.model
    return str(model.channels[model._layout.channel_index(spectrum.channel, spectrum.origin.label)].ckm)


def predicted(posterior: Posterior, spectrum: Spectrum) -> np.ndarray:
    """(n, bins): the spectrum's values, those that are not fractions over |V|^2."""
    model = posterior.model
    bins = bins_of(model, spectrum).through(posterior._offset, posterior._transform)
    rates = map_draws(bins.rates, posterior._latent)
    factor = eta_draws(posterior, model._layout.channel_index(spectrum.channel, spectrum.origin.label))
    if (lifetime := lifetime_of(model, spectrum)) is not None:
        sampled = posterior.parameters.get(f"lifetime {lifetime[0]:g}", posterior.parameters.get("lifetime"))
        factor = factor * (
            _generator(posterior).normal(lifetime[0], lifetime[1], posterior.n) if sampled is None else sampled
        )
    return rates * np.where(bins.absolute > 0, factor[:, None], 1.0)


def ckm_by_bin(posterior: Posterior, spectra: Dataset | None = None) -> list[BinnedCKM]:
    """|V| bin by bin, from form factors that have not seen the spectra, as in the paper's section 5.1.

    Give a fit to form-factor data together with `spectra`; or a joint fit, whose form-factor points are then
    fitted anew. Shapes give no |V| and are left out.
    """
    posterior = concrete(posterior, "ckm_by_bin")
    measured = (posterior.data if spectra is None else spectra)._spectra
    if not measured:
        raise InputError("ckm_by_bin needs measured spectra: pass them, or a joint fit.")
    lattice = lattice_only(posterior) if posterior.data._spectra else posterior
    found = []
    for index, spectrum in enumerate(measured):
        if not len(rows := np.flatnonzero(np.array(spectrum.kind) != "fraction")):
            continue
        noise = _generator(lattice, index + 1).standard_normal((lattice.n, len(spectrum.value)))
        values = spectrum.value + noise @ np.linalg.cholesky(spectrum.covariance).T
        draws = np.sqrt(np.maximum(values, 0) / predicted(lattice, spectrum))[:, rows]
        name = ckm_name(lattice, spectrum)
        found.append(BinnedCKM(spectrum.origin.label, name, spectrum.variable[rows[0]], spectrum.bins[rows], draws))
    return found
