"""Form factors and rates from EOS, with the constants of its expansions set to ours. Its rates keep
its own masses.
"""

import eos
import numpy as np

import bffjax as bff
from bffjax._inputs.dataset import dataset_core
from bffjax._inputs.model import bgl_core
from bffjax._observables.bins import bins_of
from bffjax._observables.parameters import lifetime_of

# EOS's name, expansion, decay options, and its names for the parent and daughter in form factors
# and in rates.
CHANNELS = {
    "Bs->K": ("B_s->K", "G2026", {}, ("B_s", "K_d"), ("B_s", "K_u")),
    "B->pi": ("B->pi", "G2026", {"q": "d"}, ("B_d", "pi^0"), ("B_d", "pi^+")),
    "B->K": ("B->K", "G2026", {}, ("B_d", "K_d"), ()),
    "D->K": ("D->K", "BFW2010", {"q": "u"}, ("D_u", "K_u"), ("D_u", "K_u")),
    "B->D": ("B->D", "BGL1997", {"q": "d"}, ("B_d", "D_u"), ("B_d", "D_d")),
    "Bs->Ds": ("B_s->D_s", "BGL1997", {}, ("B_s", "D_s"), ("B_s", "D_s")),
    "B->D*": ("B->D^*", "BGL1997", {"q": "d"}, ("B_d", "D_u^*"), ("B_d", "D_d^*")),
}
CHARGED = {"B->pi": ("B+", "u"), "B->D": ("B+", "u"), "B->D*": ("B+", "u"), "D->K": ("D+", "d")}
FORM_FACTORS = {
    "f+": "f_+",
    "f0": "f_0",
    "fT": "f_T",
    "V": "V",
    "A0": "A_0",
    "A1": "A_1",
    "A2": "A_2",
    "A12": "A_12",
}


def settings(channel, process, expansion):
    if expansion == "BFW2010":
        return {f"{process}::t0@BFW2010": channel.t0, f"{process}::tp@BFW2010": channel.t_cut}
    if expansion == "BGL1997":
        found = {f"{process}::t_0@BGL1997": channel.t0}
        for bound, state, count in (
            ("1-", "B_c^*", 4),
            ("0+", "B_c,0", 2),
            ("1+", "B_c,1", 4),
            ("0-", "B_c", 3),
        ):
            masses = [*channel.poles.get(bound, ()), *[9.0] * 4][:count]
            found |= {
                f"mass::{state}{f'[{i}]' * (i > 0)}@BSZ2015": mass for i, mass in enumerate(masses)
            }
        return found
    found = {"tp_v": channel.t_cut, "t0_v": channel.t0, "eta": channel.n_I}
    found |= {
        "tchi_V1": channel.chi["1-"],
        "tchi_V0": channel.chi["0+"],
        "tchi_T1": channel.chi.get("T", 1.0),
    }
    # EOS would give a Blaschke factor to a state between the cut and (M + m)^2.
    masses = [
        mass if (mass := channel.poles[bound][0]) ** 2 < channel.t_cut else 9.0
        for bound in ("0+", "1-")
    ]
    poles = {f"mass::B_{q},V^{j}[1]@G2026": mass for q in "uds" for j, mass in enumerate(masses)}
    return {f"{process}::{key}@G2026": value for key, value in found.items()} | poles


def parameters_of(model, a):
    """EOS solves the kinematic constraints for itself."""
    channel = model.channels[0]
    process, expansion, _, in_form_factors, in_rates = CHANNELS[channel.name]
    values = settings(channel, process, expansion) | {"mass::mu": 0.10565, "mass::tau": 1.77686}
    values |= {"WET::G_Fermi": 1.1663787e-5, "QM::hbar": 6.582119569e-25}
    values |= dict(
        zip(
            (f"mass::{each}@BSZ2015" for each in in_form_factors),
            (channel.M, channel.m),
            strict=True,
        )
    )
    if channel.rate_masses is None:  # Bs -> K has the paper's
        values |= dict(
            zip((f"mass::{each}" for each in in_rates), (channel.M, channel.m), strict=False)
        )
    values |= {f"life_time::{each}": 1e-12 for each in in_rates[:1]} | {
        f"CKM::abs(V_{q})": 1.0 for q in ("ub", "cb", "cs")
    }
    values["life_time::B_u"] = 1.637e-12  # the PDG's of 2026
    # BFW2010 takes orthonormal coefficients, and BGL1997 has no isospin factor.
    converted = {
        "G2026": a,
        "BFW2010": bgl_core(model).from_monomial() @ a,
        "BGL1997": a / np.sqrt(channel.n_I),
    }[expansion]
    for name, part in bgl_core(model).layout.split(converted).items():
        values |= {f"{process}::a^{name}_{k}@{expansion}": value for k, value in enumerate(part)}
    parameters = eos.Parameters()
    for key, value in values.items():
        parameters.set(key, float(value))
    return parameters


def compare(model, a):
    """By quantity, (ours, EOS's)."""
    channel, parameters = model.channels[0], parameters_of(model, a)
    process, expansion, options, _, in_rates = CHANNELS[channel.name]

    def theirs(name, q2, **more):
        chosen = eos.Options(**options, **more, **{"form-factors": expansion})
        return np.array(
            [
                eos.Observable.make(name, parameters, eos.Kinematics(q2=t), chosen).evaluate()
                for t in q2
            ]
        )

    q2 = channel.t_minus * np.array([0.35, 0.6, 0.9])
    names = [name for name in FORM_FACTORS if bgl_core(model).can_predict(0, name)]
    found = {
        name: (model.form_factor(name, q2, a), theirs(f"{process}::{FORM_FACTORS[name]}(q2)", q2))
        for name in names
    }
    for lepton in ("mu", "tau")[: (1 + bgl_core(model).channels[0].allows_tau) * bool(in_rates)]:
        rate = bff.differential(model, q2, lepton=lepton, coefficients=a) / channel.eta_EW[0]
        found[f"rate {lepton}"] = rate, theirs(f"{process}lnu::dBR/dq2", q2, l=lepton, model="WET")
        if channel.name in ("B->D", "B->D*"):
            asymmetry = bff.differential(model, q2, "AFB", lepton=lepton, coefficients=a)
            found[f"AFB {lepton}"] = (
                -asymmetry,
                theirs(f"{process}lnu::A_FB(q2)", q2, l=lepton, model="WET"),
            )
    if channel.name in CHARGED:
        # Narrow bins of the charged parent, as a joint fit predicts them, against EOS's own
        # masses.
        parent, options = CHARGED[channel.name][0], {"q": CHARGED[channel.name][1]}
        bins = bff.Dataset.binned(
            "BR",
            "q2",
            q2 * 0.99999,
            q2 * 1.00001,
            [0.01] * 3,
            error=[1] * 3,
            lepton="mu",
            parent=parent,
        )
        rows, inside = dataset_core(bins).bins, bgl_core(model)
        rates = (
            bins_of(inside, rows, "", monomial=True)(a[:, None])[:, 0]
            * lifetime_of(inside, rows[0]).prior[0]
        )
        found["charged"] = (
            rates / (2e-5 * q2),
            theirs(f"{process}lnu::dBR/dq2", q2, l="mu", model="WET"),
        )
    return found
