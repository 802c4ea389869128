"""The native table: one row a point or a bin, then its errors and its row of a matrix."""

import numpy as np

from ..._base.errors import InputError
from ..._data.covariance import MAX_POINTS
from ..._data.vocabulary import Meaning, component_name, meaning_of, words_of
from ..fields import squeezed
from ..formats.samples import gather_samples
from ..raw_data import EDGES, RawData, Uncertainty
from ..statements import Statements
from ..words.numbers import is_numeric
from ..words.prose import Text
from ..words.units import require_unit_of_abscissa, unit_of
from .bins import with_edges, with_value
from .cell_values import Cells
from .cells import Grid
from .headings import PLACES, Heading, heading
from .labels import with_groups, with_names, with_row_labels
from .wide import lengthened

_PLACES = (*PLACES, *EDGES)
_WORDS = ("form_factor", "channel", "variable", "observable", "lepton", "parent")
_DESCRIPTIONS = ("note", "source", "label", "ignore")
# Where a point came from. A fit takes all rows as continuum values, so these are left out with a
# warning.
_BOOKKEEPING = (
    "a afm alat ainv spacing latticespacing beta ensemble ens volume l "
    "nconf ncfg nconfigs mpi z p p2 n2 energyoforigin year"
)


def _with_plain_places(grid: Grid, statements: Statements) -> Grid:
    """Q2 is what the user states. An energy beside q2 or w only says where a point came from."""
    header = statements.with_plain_q2(grid.header)
    roles = [heading(name).role for name in header]
    if {"q2", "-q2", "w"} & set(roles):
        header = [
            "energy of origin" if role == "E" else name
            for name, role in zip(header, roles, strict=True)
        ]
    return grid._replace(header=header)


def _with_shared_errors(headings: list[Heading], grid: Grid) -> list[Heading]:
    """One full column such as `syst_corr` is no matrix, but an error that is fully correlated."""
    width = max(len(row.cells) for row in grid.rows)
    found = []
    for index, (text, each) in enumerate(zip(grid.header, headings, strict=True)):
        is_followed = index + 1 < width and not any(grid.header[index + 1 : index + 2])
        is_one_column = each.position is None and not is_followed and len(grid.rows) > 1
        as_error = is_one_column and len(words_of(text)) > 1 and meaning_of(text, is_error=True)
        is_matrix = each.meaning and each.meaning.kind == "correlation"
        is_shared = is_matrix and as_error and as_error.is_shared
        found.append(each._replace(meaning=as_error or None) if is_shared else each)
    return found


def _without_ignored(grid: Grid, statements: Statements, raw: RawData) -> Grid:
    """Columns that are to be ignored get the heading of a mere count."""
    stated = statements.take_list("ignore") + grid.settings.pop("ignore", "").split(",")
    ignored = set(map(squeezed, stated))
    if missing := ignored - {"", *map(squeezed, grid.header)}:
        raise raw.refusal(
            f"there is no column {min(missing)!r} to ignore. The columns are"
            f" {', '.join(grid.header[:24])}."
        )
    header = list(grid.header)
    for index, name in enumerate(grid.header):
        if name and squeezed(name) in ignored:
            raw.readings.append(f"the column {name!r}: ignored, as stated")
            header[index] = "index"
    return grid._replace(header=header)


def _in_standard_layout(grid: Grid, statements: Statements, raw: RawData) -> Grid:
    """With one row for each value, and its name and its place in columns of their own."""
    variable = statements.take_entry() if statements.entry in ("q2", "w") else None
    raw.fields |= grid.settings
    grid = with_groups(grid, raw)
    grid = _with_plain_places(grid, statements)
    grid = with_edges(grid, raw)
    grid = with_value(grid, raw, "density" in statements.given)
    grid = with_row_labels(grid, raw, variable)
    grid = with_names(grid)
    return lengthened(grid, raw, variable)


def _words_in(grid: Grid, headings: list[Heading], width: int) -> list[Text]:
    """The text in columns of notes and in unknown ones. The rows have `width` cells at most."""
    texts = []
    for index, (name, each) in enumerate(zip(grid.header, headings, strict=True)):
        if name and each.role in ("", "note"):
            for row in grid.rows[:MAX_POINTS]:
                cell = row.cell(index)
                if cell and not is_numeric(cell):
                    texts.append(Text(f"the column {name!r}", cell, row.line, is_in_row=True))
    # Where spaces part the cells, the words of a long heading pass for those of empty columns.
    empty = zip(grid.header[width:], headings[width:], strict=True)
    if any(name and not each.role for name, each in empty):
        texts.append(Text("the end of its header", " ".join(grid.header[width:])))
    return texts


