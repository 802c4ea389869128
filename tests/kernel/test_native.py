"""The native kernel against the JAX kernel, on every instruction set of this machine."""

import signal
import subprocess
import sys

import jax
import numpy as np
import pytest
from helpers import KEY, slow
from hypothesis import given
from hypothesis import strategies as st
from jax.tree_util import Partial
from kernel import cases
from scipy import stats

import bffjax as bff
from bffjax._device import library, native
from bffjax._sampling.envelope.cover import cover
from bffjax._sampling.envelope.tuning import CUTS
from bffjax._sampling.kernel.blocks import STRIP
from bffjax._sampling.kernel.calls import BlockSampler
from bffjax._sampling.kernel.mapping import in_jax
from bffjax._sampling.kernel.native import draw
from bffjax._sampling.kernel.program import Program
from bffjax._sampling.kernel.random import Source, Stream, philox
from bffjax._sampling.kernel.traced import draw_traced
from bffjax._sampling.nearest import nearest
from bffjax._sampling.problem import Problem, Region

pytestmark = pytest.mark.skipif(
    not library.instruction_sets(), reason="the native kernel was not built"
)
PRECISIONS = pytest.mark.parametrize("dtype", ["float32", "float64"])


@pytest.fixture(params=library.instruction_sets())
def each_instruction_set(request, monkeypatch):
    monkeypatch.setattr(native, "instruction_sets", lambda: [request.param])


@PRECISIONS
@pytest.mark.parametrize("name", cases.PROBLEMS)
def test_candidate_by_candidate(each_instruction_set, name, dtype):
    product = cases.product_of(name, dtype)
    latent, _, tallies = cases.natively(product, STRIP - 5)
    cases.assert_the_candidates_of_jax(product, latent, tallies)


@PRECISIONS
@pytest.mark.parametrize("name", cases.PROBLEMS)
def test_the_envelope(each_instruction_set, name, dtype):
    cases.assert_the_envelope_of_numpy(cases.PROBLEMS[name], dtype)


def test_the_envelope_of_the_paper():
    cases.assert_the_envelope_of_numpy(cases.PROBLEMS["plain"], sigma=np.float64(0.4))


@given(
    seed=st.integers(0, 10**6),
    sizes=st.lists(st.integers(2, 9), min_size=1, max_size=3),
    constraints=st.integers(0, 1),
    rows=st.integers(0, 30),
    strength=st.sampled_from([0.1, 3.0, 100.0, 1e5]),
    reach=st.floats(0, 0.9),
)
def test_any_envelope_and_nearest_point(seed, sizes, constraints, rows, strength, reach):
    problem = cases.random_problem(seed, sizes, constraints, rows, strength, reach)
    cases.assert_the_envelope_of_numpy(problem)
    cases.assert_the_nearest_point_of_numpy(problem)


def test_functions_of_draws(each_instruction_set):
    product, count = cases.product_of("plain", "float32"), 3 * STRIP + 7
    latent, found, _ = cases.natively(product, count, cases.every_step)
    expected = in_jax(Partial(cases.every_step), cases.blocks_of(count), latent)
    for name in ("moments", "powers"):  # the normals are float32
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-5, atol=1e-3)
    assert found["histograms"].sum(axis=1).tolist() == [count] * 5
    assert np.abs(np.cumsum(found["histograms"] - expected["histograms"], axis=1)).max() <= 2
    rows = cases.natively(product, count, cases.some_rows)[1]
    np.testing.assert_allclose(rows, latent[:2].astype(float) * latent[1:3] + 1, rtol=1e-14)


