"""The settings of an analysis, typed. Flags, files and Python's keywords are all read here."""

import dataclasses
import numbers
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ..._base.errors import InputError, unknown, whole_number
from ..._expansion.names import channel_name
from ..._inputs.channel import Channel
from ..fields import scalar, truth
from ..loading import Inline
from .eos_series import Ranges

MOST_ITEMS = 1000

Order = int | tuple[int, ...] | Mapping[str, int]

_WHOLE = "[0-9]{1,9}"
_RANGE = re.compile(rf"({_WHOLE})\.\.({_WHOLE})(?:\.\.([1-9][0-9]?))?")
_LIKE_A_RANGE = re.compile(r"\s*[0-9]+\s*(\.\.|-|:)\s*[0-9.]+\s*")
_ORDER = re.compile(rf"\s*-?{_WHOLE}(\s*,\s*-?{_WHOLE})*\s*")


class Constant(NamedTuple):
    """A new value, as in B_pi:chi.1-=6e-4. An empty channel or bound stands for all of them."""

    channel: str
    key: str
    bound: str
    value: str

    @property
    def target(self) -> tuple[str, str, str]:
        return self.channel, self.key, self.bound

    def __str__(self) -> str:
        channel = self.channel and f"{self.channel}:"
        bound = self.bound and f".{self.bound}"
        return f"{channel}{self.key}{bound}={self.value}"


class Scaling(NamedTuple):
    label: str
    factor: float


BY_PDG = Scaling("", 0.0)
"""All errors, by the factor that a fit gives."""


@dataclasses.dataclass(frozen=True)
class Settings:
    """The fields are the keys of an analysis file, which docs/analyses.md explains."""

    data: tuple[Any, ...] = ()  # what `load` takes, or data sets
    svd_cut: float | None = None
    parent: str | None = None
    lepton: str | None = None
    leave_out: tuple[str, ...] = ()
    scale_errors: tuple[Scaling, ...] = ()

    channels: tuple[str | Inline | Channel, ...] = ()
    tensor: bool | None = None
    expansion: str | None = None
    form_factors: tuple[str, ...] = ()
    strict: bool = False
    coulomb: bool = False
    t0: str | None = None
    chi: tuple[Constant, ...] = ()
    set: tuple[Constant, ...] = ()

    order: Order = 5
    orders: tuple[Order, ...] = tuple(range(2, 11))
    full_circle: bool = False
    asymptotic: bool = False
    bounds: tuple[tuple[str, str], ...] = ()  # pairs of a label and a form factor
    soft: float | Mapping[str, float] | None = None
    prior: Path | None = None

    draws: float | None = None
    seed: int = 0
    method: str = "exact"
    sigma: float | None = None
    precision: str = "mixed"
    positive: tuple[str, ...] = ()
    experimental_errors: bool = True

    file: Path | None = None  # that any of this came from
    ranges: Ranges | None = None  # of the coefficients, if that file is one of EOS

    @property
    def inputs(self) -> list[str]:
        """What may name a file that is read."""
        given = (*self.data, *self.channels, self.prior, self.file)
        return [str(each) for each in given if isinstance(each, str | Path)]

    def with_flags(self, flags: Mapping[str, Any]) -> "Settings":
        """Most replace a setting. Data, constants, bounds and remedies add to it."""
        changes = dict(flags)
        for key in flags.keys() & {"data", "bounds", "leave_out", "scale_errors"}:
            changes[key] = getattr(self, key) + flags[key]
        for key in flags.keys() & {"chi", "set"}:
            replaced = {constant.target for constant in flags[key]}
            kept = tuple(old for old in getattr(self, key) if old.target not in replaced)
            changes[key] = kept + flags[key]
        return dataclasses.replace(self, **changes)


def text_of(item: Any, what: str) -> str:
    if isinstance(item, os.PathLike):
        return os.fspath(item)
    if not isinstance(item, str | numbers.Real) or isinstance(item, bool):
        raise InputError(f"{what} must be one word or number, not {str(item)[:100]!r}.")
    return str(item)


def items_of(item: Any, what: str) -> tuple[Any, ...]:
    is_list = isinstance(item, list | tuple | range) and not isinstance(item, Inline)
    items = item if is_list else [item]
    if not 0 < len(items) <= MOST_ITEMS:
        raise InputError(f"{what} must list from 1 to {MOST_ITEMS} items.")
    return tuple(items)


def _texts(item: Any, what: str) -> tuple[str, ...]:
    return tuple(text_of(each, what) for each in items_of(item, what))


def _with_commas(item: Any, what: str) -> str:
    is_empty = isinstance(item, list | tuple) and not item
    return "" if is_empty else ",".join(_texts(item, what))


def _assignments(item: Any, what: str) -> tuple[str, ...]:
    """A mapping, or texts, as texts KEY=VALUE."""
    if not isinstance(item, Mapping):
        return _texts(item, what)
    return tuple(f"{key}={_with_commas(value, f'{what}: {key}')}" for key, value in item.items())


def _sides(text: str, what: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"{what} takes KEY=VALUE, not {text!r}.")
    return key.strip(), value.strip()


def _constants(item: Any, what: str) -> tuple[Constant, ...]:
    constants = []
    for text in _assignments(item, what):
        target, value = _sides(text, what)
        channel, _, path = target.rpartition(":")
        key, _, bound = path.partition(".")
        constants.append(Constant(channel_name(channel), key, bound, value))
    return tuple(constants)


