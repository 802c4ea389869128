"""A table, and the kinds of its cells."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..._base.plain import Value

COLUMNS = 7


class Measured(NamedTuple):
    value: float | None
    error: float | None


class Name(NamedTuple):
    """That of a quantity, which a page typesets."""

    name: str


class Number(NamedTuple):
    value: float | None
    format: str = ".3g"


class Words(NamedTuple):
    """An explanation, set flush left."""

    text: str


Cell = str | Measured | Name | Number | Words
Cells = list[Cell]
Columns = dict[Cell, dict[Cell, Cell]]
"""By the column's heading, and then by the row's."""


class Table(NamedTuple):
    name: str  # of its files
    title: str
    header: Sequence[Cell]
    rows: Sequence[Sequence[Cell]]


def measured(value: Value) -> Measured:
    return Measured(value["mean"], value["std"])


def in_columns(
    name: str,
    title: str,
    corner: str,
    columns: Mapping[Cell, Mapping[Cell, Cell]],
    width: int = COLUMNS,
) -> list[Table]:
    """In as many tables as it takes to stay narrow."""
    tables: list[Table] = []
    for first in range(0, len(columns), width):
        heads = list(columns)[first : first + width]
        labels = dict.fromkeys(label for head in heads for label in columns[head])
        rows = [[label, *(columns[head].get(label, "") for head in heads)] for label in labels]
        table = Table(name, title, [corner, *heads], rows)
        if tables:
            table = table._replace(name=f"{name}_{len(tables) + 1}", title=f"{title} (continued)")
        tables.append(table)
    return tables
