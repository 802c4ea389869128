"""The peaks that weighted draws show, each with its mass, its |V| and its form factors at q2 = 0.

They are told apart by the draws alone: first by the signs of the form factors, then by distance.
Two groups are one peak unless a valley lies between them.
"""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...._base.arrays import Array
from ..signs import NODES, pattern_of
from ..target import Target

_MOST = 16
_LEAST_MASS = 1e-3
_FEWEST_DRAWS = 15
_VALLEY = 0.5  # of the density at the lower peak
_BINS = np.linspace(-0.1, 1.1, 7)  # along the line from one group's mean, at 0, to another's, at 1


def _mean(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return x @ weights / weights.sum()


def _first_groups(x: np.ndarray, signs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    _, labels = np.unique(pattern_of(signs), return_inverse=True)
    masses = np.bincount(labels, weights)
    groups = [group for group in np.argsort(-masses)[:_MOST] if masses[group] > _LEAST_MASS / 10]
    for _ in range(3):
        centres = np.array(
            [_mean(x, weights * (labels == group)) for group in groups or [labels[0]]]
        )
        labels = np.argmin((centres**2).sum(axis=1)[:, None] - 2 * centres @ x, axis=0)
        groups = list(np.flatnonzero(np.bincount(labels, weights)))
    return labels


def _depth(x: np.ndarray, first: np.ndarray, second: np.ndarray) -> float:
    """The least density between two groups, over that at the lower. Each is given by
    its weights.
    """
    start = _mean(x, first)
    line = _mean(x, second) - start
    along = (line @ x - line @ start) / (line @ line + 1e-300)
    density, _ = np.histogram(along, _BINS, weights=first + second)
    return density[1:-1].min() / (min(density[0], density[-1]) + 1e-300)


def _merged(x: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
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
            if (
                is_slight(groups[i])
                or is_slight(groups[j])
                or _depth(x, groups[i], groups[j]) > _VALLEY
            ):
                groups[i] = groups[i] + groups.pop(j)
                break
        else:
            break
    return sorted(groups, key=lambda group: -group.sum())


def peak_diagnostics(
    target: Target, b: np.ndarray, values: np.ndarray, weights: np.ndarray
) -> dict[str, Array]:
    """`peaks`; and if there are several, keys such as "peak 1: mass" and "peak 1: Vub std"."""
    weights = weights / weights.sum()
    at_nodes = target.at_nodes @ b
    x = at_nodes - _mean(at_nodes, weights)[:, None]
    x = x / np.sqrt(_mean(x**2, weights) + 1e-300)[:, None]
    groups = _merged(x, _first_groups(x, at_nodes, weights), weights)
    found: dict[str, Array] = {"peaks": np.int64(len(groups))}
    if len(groups) == 1:
        return found
    quantities = dict(zip(target.ckm, values, strict=False))
    quantities |= {
        f"{name}(0)": row for name, row in zip(target.signed, at_nodes[:: len(NODES)], strict=True)
    }
    for number, group in enumerate(groups, 1):
        found[f"peak {number}: mass"] = group.sum()
        for name, draws in quantities.items():
            mean = _mean(draws, group)
            found[f"peak {number}: {name}"] = mean
            found[f"peak {number}: {name} std"] = np.sqrt(_mean((draws - mean) ** 2, group))
    return found


def peaks_in(diagnostics: Mapping[str, Array]) -> list[dict[str, Any]]:
    """The same as a list, which is empty for one peak. Each has its `mass` and
    its `observables`.
    """
    found: list[dict[str, Any]] = []
    while f"peak {len(found) + 1}: mass" in diagnostics:
        prefix = f"peak {len(found) + 1}: "
        own = {
            k.removeprefix(prefix): float(x) for k, x in diagnostics.items() if k.startswith(prefix)
        }
        names = [name for name in own if f"{name} std" in own]
        observables = {name: {"mean": own[name], "std": own[f"{name} std"]} for name in names}
        found.append({"mass": own["mass"], "observables": observables})
    return found