@PRECISIONS
def test_the_tails_of_the_normals(each_instruction_set, dtype):
    """Deep inside a ball, the paper's envelope with a vast width accepts every candidate as
    it is.
    """
    problem = Problem(
        1e3 * np.eye(4), np.zeros(4), Region(np.zeros((0, 4)), ((0, 1, 2, 3),), ((),))
    )
    latent, _, tallies = cases.natively(cover(problem, np.float64(1e6), dtype).proposal, n := 2**21)
    assert tallies[0, 0] == n
    for cut in (3.0, 4.0, 4.7):
        expected = latent.size * 2 * stats.norm.sf(cut)
        assert abs(np.sum(np.abs(latent) > cut) - expected) < 4 * expected**0.5
    far = np.flatnonzero(np.hypot(*latent[:2]) > 4.2)
    src = Source(cases.WORDS, Stream.DRAWS, cases.BLOCK_INDEX + far // 2**16, far % 2**16 // STRIP)
    rest = (philox(src, 2**14, far % STRIP)[0] + 0.5) / 2**32 if dtype == "float64" else 0.5
    radius = np.sqrt(
        -2 * np.log(np.abs(philox(src, 0, far % STRIP)[0].view(np.int32) + rest) / 2**31)
    )
    np.testing.assert_allclose(
        np.hypot(*latent[:2, far].astype(float)), radius, rtol=4 * np.finfo(dtype).eps
    )


@PRECISIONS
def test_draws_reach_a_wall_and_never_pass_it(each_instruction_set, dtype):
    envelope = cover(
        Problem(np.array([[50.0]]), np.array([150.0]), Region(np.zeros((0, 1)), ((0,),), ((),))),
        None,
        dtype,
    )
    gap = (
        1 - (envelope.offset + envelope.transform @ cases.natively(envelope.proposal, 20_000)[0])[0]
    )
    assert 0 <= gap.min() < 2e-7
    assert stats.kstest(1 - gap, stats.truncnorm(-200, -100, loc=3, scale=0.02).cdf).pvalue > 1e-3


@given(st.integers(1, 40_000), st.integers(2, 7))
def test_no_bit_depends_on_the_number_of_threads(count, threads):
    found = []
    for number in (1, threads):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(native, "core_count", lambda number=number: number)
            found.append(
                cases.natively(cases.product_of("factors", "float32"), count, cases.every_step)
            )
    jax.tree.map(np.testing.assert_array_equal, *found)


@pytest.mark.parametrize("task", native.Task)
def test_every_shape_and_type_is_checked(monkeypatch, task):
    calls, call = {}, native.call

    def noting(task, arrays, _=None):
        calls[task] = arrays
        call(task, arrays)

    monkeypatch.setattr(native, "call", noting)
    cases.natively(cases.product_of("soft", "float32"), 100, cases.some_rows)
    nearest(cases.PROBLEMS["soft"])
    good = calls[task]
    for place, array in enumerate(good):
        wrong = [[], [np.zeros_like(array, np.int32)]]
        # There may be any number of alternatives or of data rows, and padding of any width.
        if array.shape != (len(CUTS), 2) and (task, place) != (native.Task.NEAREST, 0):
            wrong.append([np.zeros((len(array) + 1, array.shape[1]), array.dtype)])
        if array.size:
            wrong.append([array[:, : min(array.shape[1] - 1, 7)]])
        for others in wrong:
            with pytest.raises(ValueError, match="The native kernel was handed"):
                call(task, [*good[:place], *others, *good[place + 1 :]])


def test_an_exception_in_python_stops_the_kernel():
    """Left alone, this call would take some minutes."""
    product, seen = cases.product_of("many balls", "float64"), []

    def watch(done):
        seen.append(done)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        program = Program(lambda _: {}, product.dimension)
        draw(program, cases.blocks_of(2**31 - 1), product, 1e-6, 0, False, watch)
    assert len(seen) == 1


INTERRUPTED = """
import signal, jax, bffjax as bff
signal.signal(signal.SIGINT, signal.default_int_handler)  # which a background job lacks
problem = jax.random.key(0), bff.BGL("Bs->K", 10), bff.load("hpqcd14", "rbcukqcd23"), 4_000_000
try:
    bff.sample(*problem, method="paper", sigma=0.26, progress=lambda *_: print(flush=True))
except KeyboardInterrupt:
    print("stopped")
"""


@slow
def test_ctrl_c():
    with subprocess.Popen(
        [sys.executable, "-c", INTERRUPTED], stdout=subprocess.PIPE, text=True
    ) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[0].strip() == "stopped"


def test_a_concrete_fit_compiles_nothing(lattice, caplog, tmp_path):
    data = lattice + bff.Dataset.binned(
        "BR", "q2", [0, 7], [7, 24], [4e-5, 8e-5], error=[5e-6, 8e-6], lepton="mu"
    )
    with jax.log_compiles():
        for given_data, folder in ((lattice, "exact"), (data, "joint")):
            assert (
                bff.summary(bff.sample(KEY, bff.BGL("Bs->K", 7), given_data, 5001))["kernel"]
                == "native"
            )
            bff.run(KEY, bff.BGL("Bs->K", 7), given_data, 5001, tmp_path / folder)
    assert [
        record.message for record in caplog.records if "XLA compilation" in record.message
    ] == []


def test_the_kernel_can_be_chosen_and_is_named(call, monkeypatch):
    assert f"native ({library.instruction_sets()[0]})" in call("--version")[1]
    monkeypatch.setenv("BFFJAX_CACHE", "off")  # which once chose a folder
    monkeypatch.setenv("BFFJAX_KERNEL", "fast")
    assert "Choose from: native, jax" in call("fit hpqcd14 -n 100")[2]
    monkeypatch.delenv("BFFJAX_KERNEL")
    monkeypatch.setattr(library, "instruction_sets", list)
    status, out, err = call("fit hpqcd14 -n 100 --json")
    assert (status, '"kernel": "jax"' in out, "C++20 compiler" in err) == (0, True, True)
    assert "C++20 compiler" in call("--version")[1]
    monkeypatch.setenv("BFFJAX_KERNEL", "native")
    assert call("fit hpqcd14 -n 100")[0] == 2


def test_a_failure_inside_a_traced_call_comes_back_as_an_error():
    def call(matrix):
        return native.traced_call(native.Task.DRAW, [matrix], [((1, 1), np.float32)])

    with pytest.raises(jax.errors.JaxRuntimeError, match="was handed settings of the wrong type"):
        jax.block_until_ready(jax.jit(call)(np.zeros((1, 7), np.float32)))
    with pytest.raises(jax.errors.JaxRuntimeError, match="was handed an array of an unknown type"):
        jax.block_until_ready(jax.jit(call)(np.zeros((1, 7), np.int8)))


def test_jax_runs_on_native_draws_what_the_kernel_cannot_record(x64):
    product = cases.product_of("plain", "float64")
    cubes = jax.tree_util.Partial(lambda batch: batch.latent**3)
    concrete = BlockSampler(product, cases.WORDS, Stream.DRAWS, 3000, cubes).all()
    traced = jax.jit(lambda key: draw_traced(product, key, Stream.DRAWS, 3000, True, cubes))
    for drawn in (concrete, traced(cases.WORDS)):
        np.testing.assert_array_equal(drawn.latent, concrete.latent)
        np.testing.assert_allclose(drawn.output, concrete.latent**3, rtol=1e-12)
