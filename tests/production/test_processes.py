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
from helpers import COMMAND, assert_same_numbers, cli, cli_json, slow

import bffjax as bff
from bffjax._production.checkpoints import read_shard

RUN = ["run", "hpqcd14", "rbcukqcd23", "-K", "4", "-n", "2e6", "--thin", "1000"]

# The command, but with a checkpoint and a pause after every block: on any machine it is still at
# work when killed.
DAWDLING = """
import time
from bffjax._production import checkpoints, runs, streaming
runs._SECONDS, streaming._NUMBERS_IN_ROUND, write = 0, 0, checkpoints.Shard.write
checkpoints.Shard.write = lambda shard: (write(shard), time.sleep(0.2))
import bffjax.__main__
"""


def start(*arguments, command=COMMAND, **options):
    return subprocess.Popen(
        [*command, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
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
def whole(tmp_path_factory):
    """The folder and the result of an uninterrupted run."""
    folder = tmp_path_factory.mktemp("whole")
    return folder, cli_json(*RUN, "--out", folder)


@slow
def test_a_killed_run_resumes_to_the_uninterrupted_result(tmp_path, whole):
    folder, dawdling = tmp_path / "killed", [sys.executable, "-c", DAWDLING]
    process = start(*RUN, "--out", folder, command=dawdling)
    done = wait_for_progress(process, folder, 0)
    process.send_signal(signal.SIGSTOP)
    try:
        assert "Another process" in cli(*RUN, "--out", folder, check=False).stderr
    finally:
        process.kill()
        process.communicate()
    with pytest.warns(bff.FitWarning, match="Unfinished: 0/1"):
        assert bff.merge(folder).summary["n"] < 2e6

    process = start(*RUN, "--out", folder, command=dawdling)
    wait_for_progress(process, folder, done)
    process.terminate()
    assert "the same command resumes" in process.communicate(timeout=60)[1]
    assert process.returncode == 128 + signal.SIGTERM

    assert_same_numbers(cli_json(*RUN, "--out", folder), whole[1])
    kept, expected = (bff.merge(each).posterior().coefficients["f+"] for each in (folder, whole[0]))
    assert (kept == expected).all()


@slow
def test_a_run_that_cannot_write_stops_cleanly_and_resumes(tmp_path, whole):
    """A limit on file size fails a write halfway, as a full disk does."""
    limit = (
        f"import resource; resource.setrlimit({resource.RLIMIT_FSIZE}, (200_000, 200_000)); import"
        " bffjax.__main__"
    )
    # The limit must not hit the caches of JAX and of bytecode, so they are only read.
    environment = os.environ | {
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "1e9",
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    failed = subprocess.run(
        [sys.executable, "-c", limit, *RUN, "--out", tmp_path],
        capture_output=True,
        text=True,
        env=environment,
    )
    assert (failed.returncode, "Traceback" in failed.stderr) == (1, False)
    assert "checkpoint.h5 could not be read or written" in failed.stderr
    assert_same_numbers(cli_json(*RUN, "--out", tmp_path), whole[1])


@slow
def test_several_devices(tmp_path, whole):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3"}
    assert_same_numbers(cli_json(*RUN, "--out", tmp_path / "run", env=environment), whole[1])
    assert_same_numbers(cli_json("merge", tmp_path / "run"), whole[1])


@slow
def test_two_hosts_on_loopback(tmp_path, whole):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    environment = {key: value for key, value in os.environ.items() if "proxy" not in key.lower()}
    hosts = [
        start(
            *RUN,
            "--out",
            tmp_path,
            "--json",
            "--coordinator",
            address,
            "--process",
            f"{i}/2",
            env=environment,
        )
        for i in (0, 1)
    ]
    try:
        (first, errors), (second, _) = (host.communicate(timeout=300) for host in hosts)
    finally:
        for host in hosts:
            host.kill()
    assert ([host.returncode for host in hosts], second) == ([0, 0], ""), errors
    assert_same_numbers(json.loads(first), whole[1])
