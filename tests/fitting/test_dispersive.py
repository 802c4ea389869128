import mpmath
import numpy as np
import pytest
from helpers import KEY, joined

import bffjax as bff

DATA = bff.load("rbcukqcd23")
Q2 = np.array([-3.0, 0.0, 6.0, 12.0, 19.0, 23.7])
CIRCLE = bff.BGL("Bs->K", 8, full_circle=True)


@mpmath.workdps(40)
def by_matrix(name, points, values):
    """The textbook band. Its explicit inverse loses ten digits, so it gets forty."""
    channel = CIRCLE.channels[0]
    nodes, z = (np.array(list(map(mpmath.mpf, channel.z(t)))) for t in (points, Q2))
    weight, at_q2 = (channel.outer(name, t) * channel.blaschke(name, t) for t in (points, Q2))
    inverse = np.array((mpmath.matrix((1 / (1 - np.outer(nodes, nodes))).tolist()) ** -1).tolist())
    k, f = 1 / (1 - np.outer(z, nodes)), values * weight
    gap = np.maximum((1 / (1 - z**2) - np.sum(k @ inverse * k, axis=1)).astype(float), 0)
    half = np.sqrt(max(float(1 - f @ inverse @ f), 0) * gap)
    return ((k @ inverse @ f).astype(float) + np.outer([-1, 1], half)) / at_q2


def test_the_bands_are_the_textbook_ones_and_their_envelope_under_the_constraint():
    free = bff.dispersive_bounds(bff.channel("Bs->K", kinematic=False), DATA, Q2)
    tied = bff.dispersive_bounds("Bs->K", DATA, Q2)
    overlap = np.linspace(max(free[n][0][1] for n in free), min(free[n][1][1] for n in free), 301)
    for name, rows in (("f+", slice(0, 2)), ("f0", slice(2, 5))):
        np.testing.assert_allclose(
            free[name], by_matrix(name, DATA.q2[rows], DATA.value[rows]), atol=1e-11
        )
        bands = np.array(
            [
                by_matrix(name, np.append(DATA.q2[rows], 0), np.append(DATA.value[rows], f))
                for f in overlap
            ]
        )
        np.testing.assert_allclose(
            tied[name], [np.nanmin(bands[:, 0], axis=0), np.nanmax(bands[:, 1], axis=0)], atol=2e-3
        )


@pytest.mark.parametrize("names", [["rbcukqcd23"], ["hpqcd14"], ["rbcukqcd23", "khodjamirian17"]])
def test_every_full_circle_draw_lies_inside_the_band_of_its_own_values(names):
    data = bff.load(*names)
    fit = bff.sample(KEY, CIRCLE, data, 20_000)
    bounds = bff.dispersive_bounds(
        "Bs->K", data, Q2, joined(fit.coefficients) @ CIRCLE.design_matrix(data).T
    )
    for name, (lower, upper) in bounds.items():
        values = fit.form_factor(name, Q2)
        assert np.all((lower - 1e-9 <= values) & (values <= upper + 1e-9))
        assert np.max(((values - lower) / (upper - lower + 1e-300))[:, 2]) > 0.9


def test_the_method_agrees_with_the_bgl_fit_as_in_the_paper(model):
    bands, fit = (
        bff.dispersive_matrix(KEY, "Bs->K", DATA, Q2[1:]),
        bff.sample(KEY, model, DATA, 50_000),
    )
    for name in ("f+", "f0"):
        draws = fit.form_factor(name, Q2[1:])
        assert np.abs((bands.mean[name] - draws.mean(axis=0)) / draws.std(axis=0)).max() < 0.15
        # The method takes a band as uniform, and a ball's projection is a dome: up to sqrt(4/3)
        # narrower here.
        assert np.all(np.abs(np.log(bands.std[name] / draws.std(axis=0))) < np.log(4 / 3) / 2)


def test_data_that_the_method_cannot_take_are_refused():
    with pytest.raises(bff.InputError, match="distinct q2"):
        bff.dispersive_matrix(KEY, "Bs->K", bff.load("hpqcd14", "fnalmilc19"), Q2[1:])
    with pytest.raises(bff.SamplingError, match="obey unitarity"):
        bff.dispersive_matrix(KEY, "Bs->K", DATA.replace(value=30 * DATA.value), Q2[1:])
