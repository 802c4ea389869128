"""Help in plain text, with the options in groups. Typer's own would show Python's types."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

from .._base.errors import warn


def _entry(parameter: Any) -> tuple[str, str]:
    if parameter.param_type_name == "argument":
        return parameter.metavar, parameter.help
    names = ", ".join(sorted((*parameter.opts, *parameter.secondary_opts), key=len))
    return (names if parameter.is_flag else f"{names} {parameter.metavar}"), parameter.help


def _title(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return "Arguments"
    panel = getattr(parameter, "rich_help_panel", None)
    return panel if isinstance(panel, str) else "Options"


def _write_groups(command: Any, context: Any, formatter: Any) -> None:
    groups: dict[str, list[tuple[str, str]]] = {}
    for parameter in command.get_params(context):
        groups.setdefault(_title(parameter), []).append(_entry(parameter))
    for title, entries in groups.items():
        with formatter.section(title):
            formatter.write_dl(entries)


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Click would drop the earlier of two values in silence."""
        given = self.make_parser(ctx).parse_args(args=list(args))[2]
        for each in dict.fromkeys(given):
            has_a_value = each.secondary_opts or not getattr(each, "is_flag", True)
            if has_a_value and not each.multiple and given.count(each) > 1:
                warn([f"{each.opts[0]} is given more than once. Only the last one is used."])
        return super().parse_args(ctx, args)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        _write_groups(self, ctx, formatter)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [
            "[OPTIONS]",
            *(str(each.metavar) for each in self.params if each.param_type_name == "argument"),
        ]


class Group(TyperGroup):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        _write_groups(self, ctx, formatter)
        with formatter.section("Commands"):
            formatter.write_dl(
                [(name, " ".join(str(each.help).split())) for name, each in self.commands.items()]
            )
