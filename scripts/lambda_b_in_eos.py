"""EOS's own fit of Lambda_b -> Lambda, the reference for examples/published/lambda_b.yaml. It takes
some minutes.

It has the series of arXiv:2205.06041 and the bounds of EOS 1.0.21. It reads Meinel's files by
itself, from where examples/published/run.py puts them.
"""

from pathlib import Path

import eos
import numpy as np

PROCESS = "Lambda_b->Lambda"
TIED = ("t,V", "t,A", "perp,A", "perp,T", "0,T5")  # a relation gives their first coefficient
FREE = ("0,V", "perp,V", "0,A", "0,T", "perp,T5")
BOUNDS = ("0^+_V", "0^-_A", "1^-_V", "1^+_A", "1^-_T", "1^+_T5")
OPTIONS = {"form-factors": "BMRvD2022"}
FILES = Path(__file__).parents[1] / "examples" / "published" / "downloads"
# Meinel's name: that of EOS, and the pole in GeV (arXiv:1602.01399).
LATTICE = {
    "fplus": ("f_long^V", 5.416),
    "fperp": ("f_perp^V", 5.416),
    "f0": ("f_time^V", 5.711),
    "gplus": ("f_long^A", 5.750),
    "gperp": ("f_perp^A", 5.750),
    "g0": ("f_time^A", 5.367),
    "hplus": ("f_long^T", 5.416),
    "hperp": ("f_perp^T", 5.416),
    "htildeplus": ("f_long^T5", 5.750),
    "htildeperp": ("f_perp^T5", 5.750),
}
SHARED = {
    "a0_gplus": "a0_gpp",
    "a0_gperp": "a0_gpp",
    "a0_htildeplus": "a0_htildepp",
    "a0_htildeperp": "a0_htildepp",
}


def lattice_points() -> dict:
    """At three q2, less two points that the shared coefficients make redundant."""
    names, values = np.loadtxt(FILES / "LambdabLambda_HO_results.dat", str).T
    column, covariance = (
        {name: i for i, name in enumerate(names)},
        np.zeros((len(names), len(names))),
    )
    for one, other, entry in np.loadtxt(FILES / "LambdabLambda_HO_covariance.dat", str):
        covariance[column[one], column[other]] = float(entry)
    points = [
        (name, t)
        for name in LATTICE
        for t in (13.0, 16.0, 19.0)
        if t < 19 or name not in ("gperp", "htildeplus")
    ]
    design, cut, t0 = (
        np.zeros((len(points), len(names))),
        (5.279 + 0.494) ** 2,
        (5.61951 - 1.115683) ** 2,
    )
    for row, (name, t) in zip(design, points, strict=True):
        z = (np.sqrt(cut - t) - np.sqrt(cut - t0)) / (np.sqrt(cut - t) + np.sqrt(cut - t0))
        for k in range(3):
            row[column[SHARED.get(f"a{k}_{name}", f"a{k}_{name}")]] = z**k / (
                1 - t / LATTICE[name][1] ** 2
            )
    return {
        "type": "MultivariateGaussian(Covariance)",
        "observables": [f"{PROCESS}::{LATTICE[name][0]}(q2)" for name, _ in points],
        "kinematics": [{"q2": t} for _, t in points],
        "options": [{} for _ in points],
        "means": (design @ values.astype(float)).tolist(),
        "covariance": (design @ covariance @ design.T).tolist(),
    }


def bound(name: str) -> dict:
    observable = {
        "observables": [f"{PROCESS}::Saturation[{name}]"],
        "kinematics": [{}],
        "options": [{}],
    }
    return {"type": "UniformBound", "bound": 1.0, "uncertainty": 0.1} | observable


priors = [
    {
        "parameter": f"{PROCESS}::a^({name})_{k}@BMRvD2022",
        "min": -2.0,
        "max": 2.0,
        "type": "uniform",
    }
    for name in TIED + FREE
    for k in range(name in TIED, 3)
]
constraints = {f"b->s::bound{i}@own": bound(name) for i, name in enumerate(BOUNDS)}
constraints[f"{PROCESS}::lattice@own"] = lattice_points()
analysis = eos.Analysis(priors, [], global_options=OPTIONS, manual_constraints=constraints)
generator = np.random.RandomState(1)
start = analysis.optimize(np.zeros(len(priors)) + 0.05, rng=generator).point
draws, _ = analysis.sample(
    20_000, 200, pre_N=20_000, preruns=30, cov_scale=1e-6, start_point=start, rng=generator
)
at_zero = {
    name: eos.Observable.make(
        f"{PROCESS}::{name}(q2)", analysis.parameters, eos.Kinematics(q2=0.0), eos.Options(OPTIONS)
    )
    for name in ("f_long^V", "f_perp^V", "f_long^A", "f_perp^A", "f_long^T", "f_long^T5")
}
values = []
for draw in draws:
    for parameter, value in zip(analysis.varied_parameters, draw, strict=True):
        parameter.set(float(value))
    values.append([observable.evaluate() for observable in at_zero.values()])
for name, mean, error in zip(at_zero, np.mean(values, axis=0), np.std(values, axis=0), strict=True):
    print(f"{name}(0) = {mean:.4f} +- {error:.4f}")
