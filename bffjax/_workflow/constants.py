"""The settings that change a channel's constants. Each acts, or is refused."""

from typing import Any

from .._base.errors import InputError, warn
from .._expansion.channel_core import ChannelCore
from .._reading import definitions
from .._reading.analysis.settings import Constant, Settings
from .._reading.fields import truth

_CUTS = ("t_cut", "t_cut_axial", "t0_axial")


def _as_argument(constant: Constant) -> dict[str, Any]:
    """For `Channel.replace`."""
    value: Any = constant.value
    if constant.key in ("poles", "form_factors") or "," in value:
        value = [item for item in value.split(",") if item]
    if constant.bound:
        value = {constant.bound: value}
    return {constant.key: definitions.typed(constant.key, value)}


def _rank(constant: Constant) -> tuple[bool, bool, bool, bool]:
    """General changes come first, so that they undo no special one.

    `strict` sets the cuts and poles, a new mass resets `rate_masses`, and a new t0 `t0_axial`.
    """
    is_late = constant.key in ("rate_masses", "t0_axial")
    return constant.key != "strict", is_late, bool(constant.bound), bool(constant.channel)


def _all_constants(settings: Settings) -> list[Constant]:
    shorthands = {
        "strict": "true" if settings.strict else None,
        "coulomb": "true" if settings.coulomb else None,
        "t0": settings.t0,
        "form_factors": ",".join(settings.form_factors) or None,
    }
    given = [Constant("", key, "", x.strip()) for key, x in shorthands.items() if x is not None]
    return sorted([*given, *settings.chi, *settings.set], key=_rank)


def _require_agreement(constants: list[Constant], full_circle: bool) -> None:
    first: dict[tuple[str, ...], Constant] = {}
    for constant in constants:
        other = first.setdefault(constant.target, constant)
        # Two spellings of one number agree.
        reads_the_same = str(_as_argument(other)) == str(_as_argument(constant))
        if other.value != constant.value and not reads_the_same:
            raise InputError(f"The options set both {other} and {constant}. Keep one.")
        is_strict = constant.key == "strict" and truth(constant.value, "strict")
        if full_circle and (is_strict or constant.key in _CUTS):
            raise InputError(
                f"--full-circle starts every cut at (M + m)^2, so {constant} could not act. Keep"
                " one."
            )


def _named(constant: Constant, channels: list[ChannelCore]) -> list[ChannelCore]:
    return [channel for channel in channels if constant.channel in ("", channel.name)]


def _applied(constant: Constant, channels: list[ChannelCore]) -> list[ChannelCore]:
    chosen = _named(constant, channels)
    if not chosen:
        raise InputError(f"--set {constant} names a channel that is not in this fit.")
    chosen = [channel for channel in chosen if constant.bound in channel.chi] or chosen
    change = _as_argument(constant)
    return [definitions.changed(c, change) if c in chosen else c for c in channels]


def _require_bound_in_use(constant: Constant, channels: list[ChannelCore]) -> None:
    chosen = _named(constant, channels)
    used = {channel.outer_row(name).bound for channel in chosen for name in channel.form_factors}
    if constant.key in ("chi", "poles") and constant.bound not in ("", *used):
        raise InputError(
            f"No form factor of this fit has the bound {constant.bound}, so {constant} could not"
            f" act. Its bounds are {', '.join(sorted(used))}."
        )


def _is_overridden(
    constant: Constant, constants: list[Constant], channels: list[ChannelCore]
) -> bool:
    targets = {other.target for other in constants}
    has_own = [(channel.name, constant.key, constant.bound) in targets for channel in channels]
    return not constant.channel and all(has_own)


def with_constants(settings: Settings, channels: list[ChannelCore]) -> list[ChannelCore]:
    constants = _all_constants(settings)
    _require_agreement(constants, settings.full_circle)
    for constant in constants:
        channels = _applied(constant, channels)
    for constant in constants:
        _require_bound_in_use(constant, channels)
        if _is_overridden(constant, constants, channels):
            warn([f"{constant} is not used, since each channel has a value of its own."])
    return channels
