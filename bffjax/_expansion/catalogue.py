"""A built-in channel, put together from its constants."""

from typing import Any

from .._base.errors import InputError, unknown
from .._base.struct import altered
from . import constants
from .arguments import expansion_name
from .channel_core import AXIAL_BOUNDS, ChannelCore
from .constants import CHANNELS, ChannelConstants, Sourced
from .modes import LIFETIME, MASS
from .names import channel_name
from .spins.lookup import SPINS

STATES_OF = {"T": "1-", "T5": "1+"}
_BS_LIFETIME = Sourced((1.520, 0.005), constants.PAPER)  # for Bs->K, which repeats the paper


def _form_factors(name: str, tensor: bool | None) -> list[str]:
    spin = SPINS[CHANNELS[name].spin]
    wanted = CHANNELS[name].transition == "b->s" or name == "D->K" if tensor is None else tensor
    return [each for each in spin.outer if wanted or each not in spin.tensors]


def _of_rate(row: ChannelConstants) -> dict[str, Sourced]:
    if row.transition not in constants.ETA_EW:
        return {}
    found = {"eta_EW": constants.ETA_EW[row.transition], "lifetime": _BS_LIFETIME}
    if row.mode:
        found["rate_masses"] = Sourced([MASS[each] for each in row.mode], constants.PDG)
        found["lifetime"] = Sourced(LIFETIME[row.mode[0]], constants.PDG_2026)
    if row.rate_factor != 1:
        found["rate_factor"] = Sourced(
            row.rate_factor, "derived: the weight of u ubar in the daughter"
        )
    return found


def sourced_constants(
    name: str, tensor: bool | None = None, expansion: str = "BGL"
) -> dict[str, Sourced]:
    """By their keys in `--set`. A `t_cut` that is missing is t+."""
    if channel_name(name) not in CHANNELS:
        raise unknown("channel", name, CHANNELS, "Or give the path of a channel file.")
    row = CHANNELS[name := channel_name(name)]
    bounds = dict.fromkeys(
        SPINS[row.spin].outer[each].bound for each in _form_factors(name, tensor)
    )
    if expansion_name(expansion) == "BGL":
        transition = constants.TRANSITIONS[row.transition]
        found = {"M": Sourced(row.M, row.source), "m": Sourced(row.m, row.source)}
        found |= {"n_I": Sourced(row.n_I, row.n_I_source), "t0": Sourced(row.t0, "a choice")}
        found |= {} if row.full_circle else {"t_cut": transition.cut}
    elif name in constants.GG_CHANNELS:
        transition = constants.GG_TRANSITIONS[row.transition]
        values, source = constants.GG_CHANNELS[name]
        found = {
            key: Sourced(value, source)
            for key, value in zip(("M", "m", "n_I"), values, strict=True)
        }
        found |= {
            "t0": Sourced("opt", "a choice"),
            "t_cut": constants.GG_OWN_CUT.get(name, transition.cut),
        }
        found |= (
            {"t_cut_axial": transition.axial_cut} if "1+" in bounds and transition.axial_cut else {}
        )
    else:
        raise InputError(
            f"No constants of the GG expansion are built in for {name}; only for"
            f" {', '.join(constants.GG_CHANNELS)}. Use the default expansion for it, or give the"
            " constants in a channel file."
        )
    found |= {f"chi.{bound}": transition.chi[bound] for bound in bounds}
    found |= {f"poles.{bound}": transition.states[STATES_OF.get(bound, bound)] for bound in bounds}
    return found | _of_rate(row)


def _citation(found: dict[str, Sourced]) -> str:
    keys: dict[str, list[str]] = {}
    for key, (_, source) in found.items():
        keys.setdefault(source, []).append(key)
    return "; ".join(
        f"{source} ({', '.join(own)})" for source, own in keys.items() if own != ["t0"]
    )


def strictly(decay: ChannelCore) -> ChannelCore:
    """Each cut starts at the lightest pair of hadrons that its current makes, and no state below it
    is left out.
    """
    if decay.expansion == "GG":  # whose cuts do already
        return decay
    if decay.transition not in constants.TRANSITIONS:
        raise InputError(
            f"No strict constants are built in for {decay.transition}. Set t_cut and t_cut_axial."
        )
    cut = min(constants.TRANSITIONS[decay.transition].cut.value, decay.t_plus)
    axial_cut = None
    if any(decay.outer_row(name).bound in AXIAL_BOUNDS for name in decay.form_factors):
        axial_cut = min(constants.STRICT_AXIAL_CUT[decay.transition].value, decay.t_plus)
    poles = {}
    for bound in ("1-", "T"):
        if decay.transition == "b->c" and len(decay.poles.get(bound, ())) == 3:
            poles[bound] = [*decay.poles[bound], constants.FOURTH_VECTOR_BC]
    source = f"{decay.source}; strict cuts and poles"
    return decay.replace(t_cut=cut, t_cut_axial=axial_cut, poles=poles, source=source)


def built_in(name: str, tensor: bool | None = None, expansion: str = "BGL") -> ChannelCore:
    found = sourced_constants(name, tensor, expansion)
    name = channel_name(name)
    settings: dict[str, Any] = {"chi": {}, "poles": {}}
    for path, (value, _) in found.items():
        key, _, bound = path.partition(".")
        settings[key] = settings[key] | {bound: value} if bound else value
    row = CHANNELS[name]
    settings |= {
        "transition": row.transition,
        "spin": row.spin,
        "expansion": expansion,
        "source": _citation(found),
    }
    decay = ChannelCore(name, form_factors=_form_factors(name, tensor), **settings)
    counts_partner = decay.expansion == "BGL" and name in constants.STRANGE_PARTNER
    return altered(decay, also_counts=constants.STRANGE_PARTNER[name]) if counts_partner else decay
