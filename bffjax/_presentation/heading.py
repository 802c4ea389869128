"""The lines above a printed result, which say what was fitted and how."""

import textwrap
from collections.abc import Mapping

import numpy as np

from .._analysis.scan import order_label
from .._base.display import printable, value_error
from .render import WIDTH
from .tables import Summary


def _kind(channel: Summary) -> str:
    return (
        "GG"
        if channel.get("expansion") == "GG"
        else "full circle"
        if channel["t_cut"] is None
        else "arc"
    )


def _widths(soft: float | Summary) -> str:
    return (
        f"{min(soft.values()):.3g} to {max(soft.values()):.3g}"
        if isinstance(soft, dict)
        else f"{soft:g}"
    )


def model_text(model: Summary) -> str:
    options = [
        f"{channel['name']} ({_kind(channel)}, t0 = {channel['t0']})"
        for channel in model["channels"]
    ]
    options += ["asymptotic sum rules"] * model["asymptotic"] + ["Gaussian prior"] * (
        "prior_mean" in model
    )
    options += ["Coulomb factor"] * any(channel.get("coulomb") for channel in model["channels"])
    options += [f"soft bounds of width {_widths(model['soft'])}"] if model.get("soft") else []
    return ", ".join(options)


def inputs(found: Summary) -> dict[str, str]:
    named = {
        "model": model_text(found["model"]),
        "data": " + ".join(each["label"] for each in found["data"]),
    }
    if found.get("positive"):
        named["kept"] = f"only draws with {', '.join(found['positive'])} > 0 throughout"
    return named | ({"changed": "; ".join(found["changes"])} if found.get("changes") else {})


def settings(fit: Summary) -> dict[str, str]:
    """What a result depends on, besides its order."""
    found = inputs(fit)
    method = fit.get("method", "") + (f" with sigma = {fit['sigma']}" if fit.get("sigma") else "")
    found["draws"] = f"{fit['n']:,}, seed {fit['seed']}" + (f", method {method}" if method else "")
    return found | (
        {} if fit.get("experimental_errors", True) else {"experimental inputs": "held fixed"}
    )


def outcome(fit: Summary) -> dict[str, str]:
    found = {"order K": order_label(fit["order"])}
    found |= {"kernel": fit["kernel"]} if "kernel" in fit else {}
    checks = fit.get("diagnostics", {})
    if fit.get("method") in ("nuts", "smc"):
        found["chains"] = (
            f"{checks['chains']}, R-hat {checks['r_hat'] or np.nan:.3f}, effective sample size"
            f" {checks['ess']:.0f} or more, {checks['divergences']} divergences"
        )
    elif fit["n"]:
        found["acceptance"] = f"{fit['acceptance']:.3g}"
    if fit.get("method") == "reweighted":
        found["weights"] = (
            f"effective sample size {checks['ess']:.0f} or more, Pareto k {checks['pareto_k']:.2f}"
        )
    if fit["log_evidence"] is not None:
        found["log evidence"] = value_error(
            fit["log_evidence"], max(fit["log_evidence_error"] or 0, 1e-6)
        )
    return found


def aligned(entries: Mapping[str, str]) -> str:
    width = max(map(len, entries)) + 1
    lines = (f"{key + ':':{width}} {printable(value)}" for key, value in entries.items())
    indent = " " * (width + 1)
    return "\n".join(
        textwrap.fill(
            line, WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
        )
        for line in lines
    )
