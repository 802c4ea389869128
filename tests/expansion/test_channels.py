"""The built-in channels, their spin structures and the GG expansion."""

import json

import numpy as np
import pytest
from helpers import KEY, needs_eos
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.linalg import null_space

import bffjax as bff
from bffjax._expansion.catalogue import sourced_constants
from bffjax._expansion.constants import CHANNELS, GG_CHANNELS, two_loop_chi
from bffjax._expansion.functions import z_map
from bffjax._expansion.spins.baryon import BARYON
from bffjax._expansion.spins.vector import HEAVY_QUARK_BASIS, from_heavy_quark_basis
from bffjax._inputs.model import bgl_core


def on_constraints(model, seed=0):
    surface = null_space(model.constraint_matrix())
    return surface @ np.random.default_rng(seed).normal(0, 0.02, surface.shape[1])


@pytest.mark.parametrize(
    ("name", "expansion"), [*((n, "BGL") for n in CHANNELS), *((n, "GG") for n in GG_CHANNELS)]
)
def test_every_channel_builds_and_comes_back_from_json(name, expansion):
    for spelling in (
        name,
        name.replace("->", "_").replace("*", "star").replace("'", "prime").replace("/", ""),
    ):
        model = bff.BGL(bff.channel(spelling, tensor=True, expansion=expansion), 3)
        assert model.channels[0].name == name
    again, a = bff.BGL.from_dict(json.loads(json.dumps(model.to_dict()))), on_constraints(model)
    values = bff.observables(model, a)
    assert values == bff.observables(again, a)
    assert np.isfinite(list(values.values())).all()
    assert ("Gamma_mu" in values) == (CHANNELS[name].transition != "b->s")
    assert all(each.source for each in sourced_constants(name, True, expansion).values())


def test_tensors_come_on_request():
    assert len(CHANNELS) == 30
    by_default = {name for name in CHANNELS if "T" in bff.channel(name).chi}
    assert by_default == {
        "D->K",
        *(name for name, row in CHANNELS.items() if row.transition == "b->s"),
    }
    assert bff.channel("B->D*", tensor=True).form_factors == (
        "g",
        "f",
        "F1",
        "F2",
        "T1",
        "T2",
        "T23",
    )
    assert bff.channel("B->K", tensor=False).form_factors == ("f+", "f0")
    with pytest.raises(bff.InputError, match="--tensor"):
        bff.BGL("B->D*", 2).form_factor("T3", 1.0, np.zeros(8))


def test_baryons_saturate_the_free_quarks_susceptibilities():
    """With unit form factors, three colours and a massless daughter, and with no factor of 1/3 for
    spin 1.
    """
    sums = dict.fromkeys(("0+", "0-", "1-", "1+", "T", "T5"), 0.0)
    for row in BARYON.outer.values():
        integral, _ = quad(
            lambda t, row=row: (t - 1) ** ((row.a + row.b) / 2) * t ** -(row.c + 3), 1, np.inf
        )
        sums[row.bound] += 3 / row.N * integral
    assert list(sums.values()) == pytest.approx([1 / 8, 1 / 8, 3 / 32, 3 / 32, 1 / 16, 1 / 16])


@given(
    st.sampled_from(["B->D*", "B->K*", "Ds->phi"]),
    st.sampled_from([0.0, 1.0]) | st.floats(0.01, 0.99),
    st.integers(0, 99),
)
def test_the_heavy_quark_basis_comes_back_also_at_the_ends(name, x, seed):
    model = bff.BGL(channel := bff.channel(name, tensor=True), 3)
    a, t = on_constraints(model, seed), x * channel.t_minus
    h = np.array([model.form_factor(each, t, a) for each in HEAVY_QUARK_BASIS])
    for each, weights in from_heavy_quark_basis(channel.M, channel.m, t).items():
        assert weights @ h == pytest.approx(
            model.form_factor(each, t, a), abs=1e-6 * np.abs(weights) @ np.abs(h)
        )


