"""The fit of examples/b_to_c.yaml, against what the authors of arXiv:2605.26213 stored. It needs the extra `eos`."""

import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np

import bffjax as bff
from bffjax._reading.analysis.files import read_analysis

EXAMPLE = Path(__file__).parents[1] / "examples" / "b_to_c.yaml"
STORED = {  # github.com/gubernari/suppl-unitb: the mean, and the error where it is quoted
    "a_0 of f+, B->D": (0.04077, 0.00043),
    "a_1 of V, B->D*": (-0.448, 0.069),
    "a_1 of A0, B->D*": (-0.567, 0.071),
    "f+(0), B->D": (0.6524, None),
    "V(0), B->D*": (0.7397, None),
}


def paper_fit(**changes: Any) -> tuple[bff.BGL, bff.Dataset]:
    given = read_analysis(str(EXAMPLE))
    channels = [bff.channel(name, tensor=True, expansion="GG", **changes) for name in given["channels"]]
    return bff.BGL(channels, int(given["order"]), soft=given["soft"]), bff.load(*given["data"])


def quantities(fit: bff.Posterior) -> dict[str, np.ndarray]:
    a, observables = fit.coefficients, bff.observables(fit)
    columns = [a["B->D:f+"][:, 0], a["B->D*:g"][:, 1], a["B->D*:F2"][:, 1]]
    columns += [fit.form_factor("B->D:f+", 0.0), fit.form_factor("B->D*:V", 0.0)]
    ratios = {f"R, {each.name}": observables[f"{each.name}:R"] for each in fit.model.channels}
    return dict(zip(STORED, columns, strict=True)) | ratios


if __name__ == "__main__":
    warnings.simplefilter("ignore", bff.FitWarning)
    for label, changes in (("Physical masses in rates", {}), ("Those of the expansion", {"rate_masses": None})):
        print(label)
        for name, draws in quantities(bff.sample(jax.random.key(0), *paper_fit(**changes), 200_000)).items():
            print(f"  {name:18} {draws.mean():.5f} +- {draws.std():.5f}", *STORED.get(name, ()))
