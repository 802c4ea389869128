"""A matrix in a file of its own, which belongs to the table before it."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._data.covariance import MAX_POINTS
from ..._data.plausibility import is_plausible
from ..._data.vocabulary import Meaning, groups_in, meaning_of, words_of
from ..decays import heed_decays
from ..fields import from_entries, matrix, scalar
from ..raw_data import RawData, Uncertainty
from ..row_order import lists_another_order, places_among
from ..statements import Statements
from ..words.keys import key_of
from ..words.mentions import listed_rows
from ..words.numbers import is_numeric
from ..words.prose import Text, claims_of
from ..words.rates import edges_in
from ..words.units import unit_of
from .cell_values import Cells
from .cells import Grid, TableRow, no_header
from .headings import form_factor_key

_INVERSE = re.compile(
    r"(?:table \w+[:.]? )?(?:the )?(?:inverse(?: of)?(?: the)? (?:total )?cov(?:ariance)?(?:"
    r" matrix)?|precision matrix)"
    r"(?: (?:of|for) (?!.*\b(?:stat|sys|not\b)).*)?\W*"
)
_KINDS = {
    w: kind
    for short, kind in (("corr", "correlation"), ("cov", "covariance"))
    for w in (short, kind, f"{kind}s")
}


@dataclass
class _Said:
    """By the user, or by the text around a matrix."""

    meaning: Meaning | None = None
    is_inverse: bool = False
    factor: float | None = None
    unit_is_stated: bool = False


@dataclass
class BareMatrix:
    """Rows of numbers, whole or a triangle. `names` label its rows and columns."""

    rows: Any
    statements: Statements
    names: list[str] | None = None

    @staticmethod
    def from_rows(rows: list[Any], statements: Statements) -> "BareMatrix":
        if not rows or not all(isinstance(row, list) for row in rows):
            raise InputError(
                f"{statements.label} must hold keys such as form_factor, q2, value and error, or a"
                " matrix."
            )
        return BareMatrix(rows, statements)

    def attach_to(self, raw: RawData | None) -> None:
        label = self.statements.label
        if raw is None or "value" not in raw.fields:
            cause = no_header(label, 1, self.statements.texts).args[0].partition("line. ")[2]
            raise InputError(
                f"{label} has no header. A bare matrix must follow the table that it belongs to."
                f" {cause}"
            )
        is_stated = "matrix" in self.statements.given
        order = self.statements.take("order")
        said = self._said(raw)
        size = len(raw.fields["value"])
        values = matrix(self.rows, size, label, Meaning("correlation"))
        meaning = self._meaning(said, values, raw)
        if meaning.kind == "covariance" or meaning.per_value:
            values = matrix(self.rows, size, label, meaning)
        values = self._as_meant(values, said, meaning, raw)
        self._take_listed_rows(raw)
        raw.warnings += self.statements.warnings
        places = self._places(raw) if self.names else self._order(raw, order, values, meaning)
        raw.matrices.append(Uncertainty(label, meaning, values[np.ix_(places, places)]))
        what = " ".join(("inverse",) * said.is_inverse + meaning.part + (meaning.kind,))
        scale = f", in units of {said.factor:g}" if said.factor else ""
        if not is_stated:
            raw.notes.append(f"{label} is read as its {what} matrix{scale}.")

    def _stated(self) -> _Said:
        """What FILE#matrix=...#unit=... says."""
        label = self.statements.label
        stated = self.statements.take("matrix") or ""
        unit = self.statements.take("unit")
        self.statements.require_used()
        plain = re.sub(r"(?i)^inverse[ _]", "", stated)
        factor = unit_of(unit, label).factor if unit else None
        meaning = meaning_of(plain)
        if stated and (meaning is None or meaning.kind == "error"):
            raise InputError(
                f"{label}: matrix={stated} is not understood. Write it like covariance,"
                " correlation, syst_correlation or inverse_covariance."
            )
        return _Said(meaning, plain != stated, factor, unit_is_stated=bool(unit))

    def _said(self, raw: RawData) -> _Said:
        """What the statements, the text in the file and its name say of it, in that order."""
        statements = self.statements
        label = statements.label
        said = self._stated()
        kind_is_stated = said.meaning is not None
        all_is_stated = kind_is_stated and said.unit_is_stated
        for text in sorted(statements.texts, key=lambda text: text.is_name):
            if not statements.ignores_text and not (all_is_stated and text.is_name):
                self._heed(text, said, kind_is_stated)
            if text.is_name:
                continue
            if _is_plain_title(text):
                raw.readings.append(f"{label}, {text}: read as its title")
            elif not text.is_waiver:
                raw.pass_over(
                    text._replace(where=f"{label}, {text.where}"), statements.ignores_text
                )
        if not statements.ignores_text:
            inside = [text for text in statements.texts if not text.is_name]
            located = [Text(f"{label}, {text.where}", text.words) for text in inside]
            heed_decays(raw, located, statements.channel)
        return said

    def _heed(self, text: Text, said: _Said, is_stated: bool) -> None:
        claims = claims_of(text)
        label = self.statements.label
        is_name = text.where == "its name"
        kinds = {_KINDS[word] for word in words_of(claims.rest, 2000) if word in _KINDS}
        said.is_inverse |= not is_name and not is_stated and bool(_INVERSE.fullmatch(claims.rest))
        is_about_others = re.search(r"\b(values?|errors?|q\^?2|not)\b", claims.rest)
        if claims.unit and not (said.factor or is_name or is_about_others):
            said.factor = claims.unit.factor
        known = ["a density"]
        if kinds == {"correlation"}:
            known.append("percentages")
        if said.is_inverse or (is_name and is_stated):
            known.append("an inverse")
        remedy = (
            "State what it is, or the factor on its entries: FILE#matrix=inverse_covariance, or"
            " FILE#unit=1e-4."
        )
        text.require_known(label, [said.factor or 0], known, remedy)
        if is_stated or said.meaning:
            return
        titled = meaning_of(claims.rest)
        is_matrix = titled and titled.kind != "error" and titled.part in ((), ("stat",), ("syst",))
        if is_matrix and not is_name:
            said.meaning = titled
        elif len(groups := groups_in(claims.rest)) == 1:
            raise InputError(
                f"{label}: {text}, speaks of {groups[0]} errors. Say what it is, as in "
                f"FILE#matrix={groups[0]}_covariance or FILE#matrix=total_correlation."
            )
        elif len(kinds) == 1 and not is_name:
            said.meaning = Meaning(kinds.pop())

    def _meaning(self, said: _Said, values: np.ndarray, raw: RawData) -> Meaning:
        diagonal = np.diagonal(values) * (said.factor or 1)
        full = next((x for x in (1, 100) if np.allclose(diagonal, x, rtol=1e-5, atol=0)), None)
        if said.meaning and (said.meaning.kind, full) != ("correlation", 100):
            return said.meaning
        if full is None or said.is_inverse:
            return Meaning("covariance")
        if not raw.errors:
            raise InputError(
                f"{self.statements.label} looks like a correlation matrix, but {raw.label} has no "
                "errors. Add them; or, if it is the covariance, say FILE#matrix=covariance."
            )
        return (said.meaning or Meaning("correlation"))._replace(
            per_value=0.01 if full == 100 else None
        )

    def _as_meant(
        self, values: np.ndarray, said: _Said, meaning: Meaning, raw: RawData
    ) -> np.ndarray:
        """A covariance is in the square of the table's unit."""
        label = self.statements.label
        own = {unit.factor for unit in raw.units}
        if said.is_inverse:
            is_plain = meaning.kind == "covariance" and not said.factor
            if not is_plain or np.linalg.eigvalsh(values + values.T)[0] <= 0:
                raise InputError(
                    f"{label}: an inverse must be that of a covariance, positive definite and not"
                    " scaled."
                )
            values = np.linalg.inv(values)
        if meaning.kind == "correlation" or own == {1}:
            return values * (said.factor or 1)
        if len(own) > 1 and said.factor is None:
            return values
        unit = min(own)
        if said.factor is None:
            _require_unit_of_table(values, unit, label, raw)
            return values
        if len(own) > 1 or not (said.unit_is_stated or np.isclose(said.factor, unit**2, atol=0)):
            raise InputError(
                f"{label} and its table both have a unit, so the table's may or may not apply to it"
                f" too. State the whole factor on its entries, as in FILE#unit={unit**2:g}."
            )
        return values * said.factor / unit**2

    def _places(self, raw: RawData) -> np.ndarray:
        """For each row of the table, its place in a matrix whose columns are labelled."""
        names = self.names or []
        if (places := places_among(names, raw)) is None:
            raise InputError(
                f"{self.statements.label}: its labels ({', '.join(names[:4])}, ...) do not match"
                f" the rows of {raw.label}. Write them like f+(18), or leave them out."
            )
        return places

    def _take_listed_rows(self, raw: RawData) -> None:
        """A title may list the rows, as labels would."""
        for text in () if self.statements.ignores_text else self.statements.texts:
            names = [] if text.is_name else listed_rows(text.words)
            is_whole = len(names) == len(raw.fields["value"])
            places = places_among(names, raw) if is_whole else None
            if self.names:
                contradicts = places is not None and list(places) != list(self._places(raw))
            elif places is not None or (is_whole and any(map(key_of, names))):
                self.names = names
                contradicts = False
                raw.notes.append(f"by {text}, that is the order of {self.statements.label}.")
            else:
                contradicts = lists_another_order(text, raw)
            if contradicts:
                raise InputError(
                    f"{self.statements.label}: {text}, gives another order than its labels or its"
                    " table. Label its rows like f+(18). If that text is no order, state"
                    " FILE#text=ignore."
                )
        if self.names:
            raw.listing = None

    def _order(
        self, raw: RawData, stated: str | None, values: np.ndarray, meaning: Meaning
    ) -> np.ndarray:
        """A wide table can be read form factor by form factor, or point by point."""
        orders = {"form_factor": np.arange(len(values))}
        orders["point"] = (
            orders["form_factor"] if raw.other_order is None else np.argsort(raw.other_order)
        )
        if stated is None and raw.other_order is None:
            return orders["form_factor"]
        if stated is None and meaning.kind == "covariance" and len(raw.errors) == 1:
            variance = raw.errors[0].values ** 2
            fitting = [
                k
                for k, o in orders.items()
                if np.allclose(np.diagonal(values)[o], variance, rtol=0.1, atol=0)
            ]
            stated = fitting[0] if len(fitting) == 1 else None
        if stated not in orders:
            raise InputError(
                f"{self.statements.label} may follow {raw.label} one form factor after another, or"
                " one point after another. Say which: FILE#order=form_factor or FILE#order=point."
            )
        return orders[stated]


