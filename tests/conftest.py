import os

import jax
import pytest
from helpers import KEY
from hypothesis import HealthCheck, settings

import bffjax as bff

os.environ["MPLBACKEND"] = "agg"
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=30, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _shared_compilations(tmp_path_factory):
    """Let the many child processes of one test run share what they compile."""
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(tmp_path_factory.mktemp("compiled"))
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.2"


@pytest.fixture(autouse=True)
def _float32_stays_the_default():
    """Ordinary calls are tested without x64. A test that left it on would change those that follow it."""
    yield
    assert not jax.config.jax_enable_x64


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def lattice():
    return bff.load("hpqcd14") + bff.load("rbcukqcd23")


@pytest.fixture(scope="session")
def model():
    return bff.BGL(bff.channel("Bs->K"), order=(5, 5))


@pytest.fixture(scope="session")
def posterior(model, lattice):
    return bff.sample(KEY, model, lattice, n=100_000)
