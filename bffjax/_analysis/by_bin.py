"""A posterior set beside measured bins: what it predicts for them, and the |V| that each gives."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._base.arrays import Array
from .._base.errors import InputError
from .._data.dataset_core import DatasetCore, Spectrum
from .._data.rows import Bin, Point
from .._expansion.bgl_core import BGLCore
from .._fitting.posterior import Posterior, finished_core
from .._fitting.posterior_core import PosteriorCore
from .._fitting.sample import fitted
from .._inputs.dataset import Dataset, dataset_core
from .._observables.bins import bins_of
from .._observables.parameters import lifetime_of, sampled_lifetime
from .._sampling.kernel.random import Stream
from .._sampling.linear import map_forms
from .predictions import eta_draws

_LATTICE_DRAWS = 20_000


class BinnedCKM(NamedTuple):
    """|V| from each bin of one spectrum.

    Attributes:
        label: The spectrum's name.
        name: "Vub", "Vcb" or "Vcs".
        variable: That of the bins.
        bins: (bins, 2): their edges.
        draws: (n, bins): |V|, with the errors of form factors, data, lifetime and eta_EW. It is 0
            in a draw where the measured bin fluctuates below zero.
    """

    label: str
    name: str
    variable: str
    bins: np.ndarray
    draws: np.ndarray

    def __repr__(self) -> str:
        sizes = f"{len(self.bins)} bins in {self.variable}, {len(self.draws)} draws"
        return f"BinnedCKM({self.name} from {self.label!r}, {sizes})"


def _generator(key: Array, *salt: int) -> np.random.Generator:
    return np.random.default_rng([*key, Stream.RESAMPLED, *salt])


def lattice_only(key: Array, model: BGLCore, data: DatasetCore) -> PosteriorCore:
    """The fit to the form-factor values alone."""
    return fitted(key, model, data.of_type(Point), _LATTICE_DRAWS)


def ckm_name(fit: PosteriorCore, spectrum: Spectrum) -> str:
    return str(fit.model.channel_of(spectrum.channel, spectrum.label).ckm)


def predicted(fit: PosteriorCore, spectrum: Spectrum) -> Float[Array, "n bins"]:
    """The spectrum's values, those that are not ratios over |V|^2."""
    model = fit.model
    bins = bins_of(model, spectrum.bins, spectrum.label).through(fit.offset, fit.transform)
    rates = map_forms(bins, fit.latent)
    eta = eta_draws(fit, model.layout.channel_index(spectrum.channel, spectrum.label))
    for column, row in enumerate(spectrum.bins):
        rates[:, column] *= eta if row.absolute else 1
        rates[:, column] *= _lifetime_draws(fit, row)
    return rates


def _lifetime_draws(fit: PosteriorCore, row: Bin) -> Array | float:
    """The factor that makes a rate a branching fraction, in each draw; 1 for a bin of
    another kind.
    """
    if (lifetime := lifetime_of(fit.model, row)) is None:
        return 1.0
    mean, error = lifetime.prior
    sampled = sampled_lifetime(fit.model, row, fit.parameters)
    return _generator(fit.key).normal(mean, error, fit.n) if sampled is None else sampled


def ckm_by_bin(posterior: Posterior, spectra: Dataset | None = None) -> list[BinnedCKM]:
    """|V| bin by bin, from form factors that have not seen the spectra, as in the paper's section
    5.1.

    In each bin, |V| = sqrt(B / (lifetime Gamma)), for the measured branching fraction B and the
    predicted rate Gamma over |V|^2 (its equation 5.4).

    Give a fit to form-factor data together with `spectra`; or a joint fit, whose form-factor points
    are then fitted anew. Shapes give no |V| and are left out.

    Returns:
        A `BinnedCKM` for each spectrum that gives a |V|.

    Raises:
        InputError: If there are no measured spectra.

    Examples:
        >>> measured = bff.Dataset.binned("BR", "q2", [7], [24], [8e-5], error=[8e-6], lepton="mu")
        >>> (found,) = bff.ckm_by_bin(fit, measured)
        >>> bff.value_error(found.draws.mean(), found.draws.std())
        '3.59(28)e-3'
    """
    fit = finished_core(posterior, "ckm_by_bin")
    measured = (fit.data if spectra is None else dataset_core(spectra)).spectra()
    if not measured:
        raise InputError("ckm_by_bin needs measured spectra: pass them, or a joint fit.")
    if fit.data.bins:
        fit = lattice_only(fit.key, fit.model, fit.data)
    return binned_ckm(fit, measured)


def binned_ckm(lattice: PosteriorCore, spectra: list[Spectrum]) -> list[BinnedCKM]:
    elements = []
    for index, spectrum in enumerate(spectra):
        rows = [i for i, row in enumerate(spectrum.bins) if row.absolute]
        if not rows:
            continue
        generator = _generator(lattice.key, index + 1)
        noise = generator.standard_normal((lattice.n, len(spectrum.value)))
        measured = spectrum.value + noise @ np.linalg.cholesky(spectrum.covariance).T
        squares = np.maximum(measured, 0) / predicted(lattice, spectrum)
        element = BinnedCKM(
            label=spectrum.label,
            name=ckm_name(lattice, spectrum),
            variable=spectrum.bins[rows[0]].variable,
            bins=np.array([spectrum.bins[i].edges for i in rows]),
            draws=np.sqrt(squares)[:, rows],
        )
        elements.append(element)
    return elements
