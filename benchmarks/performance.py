"""Measure the speed of bffjax, and write the tables and the figure of docs/performance.md.

    python benchmarks/performance.py [rates] [throughput] [nuts]

With no argument it measures everything. It needs the extra `eos`, and runs unchanged on a GPU.
"""

import json
import sys
import tempfile
import warnings
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import numpyro
from baseline import Baseline
from measure import (
    DOCS,
    KEY,
    LATTICE,
    VECTOR,
    fresh_python,
    machine,
    publish,
    seconds,
    table,
    unseen,
)
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS
from throughput import CASES

import bffjax as bff
from bffjax._device.description import Device, assuming
from bffjax.numpyro import UnitarityPosterior

PAGE = "performance.md"
N, SIGMA = 4 * 10**6, 0.42
MODEL, DATA = bff.BGL("Bs->K", 10), bff.load(*LATTICE)


def sampled(n: int = N, order: int = 10, **options: object) -> object:
    return bff.sample(KEY, MODEL.with_order(order), unseen(DATA), n, **options).coefficients


def streamed(n: int, moments_only: bool) -> None:
    with tempfile.TemporaryDirectory() as folder:
        bff.run(KEY, MODEL, unseen(DATA), n, folder, moments_only=moments_only)


def in_jax() -> object:
    with assuming(Device()):
        return sampled(N // 4)


def run_nuts(model: bff.BGL, data: bff.Dataset) -> tuple[float, float, int]:
    """The smallest effective sample size of 8 x 2000 draws, the same a second once compiled, and
    the divergences.
    """
    with jax.enable_x64(True):
        sampler = NUTS(lambda: numpyro.sample("a", UnitarityPosterior(model, data)))
        mcmc = MCMC(
            sampler,
            num_warmup=500,
            num_samples=1,
            num_chains=8,
            chain_method="vectorized",
            progress_bar=False,
        )
        mcmc.warmup(KEY)

        def step(state: object, _: None) -> tuple[object, tuple[jax.Array, jax.Array]]:
            state = sampler.sample(state, (), {})
            return state, (jax.vmap(sampler.postprocess_fn((), {}))(state.z)["a"], state.diverging)

        chains = jax.jit(lambda state: jax.lax.scan(step, state, length=2000)[1])
        draws, diverged = map(np.asarray, chains(mcmc.post_warmup_state))
        taken = seconds({"nuts": lambda: chains(mcmc.post_warmup_state)}, 1)["nuts"]
    ess = effective_sample_size(draws.swapaxes(0, 1)).min()
    return ess, ess / taken, int(diverged.sum())


def rates() -> None:
    baseline, posterior = Baseline(MODEL, DATA, SIGMA), bff.sample(KEY, MODEL, DATA, N)

    def in_numpy() -> np.ndarray:
        return baseline.sample(np.random.default_rng(0), 200)

    jobs = {
        "the paper's algorithm in NumPy": (len(in_numpy()), in_numpy),
        'sample, method="paper"': (N // 8, lambda: sampled(N // 8, method="paper", sigma=SIGMA)),
        "sample, by the JAX kernel once compiled": (N // 4, in_jax),
        "run, with observables and quantiles": (4 * N, lambda: streamed(4 * N, False)),
        'sample, precision="float64"': (N, lambda: sampled(precision="float64")),
        "sample": (N, sampled),
        "sample, with nothing read": (N, lambda: bff.sample(KEY, MODEL, unseen(DATA), N)),
        "run, moments only": (12 * N, lambda: streamed(12 * N, True)),
    }
    others = {
        "observables": lambda: bff.observables(posterior),
    }
    taken = seconds({name: job for name, (_, job) in jobs.items()} | others, 5, memory=2e9)
    found = {"NumPyro's NUTS (effective draws)": run_nuts(MODEL, DATA)[1]}
    found |= {name: count / taken[name] for name, (count, _) in jobs.items()}
    nuts, _, _, _, with_all, *_ = found.values()
    ratios = {
        "`sample`, over NUTS's effective draws": found["sample"] / nuts,
        "`run` with everything, over `run` with moments only": with_all
        / found["run, moments only"],
        "The time of the 16 observables, over that of their draws": taken["observables"]
        / taken["sample"],
    }
    rows = [[name, f"{float(f'{value:.2g}'):,g}"] for name, value in ratios.items()]
    publish(PAGE, "machine", machine() + ".")
    publish(PAGE, "ratios", table(["Ratio", "Value"], rows))
    publish(
        PAGE,
        "rates",
        table(
            ["K = 10", "Draws a second"],
            [[name, f"{float(f'{x:.3g}'):,.0f}"] for name, x in found.items()],
        ),
    )

    figure, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
    colours = ["#D55E00" if i < 2 else "#0072B2" for i in range(len(found))]
    ax.barh(list(found), list(found.values()), color=colours, log=True)
    ax.set(
        xlabel=r"independent draws a second, $B_s \to K$ at $K = 10$",
        xlim=(nuts / 3, 2 * max(found.values())),
    )
    ax.invert_yaxis()
    figure.savefig(DOCS / "pictures" / "performance.png", dpi=110)


def throughput() -> None:
    rows = []
    for name in CASES:
        found = json.loads(fresh_python(str(Path(__file__).with_name("throughput.py")), name))
        rate, acceptance = found["rate"] / 1e6, found["acceptance"]
        rows.append(
            [
                name,
                f"{rate:.2f}",
                f"{rate / acceptance:.2f}",
                f"{acceptance:.2f}",
                f"{found['memory']:.0f}",
            ]
        )
    header = [
        "Fit",
        "Million draws a second",
        "Million candidates a second",
        "Acceptance",
        "Peak memory, MB",
    ]
    publish(PAGE, "throughput", table(header, rows))


def nuts() -> None:
    rows = []
    for channel, order, names in (
        ("Bs->K", 5, LATTICE),
        ("Bs->K", 10, LATTICE),
        ("B->D*", 5, VECTOR),
    ):
        ess, _, divergences = run_nuts(bff.BGL(channel, order), bff.load(*names))
        rows.append([f"{channel}, K = {order}", f"{ess:.0f}", divergences])
    publish(
        PAGE,
        "nuts",
        table(["Posterior", "Smallest effective sample size of 16,000", "Divergences"], rows),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bff.FitWarning)
    parts = {part.__name__: part for part in (rates, throughput, nuts)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
