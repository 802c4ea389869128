import shutil
from pathlib import Path

import pytest

import bffjax as bff


@pytest.fixture
def cases(tmp_path, monkeypatch):
    """Work in a copy of the small, invented inputs."""
    shutil.copytree(Path(__file__).parent / "cases", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def read(tmp_path):
    def read(content, name="data.csv", encoding="utf-8", stated=""):
        (tmp_path / name).write_bytes(
            content if isinstance(content, bytes) else content.encode(encoding)
        )
        return bff.load(f"{tmp_path / name}{stated}")

    return read
