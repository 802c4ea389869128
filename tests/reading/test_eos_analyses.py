"""Analysis files of EOS. The files here are invented, and EOS itself says what they mean."""

import dataclasses
import json
import subprocess
import sys

import numpy as np
import pytest
import yaml
from helpers import needs_eos, slow

import bffjax as bff
from bffjax._fitting.joint.building import joint_target
from bffjax._inputs.model import matched
from bffjax._reading.analysis.eos_series import BOUNDS, HADRONS, SERIES
from bffjax._reading.analysis.files import read_analysis
from bffjax._workflow.analysis import analysis_of

pytestmark = needs_eos
BARYONS = [f"f_{part}^{current}" for current in ("V", "A", "T", "T5") for part in ("long", "perp")]
OBSERVABLES = {
    "0": ("f_+", "f_0", "f_T"),
    "1": ("V", "A_0", "A_1", "A_12", "T_1", "T_2", "T_23"),
    "1/2": ("f_time^V", "f_time^A", *BARYONS),
    "3/2": (
        "f_time12^V",
        "f_time12^A",
        "f_perp32^V",
        "f_perp32^T5",
        *(x.replace("^", "12^") for x in BARYONS),
    ),
}


def wall(names, uncertainty=0.05):
    nothing = {"kinematics": [{} for _ in names], "options": [{} for _ in names]}
    return {
        "type": "UniformBound",
        "observables": names,
        "bound": 1.0,
        "uncertainty": uncertainty,
    } | nothing


def analysis(processes, constraints=(), manual=None, fixed=None, order=3, series="G2026"):
    priors, bounds, own = [], {}, SERIES[series]
    for process in processes:
        channel = bff.channel(process, tensor=True)
        for name in channel.form_factors:
            stem = f"{process}::a^{own.names.get(name, name)}"
            priors += [
                {"parameter": f"{stem}_{k}@{series}", "min": -3, "max": 3, "type": "uniform"}
                for k in range(name in own.tied, order)
            ]
        for bound in channel.chi:
            name = f"{process}::Saturation[{BOUNDS[bound]}]" + "@G2026" * (series == "G2026")
            bounds.setdefault(bound, []).append(name)
    walls = {f"all::bound[{BOUNDS[bound]}]@test": wall(names) for bound, names in bounds.items()}
    posterior = {
        "name": "all",
        "prior": ["series"],
        "likelihood": ["data", "bounds"],
        "fixed_parameters": fixed or {},
    }
    return {
        "priors": [{"name": "series", "descriptions": priors}],
        "likelihoods": [
            {"name": "data", "constraints": list(constraints), "manual_constraints": manual or {}},
            {"name": "bounds", "manual_constraints": walls},
        ],
        "posteriors": [posterior | {"global_options": {"form-factors": series}}],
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
        "B->D::strange@test": gaussian(
            "B(_s)->D(_s)::f_0(q2_num)/f_0(q2_denom)", 1.05, 0.05, q2_num=0.1, q2_denom=0.1
        ),
    }
    return analysis(
        ["B->D", "B_s->D_s"], ["B->D::f_++f_0@HPQCD:2015A", "B_s->D_s::f_++f_0@HPQCD:2019A"], manual
    )


def written(document, folder):
    (folder / "eos.yaml").write_text(yaml.safe_dump(document))
    return str(folder / "eos.yaml")


def in_eos(document):
    import eos

    posterior = document["posteriors"][0]
    return eos.Analysis(
        document["priors"][0]["descriptions"],
        document["likelihoods"][0]["constraints"],
        global_options=posterior["global_options"],
        manual_constraints={
            name: x
            for each in document["likelihoods"]
            for name, x in each["manual_constraints"].items()
        },
        fixed_parameters=posterior["fixed_parameters"],
    )


