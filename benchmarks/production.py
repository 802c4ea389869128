"""A run of 1e9 draws, and the test of float32 candidates against float64 at 1e8. It writes to
docs/production.md.
"""

import json
import resource
import tempfile
import time

import numpy as np
from measure import LATTICE, fresh_python, publish, table


def run(*options: str) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        return json.loads(
            fresh_python(
                "-m", "bffjax", "run", *LATTICE, "-K", "10", "--out", folder, "--json", *options
            )
        )


def peak() -> float:
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024


def shifts(a: dict, b: dict) -> tuple[np.ndarray, np.ndarray]:
    """The differences of every mean and std: in Monte Carlo errors, and in standard deviations."""
    pairs = [
        (a[group][name], b[group][name])
        for group in ("coefficients", "observables", "saturation")
        for name in a[group]
    ]
    cases = [
        (np.subtract(x[key], y[key]), np.hypot(x[f"{key}_error"], y[f"{key}_error"]), x["std"])
        for x, y in pairs
        for key in ("mean", "std")
    ]
    return np.hstack([gap / error for gap, error, _ in cases]), np.hstack(
        [gap / std for gap, _, std in cases]
    )


mixed, smaller = run("-n", "1e8", "--seed", "1"), peak()
start = time.perf_counter()
long = run("-n", "1e9")
taken, larger = time.perf_counter() - start, peak()
double = run("-n", "1e8", "--seed", "1", "--precision", "float64")

rows = [
    [
        name,
        *(
            f"{long['observables'][own][key]:.6f} ± {long['observables'][own][f'{key}_error']:.6f}"
            for key in ("mean", "std")
        ),
    ]
    for name, own in (("f+(0)", "f(0)"), ("R", "R"))
]
rows.append(["log evidence", f"{long['log_evidence']:.6f} ± {long['log_evidence_error']:.6f}", ""])
independent, paired = shifts(long, double)[0], shifts(mixed, double)[1]
text = [
    (
        f"The 1e9 draws took {taken:.0f} s. Peak memory was {larger:.0f} MB, against {smaller:.0f}"
        " MB for 1e8 draws."
    ),
    table(["Quantity", "Mean", "Standard deviation"], rows),
    (
        f"Against 1e8 all-float64 draws from another seed, the {len(independent)} means and"
        f" standard deviations differ by {np.sqrt(np.mean(independent**2)):.2f} Monte Carlo errors"
        f" (rms), and by {np.abs(independent).max():.1f} at most. From one seed the two modes see"
        " the same candidates, a sharper test: at 1e8 draws they differ by at most"
        f" {np.abs(paired).max():.0e} standard deviations, where the Monte Carlo error is 1e-4."
    ),
]
publish("production.md", "results", "\n\n".join(text))