def read_table(grid: Grid, statements: Statements) -> RawData:
    raw = RawData(statements.label)
    grid = _without_ignored(grid, statements, raw)
    grid = _in_standard_layout(grid, statements, raw)
    if not grid.rows:
        raise raw.refusal("it has a header, and no rows.")
    raw.lines = [row.line for row in grid.rows]
    headings = _with_shared_errors([heading(name) for name in grid.header], grid)
    width = max(len(row.cells) for row in grid.rows)
    statements.texts += _words_in(grid, headings, width)
    of_samples = [each for each in headings if each.role == "sample"]
    has_row_per_sample = any(each.position is None for each in of_samples)
    if len(grid.rows) > MAX_POINTS and not has_row_per_sample:
        raise InputError(f"{raw.label} has more than the limit of {MAX_POINTS} points.")

    # Cells beyond the last heading continue the matrix or the samples, if there are any.
    headed = 1 + max(i for i, name in enumerate(grid.header) if name)
    beyond = list(range(headed, width))
    numeric_roles = (*_PLACES, "value", "uncertainty")
    numeric = [i for i, each in enumerate(headings) if each.role in numeric_roles or each.position]
    cells = Cells(grid, raw.label, numeric + beyond)
    columns = _named_columns(raw, cells, headings[:headed])
    if "value" in columns:
        _values_and_errors(raw, cells, headings, columns["value"])
    if of_samples:
        gather_samples(raw, cells, headings, beyond)
        raw.lines = []
    else:
        _matrices(raw, cells, headings, beyond)
    return raw


def _take_places(raw: RawData, cells: Cells, index: int, role: str, unit: str) -> None:
    place = role.lstrip("-")
    variable = "q2" if role in ("low", "high") and "GeV" in unit else place
    require_unit_of_abscissa(unit, variable, raw.label)
    values = cells.numbers(index)
    raw.fields[place] = values if role == place else 0.0 - values  # which never gives -0.0


def _take_words(raw: RawData, cells: Cells, index: int, role: str) -> None:
    """A setting of the same name must agree with the column."""
    setting = raw.fields.get(role)
    if role == "unit":
        raw.fields[role] = [row.cell(index) or None for row in cells.grid.rows]
    elif role == "parent":
        raw.fields[role] = cells.words_or_blanks(index)
    else:
        raw.fields[role] = cells.words(index)
    if setting is not None:
        raw.state(role, setting)


def _named_columns(raw: RawData, cells: Cells, headings: list[Heading]) -> dict[str, int]:
    """Take the places and the names. Returns the column of each, and of the value."""
    columns: dict[str, int] = {}
    is_binned = any(each.role in EDGES for each in headings)
    for index, (role, unit, *_) in enumerate(headings):
        if role in ("uncertainty", "sample", *_DESCRIPTIONS):
            continue
        if role not in (*_PLACES, *_WORDS, "value", "unit"):
            _unknown_column(raw, cells.grid, index, is_binned)
            continue
        if columns.setdefault(role.lstrip("-"), index) != index:
            raise raw.refusal(f"the header has two columns for {role}. Keep one.")
        raw.readings.append(f"the column {cells.grid.header[index]!r}: {role}")
        if role in _PLACES:
            _take_places(raw, cells, index, role, unit)
        elif role != "value":
            _take_words(raw, cells, index, role)
        elif unit:
            raw.state("unit", unit)
    return columns


def _unknown_column(raw: RawData, grid: Grid, index: int, is_binned: bool) -> None:
    name = grid.header[index]
    texts = [row.cell(index) for row in grid.rows]
    counts_rows = not name and all(text.isdigit() for text in texts) and index == 0
    if counts_rows or (not name and not any(texts)):
        return
    describes = squeezed(name.partition("[")[0].partition("(")[0]) in _BOOKKEEPING.split()
    if not describes and (is_binned or not name or any(map(is_numeric, texts))):
        raise raw.refusal(
            f"the column {name or index + 1!r} is not understood, and may bear on the numbers."
            " Rename it as in docs/data.md; or leave it out, by a line `# ignore:"
            f" {name or 'NAME'}` or as FILE#ignore={name or 'NAME'}."
        )
    raw.warnings.append(f"the column {name!r} is not understood, and is ignored.")