def test_the_evidence_does_not_depend_on_the_tensor_basis():
    model = bff.BGL(channel := bff.channel("B->D*", tensor=True), 3)
    a, weights = on_constraints(model), from_heavy_quark_basis(channel.M, channel.m, 4.0)
    matrix = np.array(list(weights.values()))
    in_h = bff.Dataset(HEAVY_QUARK_BASIS, [4.0] * 7, np.ones(7), np.eye(7))
    expanded = bff.Dataset(list(weights), [4.0] * 7, matrix.sum(axis=1), matrix @ matrix.T)
    assert bff.log_likelihood(model, in_h, a) == pytest.approx(
        bff.log_likelihood(model, expanded, a), abs=1e-8
    )


@pytest.mark.parametrize(
    ("spelled", "name"),
    [
        ("f+", "V_long"),
        ("f_0", "V_time"),
        ("g_\\perp", "A_perp"),
        ("f⊥", "V_perp"),
        ("h~+", "T5_long"),
        ("\\tilde{h}_\\perp", "T5_perp"),
        ("f_long^V", "V_long"),
        ("t5_LONG", "T5_long"),
    ],
)
def test_a_baryons_form_factors_go_by_their_lattice_names_too(spelled, name, tmp_path):
    (path := tmp_path / "points.csv").write_text(
        f"q2,{spelled}\n3,0.5(1)\n9,0.7(1)\n", encoding="utf-8"
    )
    model = bff.BGL("Lambda_b->Lambda", 2)
    np.testing.assert_array_equal(
        model.design_matrix(bff.load(path)), model.form_factor(name, [3, 9], np.eye(20)).T
    )


def test_a_positive_lepton_turns_the_transverse_asymmetry_round():
    charm = bff.BGL("Lambda_c->Lambda", 2)
    like_bottom, a = bff.BGL(charm.channels[0].replace(transition="b->u"), 2), on_constraints(charm)
    ours, other = (
        bff.differential(each, 0.7, "AFB", lepton="e", coefficients=a)
        for each in (charm, like_bottom)
    )
    assert abs(ours) > 0.01
    assert ours == pytest.approx(-other, abs=1e-5)


def test_the_factor_of_b_to_omega_reaches_every_rate():
    half, whole = (
        bff.BGL(bff.channel("B->omega", **changes), 2) for changes in ({}, {"rate_factor": 1})
    )
    a = on_constraints(half)
    assert 2 * bff.observables(half, a)["Gamma_mu"] == pytest.approx(
        bff.observables(whole, a)["Gamma_mu"]
    )
    assert 2 * bff.binned(half, [0, 5], coefficients=a) == pytest.approx(
        bff.binned(whole, [0, 5], coefficients=a)
    )


def test_gg_prefactors():
    """1/(phi B R) at q2 = 4, from EOS 1.0.21."""
    scalar = {"f+": 20.706344, "f0": 8.672020, "fT": 9.599213}
    vector = {
        "V": 8.174851,
        "A0": 6.580367,
        "A1": 9.921921,
        "A12": 15.208392,
        "T1": 11.372576,
        "T2": 28.394258,
        "T23": 13.052862,
    }
    for name, expected in (("B->D", scalar), ("B->D*", vector)):
        model = bff.BGL(bff.channel(name, tensor=True, expansion="GG", kinematic=False), 1)
        found = {each: model.form_factor(each, 4.0, np.ones(len(expected))) for each in expected}
        assert found == pytest.approx(expected, rel=2e-7)
        assert model.norms(np.full(len(expected), 0.5))["T"] == pytest.approx(0.25)


