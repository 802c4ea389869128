"""The factors that turn a rate into a measured number: |V|^2; and eta_EW and lifetimes, with their
errors.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, floats, is_traced
from .._base.errors import InputError
from .._data.rows import Bin
from .._expansion.bgl_core import BGLCore


class Factor(NamedTuple):
    name: str  # among the parameters of a joint fit
    value: Array  # (value, error)
    is_uncertain: bool
    power: int = 1  # -1 below the line of a ratio


def ckm_powers(model: BGLCore, rows: Sequence[Bin]) -> list[dict[str, int]]:
    """For each row, the power of each |V|^2 in it. Ratios alone fix only a ratio of two, such as
    Vub/Vcb.
    """
    sides = [
        [str(model.channel_of(each.channel, "a spectrum").ckm) for each in row.rates]
        for row in rows
    ]
    known = {names[0] for row, names in zip(rows, sides, strict=True) if row.absolute}
    found = []
    ratios = set[str]()
    for row, (above, *below) in zip(rows, sides, strict=True):
        if below in ([], [above]):
            found.append({above: 1} if row.absolute else {})
        elif known & {above, *below}:
            found.append({above: 1, below[0]: -1})
        elif (inverse := f"{below[0]}/{above}") in ratios:
            found.append({inverse: -1})
        else:
            ratios.add(f"{above}/{below[0]}")
            found.append({f"{above}/{below[0]}": 1})
    return found


def eta_name(model: BGLCore, transition: str) -> str:
    return (
        "eta_EW"
        if len({each.transition for each in model.channels}) == 1
        else f"{transition}:eta_EW"
    )


def eta_row(model: BGLCore, transition: str) -> int:
    """Which of a draw's external normals gives this eta_EW, if it is no parameter of the fit."""
    return list(dict.fromkeys(each.transition for each in model.channels)).index(transition)


def sampled_etas(model: BGLCore, parameters: Mapping[str, Array]) -> dict[str, Array]:
    """Those of a joint fit's `parameters` that are an eta_EW, by transition."""
    names = {each.transition: eta_name(model, each.transition) for each in model.channels}
    return {
        transition: parameters[name] for transition, name in names.items() if name in parameters
    }


def eta_of(model: BGLCore, row: Bin) -> Factor:
    channel = model.channel_of(row.channel, "a spectrum")
    return Factor(
        eta_name(model, channel.transition), floats(channel.eta_EW), "eta_EW" in channel.uncertain
    )


def lifetime_of(model: BGLCore, row: Bin) -> Factor | None:
    """That of a branching fraction. Equal values are one parameter; traced ones go by their
    parent's name.
    """
    if row.kind != "branching_fraction":
        return None
    channel = model.channel_of(row.channel, "a spectrum")
    lifetime = row.lifetime or channel.mode(row.parent).lifetime
    if lifetime is None:
        raise InputError(
            f"The data hold branching fractions, so {channel.name} needs a `lifetime`."
        )
    if is_traced(lifetime):
        return Factor(
            f"lifetime {channel.name.partition('->')[0]}",
            floats(lifetime),
            "lifetime" in channel.uncertain,
        )
    return Factor(f"lifetime {lifetime[0]:g}", np.array(lifetime, float), bool(lifetime[1] > 0))


def factors_of(model: BGLCore, rows: Sequence[Bin]) -> list[list[Factor]]:
    """For each row, those that do not cancel. A lone lifetime needs no more of a name."""
    lifetimes = [lifetime_of(model, row) for row in rows]
    if len({each.name for each in lifetimes if each}) == 1:
        lifetimes = [each and each._replace(name="lifetime") for each in lifetimes]
    found = []
    for row, lifetime in zip(rows, lifetimes, strict=True):
        etas = [
            eta_of(model, each)._replace(power=1 - 2 * side) for side, each in enumerate(row.rates)
        ]
        counts = row.absolute or etas[0].name != etas[-1].name
        found.append([*etas * counts, *([lifetime] if lifetime else [])])
    return found


def sampled_lifetime(model: BGLCore, row: Bin, parameters: Mapping[str, Array]) -> Array | None:
    """The draws of a bin's lifetime, if a joint fit has them."""
    own = lifetime_of(model, row)
    channel = model.channel_of(row.channel, "a spectrum")
    names = (own.name, f"lifetime {channel.name.partition('->')[0]}", "lifetime") if own else ()
    return next((parameters[name] for name in names if name in parameters), None)
