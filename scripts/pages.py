"""The examples on a page of the docs. Run as a script, it draws their pictures anew, which needs
the extra `eos`.

A block whose first line is `# NAME.ext` is a file, and `$ bffjax` is a command. The blocks of
Python are one program. The lines under a command, and those of an `output` block, are parts of what
is printed.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]


class Examples(NamedTuple):
    cells: list[str]
    commands: list[str]
    shown: list[str]


def examples(page: str, folder: Path) -> Examples:
    """It writes the page's files into `folder`."""
    found = Examples([], [], [])
    shutil.copytree(ROOT / "examples", folder / "examples")
    for language, block in re.findall(
        r"```(\w+)\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S
    ):
        if file := re.match(r"# (\w+\.\w+)\n", block):
            (folder / file[1]).write_text(block, encoding="utf-8")
        elif language == "python":
            found.cells.append(block)
        elif language in ("console", "output"):
            found.commands.extend(re.findall(r"^\$ bffjax (.*)", block, re.M))
            found.shown.extend(
                x for x in block.splitlines() if x.strip(". ") and not x.startswith("$")
            )
    return found


if __name__ == "__main__":
    for page in ("README.md", "docs/tutorial.md", "docs/examples.md"):
        with tempfile.TemporaryDirectory() as name:
            subprocess.run(
                [sys.executable, "-c", "".join(examples(page, Path(name)).cells)],
                cwd=name,
                check=True,
            )
            for picture in Path(name).glob("*.png"):
                shutil.copy(picture, ROOT / "docs" / "pictures")
