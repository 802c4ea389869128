"""From a file's errors and matrices, whatever its format, to one covariance."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._data.covariance import combine
from .._data.vocabulary import has_unclear_correlation
from .raw_data import RawData, Uncertainty

Part = tuple[str, ...]

_ROUNDING = (
    0.1  # how far a total that was printed with two digits may lie from the sum of its parts
)


def _quadrature(columns: list[Uncertainty]) -> np.ndarray:
    return np.sqrt(sum(each.values**2 for each in columns))


def _under(part: Part, columns: list[Uncertainty]) -> list[Uncertainty]:
    return [each for each in columns if each.meaning.part[: len(part)] == part]


def symmetric_errors(
    columns: list[Uncertainty], value: np.ndarray, raw: RawData
) -> list[Uncertainty]:
    """The errors of the values, each absolute and symmetric."""
    groups: dict[tuple[Part, bool], dict[str | None, Uncertainty]] = {}
    signs: dict[Part, np.ndarray] = {}
    for column in columns:
        heading, meaning, values, _ = column
        if np.shape(values) != np.shape(value):
            raise raw.refusal(
                f"{heading} has {np.size(values)} entries for {len(value)} values. They must match."
            )
        if meaning.of != "value":
            raw.warnings.append(
                f"{heading} is the error of {meaning.of}, and is left out: {meaning.of} is exact"
                " here."
            )
            continue
        if meaning.side is None and not meaning.is_shared and (values < 0).any():
            raise raw.refusal(
                f"entry {np.argmax(values < 0) + 1} of {heading} is negative. Give its magnitude."
            )
        if not any(text.startswith(f"{heading}: ") for text in raw.readings):
            raw.readings.append(f"{heading}: {meaning}")
        sides = groups.setdefault((meaning.part, meaning.total and bool(meaning.part)), {})
        twin = sides.get(meaning.side)
        if not twin and None in (*sides, meaning.side):  # a symmetric error has both sides
            twin = next(iter(sides.values()), None)
        if twin:
            raise raw.refusal(
                f"{twin.heading} and {heading} both give {meaning._replace(side=None)}. Keep one."
            )
        size = np.abs(values * (meaning.per_value * value if meaning.per_value else 1))
        sides[meaning.side] = column._replace(values=size)
        if meaning.is_shared and meaning.side != "lower":  # it may move two rows in opposite ways
            signs[meaning.part] = np.where(values * (value if meaning.per_value else 1) < 0, -1, 1)
    found = []
    for sides in groups.values():
        first, *other = sides.values()
        if first.meaning.side and not other:
            raise raw.refusal(f"{first.heading} is one side of an error. Give the other side too.")
        if other and not np.array_equal(first.values, other[0].values):
            raw.notes.append(
                f"{first.heading} and {other[0].heading} differ; the larger is taken for both"
                " sides."
            )
        larger = np.max([each.values for each in sides.values()], axis=0)
        larger = larger * signs.get(first.meaning.part, 1)
        found.append(
            first._replace(meaning=first.meaning._replace(side=None, per_value=None), values=larger)
        )
    return found


def _check_total(total: Uncertainty, parts: list[Uncertainty], raw: RawData) -> None:
    """A total may hold more than the parts listed, but not less. A plain `error` is a total only if
    it adds up.
    """
    summed = _quadrature(parts)
    names = ", ".join(each.heading for each in parts)
    if not total.meaning.total and len(parts) == 1:
        raise raw.refusal(
            f"it is ambiguous whether {total.heading} is the total, or one more part beside"
            f" {names}. Give it a column of its own, named total or stat."
        )
    too_large = not total.meaning.total and np.any(total.values > (1 + _ROUNDING) * summed)
    if too_large or np.any(summed > (1 + _ROUNDING) * total.values):
        raise raw.refusal(
            f"{total.heading} is not the total of {names}. If it is one more part, name it stat."
        )


def _require_sum(
    total: Uncertainty, summed: np.ndarray, parts: Iterable[Uncertainty], raw: RawData
) -> None:
    if not np.allclose(summed, total.values, rtol=_ROUNDING, atol=0):
        names = ", ".join(each.component or each.heading for each in parts)
        raise raw.refusal(
            f"{total.heading} is not the total of the parts that have errors or matrices ({names})."
            " Give the other parts too, or the matrix of the total."
        )


def _parts(columns: list[Uncertainty], raw: RawData) -> list[Uncertainty]:
    """The components that add: a group's total, such as `sys,total`, stands in for its members."""
    parts = [each for each in columns if each.meaning.part]
    for total in [each for each in parts if each.meaning.total]:
        if members := [each for each in _under(total.meaning.part, parts) if each is not total]:
            _check_total(total, members, raw)
            if any(each.meaning.is_shared for each in members):
                _require_sum(total, _quadrature(members), members, raw)
                parts = [each for each in parts if each is not total]
                continue
            parts = [each for each in parts if not any(each is member for member in members)]
    for each in parts if len(parts) > 2 and len(parts[0].values) > 1 else ():
        others = [other for other in parts if other is not each]
        is_named_freely = each.meaning.part[0] not in ("stat", "syst")
        if is_named_freely and np.allclose(each.values, _quadrature(others), rtol=0.02):
            raise raw.refusal(
                f"{each.heading} equals the sum of the other errors. Name it total, or leave it"
                " out."
            )
    return parts


def total_error(columns: list[Uncertainty], raw: RawData) -> np.ndarray:
    """Of columns that `symmetric_errors` has made."""
    return next(
        (each.values for each in columns if not each.meaning.part),
        _quadrature(_parts(columns, raw)),
    )


