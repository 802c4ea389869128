"""Analysis files of EOS. The files here are invented, and EOS itself says what they mean."""

import json

import numpy as np
import pytest
import yaml
from helpers import needs_eos, slow

import bffjax as bff
from bffjax._cli.building import build
from bffjax._cli.options import Problem
from bffjax._reading.analysis.eos_channels import HADRONS
from bffjax._reading.analysis.files import read_analysis

pytestmark = needs_eos
THEIRS = {"g": "V", "f": "A1", "F1": "A12", "F2": "A0"}
SATURATIONS = {"0+": "0^+_V", "1-": "1^-_V", "T": "1^-_T", "0-": "0^-_A", "1+": "1^+_A", "T5": "1^+_T5"}
OBSERVABLES = {"0": ("f_+", "f_0", "f_T"), "1": ("V", "A_0", "A_1", "A_12", "T_1", "T_2", "T_23")}


def analysis(processes, constraints=(), manual=None, fixed=None, order=3):
    priors, bounds = [], {}
    for process in processes:
        channel = bff.channel(process, tensor=True, expansion="GG")
        for name in (THEIRS.get(each, each) for each in channel.form_factors):
            powers = range(name in ("f0", "A1", "A12", "T2", "T23"), order)
            priors += [
                {"parameter": f"{process}::a^{name}_{k}@G2026", "min": -2, "max": 2, "type": "uniform"} for k in powers
            ]
        for bound in channel.chi:
            bounds.setdefault(bound, []).append(f"{process}::Saturation[{SATURATIONS[bound]}]@G2026")
    walls = {
        f"all::bound[{SATURATIONS[bound]}]@test": {"type": "UniformBound", "observables": names, "bound": 1.0}
        | {"uncertainty": 0.05, "kinematics": [{} for _ in names], "options": [{} for _ in names]}
        for bound, names in bounds.items()
    }
    posterior = {"name": "all", "prior": ["series"], "likelihood": ["data", "bounds"], "fixed_parameters": fixed or {}}
    return {
        "priors": [{"name": "series", "descriptions": priors}],
        "likelihoods": [
            {"name": "data", "constraints": list(constraints), "manual_constraints": manual or {}},
            {"name": "bounds", "manual_constraints": walls},
        ],
        "posteriors": [posterior | {"global_options": {"form-factors": "G2026"}}],
    }


def gaussian(observable, mean, error, **kinematics):
    errors = {"sigma-stat": {"hi": error, "lo": error}, "sigma-sys": {"hi": 0.0, "lo": 0.0}}
    return {
        "type": "Gaussian",
        "observable": observable,
        "kinematics": kinematics,
        "options": {},
        "mean": mean,
    } | errors


@pytest.fixture
def charm():
    manual = {
        "B->D::ratio@test": gaussian("B->D::f_T(q2)/f_+(q2)", 1.1, 0.1, q2=11.0),
        "B->D::strange@test": gaussian("B(_s)->D(_s)::f_0(q2_num)/f_0(q2_denom)", 1.05, 0.05, q2_num=0.1, q2_denom=0.1),
    }
    return analysis(["B->D", "B_s->D_s"], ["B->D::f_++f_0@HPQCD:2015A", "B_s->D_s::f_++f_0@HPQCD:2019A"], manual)


def written(document, folder):
    (folder / "eos.yaml").write_text(yaml.safe_dump(document))
    return str(folder / "eos.yaml")


def differences(document, folder):
    """EOS's log likelihood less ours, at some draws. It must be one constant."""
    import eos

    found = read_analysis(written(document, folder))
    options = {"tensor": True, "expansion": "GG", "soft": found["soft"], "bound": found["bounds"]}
    model, data = build(Problem(found["data"], found["channels"], **options), list(map(int, found["order"].split(","))))
    fit = bff.sample(np.zeros(2, np.uint32), model, data, 4096)
    manual = {name: x for each in document["likelihoods"] for name, x in each["manual_constraints"].items()}
    theirs = eos.Analysis(
        document["priors"][0]["descriptions"],
        document["likelihoods"][0]["constraints"],
        global_options={"form-factors": "G2026"},
        manual_constraints=manual,
        fixed_parameters=document["posteriors"][0]["fixed_parameters"],
    )
    processes, gaps = {bff.channel(each).name: each for each in HADRONS}, []
    for draw in (0, 1000, 2000, 3000):
        a = {name: 1.1 * x[draw] for name, x in fit.coefficients.items()}
        values = {}
        for name, own in a.items():
            channel, _, bare = name.rpartition(":")
            process = processes[channel or model.channels[0].name]
            values |= {f"{process}::a^{THEIRS.get(bare, bare)}_{k}@G2026": x for k, x in enumerate(own)}
        for parameter in theirs.varied_parameters:
            parameter.set(float(values[parameter.name()]))
        gaps.append(theirs._log_likelihood.evaluate() + chi2(model, data, a) / 2)
    return np.array(gaps)


def chi2(model, data, a):
    from bffjax._fitting.joint.target import joint_target
    from bffjax._inputs.model import matched

    inside, measured = matched(model, data)
    penalty = sum(max(x - 1, 0) ** 2 for x in model.norms(a).values()) / 0.05**2
    if measured.is_linear:
        return penalty - 2 * bff.log_likelihood(model, data, a)
    return penalty + np.sum(
        joint_target(inside, measured, monomial=True).residuals(inside.layout.join(a)[:, None]) ** 2
    )


def test_the_likelihood_with_ratios_is_that_of_eos(charm, tmp_path):
    assert np.ptp(differences(charm, tmp_path)) < 1e-6


