"""The Coulomb factor."""

import json

import numpy as np
import pytest
from released.surface import SPECTRUM

import bffjax as bff

FACTOR = 1 + np.pi / 137.036


@pytest.mark.parametrize(("parent", "ratio"), [("B0", FACTOR**-0.5), ("B+", 1.0)])
def test_it_lowers_v_from_a_neutral_parent_alone(call, tmp_path, parent, ratio):
    (tmp_path / "bins.csv").write_text(SPECTRUM)
    (tmp_path / "points.csv").write_text(
        "form_factor,q2,value,error\nf+,10,0.5,0.02\nf+,18,1.2,0.04\nf0,18,0.5,0.02\n"
    )
    line = f"fit points.csv bins.csv --channel B_pi --parent {parent} -K 2 -n 4000 --json"
    plain, attracted = (
        json.loads(call(line + more)[1]) for more in ("", " --coulomb --save fit.h5")
    )
    assert attracted["observables"]["Vub"]["mean"] / plain["observables"]["Vub"][
        "mean"
    ] == pytest.approx(ratio, rel=1e-4)
    assert attracted["observables"]["R"]["mean"] == pytest.approx(
        plain["observables"]["R"]["mean"], rel=1e-4
    )
    assert "Coulomb factor" in bff.describe(bff.load_posterior("fit.h5"))


@pytest.mark.parametrize(
    ("name", "factor"),
    [
        ("Bs->Ds", FACTOR),
        ("Lambda_b->p", FACTOR),
        ("Bc->J/psi", 1),
        ("B->omega", 1),
        ("Ds->phi", 1),
    ],
)
def test_predicted_rates_have_it_where_both_particles_are_charged(name, factor):
    models = [bff.BGL(bff.channel(name, coulomb=flag), 3) for flag in (False, True)]
    a = {each: np.array([0.02, 0.01, 0.0]) for each in models[0].names}
    plain, attracted = (bff.observables(model, a)["Gamma_mu"] for model in models)
    assert attracted / plain == pytest.approx(factor)


def test_a_parent_of_unknown_charge_is_refused():
    with pytest.raises(bff.InputError, match="rate_factor"):
        bff.channel("B->D").replace(name="X->Y", coulomb=True)
