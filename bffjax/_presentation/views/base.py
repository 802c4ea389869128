"""What every kind of result offers to the command line, to `describe` and to the report."""

import abc
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from ..tables.cells import Table
from ..tables.render import as_text

if TYPE_CHECKING:
    from ..figures.gallery import Exhibit


class View(abc.ABC):
    @property
    @abc.abstractmethod
    def numbers(self) -> Mapping[str, object] | Sequence[object]:
        """What `--json` prints. _analysis/results.py has the type of each."""

    @property
    @abc.abstractmethod
    def notes(self) -> list[str]:
        """About the input. A command prints them to standard error, and `describe` at the end."""

    @abc.abstractmethod
    def blocks(self) -> list[Table | str]:
        """The tables and paragraphs of its text."""

    def figures(self) -> "Iterator[Exhibit]":
        """Those of a report. Matplotlib is imported only here, since that is slow."""
        return iter(())

    def text(self) -> str:
        blocks = self.blocks()
        return "\n\n".join(as_text(x) if isinstance(x, Table) else x for x in blocks)
