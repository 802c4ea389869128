"""Fits of every kind of channel, against the independent results in tests/reference. It needs the
extra `eos`.
"""

import json
import re
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np
from references import load

import bffjax as bff
from bffjax._analysis.differential import integrals_of
from bffjax._expansion.modes import LEPTON_MASS
from bffjax._fitting.posterior import posterior_core
from bffjax._observables.forms import Integral
from bffjax._observables.integrands import INTEGRANDS
from bffjax._reading.formats.eos import library_entries

FITS = json.loads(
    (Path(__file__).parents[1] / "tests/reference/more_channels.json").read_text(encoding="utf-8")
)["fits"]
THEIR_DRAWS = 100_000
_FAULTY = "B_s->K::f_++f_0@RBC+UKQCD:2023A"


def _as_eos_has_it() -> bff.Dataset:
    """The reference took this entry with its faulty covariance, which bffjax replaces."""
    return load([_FAULTY]).replace(
        covariance=np.array(library_entries(_FAULTY)[_FAULTY]["covariance"], float)
    )


def problem(row: dict[str, Any]) -> tuple[bff.BGL, bff.Dataset]:
    channels = [
        bff.channel(name, **{"tensor": True, "rate_masses": None} | own)
        for name, own in row["channels"].items()
    ]
    sets = [_as_eos_has_it() if name == _FAULTY else load([name]) for name in row["entries"]]
    return bff.BGL(channels, row["K"]), sum(sets[1:], sets[0])


def quantity(fit: bff.Posterior, observables: dict[str, np.ndarray], name: str) -> np.ndarray:
    """The draws of a quantity, as the reference names it."""
    names = [each.name for each in fit.model.channels]
    if name == "chi2":
        gaps = (
            np.hstack(list(fit.coefficients.values())) @ fit.model.design_matrix(fit.data).T
            - fit.data.value
        )
        return np.sum(np.linalg.solve(np.linalg.cholesky(fit.data.covariance), gaps.T) ** 2, axis=0)
    if name.startswith("saturation"):
        return fit.saturation[name.split()[-1]]
    channel, _, bare = name.rpartition(":")
    if match := re.fullmatch(r"(.+)\((.+)\)", bare):
        return fit.form_factor(f"{channel}:{match[1]}", float(match[2]))
    if match := re.fullmatch(r"Gamma_(\w+)/eta_EW", bare):
        rate = Integral(INTEGRANDS["Gamma"], LEPTON_MASS[match[1]])
        return integrals_of(posterior_core(fit), names.index(channel), [rate])[:, 0]
    return observables[name if len(names) > 1 else bare]


def pulls(fit: bff.Posterior, row: dict[str, Any]) -> dict[str, float]:
    """The gaps of each mean and standard deviation, in their Monte Carlo errors."""
    found, observables, spread = {}, bff.observables(fit), np.sqrt(1 / fit.n + 1 / THEIR_DRAWS)
    for name, (mean, std) in row["results"].items():
        draws = quantity(fit, observables, name)
        kurtosis = np.mean((draws - draws.mean()) ** 4) / draws.var() ** 2
        # The reference has six digits of a mean, and four of a standard deviation.
        found[name] = (draws.mean() - mean) / np.hypot(std * spread, 3e-6 * mean)
        found[f"the error of {name}"] = (draws.std() / std - 1) / np.hypot(
            spread * np.sqrt(kurtosis - 1) / 2, 3e-4
        )
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", bff.FitWarning)
    for label, row in FITS.items():
        fit = bff.sample(jax.random.key(0), *problem(row), 30_000)
        gaps = pulls(fit, row)
        worst = max(gaps, key=lambda name: abs(gaps[name]))
        print(
            f"{label:27} {len(fit.data):3}/{row['points']:3} points, acceptance"
            f" {fit.acceptance:.3f}, log evidence {fit.log_evidence - row['log_evidence']:+.3f};"
            f" largest of {len(gaps)} pulls {gaps[worst]:+.1f}, for {worst}",
            flush=True,
        )
