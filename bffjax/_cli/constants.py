"""The options that change a channel's constants. Each acts, or is refused."""

from typing import Any, NamedTuple

from .._base.errors import InputError, warn
from .._base.shell import shell
from .._expansion.names import channel_name
from .._inputs.channel import Channel, channel_cores
from .._reading import definitions
from .._reading.fields import truth
from .options import Problem, assignment

_CUTS = ("t_cut", "t_cut_axial", "t0_axial")


class _Setting(NamedTuple):
    """As in B_pi:chi.1-=6e-4. An empty channel or bound stands for all of them."""

    channel: str
    key: str
    bound: str
    value: str

    def __str__(self) -> str:
        channel = self.channel and f"{self.channel}:"
        bound = self.bound and f".{self.bound}"
        return f"{channel}{self.key}{bound}={self.value}"

    @property
    def change(self) -> dict[str, Any]:
        is_list = self.key in ("poles", "form_factors") or "," in self.value
        value = [item for item in self.value.split(",") if item] if is_list else self.value
        return {self.key: definitions.typed(self.key, {self.bound: value} if self.bound else value)}


def _parsed(text: str) -> _Setting:
    target, value = assignment("--set or --chi", text)
    channel, _, path = target.rpartition(":")
    key, _, bound = path.partition(".")
    return _Setting(channel_name(channel), key, bound, value)


def _settings(problem: Problem) -> list[_Setting]:
    """The general ones come first, so that they undo no special one."""
    texts = ["strict=true"] * problem.strict + ["coulomb=true"] * problem.coulomb
    if problem.t0 is not None:
        texts.append(f"t0={problem.t0}")
    if problem.form_factor:
        texts.append(f"form_factors={','.join(problem.form_factor)}")
    texts += ["chi=lattice" if text == "lattice" else f"chi.{text}" for text in problem.chi or ()]
    found = [_parsed(text) for text in texts + (problem.constants or [])]
    return sorted(found, key=_rank)


def _rank(setting: _Setting) -> tuple[bool, bool, bool, bool]:
    """`strict` sets the cuts and poles, a new mass resets `rate_masses`, and a new
    t0 `t0_axial`.
    """
    is_late = setting.key in ("rate_masses", "t0_axial")
    return setting.key != "strict", is_late, bool(setting.bound), bool(setting.channel)


def _require_agreement(settings: list[_Setting], full_circle: bool) -> None:
    first: dict[tuple[str, ...], _Setting] = {}
    for setting in settings:
        other = first.setdefault(setting[:3], setting)
        if other.value != setting.value and str(other.change) != str(setting.change):
            raise InputError(f"The options set both {other} and {setting}. Keep one.")
        is_strict = setting.key == "strict" and truth(setting.value, "strict")
        if full_circle and (is_strict or setting.key in _CUTS):
            raise InputError(
                f"--full-circle starts every cut at (M + m)^2, so {setting} could not act. Keep"
                " one."
            )


def with_constants(problem: Problem, channels: list[Channel]) -> list[Channel]:
    settings = _settings(problem)
    _require_agreement(settings, problem.full_circle)
    for setting in settings:
        chosen = [c for c in channels if setting.channel in ("", c.name)]
        if not chosen:
            raise InputError(f"--set {setting} names a channel that is not in this fit.")
        chosen = [c for c in chosen if setting.bound in c.chi] or chosen
        channels = [_changed(c, setting) if c in chosen else c for c in channels]
    for setting in settings:
        _require_bound_in_use(setting, channels)
        own = {other.channel for other in settings if other[1:3] == setting[1:3]}
        if not setting.channel and all(channel.name in own for channel in channels):
            warn([f"{setting} is not used, since each channel has a value of its own."])
    return channels


def _changed(channel: Channel, setting: _Setting) -> Channel:
    return shell(Channel, definitions.changed(channel_cores(channel)[0], setting.change))


def _require_bound_in_use(setting: _Setting, channels: list[Channel]) -> None:
    cores = [core for core in channel_cores(channels) if setting.channel in ("", core.name)]
    used = {core.outer_row(name).bound for core in cores for name in core.form_factors}
    if setting.key in ("chi", "poles") and setting.bound not in ("", *used):
        raise InputError(
            f"No form factor of this fit has the bound {setting.bound}, so {setting} could not act."
            f" Its bounds are {', '.join(sorted(used))}."
        )
