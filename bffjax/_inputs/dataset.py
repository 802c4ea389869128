"""The public face of measurements."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._base.arrays import Array, floats, is_traced, on_any_promotion, on_host, read_only
from .._base.display import html_table, value_error
from .._base.errors import InputError
from .._base.shell import Shell, shell
from .._base.struct import altered
from .._data import picking
from .._data.bins.spectrum import measured_bins
from .._data.covariance import correlation_of
from .._data.dataset_core import DatasetCore, no_data
from .._data.joining import join
from .._data.points import measured_points
from .._data.repeats import row_names
from .._data.rows import Curved, Point


class Dataset(Shell):
    """Form-factor values with a Gaussian covariance. `a + b` joins independent sets.

    Args:
        form_factor: The name of each point, such as "f+", "B->pi:f0" or the ratio "B->D:fT /
            B->D:f+"; or one name for all.
        q2: Where each point lies, in GeV^2. Or give the recoil `w`.
        value: The central values. An array of gvars brings its own covariance.
        covariance: Their covariance. Or give `error`, with `correlation` if there is any.
        components: Or named parts of the covariance, which add: each a covariance, a vector of
            uncorrelated errors, or a dict with `error` and `correlation`.
        channel: The decay, where the names do not say it.
        label, source: The name and citation shown in messages and reports.
        svd_cut: Raise the eigenvalues of the correlation matrix to this fraction of the largest.

    Points that exactly repeat others are dropped, with a note.

    Raises:
        InputError: If the lengths differ, a name is unknown, or the covariance is faulty.

    Examples:
        >>> points = bff.Dataset(
        ...     "f+", [17.6, 23.4], [0.99, 2.93], error=[0.06, 0.12], channel="Bs->K"
        ... )
        >>> len(points + data)
        13
    """

    _core: DatasetCore

    @on_any_promotion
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
        self._core = measured_points(
            form_factor,
            q2,
            value,
            covariance,
            w=w,
            error=error,
            correlation=correlation,
            components=components,
            channel=channel,
            label=label,
            source=source,
            svd_cut=svd_cut,
        )

    @staticmethod
    @on_any_promotion
    def binned(
        observable: str | Sequence[str],
        variable: str | Sequence[str],
        low: Any,
        high: Any,
        value: Any,
        covariance: Any = None,
        *,
        lepton: str | Sequence[str],
        error: Any = None,
        correlation: Any = None,
        components: Mapping[str, Any] | None = None,
        density: bool | Sequence[bool] = False,
        unit: float = 1.0,
        channel: str | Sequence[str] | None = None,
        parent: str | Sequence[str] | None = None,
        lifetime: tuple[float, float] | None = None,
        factor: float = 1.0,
        label: str = "spectrum",
        source: str = "",
        svd_cut: float | None = None,
        normalisation: str | None = None,
        signs: str | None = None,
        over: str | None = None,
        over_q2: tuple[float, float] | None = None,
    ) -> "Dataset":
        """A measured spectrum. Adding one to form-factor data makes `sample` a joint fit.

        `observable`, `variable`, `lepton`, `density`, `channel` and `parent` hold for all bins, or
        are one for each. Values and errors may be traced.

        Args:
            observable: "branching_fraction"; "width", in GeV; "fraction" of the whole rate;
                "shape", in any normalisation; "R", the ratio of two leptons' rates in the bin; or
                "ratio", to the rate of the channel `over`. Or an angular observable: "J1s" to "J9";
                or "S1s" to "S9", "FL", "Ftilde_L" and "AFB", which are ratios to the rate in their
                bin.
            variable: "q2", "w", "cos_theta_l", "cos_theta_v" or "chi". Several variables of one
                decay are projections of one sample, whose total is then counted once.
            low, high: The bin edges. They may overshoot the physical range.
            lepton: "e", "mu", "tau", or "l" for a light one. For R, "tau" is over the muon; or
                "tau/e", "mu/e".
            density: The values are per unit of the variable, not bin integrals.
            unit: A factor on values and errors, such as 1e-15.
            parent: "B+" or "D+" for a charged one, with its masses, lifetime and isospin factor.
            lifetime: (value, error) in ps, in place of the parent's.
            factor: On the rate, in place of the parent's, such as 0.5 for a neutral pion.
            normalisation: That of the J_i: "width", "branching_fraction", "fraction" or "shape".
            signs: The convention of AFB and of J4 to J9: "experiment", "flavio" or "paper".
                Coefficients that differ from it follow, as in "experiment, -J4". docs/angular.md
                defines them.
            over, over_q2: For a "ratio", the channel below the line, and its range of q2 if that is
                not all.

        Returns:
            The bins as integrals. A shape is divided by its sum, and loses its last bin.

        Raises:
            InputError: If a name is unknown, the lengths differ, the covariance is faulty, or the
                values cannot be in the unit given.

        Examples:
            >>> bff.Dataset.binned(
            ...     "BR", "q2", [0, 7], [7, 24], [4e-5, 8e-5], error=[5e-6, 8e-6], lepton="mu"
            ... )
            Dataset('spectrum', 0 points, 2 bins)
        """
        made = measured_bins(
            observable,
            variable,
            low,
            high,
            value,
            covariance,
            lepton=lepton,
            error=error,
            correlation=correlation,
            components=components,
            density=density,
            unit=unit,
            channel=channel,
            lifetime=lifetime,
            factor=factor,
            parent=parent,
            label=label,
            source=source,
            svd_cut=svd_cut,
            normalisation=normalisation,
            signs=signs,
            over=over,
            over_q2=over_q2,
        )
        return shell(Dataset, made)

    @staticmethod
    def empty() -> "Dataset":
        """No data. Sampling with it gives the prior."""
        return shell(Dataset, no_data())

    def __len__(self) -> int:
        """The number of form-factor points."""
        return len(self._core.point_rows)

    @property
    def form_factor(self) -> tuple[str, ...]:
        """The name of each point."""
        return tuple(row.name for row in self._core.point_rows)

    @property
    def channel(self) -> tuple[str | None, ...]:
        """The channel of each point, where the data name one."""
        return tuple(row.channel for row in self._core.point_rows)

    @property
    def value(self) -> Array:
        """The central value of each point."""
        return read_only(self._points().value)

    @property
    def covariance(self) -> Array:
        """The covariance of the points."""
        return read_only(self._points().covariance)

    @property
    def q2(self) -> Array:
        """The q2 of each point, where all were given in q2."""
        return self._all_in("q2")

    @property
    def w(self) -> Array:
        """The recoil of each point, where all were given in w."""
        return self._all_in("w")

    @property
    def error(self) -> Array:
        """The standard deviation of each point."""
        return self._points().error

    @property
    @on_any_promotion
    def correlation(self) -> Array:
        """The correlation matrix."""
        return correlation_of(floats(self.covariance))

    @property
    def notes(self) -> tuple[str, ...]:
        """What was dropped, regulated or found doubtful in reading the data."""
        return tuple(
            text for o in self._core.origins for text in (*o.notes, *o.changes, *o.warnings)
        )

    def __add__(self, other: "Dataset") -> "Dataset":
        return self.join(other) if isinstance(other, Dataset) else NotImplemented

    def __radd__(self, other: Any) -> "Dataset":
        return self if isinstance(other, int) and other == 0 else NotImplemented

    @on_any_promotion
    def join(self, other: "Dataset", *, correlation: Any = None) -> "Dataset":
        """Both sets.

        `correlation` is the block between their points, between their bins as they were given, or
        between all rows, points first. One number correlates every point with every point, and
        every bin with every bin.

        Raises:
            InputError: If `correlation` has another shape, or leaves the covariance not positive
                definite.
        """
        return shell(Dataset, join(dataset_core(self), dataset_core(other), correlation))

    @on_any_promotion
    def replace(
        self, *, value: Any = None, covariance: Any = None, label: str | None = None
    ) -> "Dataset":
        """The same rows with other values or another covariance. Either may be traced.

        They are for the points alone, or for all rows, in the order and units of `bffjax show`.
        `label` renames one set, for figures and tables.

        Raises:
            InputError: If a length is wrong, the covariance is faulty, or a label is given to
                several sets.
        """
        changed = dataset_core(self).replace(value, covariance)
        if label is None:
            return shell(Dataset, changed)
        if len(changed.origins) != 1:
            raise InputError(
                f"{changed.label} holds several sets. Give each its label before joining them."
            )
        renamed = altered(changed.origins[0], label=str(label))
        return shell(Dataset, altered(changed, origins=(renamed,)))

    def select(
        self,
        *,
        form_factor: Any = None,
        channel: Any = None,
        label: Any = None,
        q2: tuple[float, float] | None = None,
        w: tuple[float, float] | None = None,
    ) -> "Dataset":
        """The rows that meet every condition given, with their covariance.

        `form_factor`, `channel` and `label` are each a name or a list of them. `q2` and `w` are
        ranges, ends included, in which a bin must lie whole. `data[rows]` picks by index, slice or
        mask, among all rows as `bffjax show` lists them. Rows keep their order.

        Raises:
            InputError: If a name is not in the data, or no row is left.
        """
        picked = picking.by_description(dataset_core(self), form_factor, channel, label, q2, w)
        return shell(Dataset, picked)

    def __getitem__(self, rows: Any) -> "Dataset":
        return shell(Dataset, picking.by_position(dataset_core(self), rows))

    __iter__ = None  # or Python would take `__getitem__` for a way to loop over it

    def _repr_html_(self) -> str | None:
        data = dataset_core(self)
        if is_traced(data) or np.ndim(data.value) != 1:
            return None
        labels = data.labels
        channels = (row.channel or "" for row in data.rows)
        values = map(value_error, data.value, data.error)
        rows = zip(labels, channels, row_names(data.rows, data.at), values, strict=True)
        return html_table(repr(self), ["set", "channel", "row", "value"], rows)

    def _points(self) -> DatasetCore:
        return self._core.of_type(Point, Curved)

    def _all_in(self, variable: str) -> Array:
        if any(row.variable != variable for row in self._core.point_rows):
            label = self._core.label
            raise InputError(
                f"{label}: not all points are given in {variable}; Channel.q2(w) converts w."
            )
        return read_only(self._points().at)

    def __repr__(self) -> str:
        return f"Dataset({self._core.label!r}, {len(self)} points, {len(self._core.bins)} bins)"


def dataset_core(data: Dataset) -> DatasetCore:
    """A user's data, checked, and with their numbers where no JAX setting can round them."""
    if not isinstance(data, Dataset):
        raise InputError(
            "Data are needed here, from bffjax.load or bffjax.Dataset; not a"
            f" {type(data).__name__}."
        )
    return on_host(data._core)
