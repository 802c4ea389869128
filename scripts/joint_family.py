"""A seeded family of invented joint fits, each held against brute force.

    python scripts/joint_family.py [COUNT] [FOLDER]

The fits have two to six points, with and without a scalar form factor, two to twelve bins, K from 3
to 10, and pseudoscalar and vector daughters. The brute force draws from the points alone, which is
exact, and weights each draw by the bins. It shares nothing with the joint fit but the rates. FOLDER
keeps its results for the next time.
"""

import json
import sys
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import bffjax as bff

CHANNELS = {"Bs->K": 3.7e-3, "B->pi": 3.7e-3, "B->D": 4.1e-2, "D->K": 0.97, "B->D*": 4.1e-2}
CHUNK, ENOUGH = 250_000, 4000
DISTRUST = ("Do not quote", "long upper tail")


class Case(NamedTuple):
    model: bff.BGL
    points: bff.Dataset
    edges: np.ndarray
    value: np.ndarray
    error: np.ndarray

    @property
    def data(self) -> bff.Dataset:
        low, high = self.edges[:-1], self.edges[1:]
        bins = bff.Dataset.binned("BR", "q2", low, high, self.value, error=self.error, lepton="mu")
        return self.points + bins


def _rough_truth(name: str, q2: np.ndarray, top: float) -> np.ndarray:
    """Form factors of about the real size and slope."""
    if name == "B->D*":
        slope = 1 / (1 - 0.3 * q2 / top)
        return np.array([0.26 * slope, 4.1 * slope, 12.7 * slope])
    at_zero, rise = {
        "Bs->K": (0.3, 0.9),
        "B->pi": (0.25, 0.96),
        "B->D": (0.67, 0.44),
        "D->K": (0.74, 0.48),
    }[name]
    return np.array([at_zero / (1 - rise * q2 / top), at_zero / (1 - 0.65 * rise * q2 / top)])


def case(seed: int) -> Case:
    rng = np.random.default_rng(seed)
    name = list(CHANNELS)[seed % len(CHANNELS)]
    model = bff.BGL(bff.channel(name, tensor=False), int(rng.integers(3, 11)))
    top, is_vector = model.channels[0].t_minus, name == "B->D*"

    # The truth is the best fit to rough values, so that it obeys the bounds.
    names = ["g", "f", "F1"] if is_vector else ["f+", "f0"]
    anchors = top * np.array([0.05, 0.5, 0.85])
    rough = _rough_truth(name, anchors, top).ravel()
    guide = bff.Dataset(
        np.repeat(names, 3).tolist(), np.tile(anchors, len(names)), rough, error=rough / 20
    )
    draws = bff.sample(jax.random.key(seed), model, guide, 2000).coefficients
    truth = {key: part.mean(axis=0) for key, part in draws.items()}

    # Points lie at high q2, as the lattice gives them.
    count = int(rng.integers(2, 7))
    used = names if is_vector or rng.random() < 0.5 else names[:1]
    measured = [used[(i + is_vector) % len(used)] for i in range(count)]
    q2 = top * np.sort(rng.uniform(rng.uniform(0.5, 0.8), 0.97, count))
    exact = np.array([model.form_factor(*each, truth) for each in zip(measured, q2, strict=True)])
    errors = np.abs(exact) * np.exp(rng.uniform(np.log(0.02), np.log(0.15)))
    points = bff.Dataset(measured, q2, rng.normal(exact, errors), error=errors)

    # Few wide bins are the most common, since they hide the most.
    edges = np.linspace(0, top, 1 + rng.choice([2, 2, 2, 3, 3, 4, 5, 6, 8, 10, 12]))
    rates = (
        model.channels[0].lifetime[0]
        * CHANNELS[name] ** 2
        * bff.binned(model, edges, coefficients=truth)
    )
    error = rates * np.exp(rng.uniform(np.log(0.02), np.log(0.1))) * np.sqrt(len(rates) / 2)
    return Case(model, points, edges, rng.normal(rates, error), error)


def _watched(fit: bff.Posterior, element: np.ndarray) -> np.ndarray:
    """|V|; then the form factors at q2 = 0 and halfway to the end, but for a scalar one."""
    halfway = fit.model.channels[0].t_minus / 2
    names = [name for name in fit.model.names if name not in ("f0", "F2")]
    return np.column_stack([element, *(fit.form_factor(name, [0.0, halfway]) for name in names)])