def _is_plain_title(text: Text) -> bool:
    """Whether it says no more than what kind of matrix it is, and its unit."""
    rest = claims_of(text).rest.replace("inverse", "")
    meaning = meaning_of(rest)
    return not rest or bool(meaning and meaning.part in ((), ("stat",), ("syst",)))


def _require_unit_of_table(covariance: np.ndarray, unit: float, label: str, raw: RawData) -> None:
    """A covariance with no unit may be in the square of its table's, or in none. The table's errors
    settle that, or else only the first reading must make sense.
    """
    if raw.errors:
        return
    largest_error = np.sqrt(np.abs(np.diagonal(covariance)).max())
    size = largest_error / (np.abs(raw.fields["value"]).max() + 1e-300)
    if not is_plausible(size) or is_plausible(size / unit):
        raise InputError(
            f"{raw.label} has the unit {unit:g}, which may or may not apply to {label}. State the"
            f" factor on its entries: FILE#unit={unit**2:g} if it does, and FILE#unit=1 if not."
        )


def _with_labels_off(rows: list[TableRow]) -> tuple[list[TableRow], list[str] | None]:
    """Where only the rows have labels, such as f+(18) or 0-12."""
    names = [row.cells[0] for row in rows]
    is_square = max(len(row.cells) for row in rows) == len(rows) + 1 > 2
    if is_square and all(form_factor_key(name) or edges_in(name) for name in names):
        return [TableRow(row.line, row.cells[1:]) for row in rows], names
    return rows, None