def our_points(path):
    """Some draws, stretched to feel the bounds, each as the places of its parameters in their
    ranges; and its chi2.
    """
    found = read_analysis(path)
    analysis = analysis_of(dataclasses.replace(found, ranges=None))
    model, data = analysis.model, analysis.data
    fit = bff.sample(np.zeros(2, np.uint32), model, data, 4096)
    inside, measured = matched(model, data)
    for draw in (0, 1000, 2000, 3000):
        b = {name: 1.02 * x[draw] for name, x in fit.orthonormal_coefficients.items()}
        elements, column = (
            {name: x[draw : draw + 1] for name, x in fit.parameters.items()},
            inside.layout.join(b),
        )
        chi2 = inside.region().penalty(column)
        if measured.is_linear:
            chi2 -= 2 * bff.log_likelihood(model, data, inside.to_monomial() @ column)
        else:
            target = joint_target(inside, measured)
            chi2 += np.sum(target.residuals(target.theta_at(column[:, None], elements)) ** 2)
        values = {
            name: elements[name] if name in elements else b[inside.layout.term(name).name]
            for name in found.ranges
        }
        yield (
            [
                (values[n][k] - low) / (high - low)
                for n, own in found.ranges.items()
                for k, (low, high) in own.items()
            ],
            chi2,
        )


def differences(document, folder):
    """EOS's log likelihood less ours. It must be one constant. The priors are in our order, with
    any |V| last.
    """
    theirs, gaps = in_eos(document), []
    for places, chi2 in our_points(written(document, folder)):
        for parameter, prior, place in zip(
            theirs.varied_parameters, priors(document), places, strict=True
        ):
            parameter.set(float(prior["min"] + place * (prior["max"] - prior["min"])))
        gaps.append(theirs._log_likelihood.evaluate() + chi2 / 2)
    return np.array(gaps)


def some_points(process, q2=1.0):
    return {
        f"{process}::at{name}@test": gaussian(f"{process}::{name}(q2)", 0.6, 0.3, q2=q2)
        for name in OBSERVABLES[bff.channel(process).spin]
    }


def test_the_likelihood_with_ratios_is_that_of_eos(charm, tmp_path):
    assert np.ptp(differences(charm, tmp_path)) < 1e-6


@slow
@pytest.mark.parametrize("process", SERIES["G2026"].processes)
def test_every_constant_of_every_process_carries_over(process, tmp_path):
    """Each constant is moved off its default, so that a wrong name would show."""
    channel, (parent, daughter) = (
        bff.channel(process, tensor=True, expansion="GG"),
        HADRONS[process],
    )
    fixed = {
        f"mass::{parent}@BSZ2015": float(channel.M) + 0.01,
        f"mass::{daughter}@BSZ2015": float(channel.m) * 1.02,
    }
    fixed |= {
        f"{process}::eta@G2026": 1.3,
        f"{process}::tchi_V1@G2026": 4e-4,
        f"{process}::tchi_T1@G2026": 3e-4,
    }
    for parity in "va" if channel.spin == "1" else "v":
        fixed |= {
            f"{process}::t0_{parity}@G2026": 3.0,
            f"{process}::tp_{parity}@G2026": float(channel.t_cut) - 0.2,
        }
    fixed |= {
        f"mass::B_{q},V^1[1]@G2026": mass
        for q, mass in zip("udsc", (5.3, 5.3, 5.4, 6.3), strict=True)
    }
    assert (
        np.ptp(differences(analysis([process], manual=some_points(process), fixed=fixed), tmp_path))
        < 1e-6
    )


@slow
@pytest.mark.parametrize(
    ("series", "process"),
    [
        (name, each)
        for name in list(SERIES)[1:]
        for each in SERIES[name].processes
        if each != "B->eta_prime"
    ],
)
def test_the_other_bounded_series_carry_over(series, process, tmp_path):
    """EOS has no saturations of B -> eta'. Where it has a parameter for the cut, that is moved
    down, to give an arc.
    """
    cuts = {"0": ["tp"], "1": ["tp_v"], "1/2": ["tp_v"]}.get(bff.channel(process).spin, []) * (
        series != "BGL1997"
    )
    fixed = {
        f"{process}::{cut}@{series}": 5.4 if process[0] == "D" or "_c-" in process else 32.0
        for cut in cuts
    }
    document = analysis([process], manual=some_points(process), fixed=fixed, order=4, series=series)
    # EOS holds the angle of the arc of ABR2022 to six digits, which moves its basis by 1e-6.
    assert np.ptp(differences(document, tmp_path)) < (1e-3 if series == "ABR2022" else 1e-5)


