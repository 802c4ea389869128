"""Rows with one covariance: the core of `bffjax.Dataset`."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from jaxtyping import Float

from .._base.arrays import Array, floats, is_traced, joined, namespace, owned
from .._base.errors import InputError, warn
from .._base.struct import Struct, altered, static
from .._expansion.bgl_core import BGLCore
from .covariance import check, combine, vector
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


class DatasetCore(Struct):
    """Sets of rows, one after another. A set holds points or bins, and those of points
    come first.
    """

    rows: tuple[Row, ...] = static()
    at: Array  # the q2, w or E of each point; 0 for a bin
    value: Array
    covariance: Array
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
    def error(self) -> Array:
        return (
            namespace(self.covariance).diagonal(floats(self.covariance), axis1=-2, axis2=-1) ** 0.5
        )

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
        edges = np.cumsum([0] + [origin.size for origin in self.origins]).tolist()
        return [(origin, slice(edges[i], edges[i + 1])) for i, origin in enumerate(self.origins)]

    def rows_by_label(self) -> dict[str, np.ndarray]:
        """A mask for each set. A label that is taken gets a prime."""
        found: dict[str, np.ndarray] = {}
        for origin, span in self.spans():
            label = origin.label + "'" * sum(other.rstrip("'") == origin.label for other in found)
            found[label] = np.isin(np.arange(len(self)), range(span.start, span.stop))
        return found

    def row_name(self, index: int) -> str:
        if isinstance(row := self.rows[index], Bin):
            return (
                f"{row.quantity} ({row.lepton}) in {row.variable} = [{row.edges[0]:g},"
                f" {row.edges[1]:g}]"
            )
        return f"{row.name} at {row.variable} = {self.at[index]:.4g}"

    def of_type(self, *types: type) -> "DatasetCore":
        """The rows of these types. Leaving out the others marginalises them."""
        return self.subset(np.array([isinstance(row, types) for row in self.rows], bool))

    def subset(self, keep: np.ndarray) -> "DatasetCore":
        if keep.all():
            return self
        rows = np.flatnonzero(keep)
        origins = []
        for origin, span in self.spans():
            inside = np.flatnonzero(keep[span])
            if len(inside) == origin.size:
                origins.append(origin)
            elif len(inside):
                parts = {
                    name: part[..., inside[:, None], inside]
                    for name, part in origin.components.items()
                }
                loadings = None if origin.loadings is None else origin.loadings[..., inside, :]
                origins.append(
                    altered(
                        origin,
                        size=len(inside),
                        components=parts,
                        loadings=loadings,
                        with_repeats=None,
                        with_tensors=None,
                    )
                )
        arrays = (
            self.at[..., rows],
            self.value[..., rows],
            self.covariance[..., rows[:, None], rows],
        )
        return DatasetCore(tuple(self.rows[i] for i in rows), *arrays, tuple(origins))

    def spectra(self) -> list[Spectrum]:
        found = []
        for origin, span in self.spans():
            rows = enumerate(self.rows[span], span.start)
            bins = {
                i: row for i, row in rows if isinstance(row, Bin) and row.is_rate and not row.over
            }
            decays = dict.fromkeys(row.decay for row in bins.values())
            for decay in decays:
                own = [i for i, row in bins.items() if row.decay == decay]
                differing = [
                    name
                    for k, name in enumerate(decay)
                    if name and any(d[k] != name for d in decays)
                ]
                label = origin.label + (f" ({', '.join(differing)})" if differing else "")
                numbers = self.value[np.array(own)], self.covariance[np.ix_(own, own)]
                found.append(Spectrum(label, tuple(bins[i] for i in own), *numbers, origin.source))
        return found

    def q2_in(self, model: BGLCore, side: int = 0) -> Array:
        """The q2 of each row, which must be a point or a ratio. `side` -1 takes the channel below a
        ratio's line.
        """
        t = floats(self.at)
        points = [points_in(row)[side] for row in self.rows]
        for name, variable in dict.fromkeys(
            (p.channel, p.variable) for p in points if p.variable != "q2"
        ):
            channel = model.channel_of(name, self.label)
            own = np.array(
                [(point.channel, point.variable) == (name, variable) for point in points]
            )
            recoil = self.at if variable == "w" else floats(self.at) / floats(channel.m)
            t = namespace(t, channel).where(own, channel.q2(recoil), t)
        return t

    def design(
        self, model: BGLCore, monomial: bool = False, side: int = 0
    ) -> Float[Array, "rows coefficients"]:
        """The matrix that predicts each point; of a ratio, the side that
        `q2_in` takes.
        """
        points = [points_in(row)[side] for row in self.rows]
        return model.design(
            [p.channel for p in points], [p.name for p in points], self.q2_in(model, side), monomial
        )

    def log_jacobian(self, model: BGLCore) -> Array:
        """That of `BGLCore.log_jacobian`, for rows that are all points."""
        points = cast(tuple[Point, ...], self.rows)
        return model.log_jacobian(
            [p.channel for p in points], [p.name for p in points], self.q2_in(model)
        )

    def replace(self, value: Any = None, covariance: Any = None) -> "DatasetCore":
        """Other numbers, for all the rows or for the points alone."""
        changed = self
        points = len(self.point_rows)
        if value is not None:
            value = floats(value, f"{self.label}: the value")
            value = vector(
                value,
                "the value",
                len(self) if value.size == len(self) else points or len(self),
                self.label,
            )
            rest = floats(self.value)[len(value) :]
            changed = altered(changed, value=owned(joined([value, rest])))
        if covariance is not None:
            matrix = floats(covariance, f"{self.label}: the covariance")
            size = len(self) if matrix.size == len(self) ** 2 else points or len(self)
            matrix, _ = combine(size, self.label, matrix, None, None, None)
            if size < len(self):
                xp = namespace(matrix, self.covariance)
                old = floats(self.covariance)
                matrix = xp.block(
                    [[matrix, old[:size, size:]], [old[size:, :size], old[size:, size:]]]
                )
            origins = tuple(
                altered(o, components={}) if span.start < size else o for o, span in self.spans()
            )
            changed = altered(changed, origins=origins).with_covariance(matrix)
        return changed

    def with_covariance(self, covariance: Array) -> "DatasetCore":
        """The same rows with another covariance, which is checked."""
        checked = check(
            covariance, floats(self.value), self.label, [f"row {i + 1}" for i in range(len(self))]
        )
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
        notes, warnings = (
            tuple(f"{origin.label}: {text}" for text in texts) for texts in (notes, warnings)
        )
        warn(warnings)
        remarks = {"notes": notes + origin.notes, "warnings": warnings + origin.warnings}
        return altered(
            self, origins=(altered(origin, readings=(*origin.readings, *readings), **remarks),)
        )


def no_data() -> DatasetCore:
    return DatasetCore((), np.zeros(0), np.zeros(0), np.zeros((0, 0)), ())


def checked_set(
    rows: tuple[Row, ...],
    at: Array,
    value: Array,
    covariance: Array,
    components: Mapping[str, Array],
    label: str,
    source: str,
    svd_cut: float | None,
    expendable: Sequence[bool] | None = None,
    loadings: Array | None = None,
) -> DatasetCore:
    """One set, with its covariance checked and its repeats dropped, the `expendable` ones first."""
    checked = check(
        covariance,
        value,
        label,
        row_names(rows, None if is_traced(at) else at),
        svd_cut,
        expendable,
    )
    parts = (
        {**components, "SVD cut": checked.covariance - covariance}
        if components and svd_cut
        else components
    )
    kept = checked.kept
    square = np.ix_(checked.kept, checked.kept)
    before = None
    if len(kept) < len(rows) and not is_traced(at, value):
        before = WithRepeats(rows, at, value, checked.covariance, kept, checked.notes)
    origin = Origin(
        label=label,
        source=source,
        size=len(kept),
        notes=checked.notes,
        warnings=checked.warnings,
        components={name: part[square] for name, part in parts.items()},
        loadings=(
            None if loadings is None or loadings.shape == (len(kept), len(kept)) else loadings[kept]
        ),
        with_repeats=before,
    )
    warn(checked.warnings)
    return DatasetCore(
        tuple(rows[i] for i in kept), at[kept], value[kept], checked.covariance[square], (origin,)
    )
