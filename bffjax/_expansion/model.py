"""The truncated BGL expansion of one or more channels.

Users see monomial coefficients a, as the paper prints them. Inside, everything is a linear map of
the orthonormal coefficients b, in which each bound is a unit ball.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._base.arrays import Array, block_diagonal, floats, is_traced, namespace
from .._base.errors import InputError, unknown
from .._base.memo import memoised
from .._base.struct import Struct, static
from .._sampling.problem import Region
from .basis import ArcBasis, arc_basis, arc_metric
from .catalogue import built_in
from .channel import Channel
from .form_factors import DERIVED, at_zero_over_zero, derived_weights, log_jacobian
from .layout import Layout, Term, lay_out
from .names import split_name
from .prior import GaussianPrior, gaussian_prior


class BGL(Struct):
    """f(q2) = sum_k a_k z^k / (B phi) for each form factor, under unitarity and exact constraints.

    Args:
        channels: A channel, or several to fit under shared bounds. With several, names take the
            channel as a prefix: "B->pi:f+".
        order: The number of coefficients K: an int, a tuple in the channels' order, or a dict by name.
        full_circle: Start the cut at (M + m)^2, as in the paper's section 3.4.
        asymptotic: Impose the three sum rules of the paper's appendix C on f+.
        bounds: Regroup the bounds, as `{label: [form factors]}`. Those not listed keep their own.
        prior_mean: The mean a_p of an optional Gaussian prior: all coefficients in one vector, or a
            dict of the leading ones by name.
        prior_metric: Its metric M, the inverse covariance over those coefficients in the model's order:
            a matrix, its diagonal, or one number.

    Wherever a method takes `coefficients`, they are monomial: a dict by name of arrays (..., K), or
    those joined along the last axis in the order of `names`.
    """

    channels: tuple[Channel, ...]
    asymptotic: bool = static()
    _layout: Layout = static()
    _prior: GaussianPrior | None

    def __init__(
        self,
        channels: Channel | str | Sequence[Channel | str],
        order: int | Sequence[int] | Mapping[str, int] = 5,
        *,
        full_circle: bool = False,
        asymptotic: bool = False,
        bounds: Mapping[str, Sequence[str]] | None = None,
        prior_mean: Any = None,
        prior_metric: Any = None,
    ) -> None:
        given = channels if isinstance(channels, list | tuple) else [channels]
        found = [each if isinstance(each, Channel) else built_in(str(each)) for each in given]
        self.channels = tuple(each.replace(t_cut=None) if full_circle else each for each in found)
        self.asymptotic = bool(asymptotic)
        self._layout = lay_out(self.channels, order, bounds or {})
        self._prior = gaussian_prior(self._layout, prior_mean, prior_metric)
        self._check()

    def _check(self) -> None:
        summed = [term.order for term in self._layout.terms if term.form_factor == "f+"]
        if self.asymptotic and min(summed, default=0) < 4:
            raise InputError("The asymptotic sum rules fix three coefficients of f+, so they need f+ with K >= 4.")
        if is_traced(self):
            return
        rows, _ = self._constraints()
        if len(rows) >= self._layout.size or (len(rows) and np.linalg.matrix_rank(rows, tol=1e-11) < len(rows)):
            raise InputError(
                f"At the orders {self.order} the constraints repeat each other or leave nothing to fit. "
                "Raise the order, or remove a repeated constraint."
            )

    @property
    def names(self) -> tuple[str, ...]:
        """The form factors, in order."""
        return tuple(term.name for term in self._layout.terms)

    @property
    def order(self) -> dict[str, int]:
        """K of each form factor."""
        return {term.name: term.order for term in self._layout.terms}

    @property
    def bounds(self) -> dict[str, tuple[str, ...]]:
        """The form factors under each unitarity bound."""
        return dict(self._layout.bounds)

    def with_order(self, order: int | Sequence[int] | Mapping[str, int]) -> "BGL":
        """The same model at another order."""
        return BGL(self.channels, order, **self._options())

    def form_factor(self, name: str, q2: Any, coefficients: Any) -> Array:
        """(..., len(q2)): a form factor, in any basis of its channel, at given coefficients."""
        t = floats(q2, "q2")
        a = self._layout.join(coefficients)
        return (a @ self._rows(name, t.reshape(-1), monomial=True).T).reshape(a.shape[:-1] + t.shape)

    def design_matrix(self, data: Any) -> Array:
        """(points, coefficients): Z, such that Z a predicts `data`. No coefficient is eliminated."""
        return self._design(data.channel, data.form_factor, data._q2_in(self), monomial=True)

    def constraint_matrix(self) -> Array:
        """(constraints, coefficients): C, such that C a = 0."""
        return self._constraints(monomial=True)[0].copy()

    def metric(self, name: str) -> Array:
        """(K, K): <z^i|z^j> on the arc of a form factor."""
        term = self._layout.term(name)
        return arc_metric(self.channels[term.channel].alpha, term.order)

    def norms(self, coefficients: Any) -> dict[str, Array]:
        """The unitarity sum of each bound, which must not exceed 1."""
        b = self._layout.join(coefficients) @ self._from_monomial().T
        return {label: (b**2) @ row for label, row in zip(self.bounds, self._layout.membership, strict=True)}

    def to_dict(self) -> dict[str, Any]:
        """The whole definition, as plain values that JSON can hold."""
        options = self._options() | (self._prior.to_dict() if self._prior else {})
        return {"channels": [each.to_dict() for each in self.channels], "order": self.order, **options}

    @staticmethod
    def from_dict(definition: Mapping[str, Any]) -> "BGL":
        """The inverse of `to_dict`."""
        options = dict(definition)
        return BGL([Channel(**each) for each in options.pop("channels")], **options)

    def _options(self) -> dict[str, Any]:
        prior = self._prior.arguments() if self._prior else {}
        return {"asymptotic": self.asymptotic, "bounds": {k: list(v) for k, v in self.bounds.items()}, **prior}

    def _basis(self, term: Term, monomial: bool = False) -> ArcBasis:
        channel = self.channels[term.channel]
        return arc_basis(None if monomial or channel._cut is None else channel.alpha, term.order)

    @memoised
    def _to_monomial(self) -> Array:
        return block_diagonal([self._basis(t).to_monomial() for t in self._layout.terms])

    @memoised
    def _from_monomial(self) -> Array:
        return block_diagonal([self._basis(t).from_monomial() for t in self._layout.terms])

    def _polynomials(self, index: int, name: str, z: Array, monomial: bool = False) -> Array:
        """(len(z), size): coefficients -> the series of one form factor, B phi f."""
        term = self._layout.find(index, name)
        return self._layout.place(term, self._basis(term, monomial)(z))

    def _rows(self, name: str, t: Array, monomial: bool = False) -> Array:
        """(len(t), size): coefficients -> a form factor named as users name it."""
        prefix, bare = split_name(name)
        return self._channel_rows(self._layout.channel_index(prefix, bare), bare, t, monomial)

    def _channel_rows(self, index: int, name: str, t: Array, monomial: bool = False) -> Array:
        channel = self.channels[index]
        if not self._can_predict(index, name):
            known = [each for each in (*channel.form_factors, *DERIVED) if self._can_predict(index, each)]
            raise unknown(f"form factor of {channel.name}:", name, known)
        if name in channel.form_factors:
            return self._polynomials(index, name, channel.z(t), monomial) * channel._prefactor(name, t)[:, None]
        xp = namespace(channel, t)

        def combined(at: Array) -> Array:
            weights = derived_weights(name, floats(channel.M), floats(channel.m), at)
            return sum(
                self._channel_rows(index, part, at, monomial) * xp.reshape(weight, (-1, 1))
                for part, weight in zip(DERIVED[name], weights, strict=True)
            )

        if len(DERIVED[name]) == 1:
            return combined(t)
        # Such a pole is odd, so it cancels in a symmetric average, which is good to step^2.
        step = xp.where(at_zero_over_zero(name, t / channel.t_minus), 1e-4 * channel.t_minus, 0.0)
        return (combined(t + step) + combined(t - step)) / 2

    def _can_predict(self, index: int, name: str) -> bool:
        expanded = self.channels[index].form_factors
        return name in expanded or all(part in expanded for part in DERIVED.get(name, (name,)))

    def _groups(self, channels: Sequence[str | None], names: Sequence[str]) -> dict[tuple[int, str], list[int]]:
        groups: dict[tuple[int, str], list[int]] = {}
        for row, (channel, name) in enumerate(zip(channels, names, strict=True)):
            groups.setdefault((self._layout.channel_index(channel, name), name), []).append(row)
        return groups

    def _design(self, channels: Sequence[str | None], names: Sequence[str], t: Array, monomial: bool) -> Array:
        groups = self._groups(channels, names)
        blocks = [self._channel_rows(*key, t[np.array(rows)], monomial) for key, rows in groups.items()]
        stacked = namespace(blocks).concatenate([np.zeros((0, self._layout.size)), *blocks])
        return stacked[np.argsort([row for rows in groups.values() for row in rows])]

    def _log_jacobian(self, channels: Sequence[str | None], names: Sequence[str], t: Array) -> Array:
        """From a density of the data to one of the expanded form factors: no evidence depends on the basis."""
        return sum(
            log_jacobian(name, floats(self.channels[i].M), floats(self.channels[i].m), t[np.array(rows)]).sum()
            for (i, name), rows in self._groups(channels, names).items()
            if name not in self.channels[i].form_factors
        )

    @memoised
    def _constraints(self, monomial: bool = False) -> tuple[Array, list[set[str]]]:
        """The constraints as rows of unit length, and the form factors that each involves."""
        layout, rows, involved = self._layout, [], []
        for index, channel in enumerate(self.channels):
            for terms in channel._vanishing_sums():
                rows.append(sum(c * self._channel_rows(index, n, floats(t)[None], monomial) for n, t, c in terms))
                involved.append({layout.find(index, term[0]).name for term in terms})
        for term in layout.terms:
            if self.asymptotic and term.form_factor == "f+":
                rows.append(layout.place(term, self._basis(term, monomial).taylor(1.0, 3)))
                involved += [{term.name}] * 3
        xp = namespace(rows)
        matrix = xp.concatenate([np.zeros((0, layout.size)), *rows])
        return matrix / xp.sqrt(xp.sum(matrix**2, axis=1, keepdims=True) + 1e-300), involved

    def _region(self) -> Region:
        matrix, involved = self._constraints()
        balls = tuple(tuple(np.flatnonzero(row).tolist()) for row in self._layout.membership)
        touching = (tuple(i for i, names in enumerate(involved) if names & set(b)) for b in self.bounds.values())
        return Region(matrix, balls, tuple(touching))
