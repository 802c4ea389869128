"""The truncated BGL expansion of one or more channels.

Users see monomial coefficients a, as the paper prints them. Inside, everything is a linear map of
the orthonormal coefficients b, in which each bound is a unit ball.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Float

from .._base.arrays import Array, Scalar, block_diagonal, floats, is_traced, namespace, weighted_sum
from .._base.errors import InputError, unknown
from .._base.memo import memoised
from .._base.struct import Struct, static
from .._sampling.problem import Region
from .._sampling.soft import Widths
from .basis import ArcBasis, arc_basis
from .channel_core import ChannelCore
from .layout import Layout, Order, Term, lay_out
from .names import CAPITALS, split_name
from .prior import GaussianPrior, gaussian_prior
from .spins.lookup import curved_name
from .spins.structure import Derived
from .spins.vector import IN_F, weights_in_f

_MOST_ROUNDING = 2e-3
_NEAR = 1e-5
_CASE = "Letter case matters here: F(w) and G(w) are not f and g, and H+ and H- are not h+ and h-."

Rows: TypeAlias = Float[Array, "points coefficients"]
"""A linear map from the coefficients of all form factors."""


class Constraints(NamedTuple):
    matrix: Float[Array, "constraints coefficients"]  # rows of unit length
    involved: list[set[str]]  # the form factors in each row


def _width(soft: Any) -> float:
    if not is_traced(soft) and not isinstance(soft, bool):
        width = floats(soft, "soft")
        if width.shape == () and 1e-4 <= width <= 1:
            return float(width)
    raise InputError(
        "soft is the width by which a bound may be exceeded: a plain number from 1e-4 to 1,"
        f" such as 0.05; not {soft!r}. Leave it out for hard bounds."
    )


def _widths(soft: Any, bounds: Sequence[str]) -> Widths:
    if not isinstance(soft, Mapping):
        return None if soft is None else (_width(soft),) * len(bounds)
    if set(soft) != set(bounds):
        raise InputError(
            f"soft names {', '.join(soft)}. Give one width, or one for each bound:"
            f" {', '.join(bounds)}."
        )
    return tuple(_width(soft[label]) for label in bounds)


def _counted_once(channel: ChannelCore, layout: Layout) -> ChannelCore:
    """A built-in n_I that counts another channel gives that share up, if the two lie under one
    bound.
    """
    owners = {term.name: layout.channels[term.channel] for term in layout.terms}
    for _, names in layout.bounds:
        under_bound = {owners[name] for name in names}
        if channel.name in under_bound and channel.also_counts in under_bound:
            source = f"{channel.source}; n_I is 2, since {channel.also_counts} shares its bounds"
            return channel.replace(n_I=2, source=source)
    return channel


def _at_zero_over_zero(derived: Derived, channel: ChannelCore, t: Array) -> Bool[Array, " points"]:
    xp = namespace(channel, t)
    distances = xp.abs(t[..., None] / channel.t_minus - np.array(derived.zero_over_zero))
    return xp.any(distances < _NEAR, axis=-1)


def _log_jacobian(channel: ChannelCore, derived: Derived, t: Array) -> Array:
    """Each point's share of the log determinant of the map from the expanded form factors to its
    own basis.
    """
    xp = namespace(channel, t)
    M = floats(channel.M)
    m = floats(channel.m)
    t = xp.where(_at_zero_over_zero(derived, channel, t), t - 2 * _NEAR * channel.t_minus, t)
    if derived.partner is None:
        return xp.log(xp.abs(derived.weights(M, m, t)[-1])) + 0 * t
    # Two form factors make a basis together, and each takes half of its 2 x 2 determinant.
    *_, a, b = derived.weights(M, m, t)
    *_, c, d = channel.structure.derived[derived.partner].weights(M, m, t)
    return xp.log(xp.abs(a * d - b * c)) / 2


class BGLCore(Struct):
    """The core of `bffjax.BGL`, whose docstring describes the constructor's arguments."""

    channels: tuple[ChannelCore, ...]
    asymptotic: bool = static()
    soft: Widths = static()
    layout: Layout = static()
    prior: GaussianPrior | None

    def __init__(
        self,
        channels: Sequence[ChannelCore],
        order: Order = 5,
        *,
        full_circle: bool = False,
        asymptotic: bool = False,
        bounds: Mapping[str, Sequence[str]] | None = None,
        prior_mean: Any = None,
        prior_metric: Any = None,
        soft: Any = None,
    ) -> None:
        if full_circle and any(each.expansion == "GG" for each in channels):
            raise InputError(
                "The GG expansion bounds the whole circle already, at its own cuts. Leave out"
                " full_circle."
            )
        self.layout = lay_out(channels, order, bounds or {})
        self.asymptotic = bool(asymptotic)
        self.soft = _widths(soft, list(self.bounds))
        channels = [_counted_once(each, self.layout) for each in channels]
        self.channels = tuple(
            each.replace(t_cut=None, t_cut_axial=None) if full_circle else each for each in channels
        )
        self.prior = gaussian_prior(self.layout, prior_mean, prior_metric)
        self._check()

    def _check(self) -> None:
        summed = [term.order for term in self.layout.terms if term.form_factor == "f+"]
        if self.asymptotic and min(summed, default=0) < 4:
            raise InputError(
                "The asymptotic sum rules fix three coefficients of f+, so they need f+ with K"
                " >= 4."
            )
        if is_traced(self):
            return
        rows, _ = self.constraints()
        rank = np.linalg.matrix_rank(rows, tol=1e-11) if len(rows) else 0
        if rank < len(rows) or len(rows) >= self.layout.size:
            raise InputError(
                f"At the orders {self.order} the constraints repeat each other or leave nothing to"
                " fit. Raise the order, or remove a repeated constraint."
            )

    @property
    def names(self) -> tuple[str, ...]:
        """The form factors, in order."""
        return tuple(term.name for term in self.layout.terms)

    @property
    def order(self) -> dict[str, int]:
        """K of each form factor."""
        return {term.name: term.order for term in self.layout.terms}

    @property
    def bounds(self) -> dict[str, tuple[str, ...]]:
        """The form factors under each unitarity bound."""
        return dict(self.layout.bounds)

    @property
    def softness(self) -> float | dict[str, float] | None:
        """`soft` as a user gives it."""
        if self.soft is None:
            return None
        if len(set(self.soft)) == 1:
            return self.soft[0]
        return dict(zip(self.bounds, self.soft, strict=True))

    def with_order(self, order: Order) -> "BGLCore":
        """The same model at another order."""
        return BGLCore(self.channels, order, **self._options())

    def form_factor(self, name: str, q2: Any, coefficients: Any) -> Float[Array, "... points"]:
        """A form factor, in any basis of its channel, at given coefficients."""
        curved = self.curved(name, q2, lambda part: self.form_factor(part, q2, coefficients))
        if curved is not None:
            return curved
        t = floats(q2, "q2")
        a = self.layout.join(coefficients)
        values = a @ self.rows(name, t.reshape(-1), monomial=True).T
        return values.reshape(a.shape[:-1] + t.shape)

    def curved(self, name: str, q2: Any, value_of: Callable[[str], Array]) -> Array | None:
        """R0, R1, R2 or F, from the values of linear form factors at q2. None for any
        other name.
        """
        prefix, bare = split_name(name)
        index = self.layout.channel_index(prefix, bare)
        own = curved_name(bare)
        channel = self.channels[index]
        prefix = self.layout.prefix(index)
        if own is None or bare in channel.form_factors or not channel.structure.ratios:
            return None
        if own != "F":
            return value_of(f"{prefix}{own} hA1") / value_of(f"{prefix}hA1")
        weights = weights_in_f(floats(channel.M), floats(channel.m), floats(q2))
        squares = [value_of(prefix + part) ** 2 for part in IN_F]
        return weighted_sum(weights, squares) ** 0.5

    def constraint_matrix(self) -> Float[Array, "constraints coefficients"]:
        """C, such that C a = 0."""
        return self.constraints(monomial=True).matrix.copy()

    def norms(self, coefficients: Any) -> dict[str, Array]:
        """The unitarity sum of each bound, which must not exceed 1."""
        b = self.layout.join(coefficients) @ self.from_monomial().T
        return {
            label: (b**2) @ row
            for label, row in zip(self.bounds, self.layout.membership, strict=True)
        }

    def to_dict(self) -> dict[str, Any]:
        """The whole definition, as plain values that JSON can hold."""
        options = self._options() | (self.prior.to_dict() if self.prior else {})
        return {
            "channels": [each.to_dict() for each in self.channels],
            "order": self.order,
            **options,
        }

    @staticmethod
    def from_dict(definition: Mapping[str, Any]) -> "BGLCore":
        """The inverse of `to_dict`."""
        options = dict(definition)
        return BGLCore([ChannelCore(**each) for each in options.pop("channels")], **options)

    def _options(self) -> dict[str, Any]:
        prior = self.prior.arguments() if self.prior else {}
        bounds = {label: list(names) for label, names in self.bounds.items()}
        return {"asymptotic": self.asymptotic, "bounds": bounds, "soft": self.softness, **prior}

    def _basis(self, term: Term, monomial: bool = False) -> ArcBasis:
        channel = self.channels[term.channel].seen_from(term.form_factor)
        return arc_basis(channel.alpha if channel.is_arc and not monomial else None, term.order)

    @memoised
    def to_monomial(self) -> Array:
        return block_diagonal([self._basis(t).to_monomial() for t in self.layout.terms])

    @memoised
    def from_monomial(self) -> Array:
        return block_diagonal([self._basis(t).from_monomial() for t in self.layout.terms])

    def norm_rounding(self, what: str) -> Array:
        """How far the rounding of monomial coefficients may move a unitarity sum. On an arc it
        grows with the order.

        Beyond a limit the bounds cannot be tested: a concrete model is then refused, and a traced
        one gives NaN.
        """
        xp = namespace(self)
        # Without its cancellations, the way from b to a and back shows how rounding is magnified.
        round_trip = xp.abs(self.from_monomial()) @ xp.abs(self.to_monomial())
        rounding = np.finfo(float).eps / 10 * xp.sqrt(xp.sum(round_trip**2))
        if xp is np and rounding > _MOST_ROUNDING:
            raise InputError(
                f"{what} takes monomial coefficients, and at K = {max(self.order.values())} on this"
                " arc float64 cannot hold them well enough to test the bounds. Lower K, or use the"
                " full circle. A posterior's `saturation` has no such limit."
            )
        return xp.where(rounding > _MOST_ROUNDING, np.nan, rounding)

    def polynomials(self, index: int, name: str, z: Array, monomial: bool = False) -> Rows:
        """Coefficients -> the series of one form factor, B phi f."""
        term = self.layout.find(index, name)
        return self.layout.place(term, self._basis(term, monomial)(z))

    def rows(self, name: str, t: Array, monomial: bool = False) -> Rows:
        """Coefficients -> a form factor named as users name it."""
        prefix, bare = split_name(name)
        return self.channel_rows(self.layout.channel_index(prefix, bare), bare, t, monomial)

    def channel_of(self, name: str | None, what: str) -> ChannelCore:
        """The channel of this name, or the only one. `what` is the thing that asks, for
        the error.
        """
        return self.channels[self.layout.channel_index(name, what)]

    def channel_rows(self, index: int, name: str, t: Array, monomial: bool = False) -> Rows:
        """Coefficients -> a form factor of the channel at `index`, in any linear basis."""
        channel = self.channels[index]
        derived = channel.combination(name)
        if derived is None or not self.can_predict(index, name):
            raise self._unknown_form_factor(index, name)
        if name in channel.form_factors:
            series = self.polynomials(index, name, channel.z(t, name), monomial)
            return series * channel.prefactor(name, t)[:, None]
        xp = namespace(channel, t)

        def combined(at: Array) -> Rows:
            weights = derived.weights(floats(channel.M), floats(channel.m), at)
            parts = [self.channel_rows(index, part, at, monomial) for part in derived.parts]
            return weighted_sum([xp.reshape(weight, (-1, 1)) for weight in weights], parts)

        if not derived.zero_over_zero:
            return combined(t)
        # Such a pole is odd, so it cancels in a symmetric average, which is good to step^2.
        step = xp.where(_at_zero_over_zero(derived, channel, t), 1e-4 * channel.t_minus, 0.0)
        return (combined(t + step) + combined(t - step)) / 2

    def _unknown_form_factor(self, index: int, name: str) -> InputError:
        channel = self.channels[index]
        names = (*channel.form_factors, *channel.structure.derived)
        known = [each for each in names if self.can_predict(index, each)]
        hint = self.tensor_hint(index, name)
        if name in CAPITALS:
            hint += _CASE
        return unknown(f"form factor of {channel.name}:", name, known, hint)

    def parts_of(self, index: int, name: str) -> tuple[str, ...]:
        derived = self.channels[index].combination(name)
        return derived.parts if derived else (name,)

    def can_predict(self, index: int, name: str) -> bool:
        return set(self.parts_of(index, name)) <= set(self.channels[index].form_factors)

    def tensor_hint(self, index: int, name: str) -> str:
        is_tensor = set(self.parts_of(index, name)) <= set(self.channels[index].structure.tensors)
        return "Tensor form factors come with tensor=True, or --tensor." if is_tensor else ""

    def terms_in(self, channel: str | None, name: str) -> set[str]:
        """The expanded form factors that a form factor of any basis is made of."""
        index = self.layout.channel_index(channel, name)
        parts = self.parts_of(index, name)
        return {
            term.name
            for term in self.layout.terms
            if term.channel == index and term.form_factor in parts
        }

    def groups(
        self, channels: Sequence[str | None], names: Sequence[str]
    ) -> dict[tuple[int, str], list[int]]:
        """The positions of the data's rows, by the index of their channel and their name."""
        groups: dict[tuple[int, str], list[int]] = {}
        for row, (channel, name) in enumerate(zip(channels, names, strict=True)):
            groups.setdefault((self.layout.channel_index(channel, name), name), []).append(row)
        return groups

    def design(
        self, channels: Sequence[str | None], names: Sequence[str], t: Array, monomial: bool
    ) -> Rows:
        """Coefficients -> the form factor `names[i]` of `channels[i]` at `t[i]`."""
        blocks: list[Array] = [np.zeros((0, self.layout.size))]
        positions = []
        for (index, name), rows in self.groups(channels, names).items():
            blocks.append(self.channel_rows(index, name, t[np.array(rows)], monomial))
            positions += rows
        stacked = namespace(blocks).concatenate(blocks)
        return stacked[np.argsort(positions)]

    def log_jacobian(
        self, channels: Sequence[str | None], names: Sequence[str], t: Array
    ) -> Scalar:
        """From a density of the data to one of the expanded form factors: no evidence depends on
        the basis.
        """
        total: Scalar = 0.0
        for (index, name), rows in self.groups(channels, names).items():
            channel = self.channels[index]
            if derived := channel.combination(name):
                total += _log_jacobian(channel, derived, t[np.array(rows)]).sum()
        return total

    @memoised
    def constraints(self, monomial: bool = False) -> Constraints:
        """The exact relations of each channel, then the asymptotic sum rules."""
        layout = self.layout
        rows: list[Array] = [np.zeros((0, layout.size))]
        involved = []
        for index, channel in enumerate(self.channels):
            for summands in channel.vanishing_sums():
                names, points, factors = zip(*summands, strict=True)
                parts = [
                    self.channel_rows(index, name, floats(t)[None], monomial)
                    for name, t in zip(names, points, strict=True)
                ]
                rows.append(weighted_sum(factors, parts))
                involved.append({layout.find(index, name).name for name in names})
        for term in layout.terms:
            if self.asymptotic and term.form_factor == "f+":
                # The series and its first two derivatives vanish at z = 1, where q2 is infinite.
                derivatives = self._basis(term, monomial).taylor(1.0, 3)
                rows.append(layout.place(term, derivatives))
                involved += [{term.name}] * 3
        xp = namespace(rows)
        matrix = xp.concatenate(rows)
        lengths = xp.sqrt(xp.sum(matrix**2, axis=1, keepdims=True) + 1e-300)
        return Constraints(matrix / lengths, involved)

    @memoised
    def region(self) -> Region:
        """The bounds and constraints in b, as the sampler takes them."""
        matrix, involved = self.constraints()
        balls = tuple(tuple(np.flatnonzero(row).tolist()) for row in self.layout.membership)
        touching = []
        for members in self.bounds.values():
            touching.append(tuple(i for i, names in enumerate(involved) if names & set(members)))
        return Region(matrix, balls, tuple(touching), self.soft)
