"""The peaks that weighted draws show, each with its mass, its |V| and its form factors at q2 = 0.

They are told apart by the draws alone: first by the signs of the form factors, then by distance.
Two groups are one peak unless a valley lies between them.
"""

import itertools
from collections.abc import Mapping
from typing import TypedDict

import numpy as np
from jaxtyping import Float, Int

from ...._base.arrays import Array, Scalar
from ...._base.plain import Value
from ..signs import NODES, pattern_of
from ..target import Target

_MOST = 16
_LEAST_MASS = 1e-3
_FEWEST_DRAWS = 15
_VALLEY = 0.5  # of the density at the lower peak
_BINS = np.linspace(-0.1, 1.1, 7)  # along the line from one group's mean, at 0, to another's, at 1


def _mean(
    x: Float[Array, "*rows draws"], weights: Float[np.ndarray, " draws"]
) -> Float[np.ndarray, " *rows"]:
    return x @ weights / weights.sum()


def standardised(
    x: Float[Array, "rows draws"], weights: Float[Array, " draws"]
) -> Float[Array, "rows draws"]:
    """For weights that add up to 1."""
    centred = x - (x @ weights)[:, None]
    return centred / np.sqrt(centred**2 @ weights + 1e-300)[:, None]


def _first_groups(
    x: Float[Array, "nodes draws"],
    signs: Float[Array, "nodes draws"],
    weights: Float[np.ndarray, " draws"],
) -> Int[np.ndarray, " draws"]:
    _, labels = np.unique(pattern_of(signs), return_inverse=True)
    masses = np.bincount(labels, weights)
    groups = [group for group in np.argsort(-masses)[:_MOST] if masses[group] > _LEAST_MASS / 10]
    for _ in range(3):  # steps of k-means
        centres = np.array(
            [_mean(x, weights * (labels == group)) for group in groups or [labels[0]]]
        )
        labels = np.argmin((centres**2).sum(axis=1)[:, None] - 2 * centres @ x, axis=0)
        groups = list(np.flatnonzero(np.bincount(labels, weights)))
    return labels


def _depth(x: Array, first: np.ndarray, second: np.ndarray) -> float:
    """The least density between two groups, over that at the lower. Each is given by
    its weights.
    """
    start = _mean(x, first)
    line = _mean(x, second) - start
    along = (line @ x - line @ start) / (line @ line + 1e-300)
    density, _ = np.histogram(along, _BINS, weights=first + second)
    return density[1:-1].min() / (min(density[0], density[-1]) + 1e-300)


def _merged(
    x: Float[Array, "nodes draws"],
    labels: Int[np.ndarray, " draws"],
    weights: Float[np.ndarray, " draws"],
) -> list[Float[np.ndarray, " draws"]]:
    """The weights of each peak's draws, the heaviest first."""
    groups = [weights * (labels == group) for group in np.unique(labels[weights > 0])]

    def is_slight(group: np.ndarray) -> bool:
        return group.sum() < _LEAST_MASS or group.sum() ** 2 < _FEWEST_DRAWS * (group @ group)

    while len(groups) > 1:
        centres = [_mean(x, group) for group in groups]
        pairs = sorted(
            itertools.combinations(range(len(groups)), 2),
            key=lambda pair: np.linalg.norm(centres[pair[0]] - centres[pair[1]]),
        )
        for i, j in pairs:
            one_is_slight = is_slight(groups[i]) or is_slight(groups[j])
            if one_is_slight or _depth(x, groups[i], groups[j]) > _VALLEY:
                groups[i] = groups[i] + groups.pop(j)
                break
        else:
            break
    return sorted(groups, key=lambda group: -group.sum())


def peak_diagnostics(
    target: Target,
    b: Float[Array, "size draws"],
    values: Float[Array, "parameters draws"],
    weights: Float[np.ndarray, " draws"],
) -> dict[str, Scalar]:
    """`peaks`; and if there are several, keys such as "peak 1: mass" and "peak 1: Vub std"."""
    weights = weights / weights.sum()
    at_nodes = target.at_nodes @ b
    x = standardised(at_nodes, weights)
    groups = _merged(x, _first_groups(x, at_nodes, weights), weights)
    diagnostics: dict[str, Scalar] = {"peaks": np.int64(len(groups))}
    if len(groups) == 1:
        return diagnostics
    quantities = dict(zip(target.ckm, values, strict=False))
    quantities |= {
        f"{name}(0)": row for name, row in zip(target.signed, at_nodes[:: len(NODES)], strict=True)
    }
    for number, group in enumerate(groups, 1):
        diagnostics[f"peak {number}: mass"] = group.sum()
        for name, draws in quantities.items():
            mean = _mean(draws, group)
            diagnostics[f"peak {number}: {name}"] = mean
            diagnostics[f"peak {number}: {name} std"] = np.sqrt(_mean((draws - mean) ** 2, group))
    return diagnostics


class Peak(TypedDict):
    mass: float
    observables: dict[str, Value]


def peaks_in(diagnostics: Mapping[str, Scalar]) -> list[Peak]:
    """The keys of `peak_diagnostics` as a list, which is empty for one peak."""
    peaks: list[Peak] = []
    for number in itertools.count(1):
        prefix = f"peak {number}: "
        if f"{prefix}mass" not in diagnostics:
            break
        observables: dict[str, Value] = {}
        for key, mean in diagnostics.items():
            if key.startswith(prefix) and f"{key} std" in diagnostics:
                std = float(diagnostics[f"{key} std"])
                observables[key.removeprefix(prefix)] = {"mean": float(mean), "std": std}
        peaks.append({"mass": float(diagnostics[f"{prefix}mass"]), "observables": observables})
    return peaks
