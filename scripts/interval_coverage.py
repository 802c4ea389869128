"""How often the limits and the posterior's central 68 % cover a known f+(0), for
docs/truncation.md.

    python scripts/interval_coverage.py

Each pseudo-experiment scatters the points of HPQCD 14 and RBC/UKQCD 23 about a true form factor, by
their covariance.
"""

import warnings

import jax
import numpy as np

import bffjax as bff

EXPERIMENTS, ORDERS = 1000, (5, 10)


def truths(model: bff.BGL, data: bff.Dataset) -> dict[str, np.ndarray]:
    """Coefficients that fit the real data: the posterior's mean, and those on the bounds with the
    highest f+(0).
    """
    centre = np.hstack(
        [a.mean(axis=0) for a in bff.sample(jax.random.key(1), model, data).coefficients.values()]
    )
    edge = np.hstack(
        list(
            bff.best_fit(
                model, data, lambda a: -model.form_factor("f+", 0.0, a)
            ).coefficients.values()
        )
    )
    return {
        f"{share:.0%} of the way to the edge": centre + share * (edge - centre)
        for share in (0, 0.5, 0.99)
    }


def coverage(truth: np.ndarray, model: bff.BGL, data: bff.Dataset, count: int) -> dict[str, float]:
    exact, value = model.design_matrix(data) @ truth, model.form_factor("f+", 0.0, truth)
    hits: dict[str, list[bool]] = {}
    for index, points in enumerate(
        np.random.default_rng(0).multivariate_normal(exact, data.covariance, count)
    ):
        pseudo = data.replace(value=points)
        intervals = {"limits": bff.limits(model.with_order(10), pseudo, "f+", 0.0)[:2]}
        for order in ORDERS:
            draws = bff.sample(
                jax.random.key(index), model.with_order(order), pseudo, 4000
            ).form_factor("f+", 0.0)
            intervals[f"posterior at K = {order}"] = np.quantile(draws, [0.1587, 0.8413])
        for name, (lower, upper) in intervals.items():
            hits.setdefault(name, []).append(lower <= value <= upper)
    return {name: float(np.mean(each)) for name, each in hits.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", bff.FitWarning)
    model, data = bff.BGL("Bs->K", 5, full_circle=True), bff.load("hpqcd14", "rbcukqcd23")
    for label, truth in truths(model, data).items():
        shares = ", ".join(
            f"{name} {share:.1%}"
            for name, share in coverage(truth, model, data, EXPERIMENTS).items()
        )
        fullest = max(model.norms(truth).values())
        print(
            f"{label}: f+(0) = {model.form_factor('f+', 0.0, truth):.3f}, saturation {fullest:.2f}:"
            f" {shares}",
            flush=True,
        )
