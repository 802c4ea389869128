"""A posterior set beside measured bins: what it predicts for them, and the |V| that each gives."""

from typing import NamedTuple

import numpy as np

from .._base.errors import InputError
from .._base.struct import altered
from .._data.spectrum import Spectrum
from .._fitting.exact import sample_exactly, sampler
from .._fitting.fit import Fit
from .._fitting.posterior import Posterior, finished_fit
from .._inputs.dataset import Dataset, measurements_of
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


def _generator(fit: Fit, *salt: int) -> np.random.Generator:
    return np.random.default_rng([*fit.key, Stream.RESAMPLED, *salt])


def lattice_only(joint: Fit) -> Fit:
    """The fit to a joint fit's form-factor points alone."""
    points = altered(joint.data, spectra=())
    return sample_exactly(joint.key, joint.model, points, _LATTICE_DRAWS, sampler("exact", None, "mixed"))


def ckm_name(fit: Fit, spectrum: Spectrum) -> str:
    return str(fit.model.channel_of(spectrum.channel, spectrum.origin.label).ckm)


def predicted(fit: Fit, spectrum: Spectrum) -> np.ndarray:
    """(n, bins): the spectrum's values, those that are not fractions over |V|^2."""
    model = fit.model
    bins = bins_of(model, spectrum).through(fit.offset, fit.transform)
    rates = map_draws(bins.rates, fit.latent)
    factor = eta_draws(fit, model.layout.channel_index(spectrum.channel, spectrum.origin.label))
    if (lifetime := lifetime_of(model, spectrum)) is not None:
        sampled = fit.parameters.get(f"lifetime {lifetime[0]:g}", fit.parameters.get("lifetime"))
        factor = factor * (_generator(fit).normal(lifetime[0], lifetime[1], fit.n) if sampled is None else sampled)
    return rates * np.where(bins.absolute > 0, factor[:, None], 1.0)


def ckm_by_bin(posterior: Posterior, spectra: Dataset | None = None) -> list[BinnedCKM]:
    """|V| bin by bin, from form factors that have not seen the spectra, as in the paper's section 5.1.

    Give a fit to form-factor data together with `spectra`; or a joint fit, whose form-factor points are then
    fitted anew. Shapes give no |V| and are left out.
    """
    fit = finished_fit(posterior, "ckm_by_bin")
    return binned_ckm(fit, (fit.data if spectra is None else measurements_of(spectra)).spectra)


def binned_ckm(fit: Fit, measured: tuple[Spectrum, ...]) -> list[BinnedCKM]:
    if not measured:
        raise InputError("ckm_by_bin needs measured spectra: pass them, or a joint fit.")
    lattice = lattice_only(fit) if fit.data.spectra else fit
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
