"""Measure the speed of bffjax, and write the tables and the figure of docs/performance.md.

    python benchmarks/performance.py [rates] [throughput] [nuts]

With no argument it measures everything. It needs the extra `eos`, and runs unchanged on a GPU.
"""

import json
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import numpyro
from baseline import Baseline
from measure import DOCS, KEY, LATTICE, VECTOR, fresh_python, machine, publish, seconds, table
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS
from throughput import CASES

import bffjax as bff
from bffjax._device.description import CPU, current_device
from bffjax._device.execute import kernel, ordered_map
from bffjax._sampling.kernel.random import Stream, normals, source
from bffjax.numpyro import UnitarityPosterior

PAGE = "performance.md"
N, SIGMA, FREE = 10**6, 0.42, 19
MODEL, DATA = bff.BGL("Bs->K", 10), bff.load(*LATTICE)


def generators() -> dict[str, Callable[[], object]]:
    """Tasks that each make the normals of N draws, on all cores, and do nothing with them but add them up."""
    shape, calls = (FREE + 1, 1568 if current_device() == CPU else 62_500), 16
    steps = round(N * FREE / (calls * np.prod(shape)))

    def task(generate: Callable[[jax.Array, jax.Array], jax.Array]) -> Callable[[], object]:
        summed = kernel(
            lambda key: jax.lax.fori_loop(0, steps, lambda i, x: x + generate(key, i), jnp.zeros(shape, "float32"))
        )
        return lambda: list(ordered_map(lambda i: summed(np.array([0, i], np.uint32)), range(calls)))

    def of_jax(name: str) -> Callable[[], object]:
        return task(
            lambda key, i: jax.random.normal(
                jax.random.fold_in(jax.random.wrap_key_data(key, impl=name), i), shape, "float32"
            )
        )

    def of_numpy(seed: int) -> None:
        rng, out = np.random.default_rng(seed), np.empty(shape, np.float32)
        for _ in range(steps):
            rng.standard_normal(dtype=np.float32, out=out)

    return {
        "bffjax's Philox": task(lambda key, i: normals(source(key, Stream.DRAWS, i), 0, shape, np.float32)),
        "jax.random, philox4x32": of_jax("philox4x32"),
        "jax.random, threefry": of_jax("threefry2x32"),
        "NumPy": lambda: list(ordered_map(of_numpy, range(calls))),
    }


