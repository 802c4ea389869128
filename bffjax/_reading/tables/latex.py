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
_WRAPPER = re.compile(
    rf"\\(?:multicolumn\{{1\}}{_GROUP}|textbf|textit|emph|mathbf|boldsymbol|bm)({_GROUP})"
)
_COMMENTED = re.compile(r"(?m)^([ \t]*[^%\s].*?)(?<!\\)%(.*)$")
_ROW_END = re.compile(r"\\\\(?:\[[^]]*\])?|\\tabularnewline")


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
    text = _WRAPPER.sub(lambda match: match[1][1:-1], text).replace("\\%", "%")
    lines, pending = [], ""
    for line in text.split("\n"):
        if line.lstrip().startswith(("%", "#")) or not (pending or "&" in line):
            lines.append(_ROW_END.sub("", line))
            continue
        *rows, pending = _ROW_END.split(f"{pending} {line}")
        pending = pending.strip()
        lines.append("\n".join(rows))
    return "\n".join([*lines, pending]), asides
