"""The kernel's source as a program of its own: under sanitizers, and for ARM in an emulator."""

import importlib.util
import platform
import shutil
import subprocess
from pathlib import Path

import jax.ffi
import numpy as np
import pytest
from helpers import slow
from kernel import cases

from bffjax._device import library, native

VECTORS = ["-mavx2", "-mfma"] if "avx2" in library.instruction_sets() else []
BUILDS = {  # the compiler with its options, and what runs its program
    "address and undefined": (
        ["c++", "-fsanitize=address,undefined", "-fno-sanitize-recover=all", *VECTORS],
        [],
    ),
    "thread": (["c++", "-fsanitize=thread", *VECTORS], ["setarch", platform.machine(), "-R"]),
    "neon": (["aarch64-linux-gnu-g++", "-static", "-O2"], ["qemu-aarch64"]),
}


def through(command):
    """In the place of `native.call`."""

    def call(task, arrays, _=None):
        heads = [
            np.array([ord(x.dtype.char.replace("l", "q")), *x.shape], np.int64) for x in arrays
        ]
        given = b"".join(
            head.tobytes() + x.tobytes() for head, x in zip(heads, arrays, strict=True)
        )
        done = subprocess.run(
            [*command, str(int(task))], input=given, capture_output=True, timeout=300
        )
        if done.returncode == 3:
            raise ValueError(done.stderr.decode())
        assert (done.returncode, done.stderr.decode()) == (0, "")
        first = 0
        for result in arrays[-(4, 13, 5)[task] :]:
            result[...] = np.frombuffer(done.stdout, result.dtype, result.size, first).reshape(
                result.shape
            )
            first += result.nbytes

    return call


def assert_like_the_installed_kernel(call, monkeypatch):
    product, functions = cases.product_of("factors", "float32"), (cases.every_step, cases.some_rows)
    expected = [cases.natively(product, 9001, function)[1] for function in functions]
    monkeypatch.setattr(native, "call", call)
    sums, rows = (cases.natively(product, 9001, function)[1] for function in functions)
    np.testing.assert_allclose(rows, expected[1], atol=1e-4)
    for name in ("moments", "powers"):
        np.testing.assert_allclose(sums[name], expected[0][name], rtol=1e-5, atol=1e-2)
    assert np.abs(np.cumsum(sums["histograms"] - expected[0]["histograms"], axis=1)).max() <= 2
    for name, problem in cases.PROBLEMS.items():
        cases.assert_the_envelope_of_numpy(problem)
        cases.assert_the_nearest_point_of_numpy(problem)
        for dtype in ("float32", "float64"):
            latent, _, tallies = cases.natively(product := cases.product_of(name, dtype), 2043)
            cases.assert_the_candidates_of_jax(product, latent, tallies)
    with pytest.raises(ValueError, match="was handed"):
        call(native.Task.DRAW, [np.zeros((1, 7), np.int64)])


@slow
@pytest.mark.parametrize("build", BUILDS)
def test_another_build(build, tmp_path, monkeypatch):
    (compiler, *options), runner = BUILDS[build]
    if not (library.instruction_sets() and all(map(shutil.which, [compiler, *runner[:1]]))):
        pytest.skip(f"it needs {compiler} {' '.join(runner[:1])}")
    xsimd = importlib.util.find_spec("pythran").submodule_search_locations[0]
    source, program = Path(__file__).with_name("driver.cpp"), tmp_path / "driver"
    common = ["-std=c++20", "-O1", "-pthread", "-isystem", xsimd, "-I", library.SOURCES]
    subprocess.run([compiler, *common, *options, source, "-o", program], check=True)
    assert_like_the_installed_kernel(through([*runner, program]), monkeypatch)


def test_our_account_of_xlas_interface_is_that_of_jaxlib():
    if not shutil.which("c++"):
        pytest.skip("it needs c++")
    folders = ["-isystem", jax.ffi.include_dir(), "-I", library.SOURCES]
    source = Path(__file__).with_name("layout.cpp")
    command = ["c++", "-std=c++20", "-fsyntax-only", *folders, source]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_the_libraries_come_with_the_licence_of_xsimd():
    if not library.instruction_sets():
        pytest.skip("the native kernel was not built")
    text = Path(library.library("entry")._name).with_name("LICENSE.xsimd").read_text()
    for words in ("QuantStack", "Redistributions in binary form", "copyright holder nor", "AS IS"):
        assert words in text
