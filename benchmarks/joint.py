"""Joint fits: effective draws a second, by reweighting and by NUTS, and the rate without the
spectra.

    python benchmarks/joint.py [FOLDER]

It needs the extra `eos`, and rewrites its table in docs/performance.md. FOLDER is that of
scripts/joint_fits.py.
"""

import sys
import warnings
from pathlib import Path

from measure import KEY, publish, seconds, table, unseen

import bffjax as bff

sys.path.append(str(Path(__file__).parents[1] / "scripts"))
from joint_fits import real_fit

N = 4 * 10**6


def row(channel: str, folder: Path | None) -> list[str]:
    model, data = real_fit(channel, folder)
    variable = {"w": data.w} if channel == "B->D*" else {"q2": data.q2}
    points = bff.Dataset(data.form_factor, value=data.value, covariance=data.covariance, **variable)
    effective = {}

    def fit(name: str, given: bff.Dataset, n: int, method: str = "exact") -> object:
        posterior = bff.sample(KEY, model, unseen(given), n, method=method)
        effective[name] = posterior.diagnostics.get("ess", n)
        return posterior.coefficients

    times = seconds(
        {"joint": lambda: fit("joint", data, N), "points": lambda: fit("points", points, N)}, 5
    )
    times |= seconds({"nuts": lambda: fit("nuts", data, 16_000, "nuts")}, 3)
    rate = {name: effective[name] / taken for name, taken in times.items()}
    ratios = f"{rate['joint'] / rate['nuts']:.0f}", f"{rate['joint'] / rate['points']:.2f}"
    return [channel, *(f"{float(f'{rate[name]:.3g}'):,.0f}" for name in ("joint", "nuts")), *ratios]


if __name__ == "__main__":
    warnings.simplefilter("ignore", bff.FitWarning)
    public = Path(sys.argv[1]) if len(sys.argv) > 1 else None
    rows = [row(channel, public) for channel in ("B->pi", "B->D*")[: 2 if public else 1]]
    header = [
        "Fit, K = 5",
        "Reweighted",
        "NUTS",
        "Reweighted over NUTS",
        "Over the rate without spectra",
    ]
    publish("performance.md", "joint", table(header, rows))