def _values_and_errors(raw: RawData, cells: Cells, headings: list[Heading], index: int) -> None:
    header = cells.grid.header
    rows = cells.grid.rows
    typed = [cells.parse(row, index, with_error=True) for row in rows]
    raw.fields["value"] = np.array([each.value for each in typed])
    inline = [each.error for each in typed]
    if any(each.lopsided for each in typed):
        raw.notes.append("of an upper and a lower error, the larger is taken for both sides.")
    has_inline = any(error is not None for error in inline)
    for i, each in enumerate(headings):
        if each.meaning is None or each.meaning.kind != "error":
            continue
        has_own_unit = each.unit and each.meaning.of == "value"
        if has_own_unit and unit_of(each.unit, raw.label) not in raw.units:
            raise raw.refusal(f"{header[i]!r} must have the unit of the values, or none.")
        name = component_name(header[i])
        is_free = name and each.meaning.part[:1] not in (("stat",), ("syst",))
        if is_free and name in map(squeezed, header[:i] + header[i + 1 :]):
            raw.warnings.append(
                f"the column {header[i]!r} is the error of {name!r}, and is ignored."
            )
        elif has_inline and each.meaning._replace(total=False) == Meaning():
            inline = [_one_error(cells, k, i, error) for k, error in enumerate(inline)]
        else:
            percent = cells.in_percent(i)
            meaning = each.meaning._replace(per_value=0.01) if percent else each.meaning
            if meaning.per_value == 0.01 and "%" in str(raw.fields.get("unit", "")):
                raise raw.refusal(
                    f"the values are in %, so {header[i]!r} may be relative or absolute. Drop"
                    " its %."
                )
            raw.errors.append(
                Uncertainty(
                    f"the column {header[i]!r}", meaning, cells.numbers(i, "%" * percent), name
                )
            )
    if has_inline:
        if None in inline:
            raise InputError(
                f"{raw.label}, line {rows[inline.index(None)].line}: the value has no error, unlike"
                " the others."
            )
        raw.add_errors_beside(typed, np.array(inline))


def _one_error(cells: Cells, position: int, index: int, inline: float | None) -> float:
    """A row's error, from beside its value or from the error column. If both have one, they must
    agree.
    """
    row = cells.grid.rows[position]
    if inline is not None and not row.cell(index):
        return inline
    own = cells.parse(row, index).value
    if inline is not None and not np.isclose(own, inline, rtol=1e-9, atol=0):
        raise cells.refusal(
            row, index, "the value carries an error, and this column another. Keep one."
        )
    return own


def _matrices(raw: RawData, cells: Cells, headings: list[Heading], beyond: list[int]) -> None:
    blocks: dict[Meaning, list[tuple[int, int]]] = {}
    for index, each in enumerate(headings):
        if each.meaning and each.meaning.kind != "error":
            if each.unit:
                raise raw.refusal(
                    f"{cells.grid.header[index]!r} has a unit. A covariance takes that of the"
                    " values."
                )
            blocks.setdefault(each.meaning, []).append(
                (index if each.position is None else each.position, index)
            )
    last = max(blocks, key=lambda meaning: blocks[meaning][-1][1], default=Meaning("correlation"))
    size = len(cells.grid.rows)
    for meaning, numbered in ({last: list[tuple[int, int]]()} | blocks).items():
        rows = cells.block(
            [index for _, index in sorted(numbered)] + (beyond if meaning == last else [])
        )
        for row, values in zip(cells.grid.rows, rows, strict=True):
            if not np.isnan(values[size:]).all():
                raise InputError(
                    f"{cells.label}, line {row.line}: more matrix entries than the {size} points."
                    " If a row was removed, remove its column too; if these are decimal commas,"
                    " separate the cells with semicolons."
                )
        if all(np.isnan(values).all() for values in rows):
            continue
        name = " ".join(
            ("the", *meaning.part, meaning.kind, f"(from line {cells.grid.rows[0].line})")
        )
        rows = _unshuffled(rows, raw) if meaning.kind == "correlation" else rows
        raw.add(name, meaning, rows)


def _unshuffled(rows: list[np.ndarray], raw: RawData) -> list[np.ndarray]:
    """If rows were sorted and the matrix columns were not, the 1 in each row says which column is
    its own.
    """
    size = len(rows)
    if any(len(row) < size or np.isnan(row[:size]).any() for row in rows):
        return rows
    full = np.array([row[:size] for row in rows])
    ones = full == 1
    own = np.argmax(ones, axis=1)
    is_permutation = ones.sum() == len(set(own)) == size
    if np.diagonal(ones).all() or not is_permutation:
        return rows
    raw.notes.append(
        "the rows are not in the order of the correlation columns; matched them by the unit"
        " diagonal."
    )
    return list(full[:, own])
