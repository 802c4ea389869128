"""Write docs/api.md from the docstrings of the public names."""

import importlib
import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
MODULES = ("bffjax", "bffjax.plot", "bffjax.numpyro")
_CONSTRUCTED = ("BGL", "Channel", "Dataset", "UnitarityPosterior", "UnitarityPrior")


def _signature(function: Any) -> str:
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature([p for p in parameters if p.name != "self"]))


def _prose(owner: Any) -> str:
    """A docstring as Markdown: the entries under Args and Attributes become a list."""
    lines, listing = [], False
    for line in inspect.cleandoc(owner.__doc__).splitlines():
        if line in ("Args:", "Attributes:"):
            lines, listing = [*lines, line, ""], True
        elif listing and line.startswith("    ") and not line.startswith("     "):
            names, _, text = line.strip().partition(": ")
            lines.append(f"- `{names}`: {text}")
        else:
            listing = listing and line.startswith(" ")
            lines.append(f"  {line.strip()}" if listing else line)
    return "\n".join(lines)


def _sections(module: Any) -> Iterator[str]:
    yield f"## {module.__name__}\n\n{_prose(module)}"
    for name in (name for name in module.__all__ if not name.startswith("_")):
        item = getattr(module, name)
        called = inspect.isfunction(item) or name in _CONSTRUCTED
        yield f"### {name}\n\n" + (f"`{name}{_signature(item)}`\n\n" if called else "") + _prose(item)
        for member in vars(item) if inspect.isclass(item) else ():
            value = getattr(item, member, None)
            if (
                not member.startswith("_")
                and (inspect.isfunction(value) or isinstance(value, property))
                and value.__doc__
            ):
                yield f"**`{name}.{member}{_signature(value) if callable(value) else ''}`**: {_prose(value)}"


def reference() -> str:
    head = "# API reference\n\nGenerated from the docstrings by `python scripts/api_reference.py`."
    return "\n\n".join([head, *(text for name in MODULES for text in _sections(importlib.import_module(name)))]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
