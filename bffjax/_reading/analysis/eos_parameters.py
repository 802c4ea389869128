"""The values that an analysis file of EOS gives to the parameters that it does not vary."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from ..._base.errors import InputError
from ..fields import scalar
from ..formats.eos import default_parameters, is_parameter

IN_SE = ("BFW2010", "BMRvD2022", "ABR2022")
_OF_A_DECLARATION = ("central", "min", "max", "latex", "unit", "alias_of")


def newest_name(name: str) -> str:
    """As it is after version 1.0.21, which renames the series of `IN_SE`, and their masses."""
    name = re.sub(rf"@({'|'.join(IN_SE)})$", "@SE", name)
    return re.sub(r"^(mass::.+)@(BSZ2015|SE)$", r"\1@HME", name)


class Parameters:
    """A posterior's fixed parameters, over the defaults of the installed eoshep. It remembers which
    were used.
    """

    def __init__(self, fixed: Mapping[str, float], has_se_names: bool) -> None:
        self.has_se_names = has_se_names
        self.spellings = {newest_name(name): name for name in fixed}
        if len(self.spellings) < len(fixed):
            raise InputError("A parameter is set under both its old and its new name. Keep one.")
        given = default_parameters() | dict(fixed)
        self.values = {newest_name(name): value for name, value in given.items()}

    @property
    def unused(self) -> list[str]:
        return list(self.spellings.values())

    def take(self, name: str, default: float | None = None) -> float:
        self.spellings.pop(newest_name(name), None)
        if (value := self.values.get(newest_name(name), default)) is None:
            raise InputError(
                f"The installed eoshep has no parameter {name}. Give it among the fixed parameters."
            )
        return value


def fixed_values(
    declared: Mapping[str, Any], fixed: Mapping[str, Any], varied: Collection[str]
) -> dict[str, float]:
    """From the file's section `parameters`, and a posterior's `fixed_parameters`.

    In EOS a name points to a place that holds a value. A declaration makes a new place, even for a
    name that is known, and points its aliases there too. Fixing a name then writes to its place.
    """
    places: dict[str, int] = {}
    values: list[float] = []
    for name, entry in declared.items():
        if stray := set(entry) - set(_OF_A_DECLARATION):
            raise InputError(f"{name} is declared with `{min(stray)}`, which is not understood.")
        places |= dict.fromkeys([name, *(entry.get("alias_of") or ())], len(values))
        values.append(scalar(entry["central"], name))
    for name, value in fixed.items():
        if name not in places:
            places[name] = len(values)
            values.append(0.0)
        values[places[name]] = scalar(value, name)

    # A name of the file's own making enters no observable of EOS, unless it is a further pole.
    own = {name for name in declared if not is_parameter(name) and not name.endswith("@G2026")}
    places = {name: place for name, place in places.items() if name not in own}
    for name in set(varied) & set(places):
        if twins := [other for other in places if other != name and places[other] == places[name]]:
            raise InputError(
                f"{name} has a prior, and an alias ties it to {twins[0]}. bffjax cannot tie"
                " parameters: remove the alias."
            )
    return {name: values[place] for name, place in places.items() if name not in varied}