def _by_pairs(rows: list[TableRow], statements: Statements) -> BareMatrix:
    """Each line holds two names and their entry."""
    label = statements.label
    names = list(dict.fromkeys(name for row in rows for name in row.cells[:2]))
    place = {name: i for i, name in enumerate(names)}
    entries: dict[tuple[int, ...], TableRow] = {}
    for row in rows:
        pair = tuple(place[name] for name in row.cells[:2])
        if len(row.cells) != 3 or pair in entries:
            raise InputError(
                f"{label}, line {row.line}: each pair of names needs one line, with one number."
            )
        entries[pair] = row
    values = [scalar(row.cells[2], f"{label}, line {row.line}") for row in rows]
    full = from_entries(len(names), np.transpose(list(entries)), values, label, "Keep one.")
    missing = np.argwhere(np.isnan(full) & ~np.eye(len(full), dtype=bool))
    if len(missing):
        i, j = missing[0]
        raise InputError(f"{label} lacks the pair {names[i]} {names[j]}. Give it, even if it is 0.")
    return BareMatrix(full, statements, names)


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(i + start) for i in range(len(cells))] for start in (0, 1))


def _take_settings(grid: Grid, statements: Statements) -> None:
    """A matrix has no setting but its unit. Any other is text."""
    for key, value in grid.settings.items():
        if key != "unit" or statements.given.setdefault(key, value) != value:
            statements.texts.append(Text("a comment", f"{key}: {value}"))


def bare_matrix(grid: Grid, statements: Statements) -> BareMatrix | None:
    """The matrix, if the cells are numbers alone, or their rows and columns have the
    same labels.
    """
    rows = [TableRow(0, grid.header), *grid.rows] if grid.header else grid.rows
    top = [cell for cell in rows[0].cells if cell]
    is_labelled = len(rows) > 2 and top == [row.cells[0] for row in rows[1:]]
    if grid.header and not is_labelled:
        return None
    _take_settings(grid, statements)

    names = None
    if is_labelled and (_counts_up(top) or not is_numeric(top[0])):
        rows = [TableRow(row.line, row.cells[1:]) for row in rows[1:]]
        names = None if _counts_up(top) else top
    elif [is_numeric(cell) for cell in top] == [False, False, True]:
        return _by_pairs(rows, statements)
    elif (labelled := _with_labels_off(rows))[1]:
        rows, names = labelled
    elif not all(is_numeric(cell) and not re.search(r"[(±]", cell) for cell in top):
        raise no_header(statements.label, rows[0].line, statements.texts)
    if len(rows) > MAX_POINTS:
        raise InputError(f"{statements.label} has more than the limit of {MAX_POINTS} rows.")
    columns = list(range(max(len(row.cells) for row in rows)))
    cells = Cells(Grid([], rows, {}), statements.label, columns)
    return BareMatrix(cells.block(columns), statements, names)