def _covariance(matrix: Uncertainty, error: np.ndarray | None, raw: RawData) -> dict[str, Any]:
    """The arguments that give one matrix with its errors."""
    if matrix.meaning.kind == "covariance":
        if matrix.meaning.per_value:
            raise raw.refusal(
                f"{matrix.heading} is a relative covariance. Give it in the units of the values."
            )
        variance = np.diagonal(matrix.values)
        if error is not None and not np.allclose(error**2, variance, rtol=_ROUNDING, atol=0):
            raise raw.refusal(
                f"the errors contradict the diagonal of {matrix.heading}. Check its units, and"
                " which error it belongs to."
            )
        return {"covariance": matrix.values}
    if error is None:
        whose = " ".join(matrix.meaning.part) or "total"
        raise raw.refusal(
            f"{matrix.heading} holds correlations, but no {whose} errors go with it. Give them."
        )
    return {
        "error": error,
        "correlation": matrix.values * (0.01 if matrix.meaning.per_value == 0.01 else 1),
    }


def _without_matrix(part: Uncertainty) -> dict[str, Any]:
    if part.meaning.is_shared:
        return {"covariance": np.outer(part.values, part.values)}
    return {"error": part.values, "correlation": np.eye(len(part.values))}


def _say_how_correlated(parts: list[Uncertainty], has_matrices: bool, raw: RawData) -> None:
    """Any word in a name may have been meant to say that, so a free name is always quoted."""
    shared = [each.heading for each in parts if each.meaning.is_shared]
    others = [each for each in parts if not each.meaning.is_shared]
    plain = {"stat", "syst", "uncorrelated", ""}
    if shared:
        raw.notes.append(f"{', '.join(shared)}: taken as fully correlated between the rows.")
    if others and (has_matrices or any(set(each.meaning.part) - plain for each in others)):
        names = ", ".join(each.heading for each in others)
        raw.notes.append(f"no matrix belongs to {names}, taken as uncorrelated.")


def _components(
    parts: list[Uncertainty], matrices: list[Uncertainty], total: Uncertainty | None, raw: RawData
) -> dict[str, dict[str, Any]]:
    named = []
    listed = [*matrices, *parts]
    for matrix in sorted(matrices, key=lambda each: -len(each.meaning.part)):
        own = _under(matrix.meaning.part, parts)
        parts = [each for each in parts if not any(each is other for other in own)]
        name = own[0].component if len(own) == 1 else matrix.component
        given = _covariance(matrix, _quadrature(own) if own else None, raw)
        named.append((name or " ".join(matrix.meaning.part), given))
    for each in parts:
        is_settled = each.meaning.is_shared or "uncorrelated" in each.meaning.part
        if has_unclear_correlation(each.component) and not is_settled:
            raise raw.refusal(
                f"it is not clear how {each.heading} is correlated. Give its matrix, or call it"
                " fully correlated or uncorrelated."
            )
        named.append((each.component, _without_matrix(each)))
    if len(raw.fields["value"]) > 1:
        _say_how_correlated(parts, bool(matrices), raw)

    found: dict[str, dict[str, Any]] = {}
    for name, given in named:
        found[f"{name} {len(found) + 1}" if name in found else name] = given
    if total is not None:
        variances = (
            np.diagonal(each["covariance"]) if "covariance" in each else each["error"] ** 2
            for each in found.values()
        )
        _require_sum(total, np.sqrt(sum(variances)), listed, raw)
    return found


def resolve(raw: RawData) -> dict[str, Any]:
    """The arguments `error`, `correlation`, `covariance` or `components` of a Dataset."""
    value = raw.fields["value"]
    matrices = raw.matrices
    columns = symmetric_errors(raw.errors, value, raw)
    total = next((each for each in columns if not each.meaning.part), None)
    parts = _parts(columns, raw)
    if total and parts:
        _check_total(total, parts, raw)
    by_part: dict[Part, Uncertainty] = {}
    for matrix in matrices:
        if matrix.values.shape != (len(value),) * 2:
            raise InputError(
                f"{matrix.heading} has shape {matrix.values.shape}, but {raw.label} has"
                f" {len(value)} rows."
            )
        if (twin := by_part.setdefault(matrix.meaning.part, matrix)) is not matrix:
            raise raw.refusal(
                f"{twin.heading} and {matrix.heading} belong to the same error. Keep one."
            )
        raw.readings.append(f"{matrix.heading}: {matrix.meaning}")

    shared = [each for each in parts if each.meaning.is_shared]
    if (whole := by_part.get(())) is not None:
        is_total = whole.meaning.total or (total and whole.meaning.kind == "covariance")
        if shared and not is_total:
            raise raw.refusal(
                f"{shared[0].heading} is correlated, and {whole.heading} may or may not include it."
                f" Say which, as in matrix=total_{whole.meaning.kind} or stat_{whole.meaning.kind}."
            )
        if len(by_part) > 1:
            raw.notes.append(
                f"{whole.heading} is that of the total error, so those of its parts are not needed."
            )
        elif parts and not total and not whole.meaning.total:
            names = ", ".join(each.component for each in parts)
            raw.notes.append(
                f"the {whole.meaning.kind} is taken to be that of the total error, from {names}."
            )
        return _covariance(
            whole, total.values if total else _quadrature(parts) if parts else None, raw
        )
    if total and not matrices and not shared:
        return {"error": total.values}
    return {"components": _components(parts, matrices, total, raw)} if parts or matrices else {}


def covariance_of(raw: RawData) -> Array:
    """That of the values, whichever errors and matrices give it."""
    given = dict.fromkeys(("covariance", "error", "correlation", "components")) | resolve(raw)
    return combine(len(raw.fields["value"]), raw.label, **given)[0]
