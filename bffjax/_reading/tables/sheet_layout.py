"""The merged and hidden cells of an .xlsx sheet. openpyxl shows them only if it may fill memory."""

import posixpath
import zipfile
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from .latex import SPAN


class SheetLayout(NamedTuple):
    merged: list[tuple[int, int, int, int]]  # left, top, right and bottom, counted from 1
    hidden: list[str]  # such as "row 3"


def _name(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _member(archive: zipfile.ZipFile, title: str) -> str:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    sheets = {each.get("name"): each for each in book.iter() if _name(each) == "sheet"}
    link = [value for key, value in sheets[title].items() if key.endswith("}id")]
    target = {each.get("Id"): each.attrib["Target"] for each in links}[link[0]]
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")


def layout_of(path: Path, title: str) -> SheetLayout:
    from openpyxl.utils import get_column_letter, range_boundaries

    found = SheetLayout([], [])
    with zipfile.ZipFile(path) as archive, archive.open(_member(archive, title)) as sheet:
        for _, element in ElementTree.iterparse(sheet):
            name = _name(element)
            is_hidden = element.get("hidden") in ("1", "true")
            if name == "mergeCell":
                found.merged.append(range_boundaries(element.attrib["ref"]))
            elif name == "row" and is_hidden and len(element):
                found.hidden.append(f"row {element.get('r')}")
            elif name == "col" and is_hidden:
                found.hidden.append(f"column {get_column_letter(int(element.attrib['min']))}")
            if name == "row":
                element.clear()
    return found


def fill_merged(rows: list[list[Any]], layout: SheetLayout) -> None:
    """A merged cell holds for each of its rows, and spans its columns as in LaTeX."""
    width = max(map(len, rows), default=0)
    for left, top, right, bottom in layout.merged:
        if top > len(rows) or left > len(rows[top - 1]):
            continue
        cells = [rows[top - 1][left - 1], *[SPAN] * (min(right, width) - left)]
        for row in rows[top - 1 : bottom]:
            row += [None] * (left - 1 - len(row))
            row[left - 1 : left - 1 + len(cells)] = cells
