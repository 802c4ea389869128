"""Where each form factor's coefficients lie in the joint vector, and which bound holds them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from .._base.arrays import Array, floats, namespace
from .._base.errors import InputError, unknown, whole_number
from .basis import MAX_ORDER
from .channel_core import ChannelCore
from .names import split_name

MAX_COEFFICIENTS = 1000


class Term(NamedTuple):
    """The series of one form factor."""

    name: str  # with the channel as a prefix, where there are several
    channel: int  # its index among the model's
    form_factor: str
    start: int
    order: int

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.order)


class Layout(NamedTuple):
    channels: tuple[str, ...]
    terms: tuple[Term, ...]
    bounds: tuple[tuple[str, tuple[str, ...]], ...] = ()

    @property
    def size(self) -> int:
        return sum(term.order for term in self.terms)

    @property
    def membership(self) -> Float[np.ndarray, "bounds size"]:
        """1 where a coefficient lies under a bound."""
        inside = [[term.name in names for term in self.terms] for _, names in self.bounds]
        return np.repeat(np.array(inside, float), [term.order for term in self.terms], axis=1)

    @property
    def short_order(self) -> dict[str, int] | int:
        """K by form factor; one number where many have the same."""
        orders = {term.name: term.order for term in self.terms}
        return self.terms[0].order if len(orders) > 4 and len(set(orders.values())) == 1 else orders

    def prefix(self, channel: int) -> str:
        return f"{self.channels[channel]}:" if len(self.channels) > 1 else ""

    def channel_index(self, channel: str | None, what: str) -> int:
        if channel is None and len(self.channels) > 1:
            raise InputError(
                f"The model has several channels, and {what} names none. "
                f"Give it one, as in '{self.channels[0]}:{what}'."
            )
        if channel is not None and channel not in self.channels:
            raise unknown("channel for this model:", channel, self.channels)
        return 0 if channel is None else self.channels.index(channel)

    def find(self, channel: int, form_factor: str) -> Term:
        for term in self.terms:
            if (term.channel, term.form_factor) == (channel, form_factor):
                return term
        raise unknown("form factor", form_factor, (term.name for term in self.terms))

    def term(self, name: str) -> Term:
        channel, form_factor = split_name(str(name))
        return self.find(self.channel_index(channel, form_factor), form_factor)

    def place(self, term: Term, columns: Array) -> Array:
        """Rows over one form factor's coefficients, as rows over all."""
        return namespace(columns).pad(columns, ((0, 0), (term.start, self.size - term.span.stop)))

    def split(self, vector: Array) -> dict[str, Array]:
        return {term.name: vector[..., term.span] for term in self.terms}

    def join(self, coefficients: Any) -> Float[Array, "... size"]:
        """One vector, from coefficients given by name or already joined."""
        expected = {term.name: term.order for term in self.terms}
        if isinstance(coefficients, Mapping):
            parts = {self.term(name).name: floats(x, name) for name, x in coefficients.items()}
            lengths = {name: part.shape[-1] if part.ndim else None for name, part in parts.items()}
            if lengths == expected:
                return namespace(parts).concatenate([parts[name] for name in expected], axis=-1)
        else:
            vector = floats(coefficients, "The coefficients")
            if vector.shape[-1:] == (self.size,):
                return vector
        raise InputError(
            f"The coefficients must have the lengths {expected}, or be one vector of {self.size}."
        )


Order = int | Sequence[int] | Mapping[str, int]


def _orders(order: Any, pairs: list[tuple[str, str]]) -> list[Any]:
    """K for each (channel, form factor), from one number, a list, or a dict by name."""
    names = ", ".join(f"{channel}:{name}" for channel, name in pairs)
    if isinstance(order, Mapping):
        given = {split_name(str(key)): value for key, value in order.items()}
        # A name without a channel is for every channel that has no entry of its own.
        known = {*pairs, *((None, name) for _, name in pairs)}
        orders = [given.get((channel, name), given.get((None, name))) for channel, name in pairs]
        if set(given) - known or None in orders:
            raise InputError(f"The order must name each form factor and no other: {names}.")
        return orders
    orders = list(order) if np.ndim(order) else [order] * len(pairs)
    if len(orders) != len(pairs):
        raise InputError(f"{len(orders)} orders were given. Give one, or one for each of {names}.")
    return orders


def _with_terms(channels: Sequence[ChannelCore], order: Order) -> Layout:
    layout = Layout(tuple(channel.name for channel in channels), ())
    if not channels or len(set(layout.channels)) < len(channels):
        raise InputError("A model needs at least one channel, and each only once.")
    pairs = [(channel.name, name) for channel in channels for name in channel.form_factors]
    for (channel, name), given in zip(pairs, _orders(order, pairs), strict=True):
        index = layout.channels.index(channel)
        K = whole_number("The order K", given, 1, MAX_ORDER)
        term = Term(layout.prefix(index) + name, index, name, layout.size, K)
        layout = layout._replace(terms=(*layout.terms, term))
    if layout.size > MAX_COEFFICIENTS:
        raise InputError(
            f"{layout.size} coefficients exceed the limit of {MAX_COEFFICIENTS}. Lower the order."
        )
    return layout


def _chosen_bounds(layout: Layout, regrouped: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """The label of each form factor's bound, where the user chose one."""
    chosen: dict[str, str] = {}
    for label, members in regrouped.items():
        for member in [members] if isinstance(members, str) else members:
            name = layout.term(member).name
            if chosen.setdefault(name, str(label)) != str(label):
                raise InputError(
                    f"{member} is listed under two bounds. A form factor lies under one."
                )
    return chosen


def lay_out(
    channels: Sequence[ChannelCore], order: Order, regrouped: Mapping[str, Sequence[str]]
) -> Layout:
    """Form factors share a bound if they have the same quantum numbers and transition."""
    layout = _with_terms(channels, order)
    chosen = _chosen_bounds(layout, regrouped)
    transitions = {channel.transition for channel in channels}
    bounds: dict[str, tuple[str, ...]] = {}
    for term in layout.terms:
        channel = channels[term.channel]
        usual = channel.outer_row(term.form_factor).bound
        if len(transitions) > 1:
            usual = f"{channel.transition} {usual}"
        label = chosen.get(term.name, usual)
        bounds[label] = (*bounds.get(label, ()), term.name)
    return layout._replace(bounds=tuple(bounds.items()))