def test_bound_states_and_a_lower_limit_take_room_from_the_form_factors(tmp_path):
    document = analysis(
        ["D->K"], ["D->K::f_0+f_++f_T@HPQCD:2022A;rescale-factor=6.3"], series="BFW2010", order=5
    )
    scalar, vector, tensor = (
        document["likelihoods"][1]["manual_constraints"][f"all::bound[{x}]@test"]
        for x in ("0^+_V", "1^-_V", "1^-_T")
    )
    scalar["bound"] = 0.3
    vector |= wall(
        [*vector["observables"], "D_s^*::Saturation[1^-_V]", "Lambda_c->Lambda::Saturation[1^-_V]"]
    )
    tensor |= wall([*tensor["observables"], "D_s^*::Saturation[1^-_T]"], 0.2)
    assert np.ptp(differences(document, tmp_path)) < 1e-4


@slow
def test_the_helicities_of_a_baryon_have_bounds_of_their_own(tmp_path):
    process = "Lambda_c->Lambda"
    document = analysis([process], manual=some_points(process), series="BMRvD2022")
    parts = [f"{name[:-1]}]" for name in ("0^+_V]", "0^-_A]")]
    parts += [
        f"{BOUNDS[bound]},{helicity}]"
        for bound in ("1-", "1+", "T", "T5")
        for helicity in ("0", "perp")
    ]
    walls = {
        f"all::bound{i}@test": wall([f"{process}::Saturation[{part}"])
        for i, part in enumerate(parts)
    }
    document["likelihoods"][1]["manual_constraints"] = walls
    assert np.ptp(differences(document, tmp_path)) < 1e-5


RATES = {
    "B->pi": ("G2026", "ub", ["B->pi::f_++f_0@RBC+UKQCD:2015A", "B^0->pi^-l^+nu::BR@HFLAV:2019A"]),
    "B->D": ("BGL1997", "cb", ["B->D::f_++f_0@HPQCD:2015A", "B^0->D^+e^-nu::BRs@Belle:2015A"]),
    "D->K": (
        "BFW2010",
        "cs",
        ["D->K::f_0+f_++f_T@HPQCD:2022A", "D^+->Kbar^0e^+nu::BR[0.0,q2max]@PDG:2024A"],
    ),
}


def with_rates(process):
    series, quarks, constraints = RATES[process]
    document = analysis([process], constraints, series=series)
    priors(document).append(
        {"parameter": f"CKM::abs(V_{quarks})", "min": 0, "max": 1.1, "type": "uniform"}
    )
    document["posteriors"][0]["global_options"]["model"] = "CKM"
    return document


@pytest.mark.parametrize("process", RATES)
def test_the_likelihood_of_measured_rates_is_that_of_eos(process, tmp_path):
    """EOS integrates rates to about 1e-4, and these points lie many errors from the data."""
    document = with_rates(process)
    if process == "D->K":
        own = gaussian("D->Klnu::BR;q=u,l=mu", 0.0341, 4e-4, q2_min=0.0112, q2_max=1.88)
        document["likelihoods"][0]["manual_constraints"]["D->K::own@test"] = own
    assert np.ptp(differences(document, tmp_path)) < 0.01


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: priors(d).pop(), "holds |Vcb| fixed"),
        (lambda d: priors(d)[-1].update(max=0.04), "mostly by |Vcb|"),
        (lambda d: d["posteriors"][0]["global_options"].update(model="WET"), "model: CKM"),
        (
            lambda d: d["posteriors"][0]["fixed_parameters"].update({"mass::B_d": 5.3}),
            "mass::B_d may change",
        ),
        (
            lambda d: d.update(parameters={"m": {"central": 5.3, "alias_of": ["mass::B_d"]}}),
            "mass::B_d may change",
        ),
    ],
)
def test_rates_that_are_not_ours_are_refused(call, tmp_path, change, words):
    change(document := with_rates("B->D"))
    status, _, err = call(f"fit {written(document, tmp_path)}")
    assert status == 2
    assert words in " ".join(err.split())


def test_fixed_parameters_may_come_through_an_anchor(charm, tmp_path):
    text = yaml.safe_dump(charm).replace("fixed_parameters: {}", "fixed_parameters: {<<: *common}")
    (tmp_path / "eos.yaml").write_text("common: &common {'B->D::eta@G2026': 1.5}\n" + text)
    assert read_analysis(str(tmp_path / "eos.yaml")).channels[0].document["n_I"] == 1.5


