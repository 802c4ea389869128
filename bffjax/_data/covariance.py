"""The covariance policy: check always, drop exact redundancy, regulate only on request."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float, Int

from .._base.arrays import Array, floats, is_traced, namespace, owned
from .._base.errors import InputError
from .vocabulary import Meaning, has_unclear_correlation, meaning_of

MAX_POINTS = 4000
LARGEST = 1e50  # of a value or an error, so that no square of them overflows
_ZERO = 1e-10  # an eigenvalue of a correlation matrix that is zero but for rounding
Matrix: TypeAlias = Float[Array, "points points"]

_CUT = "If that is only rounding, ask for an SVD cut (svd_cut=1e-6, or --svd-cut 1e-6)."


class CheckedCovariance(NamedTuple):
    covariance: Matrix  # of all the points given
    kept: Int[np.ndarray, " kept"]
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
    limit = LARGEST**array.ndim  # a matrix holds squares
    faults = {
        "is NaN or infinite": ~np.isfinite(array),
        f"is beyond the limit of {limit:g}": np.abs(array) > limit,
    }
    for fault, entries in faults.items():
        if entries.any():
            where = ", ".join(str(i + 1) for i in np.argwhere(entries)[0])
            raise InputError(
                f"{label}: entry ({where}) of {name} {fault}. Correct it, or remove the point."
            )
    return owned(array)


def _from_covariance(size: int, label: str, covariance: Any, error: Any) -> Matrix:
    matrix = _square(covariance, "the covariance", size, label)
    if error is not None and not is_traced(matrix, error):
        variance = vector(error, "the error", size, label) ** 2
        if not np.allclose(variance, np.diagonal(matrix), rtol=0.1, atol=0):
            raise InputError(
                f"{label}: the errors contradict the covariance's diagonal. Give only one of them."
            )
    return matrix


def _from_errors(size: int, label: str, error: Any, correlation: Any) -> Matrix:
    sigma = vector(error, "the error", size, label)
    if not is_traced(sigma) and (sigma < 0).any():
        raise InputError(
            f"{label}: the error of point {np.argmax(sigma < 0) + 1} is negative. Give its"
            " magnitude."
        )
    rho: Array = np.eye(size)
    if correlation is not None:
        rho = _square(correlation, "the correlation", size, label)
    if not is_traced(rho):
        is_off = np.abs(np.diagonal(rho) - 1) > 1e-5
        if is_off.any():
            i = np.argmax(is_off)
            raise InputError(
                f"{label}: the correlation of point {i + 1} with itself is {rho[i, i]:g}, not 1."
                " Give correlations as fractions, in the order of the points; or call the matrix a"
                " covariance."
            )
    return rho * sigma * sigma[:, None]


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
) -> Matrix:
    """One covariance, from either of its forms."""
    if covariance is not None and correlation is not None:
        raise InputError(f"{label}: give a covariance, or errors with a correlation, but not both.")
    if covariance is not None:
        return _from_covariance(size, label, covariance, error)
    if error is None:
        raise InputError(
            f"{label} has no uncertainties. Give `covariance`, or `error` (with `correlation`)."
        )
    return _from_errors(size, label, error, correlation)


def _component(name: str, given: Any, size: int, label: str) -> Matrix:
    if not isinstance(given, Mapping):
        is_matrix = floats(given, f"{label}: {name}").ndim >= 2
        given = {"covariance" if is_matrix else "error": given}
    if set(given) - {"covariance", "error", "correlation"}:
        raise InputError(
            f"{label}: the component {name!r} takes only error, correlation or covariance."
        )
    if set(given) == {"error"}:
        given = _as_named(name, given["error"], size, label)
    return _single(size, f"{label}, component {name!r}", **given)


def combine(
    size: int,
    label: str,
    covariance: Any,
    error: Any,
    correlation: Any,
    components: Mapping[str, Any] | None,
) -> tuple[Matrix, dict[str, Matrix]]:
    """The total covariance and its named components, from whichever forms were given."""
    if not components:
        return _single(size, label, covariance, error, correlation), {}
    has_total = any(each is not None for each in (covariance, error, correlation))
    if has_total or not isinstance(components, Mapping):
        raise InputError(f"{label}: give either named error components or one total, not both.")
    names = [str(name) for name in components]
    parts = {}
    for name, given in zip(names, components.values(), strict=True):
        _require_component(name, names, label)
        parts[name] = _component(name, given, size, label)
    return sum(parts.values(), np.zeros((size, size))), parts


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
    meaning = meaning_of(name, is_error=True)
    if meaning is None:
        return

    def overlaps(other: Meaning | None) -> bool:
        if other is None:
            return meaning.total
        is_within = other.part[: len(meaning.part)] == meaning.part
        is_other_side = other.part == meaning.part and other.side not in (None, meaning.side)
        return (meaning.total and is_within) or (bool(meaning.side) and is_other_side)

    others = [meaning_of(other, is_error=True) for other in names if other != name]
    if meaning.per_value or any(map(overlaps, others)):
        raise InputError(
            f"{label}: components add in quadrature, but {name!r} reads as {meaning}. Give each"
            " absolute error once."
        )


def correlation_of(covariance: Matrix) -> Matrix:
    xp = namespace(covariance)
    sigma = xp.sqrt(xp.diagonal(covariance, axis1=-2, axis2=-1))
    return covariance / sigma[..., None, :] / sigma[..., None]


def _rounding(covariance: Matrix, correlation: Matrix) -> float:
    """How far the digits given may have moved a correlation; 0 if they look unrounded."""
    # A corner of a large matrix shows the digits as well as all of it.
    rho = np.asarray(correlation[:60, :60])
    corner = np.asarray(covariance[:60, :60])
    entries = corner[corner != 0]
    mantissas = entries / 10.0 ** np.floor(np.log10(np.abs(entries)))
    for digits in range(2, 10):
        # The source printed either correlations to some decimals, or covariances to some digits.
        if np.abs(rho.round(digits) - rho).max() < 1e-13:
            return 0.5 * 10.0**-digits
        gap = np.abs(mantissas.round(digits - 1) - mantissas).max()
        if digits > 2 and gap < 1e-12:
            return float(np.mean(0.5 * 10.0 ** (1 - digits) / np.abs(mantissas)))
    return 0.0


def _independent(correlation: Matrix, rank: int, preferred: np.ndarray) -> np.ndarray:
    """`rank` points that carry all the information: the first preferred ones, where those do."""
    from scipy.linalg.lapack import dpstrf

    first = np.sort(preferred[:rank])
    if np.linalg.eigvalsh(correlation[np.ix_(first, first)])[0] > 1e-6:
        return first
    # Cholesky's method with pivoting picks the most informative point at each step.
    return np.sort(dpstrf(correlation, lower=1)[1][:rank] - 1)


def distinct_points(covariance: Matrix) -> np.ndarray:
    """The points to keep of a computed covariance, whose last digits depend on the processor.

    Later points are scaled down a little. So of two that serve equally, the earlier stays, and
    rounding has no say.
    """
    rho = correlation_of(covariance)
    scale = np.linspace(1, 0.9, len(covariance))
    rank = int(np.sum(np.linalg.eigvalsh(rho) > _ZERO))
    return _independent(rho * scale * scale[:, None], rank, np.arange(len(rho)))


def _require_positive_variances(covariance: Matrix, label: str, names: Sequence[str]) -> None:
    variances = np.diagonal(covariance)
    if not (variances > 0).all():
        first = int(np.argmin(variances > 0))
        raise InputError(
            f"{label}: the covariance is not positive definite: the variance of {names[first]} is"
            f" {variances[first]:g}. Every point needs an error above zero."
        )


def _require_symmetry(rho: Matrix, rounding: float, label: str) -> None:
    """Mirrored entries may differ by as much as the rounding of each."""
    gaps = np.abs(rho - rho.T)
    i, j = np.unravel_index(np.argmax(gaps), rho.shape)
    if gaps[i, j] > np.clip(2.1 * rounding, 1e-6, 1.1e-3):
        raise InputError(
            f"{label}: the covariance is not symmetric: correlation ({i + 1}, {j + 1}) is"
            f" {rho[i, j]:.6g} but ({j + 1}, {i + 1}) is {rho[j, i]:.6g}. Check the matrix against"
            " its source."
        )


def _require_at_most_one(rho: Matrix, tolerance: float, label: str) -> None:
    sizes = np.abs(rho)
    i, j = np.unravel_index(np.argmax(sizes), rho.shape)
    if sizes[i, j] > 1 + tolerance:
        raise InputError(
            f"{label}: the covariance is not positive definite: correlation ({i + 1}, {j + 1}) is "
            f"{rho[i, j]:.10g}, above 1 in magnitude. Check the matrix against its source."
        )


def _about_repeats(label: str, names: Sequence[str], dropped: np.ndarray) -> str:
    listed = ", ".join(names[i] for i in dropped[:4])
    if len(dropped) > 4:
        listed += ", ..."
    rank = len(names) - len(dropped)
    return (
        f"{label}: {len(names)} points have rank {rank}; dropped {len(dropped)} as redundant:"
        f" {listed}."
    )


def check_covariance(
    covariance: Matrix,
    value: Float[Array, " points"],
    label: str,
    names: Sequence[str],
    svd_cut: float | None = None,
    expendable: Sequence[bool] | None = None,
) -> CheckedCovariance:
    """Refuse a faulty covariance, and say which points to keep. `expendable` ones go first."""
    size = len(covariance)
    kept = np.arange(size)
    if is_traced(covariance):
        return CheckedCovariance(covariance, kept)

    _require_positive_variances(covariance, label, names)
    rho = correlation_of(covariance)
    rounding = _rounding(covariance, rho)
    _require_symmetry(rho, rounding, label)
    covariance = (covariance + covariance.T) / 2
    rho = (rho + rho.T) / 2
    _require_at_most_one(rho, 1e-9 if svd_cut is None else 1e-3, label)
    if svd_cut is not None:
        return _regulated(covariance, rho, label, svd_cut)
    eigenvalues = np.linalg.eigvalsh(rho)
    if eigenvalues[0] < -_ZERO:
        raise InputError(
            f"{label}: the covariance is not positive definite: its correlation matrix has the"
            f" eigenvalue {eigenvalues[0]:.3g}. Check it against its source, or use fewer points."
            f" {_CUT}"
        )

    # Each vanishing eigenvalue is a point that repeats others.
    notes = []
    rank = int(np.sum(eigenvalues > _ZERO))
    if rank < size:
        preferred = np.argsort(expendable or [False] * size, kind="stable")
        kept = _independent(rho, rank, preferred)
        dropped = np.setdiff1d(np.arange(size), kept)
        if not is_traced(value):
            pulls = value / np.sqrt(np.diagonal(covariance))
            _require_repeats(rho, pulls, kept, dropped, label, names)
        notes.append(_about_repeats(label, names, dropped))
        eigenvalues = np.linalg.eigvalsh(rho[np.ix_(kept, kept)])

    warnings = []
    if eigenvalues[0] < rounding:
        warnings.append(
            f"{label}: the smallest eigenvalue of the correlation matrix, {eigenvalues[0]:.2g}, is"
            f" below the rounding of the digits given ({rounding:.0e}). The fit may rest on"
            " rounding: use more digits or an SVD cut."
        )
    return CheckedCovariance(covariance, kept, tuple(notes), tuple(warnings))


def _require_repeats(
    rho: Matrix,
    pulls: Array,
    kept: np.ndarray,
    dropped: np.ndarray,
    label: str,
    names: Sequence[str],
) -> None:
    """A point is redundant only if its value, too, is the combination of the others that its errors
    imply.
    """
    weighted = np.linalg.solve(rho[np.ix_(kept, kept)], pulls[kept])
    implied = rho[np.ix_(dropped, kept)] @ weighted
    gaps = np.abs(pulls[dropped] - implied)
    if gaps.max() > 0.05:
        raise InputError(
            f"{label}: the covariance is singular, not positive definite: it makes"
            f" {names[dropped[gaps.argmax()]]} a combination of other points, but the values"
            f" disagree by {gaps.max():.2g} of its error. Remove the point. {_CUT}"
        )


def _regulated(covariance: Matrix, rho: Matrix, label: str, cut: float) -> CheckedCovariance:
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
    return CheckedCovariance(
        covariance + (scaled * lift) @ scaled.T, np.arange(len(rho)), (record,)
    )
