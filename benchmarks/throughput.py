"""One row of the throughput table, measured in a process of its own so that its peak memory is its
own.
"""

import json
import sys
import warnings
from collections.abc import Callable

import numpy as np
from measure import KEY, LATTICE, SCALAR, VECTOR, peak_megabytes, seconds, unseen

import bffjax as bff

Case = tuple[bff.BGL, bff.Dataset, int]


def bs_to_k(order: int, n: int = 10**6, **options: bool) -> Case:
    return bff.BGL("Bs->K", order, **options), bff.load(*LATTICE), n


def many_points(count: int) -> Case:
    """Uncorrelated points on a posterior draw, together as precise as the lattice data."""
    model, data, n = bs_to_k(10)
    truth, rng = bff.sample(KEY, model, data, 1), np.random.default_rng(0)
    q2 = np.linspace(17, 23.7, count // 2)
    value = np.concatenate([truth.form_factor(name, q2)[0] for name in model.names])
    error = 0.03 * value * np.sqrt(count / 11)
    return (
        model,
        bff.Dataset(
            np.repeat(model.names, len(q2)), np.tile(q2, 2), rng.normal(value, error), error=error
        ),
        n,
    )


CASES: dict[str, Callable[[], Case]] = {
    **{f"Bs->K, K = {order}": lambda order=order: bs_to_k(order) for order in (5, 10, 20, 50)},
    "B->D*, K = 10": lambda: (bff.BGL("B->D*", 10), bff.load(*VECTOR), 10**6),
    "b->c, 80 coefficients": lambda: (
        bff.BGL(["B->D", "Bs->Ds", "B->D*"], 10),
        bff.load(*SCALAR, *VECTOR),
        10**6,
    ),
    "K = 10, n = 1e7": lambda: bs_to_k(10, 10**7),
    "K = 100, full circle": lambda: bs_to_k(100, full_circle=True),
    "K = 10, 110 points": lambda: many_points(110),
    "K = 10, 2000 points": lambda: many_points(2000),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", bff.FitWarning)
    model, data, n = CASES[sys.argv[1]]()
    acceptance = float(bff.sample(KEY, model, data, 100_000).acceptance)
    taken = seconds({"fit": lambda: bff.sample(KEY, model, unseen(data), n).coefficients}, 5)["fit"]
    print(json.dumps({"rate": n / taken, "acceptance": acceptance, "memory": peak_megabytes()}))
