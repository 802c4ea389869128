"""Regenerate every fit table and figure of arXiv:2303.11285, and compare each number with the
printed one.

    python scripts/reproduce_paper.py [--out DIR] [-n DRAWS]

The exit status is 1 if any number is out of tolerance. With --out, each combination of data gets a
report, whose tables are the paper's, and the paper's figures are written beside them.
"""

import argparse
import sys
import warnings
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
from references import ERROR_TOLERANCE, MEAN_TOLERANCE, PAPER, Comparison, compare, quality_matches

import bffjax as bff
from bffjax import plot

KEY = jax.random.key(0)
MODEL = bff.BGL("Bs->K", 5)
LATTICE, WITH_SUM_RULE = "hpqcd14+rbcukqcd23", "hpqcd14+rbcukqcd23+khodjamirian17"
VUB_INCLUSIVE = (4.13e-3, 0.26e-3)  # as the paper quotes it


def tables(n: int, out: Path | None) -> bool:
    results: dict[str, list[tuple[str, Comparison]]] = {"frequentist": [], "bayesian": []}
    passed = True
    for names, rows in PAPER.items():
        orders = [
            tuple(map(int, order.split(","))) for order in rows.get("bayesian", rows["frequentist"])
        ]
        scan = bff.scan(KEY, MODEL, bff.load(*names.split("+")), orders, n)
        fits = {",".join(map(str, fit["order"].values())): fit for fit in scan.fits}
        for kind, table in rows.items():
            for order, row in table.items():
                fit = fits[order] if kind == "bayesian" else fits[order]["frequentist"]
                results[kind] += [(f"{names} K={order}", each) for each in compare(row, fit)]
                if kind == "frequentist" and not quality_matches(names, row, fit):
                    print(
                        f"FAILED {names} K={order}: chi2 = {fit['chi2']:.2f}, dof = {fit['dof']};"
                        f" printed {row}"
                    )
                    passed = False
        if out:
            bff.report(scan, out / names)
    print(
        f"Tolerance: means within {MEAN_TOLERANCE} of the quoted error, errors within"
        f" {ERROR_TOLERANCE:.0%}."
    )
    print("The error of Vub_low is exempt: it is heavy-tailed at high K.")
    for kind, found in results.items():
        pull = max(found, key=lambda item: abs(item[1].pull))
        ratio = max(
            (item for item in found if not item[1].exempt), key=lambda item: abs(item[1].ratio - 1)
        )
        print(f"{kind}: {len({where for where, _ in found})} fits, {len(found)} numbers")
        print(f"  largest shift of a mean: {pull[1].pull:+.3f} errors ({pull[1].name}, {pull[0]})")
        print(
            f"  largest change of an error: {ratio[1].ratio - 1:+.1%} ({ratio[1].name}, {ratio[0]})"
        )
        for where, each in found:
            if not each.passed:
                print(f"FAILED {where}: {each}")
                passed = False
    return passed


def cross_checks(n: int) -> None:
    print("|Vub| at K = 5 without experimental errors (the paper: 3.67(17)e-3 and 3.23(14)e-3)")
    for names in (LATTICE, WITH_SUM_RULE):
        values = bff.observables(
            bff.sample(KEY, MODEL, bff.load(*names.split("+")), n), experimental_errors=False
        )
        bins = np.array([values["Vub_low"], values["Vub_high"]])
        weights = np.linalg.solve(np.cov(bins), np.ones(2))
        values["Vub, averaged with the bins' correlation"] = weights @ bins / weights.sum()
        shown = {
            name: bff.value_error(x.mean(), x.std())
            for name, x in values.items()
            if name.startswith("Vub")
        }
        print(f"  {names}: {shown}")


def figures(n: int, out: Path) -> None:
    def save(name: str, figure: plt.Figure) -> None:
        figure.savefig(out / f"{name}.pdf")
        plt.close(figure)

    def pair() -> tuple[plt.Figure, np.ndarray]:
        return plt.subplots(1, 2, figsize=(9.2, 3.4), layout="constrained")

    save("data", plot.data(bff.load("hpqcd14", "fnalmilc19", "rbcukqcd23")).figure)
    for names in ("hpqcd14", LATTICE, WITH_SUM_RULE):
        fit = bff.sample(KEY, MODEL, bff.load(*names.split("+")), n)
        figure, axes = pair()
        for ax, against in zip(axes, ("q2", "z"), strict=True):
            plot.form_factors(fit, ax, against=against)
        save(f"form_factors_{names}", figure)
        for quantity in {LATTICE: ("Gamma", "I_AFB", "I_Apol"), WITH_SUM_RULE: ("Gamma",)}.get(
            names, ()
        ):
            figure, axes = pair()
            for ax, lepton in zip(axes, ("mu", "tau"), strict=True):
                plot.rate(fit, ax, quantity=quantity, lepton=lepton, label="exclusive")
                plot.rate(
                    fit, ax, quantity=quantity, lepton=lepton, label="inclusive", ckm=VUB_INCLUSIVE
                )
            save(f"{quantity}_{names}", figure)

    data, q2 = bff.load("rbcukqcd23"), np.linspace(0, MODEL.channels[0].t_minus, 13)
    bands, fit = (
        bff.dispersive_matrix(KEY, "Bs->K", data, q2, 100_000),
        bff.sample(KEY, MODEL, data, n),
    )
    save("dispersive_matrix", plot.dispersive(fit, bands).figure)
    circle = bff.sample(KEY, bff.BGL("Bs->K", 5, full_circle=True), data, n)
    at_zero = {"dispersive matrix": (bands.mean["f+"][0], bands.std["f+"][0])}
    for label, draws in (
        ("BGL", fit.form_factor("f+", 0.0)),
        ("BGL, full circle", circle.form_factor("f+", 0.0)),
    ):
        at_zero[label] = (draws.mean(), draws.std())
    print(
        "f+(0) from rbcukqcd23:",
        {label: bff.value_error(*value) for label, value in at_zero.items()},
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--out", type=Path, help="a folder for the tables and figures")
    parser.add_argument("-n", type=float, default=1e6, help="draws for each fit")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bff.FitWarning)
    agreed = tables(int(arguments.n), arguments.out)
    cross_checks(int(arguments.n))
    if arguments.out:
        figures(int(arguments.n), arguments.out)
    sys.exit(0 if agreed else 1)
