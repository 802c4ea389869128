"""Runs in real processes: killed, starved of disk, and spread over devices and hosts."""

import json
import os
import resource
import signal
import socket
import subprocess
import sys
import time

import pytest
from helpers import COMMAND, assert_same_numbers, cli, cli_json

import bffjax as bff
from bffjax._output.checkpoints import read_shard

RUN = ["run", "hpqcd14", "rbcukqcd23", "-K", "4"]
SHORT = [*RUN, "-n", "5e5", "--thin", "1000"]
LONG = [*RUN, "-n", "2.5e7", "--thin", "1000"]


def start(*arguments, **options):
    return subprocess.Popen(
        [*COMMAND, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def wait_for_progress(process, folder, beyond):
    deadline = time.monotonic() + 300
    while process.poll() is None and time.monotonic() < deadline:
        if (folder / "checkpoint.h5").exists() and (done := read_shard(folder).done) > beyond:
            return done
        time.sleep(0.05)
    process.kill()
    pytest.fail(f"The run ended or stalled: {process.communicate()[1]}")


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    return cli_json(*SHORT, "--out", tmp_path_factory.mktemp("short"))


def test_a_killed_run_resumes_to_the_uninterrupted_result(tmp_path):
    folder = tmp_path / "killed"
    process = start(*LONG, "--out", folder)
    done = wait_for_progress(process, folder, 0)
    process.send_signal(signal.SIGSTOP)
    try:
        assert "Another process" in cli(*LONG, "--out", folder, check=False).stderr
    finally:
        process.kill()
        process.communicate()
    with pytest.warns(bff.FitWarning, match="Unfinished: 0/1"):
        assert bff.merge(folder).summary["n"] < 2.5e7

    process = start(*LONG, "--out", folder)
    wait_for_progress(process, folder, done)
    process.terminate()
    assert "the same command resumes" in process.communicate(timeout=60)[1]
    assert process.returncode == 128 + signal.SIGTERM

    assert_same_numbers(cli_json(*LONG, "--out", folder), cli_json(*LONG, "--out", tmp_path / "whole"))
    kept, expected = (bff.merge(each).posterior().coefficients["f+"] for each in (folder, tmp_path / "whole"))
    assert (kept == expected).all()


def test_a_run_that_cannot_write_stops_cleanly_and_resumes(tmp_path, short):
    """A limit on file size fails a write halfway, as a full disk does."""
    limit = f"import resource; resource.setrlimit({resource.RLIMIT_FSIZE}, (200_000, 200_000)); import bffjax.__main__"
    environment = {key: value for key, value in os.environ.items() if "CACHE" not in key}
    failed = subprocess.run(
        [sys.executable, "-c", limit, *SHORT, "--out", tmp_path], capture_output=True, text=True, env=environment
    )
    assert (failed.returncode, "Traceback" in failed.stderr) == (1, False)
    assert "checkpoint.h5 could not be read or written" in failed.stderr
    assert_same_numbers(cli_json(*SHORT, "--out", tmp_path), short)


def test_several_devices_and_a_merged_report(tmp_path, short):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3"}
    assert_same_numbers(cli_json(*SHORT, "--out", tmp_path / "run", env=environment), short)
    assert_same_numbers(cli_json("merge", tmp_path / "run", "--report", tmp_path / "report"), short)
    assert "500,000" in (tmp_path / "report" / "index.html").read_text(encoding="utf-8")


def test_two_hosts_on_loopback(tmp_path, short):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    environment = {key: value for key, value in os.environ.items() if "proxy" not in key.lower()}
    hosts = [
        start(*SHORT, "--out", tmp_path, "--json", "--coordinator", address, "--process", f"{i}/2", env=environment)
        for i in (0, 1)
    ]
    try:
        (first, errors), (second, _) = (host.communicate(timeout=300) for host in hosts)
    finally:
        for host in hosts:
            host.kill()
    assert ([host.returncode for host in hosts], second) == ([0, 0], ""), errors
    assert_same_numbers(json.loads(first), short)
