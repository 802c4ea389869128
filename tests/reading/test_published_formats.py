import gvar
import h5py
import numpy as np
import pytest
import yaml
from helpers import KEY, PUBLIC, covariance_of, joined, needs_eos, needs_public, spectra

import bffjax as bff

EOS = """
"B->D::test@Us:2026A":
  type: MultivariateGaussian
  observables: ["B->D::f_+(q2)", "B_s->D_s::f_0(q2)"]
  kinematics: [{q2: 1}, {q2: 3e-06}]
  options: [{}, {}]
  means: [1.0, 0.7]
  sigma-stat-hi: [0.03, 0.01]
  sigma-stat-lo: [0.02, -0.03]
  sigma-sys: [0.04, 0]
  correlations: [[1, 0.5], [0.5, 1]]
"B->D::coefficient@Us:2026A":
  {type: Gaussian, observable: "B->D::a^f+_0@BGL1997", kinematics: {}, mean: 1,
   sigma-stat: {hi: 1, lo: 1}, sigma-sys: {hi: 0, lo: 0}}
"B->D::angle@Us:2026A":
  {type: Gaussian, observable: "B->Dlnu::A_l", kinematics: {}, mean: 1,
   sigma-stat: {hi: 1, lo: 1}, sigma-sys: {hi: 0, lo: 0}}
"""


def test_eos_files(tmp_path):
    (path := tmp_path / "eos.yaml").write_text(EOS)
    data = bff.load(f"{path}#B->D::test@Us:2026A")
    assert (data.channel, data.form_factor, list(data.q2)) == (
        ("B->D", "Bs->Ds"),
        ("f+", "f0"),
        [1, 3e-6],
    )
    np.testing.assert_allclose(data.covariance, [[0.0025, 0.00075], [0.00075, 0.0009]])
    for entry, message in (
        ("", "Pick one"),
        ("#x", "Unknown EOS entry"),
        ("#B->D::coefficient@Us:2026A", "coefficient"),
    ):
        with pytest.raises(bff.InputError, match=message):
            bff.load(f"{path}{entry}")
    with pytest.raises(bff.InputError, match="A_l is not supported"):
        bff.load(f"{path}#B->D::angle@Us:2026A")


@needs_eos
def test_the_faulty_eos_entries_are_named():
    with pytest.warns(bff.FitWarning, match="holds fractions"):
        shape = bff.load("eos:B^0->D^*+l^-nu::KinematicDistribution[w]@Belle-II:2023C")
    assert spectra(shape)[0]["value"][0] == 0.063663
    entries = bff.eos_entries("B->pi")
    assert entries["B->pi::f_++f_0@RBC+UKQCD:2015A"] is None
    assert "derivative" in entries["B->pi::f_+@IKMvD:2014A"]


def test_gvar_dumps(tmp_path):
    pair = gvar.gvar([0.37, 5.8], [[1e-4, 5e-4], [5e-4, 1e-2]])
    path = tmp_path / "dump.json"
    path.write_text(
        gvar.gdumps(
            {"g(1.03)": pair[0], "hV(1.1)": gvar.gvar(1.0, 0.2), "f(1.03)": pair[1]}, method="json"
        )
    )
    data = bff.load(path)
    assert (data.form_factor, list(data.w)) == (("g", "hV", "f"), [1.03, 1.1, 1.03])
    np.testing.assert_allclose(data.covariance, [[1e-4, 0, 5e-4], [0, 0.04, 0], [5e-4, 0, 1e-2]])
    path.write_text(gvar.gdumps({"f+(1.1)": pair[0]}, method="json"))
    with pytest.raises(bff.InputError, match="may be q2 or w"):
        bff.load(path)
    assert bff.load(f"{path}#q2").q2 == [1.1]


def test_the_rbc_ukqcd_layout(tmp_path):
    with h5py.File(path := tmp_path / "points.h5", "w") as file:
        arrays = {
            "qsqp": [17.0],
            "qsq0": [20.0],
            "ff": [1.0, 0.6],
            "d_a": [0.3, 0.1],
            "d_b": [0.4, 0.1],
        }
        file.create_group("set/ref_ff").update(
            arrays | {"corr_a": np.eye(2), "corr_b": np.ones((2, 2))}
        )
    data = bff.load(path)
    assert (data.form_factor, data.channel) == (("f+", "f0"), (None, None))
    np.testing.assert_allclose(data.covariance, [[0.25, 0.04], [0.04, 0.02]])
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(bff.InputError, match="cannot be read as HDF5"):
        bff.load(path)


