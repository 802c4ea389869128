"""Form-factor points as a file in the native format, which `load` reads back to the last digit."""

import csv
import io
import json
import re
from pathlib import Path
from typing import Any

import yaml

from .._base.errors import InputError
from .._base.files import write_atomically
from .._data.covariance import correlation_of
from .._data.dataset_core import DatasetCore
from .._data.rows import Ratio
from .._reading.finishing import VERSION

_FORMULA = ("=", "+", "-", "@")


def require_table_suffix(path: Path) -> None:
    if path.suffix.lower() not in (".csv", ".json", ".yaml", ".yml"):
        raise InputError(
            f"Points are written as .csv, .json or .yaml, and {path.name} ends otherwise."
        )


def write_document(path: Path, document: dict[str, Any]) -> None:
    """As JSON if the path says so, and else as YAML."""
    if path.suffix.lower() == ".json":
        write_atomically(path, json.dumps(document, indent=1) + "\n")
    else:
        write_atomically(path, "".join(_as_yaml(key, value) for key, value in document.items()))


def _as_yaml(key: str, value: Any) -> str:
    """PyYAML takes minutes for a large matrix, whose rows are therefore written as JSON, which is
    YAML too.
    """
    if key != "correlation" or not isinstance(value, list):
        return yaml.safe_dump(
            {key: value},
            sort_keys=False,
            default_flow_style=None if isinstance(value, list | dict) else False,
            width=200,
        )
    rows = "".join(f"- {json.dumps(row)}\n" for row in value)
    # YAML 1.1 needs a point in every float
    return f"{key}:\n" + re.sub(r"(?<=[ \[-])([0-9])e", r"\1.0e", rows)


def as_csv(settings: dict[str, Any], columns: dict[str, list[Any]]) -> str:
    words = (cell for column in columns.values() for cell in column if isinstance(cell, str))
    if formula := next((x for x in words if x.startswith(_FORMULA) and x != "-"), None):
        raise InputError(
            f"A spreadsheet would run the name {formula!r} as a formula. Write .json or .yaml."
        )
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    # Each setting is one quoted cell, so no part of it can begin a cell of its own.
    for key, value in settings.items():
        if value:
            one_line = " ".join(str(value).replace('"', "'").split())
            output.write(f'"# {key}: {one_line}"\n')
    writer.writerow(columns)
    writer.writerows(zip(*columns.values(), strict=True))
    return output.getvalue()


def write_points(data: DatasetCore, path: Path) -> None:
    require_table_suffix(path)
    rows = data.point_rows
    variables = {row.variable for row in data.rows}
    if data.bins or len(variables) != 1:
        raise InputError(
            "Only form-factor points can be saved as a table, all in one of q2, w and E. Select"
            " those, as in data.select(form_factor=['f+', 'f0'])."
        )
    named = all(row.channel for row in rows)
    columns: dict[str, list[Any]] = {"channel": [row.channel for row in rows]} if named else {}
    columns["form_factor"] = [
        row.name if named and not isinstance(row, Ratio) else str(row) for row in rows
    ]
    columns |= {
        variables.pop(): data.at.tolist(),
        "value": data.value.tolist(),
        "error": data.error.tolist(),
    }
    source = "; ".join(dict.fromkeys(origin.source for origin in data.origins if origin.source))
    settings = {"version": VERSION, "label": data.label, "source": source}
    correlation = correlation_of(data.covariance)
    correlation[range(len(rows)), range(len(rows))] = 1
    if path.suffix.lower() == ".csv":
        matrix = {f"corr_{i + 1}": column for i, column in enumerate(correlation.T.tolist())}
        write_atomically(path, as_csv(settings, columns | matrix))
    else:
        write_document(path, settings | columns | {"correlation": correlation.tolist()})
