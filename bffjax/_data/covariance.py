"""The covariance policy: check always, drop exact redundancy, regulate only on request."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, floats, is_traced, namespace, owned
from .._base.errors import InputError
from .vocabulary import has_unclear_correlation, meaning_of

MAX_POINTS = 4000
LARGEST = 1e50  # of a value or an error, so that no square of them overflows
_ZERO = 1e-10  # an eigenvalue of a correlation matrix that is zero but for rounding
_CUT = "If that is only rounding, ask for an SVD cut (svd_cut=1e-6, or --svd-cut 1e-6)."


class Checked(NamedTuple):
    covariance: Array  # of all the points given
    kept: np.ndarray
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def vector(values: Any, name: str, size: int | None, label: str) -> Array:
    """A finite vector with one entry for each point."""
    array = floats(values, f"{label}: {name}")
    array = array.reshape(1) if array.shape == () else array
    if array.ndim != 1 or size not in (None, len(array)):
        expected = "a list" if size is None else f"a list of length {size}, like the values"
        raise InputError(f"{label}: {name} has shape {array.shape}, but must be {expected}.")
    if not 0 < len(array) <= MAX_POINTS:
        raise InputError(f"{label} has {len(array)} points; a set holds from 1 to {MAX_POINTS}.")
    return _finite(array, name, label)


def _finite(array: Array, name: str, label: str) -> Array:
    if is_traced(array):
        return array
    if not np.isfinite(array).all():
        where = ", ".join(str(i + 1) for i in np.argwhere(~np.isfinite(array))[0])
        raise InputError(
            f"{label}: entry ({where}) of {name} is NaN or infinite. Correct it, or remove the"
            " point."
        )
    if (is_huge := np.abs(array) > LARGEST**array.ndim).any():
        where = ", ".join(str(i + 1) for i in np.argwhere(is_huge)[0])
        raise InputError(
            f"{label}: entry ({where}) of {name} is beyond the limit of {LARGEST**array.ndim:g}."
            " Correct it, or remove the point."
        )
    return owned(array)


def _square(matrix: Any, name: str, size: int, label: str) -> Array:
    array = floats(matrix, f"{label}: {name}")
    array = array.reshape(1, 1) if array.size == 1 else array
    if array.shape != (size, size):
        raise InputError(
            f"{label}: {name} has shape {array.shape}, but {size} points need {size} x {size}."
        )
    return _finite(array, name, label)


def _single(
    size: int, label: str, covariance: Any = None, error: Any = None, correlation: Any = None
) -> Array:
    if covariance is not None:
        matrix = _square(covariance, "the covariance", size, label)
        if correlation is not None:
            raise InputError(
                f"{label}: give a covariance, or errors with a correlation, but not both."
            )
        if error is not None and not is_traced(matrix, error):
            variance = vector(error, "the error", size, label) ** 2
            if not np.allclose(variance, np.diagonal(matrix), rtol=0.1, atol=0):
                raise InputError(
                    f"{label}: the errors contradict the covariance's diagonal. Give only one of"
                    " them."
                )
        return matrix
    if error is None:
        raise InputError(
            f"{label} has no uncertainties. Give `covariance`, or `error` (with `correlation`)."
        )
    sigma = vector(error, "the error", size, label)
    if not is_traced(sigma) and (sigma < 0).any():
        raise InputError(
            f"{label}: the error of point {np.argmax(sigma < 0) + 1} is negative. Give its"
            " magnitude."
        )
    rho = (
        np.eye(size)
        if correlation is None
        else _square(correlation, "the correlation", size, label)
    )
    if not is_traced(rho) and (off := np.abs(np.diagonal(rho) - 1) > 1e-5).any():
        i = int(np.argmax(off))
        raise InputError(
            f"{label}: the correlation of point {i + 1} with itself is {rho[i, i]:g}, not 1. Give"
            " correlations as fractions, in the order of the points; or call the matrix a"
            " covariance."
        )
    return rho * sigma * sigma[:, None]


def combine(
    size: int,
    label: str,
    covariance: Any,
    error: Any,
    correlation: Any,
    components: Mapping[str, Any] | None,
) -> tuple[Array, dict[str, Array]]:
    """The total covariance and its named components, from whichever forms were given."""
    if not components:
        return _single(size, label, covariance, error, correlation), {}
    if not isinstance(components, Mapping) or any(
        each is not None for each in (covariance, error, correlation)
    ):
        raise InputError(f"{label}: give either named error components or one total, not both.")
    parts = {}
    for name, given in components.items():
        _require_component(str(name), list(map(str, components)), label)
        if not isinstance(given, Mapping):
            given = {"error" if floats(given, f"{label}: {name}").ndim < 2 else "covariance": given}
        if set(given) - {"covariance", "error", "correlation"}:
            raise InputError(
                f"{label}: the component {name!r} takes only error, correlation or covariance."
            )
        if set(given) == {"error"}:
            given = _as_named(str(name), given["error"], size, label)
        parts[str(name)] = _single(size, f"{label}, component {name!r}", **given)
    return sum(parts.values()), parts


def _as_named(name: str, error: Any, size: int, label: str) -> dict[str, Any]:
    """A component that has no matrix is independent between rows, unless its name
    says otherwise.
    """
    if has_unclear_correlation(name):
        raise InputError(
            f"{label}: it is not clear how the component {name!r} is correlated. Give its"
            " correlation, or call it fully correlated or uncorrelated."
        )
    if (meaning := meaning_of(name, is_error=True)) and meaning.is_shared:
        return {"error": error, "correlation": np.ones((size, size))}
    return {"error": error}


def _require_component(name: str, names: list[str], label: str) -> None:
    """Components add, so none may be a total of others, one side of an error, or in other units."""
    if (meaning := meaning_of(name, is_error=True)) is None:
        return
    others = [meaning_of(other, is_error=True) for other in names if other != name]
    sums_others = meaning.total and any(
        o is None or o.part[: len(meaning.part)] == meaning.part for o in others
    )
    one_side = meaning.side and any(
        o and o.part == meaning.part and o.side not in (None, meaning.side) for o in others
    )
    if sums_others or one_side or meaning.per_value:
        raise InputError(
            f"{label}: components add in quadrature, but {name!r} reads as {meaning}. Give each"
            " absolute error once."
        )


def correlation_of(covariance: Array) -> Array:
    xp = namespace(covariance)
    sigma = xp.sqrt(xp.diagonal(covariance, axis1=-2, axis2=-1))
    return covariance / sigma[..., None, :] / sigma[..., None]


def _rounding(covariance: np.ndarray, correlation: np.ndarray) -> float:
    """How far the digits given may have moved a correlation; 0 if they look unrounded."""
    rho = correlation[:60, :60]
    entries = covariance[:60, :60][covariance[:60, :60] != 0]
    mantissas = entries / 10.0 ** np.floor(np.log10(np.abs(entries)))
    for digits in range(2, 10):
        if np.abs(rho.round(digits) - rho).max() < 1e-13:
            return 0.5 * 10.0**-digits
        if digits > 2 and np.abs(mantissas.round(digits - 1) - mantissas).max() < 1e-12:
            return float(np.mean(0.5 * 10.0 ** (1 - digits) / np.abs(mantissas)))
    return 0.0


def _independent(correlation: np.ndarray, rank: int, preferred: np.ndarray) -> np.ndarray:
    """`rank` points that carry all the information: the first preferred ones, where those do."""
    from scipy.linalg.lapack import dpstrf

    first = np.sort(preferred[:rank])
    if np.linalg.eigvalsh(correlation[np.ix_(first, first)])[0] > 1e-6:
        return first
    return np.sort(dpstrf(correlation, lower=1)[1][:rank] - 1)


def distinct_points(covariance: np.ndarray) -> np.ndarray:
    """The points to keep of a computed covariance, whose last digits depend on the processor.

    Later points are scaled down a little. So of two that serve equally, the earlier stays, and
    rounding has no say.
    """
    rho = correlation_of(covariance)
    scale = np.linspace(1, 0.9, len(covariance))
    rank = int(np.sum(np.linalg.eigvalsh(rho) > _ZERO))
    return _independent(rho * scale * scale[:, None], rank, np.arange(len(rho)))


def check(
    covariance: Array,
    value: Array,
    label: str,
    names: Sequence[str],
    svd_cut: float | None = None,
    expendable: Sequence[bool] | None = None,
) -> Checked:
    """Refuse a faulty covariance, and say which points to keep; `expendable` ones are dropped
    first.
    """
    size = len(covariance)
    if is_traced(covariance):
        return Checked(covariance, np.arange(size))
    if (bad := ~(np.diagonal(covariance) > 0)).any():
        raise InputError(
            f"{label}: the covariance is not positive definite: the variance of"
            f" {names[int(np.argmax(bad))]} is {np.diagonal(covariance)[bad][0]:g}. Every point"
            " needs an error above zero."
        )
    rho = correlation_of(covariance)
    rounding = _rounding(covariance, rho)
    i, j = np.unravel_index(np.argmax(np.abs(rho - rho.T)), rho.shape)
    if abs(rho[i, j] - rho[j, i]) > np.clip(2.1 * rounding, 1e-6, 1.1e-3):
        raise InputError(
            f"{label}: the covariance is not symmetric: correlation ({i + 1}, {j + 1}) is"
            f" {rho[i, j]:.6g} but ({j + 1}, {i + 1}) is {rho[j, i]:.6g}. Check the matrix against"
            " its source."
        )
    covariance = (covariance + covariance.T) / 2
    rho = (rho + rho.T) / 2
    i, j = np.unravel_index(np.argmax(np.abs(rho)), rho.shape)
    if abs(rho[i, j]) > 1 + (1e-9 if svd_cut is None else 1e-3):
        raise InputError(
            f"{label}: the covariance is not positive definite: correlation ({i + 1}, {j + 1}) is "
            f"{rho[i, j]:.10g}, above 1 in magnitude. Check the matrix against its source."
        )
    if svd_cut is not None:
        return _regulated(covariance, rho, label, svd_cut)
    values = np.linalg.eigvalsh(rho)
    if values[0] < -_ZERO:
        raise InputError(
            f"{label}: the covariance is not positive definite: its correlation matrix has the"
            f" eigenvalue {values[0]:.3g}. Check it against its source, or use fewer points. {_CUT}"
        )
    kept = np.arange(size)
    notes = []
    warnings = []
    if (rank := int(np.sum(values > _ZERO))) < size:
        kept = _independent(rho, rank, np.argsort(expendable or [False] * size, kind="stable"))
        dropped = np.setdiff1d(np.arange(size), kept)
        if not is_traced(value):
            _require_repeats(
                rho, value / np.sqrt(np.diagonal(covariance)), kept, dropped, label, names
            )
        listed = ", ".join(names[i] for i in dropped[:4]) + (", ..." if len(dropped) > 4 else "")
        notes.append(
            f"{label}: {size} points have rank {rank}; dropped {len(dropped)} as redundant:"
            f" {listed}."
        )
        values = np.linalg.eigvalsh(rho[np.ix_(kept, kept)])
    if values[0] < rounding:
        warnings.append(
            f"{label}: the smallest eigenvalue of the correlation matrix, {values[0]:.2g}, is below"
            f" the rounding of the digits given ({rounding:.0e}). The fit may rest on rounding: use"
            " more digits or an SVD cut."
        )
    return Checked(covariance, kept, tuple(notes), tuple(warnings))


def _require_repeats(
    rho: np.ndarray,
    pulls: np.ndarray,
    kept: np.ndarray,
    dropped: np.ndarray,
    label: str,
    names: Sequence[str],
) -> None:
    """A point is redundant only if its value, too, is the combination of the others that its errors
    imply.
    """
    implied = rho[np.ix_(dropped, kept)] @ np.linalg.solve(rho[np.ix_(kept, kept)], pulls[kept])
    gaps = np.abs(pulls[dropped] - implied)
    if gaps.max() > 0.05:
        raise InputError(
            f"{label}: the covariance is singular, not positive definite: it makes"
            f" {names[dropped[gaps.argmax()]]} a combination of other points, but the values"
            f" disagree by {gaps.max():.2g} of its error. Remove the point. {_CUT}"
        )


def _regulated(covariance: np.ndarray, rho: np.ndarray, label: str, cut: float) -> Checked:
    if not 1e-12 <= cut < 1:
        raise InputError(
            "The SVD cut is a fraction of the largest eigenvalue, from 1e-12 to below 1; not"
            f" {cut}."
        )
    values, vectors = np.linalg.eigh(rho)
    lift = np.maximum(cut * values[-1] - values, 0)
    scaled = vectors * np.sqrt(np.diagonal(covariance))[:, None]
    record = (
        f"{label}: an SVD cut of {cut:g} raised {np.count_nonzero(lift)} eigenvalues (lowest"
        f" {values[0]:.2g})."
    )
    return Checked(covariance + (scaled * lift) @ scaled.T, np.arange(len(rho)), (record,))
