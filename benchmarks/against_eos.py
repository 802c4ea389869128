"""One Bs -> K posterior at K = 5, by EOS's nested sampler and by bffjax. It needs the extra `eos`.

EOS's expansion BFW2010 has our orthonormal coefficients, once its constants are set to ours. Its
prior is a box, here five standard deviations of the posterior to each side, which spares its
sampler most of the search.
"""

import time

import eos
import numpy as np
from measure import KEY, LATTICE, publish, table

import bffjax as bff

N = 10**7
CHI = {"1-": 0.0116 / 4.2**2, "0+": 0.015}  # EOS cannot change its own
model, data = bff.BGL(bff.channel("Bs->K", chi=CHI), 5), bff.load(*LATTICE)
channel, pilot = model.channels[0], bff.sample(KEY, model, data)

constants = {"B_s->K::t0@BFW2010": channel.t0, "B_s->K::tp@BFW2010": channel.t_cut}
constants |= {"mass::B_s@BSZ2015": channel.M, "mass::K_d@BSZ2015": channel.m}
constants |= {
    "mass::B_u^*@BSZ2015": channel.poles["1-"][0],
    "mass::B_d^*@BSZ2015": channel.poles["1-"][0],
}
draws = {
    f"B_s->K::a^{name}_{k}@BFW2010": column
    for name, part in pilot.orthonormal_coefficients.items()
    for k, column in enumerate(part.T)
    if (name, k) != ("f0", 0)  # which f+(0) = f0(0) fixes
}
priors = [
    {
        "parameter": name,
        "type": "uniform",
        "min": max(x.mean() - 5 * x.std(), -1),
        "max": min(x.mean() + 5 * x.std(), 1),
    }
    for name, x in draws.items()
]
constraints = {
    "B_s->K::lattice@benchmark:2026A": {
        "type": "MultivariateGaussian(Covariance)",
        "observables": [f"B_s->K::f_{name[1]}(q2)" for name in data.form_factor],
        "kinematics": [{"q2": t} for t in data.q2.tolist()],
        "options": [{}] * len(data),
        "means": data.value.tolist(),
        "covariance": data.covariance.tolist(),
    }
}
for bound in ("0^+_V", "1^-_V"):
    constraints[f"B_s->K::bound[{bound}]@benchmark:2026A"] = {
        "type": "UniformBound",
        "observables": [f"B_s->K::Saturation[{bound}]"],
        "kinematics": [{}],
        "options": [{}],
        "bound": 1.0,
        "uncertainty": 1e-3,
    }
options, constants = (
    {"form-factors": "BFW2010"},
    {name: float(value) for name, value in constants.items()},
)
analysis = eos.Analysis(
    priors, [], global_options=options, manual_constraints=constraints, fixed_parameters=constants
)
at_zero = eos.Observable.make(
    "B_s->K::f_+(q2)", analysis.parameters, eos.Kinematics(q2=0), eos.Options(**options)
)


def value_at(point: np.ndarray) -> float:
    for parameter, value in zip(analysis.varied_parameters, point, strict=True):
        parameter.set(float(value))
    return at_zero.evaluate()


def row(name: str, values: np.ndarray, weights: np.ndarray, taken: float) -> list[str]:
    mean, effective = np.average(values, weights=weights), weights.sum() ** 2 / (weights**2).sum()
    shown = bff.value_error(mean, np.sqrt(np.average((values - mean) ** 2, weights=weights)))
    return [
        name,
        shown,
        f"{effective:,.0f}",
        f"{taken:.1f}",
        f"{float(f'{effective / taken:.3g}'):,.0f}",
    ]


start = time.process_time()
nested = analysis.sample_nested(print_progress=False, print_function=print)
taken = time.process_time() - start
values = np.array([value_at(point) for point in nested.samples])
rows = [row(f"EOS {eos.__version__} with dynesty", values, nested.importance_weights(), taken)]

start = time.process_time()
fit = bff.sample(KEY, model, data, N)
_ = fit.coefficients
taken = time.process_time() - start
rows.append(row("bffjax", fit.form_factor("f+", 0.0), np.ones(N), taken))
header = ["", "f+(0)", "Effective draws", "CPU seconds", "Effective draws for each CPU second"]
publish("performance.md", "eos", table(header, rows))
