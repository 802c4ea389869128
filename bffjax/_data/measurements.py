"""Form-factor values with their covariance, and any measured spectra that go with them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._base.arrays import Array, block_diagonal, floats, is_traced, namespace
from .._base.errors import InputError, warn
from .._base.struct import Struct, altered, assemble, static
from .._expansion.expansion import Expansion
from .._expansion.names import TENSOR, channel_name, split_name
from .covariance import MAX_POINTS, check, combine, correlation_of, vector
from .origin import Origin
from .spectrum import Spectrum, spectrum


class Measurements(Struct):
    """The inside of `bffjax.Dataset`, whose docstrings describe the arguments."""

    form_factor: tuple[str, ...] = static()
    channel: tuple[str | None, ...] = static()
    value: Array
    covariance: Array
    variable: tuple[str, ...] = static()
    point: Array
    origins: tuple[Origin, ...]
    spectra: tuple[Spectrum, ...]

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
        if (q2 is None) == (w is None) or value is None:
            raise InputError(f"{label}: give `value`, and either `q2` or `w`.")
        if _holds_gvars(value):
            import gvar

            if covariance is not None or error is not None:
                raise InputError(f"{label}: gvars carry their own errors; give no others.")
            value, covariance = gvar.mean(value), gvar.evalcov(value)
        variable = "q2" if w is None else "w"
        value = vector(value, "the value", None, label)
        size = len(value)
        point = vector(q2 if w is None else w, variable, size, label)
        given = [form_factor] * size if isinstance(form_factor, str) else list(np.ravel(np.array(form_factor, object)))
        if len(given) != size:
            raise InputError(f"{label}: {len(given)} form-factor names for {size} values. The lengths must match.")
        pairs = [split_name(str(name)) for name in given]
        total, parts = combine(size, label, covariance, error, correlation, components)
        where = [""] * size if is_traced(point) else [f"({variable}={x:g})" for x in point]
        names = [name + at for (_, name), at in zip(pairs, where, strict=True)]
        checked = check(total, value, label, names, svd_cut, [name in TENSOR for _, name in pairs])
        if parts and svd_cut is not None:
            parts["SVD cut"] = checked.covariance - total
        kept, square = checked.kept, np.ix_(checked.kept, checked.kept)

        self.form_factor = tuple(pairs[i][1] for i in kept)
        self.channel = tuple(pairs[i][0] or (channel and channel_name(str(channel))) for i in kept)
        self.variable, self.point = (variable,) * len(kept), point[kept]
        self.value, self.covariance = value[kept], checked.covariance[square]
        parts = {name: part[square] for name, part in parts.items()}
        self.origins = (Origin(str(label), str(source), len(kept), checked.notes, checked.warnings, parts),)
        self.spectra = ()
        warn(checked.warnings)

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
    ) -> "Measurements":
        value = vector(value, "the value", None, label)
        total, _ = combine(len(value), label, covariance, error, correlation, components)
        made = spectrum(
            observable=observable, variable=variable, low=low, high=high, value=value, covariance=total,
            lepton=lepton, density=density, unit=unit, channel=channel, lifetime=lifetime, factor=factor,
            label=str(label), source=str(source), svd_cut=svd_cut,
        )  # fmt: skip
        warn(made.origin.warnings)
        return altered(Measurements.empty(), spectra=(made,))

    @staticmethod
    def empty() -> "Measurements":
        """No data. Sampling with it gives the prior."""
        arrays = {"value": np.zeros(0), "covariance": np.zeros((0, 0)), "point": np.zeros(0)}
        return assemble(Measurements, form_factor=(), channel=(), variable=(), origins=(), spectra=(), **arrays)

    def __len__(self) -> int:
        """The number of form-factor points."""
        return len(self.form_factor)

    @property
    def error(self) -> Array:
        """The standard deviation of each point."""
        return namespace(self.covariance).diagonal(floats(self.covariance)) ** 0.5

    @property
    def correlation(self) -> Array:
        """The correlation matrix."""
        return correlation_of(floats(self.covariance))

    def join(self, other: "Measurements", *, correlation: Any = None) -> "Measurements":
        """Both sets. `correlation` is the (len(self), len(other)) block between them, or one number for all."""
        if len(self) + len(other) > MAX_POINTS:
            raise InputError(f"Together the sets have {len(self) + len(other)} points; the limit is {MAX_POINTS}.")
        xp = namespace(self, other, correlation)
        joined = assemble(
            Measurements,
            **{k: getattr(self, k) + getattr(other, k) for k in ("form_factor", "channel", "variable")},
            **{k: xp.concatenate([getattr(self, k), getattr(other, k)]) for k in ("value", "point")},
            covariance=block_diagonal([floats(self.covariance), floats(other.covariance)]),
            origins=self.origins + other.origins,
            spectra=self.spectra + other.spectra,
        )
        if correlation is None:
            return joined
        block = floats(correlation, "The correlation")
        if block.shape not in ((), (len(self), len(other))):
            raise InputError(f"The correlation between the sets must have shape {(len(self), len(other))}.")
        cross = xp.pad(block * xp.outer(self.error, other.error), ((0, len(other)), (len(self), 0)))
        return altered(joined, covariance=joined._verified(joined.covariance + cross + cross.T))

    def replace(self, *, value: Any = None, covariance: Any = None) -> "Measurements":
        """The same points with other values or another covariance. Either may be traced."""
        changed = self
        if value is not None:
            changed = altered(changed, value=vector(value, "the value", len(self), self.label))
        if covariance is not None:
            origins = tuple(altered(origin, components={}) for origin in self.origins)
            changed = altered(changed, covariance=changed._verified(covariance), origins=origins)
        return changed

    @property
    def label(self) -> str:
        return " + ".join(origin.label for origin in self.all_origins()) or "no data"

    def all_origins(self) -> tuple[Origin, ...]:
        return (*self.origins, *(each.origin for each in self.spectra))

    def spans(self) -> list[tuple[Origin, slice]]:
        edges = np.cumsum([0] + [origin.size for origin in self.origins]).tolist()
        return [(origin, slice(edges[i], edges[i + 1])) for i, origin in enumerate(self.origins)]

    def _verified(self, covariance: Any) -> Array:
        total, _ = combine(len(self), self.label, covariance, None, None, None)
        checked = check(total, floats(self.value), self.label, [f"point {i + 1}" for i in range(len(self))])
        if len(checked.kept) < len(self):
            raise InputError(f"{self.label}: the covariance is singular. Build a new Dataset, which drops repeats.")
        return checked.covariance

    def all_in(self, variable: str) -> Array:
        if set(self.variable) - {variable}:
            raise InputError(f"{self.label}: not all points are given in {variable}; Channel.q2(w) converts w.")
        return self.point

    def q2_in(self, model: Expansion) -> Array:
        t = floats(self.point)
        if "w" not in self.variable:
            return t
        owners = np.array([model.layout.channel_index(c, self.label) for c in self.channel])
        for index, channel in enumerate(model.channels):
            recoil = (owners == index) & (np.array(self.variable) == "w")
            t = namespace(t, channel).where(recoil, channel.q2(self.point), t)
        return t

    def design(self, model: Expansion, monomial: bool = False) -> Array:
        """(points, coefficients): the matrix that predicts the points."""
        return model.design(self.channel, self.form_factor, self.q2_in(model), monomial)

    def subset(self, keep: np.ndarray) -> "Measurements":
        rows, origins = np.flatnonzero(keep), []
        for origin, span in self.spans():
            inside = np.flatnonzero(keep[span])
            parts = {name: part[np.ix_(inside, inside)] for name, part in origin.components.items()}
            origins.append(altered(origin, size=len(inside), components=parts))
        return altered(
            self,
            **{k: tuple(getattr(self, k)[i] for i in rows) for k in ("form_factor", "channel", "variable")},
            value=self.value[rows],
            covariance=self.covariance[np.ix_(rows, rows)],
            point=self.point[rows],
            origins=tuple(origins),
        )

    def annotated(self, notes: Sequence[str] = (), warnings: Sequence[str] = ()) -> "Measurements":
        """A freshly read set, with what its reader has to say."""
        origin = self.all_origins()[0]
        remarks = [tuple(f"{origin.label}: {text}" for text in texts) for texts in (notes, warnings)]
        origin = altered(origin, notes=remarks[0] + origin.notes, warnings=remarks[1] + origin.warnings)
        warn(remarks[1])
        if self.origins:
            return altered(self, origins=(origin,))
        return altered(self, spectra=(altered(self.spectra[0], origin=origin),))


def _holds_gvars(value: Any) -> bool:
    items = value.flat if isinstance(value, np.ndarray) else value if isinstance(value, list | tuple) else [value]
    return hasattr(next(iter(items), None), "sdev")
