"""The views of results that have draws: a fit, a run and a scan."""

import functools
import os
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from ..._analysis.results import FitSummary, ScannedFit
from ..._analysis.scan import CRITERION, Scan, order_label
from ..._analysis.summary import points_summary
from ..._base.display import printable, value_error
from ..._data.dataset_core import DatasetCore
from ..._fitting.points import points_of
from ..._fitting.posterior import Posterior
from ..._observables.table import entry_of
from ..._production.merging import Run, first_draws, moments_of_run
from ..._storage.exports import export_moments, moments_of_posterior
from ..._storage.other_codes import Fitted
from ..heading import Heading, aligned, outcome, settings
from ..tables.cells import Table
from ..tables.fits import coefficient_correlations, fit_tables, points_tables
from ..tables.scans import quote_tables, scan_tables
from .base import View

if TYPE_CHECKING:
    from ..figures.gallery import Exhibit


def elements_of(fit: FitSummary) -> list[str]:
    """The observables that are a fit's answer for a CKM element: fitted ones come first."""
    entries = {name: entry_of(name) for name in fit["observables"]}
    return [name for name, entry in entries.items() if entry.element and entry.is_headline]


def _headline(fit: FitSummary) -> list[str]:
    """A fitted element goes before any that a built-in measurement gives."""
    fitted = []
    others = []
    for name in elements_of(fit):
        entry = entry_of(name)
        value = fit["observables"][name]
        line = f"|{entry.element}| = {value_error(value['mean'], value['std'])}"
        if entry.measurement:
            others.append(f"{line}, {entry.measurement.credit}")
        else:
            fitted.append(line)
    return fitted or others


class FitView(View):
    """It also has what the files of a fit are made from."""

    kind = "fit"

    def __init__(self, posterior: Posterior | None, fit: FitSummary) -> None:
        self._posterior = posterior
        self.fit = fit
        self.points: DatasetCore | None = None
        self.with_orthonormal = False
        self.with_correlations = False
        self.with_joint_limits = False

    @functools.cached_property
    def posterior(self) -> Posterior:
        """The draws behind its figures and checks."""
        assert self._posterior is not None
        return self._posterior

    @functools.cached_property
    def fitted(self) -> Fitted:
        return moments_of_posterior(self.posterior)

    def kept_draws(self) -> Posterior:
        return self.posterior

    def add_points(self, points: Mapping[str, Any]) -> None:
        """Form factors at these q2 join its numbers and its tables."""
        model, data, moments, _ = self.fitted
        self.points = points_of(model, data, moments, points)
        self.fit["form_factors"] = points_summary(self.points)

    def export(
        self, path: os.PathLike[str] | None, format: str, channel: str | None, order: int | None
    ) -> dict[str, Any]:
        return export_moments(self.fitted, self.fit, self.fit["n"], path, format, channel, order)

    @property
    def numbers(self) -> FitSummary | list[ScannedFit]:
        return self.fit

    @property
    def notes(self) -> list[str]:
        of_points = self.points.origins[0].notes if self.points else ()
        return [*self.fit["notes"], *of_points]

    @property
    def warnings(self) -> list[str]:
        return self.fit["warnings"]

    def heading(self) -> Heading:
        return settings(self.fit) | outcome(self.fit)

    def blocks(self) -> list[Table | str]:
        tables = fit_tables(self.fit, self.with_orthonormal, self.with_correlations)
        return [aligned(self.heading()), *tables, *_headline(self.fit)]

    def report_tables(self) -> list[Table]:
        """All, with the results before the coefficients."""
        results = ("observables", "derived", "form_")
        tables = fit_tables(self.fit, orthonormal=True, correlations=True)
        return sorted(tables, key=lambda table: not table.name.startswith(results))

    def figures(self) -> "Iterator[Exhibit]":
        from ..figures import gallery

        return gallery.exhibits(self.posterior, None, self.with_joint_limits)


class RunView(FitView):
    def __init__(self, run: Run) -> None:
        super().__init__(None, run.summary.copy())
        self.run = run

    @functools.cached_property
    def posterior(self) -> Posterior:
        return first_draws(self.run)

    @functools.cached_property
    def fitted(self) -> Fitted:
        return moments_of_run(self.run)

    def kept_draws(self) -> Posterior:
        return self.run.posterior()


class ScanView(FitView):
    """Its `fit` is the order that the scan's posterior has."""

    kind = "scan in K"

    def __init__(self, scan: Scan) -> None:
        self.place = scan.stable[0] if scan.stable else -1
        super().__init__(scan.posterior, scan.fits[self.place].copy())
        self.scan = scan

    @property
    def numbers(self) -> list[ScannedFit]:
        fits = self.scan.to_list()
        fits[self.place] = {**fits[self.place], **self.fit}
        return fits

    @property
    def warnings(self) -> list[str]:
        return [text for fit in self.scan.fits for text in fit["warnings"]]

    def heading(self) -> Heading:
        return settings(self.fit)

    def _to_quote(self) -> str:
        """The CKM elements, or else the first observable."""
        if not self.scan.stable:
            return (
                "There is no result to quote from this scan. `bffjax limits` gives ranges that need"
                " no K."
            )
        values = self.fit["observables"].items()
        lines = [f"{name} = {value_error(x['mean'], x['std'])}" for name, x in values]
        result = "; ".join(_headline(self.fit) or lines[:1]) or "see its coefficients"
        return printable(f"Quote K = {order_label(self.fit['order'])}: {result}")

    def blocks(self) -> list[Table | str]:
        blocks: list[Table | str] = [aligned(self.heading())]
        blocks += scan_tables(self.scan, orthonormal=self.with_orthonormal)
        if self.with_correlations:
            blocks.append(coefficient_correlations(self.fit))
        blocks += points_tables(self.fit)
        blocks += [CRITERION, printable(self.scan.verdict)]
        return [*blocks, *quote_tables(self.scan), self._to_quote()]

    def report_tables(self) -> list[Table]:
        tables = quote_tables(self.scan) + points_tables(self.fit)
        return tables + scan_tables(self.scan, coefficients=True)

    def figures(self) -> "Iterator[Exhibit]":
        from ..figures import gallery

        return gallery.exhibits(self.posterior, self.scan, self.with_joint_limits)
