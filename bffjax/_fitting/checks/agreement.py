"""The tests: of the whole fit, of one set against others, and of one row against the rest."""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import SamplingError
from ..least_squares import tail
from .predictive import LinearFit, Mask, PartialFit

# If the fit absorbs all but this share of a row's variance, the row's pull needs a fit of its own.
_LEAST_LEFT = 0.1


class Agreement(NamedTuple):
    """A test. Where there can be none, the numbers are None and `note` says why."""

    chi2: Any
    dof: Any
    p_value: Any
    note: str = ""

    def __str__(self) -> str:
        return f"chi2/dof = {self.chi2:.1f}/{self.dof:.3g}, p = {self.p_value:.1g}"


def _untested(note: str) -> Agreement:
    return Agreement(None, None, None, note)


class Tests:
    """All tests of one fit. Each part of the rows is fitted once."""

    def __init__(self, fit: LinearFit) -> None:
        self.fit = fit
        self.all = np.ones(len(fit.data), bool)
        self.sets = fit.data.rows_by_label()
        self.set_of_row = [label for label, rows in self.sets.items() for _ in range(rows.sum())]
        self._fits: dict[bytes, PartialFit] = {}

    def _fitted_to(self, known: Mask) -> PartialFit:
        key = known.tobytes()
        if key not in self._fits:
            self._fits[key] = self.fit.fitted_to(known)
        return self._fits[key]

    def whole(self) -> Agreement:
        """chi^2 at the posterior's mean, against what data sets made from that posterior would
        give.

        The mean prediction follows a change in the whitened data by the matrix H, which is the
        posterior's covariance of the predictions. So in an eigenvector of H with eigenvalue h and
        residual r, a new data set has a Gaussian residual of mean h r and variance (1 - h)^2 (1 +
        h). `dof` is the mean of their sum of squares.
        """
        residuals, spread = self.fit.residuals(self._fitted_to(self.all), self.all)
        h, axes = np.linalg.eigh(spread @ spread.T)
        shift = (h * (residuals @ axes)) ** 2
        monte_carlo = 4 * h / self.fit.n
        variance = (1 - h) ** 2 * (1 + h) + monte_carlo
        chi2 = float(residuals @ residuals)
        mean = float(np.sum(variance + shift))

        # The p-value is that of a scaled chi^2 distribution with the same mean and variance.
        scale = np.sum(variance**2 + 2 * variance * shift) / mean
        note = "The fit has room for almost any data, so this test is weak." if mean < 0.5 else ""
        return Agreement(chi2, mean, tail(chi2 / scale, mean / scale), note)

    def against(self, known: Mask, rows: Mask) -> Agreement:
        """(y - m)^T (C + S)^-1 (y - m), for the mean m and covariance S that `known` predict."""
        tested = rows & self.fit.predicted_by(known)
        if not known.any():
            return _untested("It is the only set.")
        if not tested.any():
            return _untested("The rest cannot predict it.")
        free = self.fit.free_levels(known, tested)
        dof = int(tested.sum()) - free
        if dof < 1:
            return _untested("It alone gives |V|, and has no shape to test.")
        try:
            distance, spread = self.fit.residuals(self._fitted_to(known), tested)
        except SamplingError:
            return _untested("The rest cannot be fitted inside the bounds.")

        axes, widths, _ = np.linalg.svd(spread)
        variances = 1 + np.pad(widths, (0, len(distance) - len(widths))) ** 2
        chi2 = float(np.sum((distance @ axes) ** 2 / variances))
        notes = []
        if free:
            notes.append("Its shape alone: only it gives |V|.")
        if (tested != rows).any():
            notes.append(f"The rest predicts {tested.sum()} of its {rows.sum()} rows.")
        return Agreement(chi2, dof, tail(chi2, dof), " ".join(notes))

    @functools.cached_property
    def each_set(self) -> dict[str, Agreement]:
        return {label: self.against(~rows, rows) for label, rows in self.sets.items()}

    def _sharpness(self, known: Mask, rows: Mask) -> float:
        """The share of the tested rows' variance that is their own, and not the prediction's."""
        tested = rows & self.fit.predicted_by(known)
        _, spread = self.fit.residuals(self._fitted_to(known), tested)
        of_prediction = np.linalg.eigvalsh(spread @ spread.T).clip(0)
        return float(np.mean(1 / (1 + of_prediction)))

    def pair(self, first: str, second: str) -> Agreement:
        """One set against the other alone. The one that predicts more sharply is fitted."""
        best = _untested("Neither predicts the other.")
        sharpest = -1.0
        for known, rows in itertools.permutations([self.sets[first], self.sets[second]]):
            test = self.against(known, rows)
            sharpness = self._sharpness(known, rows) if test.dof else -1.0
            if sharpness > sharpest:
                best = test
                sharpest = sharpness
        return best

    @functools.cached_property
    def pairs(self) -> dict[tuple[str, str], Agreement]:
        """Those of which one set predicts the other."""
        tests = {labels: self.pair(*labels) for labels in itertools.combinations(self.sets, 2)}
        return {labels: test for labels, test in tests.items() if test.dof}

    def _pull(self, index: int) -> float:
        row = np.arange(len(self.all)) == index
        if not self.against(~row, row).dof:
            return np.nan
        distance, spread = self.fit.residuals(self._fits.pop((~row).tobytes()), row)
        return float(distance[0] / np.sqrt(1 + spread[0] @ spread[0]))

    def pulls(self, refit: bool = True) -> np.ndarray:
        """Each row less the other rows' prediction for it, in standard deviations; NaN where they
        make none.

        Most follow from the whole fit, by taking the row out of a Gaussian. Without `refit`, the
        others are NaN.
        """
        residuals, spread = self.fit.residuals(self._fitted_to(self.all), self.all)
        directions = np.linalg.inv(np.linalg.cholesky(self.fit.data.covariance))
        directions /= np.linalg.norm(directions, axis=0)
        left = 1 - np.sum((spread.T @ directions) ** 2, axis=0)
        pulls = residuals @ directions / np.sqrt(np.maximum(left, _LEAST_LEFT))
        for index in np.flatnonzero(left < _LEAST_LEFT):
            pulls[index] = self._pull(int(index)) if refit else np.nan
        return pulls
