"""The built-in channels as the command line lists them."""

from collections.abc import Mapping
from typing import Any

from .._expansion.constants import CHANNELS, GG_CHANNELS, QUARK_MASSES, Sourced
from .._expansion.names import channel_name
from .._expansion.spins.lookup import SPINS

_MEANINGS = {
    "M": "the parent's mass in the expansion",
    "m": "the daughter's mass in the expansion",
    "n_I": "how many spectator quarks the bound counts",
    "t_cut": "the q2 where the branch cut starts",
    "t_cut_axial": "the same, for the bounds 1+, 0- and T5",
    "t0": "the q2 where z = 0; t- is (M - m)^2, and opt makes the range of z symmetric",
    "chi": (
        "the susceptibility, which normalises the bound of that spin and parity; T and T5 are the"
        " tensor bounds"
    ),
    "poles": "the masses of the states with that spin and parity",
    "eta_EW": "the electroweak factor on the rate",
    "lifetime": "the parent's",
    "rate_masses": "the physical masses of parent and daughter, which rates take",
    "rate_factor": "an isospin factor on the rate",
    "quark_masses": "of the heavy and the light quark, for scalar couplings",
}


def catalogue_text() -> str:
    lines = [
        "Channels; `bffjax data CHANNEL` shows the constants of one, and GG marks those with that"
        " expansion"
    ]
    for name, row in CHANNELS.items():
        mark = "GG" if name in GG_CHANNELS else ""
        lines.append(f"  {name:23} {row.transition}  spin {row.spin:3}  {mark}".rstrip())
    lines += ["", "Form factors by the daughter's spin, with the tensor ones in brackets"]
    for spin in SPINS.values():
        others = (name for name in spin.outer if name not in spin.tensors)
        lines.append(f"  {spin.name:3}  {' '.join(others)} ({' '.join(spin.tensors)})")
    return "\n".join(lines)


def _numbers(value: Any) -> str:
    if isinstance(value, list | tuple):
        return (", " if isinstance(value, list) else " +- ").join(map(_numbers, value))
    return value if isinstance(value, str) else f"{value:.10g}"


def constants_text(name: str, constants: Mapping[str, Sourced]) -> str:
    row = CHANNELS[channel_name(name)]
    if row.transition in QUARK_MASSES and row.spin in ("0", "1"):
        constants = {**constants, "quark_masses": QUARK_MASSES[row.transition]}
    values = {key: _numbers(each.value) for key, each in constants.items()}
    width = max(map(len, values.values()))
    lines = [
        f"{channel_name(name)}: {row.transition}, with a daughter of spin {row.spin}. Units are GeV"
        " and ps."
    ]
    lines += [f"  {key:12} {values[key]:{width}}  {each.source}" for key, each in constants.items()]
    if "t_cut" not in constants:
        lines.append("The cut starts at (M + m)^2.")
    kinds = dict.fromkeys(key.partition(".")[0] for key in constants)
    legend = [f"  {kind:12} {_MEANINGS[kind]}" for kind in kinds if kind in _MEANINGS]
    return "\n".join([*lines, "", *legend])
