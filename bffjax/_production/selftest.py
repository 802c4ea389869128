"""The device at hand, checked against known results."""

import platform
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from importlib import metadata
from typing import Any, NamedTuple

import jax
import numpy as np

from .._analysis.results import FitSummary
from .._analysis.summary import summary
from .._base.errors import FitWarning
from .._base.version import __version__
from .._device import library
from .._device.cores import core_count
from .._device.description import current_device, devices_in_words
from .._fitting.sample import sample
from .._inputs.dataset import Dataset
from .._inputs.model import BGL
from .._reading.loading import load
from .runs import run

_KEY = np.zeros(2, np.uint32)
_N = 1_000_000
_ERRORS = 5.0

# For HPQCD 14 and RBC/UKQCD 23 at K = 10, on a CPU: from the run of 1e9 draws in
# docs/production.md, and the first and the last of 70,000 draws of f+(0) in float64.
_MEANS = {"f(0)": 0.304544, "R": 0.689934}
_STDS = {"f(0)": 0.094360, "R": 0.097948}
_LOG_EVIDENCE = 1.701781
_DRAWS = (0.2722471360050602, 0.34032228976914225)
# With the spectrum below, from a run of 3e7 draws.
_VUB = 3.62940e-3


class Trial(NamedTuple):
    name: str
    deviation: float  # NaN if it could not be made
    allowed: float
    failure: str = ""

    @property
    def passed(self) -> bool:
        return bool(self.deviation <= self.allowed)


def _problem() -> tuple[BGL, Dataset]:
    return BGL("Bs->K", 10), load("hpqcd14", "rbcukqcd23")


def spectrum() -> Dataset:
    """An invented one."""
    return Dataset.binned(
        "BR", "q2", [0, 7], [7, 24], [4e-5, 8e-5], error=[5e-6, 8e-6], lepton="mu"
    )


def _largest_pull(numbers: FitSummary) -> float:
    pulls = [(numbers["log_evidence"] - _LOG_EVIDENCE) / numbers["log_evidence_error"]]
    for name in _MEANS:
        estimate = numbers["observables"][name]
        pulls.append((estimate["mean"] - _MEANS[name]) / estimate["mean_error"])
        pulls.append((estimate["std"] - _STDS[name]) / estimate["std_error"])
    return float(np.max(np.abs(pulls)))


def _exact_draws() -> Iterator[Trial]:
    fit = sample(_KEY, *_problem(), _N)
    gap = np.abs(fit.form_factor("f+", 0.0)[np.array([0, 69_999])] - np.array(_DRAWS)).max()
    yield Trial("a seed gives the known draws: the largest gap in f+(0)", gap, 1e-5)
    fullest = np.max(list(fit.saturation.values()))
    yield Trial("no draw breaks unitarity: the largest saturation", fullest, 1.0)
    pull = _largest_pull(summary(fit))
    yield Trial("means, errors and evidence: the largest pull", pull, _ERRORS)


def _streamed_run() -> Iterator[Trial]:
    with tempfile.TemporaryDirectory() as folder:
        result = run(_KEY + np.uint32(1), *_problem(), _N, folder)
    assert result is not None
    yield Trial("a streamed run: the largest pull", _largest_pull(result.summary), _ERRORS)


def _joint_fit() -> Iterator[Trial]:
    model, data = _problem()
    fit = sample(_KEY, model, data + spectrum(), _N // 4)
    vub = summary(fit)["observables"]["Vub"]
    pull = abs(vub["mean"] - _VUB) / vub["mean_error"]
    yield Trial("a joint fit: the pull of |Vub|", pull, _ERRORS)


def _transformations() -> Iterator[Trial]:
    model, data = _problem()

    def mean_at_zero(value: Any) -> Any:
        fit = sample(_KEY, model, data.replace(value=value), 4000)
        return fit.expectation(lambda x: x.form_factor("f+", 0.0)), fit.coefficients

    with jax.enable_x64(True):
        transformed = jax.jit(jax.vmap(jax.grad(mean_at_zero, has_aux=True)))
        both = transformed(np.array([data.value] * 2))
        slope, coefficients = jax.tree.map(lambda x: np.asarray(x)[1], both)

    # The slope of a mean is known from the draws: C^-1 times its covariance with the predictions.
    at_zero = model.form_factor("f+", 0.0, coefficients)
    draws = np.hstack([coefficients[name] for name in model.names])
    predictions = model.design_matrix(data) @ draws.T
    covariance = predictions @ (at_zero - at_zero.mean()) / len(draws)
    expected = np.linalg.solve(data.covariance, covariance)
    gap = np.abs(slope - expected).max() / np.abs(expected).max()
    yield Trial("jit, vmap and grad: the slope of a mean, relative gap", gap, 1e-6)
    gap = abs(float(at_zero[0]) - _DRAWS[0])
    yield Trial("they give the known draws: the gap in f+(0)", gap, 1e-5)


_PARTS = {
    "exact draws": _exact_draws,
    "a streamed run": _streamed_run,
    "a joint fit": _joint_fit,
    "jit": _transformations,
}


def checks() -> Iterator[Trial]:
    """One part's failure does not hide the others."""
    for name, part in _PARTS.items():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FitWarning)
                found = list(part())
        except Exception as error:
            found = [Trial(name, np.nan, 0.0, f"{type(error).__name__}: {error}")]
        yield from found


def _best_time(task: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        start = time.perf_counter()
        task()
        times.append(time.perf_counter() - start)
    return min(times)


def rates() -> dict[str, float]:
    """Draws a second at K = 10, at the best of three tries."""
    problem = _problem()
    n = 2**22
    return {
        "sample": n / _best_time(lambda: jax.block_until_ready(sample(_KEY, *problem, n))),
        "sample, with its coefficients read": (
            n / _best_time(lambda: sample(_KEY, *problem, n).coefficients)
        ),
    }


def versions() -> dict[str, str]:
    found = {
        "devices": devices_in_words(),
        "kernel": "jax" if current_device().is_accelerator else library.in_words(),
        "system": (
            f"{platform.system()} {platform.release()} {platform.machine()}, {core_count()} cores"
        ),
    }
    found |= {"Python": platform.python_version(), "bffjax": __version__}
    return found | {name: metadata.version(name) for name in ("jax", "jaxlib", "numpy", "scipy")}
