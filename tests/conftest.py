import os
import shlex
import sys

import jax
import pytest
from helpers import KEY
from hypothesis import HealthCheck, settings
from jax.experimental.compilation_cache import compilation_cache

import bffjax as bff
from bffjax._cli.start import main

os.environ["MPLBACKEND"] = "agg"
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--all", action="store_true", help="Also run the slow statistical and reference checks."
    )


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--all"):
        config.hook.pytest_deselected(
            items=[item for item in items if item.get_closest_marker("slow")]
        )
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


@pytest.fixture(scope="session", autouse=True)
def _shared_compilations(tmp_path_factory):
    """Let the workers and their child processes share what they compile. Most of the tests' time is
    compilation.
    """
    own = tmp_path_factory.getbasetemp()
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR") or str(
        (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "compiled"
    )
    for name, value in (
        ("jax_compilation_cache_dir", folder),
        ("jax_persistent_cache_min_compile_time_secs", 0.2),
    ):
        jax.config.update(name, value)
        os.environ[name.upper()] = str(value)
    compilation_cache.reset_cache()


@pytest.fixture(autouse=True)
def _float32_stays_the_default():
    """Ordinary calls are tested without x64. A test that left it on would change those that follow
    it.
    """
    yield
    assert not jax.config.jax_enable_x64


@pytest.fixture
def call(monkeypatch, capsys, tmp_path):
    """The command line in this process: (exit status, standard output, standard error)."""
    monkeypatch.chdir(tmp_path)

    def call(line):
        monkeypatch.setattr(sys, "argv", ["bffjax", *shlex.split(line)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return call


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
