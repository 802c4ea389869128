"""A matrix in a file of its own, which belongs to the table before it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._data.covariance import MAX_POINTS
from ..._data.vocabulary import Meaning, groups_in, meaning_of
from ..._expansion.names import split_name
from ..draft import Draft
from ..fields import matrix, numbers
from ..numbers import plain
from ..statements import Statements
from ..uncertainties import Matrix
from .cell_values import Cells
from .cells import DELIMITERS, Grid, Row, is_numeric, lines_of, split_cells
from .headings import is_header, key_of, names_form_factor

_MAX_TITLES = 1000


@dataclass
class BareMatrix:
    """Rows of numbers, whole or a triangle. `names` label its columns, and `titles` stand above it."""

    rows: Any
    statements: Statements
    names: list[str] | None = None
    titles: Sequence[str] = ()

    @staticmethod
    def from_rows(rows: list[Any], statements: Statements) -> "BareMatrix":
        if not rows or not all(isinstance(row, list) for row in rows):
            raise InputError(
                f"{statements.label} must hold keys such as form_factor, q2, value and error, or a matrix."
            )
        return BareMatrix(rows, statements)

    def attach_to(self, draft: Draft | None) -> None:
        label = self.statements.label
        if draft is None or "value" not in draft.fields:
            raise InputError(
                f"{label} has no header, and only numbers. A bare matrix must follow the table that it belongs to; a "
                "table needs a line that names its columns, such as: form_factor,q2,value,error"
            )
        stated, order = self.statements.take("matrix"), self.statements.take("order")
        self.statements.require_used()
        values = matrix(self.rows, len(draft.fields["value"]), label, Meaning("correlation"))
        meaning = self._meaning(stated, values, draft)
        if meaning.kind == "covariance" or meaning.per_value:
            values = matrix(self.rows, len(values), label, meaning)
        places = self._places(draft) if self.names else self._order(draft, order, values, meaning)
        draft.matrices.append(Matrix(label, meaning, values[np.ix_(places, places)]))
        if not stated:
            draft.remarks.notes.append(f"{label} is read as its {' '.join((*meaning.part, meaning.kind))} matrix.")

    def _meaning(self, stated: str | None, values: np.ndarray, draft: Draft) -> Meaning:
        meaning = meaning_of(stated) if stated else self._titled()
        if stated and (meaning is None or meaning.kind == "error"):
            raise InputError(
                f"{self.statements.label}: matrix={stated} is not understood. Write it like covariance, correlation "
                "or syst_correlation."
            )
        if meaning:
            return meaning
        diagonal = np.diagonal(values)
        for full, per_value in ((1, None), (100, 0.01)):
            if np.allclose(diagonal, full, rtol=1e-5, atol=0):
                if not draft.errors:
                    raise InputError(
                        f"{self.statements.label} looks like a correlation matrix, but {draft.remarks.label} has no "
                        "errors. Add them; or, if it is the covariance, say FILE#matrix=covariance."
                    )
                return Meaning("correlation", per_value=per_value)
        return Meaning("covariance")

    def _titled(self) -> Meaning | None:
        """A title such as `# systematic correlation matrix` counts. One that only mentions a component needs a word."""
        for title in self.titles:
            meaning = meaning_of(title.strip('#%/! \t,;:"'))
            if meaning and meaning.kind != "error" and meaning.part in ((), ("stat",), ("syst",)):
                return meaning
            if len(groups := groups_in(title)) == 1:
                raise InputError(
                    f"{self.statements.label}: its title speaks of {groups[0]} errors. Say what it is, as in "
                    f"FILE#matrix={groups[0]}_covariance or FILE#matrix=total_correlation."
                )
        return None

    def _places(self, draft: Draft) -> np.ndarray:
        """For each row of the table, its place in a matrix whose columns are labelled."""
        names, fields = self.names or [], draft.fields
        own = fields.get("form_factor", "")
        own = [split_name(name)[1] for name in (own if isinstance(own, list) else [own] * len(names))]
        at: Any = (
            numbers(fields.get("q2", fields.get("w", [np.nan] * len(names))), draft.remarks.label) if own[0] else []
        )
        keys = [key_of(name) for name in names]
        if [split_name(name)[1] for name in names] == own and draft.other_order is None:
            return np.arange(len(names))
        matches = [
            [k for k, key in enumerate(keys) if key and split_name(key.name)[1] == name and np.isclose(key.at, x, 1e-3)]
            for name, x in zip(own, at, strict=False)
        ]
        if sorted(matches) != [[k] for k in range(len(names))]:
            raise InputError(
                f"{self.statements.label}: its labels ({', '.join(names[:4])}, ...) do not match the rows of "
                f"{draft.remarks.label}. Write them like f+(18), or leave them out."
            )
        return np.ravel(matches)

    def _order(self, draft: Draft, stated: str | None, values: np.ndarray, meaning: Meaning) -> np.ndarray:
        """A wide table can be read form factor by form factor, or point by point."""
        orders = {"form_factor": np.arange(len(values))}
        orders["point"] = orders["form_factor"] if draft.other_order is None else np.argsort(draft.other_order)
        if stated is None and draft.other_order is None:
            return orders["form_factor"]
        if stated is None and meaning.kind == "covariance" and len(draft.errors) == 1:
            variance = draft.errors[0].values ** 2
            fitting = [k for k, o in orders.items() if np.allclose(np.diagonal(values)[o], variance, rtol=0.1, atol=0)]
            stated = fitting[0] if len(fitting) == 1 else None
        if stated not in orders:
            raise InputError(
                f"{self.statements.label} may follow {draft.remarks.label} one form factor after another, or "
                "one point after another. Say "
                "which: FILE#order=form_factor or FILE#order=point."
            )
        return orders[stated]


def bare_matrix(text: str, statements: Statements) -> BareMatrix | None:
    """The matrix, if the text is numbers alone, or numbers whose rows and columns have the same labels."""
    lines, titles = list[Row](), list[str]()
    for line in lines_of(text):
        content = re.sub(r"[][]", " ", line.text) if line.text.lstrip().startswith("[") else line.text
        if not lines and (line.is_comment or _is_prose(content)):
            if any(is_header(split_cells(content.lstrip("#%/! "), d), d == " ") for d in DELIMITERS):
                return None
            titles.append(content)
        elif content.strip() and not line.is_comment:
            lines.append(Row(line.number, [content]))
        if len(titles) > _MAX_TITLES:
            return None
        if len(lines) == 2 and _delimiter(lines) is None:
            return None
        if len(lines) > MAX_POINTS + 1:
            raise InputError(f"{statements.label} has more than the limit of {MAX_POINTS} rows.")
    if not lines or (delimiter := _delimiter(lines[:2] + lines[-1:])) is None:
        return None
    rows = [Row(row.line, split_cells(row.cells[0], delimiter)) for row in lines]
    names, counts = None, False
    if (labels := _labels(rows)) is not None:
        rows, counts = [Row(row.line, row.cells[1:]) for row in rows[1:]], _is_count(labels)
        names = None if counts else labels
    elif not all(is_numeric(cell) or not cell for cell in rows[0].cells):
        return None
    columns = list(range(max(len(row.cells) for row in rows)))
    return BareMatrix(Cells(Grid([], rows, {}), statements.label, columns).block(columns), statements, names, titles)


def _is_prose(line: str) -> bool:
    first = next((word for word in re.split(r'[\s,;|&"]+', plain(line)) if word), "0")
    return not (is_numeric(first) or key_of(first) or names_form_factor(first))


def _delimiter(lines: list[Row]) -> str | None:
    """The one that splits these lines into numbers, but for labels in the first line and the first column."""
    for delimiter in "\t;|& ,":
        rows = [split_cells(row.cells[0], delimiter) for row in lines]
        if max(map(len, rows)) == 1 and delimiter != ",":
            continue
        if any(cell.endswith(",") for row in rows for cell in row):
            continue
        body = [cell for row in rows[1:] or rows for cell in row[1:] if cell not in ("", "-", "--", "...")]
        heads = [cell for cell in rows[0] if cell]
        labelled = (
            len(rows) > 1 and all(key_of(cell) or names_form_factor(cell) for cell in heads) and rows[1][0] in heads
        )
        if all(map(is_numeric, body[:50])) and (labelled or all(map(is_numeric, heads[:50]))):
            return delimiter
    return None


def _is_count(labels: list[str]) -> bool:
    return any(labels == [str(i + start) for i in range(len(labels))] for start in (0, 1))


def _labels(rows: list[Row]) -> list[str] | None:
    heads = [cell for cell in rows[0].cells if cell]
    same = len(rows) > 2 and heads == [row.cells[0] for row in rows[1:]]
    return heads if same and (_is_count(heads) or not is_numeric(heads[0])) else None
