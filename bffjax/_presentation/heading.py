"""The lines above a printed result, which say what was fitted and how."""

import math
import textwrap
from collections.abc import Mapping
from typing import Any

from .._analysis.results import FitSummary, FromDraws, ModelDefinition, Provenance
from .._analysis.scan import order_label
from .._base.display import printable, value_error
from .._fitting.exact import CHAIN_METHODS
from .tables.render import WIDTH

Heading = dict[str, str]


def _channel_text(channel: Mapping[str, Any]) -> str:
    if channel.get("expansion") == "GG":
        kind = "GG"
    else:
        kind = "full circle" if channel["t_cut"] is None else "arc"
    return f"{channel['name']} ({kind}, t0 = {channel['t0']})"


def _widths(soft: float | dict[str, float]) -> str:
    if isinstance(soft, dict):
        return f"{min(soft.values()):.3g} to {max(soft.values()):.3g}"
    return f"{soft:g}"


def _model_text(model: ModelDefinition) -> str:
    parts = [_channel_text(channel) for channel in model["channels"]]
    if model["asymptotic"]:
        parts.append("asymptotic sum rules")
    if "prior_mean" in model:
        parts.append("Gaussian prior")
    if any(channel.get("coulomb") for channel in model["channels"]):
        parts.append("Coulomb factor")
    if model.get("soft"):
        parts.append(f"soft bounds of width {_widths(model['soft'])}")
    return ", ".join(parts)


def inputs(numbers: Provenance, positive: list[str] | None = None) -> Heading:
    heading = {
        "model": _model_text(numbers["model"]),
        "data": " + ".join(each["label"] for each in numbers["data"]),
    }
    if positive:
        heading["kept"] = f"only draws with {', '.join(positive)} > 0 throughout"
    if numbers["changes"]:
        heading["changed"] = "; ".join(numbers["changes"])
    return heading


def with_draws(numbers: FromDraws) -> Heading:
    heading = inputs(numbers, numbers.get("positive"))
    heading["draws"] = f"{numbers['n']:,}, seed {numbers['seed']}"
    return heading


def settings(fit: FitSummary) -> Heading:
    """What a fit depends on, besides its order."""
    heading = with_draws(fit)
    if not fit["n"]:
        return heading
    heading["draws"] += f", method {fit['method']}"
    if fit["sigma"]:
        heading["draws"] += f" with sigma = {fit['sigma']}"
    if not fit["experimental_errors"]:
        heading["experimental inputs"] = "held fixed"
    return heading


def outcome(fit: FitSummary) -> Heading:
    heading = {"order K": order_label(fit["order"])}
    if not fit["n"]:
        return heading
    heading["kernel"] = fit["kernel"]
    diagnostics = fit.get("diagnostics", {})
    worth = f"effective sample size {diagnostics.get('ess', fit['n']):.0f} or more"
    if fit["method"] in CHAIN_METHODS:
        heading["chains"] = (
            f"{diagnostics['chains']}, R-hat {diagnostics['r_hat'] or math.nan:.3f}, {worth},"
            f" {diagnostics['divergences']} divergences"
        )
    else:
        heading["acceptance"] = f"{fit['acceptance']:.3g}"
    if fit["method"] == "reweighted":
        heading["weights"] = f"{worth}, Pareto k {diagnostics['pareto_k']:.2f}"
    if fit["log_evidence"] is not None:
        error = max(fit["log_evidence_error"] or 0, 1e-6)
        heading["log evidence"] = value_error(fit["log_evidence"], error)
    return heading


def aligned(heading: Mapping[str, str]) -> str:
    width = max(map(len, heading)) + 1
    wrapper = textwrap.TextWrapper(
        WIDTH, subsequent_indent=" " * (width + 1), break_long_words=False, break_on_hyphens=False
    )
    lines = [f"{key + ':':{width}} {printable(value)}" for key, value in heading.items()]
    return "\n".join(map(wrapper.fill, lines))
