"""Rows with one covariance: the core of `bffjax.Dataset`."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from jaxtyping import Bool, Float

from .._base.arrays import Array, Scalar, floats, is_traced, joined, namespace, owned
from .._base.errors import InputError, warn
from .._base.struct import Struct, altered, static
from .._expansion.bgl_core import BGLCore
from .covariance import Matrix, check_covariance, combine, vector
from .origin import Origin
from .repeats import WithRepeats, row_names
from .rows import Bin, Point, PointRow, Row, points_in


class Spectrum(NamedTuple):
    """The rates in the bins of one set that share a channel, a parent and a lepton."""

    label: str
    bins: tuple[Bin, ...]
    value: Array
    covariance: Array
    source: str = ""

    @property
    def channel(self) -> str | None:
        return self.bins[0].channel

    @property
    def absolute(self) -> bool:
        return any(each.absolute for each in self.bins)


def _part_of(origin: Origin, inside: np.ndarray) -> Origin:
    """The record of a set of which only the rows `inside` stay."""
    parts = {name: part[..., inside[:, None], inside] for name, part in origin.components.items()}
    loadings = None if origin.loadings is None else origin.loadings[..., inside, :]
    return altered(
        origin,
        size=len(inside),
        components=parts,
        loadings=loadings,
        with_repeats=None,
        with_tensors=None,
    )


def _spectrum_label(label: str, decay: tuple[Any, ...], decays: Collection[tuple[Any, ...]]) -> str:
    """The set's label, with whatever tells this decay from the set's others."""
    differing = []
    for place, name in enumerate(decay):
        if name and any(other[place] != name for other in decays):
            differing.append(name)
    return f"{label} ({', '.join(differing)})" if differing else label


class DatasetCore(Struct):
    """Sets of rows, one after another. A set holds points or bins, and those of points
    come first.
    """

    rows: tuple[Row, ...] = static()
    at: Float[Array, " rows"]  # the q2, w or E of each point; 0 for a bin
    value: Float[Array, " rows"]
    covariance: Float[Array, "rows rows"]
    origins: tuple[Origin, ...]

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def label(self) -> str:
        return " + ".join(origin.label for origin in self.origins) or "no data"

    @property
    def labels(self) -> list[str]:
        """That of each row's set."""
        return [origin.label for origin in self.origins for _ in range(origin.size)]

    @property
    def changes(self) -> list[str]:
        return [change for origin in self.origins for change in origin.changes]

    @property
    def error(self) -> Float[Array, " rows"]:
        xp = namespace(self.covariance)
        return xp.diagonal(floats(self.covariance), axis1=-2, axis2=-1) ** 0.5

    @property
    def point_rows(self) -> tuple[PointRow, ...]:
        return tuple(row for row in self.rows if not isinstance(row, Bin))

    @property
    def bins(self) -> tuple[Bin, ...]:
        return tuple(row for row in self.rows if isinstance(row, Bin))

    @property
    def rates(self) -> set[Bin]:
        """The bins, with each ratio between channels as its two sides."""
        return {each for row in self.bins for each in row.rates}

    @property
    def is_linear(self) -> bool:
        """Whether every row is linear in the coefficients."""
        return all(isinstance(row, Point) for row in self.rows)

    def spans(self) -> list[tuple[Origin, slice]]:
        """Each set, with the place of its rows."""
        spans = []
        start = 0
        for origin in self.origins:
            spans.append((origin, slice(start, start + origin.size)))
            start += origin.size
        return spans

    def rows_by_label(self) -> dict[str, Bool[np.ndarray, " rows"]]:
        """A mask for each set. A label that is taken gets a prime."""
        masks: dict[str, np.ndarray] = {}
        for origin, span in self.spans():
            primes = sum(other.rstrip("'") == origin.label for other in masks)
            mask = np.zeros(len(self), bool)
            mask[span] = True
            masks[origin.label + "'" * primes] = mask
        return masks

    def row_name(self, index: int) -> str:
        row = self.rows[index]
        if isinstance(row, Bin):
            low, high = row.edges
            return f"{row.quantity} ({row.lepton}) in {row.variable} = [{low:g}, {high:g}]"
        return f"{row.name} at {row.variable} = {self.at[index]:.4g}"

    def of_type(self, *types: type) -> "DatasetCore":
        """The rows of these types. Leaving out the others marginalises them."""
        return self.subset(np.array([isinstance(row, types) for row in self.rows], bool))

    def subset(self, keep: Bool[np.ndarray, " rows"]) -> "DatasetCore":
        if keep.all():
            return self
        origins = []
        for origin, span in self.spans():
            inside = np.flatnonzero(keep[span])
            if len(inside) == origin.size:
                origins.append(origin)
            elif len(inside):
                origins.append(_part_of(origin, inside))
        kept = np.flatnonzero(keep)
        return DatasetCore(
            rows=tuple(self.rows[i] for i in kept),
            at=self.at[..., kept],
            value=self.value[..., kept],
            covariance=self.covariance[..., kept[:, None], kept],
            origins=tuple(origins),
        )

    def spectra(self) -> list[Spectrum]:
        spectra = []
        for origin, span in self.spans():
            by_decay: dict[tuple[Any, ...], dict[int, Bin]] = {}
            for index, row in enumerate(self.rows[span], span.start):
                if isinstance(row, Bin) and row.is_rate and not row.over:
                    by_decay.setdefault(row.decay, {})[index] = row
            for decay, bins in by_decay.items():
                own = np.array(list(bins))
                label = _spectrum_label(origin.label, decay, by_decay)
                covariance = self.covariance[np.ix_(own, own)]
                spectra.append(
                    Spectrum(
                        label, tuple(bins.values()), self.value[own], covariance, origin.source
                    )
                )
        return spectra

    def q2_in(self, model: BGLCore, side: int = 0) -> Float[Array, " rows"]:
        """The q2 of each row, which must be a point or a ratio. `side` -1 takes the channel below a
        ratio's line.
        """
        t = floats(self.at)
        points = [points_in(row)[side] for row in self.rows]
        kinds = [(point.channel, point.variable) for point in points]
        for name, variable in dict.fromkeys(kinds):
            if variable == "q2":
                continue
            channel = model.channel_of(name, self.label)
            recoil = self.at if variable == "w" else floats(self.at) / floats(channel.m)
            own = np.array([kind == (name, variable) for kind in kinds])
            t = namespace(t, channel).where(own, channel.q2(recoil), t)
        return t

    def design(
        self, model: BGLCore, monomial: bool = False, side: int = 0
    ) -> Float[Array, "rows coefficients"]:
        """The matrix that predicts each point; of a ratio, the side that `q2_in` takes."""
        points = [points_in(row)[side] for row in self.rows]
        channels = [point.channel for point in points]
        names = [point.name for point in points]
        return model.design(channels, names, self.q2_in(model, side), monomial)

    def log_jacobian(self, model: BGLCore) -> Scalar:
        """That of `BGLCore.log_jacobian`, for rows that are all points."""
        points = cast(tuple[Point, ...], self.rows)
        channels = [point.channel for point in points]
        names = [point.name for point in points]
        return model.log_jacobian(channels, names, self.q2_in(model))

    def replace(self, value: Any = None, covariance: Any = None) -> "DatasetCore":
        """Other numbers, for all the rows or for the points alone."""
        changed = self
        if value is not None:
            changed = changed._with_leading_values(value)
        if covariance is not None:
            changed = changed._with_leading_covariance(covariance)
        return changed

    def _rows_meant(self, is_for_all: bool) -> int:
        return len(self) if is_for_all or not self.point_rows else len(self.point_rows)

    def _with_leading_values(self, given: Any) -> "DatasetCore":
        value = floats(given, f"{self.label}: the value")
        size = self._rows_meant(value.size == len(self))
        value = vector(value, "the value", size, self.label)
        rest = floats(self.value)[size:]
        return altered(self, value=owned(joined([value, rest])))

    def _with_leading_covariance(self, given: Any) -> "DatasetCore":
        matrix = floats(given, f"{self.label}: the covariance")
        size = self._rows_meant(matrix.size == len(self) ** 2)
        matrix, _ = combine(size, self.label, matrix, None, None, None)
        if size < len(self):
            xp = namespace(matrix, self.covariance)
            old = floats(self.covariance)
            top = xp.concatenate([matrix, old[:size, size:]], axis=1)
            matrix = xp.concatenate([top, old[size:]])
        # The named components were those of the old covariance.
        origins = [
            altered(origin, components={}) if span.start < size else origin
            for origin, span in self.spans()
        ]
        return altered(self, origins=tuple(origins)).with_covariance(matrix)

    def with_covariance(self, covariance: Array) -> "DatasetCore":
        """The same rows with another covariance, which is checked."""
        names = [f"row {i + 1}" for i in range(len(self))]
        checked = check_covariance(covariance, floats(self.value), self.label, names)
        if len(checked.kept) < len(self):
            raise InputError(
                f"{self.label}: the covariance is singular. Build a new Dataset, which drops"
                " repeats."
            )
        return altered(self, covariance=checked.covariance)

    def annotated(
        self, notes: Sequence[str] = (), warnings: Sequence[str] = (), readings: Sequence[str] = ()
    ) -> "DatasetCore":
        """A freshly made set, with what its reader has to say."""
        (origin,) = self.origins
        notes = [f"{origin.label}: {text}" for text in notes]
        warnings = [f"{origin.label}: {text}" for text in warnings]
        warn(warnings)
        origin = altered(
            origin,
            notes=(*notes, *origin.notes),
            warnings=(*warnings, *origin.warnings),
            readings=(*origin.readings, *readings),
        )
        return altered(self, origins=(origin,))


