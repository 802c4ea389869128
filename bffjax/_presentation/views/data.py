"""The view of a data set: how it was understood."""

from ..._analysis.readings import DataSummary, data_summary
from ..._base.display import printable
from ..._data.dataset_core import DatasetCore
from ..tables.cells import Table
from ..tables.datasets import data_tables
from .base import View


def _paragraph(lines: list[str]) -> str:
    return "\n".join(map(printable, lines))


class DataView(View):
    def __init__(self, data: DatasetCore) -> None:
        self.data = data_summary(data)

    @property
    def numbers(self) -> DataSummary:
        return self.data

    @property
    def notes(self) -> list[str]:
        """None, since they are part of its text."""
        return []

    def blocks(self) -> list[Table | str]:
        sources = []
        for one in self.data["data"]:
            sources.append(f"{one['label']}: {one['source'] or 'no source given'}")
            sources += [f"  {text}" for text in one["read_as"]]
        remarks = [f"Change: {text}" for text in self.data["changes"]]
        remarks += [f"Note: {text}" for text in self.data["notes"]]
        remarks += [f"Warning: {text}" for text in self.data["warnings"]]
        blocks: list[Table | str] = [_paragraph(sources), *data_tables(self.data)]
        return [*blocks, _paragraph(remarks)] if remarks else blocks
