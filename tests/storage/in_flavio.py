"""Load exports in flavio, and print its form factors. Importing it changes how PyYAML reads, so it
gets a process of its own.
"""

import json
import os
import sys
from pathlib import Path

import flavio
import numpy as np
from flavio.physics.bdecays.formfactors import b_p, b_v


def form_factors(path, fractions):
    written = json.loads(Path(path).read_text())
    name, package = written["channel"], b_p if "f+" in written["central"] else b_v
    constraints = flavio.default_parameters.copy()
    from_flavio = os.path.relpath(path, os.path.dirname(flavio.physics.__file__))
    package.bsz_parameters.load_parameters(from_flavio, name, constraints)
    distribution, varied = constraints._constraints[-1]
    if name == "B->D*":
        for key, state in (("m0", "0-"), ("m1-", "1-"), ("m1+", "1+")):
            constraints.set_constraint(f"B->D* BCL {key}", written["poles"][state])
    central = constraints.get_central_all()
    places = [(each, x * written["q2"][-1]) for each in written["central"] for x in fractions]

    def at(values):
        parameters = central | dict(zip(varied, values, strict=True))
        return np.array([package.bsz.ff(name, t, parameters, n=3)[each] for each, t in places])

    design = np.transpose([at(unit) for unit in np.eye(len(varied))])
    return {
        "places": places,
        "mean": at(distribution.central_value).tolist(),
        "error": np.sqrt(np.diagonal(design @ distribution.covariance @ design.T)).tolist(),
        "log_density": float(distribution.logpdf(distribution.central_value)),
    }


if __name__ == "__main__":
    print(json.dumps([form_factors(path, json.loads(sys.argv[1])) for path in sys.argv[2:]]))
