"""Commands take their options in groups, and may take them from an analysis file."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any

import typer

from .._base.errors import InputError, warn

_PARAMETER = {
    "channels": "channel",
    "form_factors": "form_factor",
    "set": "constants",
    "bounds": "bound",
    "draws": "n",
}
_FROM_FILE = ("analysis", "ranges")  # fields of `Problem` that have no flag
# On the command line these add to what a file has. The other options replace it.
_ADDING = ("chi", "constants", "bound", "leave_out", "scale_errors")


def _added(name: str, of_file: list[str], given: list[str]) -> list[str]:
    """A constant that both set takes the command line's value."""
    if name in ("chi", "constants"):
        replaced = {text.partition("=")[0].strip() for text in given}
        of_file = [text for text in of_file if text.partition("=")[0].strip() not in replaced]
    return of_file + given


def _with_analysis(values: dict[str, Any], context: typer.Context) -> dict[str, Any]:
    """A command's values, with those of an analysis file wherever the command line gives none."""
    from .._reading.analysis.files import is_analysis, read_analysis

    files = [source for source in values.get("data", ()) if is_analysis(source)]
    if not files or values.get("as_analysis"):
        return values
    if len(files) > 1:
        raise InputError(f"{files[0]} and {files[1]} are both analysis files. Give one.")
    settings = read_analysis(files[0])
    if "experimental_errors" in settings:
        settings["fixed_experiment"] = not settings.pop("experimental_errors")
    data = settings.pop("data") + [source for source in values["data"] if source not in files]
    merged = values | {"data": data} | {name: settings.pop(name) for name in _FROM_FILE}
    if context.info_name == "limits":  # which need no order, unless -K asks for one
        settings.pop("order", None)
    if "positive" in settings and "positive" not in values and context.info_name != "show":
        warn([f"`positive` in {files[0]} is for draws. `{context.info_name}` does not use it."])
    for key, value in settings.items():
        name = _PARAMETER.get(key, key)
        if name not in values:  # `orders` is for scan alone, and the like
            continue
        if getattr(context.get_parameter_source(name), "name", None) == "DEFAULT":
            merged[name] = value
        elif name in _ADDING:
            merged[name] = _added(name, value, list(values[name]))
    return merged


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take `Problem` and `Outputs` whole, while Typer sees their fields
    as options.
    """
    parameters = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {
        p.name: p.annotation for p in parameters if dataclasses.is_dataclass(p.annotation)
    }

    @functools.wraps(command)
    def wrapper(context: typer.Context, **values: Any) -> None:
        values = _with_analysis(values, context)
        made = {
            name: group(
                **{
                    f.name: values.pop(f.name)
                    for f in dataclasses.fields(group)
                    if f.name in values
                }
            )
            for name, group in groups.items()
        }
        command(**made, **{name: value for name, value in values.items() if name not in _FROM_FILE})

    flat = [inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context)]
    for each in parameters:
        flat += (
            inspect.signature(groups[each.name]).parameters.values()
            if each.name in groups
            else [each]
        )
    flat = [each.replace(kind=each.KEYWORD_ONLY) for each in flat if each.name not in _FROM_FILE]
    wrapper.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {each.name: each.annotation for each in flat}
    return wrapper
