"""The public face of measurements."""

from collections.abc import Mapping, Sequence
from typing import Any

from .._base.arrays import Array, floats, on_host
from .._base.errors import InputError
from .._base.shell import Shell, Shown, shell
from .._data.covariance import correlation_of
from .._data.measurements import Measurements


class Dataset(Shell):
    """Form-factor values with a Gaussian covariance. `a + b` joins independent sets.

    Args:
        form_factor: The name of each point, such as "f+" or "B->pi:f0"; or one name for all.
        q2: Where each point lies, in GeV^2. Or give the recoil `w`.
        value: The central values. An array of gvars brings its own covariance.
        covariance: Their covariance. Or give `error`, with `correlation` if there is any.
        components: Or named parts of the covariance, which add: each a covariance, a vector of
            uncorrelated errors, or a dict with `error` and `correlation`.
        channel: The decay, where the names do not say it.
        label, source: The name and citation shown in messages and reports.
        svd_cut: Raise the eigenvalues of the correlation matrix to this fraction of the largest.

    A faulty covariance is refused, and points that exactly repeat others are dropped, with a note.
    """

    _measurements: Measurements

    form_factor = Shown[tuple[str, ...]]()
    channel = Shown[tuple[str | None, ...]]()
    value = Shown[Array]()
    covariance = Shown[Array]()

    def __init__(
        self,
        form_factor: str | Sequence[str],
        q2: Any = None,
        value: Any = None,
        covariance: Any = None,
        *,
        w: Any = None,
        error: Any = None,
        correlation: Any = None,
        components: Mapping[str, Any] | None = None,
        channel: str | None = None,
        label: str = "data",
        source: str = "",
        svd_cut: float | None = None,
    ) -> None:
        self._measurements = Measurements(
            form_factor, q2, value, covariance, w=w, error=error, correlation=correlation, components=components,
            channel=channel, label=label, source=source, svd_cut=svd_cut,
        )  # fmt: skip

    @staticmethod
    def binned(
        observable: str,
        variable: str | Sequence[str],
        low: Any,
        high: Any,
        value: Any,
        covariance: Any = None,
        *,
        lepton: str,
        error: Any = None,
        correlation: Any = None,
        components: Mapping[str, Any] | None = None,
        density: bool = False,
        unit: float = 1.0,
        channel: str | None = None,
        lifetime: tuple[float, float] | None = None,
        factor: float = 1.0,
        label: str = "spectrum",
        source: str = "",
        svd_cut: float | None = None,
    ) -> "Dataset":
        """A measured spectrum. Adding one to form-factor data makes `sample` a joint fit.

        Args:
            observable: "branching_fraction"; "width", in GeV; "fraction" of the whole rate; or "shape",
                in any normalisation.
            variable: "q2", "w", "cos_theta_l", "cos_theta_v" or "chi"; or one for each bin. Several
                variables are projections of one sample, whose total is then counted once.
            low, high: The bin edges.
            lepton: "e", "mu" or "tau".
            density: The values are per unit of the variable, not bin integrals.
            unit: A factor on values and errors, such as 1e-15.
            lifetime: (value, error) in ps, if the parent is not the channel's.
            factor: On the channel's rate, such as 0.5 for a neutral pion.
        """
        made = Measurements.binned(
            observable, variable, low, high, value, covariance, lepton=lepton, error=error, correlation=correlation,
            components=components, density=density, unit=unit, channel=channel, lifetime=lifetime, factor=factor,
            label=label, source=source, svd_cut=svd_cut,
        )  # fmt: skip
        return shell(Dataset, made)

    @staticmethod
    def empty() -> "Dataset":
        """No data. Sampling with it gives the prior."""
        return shell(Dataset, Measurements.empty())

    def __len__(self) -> int:
        """The number of form-factor points."""
        return len(self.form_factor)

    @property
    def q2(self) -> Array:
        """The q2 of each point, where all were given in q2."""
        return self._measurements.all_in("q2")

    @property
    def w(self) -> Array:
        """The recoil of each point, where all were given in w."""
        return self._measurements.all_in("w")

    @property
    def error(self) -> Array:
        """The standard deviation of each point."""
        return self._measurements.error

    @property
    def correlation(self) -> Array:
        """The correlation matrix."""
        return correlation_of(floats(self.covariance))

    @property
    def notes(self) -> tuple[str, ...]:
        """What was dropped, regulated or found doubtful in reading the data."""
        return tuple(text for origin in self._measurements.all_origins() for text in (*origin.notes, *origin.warnings))

    def __add__(self, other: "Dataset") -> "Dataset":
        return self.join(other) if isinstance(other, Dataset) else NotImplemented

    def __radd__(self, other: Any) -> "Dataset":
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def join(self, other: "Dataset", *, correlation: Any = None) -> "Dataset":
        """Both sets. `correlation` is the (len(self), len(other)) block between them, or one number for all."""
        return shell(Dataset, self._measurements.join(measurements_of(other), correlation=correlation))

    def replace(self, *, value: Any = None, covariance: Any = None) -> "Dataset":
        """The same points with other values or another covariance. Either may be traced."""
        return shell(Dataset, self._measurements.replace(value=value, covariance=covariance))

    def __repr__(self) -> str:
        return f"Dataset({self._measurements.label!r}, {len(self)} points)"


def measurements_of(data: Dataset) -> Measurements:
    """A user's data, checked, and with their numbers where no JAX setting can round them."""
    if not isinstance(data, Dataset):
        raise InputError(f"Data are needed here, from bffjax.load or bffjax.Dataset; not a {type(data).__name__}.")
    return on_host(data._measurements)
