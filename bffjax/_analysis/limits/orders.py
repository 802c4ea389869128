"""Limits at a model's own order, and at the order where they have converged."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._base.activity import doing
from ..._base.errors import InputError, warn
from ..._data.dataset_core import DatasetCore
from ..._expansion.basis import MAX_ORDER
from ..._expansion.bgl_core import BGLCore
from ..._expansion.layout import MAX_COEFFICIENTS
from ..._fitting.remarks import about_data
from ..._inputs.dataset import Dataset
from ..._inputs.model import BGL, matched
from . import search
from .limiter import Limiter, Limits

ARC = (
    "A bound on an arc has no limit: these ranges hold at this order, and widen without end as K"
    " grows. Use the full circle (full_circle=True, or --full-circle) or the GG expansion."
)
SETTLED = 1e-4  # of a range's width, from one order to the next
_ORDERS = (4, 6, 8, 10, 12, 16, 20, 28, 40)

Wanted = Callable[[Limiter], dict[str, Limits]]


class Settled(NamedTuple):
    model: BGLCore  # at the order of the limits
    limits: dict[str, Limits]
    moving: list[str]  # the quantities that differ at the order beside it

    @property
    def converged(self) -> bool:
        are_solved = all(each.converged for each in self.limits.values())
        return are_solved and not self.moving and not on_arc(self.model)


def on_arc(model: BGLCore) -> bool:
    return any(
        channel.seen_from(name).is_arc
        for channel in model.channels
        for name in channel.form_factors
    )


def unfinished(name: str, found: Limits) -> list[str]:
    if found.converged:
        return []
    if np.isnan(found.gap).all():
        return [
            f"A search for the limits of {name} did not converge, so they may be too narrow. Try a"
            " lower K."
        ]
    return [
        f"The limits of {name} have a duality gap of {np.max(found.gap):.1g}, and may be too wide"
        " by that."
    ]


def limits(
    model: BGL, data: Dataset, quantity: str, q2: Any = None, delta_chi2: float = 1.0
) -> Limits:
    """The least and the greatest value of a quantity that unitarity and the data allow.

    They run over all coefficients that obey the bounds and the constraints, and whose chi^2 is
    within `delta_chi2` of the least one among those. They need no prior, and on the full circle
    they converge as the order grows. This gives them at the model's order; `bffjax limits` raises
    it. docs/truncation.md says when to quote them.

    Args:
        quantity: A form factor of any basis, with its `q2`; or a key of `observables`, such as "R"
            or, in a joint fit, "Vub". Inputs that are not fitted keep their central values: eta_EW,
            and LHCb's data in Vub_low.
        delta_chi2: 1 for one standard deviation where the data alone set the limits, and 4 for two.

    Returns:
        The lower and the upper limit, for each q2 if those are given.

    Raises:
        InputError: If the quantity is unknown, or the model has soft bounds or a Gaussian prior.
        SamplingError: If float64 cannot resolve the allowed set.

    Examples:
        >>> found = bff.limits(bff.BGL("Bs->K", 8, full_circle=True), data, "f+", q2=0.0)
        >>> print(f"{found.lower:.3f} to {found.upper:.3f}")
        0.135 to 0.452
    """
    expansion, measured = matched(model, data)
    if not isinstance(quantity, str):
        raise InputError(f"The quantity must be one name, such as 'f+' or 'R'; not {quantity!r}.")
    limiter = Limiter(expansion, measured, delta_chi2)
    found = limiter.of_observable(quantity) if q2 is None else limiter.of_form_factor(quantity, q2)
    if on_arc(expansion):
        warn([ARC])
    warn(unfinished(quantity, found) + about_data(expansion, measured, "unitarity"))
    return found


def on_whole_circle(model: BGLCore) -> BGLCore:
    """The nearest model that has limits: with no arc, no soft edge and no Gaussian prior."""
    channels = [
        c if c.expansion == "GG" else c.replace(t_cut=None, t_cut_axial=None)
        for c in model.channels
    ]
    return BGLCore(channels, model.order, asymptotic=model.asymptotic, bounds=model.bounds)


def _agree(before: Limits, after: Limits) -> bool:
    width = np.where(np.isfinite(after.upper), after.upper - after.lower, after.lower)
    old = np.array([before.lower, before.upper])
    new = np.array([after.lower, after.upper])
    return bool(np.all(np.isclose(old, new, rtol=1e-9, atol=SETTLED * width)))


def _moving(before: dict[str, Limits], after: dict[str, Limits]) -> list[str]:
    return [name for name in after if not _agree(before[name], after[name])]


def _ends(limiter: Limiter) -> dict[str, Limits]:
    """Each form factor where |z| is largest, and so where the series is slowest."""
    model = limiter.model
    return {
        t.name: limiter.of_form_factor(t.name, [0, model.channels[t.channel].t_minus])
        for t in model.layout.terms
    }


def _climb(limiters: Iterator[Limiter], wanted: Wanted) -> tuple[list[Limiter], Settled]:
    """Up to the first order that agrees with the one before: those two, and its limits."""
    tried = [next(limiters)]
    latest = wanted(tried[0])
    moving = list(latest)
    for limiter in limiters:
        tried = [tried[-1], limiter]
        before = latest
        latest = wanted(limiter)
        moving = _moving(before, latest)
        if not moving:
            break
    return tried, Settled(tried[-1].model, latest, moving)


@doing("finding the limits")
def settled(
    model: BGLCore, data: DatasetCore, delta: float, wanted: Wanted, starts: int = search.STARTS
) -> Settled:
    """At the first order that changes no limit."""
    highest = max(MAX_COEFFICIENTS // len(model.names), _ORDERS[0])
    orders = [k for k in _ORDERS if k <= highest]
    limiters = (Limiter(model.with_order(k), data, delta, starts) for k in orders)

    # A few cheap limits find that order nearly, before all are computed.
    last_two, _ = _climb(limiters, _ends)
    _, result = _climb(itertools.chain(last_two, limiters), wanted)
    return result


def at_own_order(model: BGLCore, data: DatasetCore, delta: float, wanted: Wanted) -> Settled:
    """With a look two orders higher, or else lower, to see whether they have converged."""
    own = wanted(Limiter(model, data, delta))
    if on_arc(model):
        return Settled(model, own, list(own))
    higher_size = model.layout.size + 2 * len(model.names)
    can_rise = max(model.order.values()) + 2 <= MAX_ORDER and higher_size <= MAX_COEFFICIENTS
    step = 2 if can_rise else -2
    beside = model.with_order({name: max(k + step, min(k, 4)) for name, k in model.order.items()})
    return Settled(model, own, _moving(wanted(Limiter(beside, data, delta)), own))
