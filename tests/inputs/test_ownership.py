"""Nothing that a caller does to an array afterwards changes a result."""

import jax
import numpy as np
import pytest

import bffjax as bff
from bffjax._inputs.model import bgl_core


def test_arrays_are_copied_at_the_door(lattice):
    given = {
        "M": np.array(5.367),
        "chi": np.array(6e-4),
        "poles": np.array([5.325]),
        "t0": np.array(16.0),
        "eta": np.array([1.01, 0.005]),
        "masses": np.array([5.367, 0.494]),
        "mean": np.array([0.03]),
        "metric": np.array([[10.0]]),
        "value": np.array(lattice.value),
        "q2": np.array(lattice.q2),
        "covariance": np.array(lattice.covariance),
        "sigma": np.array(0.5),
        "key": np.array([0, 7], np.uint32),
    }
    constants = {
        "M": given["M"],
        "chi": {"1-": given["chi"]},
        "poles": {"1-": given["poles"]},
        "t0": given["t0"],
    }
    channel = bff.channel("Bs->K", **constants, eta_EW=given["eta"], rate_masses=given["masses"])
    model = bff.BGL(channel, 5, prior_mean={"f+": given["mean"]}, prior_metric=given["metric"])
    data = bff.Dataset(lattice.form_factor, given["q2"], given["value"], given["covariance"])
    fit = bff.sample(given["key"], model, data, 500, method="paper", sigma=given["sigma"])
    before = bff.summary(fit)
    for array in given.values():
        array *= 2
    assert bff.summary(fit) == before
    assert (
        bff.summary(
            bff.sample(np.array([0, 7], np.uint32), model, data, 500, method="paper", sigma=0.5)
        )
        == before
    )


def test_arrays_that_are_kept_cannot_be_written_to(lattice, posterior):
    channel = posterior.model.channels[0]
    for array in (
        lattice.value,
        lattice.covariance,
        lattice.q2,
        channel.M,
        channel.poles["1-"],
        channel.t_cut,
    ):
        with pytest.raises(ValueError, match="read-only"):
            array *= 2
    with pytest.raises(AttributeError, match="cannot be changed"):
        channel.M = 5.0


def test_a_prior_keeps_its_own_metric_beside_a_traced_mean(x64):
    def stored_metric(mean):
        metric = np.eye(2)
        model = bff.BGL("Bs->K", 3, prior_mean={"f+": mean}, prior_metric=metric)
        metric[0, 0] = 5.0
        return bgl_core(model).prior.metric

    np.testing.assert_array_equal(jax.jit(stored_metric)(np.zeros(2)), np.eye(2))
