"""Measure fits inside a JAX program, and write the table of docs/embedding.md.

    python benchmarks/embedding.py

Each figure is a ratio of two times within this run, for Bs -> K at K = 10.
"""

import itertools
import time
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from baseline import Baseline
from measure import KEY, LATTICE, fresh_python, publish, seconds, table, unseen

import bffjax as bff
from bffjax._device.description import Device, assuming

N, SETS = 10**6, 1000
MODEL, DATA = bff.BGL("Bs->K", 10), bff.load(*LATTICE)
TOYS = np.random.default_rng(0).multivariate_normal(DATA.value, DATA.covariance, SETS)

Rows = dict[str, tuple[float, float]]
"""For each job, its time and the time that it is held against."""

FIRST_CALL = """
import time, jax, bffjax as bff
jax.config.update("jax_enable_x64", True)
key, model, data = jax.random.key(0), bff.BGL("Bs->K", 10), bff.load("hpqcd14", "rbcukqcd23")
bff.sample, bff.observables  # names load on first use

@jax.jit
def fit(key, value):
    posterior = bff.sample(key, model, {data}, 1000)
    return {result}.mean()

start = time.perf_counter()
fit(key, data.value).block_until_ready()
print(time.perf_counter() - start)
"""


def form_factor(posterior: bff.Posterior) -> Any:
    return posterior.form_factor("f+", 0.0).mean()


def ratio(posterior: bff.Posterior) -> Any:
    return bff.observables(posterior)["R"].mean()


def fit_of(read: Callable[[bff.Posterior], Any], n: int) -> Callable[[Any, Any], Any]:
    return lambda key, value: read(bff.sample(key, MODEL, DATA.replace(value=value), n))


def compared(job: Callable[[], Any], reference: Callable[[], Any]) -> tuple[float, float]:
    """A first call compiles, and is not timed."""
    tasks = {"job": job, "reference": reference}
    seconds(tasks, 1)
    taken = seconds(tasks, 9)
    return taken["job"], taken["reference"]


def under_jit() -> Rows:
    rows = {}
    for name, read in (("f+(0)", form_factor), ("R", ratio)):
        ordinary = fit_of(read, N)
        traced = jax.jit(ordinary)
        rows[f"The mean of {name} under `jit`, over the ordinary call"] = compared(
            lambda traced=traced: traced(KEY, DATA.value),
            lambda ordinary=ordinary: ordinary(KEY, unseen(DATA).value),
        )
    return rows


def under_vmap() -> Rows:
    many, keys = jax.jit(jax.vmap(fit_of(form_factor, N // SETS))), jax.random.split(KEY, SETS)
    one = fit_of(form_factor, N)
    name = "1,000 fits of 1,000 draws under `jit(vmap)`, over one ordinary call"
    return {name: compared(lambda: many(keys, TOYS), lambda: one(KEY, unseen(DATA).value))}


def first_calls() -> Rows:
    new_values, f_plus = "data.replace(value=value)", 'posterior.form_factor("f+", 0.0)'
    programs = {
        "the key traced": FIRST_CALL.format(data="data", result=f_plus),
        "the values traced": FIRST_CALL.format(data=new_values, result=f_plus),
        "the values traced, for R": FIRST_CALL.format(
            data=new_values, result='bff.observables(posterior)["R"]'
        ),
    }
    starts, times = [], {name: [] for name in programs}
    for _ in range(5):
        before = time.perf_counter()
        fresh_python("-c", "import jax.numpy; jax.numpy.ones(1)")
        starts.append(time.perf_counter() - before)
        for name, program in programs.items():
            times[name].append(float(fresh_python("-c", program)))
    return {
        f"The first call with {name}, over JAX's own start": (np.median(found), np.median(starts))
        for name, found in times.items()
    }


def small_fits() -> Rows:
    toys = itertools.cycle(TOYS)

    def hundred() -> None:
        for value in itertools.islice(toys, 100):
            bff.sample(KEY, MODEL, DATA.replace(value=value), 100)

    of_hundred, of_large = compared(hundred, lambda: bff.sample(KEY, MODEL, unseen(DATA), N))
    name = "An ordinary fit of 100 draws with new values, over one of a million"
    return {name: (of_hundred / 100, of_large)}


def gradients() -> Rows:
    def tail(posterior: bff.Posterior) -> Any:
        return posterior.expectation(lambda x: x.form_factor("f+", 0.0) > 0.4)

    rows = {}
    for name, read, n in (
        ("`expectation`", tail, N),
        ("the log evidence, at 1e5 draws", lambda posterior: posterior.log_evidence, N // 10),
        ("a plain mean, at 1e4 draws", form_factor, N // 100),
    ):
        value, gradient = jax.jit(fit_of(read, n)), jax.jit(jax.grad(fit_of(read, n), 1))
        rows[f"The gradient of {name}, over its value"] = compared(
            lambda gradient=gradient: gradient(KEY, DATA.value),
            lambda value=value: value(KEY, DATA.value),
        )
    return rows


def main_job(n: int) -> Any:
    return bff.sample(KEY, MODEL, unseen(DATA), n).coefficients


def kernels() -> Rows:
    def in_jax() -> Any:
        with assuming(Device()):
            return main_job(N)

    name = "The JAX kernel on a CPU, over the native one"
    return {name: compared(in_jax, lambda: main_job(N))}


def baseline() -> Rows:
    paper = Baseline(MODEL, DATA, 0.42)

    def in_numpy() -> np.ndarray:
        return paper.sample(np.random.default_rng(0), 200)

    taken = seconds({"numpy": in_numpy, "ours": lambda: main_job(4 * N)}, 5, memory=2e9)
    for_million = taken["numpy"] * N / len(in_numpy()), taken["ours"] / 4
    return {"The paper's algorithm in NumPy, over the ordinary call": for_million}


PARTS = under_jit, under_vmap, first_calls, small_fits, gradients, kernels, baseline

if __name__ == "__main__":
    warnings.simplefilter("ignore", bff.FitWarning)
    jax.config.update("jax_enable_x64", True)
    found = {name: times for part in PARTS for name, times in part().items()}
    lines = [
        [name, *(f"{float(f'{x:.3g}'):,g}" for x in (1e3 * job, job / reference))]
        for name, (job, reference) in found.items()
    ]
    publish("embedding.md", "speed", table(["Job", "ms", "Ratio"], lines))