@slow
@pytest.mark.parametrize("process", HADRONS)
def test_every_constant_of_every_process_carries_over(process, tmp_path):
    """Each constant is moved off its default, so that a wrong name would show."""
    channel, (parent, daughter) = bff.channel(process, tensor=True, expansion="GG"), HADRONS[process]
    fixed = {f"mass::{parent}@BSZ2015": float(channel.M) + 0.01, f"mass::{daughter}@BSZ2015": float(channel.m) * 1.02}
    fixed |= {f"{process}::eta@G2026": 1.3, f"{process}::tchi_V1@G2026": 4e-4, f"{process}::tchi_T1@G2026": 3e-4}
    for parity in "va" if channel.spin == "1" else "v":
        fixed |= {f"{process}::t0_{parity}@G2026": 3.0, f"{process}::tp_{parity}@G2026": float(channel.t_cut) - 0.2}
    fixed |= {f"mass::B_{q},V^1[1]@G2026": mass for q, mass in zip("udsc", (5.3, 5.3, 5.4, 6.3), strict=True)}
    manual = {
        f"{process}::at{name}@test": gaussian(f"{process}::{name}(q2)", 0.6, 0.1, q2=4.0)
        for name in OBSERVABLES[channel.spin]
    }
    assert np.ptp(differences(analysis([process], manual=manual, fixed=fixed), tmp_path)) < 1e-6


def test_the_printed_file_gives_the_same_fit(call, charm, tmp_path):
    written(charm, tmp_path)
    (tmp_path / "ours.yaml").write_text(call("show eos.yaml#all --as-analysis")[1])
    theirs, ours = (json.loads(call(f"fit {name} -n 2000 --json")[1]) for name in ("eos.yaml", "ours.yaml"))
    assert theirs["coefficients"] == ours["coefficients"]
    assert theirs["model"]["soft"] == 0.05
    assert set(theirs["order"].values()) == {3}
    assert "would cut 0.0%" in theirs["notes"][0]
    for line in (
        "show eos.yaml",
        "check eos.yaml -n 2000",
        "scan eos.yaml -K 2..3 -n 2000",
        "run eos.yaml -n 1e4 --out r",
    ):
        assert call(line)[0] == 0


def priors(document):
    return document["priors"][0]["descriptions"]


def first_bound(document):
    return next(iter(document["likelihoods"][1]["manual_constraints"].values()))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: priors(d)[0].update(parameter="B(*)->D(*)::xi'(1)@HQET"), "xi'(1)@HQET"),
        (lambda d: priors(d)[0].update(type="gaussian"), "type gaussian"),
        (lambda d: priors(d).pop(1), "a^f+_1@G2026 is held fixed"),
        (lambda d: priors(d)[1].update(min=0.0), "mostly by a_1 of B->D:f+"),
        (lambda d: d["posteriors"][0]["fixed_parameters"].update({"B->D::a^f+_4@G2026": 0.1}), "a^f+_4"),
        (lambda d: d["posteriors"][0]["fixed_parameters"].update({"B->D::Q2@G2026": 1}), "Q2"),
        (lambda d: d["posteriors"][0]["global_options"].update({"form-factors": "BSZ2015"}), "BSZ2015"),
        (lambda d: d["posteriors"][0]["likelihood"].pop(), "under 0 unitarity bounds"),
        (lambda d: d["posteriors"].append(d["posteriors"][0] | {"name": "other"}), "more than one posterior"),
        (lambda d: first_bound(d).update(uncertainty=0.1), "uncertainties"),
        (lambda d: first_bound(d).update(bound=0.5), "by 0.5"),
        (lambda d: first_bound(d).update(observables=["B->D::f_+(q2)"]), "sums of saturations"),
        (lambda d: d["likelihoods"][0].update(pyhf={"file": "x"}), "pyhf"),
        (lambda d: d["likelihoods"][0]["constraints"].append("B^0->D^+e^-nu::BRs@Belle:2015A"), "Measured rates"),
        (lambda d: d.update(parameters={"x": {"central": 1}}), "parameters"),
        (lambda d: d.update(priors=3), "analysis file of EOS"),
    ],
)
def test_what_does_not_carry_over_is_refused_by_name(call, charm, tmp_path, change, words):
    change(charm)
    status, _, err = call(f"fit {written(charm, tmp_path)}")
    assert status == 2
    assert words in " ".join(err.split())


def test_a_bound_may_name_saturations_through_the_files_own_observables(charm, tmp_path):
    plain = read_analysis(written(charm, tmp_path))["bounds"]
    first, second = first_bound(charm)["observables"]
    charm["observables"] = {
        "my::one": {"expression": f"<<{first}>>"},
        "my::sum": {"expression": f"<<my::one>> + <<{second}>>"},
    }
    first_bound(charm)["observables"] = ["my::sum"]
    assert read_analysis(written(charm, tmp_path))["bounds"] == plain
    charm["observables"]["my::one"]["expression"] = f"2 * <<{first}>>"
    with pytest.raises(bff.InputError, match="my::one"):
        read_analysis(written(charm, tmp_path))


def test_a_form_factor_whose_one_coefficient_is_tied_has_no_range(call, tmp_path):
    document = analysis(["B->D"], manual={"B->D::one@test": gaussian("B->D::f_+(q2)", 0.7, 0.05, q2=0.0)}, order=1)
    priors(document).append({"parameter": "B->D::a^f0_0@G2026", "min": -2, "max": 2, "type": "uniform"})
    status, out, err = call(f"fit {written(document, tmp_path)} -n 1000 --json")
    assert status == 0, err
    assert json.loads(out)["order"] == {"f+": 1, "f0": 1, "fT": 1}
