"""Commands take an `Analysis` and their `Outputs` whole, while Typer sees single options."""

import dataclasses
import functools
import inspect
import typing
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any

import typer

if TYPE_CHECKING:
    from .._workflow.analysis import Analysis


def _flag_groups(parameter: inspect.Parameter) -> tuple[type, ...]:
    """Those of an analysis, which is written as Annotated["Analysis", GROUP, ...]."""
    return typing.get_args(parameter.annotation)[1:] if parameter.name == "analysis" else ()


def _options(parameter: inspect.Parameter) -> list[inspect.Parameter]:
    """What one parameter of a command stands for."""
    is_group = dataclasses.is_dataclass(parameter.annotation)
    groups = (parameter.annotation,) if is_group else _flag_groups(parameter)
    fields = [field for group in groups for field in inspect.signature(group).parameters.values()]
    return [each.replace(kind=each.KEYWORD_ONLY) for each in fields or [parameter]]


def _analysis(context: typer.Context, names: Collection[str]) -> "Analysis":
    """From the flags that were given. An analysis file among the data gives the others."""
    from .._reading.analysis.files import settings_from
    from .._reading.analysis.settings import READERS
    from .._workflow.analysis import analysis_of

    fields = {}
    for option in context.command.params:
        name = str(option.name)
        source = context.get_parameter_source(name)
        if name not in names or source is None or source.name == "DEFAULT":
            continue
        if name == "no_experimental_errors":
            fields["experimental_errors"] = False
        else:
            fields[name] = READERS[name](context.params[name], option.opts[0])
    return analysis_of(settings_from(fields))


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    parameters = inspect.signature(command).parameters.values()
    options = {parameter.name: _options(parameter) for parameter in parameters}

    @functools.wraps(command)
    def wrapper(context: typer.Context, **values: Any) -> None:
        arguments: dict[str, Any] = {}
        for parameter in parameters:
            own = {option.name: values[option.name] for option in options[parameter.name]}
            if _flag_groups(parameter):
                arguments[parameter.name] = _analysis(context, own)
            elif dataclasses.is_dataclass(parameter.annotation):
                arguments[parameter.name] = parameter.annotation(**own)  # type: ignore[operator]
            else:
                arguments[parameter.name] = values[parameter.name]
        command(**arguments)

    flat = [inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context)]
    flat += [option for own in options.values() for option in own]
    wrapper.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {option.name: option.annotation for option in flat}
    return wrapper
