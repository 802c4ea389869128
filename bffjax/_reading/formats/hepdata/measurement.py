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
from .tables import RecordTable, tables_of_folder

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


def _rates_and_blocks(
    tables: Sequence[RecordTable], raw: RawData
) -> tuple[list[Rates], list[Block]]:
    _check_statements(tables)
    rates = []
    for table in tables:
        if not is_matrix(table):
            columns = table.document["dependent_variables"]
            rates += [_stated(rates_of(table, column, raw), table) for column in columns]
    spectra = {(each.decay, each.variable) for each in rates}
    if not rates or len(spectra) < len(rates):
        raise raw.refusal(
            "HEPData tables given together must be one measurement, with each decay once in each"
            " variable. Pick its tables, as 'RECORD#Table 1,Table 2'; or put each measurement in a"
            " folder, and give the folders."
        )
    matrices = filter(is_matrix, tables)
    return rates, [block for table in matrices for block in blocks_of(table, rates, raw)]


def _to_integrals(rates: Rates, form: str) -> np.ndarray:
    """The factor from each value to the integral over its bin, in GeV."""
    widths = rates.high - rates.low if form == "density" else np.ones(len(rates.low))
    return rates.unit.factor * widths


def read_hepdata(tables: Sequence[RecordTable]) -> RawData:
    """Bins are numbered through the tables and their columns, in the submission's order or else
    that of their names.
    """
    tables = sorted(tables, key=lambda table: [(isinstance(x, str), x) for x in table.rank])
    label = tables[0].label
    raw = RawData(f"{label} to {tables[-1].label}" if len(tables) > 1 else label)
    with as_whole(raw.label, "a HEPData table of binned rates"):
        rates, blocks = _rates_and_blocks(tables, raw)
    if not blocks and not any(error.meaning.is_shared for each in rates for error in each.errors):
        raw.warnings.append("no correlation table is given, so the bins count as uncorrelated.")

    scale = np.concatenate(list(map(_to_integrals, rates, _forms(rates, raw))))
    by_bin = [each for each in rates for _ in each.value]
    raw.fields = {
        "low": np.concatenate([each.low for each in rates]),
        "high": np.concatenate([each.high for each in rates]),
        "value": np.concatenate([each.value for each in rates]) * scale,
        "source": "HEPData",
        "observable": [each.observable for each in by_bin],
        "variable": [each.variable for each in by_bin],
    }
    for key in ("channel", "parent", "lepton"):
        raw.fields[key] = [getattr(each.decay, key, None) or None for each in by_bin]
    raw.when_stated = _last_resort
    raw.errors = [each._replace(values=each.values * scale) for each in _joined_errors(rates, raw)]
    raw.matrices = _joined_matrices(blocks, scale, raw)
    for table in tables:
        for key in set(table.statements.given) & {"lifetime", "factor", "label", "source"}:
            raw.state(key, table.statements.given[key])
    return raw


def _totals_agree(rates: Sequence[Rates], forms: Sequence[str]) -> bool:
    """Whether the projections of each decay have one total, if they have these forms."""
    by_decay: dict[object, list[float]] = {}
    for each, form in zip(rates, forms, strict=True):
        by_decay.setdefault(each.decay, []).append(each.value @ _to_integrals(each, form))
    return all(np.ptp(totals) < 0.05 * np.mean(totals) for totals in by_decay.values())


def _check_statements(tables: Sequence[RecordTable]) -> None:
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


def _stated(rates: Rates, table: RecordTable) -> Rates:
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

    def with_open_ones_as(form: str) -> list[str]:
        return [form if each.form == "either" else each.form for each in rates]

    if all(each.form != "either" for each in rates):
        return [each.form for each in rates]
    agreeing = [x for x in ("integral", "density") if _totals_agree(rates, with_open_ones_as(x))]
    if len(agreeing) == 1:
        (form,) = agreeing
        raw.notes.append(
            f"the projections have one total if each value is its bin's {form}, and are read so."
        )
        return with_open_ones_as(form)
    raw.warnings.append(
        "the header allows bin integrals or densities; read as integrals. Say FILE#integral or"
        " FILE#density."
    )
    return with_open_ones_as("integral")


def _by_source(errors: Sequence[Uncertainty]) -> dict[object, Uncertainty]:
    """A lone error is the same source, whether or not it is called a total."""
    return {(x.meaning.part, x.meaning.total and bool(x.meaning.part)): x for x in errors}


def _joined_errors(rates: Sequence[Rates], raw: RawData) -> list[Uncertainty]:
    """Errors of one meaning, through all columns. If the columns list different ones, each gives
    its total.
    """
    by_column = [symmetric_errors(each.errors, each.value, raw) for each in rates]
    sources = [_by_source(errors) for errors in by_column]
    if all(each.keys() == sources[0].keys() for each in sources):
        return [
            first._replace(values=np.concatenate([each[source].values for each in sources]))
            for source, first in sources[0].items()
        ]
    if not all(by_column):
        raise raw.refusal("some of its columns have errors, and some have none.")
    totals = [total_error(errors, raw) for errors in by_column]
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
