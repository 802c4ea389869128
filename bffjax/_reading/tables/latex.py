"""A table pasted from LaTeX source, as lines of cells between ampersands."""

import re

_GROUP = r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\}"
_FURNITURE = re.compile(
    rf"\\begin\{{(?:tabular\*|tabularx)\}}{_GROUP}{_GROUP}"
    rf"|\\begin\{{(?:tabular|longtable|array)\}}(?:\[\w\])?{_GROUP}"
    rf"|\\(?:begin|end)\{{\w+\*?\}}(?:\[[\w!]*\])?"
    rf"|\\(?:caption|label|cline|cmidrule(?:\(\w+\))?|noalign|vspace\*?|rule(?:\[[^]]*\])?{_GROUP}){_GROUP}"
    rf"|\\(?:renewcommand|setlength)(?:{_GROUP}|\\\w+){_GROUP}"
    r"|\\(?:hline|toprule|midrule|bottomrule|colrule|botrule|addlinespace|centering|small|footnotesize)\b"
)
_WRAPPER = re.compile(rf"\\(?:textbf|textit|emph|mathbf|boldsymbol|bm)({_GROUP})")
_COMMENTED = re.compile(r"(?m)^([ \t]*[^%\s].*?)(?<!\\)%(.*)$")
_ROW_END = re.compile(r"\\\\(?:\[[^]]*\])?|\\tabularnewline")
_COLUMNS = re.compile(rf"\\multicolumn\{{([0-9]{{1,3}})\}}\s*{_GROUP}\s*({_GROUP})")
_ROWS = re.compile(rf"\\multirow\{{([0-9]{{1,3}})\}}(?:{_GROUP}|\*)(?:\[[^]]*\])?({_GROUP})")

SPAN = "\ue000"
"""It fills a cell that the one on its left spans."""


def _across(match: re.Match[str]) -> str:
    return match[2][1:-1] + f" & {SPAN}" * (int(match[1]) - 1)


def _filled_down(text: str) -> str:
    """Each cell of a multirow gets its content."""
    lines = []
    spanning = dict[int, tuple[str, int]]()
    for line in text.split("\n"):
        cells = line.split("&")
        for index, cell in enumerate(cells if len(cells) > 1 else ()):
            content, left = spanning.pop(index, ("", 0))
            if match := _ROWS.search(cell):
                content = match[2][1:-1]
                left = int(match[1])
            if left and (match or not cell.strip()):
                cells[index] = content
                spanning[index] = (content, left - 1)
        lines.append("&".join(cells))
    return "\n".join(lines)


def without_markup(text: str) -> tuple[str, list[str]]:
    """The lines, and the captions and comments that were taken out. Text that is no LaTeX table is
    unchanged.

    Each row ends up on the line where it ends, so that messages can name lines.
    """
    if "\\" not in text or not re.search(r"&.*\\\\|\\begin\{(tabular|longtable|array)", text):
        return text.replace("\\hline", ""), []
    # Whole comment lines stay, since they may hold settings.
    asides = [comment for _, comment in _COMMENTED.findall(text)]
    text = _COMMENTED.sub(r"\1", text)
    asides += [caption[1:-1] for caption in re.findall(rf"\\caption({_GROUP})", text)]
    text = _FURNITURE.sub(lambda match: "\n" * match[0].count("\n"), text)
    text = _COLUMNS.sub(_across, text)
    text = _WRAPPER.sub(lambda match: match[1][1:-1], text).replace("\\%", "%")
    lines = []
    pending = ""
    for line in text.split("\n"):
        if line.lstrip().startswith(("%", "#")) or not (pending or "&" in line):
            lines.append(_ROW_END.sub("", line))
            continue
        *rows, pending = _ROW_END.split(f"{pending} {line}")
        pending = pending.strip()
        lines.append("\n".join(rows))
    return _filled_down("\n".join([*lines, pending])), asides