def no_data() -> DatasetCore:
    return DatasetCore((), np.zeros(0), np.zeros(0), np.zeros((0, 0)), ())


def checked_set(
    rows: tuple[Row, ...],
    at: Array,
    value: Array,
    covariance: Matrix,
    components: Mapping[str, Matrix],
    label: str,
    source: str,
    svd_cut: float | None,
    expendable: Sequence[bool] | None = None,
    loadings: Array | None = None,
) -> DatasetCore:
    """One set, with its covariance checked and its repeats dropped, the `expendable` ones first."""
    names = row_names(rows, None if is_traced(at) else at)
    checked = check_covariance(covariance, value, label, names, svd_cut, expendable)
    warn(checked.warnings)
    kept = checked.kept
    square = np.ix_(kept, kept)
    if components and svd_cut:
        components = {**components, "SVD cut": checked.covariance - covariance}

    # A model may lack some of the rows kept. Those dropped are then needed after all.
    with_repeats = None
    if len(kept) < len(rows) and not is_traced(at, value):
        with_repeats = WithRepeats(rows, at, value, checked.covariance, kept, checked.notes)
    # With one row for each entry, the loadings are the errors.
    if loadings is not None:
        loadings = None if loadings.shape == (len(kept), len(kept)) else loadings[kept]

    origin = Origin(
        label=label,
        source=source,
        size=len(kept),
        notes=checked.notes,
        warnings=checked.warnings,
        components={name: part[square] for name, part in components.items()},
        loadings=loadings,
        with_repeats=with_repeats,
    )
    rows = tuple(rows[i] for i in kept)
    return DatasetCore(rows, at[kept], value[kept], checked.covariance[square], (origin,))
