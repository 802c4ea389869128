"""A hook of MkDocs: it turns each ```math block into MathML, which browsers typeset with no script
or download.
"""

import re

from latex2mathml.converter import convert


def on_page_markdown(markdown: str, **_: object) -> str:
    def typeset(block: re.Match[str]) -> str:
        lines = (convert(line, display="block") for line in re.split(r"\\\\\n", block[1]))
        return "".join(
            f'<div style="overflow: auto hidden; padding: 0.4em 0 0.8em">{line}</div>'
            for line in lines
        )

    return re.sub(r"^```math\n(.*?)\n```$", typeset, markdown, flags=re.S | re.M)
