"""Every spin structure against EOS: form factors at equal coefficients, and rates from equal form
factors.
"""

import re

import numpy as np
import pytest
from helpers import needs_eos
from scipy.linalg import null_space

import bffjax as bff
from bffjax._expansion.constants import CHANNELS, GG_CHANNELS
from bffjax._inputs.model import bgl_core

pytestmark = needs_eos

MESON = {
    "f+": "f_+",
    "f0": "f_0",
    "fT": "f_T",
    "V": "V",
    "A0": "A_0",
    "A1": "A_1",
    "A12": "A_12",
    "A2": "A_2",
}
MESON |= {"T1": "T_1", "T2": "T_2", "T23": "T_23", "T3": "T_3"}
COEFFICIENT = {"g": "V", "f": "A1", "F1": "A12", "F2": "A0"}
CHI = {"0+": "V0", "1-": "V1", "T": "T1", "0-": "A0", "1+": "A1", "T5": "AT1"}
STATE = {"0+": "V^0", "1-": "V^1", "0-": "A^0", "1+": "A^1"}


def eos_process(name):
    return re.sub(r"([BD])([sc])", r"\1_\2", name).replace("*", "^*").replace("'", "_prime")


def eos_name(name):
    current, _, part = name.partition("_")
    return MESON.get(name, f"f_{part}^{current}")


def parameters_with(values):
    import eos

    parameters = eos.Parameters()
    for key, value in values.items():
        parameters.set(key, float(value))
    return parameters


def evaluated(name, parameters, q2, **options):
    import eos

    return np.array(
        [
            eos.Observable.make(
                name, parameters, eos.Kinematics(q2=t), eos.Options(**options)
            ).evaluate()
            for t in q2
        ]
    )


def coefficients_of(model):
    surface = null_space(model.constraint_matrix())
    return surface @ np.random.default_rng(0).normal(0, 0.05, surface.shape[1])


def masses_of(channel, vector):
    """Whichever of EOS's particles stand for the parent and the daughter."""
    daughters = (
        ("K_d^*", "K_u^*", "D_u^*", "D_d^*", "D_s^*", "phi")
        if vector
        else ("K_d", "K_u", "pi^0", "D_u", "D_d", "D_s")
    )
    values = dict.fromkeys(("B_d", "B_u", "B_s"), channel.M) | dict.fromkeys(daughters, channel.m)
    return {f"mass::{name}@BSZ2015": value for name, value in values.items()}


def assert_same_form_factors(model, process, values, tolerance):
    a, q2 = coefficients_of(model), model.channels[0].t_minus * np.array([-0.3, 0.2, 0.9])
    for name, part in bgl_core(model).layout.split(a).items():
        values |= {
            f"{process}::a^{COEFFICIENT.get(name, name)}_{k}@G2026": value
            for k, value in enumerate(part)
        }
    parameters = parameters_with(values | masses_of(model.channels[0], "g" in model.names))
    for name in (name for name in MESON if bgl_core(model).can_predict(0, name)):
        theirs = evaluated(
            f"{process}::{MESON[name]}(q2)", parameters, q2, **{"form-factors": "G2026"}
        )
        np.testing.assert_allclose(
            model.form_factor(name, q2, a), theirs, rtol=tolerance, err_msg=name
        )


@pytest.mark.parametrize("name", GG_CHANNELS)
def test_the_gg_expansion_with_the_constants_that_eos_has(name):
    """EOS keeps t0 to eight digits, and that of Bs->phi is the optimum for the cut of B->K*."""
    model = bff.BGL(bff.channel(name, tensor=True, expansion="GG"), 4)
    own_t0 = {"B_s->phi::t0_v@G2026": model.channels[0].t0} if name == "Bs->phi" else {}
    assert_same_form_factors(model, eos_process(name), own_t0, 1e-6)


@pytest.mark.parametrize("name", [name for name, row in CHANNELS.items() if row.spin in ("0", "1")])
def test_mesons_with_their_tensors(name):
    """Through EOS's B->K or B->K*, which hold one state for each bound, set to our constants."""
    channel = bff.channel(name, tensor=True)
    channel = channel.replace(poles={bound: masses[:1] for bound, masses in channel.poles.items()})
    process, sides = ("B->K^*", "va") if CHANNELS[name].spin == "1" else ("B->K", "v")
    values = {"eta": channel.n_I} | {
        f"tchi_{CHI[bound]}": value for bound, value in channel.chi.items()
    }
    values |= {f"tp_{side}": channel.t_cut for side in sides} | {
        f"t0_{side}": channel.t0 for side in sides
    }
    values = {f"{process}::{key}@G2026": value for key, value in values.items()}
    for bound in set(STATE) & set(channel.poles):
        mass = channel.poles[bound][0]
        values[f"mass::B_s,{STATE[bound]}[1]@G2026"] = mass if mass**2 < channel.t_cut else 99
    assert_same_form_factors(bff.BGL(channel, 4), process, values, 1e-10)


