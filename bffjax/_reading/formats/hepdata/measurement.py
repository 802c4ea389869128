"""The tables that are given together, as one measurement."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...._base.errors import InputError
from ...._data.bins.reactions import Reaction
from ...._data.vocabulary import Meaning
from ...raw_data import RawData, Uncertainty, as_whole
from ...statements import Statements
from ...uncertainties import symmetric_errors, total_error
from .columns import Rates, is_matrix, rates_of
from .matrices import Block, blocks_of
from .tables import Table, tables_of_folder

_STATEMENTS = (
    "channel",
    "parent",
    "lepton",
    "lifetime",
    "factor",
    "label",
    "source",
    "ignore",
    "matrix",
    "form",
)


def read_folder(folder: Path, statements: Statements) -> RawData:
    raw = read_hepdata(tables_of_folder(folder, statements))
    statements.entry = None
    statements.given = {}
    return raw


def read_hepdata(tables: Sequence[Table]) -> RawData:
    """Bins are numbered through the tables and their columns, in the submission's order or else
    that of their names.
    """
    tables = sorted(
        tables, key=lambda table: [(isinstance(part, str), part) for part in table.rank]
    )
    raw = RawData(tables[0].label + (f" to {tables[-1].label}" if len(tables) > 1 else ""))
    with as_whole(raw.label, "a HEPData table of binned rates"):
        _check_statements(tables)
        columns = [
            (table, each)
            for table in tables
            if not is_matrix(table)
            for each in table.document["dependent_variables"]
        ]
        rates = [_stated(rates_of(table, column, raw), table) for table, column in columns]
        if not rates or len({(each.decay, each.variable) for each in rates}) < len(rates):
            raise raw.refusal(
                "HEPData tables given together must be one measurement, with each decay once in"
                " each variable. Pick its tables, as 'RECORD#Table 1,Table 2'; or put each"
                " measurement in a folder, and give the folders."
            )
        blocks = [
            block for table in tables if is_matrix(table) for block in blocks_of(table, rates, raw)
        ]
    if not blocks and not any(error.meaning.is_shared for each in rates for error in each.errors):
        raw.warnings.append("no correlation table is given, so the bins count as uncorrelated.")

    def each_row(items: Sequence[object]) -> list[object]:
        return [item for item, each in zip(items, rates, strict=True) for _ in each.value]

    forms = _forms(rates, raw)
    scale = np.concatenate(
        [
            each.unit.factor
            * (each.high - each.low if form == "density" else np.ones(len(each.low)))
            for each, form in zip(rates, forms, strict=True)
        ]
    )
    fields = {
        key: np.concatenate([getattr(each, key) for each in rates])
        for key in ("low", "high", "value")
    }
    raw.fields = fields | {"value": fields["value"] * scale, "source": "HEPData"}
    raw.when_stated = _last_resort
    raw.fields |= {
        key: each_row([getattr(each, key) for each in rates]) for key in ("observable", "variable")
    }
    for key in ("channel", "parent", "lepton"):
        raw.fields[key] = each_row([getattr(each.decay, key, None) or None for each in rates])
    raw.errors = [each._replace(values=each.values * scale) for each in _joined_errors(rates, raw)]
    raw.matrices = _joined_matrices(blocks, scale, raw)
    for table in tables:
        for key in set(table.statements.given) & {"lifetime", "factor", "label", "source"}:
            raw.state(key, table.statements.given[key])
    return raw


def _check_statements(tables: Sequence[Table]) -> None:
    for table in tables:
        statements = table.statements
        Statements(table.label, None, statements.given).require_used(_STATEMENTS)
        siblings = [other for other in tables if other.statements.label == statements.label]
        wants_matrix = "matrix" in statements.given or statements.entry is not None
        if wants_matrix and sum(map(is_matrix, siblings)) != 1:
            raise InputError(
                f"{statements.label}: `matrix` and a range such as #1-10 are for one table of"
                " correlations."
            )
        if statements.given.get("form", "integral") not in ("integral", "density"):
            raise InputError(f"{statements.label}: the form is integral or density.")
        if "form" in statements.given and all(map(is_matrix, siblings)):
            raise InputError(
                f"{statements.label}: a correlation table takes a range of bins, such as #1-10."
            )


def _stated(rates: Rates, table: Table) -> Rates:
    """With the channel, parent and lepton that the user states for this table."""
    said = rates.decay._asdict() if rates.decay else {}
    raw = RawData(table.label, {key: value for key, value in said.items() if value})
    for key in set(table.statements.given) & set(Reaction._fields):
        raw.state(key, table.statements.given[key])
    return (
        rates._replace(decay=Reaction(*map(raw.fields.get, Reaction._fields)))  # type: ignore[arg-type]
        if raw.fields
        else rates
    )


def _last_resort(raw: RawData) -> None:
    if raw.fields["lepton"] is None or None in np.ravel(raw.fields["lepton"]):
        raw.warnings.append(
            "no reaction names the lepton, which is taken to be e. State it, as FILE#lepton=mu."
        )
        raw.fill("lepton", "e")


def _forms(rates: Sequence[Rates], raw: RawData) -> list[str]:
    """A header DeltaGamma/Deltax is used for both forms. Projections of one rate tell which: their
    totals agree.
    """
    if all(each.form != "either" for each in rates):
        return [each.form for each in rates]

    def total(each: Rates, form: str) -> float:
        is_density = (form if each.form == "either" else each.form) == "density"
        return each.unit.factor * float(
            each.value @ (each.high - each.low) if is_density else each.value.sum()
        )

    def agree(form: str) -> bool:
        samples = [
            [total(each, form) for each in rates if each.decay == decay]
            for decay in {r.decay for r in rates}
        ]
        return all(np.ptp(totals) < 0.05 * np.mean(totals) for totals in samples)

    agreeing = [form for form in ("integral", "density") if agree(form)]
    if len(agreeing) == 1:
        raw.notes.append(
            f"the projections have one total if each value is its bin's {agreeing[0]}, and are"
            " read so."
        )
    else:
        raw.warnings.append(
            "the header allows bin integrals or densities; read as integrals. Say FILE#integral or"
            " FILE#density."
        )
    return [
        (agreeing[0] if len(agreeing) == 1 else "integral") if each.form == "either" else each.form
        for each in rates
    ]


def _joined_errors(rates: Sequence[Rates], raw: RawData) -> list[Uncertainty]:
    """Errors of one meaning, through all columns. If the columns list different ones, each gives
    its total.
    """
    own = [symmetric_errors(each.errors, each.value, raw) for each in rates]
    keys = [
        [
            (column.meaning.part, column.meaning.total and bool(column.meaning.part))
            for column in columns
        ]
        for columns in own
    ]
    if all(set(each) == set(keys[0]) for each in keys):
        by_key = [
            dict(zip(each, columns, strict=True)) for each, columns in zip(keys, own, strict=True)
        ]
        return [
            first._replace(values=np.concatenate([each[key].values for each in by_key]))
            for key, first in by_key[0].items()
        ]
    if not all(own):
        raise raw.refusal("some of its columns have errors, and some have none.")
    totals = [total_error(columns, raw) for columns in own]
    return [Uncertainty("the errors of each column", Meaning(total=True), np.concatenate(totals))]


def _joined_matrices(blocks: Sequence[Block], scale: np.ndarray, raw: RawData) -> list[Uncertainty]:
    """Blocks of one meaning, for different decays, make one matrix."""
    groups: dict[tuple[str, tuple[str, ...]], list[Block]] = {}
    for block in blocks:
        groups.setdefault((block.meaning.kind, block.meaning.part), []).append(block)
    found = []
    for (kind, part), group in groups.items():
        rows = np.concatenate([block.rows for block in group])
        names = " and ".join(block.heading for block in group)
        if len(set(rows)) < len(rows):
            raise raw.refusal(f"{names} belong to the same error of the same bins. Keep one.")
        if len(rows) < len(scale):
            raise raw.refusal(
                f"{names} covers {len(rows)} of the {len(scale)} bins. Give a matrix for the others"
                " too."
            )
        if kind == "correlation" and ("covariance", part) in groups:
            raw.notes.append(f"{names} is not needed beside the covariance.")
            continue
        full = np.zeros((len(scale), len(scale)))
        for block in group:
            full[np.ix_(block.rows, block.rows)] = block.values
        found.append(
            Uncertainty(
                names,
                group[0].meaning,
                full * np.outer(scale, scale) if kind == "covariance" else full,
            )
        )
    return found
