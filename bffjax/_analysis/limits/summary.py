"""Limits as plain values: the object that `bffjax limits --json` prints."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..._base.errors import InputError
from ..._data.dataset_core import DatasetCore
from ..._expansion.bgl_core import BGLCore
from ..._expansion.catalogue import built_in
from ..._expansion.channel_core import ChannelCore
from ..._expansion.constants import GG_CHANNELS
from ..._expansion.names import name_at
from ..._fitting.remarks import about_data
from ..summary import Summary, jsonable, provenance
from .limiter import Limiter, Limits
from .orders import ARC, Settled, Wanted, at_own_order, on_arc, on_whole_circle, settled, unfinished
from .space import require_no_prior

_ASSUMES = {
    "arc": (
        "Unitarity bounds the form factors above (M + m)^2 only, and nothing bounds them on the cut"
        " below that."
    ),
    "full circle": (
        "The cut starts at (M + m)^2, with the listed poles below it. Any lighter pair of hadrons "
        "is ignored."
    ),
    "GG": (
        "The cut starts at the lightest pair of hadrons, and the bound covers all of it, with the"
        " susceptibilities and the resonances of Gopal and Gubernari (arXiv:2412.04388)."
    ),
}
_NO_LIMIT = (
    "This bound holds on an arc, which has no limit: ranges widen without end with K. So these take"
    " other bounds."
)


def kind_of_bound(model: BGLCore) -> str:
    return (
        "arc"
        if on_arc(model)
        else "GG"
        if all(c.expansion == "GG" for c in model.channels)
        else "full circle"
    )


def _wanted(observables: Sequence[str], points: Mapping[str, Sequence[float]]) -> Wanted:
    def wanted(limiter: Limiter) -> dict[str, Limits]:
        names = [limiter.standard_name(name) for name in observables] or limiter.names
        found = {}
        for name, q2 in points.items():
            band = limiter.of_form_factor(name, q2)
            for t, lower, upper, gap in zip(q2, band.lower, band.upper, band.gap, strict=True):
                found[name_at(name, t)] = band._replace(lower=lower, upper=upper, gap=gap)
        return {name: limiter.of_observable(name) for name in names} | found

    return wanted


def _as_gg(model: BGLCore) -> BGLCore:
    """The same channels in the GG expansion. Its constants go together, and cannot take over
    changed ones.
    """

    def constants(channel: ChannelCore) -> dict[str, Any]:
        keys = (
            "M",
            "m",
            "t_cut",
            "n_I",
            "eta_EW",
            "lifetime",
            "rate_masses",
            "kinematic",
            "constraints",
            "outer",
        )
        own = channel.to_dict()
        bounds = {channel.outer_row(name).bound for name in channel.form_factors}
        return {key: own[key] for key in keys} | {
            bound: (own["chi"][bound], own["poles"].get(bound)) for bound in bounds
        }

    def built(expansion: str) -> BGLCore:
        channels = [
            built_in(c.name, True, expansion).replace(
                form_factors=c.form_factors, coulomb=c.coulomb
            )
            for c in model.channels
        ]
        return BGLCore(channels, model.order, asymptotic=model.asymptotic, bounds=model.bounds)

    if missing := [c.name for c in model.channels if c.name not in GG_CHANNELS]:
        raise InputError(f"its constants are not built in for {', '.join(missing)}.")
    if list(map(constants, model.channels)) != list(map(constants, built("BGL").channels)):
        raise InputError(
            "this model has constants of its own. Give those of the GG expansion, with"
            " --expansion GG."
        )
    return built("GG")


def _entry(found: Settled) -> Summary:
    bound = kind_of_bound(found.model)
    keys = ("lower", "upper", "gap", "converged")
    return {
        "limits": {
            name: {key: getattr(each, key) for key in keys} for name, each in found.limits.items()
        },
        "order": found.model.order,
        "converged": found.converged,
        "moving": found.moving,
        "chi2": next(iter(found.limits.values())).chi2,
        "bound": bound,
        "assumes": _ASSUMES[bound],
        "model": found.model.to_dict(),
    }


def limits_summary(
    model: BGLCore,
    data: DatasetCore,
    delta: float,
    raise_order: bool,
    observables: Sequence[str],
    points: Mapping[str, Sequence[float]],
) -> Summary:
    """Of some observables, by default all, and of form factors at `points`."""
    require_no_prior(model)
    wanted = _wanted(observables, points)
    others = []
    cautions = []
    if not raise_order:
        main = at_own_order(model, data, delta, wanted)
        cautions = [ARC] * on_arc(model)
    else:
        main = settled(on_whole_circle(model), data, delta, wanted)
    if raise_order and on_arc(model):
        cautions = [_NO_LIMIT]
        try:
            others = [settled(_as_gg(model), data, delta, wanted)]
        except InputError as error:
            cautions.append(f"The GG bound is left out: {error}")
    if not main.limits:
        raise InputError("This model has no standard observables. Name form factors, with --at.")
    for each in (main, *others):
        cautions += [
            text for name, found in each.limits.items() for text in unfinished(name, found)
        ]
    if model.asymptotic:
        cautions.append(
            "The asymptotic sum rules lose their force slowly as K grows, so limits with them"
            " hardly converge."
        )
    cautions += about_data(main.model, data, "unitarity")
    rest = {
        "alternatives": [_entry(each) for each in others],
        "delta_chi2": delta,
        "warnings": cautions,
    }
    return jsonable(provenance(model, data) | _entry(main) | rest)