def streaming_rate(n: int, moments_only: bool) -> float:
    """Draws a second of a real run with its checkpoints, after the first tenth, which holds the compilation."""
    marks: list[tuple[float, int]] = []
    with tempfile.TemporaryDirectory() as folder:
        options = {"moments_only": moments_only, "progress": lambda done, _: marks.append((time.perf_counter(), done))}
        bff.run(KEY, MODEL, DATA, n, folder, **options)
    first, last = marks[len(marks) // 10], marks[-1]
    return (last[1] - first[1]) / (last[0] - first[0])


def run_nuts(model: bff.BGL, data: bff.Dataset) -> tuple[float, float, int]:
    """The smallest effective sample size of 8 x 2000 draws, the same a second once compiled, and the divergences."""
    with jax.enable_x64(True):
        sampler = NUTS(lambda: numpyro.sample("a", UnitarityPosterior(model, data)))
        mcmc = MCMC(sampler, num_warmup=500, num_samples=1, num_chains=8, chain_method="vectorized", progress_bar=False)
        mcmc.warmup(KEY)

        def step(state: object, _: None) -> tuple[object, tuple[jax.Array, jax.Array]]:
            state = sampler.sample(state, (), {})
            return state, (jax.vmap(sampler.postprocess_fn((), {}))(state.z)["a"], state.diverging)

        chains = jax.jit(lambda state: jax.lax.scan(step, state, length=2000)[1])
        taken = seconds({"nuts": lambda: chains(mcmc.post_warmup_state)}, 1)["nuts"]
        draws, diverged = map(np.asarray, chains(mcmc.post_warmup_state))
    ess = effective_sample_size(draws.swapaxes(0, 1)).min()
    return ess, ess / taken, int(diverged.sum())


def after_baseline(baseline: Baseline, batches: int) -> float:
    """The time of `sample` when the baseline ran just before, with no call of its own to warm it."""
    tasks = {"baseline": lambda: baseline.sample(np.random.default_rng(0), batches), "sample": main_job}
    return seconds(tasks, 11, warm=False)["sample"]


def main_job() -> object:
    return bff.sample(KEY, MODEL, DATA, N).coefficients


def rates() -> None:
    baseline, posterior, batches = Baseline(MODEL, DATA, SIGMA), bff.sample(KEY, MODEL, DATA, N), 200
    floors = generators()
    taken = seconds(
        {
            "baseline": lambda: baseline.sample(np.random.default_rng(0), batches),
            "sample": main_job,
            "K = 50": lambda: bff.sample(KEY, MODEL.with_order(50), DATA, N).coefficients,
            "observables": lambda: bff.observables(posterior),
            "float64": lambda: bff.sample(KEY, MODEL, DATA, N, precision="float64").coefficients,
            "paper": lambda: bff.sample(KEY, MODEL, DATA, 2**17, method="paper", sigma=SIGMA).coefficients,
            **floors,
        },
        11,
    )
    found = {
        "NumPyro's NUTS (effective draws)": run_nuts(MODEL, DATA)[1],
        "the paper's algorithm in NumPy": len(baseline.sample(np.random.default_rng(0), batches)) / taken["baseline"],
        'sample, method="paper"': 2**17 / taken["paper"],
        "run, with observables and quantiles": streaming_rate(20 * N, False),
        'sample, precision="float64"': N / taken["float64"],
        "sample": N / taken["sample"],
        "run, moments only": streaming_rate(50 * N, True),
        **{f"normals alone: {name}": N / taken[name] for name in floors},
    }
    nuts, base, *_ = found.values()
    floor = N / min(taken[name] for name in floors)
    ratios = {
        "`sample`, over the NumPy baseline": found["sample"] / base,
        "The same, timed straight after the baseline": N / after_baseline(baseline, batches) / base,
        "`sample`, over NUTS's effective draws": found["sample"] / nuts,
        "The time of a draw at K = 50, over that at K = 10": taken["K = 50"] / taken["sample"],
        "The time of the 16 observables, over that of their draws": taken["observables"] / taken["sample"],
        "A run of moments only, over making its random numbers alone": found["run, moments only"] / floor,
    }
    rows = [[name, f"{float(f'{value:.2g}'):,g}"] for name, value in ratios.items()]
    publish(PAGE, "machine", machine() + ".")
    publish(PAGE, "ratios", table(["Ratio", "Value"], rows))
    publish(
        PAGE,
        "rates",
        table(["K = 10", "Draws a second"], [[name, f"{float(f'{x:.3g}'):,.0f}"] for name, x in found.items()]),
    )

    figure, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
    colours = [
        "0.75" if name.startswith("normals") else "#D55E00" if i < 2 else "#0072B2" for i, name in enumerate(found)
    ]
    ax.barh(list(found), list(found.values()), color=colours, log=True)
    ax.set(xlabel=r"independent draws a second, $B_s \to K$ at $K = 10$", xlim=(nuts / 3, 2 * floor))
    ax.invert_yaxis()
    figure.savefig(DOCS / "pictures" / "performance.png", dpi=110)


def throughput() -> None:
    rows = []
    for name in CASES:
        found = json.loads(fresh_python(str(Path(__file__).with_name("throughput.py")), name))
        rate, acceptance = found["rate"] / 1e6, found["acceptance"]
        rows.append([name, f"{rate:.2f}", f"{rate / acceptance:.2f}", f"{acceptance:.2f}", f"{found['memory']:.0f}"])
    header = ["Fit", "Million draws a second", "Million candidates a second", "Acceptance", "Peak memory, MB"]
    publish(PAGE, "throughput", table(header, rows))


def nuts() -> None:
    rows = []
    for channel, order, names in (("Bs->K", 5, LATTICE), ("Bs->K", 10, LATTICE), ("B->D*", 5, VECTOR)):
        ess, _, divergences = run_nuts(bff.BGL(channel, order), bff.load(*names))
        rows.append([f"{channel}, K = {order}", f"{ess:.0f}", divergences])
    publish(PAGE, "nuts", table(["Posterior", "Smallest effective sample size of 16,000", "Divergences"], rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bff.FitWarning)
    parts = {part.__name__: part for part in (rates, throughput, nuts)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
