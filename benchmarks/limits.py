"""The limits of both form factors at 50 values of q2, against 5 million draws. It rewrites its
table in the docs.
"""

import itertools

import numpy as np
from measure import KEY, LATTICE, publish, seconds, table

import bffjax as bff

data, q2, calls = bff.load(*LATTICE), np.linspace(0, 23.4, 50), itertools.count()


def band(model: bff.BGL) -> list[bff.Limits]:
    """Of data that differ in every call, so that no set-up is remembered."""
    fresh = data.replace(value=data.value * (1 + 1e-9 * next(calls)))
    return [bff.limits(model, fresh, name, q2) for name in model.names]


def row(order: int) -> list[object]:
    model = bff.BGL("Bs->K", order, full_circle=True)
    taken = seconds(
        {"band": lambda: band(model), "draws": lambda: bff.sample(KEY, model, data, 5_000_000)}, 5
    )
    return [
        order,
        f"{taken['band']:.2f}",
        f"{taken['draws']:.2f}",
        f"{taken['band'] / taken['draws']:.2f}",
    ]


header = ["K", "The band, in seconds", "5 million draws", "Ratio"]
publish("performance.md", "limits", table(header, [row(order) for order in (5, 10, 20)]))