def matching(model, q2, values):
    """The coefficients that come closest to these form factors, by name, and how closely."""
    rows = np.vstack(
        [model.form_factor(name, q2, np.eye(sum(model.order.values()))).T for name in values]
    )
    target = np.concatenate(list(values.values()))
    a = np.linalg.lstsq(rows / np.abs(target)[:, None], np.sign(target), rcond=None)[0]
    return a, np.abs(rows @ a / target - 1).max()


@pytest.mark.parametrize("name", ["Lambda_b->Lambda", "Lambda_b->Lambda(1520)"])
def test_baryons_have_the_orthonormal_coefficients_and_the_relations_of_eos(name):
    import eos

    excited = "1520" in name
    scheme = "ABR2022" if excited else "BMRvD2022"
    free = [
        str(each.name()) for each in eos.Parameters() if str(each.name()).startswith(f"{name}::a^")
    ]
    values = dict(zip(free, np.random.default_rng(0).normal(0, 0.05, len(free)), strict=True))
    chi = {"1-": 1.20e-2, "1+": 1.13e-2, "T": 3.21e-2 / 4, "T5": 2.99e-2 / 4}
    chi |= {"T": 0.803e-2, "T5": 0.748e-2} if excited else {}
    states = (
        {"1-": 5.416, "1+": 5.750}
        if excited
        else {"1-": 5.415, "0+": 5.630, "1+": 5.829, "0-": 5.366}
    )
    states |= {"T": states["1-"], "T5": states["1+"]}
    changes = {"chi": {bound: value / 4.2**2 for bound, value in chi.items()}, "poles": states}
    channel = bff.channel(name, t_cut=(5.279 + 0.494) ** 2, t0=9.865, **changes)
    if not excited:
        values |= {f"{name}::{key}@{scheme}": channel.t_cut for key in ("tp_v", "tp_a")} | {
            f"{name}::t0@{scheme}": channel.t0
        }
    model, q2, parameters = (
        bff.BGL(channel, 5),
        np.linspace(-20, 0.98 * channel.t_minus, 12),
        parameters_with(values),
    )
    theirs = {}
    for each in model.names:
        spelled = eos_name(each + "12" * (excited and "32" not in each))
        theirs[each] = evaluated(
            f"{name}::{spelled}(q2)", parameters, q2, **{"form-factors": scheme}
        )
    a, gap = matching(model, q2, theirs)
    assert gap < 1e-9
    np.testing.assert_allclose(model.constraint_matrix() @ a, 0, atol=1e-7)
    for each, b in bgl_core(model).layout.split(bgl_core(model).from_monomial() @ a).items():
        current, part = each.split("_")
        part = {"time": "t", "long": "0"}.get(part, part) + "12" * (excited and "32" not in part)
        np.testing.assert_allclose(
            b[2:],
            [values[f"{name}::a^({part},{current})_{k}@{scheme}"] for k in (2, 3, 4)],
            atol=1e-5,
        )


# EOS's name of the parent, its options, and its form factors.
RATES = {
    "Bs->Ds*": ("B_s", {}, "BSZ2015"),
    "Bc->J/psi": ("B_c", {}, "BGL1997"),
    "Bs->K*": ("B_s", {"V": "K^*", "q": "s"}, "BSZ2015"),
    "B->rho": ("B_d", {"q": "d"}, "BSZ2015"),
    "B->omega": ("B_u", {}, "BSZ2015"),
    "B->eta": ("B_u", {}, "BSZ2015"),
    "B->eta'": ("B_u", {}, "BSZ2015"),
    "Ds->eta": ("D_s", {"q": "s"}, "BSZ2015"),
    "Ds->eta'": ("D_s", {"q": "s"}, "BSZ2015"),
    "Lambda_b->Lambda_c": ("Lambda_b", {}, "DKMR2017"),
    "Lambda_c->Lambda": ("Lambda_c", {}, "BMRvD2022"),
}


