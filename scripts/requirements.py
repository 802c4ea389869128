"""Print the requirements of bffjax and of the extras named, such as `test,lint`, one to a line."""

import re
import sys
import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))[
    "project"
]


def of_extras(names: str) -> list[str]:
    known = PROJECT["optional-dependencies"]
    requirements = []
    for name in filter(None, names.replace(" ", "").split(",")):
        if name not in known:
            sys.exit(f"bffjax has no extra {name!r}. Choose from: {', '.join(known)}.")
        for requirement in known[name]:
            own = re.fullmatch(r"bffjax\[(.*)\]", requirement)
            requirements += of_extras(own[1]) if own else [requirement]
    return requirements


if __name__ == "__main__":
    print(*PROJECT["dependencies"], *of_extras(sys.argv[1]), sep="\n")