def _susceptibilities(item: Any, what: str) -> tuple[Constant, ...]:
    constants = []
    for text in _assignments(item, what):
        target, value = ("", text) if text == "lattice" else _sides(text, what)
        channel, _, bound = target.rpartition(":")
        constants.append(Constant(channel_name(channel), "chi", bound, value))
    return tuple(constants)


def _bounds(item: Any, what: str) -> tuple[tuple[str, str], ...]:
    sides = [_sides(text, what) for text in _assignments(item, what)]
    return tuple((label, name) for label, names in sides for name in names.split(","))


def _soft(item: Any, what: str) -> float | dict[str, float]:
    text = ";".join(_assignments(item, what))
    if "=" not in text:
        return scalar(text, what)
    pairs = [_sides(part, what) for part in text.split(";")]
    if len(dict(pairs)) < len(pairs):
        raise InputError(f"{what} {text} gives one bound two widths. Keep one.")
    return {label: scalar(width, what) for label, width in pairs}


def _scaling(text: str, what: str) -> Scaling:
    if text.lower() == "pdg":
        return BY_PDG
    match = re.fullmatch(r"(.+)=\s*([0-9]*\.?[0-9]+)\s*", text)
    if not match:
        raise InputError(
            f"{what} takes pdg, or a set and its factor, as hpqcd14=1.5; not {text!r}."
        )
    return Scaling(match[1].strip(), float(match[2]))


def _scalings(item: Any, what: str) -> tuple[Scaling, ...]:
    return tuple(_scaling(text, what) for text in _assignments(item, what))


def _order(item: Any, what: str) -> Order:
    if isinstance(item, Mapping):
        return dict(item)
    text = ",".join(_texts(item, what))
    if _LIKE_A_RANGE.fullmatch(text):
        raise InputError(
            f"{what} {text} is a range, and this command takes one order. `bffjax scan` takes a"
            " range such as 2..10."
        )
    if not _ORDER.fullmatch(text):
        raise InputError(
            f"{what} takes an order such as 5, or one for each form factor such as 5,4; not"
            f" {text!r}."
        )
    orders = tuple(map(int, text.split(",")))
    return orders if len(orders) > 1 else orders[0]


def _order_or_range(text: str, what: str) -> list[Order]:
    match = _RANGE.fullmatch(text)
    if not match:
        return [_order(text, what)]
    first, last, step = match.groups("1")
    orders = range(int(first), int(last) + 1, int(step))
    if not orders:
        raise InputError(f"The range {what} {text} is empty. Write it rising, as 2..10.")
    return list(orders[:MOST_ITEMS])


def _orders(item: Any, what: str) -> tuple[Order, ...]:
    """Ranges such as 2..10 or 5..50..5, and orders such as 5 or 5,4."""
    text = " ".join(_with_commas(each, what) for each in items_of(item, what))
    orders: list[Order] = []
    for word in text.replace(";", " ").split():
        for part in word.split(",") if ".." in word else [word]:
            orders += _order_or_range(part, what)
    if not orders:
        raise InputError(f"{what} takes orders such as 2..10.")
    # A scan of one order is no scan, so a lone 3,5,8 is a list.
    if len(orders) == 1 and isinstance(orders[0], tuple):
        return orders[0]
    return tuple(orders)


def _draws(item: Any, what: str) -> float:
    text = text_of(item, what)
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{what} takes a number of draws, such as 1e6; not {text!r}.") from None


def _seed(item: Any, what: str) -> int:
    is_digits = isinstance(item, str) and re.fullmatch("[0-9]{1,20}", item)
    return whole_number(what, int(item) if is_digits else item, 0, 2**64 - 1)


def _channels(item: Any, what: str) -> tuple[str | Inline | Channel, ...]:
    def channel(given: Any) -> str | Inline | Channel:
        if isinstance(given, Mapping):
            return Inline(given, "a channel")
        return given if isinstance(given, Inline | Channel) else text_of(given, what)

    return tuple(map(channel, items_of(item, what)))


_SWITCHES = ("tensor", "full_circle", "strict", "coulomb", "asymptotic", "experimental_errors")
READERS: dict[str, Callable[[Any, str], Any]] = {
    **dict.fromkeys(_SWITCHES, truth),
    **dict.fromkeys(("svd_cut", "sigma"), scalar),
    **dict.fromkeys(("expansion", "t0", "parent", "lepton", "method", "precision"), text_of),
    **dict.fromkeys(("form_factors", "leave_out", "positive"), _texts),
    "data": items_of,
    "channels": _channels,
    "chi": _susceptibilities,
    "set": _constants,
    "bounds": _bounds,
    "soft": _soft,
    "scale_errors": _scalings,
    "order": _order,
    "orders": _orders,
    "draws": _draws,
    "seed": _seed,
    "prior": lambda item, what: Path(text_of(item, what)),
}
"""For each key, what makes its field from a value and from the name to use in errors."""


def from_keywords(options: Mapping[str, Any]) -> dict[str, Any]:
    """The fields for Python's keywords. None stands for the default."""
    fields = {}
    for key, item in options.items():
        if key not in READERS:
            raise unknown("option of an analysis", key, sorted(READERS))
        fields[key] = getattr(Settings, key) if item is None else READERS[key](item, key)
    return fields
