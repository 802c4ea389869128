"""The views of results that say how far a fit can be trusted."""

import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..._analysis.checks.check import Check
from ..._analysis.checks.closure import Closure
from ..._analysis.limits.summary import AllLimits
from ..._analysis.results import CheckSummary, ClosureSummary, LimitsSummary
from ..._base.display import printable
from ..heading import aligned, inputs, with_draws
from ..tables.cells import Table
from ..tables.checks import LARGEST_PULLS, check_tables, closure_note, closure_table, whole_fit
from ..tables.limits import limits_notes, limits_table
from ..tables.render import WIDTH
from .base import View

if TYPE_CHECKING:
    from ..figures.gallery import Exhibit


class CheckView(View):
    def __init__(self, check: Check) -> None:
        self.check = check.to_dict()

    @property
    def numbers(self) -> CheckSummary:
        return self.check

    @property
    def notes(self) -> list[str]:
        return self.check["notes"]

    def blocks(self) -> list[Table | str]:
        tables = check_tables(self.check, LARGEST_PULLS)
        return [aligned(with_draws(self.check)), *tables, printable(whole_fit(self.check))]

    def figures(self) -> "Iterator[Exhibit]":
        from ..figures import gallery

        return gallery.check_exhibits(self.check)


class ClosureView(View):
    def __init__(self, closure: Closure) -> None:
        self.closure = closure.to_dict()

    @property
    def numbers(self) -> ClosureSummary:
        return self.closure

    @property
    def notes(self) -> list[str]:
        return self.closure["notes"]

    def blocks(self) -> list[Table | str]:
        heading = with_draws(self.closure) | {"truth": self.closure["truth"]}
        note = textwrap.fill(closure_note(self.closure), WIDTH)
        return [aligned(heading), closure_table(self.closure), note]


class LimitsView(View):
    def __init__(self, limits: AllLimits) -> None:
        self.limits = limits.to_dict()

    @property
    def numbers(self) -> LimitsSummary:
        return self.limits

    @property
    def notes(self) -> list[str]:
        return self.limits["notes"]

    def blocks(self) -> list[Table | str]:
        remarks = [textwrap.fill(text, WIDTH) for text in limits_notes(self.limits)]
        return [aligned(inputs(self.limits)), limits_table(self.limits), *remarks]
