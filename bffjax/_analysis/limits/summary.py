"""Limits as plain values: the object that `bffjax limits --json` prints."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..._base.errors import InputError
from ..._base.plain import jsonable
from ..._data.dataset_core import DatasetCore
from ..._expansion.bgl_core import BGLCore
from ..._expansion.catalogue import built_in
from ..._expansion.channel_core import ChannelCore
from ..._expansion.constants import GG_CHANNELS
from ..._expansion.names import name_at
from ..._fitting.remarks import about_data
from ..results import LimitsSummary, LimitsUnderBound, Range
from ..summary import provenance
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


_CONSTANTS = (
    *("M", "m", "t_cut", "n_I", "eta_EW", "lifetime"),
    *("rate_masses", "kinematic", "constraints", "outer"),
)


@dataclass(frozen=True, repr=False)
class AllLimits:
    """The result of `Analysis.limits`.

    Attributes:
        limits: The `Limits` of each observable, and of each form factor at a q2.
        order: K of each form factor, at which they were found.
        converged: Whether another order changes none of them.
    """

    limits: dict[str, Limits]
    order: dict[str, int]
    converged: bool
    _numbers: LimitsSummary

    def __repr__(self) -> str:
        return f"AllLimits({len(self.limits)} quantities, converged={self.converged})"

    def to_dict(self) -> LimitsSummary:
        """What `bffjax limits --json` prints. It also has the limits under any other bound."""
        return jsonable(self._numbers)


def kind_of_bound(model: BGLCore) -> str:
    if on_arc(model):
        return "arc"
    return "GG" if all(c.expansion == "GG" for c in model.channels) else "full circle"


def _wanted(observables: Sequence[str], points: Mapping[str, Sequence[float]]) -> Wanted:
    def wanted(limiter: Limiter) -> dict[str, Limits]:
        names = [limiter.standard_name(name) for name in observables] or limiter.names
        at_points = {}
        for name, q2 in points.items():
            band = limiter.of_form_factor(name, q2)
            for t, lower, upper, gap in zip(q2, band.lower, band.upper, band.gap, strict=True):
                at_points[name_at(name, t)] = band._replace(lower=lower, upper=upper, gap=gap)
        return {name: limiter.of_observable(name) for name in names} | at_points

    return wanted


def _constants(channel: ChannelCore) -> list[Any]:
    """All that a user may have changed, and that bears on the limits."""
    definition = channel.to_dict()
    bounds = sorted({channel.outer_row(name).bound for name in channel.form_factors})
    of_bounds = [(definition["chi"][bound], definition["poles"].get(bound)) for bound in bounds]
    return [definition[key] for key in _CONSTANTS] + of_bounds


def _as_built_in(model: BGLCore, expansion: str) -> BGLCore:
    channels = [
        built_in(c.name, True, expansion).replace(form_factors=c.form_factors, coulomb=c.coulomb)
        for c in model.channels
    ]
    return BGLCore(channels, model.order, asymptotic=model.asymptotic, bounds=model.bounds)


def _as_gg(model: BGLCore) -> BGLCore:
    """In the GG expansion, whose constants go together, and cannot take over changed ones."""
    if missing := [c.name for c in model.channels if c.name not in GG_CHANNELS]:
        raise InputError(f"its constants are not built in for {', '.join(missing)}.")
    pairs = zip(model.channels, _as_built_in(model, "BGL").channels, strict=True)
    if any(_constants(own) != _constants(standard) for own, standard in pairs):
        raise InputError(
            "this model has constants of its own. Give those of the GG expansion, with"
            " --expansion GG."
        )
    return _as_built_in(model, "GG")


def _range(limits: Limits) -> Range:
    return {
        "lower": limits.lower,
        "upper": limits.upper,
        "gap": limits.gap,
        "converged": limits.converged,
    }


def _under_bound(result: Settled) -> LimitsUnderBound:
    bound = kind_of_bound(result.model)
    return {
        "limits": {name: _range(limits) for name, limits in result.limits.items()},
        "order": result.model.order,
        "converged": result.converged,
        "moving": result.moving,
        "chi2": next(iter(result.limits.values())).chi2,
        "bound": bound,
        "assumes": _ASSUMES[bound],
        "model": result.model.to_dict(),
    }


def all_limits(
    model: BGLCore,
    data: DatasetCore,
    delta: float,
    raise_order: bool,
    observables: Sequence[str],
    points: Mapping[str, Sequence[float]],
) -> AllLimits:
    """Of some observables, by default all, and of form factors at `points`."""
    require_no_prior(model)
    wanted = _wanted(observables, points)
    others = []
    warnings = []
    if raise_order:
        main = settled(on_whole_circle(model), data, delta, wanted)
    else:
        main = at_own_order(model, data, delta, wanted)
    if on_arc(model):
        warnings.append(_NO_LIMIT if raise_order else ARC)
    if on_arc(model) and raise_order:
        try:
            others.append(settled(_as_gg(model), data, delta, wanted))
        except InputError as error:
            warnings.append(f"The GG bound is left out: {error}")
    if not main.limits:
        raise InputError("This model has no standard observables. Name form factors, with --at.")

    for result in (main, *others):
        for name, limits in result.limits.items():
            warnings += unfinished(name, limits)
    if model.asymptotic:
        warnings.append(
            "The asymptotic sum rules lose their force slowly as K grows, so limits with them"
            " hardly converge."
        )
    warnings += about_data(main.model, data, "unitarity")
    numbers: LimitsSummary = {
        **provenance(model, data),
        **_under_bound(main),
        "alternatives": [_under_bound(result) for result in others],
        "delta_chi2": delta,
        "warnings": warnings,
    }
    return AllLimits(main.limits, main.model.order, main.converged, numbers)