@pytest.mark.parametrize("order", [1, 4, 10])
def test_rates_with_two_cuts_are_the_integrals_of_their_densities(order):
    model = bff.BGL(bff.channel("Bs->K*", expansion="GG", kinematic=False), order)
    a = np.random.default_rng(0).normal(0, 0.1, 4 * order)
    expected, _ = quad(
        lambda t: bff.differential(model, t, "I_AFB", lepton="tau", coefficients=a),
        4,
        19,
        epsrel=1e-12,
    )
    assert bff.binned(model, [4, 19], "I_AFB", lepton="tau", coefficients=a)[0] == pytest.approx(
        expected, rel=1e-10
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bff.channel("Bc->J/psi", expansion="GG"), "No constants of the GG"),
        (lambda: bff.channel("B->D", expansion="BCL"), "Unknown expansion"),
        (lambda: bff.channel("B->D").replace(expansion="GG"), "own susceptibilities"),
        (lambda: bff.channel("B->pi", expansion="GG", chi="lattice"), "not those of the GG"),
        (
            lambda: bff.BGL(bff.channel("B->D", expansion="GG"), full_circle=True),
            "whole circle already",
        ),
        (lambda: bff.channel("B->D*", expansion="GG").z(1.0), "two cuts"),
        (lambda: bff.channel("B->D*", t_cut_axial=60.0), "t_cut_axial must lie"),
        (lambda: bff.channel("B->D", tensor="no"), "True or False"),
        (lambda: bff.channel("B->D", form_factors=["fT"]), "--tensor"),
        (
            lambda: bff.dispersive_bounds(
                bff.channel("B->D", expansion="GG"), bff.Dataset.empty(), 1.0
            ),
            "cannot take",
        ),
        (lambda: bff.BGL("B->D", soft=0), "soft is the width"),
        (lambda: bff.BGL("B->D", soft=True), "soft is the width"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(bff.InputError, match=message):
        make()


def test_the_strange_spectator_counts_once():
    def n_I(*channels, **options):
        model = bff.BGL(list(channels), 2, **options)
        assert model.with_order(3).to_dict()["channels"] == model.to_dict()["channels"]
        return [float(each.n_I) for each in model.channels]

    assert n_I("B->D", "B->D*") == [2.6, 2.6]
    assert n_I("B->D", "Bs->Ds", "B->D*") == [2, 1, 2.6]
    assert n_I(bff.channel("B->D*", tensor=True, t0=0.0), "Bs->Ds*") == [2, 1]
    assert n_I(bff.channel("B->D", n_I=2.6), "Bs->Ds") == [2.6, 1]
    assert n_I("B->D", "Bs->Ds", bounds={"a": ["B->D:f+"], "b": ["B->D:f0"]}) == [2.6, 1]
    stored = {"channels": [bff.channel(name).to_dict() for name in ("B->D", "Bs->Ds")], "order": 2}
    assert bff.BGL.from_dict(stored).channels[0].n_I == 2.6


@pytest.mark.parametrize("names", [("T1", "T2"), ("V_time", "V_long")])
def test_form_factors_that_users_defined_keep_their_own_relations(names):
    """These names were free in version 0.1."""
    row = {"bound": "own", "N": 24, "a": 3, "b": 3, "c": 2}
    relation = [[names[0], 0, 1], [names[1], 0, -1]]
    channel = bff.Channel(
        "X",
        M=5,
        m=1,
        form_factors=names,
        chi={"own": 1e-3},
        outer=dict.fromkeys(names, row),
        constraints=[relation],
    )
    model = bff.BGL(channel, 3)
    assert len(model.constraint_matrix()) == 1
    assert list(bff.observables(model, np.zeros(6))) == [f"{name}(0)" for name in names]


def test_an_export_with_two_cuts_can_be_used_without_bffjax():
    model = bff.BGL(bff.channel("B->D*", expansion="GG"), 3)
    content = bff.export(bff.sample(KEY, model, bff.Dataset("A1", 10.0, 0.8, error=0.05), 1000))
    for name, a in bgl_core(model).layout.split(np.array(content["mean"])).items():
        check = content["checks"][name]
        z = z_map(np.array(check["q2"]), check["t_cut"], check["t0"])
        np.testing.assert_allclose(
            np.polyval(a[::-1], z) / check["blaschke"] / check["outer"], check["mean"]
        )


@pytest.mark.parametrize("name", CHANNELS)
def test_strict_cuts_leave_no_state_without_its_factor(name):
    """Each cut starts at the lightest pair of its transition, and a state below it is a zero of the
    Blaschke factor.
    """
    usual, strict = bff.channel(name, tensor=True), bff.channel(name, tensor=True, strict=True)
    lightest = {"b->u": 29.3496, "b->s": 30.272, "b->c": 51.0653, "c->s": 5.5649, "c->d": 4.0202}[
        usual.transition
    ]
    assert (strict.t_cut, strict.spin) == (pytest.approx(lightest, abs=1e-4), CHANNELS[name].spin)
    assert bff.BGL.from_dict(bff.BGL(strict, 3).to_dict()).channels[0].to_dict() == strict.to_dict()
    axial = {"1": "f", "1/2": "A_long"}.get(strict.spin)
    if axial and (mass := {"b->c": 7.150, "c->s": 2.460}.get(usual.transition)):
        assert strict.blaschke(axial, mass**2) == pytest.approx(0, abs=1e-12)
    assert (7.28 in strict.poles["1-"], 7.28 in usual.poles["1-"]) == (
        usual.transition == "b->c",
        False,
    )


def test_strict_is_an_option_of_commands_and_files(call, tmp_path):
    (tmp_path / "a.csv").write_text("form_factor,w,value\nhA1,1,0.9(1)\n")
    (tmp_path / "c.yaml").write_text("base: B_Dstar\nstrict: true\n")
    (tmp_path / "fit.yaml").write_text("data: a.csv\nchannels: B_Dstar\nstrict: true\n")
    for arguments in ("a.csv --channel B_Dstar --strict", "a.csv --channel c.yaml", "fit.yaml"):
        (channel,) = json.loads(call(f"fit {arguments} -K 3 -n 100 --json")[1])["model"]["channels"]
        assert (channel["t_cut"], channel["t_cut_axial"]) == pytest.approx(
            (51.0653, 51.7207), abs=1e-4
        )


def test_the_formula_for_the_susceptibilities_of_c_to_d_gives_those_of_the_other_transitions():
    """They have three loops, and c -> s has the strange quark's mass. The formula falls short of
    both.
    """
    bottom, charm = two_loop_chi(4.163, 0.2268, 4.95), bff.channel("D->pi").chi
    for bound in ("1-", "0+"):
        assert 0.96 < bottom[bound] / bff.channel("Bs->K").chi[bound] < 1
        assert 0.85 < charm[bound] / bff.channel("D->K").chi[bound] < 1


@pytest.mark.parametrize("name", ["D->pi", "Ds->K"])
def test_the_c_to_d_bounds_hold_a_form_factor_with_the_pole_of_the_d_star(name):
    """The D* lies just above the start of the cut, and has no Blaschke factor."""
    t = np.linspace(0, 0.95, 4) * bff.channel(name).t_minus
    value = 0.63 / (1 - t / 2.01**2) / (1 - 0.25 * t / 2.01**2)
    fit = bff.sample(KEY, bff.BGL(name, 6), bff.Dataset("f+", t, value, error=0.01 * value), 20_000)
    assert np.abs(fit.form_factor("f+", t).mean(axis=0) / value - 1).max() < 0.01


@needs_eos
@pytest.mark.parametrize(
    ("name", "fraction"),
    [("eta", "D^+->etamu^+nu::BR@BES:2025A"), ("eta_prime", "D^+->eta_primemu^+nu::BR@PDG:2024A")],
)
def test_the_eta_channels_give_vcd(name, fraction):
    data = bff.load(f"eos:D->{name}::f_0+f_++f_T@MR:2025A", f"eos:{fraction}")
    with pytest.warns(bff.FitWarning, match="long upper tail"):  # the sum rules have errors of 35 %
        found = bff.sample(KEY, bff.BGL(f"D->{name}", 4), data).parameters["Vcd"]
    assert np.quantile(found, 0.025) < 0.225 < np.quantile(found, 0.975)
    assert np.median(found) < 0.45