def brute_force(one: Case, most: int = 6_000_000) -> dict[str, list[float] | float]:
    rng, weights, values = np.random.default_rng(0), [], []
    for chunk in range(most // CHUNK):
        fit = bff.sample(jax.random.key(chunk), one.model, one.points, CHUNK)
        rates, aim = bff.binned(fit, one.edges), one.value / one.error

        # The bins are linear in s = |V|^2 times the lifetime, so s is drawn from its own Gaussian.
        precision = np.einsum("ij,ij,j->i", rates, rates, one.error**-2)
        best = rates @ (aim / one.error) / precision
        chi2 = aim @ aim - best**2 * precision
        near = np.flatnonzero(chi2 < chi2.min() + 30)
        lifetime = rng.normal(*one.model.channels[0].lifetime, len(near))
        element = np.sqrt(rng.normal(best[near], precision[near] ** -0.5) / lifetime)
        # The prior is flat in |V|, and d|V|/ds = 1 / (2 |V| lifetime).
        width = np.sqrt(2 * np.pi / precision[near]) / (2 * element * lifetime)
        weights.append(np.exp(-chi2[near] / 2) * width)
        values.append(np.column_stack([element, _watched(fit, best)[near, 1:]]))
        if sum(w.sum() for w in weights) ** 2 / sum(w @ w for w in weights) > 4 * ENOUGH:
            break
    w, x = np.concatenate(weights), np.concatenate(values)
    norm = -np.log(np.sqrt(2 * np.pi) * one.error).sum()
    log_evidence = fit.log_evidence + norm + np.log(w.sum() / (len(weights) * CHUNK))
    w /= w.sum()
    mean = w @ x
    squares = (x - mean) ** 2
    variance = w @ squares
    return {
        "mean": mean.tolist(),
        "std": np.sqrt(variance).tolist(),
        "mean_error": np.sqrt(w**2 @ squares / variance).tolist(),
        "std_error": (np.sqrt(w**2 @ (squares - variance) ** 2) / variance / 2).tolist(),
        "log_evidence": float(log_evidence),
        "ess": float(1 / (w @ w)),
    }


class Outcome(NamedTuple):
    verdict: str
    of_means: float  # the largest gap, in errors
    of_errors: float  # the largest relative gap
    of_evidence: float
    method: str
    peaks: int


def compared(one: Case, reference: dict, seed: int = 0) -> Outcome:
    """Means must agree to 0.1 errors and errors to 10 %, or the fit must warn against itself."""
    fit = bff.sample(jax.random.key(seed), one.model, one.data)
    ours = _watched(fit, fit.parameters[one.model.channels[0].ckm])
    of_means = np.abs(ours.mean(axis=0) - reference["mean"]) / reference["std"]
    of_errors = np.abs(ours.std(axis=0) / reference["std"] - 1)
    is_sharp = max(reference["mean_error"] + reference["std_error"]) < 0.03
    if max(of_means.max(), of_errors.max()) < 0.1:
        verdict = "agrees"
    elif any(words in text for text in bff.summary(fit)["warnings"] for words in DISTRUST):
        verdict = "differs, and warns"
    else:
        verdict = "DIFFERS" if is_sharp else "differs from a brute force that is too noisy to judge"
    gap = float(fit.log_evidence - reference["log_evidence"])
    peaks = int(fit.diagnostics.get("peaks", 1))
    return Outcome(verdict, of_means.max(), of_errors.max(), gap, fit.method, peaks)


def reference_of(seed: int, folder: Path | None) -> dict:
    path = folder and folder / f"{seed}.json"
    if path and path.exists():
        return json.loads(path.read_text())
    found = brute_force(case(seed))
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(found))
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", bff.FitWarning)
    verdicts: Counter[str] = Counter()
    for seed in range(int(sys.argv[1]) if len(sys.argv) > 1 else 200):
        reference = reference_of(seed, Path(sys.argv[2]) if len(sys.argv) > 2 else None)
        start = time.perf_counter()
        found = compared(case(seed), reference)
        verdicts[found.verdict] += 1
        print(
            f"{seed:3} {found.method:10} {found.peaks} peaks, {time.perf_counter() - start:4.1f} s;"
            f" gaps {found.of_means:.3f} {found.of_errors:.3f} {found.of_evidence:+.3f};"
            f" brute force worth {reference['ess']:6.0f}: {found.verdict}",
            flush=True,
        )
    print(dict(verdicts))
