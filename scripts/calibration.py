"""How often each test of `bffjax check` fails data that the model made, for docs/checks.md.

    python scripts/calibration.py [EXPERIMENTS]

It needs the extra `eos`. Each experiment takes a new truth from the posterior of the real data, and
their covariance.
"""

import sys
import warnings
from collections import defaultdict

import jax
import numpy as np

import bffjax as bff
from bffjax._analysis.checks.closure import pseudo_data
from bffjax._fitting.checks.agreement import Tests
from bffjax._fitting.checks.predictive import LinearFit
from bffjax._fitting.posterior import posterior_core
from bffjax._fitting.posterior_core import PosteriorCore

KAON = ("hpqcd14", "rbcukqcd23", "fnalmilc19")
PION = (
    "B->pi::f_++f_0+f_T@FNAL+MILC:2015C",
    "B->pi::f_++f_0@RBC+UKQCD:2015A",
    "B^0->pi^-l^+nu::BR@HFLAV:2019A",
)
CHARM = (
    "B->D::f_++f_0@FNAL+MILC:2015B",
    "B->D::f_++f_0@HPQCD:2015A",
    "B^0->D^+mu^-nu::BRs@Belle:2015A",
)
CASES = [("Bs->K", 5, KAON), ("Bs->K", 10, KAON)]
CASES += [
    (name, 5, tuple(f"eos:{each}" for each in sets))
    for name, sets in (("B->D", CHARM), ("B->pi", PION))
]


def tests_of(fit: PosteriorCore, values: np.ndarray) -> Tests:
    return Tests(LinearFit(fit.key, fit.model, fit.data.replace(values), 8000))


def rates(fit: PosteriorCore, count: int) -> dict:
    """The share of experiments with p < 0.05 in each test; and with a set named first once it is
    shifted.
    """
    found = defaultdict(list)
    for index, values in enumerate(pseudo_data(fit.key, fit, fit.data, count)):
        tests = tests_of(fit, values)
        for name, test in ({"whole": tests.whole()} | tests.each_set | tests.pairs).items():
            found[name].append(test.p_value < 0.05 if test.dof else np.nan)
        pulls = tests.pulls(refit=False)
        found["pulls"].append(np.mean(np.abs(pulls[np.isfinite(pulls)]) > 1.96))
        if fit.data.is_linear:
            label, rows = list(tests.sets.items())[index % len(tests.sets)]
            shifted = tests_of(fit, values + 4 * fit.data.error * rows).each_set
            found[f"{label} shifted, and named first"].append(
                min(shifted, key=lambda x: shifted[x].p_value) == label
            )
    return {name: np.mean(each) for name, each in found.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", bff.FitWarning)
    for channel, order, sources in CASES:
        fit = posterior_core(
            bff.sample(jax.random.key(0), bff.BGL(channel, order), bff.load(*sources))
        )
        print(f"{channel}, K = {order}")
        for name, share in rates(fit, int(sys.argv[1]) if sys.argv[1:] else 1000).items():
            print(f"  {name}: {share:.1%}", flush=True)
