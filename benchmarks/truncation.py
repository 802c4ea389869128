"""The truncation benchmark: K = 2 to 50 on the arc and on the full circle. It writes to
docs/truncation.md.
"""

import warnings
from functools import partial

import matplotlib.pyplot as plt
from measure import DOCS, KEY, LATTICE, machine, publish, seconds, table

import bffjax as bff

N, ORDERS, TABULATED = 200_000, range(2, 51), (2, 3, 4, 5, 7, 10, 15, 20, 30, 40, 50)

warnings.simplefilter("ignore", bff.FitWarning)
data, columns, verdicts = bff.load(*LATTICE), [], []
figure, axes = plt.subplots(3, 2, figsize=(10, 8), sharex=True, layout="constrained")
for label, full_circle, style in (("arc", False, "o-"), ("full circle", True, "s--")):
    model = bff.BGL("Bs->K", full_circle=full_circle)
    scan = bff.scan(KEY, model, data, ORDERS, N)
    times = [
        seconds({"fit": partial(bff.sample, KEY, model.with_order(k), data, N)}, 1)["fit"]
        for k in ORDERS
    ]
    at_zero = [fit["observables"]["f(0)"] for fit in scan.fits]
    curves = {
        "standard deviation of $f_+(0)$": [each["std"] for each in at_zero],
        "log evidence": [fit["log_evidence"] for fit in scan.fits],
        "acceptance": [fit["acceptance"] for fit in scan.fits],
        f"seconds for {N:,} draws": times,
    }
    for ax, observable in zip(axes[0], ("f(0)", "Vub_full"), strict=True):
        bff.plot.convergence(
            scan, ax, observable=observable, label=label, limits=full_circle
        ).set_xlabel("")
    for ax, (name, values) in zip(axes.flat[2:], curves.items(), strict=True):
        ax.plot(
            ORDERS,
            values,
            style,
            color="#D55E00" if full_circle else "#0072B2",
            markersize=3,
            label=label,
        )
        ax.set_ylabel(name)
    rows = zip(ORDERS, at_zero, *list(curves.values())[1:], strict=True)
    columns.append(
        {
            k: [bff.value_error(f["mean"], f["std"]), *(f"{x:.2f}" for x in rest)]
            for k, f, *rest in rows
        }
    )
    verdicts.append(f"- {label.capitalize()}: {scan.verdict.partition(' That is')[0]}")
axes[1, 0].legend(frameon=False)
for ax in axes[-1]:
    ax.set(xlabel="$K$", ylim=(0, None))
figure.savefig(DOCS / "pictures" / "truncation.png", dpi=100)

header = [
    "K",
    *(
        name
        for shape in ("Arc", "Circle")
        for name in (f"{shape}: f+(0)", "log evidence", "acceptance", "seconds")
    ),
]
text = table(header, [[k, *columns[0][k], *columns[1][k]] for k in TABULATED])
publish(
    "truncation.md", "results", "\n".join([text, "", *verdicts, "", f"Measured on: {machine()}."])
)