def test_bounds_by_helicity_mean_the_conventions_of_older_versions(tmp_path):
    """There a coefficient of f+ is larger by sqrt 3. The B_s^* takes 2.8 % of the bound."""
    document = analysis(
        ["B->K"], manual=some_points("B->K"), fixed={"B->K::tp@BFW2010": 30.26}, series="BFW2010"
    )
    vector = document["likelihoods"][1]["manual_constraints"]["all::bound[1^-_V]@test"]
    vector |= wall(["B->K::Saturation[1^-_V,0]", "B_s^*::Saturation[1^-_V,0]"])
    with pytest.warns(bff.FitWarning, match="EOS 1.0.12"):
        found = read_analysis(written(document, tmp_path))
    channel, room = found.channels[0].document, 1 - 0.2231**2 / 5.4154**4 / 6.8e-4 / 3
    assert channel["chi"]["1-"] == pytest.approx(1.2e-2 / 4.2**2 * room / 3, rel=1e-4)
    assert found.ranges["B->K:f+"][0][1] == pytest.approx(3 / room**0.5, rel=1e-4)


def test_the_printed_file_gives_the_same_fit(call, charm, tmp_path):
    written(charm, tmp_path)
    (tmp_path / "ours.yaml").write_text(call("show eos.yaml#all --as-analysis")[1])
    theirs, ours = (
        json.loads(call(f"fit {name} -n 2000 --json")[1]) for name in ("eos.yaml", "ours.yaml")
    )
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
        (
            lambda d: d["posteriors"][0]["fixed_parameters"].update({"B->D::a^f+_4@G2026": 0.1}),
            "a^f+_4",
        ),
        (lambda d: d["posteriors"][0]["fixed_parameters"].update({"B->D::Q2@G2026": 1}), "Q2"),
        (
            lambda d: d["posteriors"][0]["global_options"].update({"form-factors": "BSZ2015"}),
            "BSZ2015",
        ),
        (lambda d: d["posteriors"][0]["likelihood"].pop(), "under 0 unitarity bounds"),
        (
            lambda d: d["posteriors"].append(d["posteriors"][0] | {"name": "other"}),
            "more than one posterior",
        ),
        (lambda d: first_bound(d).update(uncertainty=0), "all hard, or all soft"),
        (lambda d: first_bound(d).update(bound=0), "no room"),
        (lambda d: first_bound(d).update(observables=["B->D::f_+(q2)"]), "sums of saturations"),
        (lambda d: d["likelihoods"][0].update(pyhf={"file": "x"}), "pyhf"),
        (
            lambda d: d["likelihoods"][0]["constraints"].append("B->pi::f_++f_0@RBC+UKQCD:2015A"),
            "about B->pi",
        ),
        (
            lambda d: first_bound(d).update(observables=["B->D::Saturation[1^-_V]"]),
            "under 0 unitarity bounds",
        ),
        (lambda d: d.update(options={"x": 1}), "options"),
        (lambda d: d.update(priors=3), "analysis file of EOS"),
    ],
)
def test_what_does_not_carry_over_is_refused_by_name(call, charm, tmp_path, change, words):
    change(charm)
    status, _, err = call(f"fit {written(charm, tmp_path)}")
    assert status == 2
    assert words in " ".join(err.split())


def test_a_bound_may_name_saturations_through_the_files_own_observables(charm, tmp_path):
    plain = read_analysis(written(charm, tmp_path)).bounds
    first, second = first_bound(charm)["observables"]
    charm["observables"] = {
        "my::one": {"expression": f"<<{first}>>"},
        "my::sum": {"expression": f"<<my::one>> + <<{second}>>"},
    }
    first_bound(charm)["observables"] = ["my::sum"]
    assert read_analysis(written(charm, tmp_path)).bounds == plain
    charm["observables"]["my::one"]["expression"] = f"2 * <<{first}>>"
    with pytest.raises(bff.InputError, match="my::one"):
        read_analysis(written(charm, tmp_path))


