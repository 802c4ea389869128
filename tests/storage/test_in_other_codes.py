"""Each export is loaded in the code that it is for, which must then give our form factors."""

import functools
import json
import re
import subprocess
import sys
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import KEY, needs_eos, slow

import bffjax as bff
from bffjax._expansion.constants import CHANNELS
from bffjax._storage.other_codes import NOT_IN_EOS

FOR_FLAVIO = ["B->pi", "B->K", "B->D", "Bs->K", "B->D*", "B->K*", "B->rho", "B->omega", "Bs->phi"]
FOR_FLAVIO += ["Bs->K*"]
OF_BARYONS = {
    "Lambda_b->Lambda": "BMRvD2022",
    "Lambda_c->Lambda": "BMRvD2022",
    "Lambda_b->Lambda(1520)": "ABR2022",
    "Lambda_b->Lambda_c": "DKMR2017",
}
BETWEEN = np.array([0.1, 0.35, 0.7, 0.95])
"""Fractions of the range of q2."""


def cases(names, quick):
    return [
        pytest.param(name, order, marks=() if (name, order) == (quick, 3) else slow)
        for name in names
        for order in (3, 4, 5)
    ]


@functools.cache
def fit_of(name, order):
    """To three points of 4 % for each form factor, from a smooth truth."""
    channel = bff.channel(name, tensor=True)
    model, q2 = bff.BGL(channel, order), channel.t_minus * np.array([0.1, 0.6, 0.9])
    names = np.repeat(channel.form_factors, 3).tolist()
    at = np.tile(q2, len(channel.form_factors))
    prior = bff.sample(KEY, model.with_order(3), bff.Dataset(names[0], 0.0, 0.0, error=1e3), 200)
    draws = np.column_stack([prior.form_factor(*point) for point in zip(names, at, strict=True)])
    size = draws.std(axis=0)
    data = bff.Dataset(names, at, 0.2 * draws[0], error=0.008 * size)
    return bff.sample(KEY, model, data, 20_000)


def exported(fit, path, format, order=None):
    """Whether the export came without a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        bff.export(fit, path, format=format, order=order)
    return not caught


def assert_ours(fit, names, q2, mean, error):
    draws = np.column_stack([fit.form_factor(name, t) for name, t in zip(names, q2, strict=True)])
    np.testing.assert_allclose((mean - draws.mean(axis=0)) / draws.std(axis=0), 0, atol=0.1)
    np.testing.assert_allclose(error / draws.std(axis=0), 1, atol=0.1)


def linear_map(function, size):
    return np.transpose([function(unit) for unit in np.eye(size)])


@needs_eos
@pytest.mark.parametrize(("name", "order"), cases(sorted(set(CHANNELS) - set(NOT_IN_EOS)), "B->K*"))
def test_the_constraint_fixes_the_series_of_eos(tmp_path, name, order):
    import eos

    fit = fit_of(name, order)
    series = OF_BARYONS.get(name, "BSZ2015")
    has_five_terms = series in ("BMRvD2022", "ABR2022")
    is_close = exported(fit, tmp_path / "fit.yaml", "eos", 5 if has_five_terms else None)
    ((label, entry),) = yaml.safe_load((tmp_path / "fit.yaml").read_text()).items()
    eos.Constraints().insert(label, yaml.safe_dump(entry))
    process = label.partition("::")[0]
    parameters, options = eos.Parameters(), eos.Options(**{"form-factors": series})
    likelihood = eos.LogLikelihood(parameters)
    likelihood.add(eos.Constraint.make(label, options))
    pattern = rf"{re.escape(process)}::a.*@{series}"
    varied = [each for each in parameters if re.fullmatch(pattern, each.name())]

    ours = bff.load(tmp_path / "fit.yaml")
    names = dict(zip(entry["observables"], ours.form_factor, strict=True))
    between = [(each, t) for each in names for t in BETWEEN * fit.model.channels[0].t_minus]
    places = [*zip(entry["observables"], ours.q2, strict=True), *between]
    observables = [
        eos.Observable.make(each, parameters, eos.Kinematics(q2=t), options) for each, t in places
    ]

    def theirs(values):
        for parameter, value in zip(varied, values, strict=True):
            parameter.set(float(value))
        return np.array([each.evaluate() for each in observables])

    at_points, in_between = np.split(linear_map(theirs, len(varied)), [len(ours)])
    root = np.linalg.cholesky(ours.covariance)
    design, target = np.linalg.solve(root, at_points), np.linalg.solve(root, ours.value)
    inverse = np.linalg.pinv(design, 1e-12)
    theirs(inverse @ target)
    chi2 = np.sum((design @ inverse @ target - target) ** 2)
    log_norm = np.log(np.sqrt(2 * np.pi) * root.diagonal()).sum()
    assert likelihood.evaluate() == pytest.approx(-chi2 / 2 - log_norm, abs=1e-4)
    both = np.vstack([at_points, in_between])
    assert np.linalg.matrix_rank(at_points) == np.linalg.matrix_rank(both)
    if is_close:
        spread, q2 = in_between @ inverse, [t for _, t in between]
        own = [names[each] for each, _ in between]
        assert_ours(fit, own, q2, spread @ target, np.linalg.norm(spread, axis=1))
    # Only a range of q2 as long as that of a B's decay to a light meson is too much for three
    # terms.
    assert is_close or fit.model.channels[0].t_minus > 15


@needs_eos
@pytest.mark.parametrize("name", NOT_IN_EOS)
def test_a_channel_that_eos_lacks_gets_a_warning(name):
    import eos

    with pytest.warns(bff.FitWarning, match="cannot load"):
        (entry,) = bff.export(fit_of(name, 3), format="eos").values()
    with pytest.raises(RuntimeError):
        eos.Observables()[entry["observables"][0]]


@slow
@pytest.mark.skipif(find_spec("flavio") is None, reason="needs flavio")
def test_flavio_loads_each_file_and_has_our_form_factors(tmp_path):
    fits = [fit_of(name, order) for name in FOR_FLAVIO for order in (3, 4, 5)]
    paths = [tmp_path / f"{index}.json" for index in range(len(fits))]
    are_close = [exported(fit, path, "flavio") for fit, path in zip(fits, paths, strict=True)]
    script = Path(__file__).with_name("in_flavio.py")
    command = [sys.executable, script, json.dumps(BETWEEN.tolist()), *paths]
    printed = subprocess.run(command, capture_output=True, text=True, check=False)
    assert printed.returncode == 0, printed.stderr
    for fit, is_close, theirs in zip(fits, are_close, json.loads(printed.stdout), strict=True):
        assert np.isfinite(theirs["log_density"])
        if is_close:
            names, q2 = zip(*theirs["places"], strict=True)
            assert_ours(fit, names, q2, theirs["mean"], theirs["error"])
    assert any(are_close)


@pytest.mark.parametrize(
    "channel",
    [
        bff.channel("Bs->K", form_factors=["f0"]),
        bff.channel("B->D*", form_factors=["g"]),
        bff.Channel("K->pi", M=0.496, m=0.138, form_factors=["f+"], chi={"1-": 0.02}),
    ],
)
def test_a_channel_of_ones_own_exports_to_eos(channel):
    name = channel.form_factors[0]
    fit = bff.sample(KEY, bff.BGL(channel, 3), bff.Dataset(name, 0.0, 0.3, error=0.03), 1000)
    (entry,) = bff.export(fit, format="eos").values()
    assert np.linalg.eigvalsh(entry["covariance"])[0] > 0