@pytest.mark.parametrize("name", RATES)
def test_rates_from_equal_form_factors(name):
    """EOS keeps its own masses, so this checks ours too."""
    import eos

    (parent, options, scheme), process = RATES[name], eos_process(name)
    free = [
        str(each.name())
        for each in eos.Parameters()
        if re.match(rf"{re.escape(process)}::a.*_[01].*@{scheme}", str(each.name()))
    ]
    values = dict(zip(free, np.random.default_rng(0).uniform(0.02, 0.05, len(free)), strict=True))
    values |= {
        "mass::mu": 0.10565,
        "mass::tau": 1.77686,
        "WET::G_Fermi": 1.1663787e-5,
        "QM::hbar": 6.582119569e-25,
    }
    values |= {f"life_time::{parent}": 1e-12} | {
        f"CKM::abs(V_{q})": 1.0 for q in ("ub", "cb", "cs")
    }
    parameters, model = parameters_with(values), bff.BGL(bff.channel(name, kinematic=False), 3)
    q2, chosen = model.channels[0].t_minus * np.array([0.4, 0.6, 0.9]), {"form-factors": scheme}
    names = ("V", "A0", "A1", "A12") if "g" in model.names else model.names
    a, _ = matching(
        model,
        q2,
        {n: evaluated(f"{process}::{eos_name(n)}(q2)", parameters, q2, **chosen) for n in names},
    )
    decay = process.replace("D_s->", "D->") + "lnu"
    for lepton in ("mu", "tau") if name[0] == "B" or "_b" in name else ("mu",):
        settings = options | chosen | {"l": lepton, "model": "WET"}
        ours = (
            bff.differential(model, q2, lepton=lepton, coefficients=a) / model.channels[0].eta_EW[0]
        )
        np.testing.assert_allclose(
            ours, evaluated(f"{decay}::dBR/dq2", parameters, q2, **settings), rtol=1e-8
        )
        if asymmetry := {"Bs->K*": ("A_FB", -1), "Lambda_b->Lambda_c": ("A_FB^l", 1)}.get(name):
            theirs = asymmetry[1] * evaluated(
                f"{decay}::{asymmetry[0]}(q2)", parameters, q2, **settings
            )
            np.testing.assert_allclose(
                bff.differential(model, q2, "AFB", lepton=lepton, coefficients=a), theirs, rtol=1e-8
            )


@pytest.mark.parametrize(
    ("name", "bases"), [("B->D", "h+ h- hT"), ("B->D*", "hV hA1 hA2 hA3 hT1 hT2 hT3")]
)
def test_the_heavy_quark_bases(name, bases):
    channel, process = bff.channel(name, tensor=True, kinematic=False), eos_process(name)
    masses = {"mass::B_d": channel.M, "mass::B_u": channel.M}
    masses |= {f"mass::D_{q}{'^*' * ('*' in name)}": channel.m for q in "ud"}
    model, q2 = bff.BGL(channel, 3), np.array([2.0, 5.0, 9.0])
    parameters, chosen = (
        parameters_with(masses | masses_of(channel, "*" in name)),
        {"form-factors": "BGJvD2019"},
    )
    names = ("V", "A0", "A1", "A12", "T1", "T2", "T23") if "*" in name else model.names
    a, _ = matching(
        model,
        q2,
        {n: evaluated(f"{process}::{MESON[n]}(q2)", parameters, q2, **chosen) for n in names},
    )
    for each in bases.split():
        theirs = evaluated(f"{process}::h_{each[1:]}(q2)", parameters, q2, **chosen)
        np.testing.assert_allclose(
            model.form_factor(each, q2, a), theirs, rtol=1e-7, atol=1e-10, err_msg=each
        )


def test_the_points_made_from_dkmr_coefficients():
    with pytest.warns(bff.FitWarning, match="coefficients of a nominal fit"):
        data = bff.load(
            "eos:" + (name := "Lambda_b->Lambda_c::f_perp+long+time^V+A+T+T5@DKMR:2017A")
        )
    from bffjax._reading.formats.eos import library_entries

    entry = library_entries(name)[name]
    higher = {each.replace("a_1", "a_2"): 0 for each in entry["observables"] if "a_1" in each}
    parameters = parameters_with(
        dict(zip(entry["observables"], entry["means"], strict=True)) | higher
    )
    theirs = [
        evaluated(
            f"Lambda_b->Lambda_c::{eos_name(each)}(q2)",
            parameters,
            [t],
            **{"form-factors": "DKMR2017"},
        )[0]
        for each, t in zip(data.form_factor, data.q2, strict=True)
    ]
    np.testing.assert_allclose(data.value, theirs, rtol=1e-12)
