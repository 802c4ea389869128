"""Writing a report into its folder."""

import functools
import json
import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..._analysis.checks.check import check_of
from ..._base.activity import doing
from ..._base.errors import FitWarning, SamplingError, warn
from ..._base.files import require_writable, write_atomically
from ..._fitting.points import spread_points
from ..._fitting.posterior import posterior_core
from ..._storage.tables import write_points
from ..tables.checks import check_tables, whole_fit_table
from ..views.fits import FitView
from ..views.judgements import CheckView
from ..views.lookup import WithDraws, fit_view_of
from .files import FOLDERS, PAGE, POINTS, earlier_files, write_figures, write_tables
from .page import page

if TYPE_CHECKING:
    from ..figures.gallery import Exhibit


def _check_of(view: FitView) -> CheckView | None:
    fit = posterior_core(view.posterior)
    if not len(fit.data):
        return None
    try:
        return CheckView(check_of(fit, view.fit["experimental_errors"]))
    except SamplingError as error:
        warn([f"The report has no checks of the fit. {error}"])
        return None


def _write_json(path: Path, numbers: object) -> None:
    write_atomically(path, json.dumps(numbers, indent=1) + "\n")


@doing("writing the report")
def write_report(view: FitView, folder: Path, joint_limits: bool) -> Path:
    view.with_joint_limits = joint_limits
    if view.points is None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)
            view.add_points(spread_points(view.fitted.model, 3))
    assert view.points is not None
    earlier = earlier_files(folder)

    # The check is made late, while other processes render the fit's figures.
    checked = functools.cache(lambda: _check_of(view))

    def exhibits() -> "Iterator[Exhibit]":
        yield from view.figures()
        if check_view := checked():
            yield from check_view.figures()

    pictures = write_figures(exhibits(), folder)
    check_view = checked()
    check = check_view.numbers if check_view else None

    tables = view.report_tables()
    of_check = [whole_fit_table(check), *check_tables(check)] if check else []
    written = write_tables(tables + of_check, folder, view.fit["changes"])
    write_points(view.points, folder / POINTS)
    _write_json(folder / "results.json", view.numbers)
    _write_json(folder / "check.json", check)
    write_atomically(folder / PAGE, page(view, tables, pictures.values(), check))
    for stale in earlier - written - set(pictures):
        stale.unlink()
    return folder / PAGE


def report(
    result: WithDraws,
    folder: str | os.PathLike[str],
    *,
    points: Mapping[str, Any] | None = None,
    joint_limits: bool = False,
) -> Path:
    """Write the report of a fit, a scan or a run into `folder`. An analysis is fitted first.

    Args:
        points: Where to tabulate the form factors, as in `Posterior.to_dataset`. By default at
            three q2 each.
        joint_limits: Let the limits in the figures include a joint fit's spectra. That may take
            minutes.

    Returns:
        The path of its page.

    Raises:
        InputError: If the folder cannot be written to, or the fit is traced or has failed.

    Examples:
        >>> bff.report(fit, "results", points={"f+": [0, 10, 20]}).name
        'index.html'
    """
    for part in ("", *FOLDERS):
        require_writable(Path(folder) / part / PAGE)
    view = fit_view_of(result)
    if points is not None:
        view.add_points(points)
    return write_report(view, Path(folder), joint_limits)
