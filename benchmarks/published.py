"""The table of published analyses on the manual's first page. It needs the extra `eos`."""

from measure import DOCS, fresh_python, publish

publish(
    "index.md",
    "published",
    fresh_python(str(DOCS.parent / "examples" / "published" / "run.py")).strip(),
)
