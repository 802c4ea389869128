"""The parts that describe a spin structure."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ..._base.arrays import Array, Scalar


class Outer(NamedTuple):
    """The constants of one form factor in `functions.outer`.

    The normalisation there is N t+^plus t-^minus (t+ - t-)^gap.
    """

    bound: str
    N: float
    a: int
    b: int
    c: int
    plus: int = 0
    minus: int = 0
    gap: int = 0


class Summand(NamedTuple):
    """factor * form_factor(q2), a term of a sum that vanishes."""

    form_factor: str
    q2: Any  # a number, or "t-" in a user's constraint
    factor: Scalar


def equal_at(t: Scalar, left: str, right: str, factor: Scalar = 1.0) -> list[Summand]:
    """left(t) = factor * right(t)."""
    return [Summand(left, t, 1.0), Summand(right, t, -factor)]


class Derived(NamedTuple):
    """A form factor of another basis: the sum of `parts`, each times its entry of
    `weights(M, m, t)`.
    """

    parts: tuple[str, ...]
    weights: Callable[[Array, Array, Array], tuple[Scalar, ...]]
    zero_over_zero: tuple[float, ...] = ()  # each q2/t- at which it is finite only by a relation
    partner: str | None = None  # the other form factor of its basis that the last two parts need


def itself(name: str) -> Derived:
    return Derived((name,), lambda M, m, t: (1.0,))


class Kinematics(NamedTuple):
    """M and m are the physical masses. Those of the expansion matter where a form factor has a
    dimension.
    """

    t: Array
    M: Scalar
    m: Scalar
    root: Array  # sqrt((t+ - t)(t- - t))
    expansion_M: Array
    expansion_m: Array


Amplitude = list[Mapping[str, Any]]
"""A helicity amplitude. Each component is a sum of form factors, with weights."""


class Amplitudes(NamedTuple):
    """For a negative lepton. The product of two is summed over their components."""

    plus: Amplitude
    minus: Amplitude
    zero: Amplitude
    time: Amplitude
    tensor: tuple[Amplitude, Amplitude, Amplitude] = ([], [], [])  # T+, T- and T0


class Current(NamedTuple):
    """What a semileptonic rate needs."""

    form_factors: tuple[str, ...]
    timelike: tuple[str, ...]  # those that come with the lepton's mass
    amplitudes: Callable[[Kinematics], Amplitudes]
    transverse: bool  # whether H+ and H- exist


class Spin(NamedTuple):
    name: str  # the daughter's spin
    outer: Mapping[str, Outer]  # of each expanded form factor, in their order
    relations: Callable[[Array, Array], list[list[Summand]]]  # of (M, m)
    derived: Mapping[str, Derived]
    # the form factors whose value at q2 = 0 is an observable, with its name
    at_zero: Mapping[str, str]
    current: Current | None
    ratios: tuple[str, ...] = ()  # each R is the derived form factor "R hA1" over hA1

    @property
    def tensors(self) -> tuple[str, ...]:
        return tuple(name for name, row in self.outer.items() if row.bound in ("T", "T5"))