def write_table(path, name, columns, values, units="$10^{-15}$ GeV"):
    dependent = {"header": {"name": name, "units": units}, "values": values}
    dependent["qualifiers"] = [{"name": "RE", "value": r"$\bar{B}^0\to D^{*+}\mu^-\bar{\nu}$"}]
    independent = [{"header": {"name": key}, "values": column} for key, column in columns]
    path.write_text(
        yaml.safe_dump({"dependent_variables": [dependent], "independent_variables": independent})
    )


def test_hepdata_projections_count_their_shared_rate_once(tmp_path):
    for file, variable, edges, values in (
        ("t1", "$w$", (1, 1.2, 1.5), (8, 12)),
        ("t2", r"$\cos\theta_\ell$", (-1, 0, 1), (5, 15)),
    ):
        bins = [{"low": edges[i], "high": edges[i + 1]} for i in (0, 1)]
        points = [
            {"value": x, "errors": [{"symerror": 0.6}, {"asymerror": {"plus": 0.8, "minus": -0.1}}]}
            for x in values
        ]
        write_table(
            tmp_path / f"{file}.yaml",
            rf"$\Delta\Gamma/\Delta {variable.strip('$')}$",
            [(variable, bins)],
            points,
        )
    pairs = list(np.ndindex(4, 4))
    indices = [("Bin", [{"value": pair[axis] + 1} for pair in pairs]) for axis in (0, 1)]
    write_table(
        tmp_path / "t3.yaml",
        "Correlation",
        indices,
        [{"value": 1.0 if i == j else 0.2} for i, j in pairs],
        "",
    )
    (spectrum,) = spectra(bff.load(tmp_path))
    assert (spectrum["channel"], spectrum["lepton"], spectrum["kind"]) == (
        "B->D*",
        "mu",
        ["width", "width", "fraction"],
    )
    np.testing.assert_allclose(spectrum["value"], [8e-15, 12e-15, 0.25])
    gradient = np.array([15, -5]) / 400
    assert covariance_of(spectrum)[2, 2] == pytest.approx(
        gradient @ [[1, 0.2], [0.2, 1]] @ gradient
    )
    with pytest.raises(bff.InputError, match="correlates 4 bins"):
        bff.load(tmp_path / "t1.yaml", tmp_path / "t3.yaml")
    with pytest.warns(bff.FitWarning, match="integrals or densities"):
        assert (
            len(spectra(bff.load(tmp_path / "t1.yaml", f"{tmp_path}/t3.yaml#1-2"))[0]["value"]) == 2
        )
    write_table(tmp_path / "t4.yaml", "$A_{FB}$", [("$w$", bins)], points)
    with pytest.raises(bff.InputError, match="A_{FB}. is not supported"):
        bff.load(tmp_path / "t4.yaml")


def test_native_spectra(tmp_path):
    text = (
        "# channel: B_pi\n# observable: BR\n# lepton: e\n# unit:"
        " 1e-6\nq2_min,q2_max,value\n0,4,28(2)\n4,8,27(1)\n"
    )
    (path := tmp_path / "bins.csv").write_text(text)
    (spectrum,) = spectra(bff.load(path))
    assert (spectrum["channel"], spectrum["kind"]) == ("B->pi", ["branching_fraction"] * 2)
    np.testing.assert_allclose(covariance_of(spectrum), np.diag([4e-12, 1e-12]))
    mistakes = (
        ("BR", "P5", "unsupported binned observable 'P5'"),
        ("BR", "A_FB", "state `signs`"),
        ("1e-6", "1", "add up to 55"),
    )
    for old, new, message in mistakes:
        path.write_text(text.replace(old, new))
        with pytest.raises(bff.InputError, match=message):
            bff.load(path)


@needs_public
def test_the_fermilab_milc_dump_fits_as_published():
    data = bff.load(PUBLIC / "SynthData.PyDat")
    assert len(data) == 12
    assert bff.frequentist(bff.BGL("B->D*", 3), data).dof == 2
    ratio = bff.observables(bff.sample(KEY, bff.BGL("B->D*", 5), data, 50_000))["R"]
    assert ratio.mean() == pytest.approx(0.274, abs=0.001)


@needs_public
def test_the_fit_to_the_rbc_ukqcd_file_matches_the_authors_own(model):
    path = PUBLIC / "BstoK_paper_data.h5"
    a = joined(bff.sample(KEY, model, bff.load(path), 400_000).coefficients)
    with h5py.File(path) as file:
        mean, std, correlation = (
            file[f"RBCUKQCD23_lat/BFF_BGL_5_5/{name}"][()] for name in ("a", "da", "corr_a")
        )
    # The paper's tolerances; a correlation's Monte Carlo error is at most that of a mean.
    assert np.abs((a.mean(axis=0) - mean) / std).max() < 0.15
    np.testing.assert_allclose(a.std(axis=0), std, rtol=0.1)
    np.testing.assert_allclose(np.corrcoef(a.T), correlation, atol=0.1)
