"""What a user sees during a long step."""

import sys
import time

import pytest

from bffjax._base.activity import doing
from bffjax._cli import waiting


@pytest.fixture
def clock(monkeypatch):
    now = [1000.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(waiting, "narrator", waiting._Narrator())

    def wait(seconds):
        now[0] += seconds
        waiting.narrator.tick()

    return wait


def test_redirected_output_gets_a_line_now_and_then(clock, capsys):
    with doing("writing the report"):
        clock(1)
        assert capsys.readouterr().err == ""
        with doing("finding the limits"):
            for _ in range(14):
                clock(1)
    clock(60)
    lines = [f"Working: writing the report: finding the limits ({x} s)" for x in (3, 13)]
    assert capsys.readouterr().err.splitlines() == lines


def test_a_terminal_gets_one_line_which_goes_away(clock, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with doing("drawing"):
        clock(3)
        clock(1)
    clock(1)
    assert capsys.readouterr().err.split("\r\x1b[K") == ["", "drawing (3 s)", "drawing (4 s)", ""]