def test_a_form_factor_whose_one_coefficient_is_tied_has_no_range(call, tmp_path):
    document = analysis(
        ["B->D"], manual={"B->D::one@test": gaussian("B->D::f_+(q2)", 0.7, 0.05, q2=0.0)}, order=1
    )
    priors(document).append(
        {"parameter": "B->D::a^f0_0@G2026", "min": -2, "max": 2, "type": "uniform"}
    )
    status, out, err = call(f"fit {written(document, tmp_path)} -n 1000 --json")
    assert status == 0, err
    assert json.loads(out)["order"] == {"f+": 1, "f0": 1, "fT": 1}


IN_EOS = """
import json, sys, eos
analysis = eos.AnalysisFile(sys.argv[1]).analysis("all")
found = []
for values in json.loads(sys.argv[2]):
    for parameter, value in zip(analysis.varied_parameters, values, strict=True):
        parameter.set(value)
    found.append(analysis._log_likelihood.evaluate())
print(json.dumps(found))
"""


def declared(central, *aliases):
    found = {"central": central, "min": -100.0, "max": 100.0, "latex": "x", "unit": "1"}
    return found | ({"alias_of": list(aliases)} if aliases else {})


def test_the_parameters_of_a_file_mean_what_they_do_in_eos(charm, tmp_path):
    """EOS keeps a declaration for the rest of its process, so it gets one of its own."""
    charm["format_version"] = 1
    charm["parameters"] = {
        "B->D::tchi_V1@G2026": declared(3e-4),  # again
        "mass::B_c,V^0[2]@G2026": declared(6.9),  # a new pole
        "my::eta": declared(1.2, "B->D::eta@G2026", "B_s->D_s::eta@G2026"),
        "my::idle": declared(1.0),
    }
    charm["posteriors"][0]["fixed_parameters"] = {"B->D::eta@G2026": 1.7}  # and so its twin
    path = written(charm, tmp_path)
    places, chi2 = zip(*our_points(path), strict=True)
    values = json.dumps((6 * np.array(places) - 3).tolist())
    printed = subprocess.run(
        [sys.executable, "-c", IN_EOS, path, values], capture_output=True, text=True, check=True
    )
    assert np.ptp(json.loads(printed.stdout.splitlines()[-1]) + np.array(chi2) / 2) < 1e-6


@pytest.mark.parametrize(
    ("addition", "words"),
    [
        ({"format_version": 2}, "format_version 2"),
        (
            {
                "parameters": {
                    "my::a": declared(0.0, "B->D::a^f+_1@G2026", "B_s->D_s::a^f+_1@G2026")
                }
            },
            "cannot tie",
        ),
    ],
)
def test_a_later_format_and_tied_coefficients_are_refused(charm, tmp_path, addition, words):
    with pytest.raises(bff.InputError, match=words):
        read_analysis(written(charm | addition, tmp_path))


@pytest.mark.parametrize("process", ["B->D^*", "B->K^*", "B_s->K^*"])
def test_the_defaults_of_eos_have_a_t0_for_each_cut(process, tmp_path):
    assert np.ptp(differences(analysis([process], manual=some_points(process)), tmp_path)) < 1e-6


@pytest.mark.parametrize(
    ("series", "process", "mass"),
    [
        ("BFW2010", "B->K", "mass::B_d@BSZ2015"),
        ("BMRvD2022", "Lambda_b->Lambda", "mass::Lambda_b@BMRvD2022"),
    ],
)
def test_the_later_names_of_eos_give_the_same_fit(call, tmp_path, series, process, mass):
    fixed = {mass: float(bff.channel(process).M) + 0.01}
    path = written(analysis([process], [], some_points(process), fixed, series=series), tmp_path)
    text = (tmp_path / "eos.yaml").read_text()
    renamed = text.replace(mass, mass.partition("@")[0] + "@HME").replace(series, "SE")
    (tmp_path / "later.yaml").write_text(renamed)
    old, new = (json.loads(call(f"show {x} --as-analysis --json")[1]) for x in (path, "later.yaml"))
    assert new | {"note": ""} == old | {"note": ""}
    assert new["channels"][0]["M"] == fixed[mass]


def test_an_entry_takes_a_rescale_factor():
    name = "eos:D->K::f_0+f_++f_T@HPQCD:2022A"
    scaled = bff.load(f"{name};rescale-factor=6.3")
    np.testing.assert_allclose(scaled.covariance, 6.3 * bff.load(name).covariance)
