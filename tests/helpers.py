import importlib.util
import json
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

from bffjax._analysis.readings import data_summary
from bffjax._inputs.dataset import dataset_core

ROOT = Path(__file__).parents[1]
KEY = jax.random.key(0)
PUBLIC = ROOT.parent / "shared" / "reference" / "public"
COMMAND = [sys.executable, "-m", "bffjax"]

slow = pytest.mark.slow
needs_eos = pytest.mark.skipif(
    importlib.util.find_spec("_eos_data") is None, reason="eoshep is not installed"
)
needs_public = pytest.mark.skipif(
    not PUBLIC.is_dir(), reason="the collaborations' own files are not distributed"
)


def joined(coefficients):
    return np.concatenate(list(coefficients.values()), axis=-1)


def spectra(data):
    """Each measured spectrum, as `bffjax show --json` prints it."""
    return data_summary(dataset_core(data))["spectra"]


def covariance_of(shown):
    return np.outer(shown["error"], shown["error"]) * shown["correlation"]


def assert_same_distribution(a, b, sizes=None, sigmas=4.5):
    """The means and variances of each column agree within their Monte Carlo errors."""
    sizes = sizes or (len(a), len(b))
    centre = np.mean(a, axis=0)
    for x, y in ((a, b), ((a - centre) ** 2, (b - centre) ** 2)):
        error = np.sqrt(np.var(x, axis=0) / sizes[0] + np.var(y, axis=0) / sizes[1])
        assert np.max(np.abs(np.mean(x, axis=0) - np.mean(y, axis=0)) / error) < sigmas


def assert_same_numbers(a, b, tolerance=1e-9):
    """Nested JSON values agree, up to rounding."""
    (left, structure), (right, other) = jax.tree.flatten(a), jax.tree.flatten(b)
    assert structure == other
    assert left == [
        pytest.approx(x, rel=tolerance, abs=1e-13) if isinstance(x, float) else x for x in right
    ]


def cli(*arguments, check=True, **options):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=600, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert not check or done.returncode == 0, done.stderr
    return done


def cli_json(*arguments, **options):
    return json.loads(cli(*arguments, "--json", **options).stdout)
