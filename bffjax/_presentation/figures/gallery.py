"""The figures that a report shows."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ..._analysis.results import CheckSummary
from ..._analysis.scan import Scan
from ..._base.errors import FitWarning, InputError, SamplingError, warn
from ..._base.struct import altered
from ..._data.rows import Point
from ..._expansion.channel_core import ChannelCore
from ..._fitting.dispersive import dispersive_matrix
from ..._fitting.posterior import Posterior, posterior_core
from ..._fitting.posterior_core import PosteriorCore
from ..._observables.rates import current
from ..._observables.table import entry_of, is_at_zero, without_channel
from . import angular, checks, decays, distributions, form_factors, limits, style
from .legends import legend, shared_legend

_FEW = 8  # form factors, up to which each gets figures of its own


class Exhibit(NamedTuple):
    name: str
    caption: str
    figure: Figure


def _single(name: str, caption: str, draw: Callable[..., Any]) -> Exhibit:
    figure = Figure(figsize=style.SIZE, layout="constrained")
    draw(ax=figure.subplots())
    return Exhibit(name, caption, figure)


def _panels(
    name: str, caption: str, draws: Sequence[Callable[..., Any]], columns: int = 3
) -> Exhibit:
    """Several plots in one figure. They share one legend."""
    columns = 2 if len(draws) in (2, 4) else min(columns, len(draws))
    rows = -(-len(draws) // columns)
    figure = Figure(figsize=(3.8 * columns, 2.8 * rows), layout="constrained")
    panels = [
        draw(ax=figure.add_subplot(rows, columns, place)) for place, draw in enumerate(draws, 1)
    ]
    shared_legend(figure, panels)
    return Exhibit(name, caption, figure)


_LEADING_AT_ZERO = ("f(0)", "g(0)", "V_long(0)")
_RATES = {
    "Gamma": "differential rate",
    "I_AFB": "forward-backward asymmetry",
    "I_Apol": "polarisation asymmetry",
}
_VARIABLES = {"q2": "against q²", "z": "against z, without pole and outer function"}


def _leptons(channel: ChannelCore) -> tuple[str, ...]:
    """Those for which it has rates."""
    if not current(channel):
        return ()
    return ("mu", "tau") if channel.allows_tau else ("mu",)


def _overview(
    posterior: Posterior, channel: ChannelCore, prefix: str, tag: str
) -> Iterator[Exhibit]:
    """For a fit of many form factors: those of a channel in one figure, its rates in another."""
    draw = partial(form_factors.form_factors, posterior)
    panels = [partial(draw, names=[prefix + name]) for name in channel.form_factors]
    yield _panels(f"form_factors_q2{tag}", f"{channel.name}: the form factors against q²", panels)

    rate = partial(decays.rate, posterior, channel=channel.name)
    panels = [
        partial(rate, quantity=x, lepton=lepton) for lepton in _leptons(channel) for x in _RATES
    ]
    if panels:
        yield _panels(f"rates{tag}", f"{channel.name}: differential rates and asymmetries", panels)


def _in_detail(
    posterior: Posterior, channel: ChannelCore, prefix: str, tag: str
) -> Iterator[Exhibit]:
    names = [prefix + name for name in channel.form_factors]
    # The form factors of a vector daughter differ too much in size to share an axis.
    groups = [[name] for name in names] if len(names) > 3 else [names]
    for number, group in enumerate(groups, 1):
        suffix = f"_{number}" if len(groups) > 1 else ""
        for against, words in _VARIABLES.items():
            draw = partial(form_factors.form_factors, posterior, names=group, against=against)
            caption = f"{channel.name}: {', '.join(group)} {words}"
            yield _single(f"form_factors_{against}{tag}{suffix}", caption, draw)

    rate = partial(decays.rate, posterior, channel=channel.name)
    for quantity, words in _RATES.items():
        for lepton in _leptons(channel):
            name = f"{quantity.removeprefix('I_').lower()}_{lepton}{tag}"
            draw = partial(rate, quantity=quantity, lepton=lepton)
            yield _single(name, f"{channel.name}: {words}, {lepton}", draw)


def _of_channel(posterior: Posterior, index: int) -> Iterator[Exhibit]:
    model = posterior_core(posterior).model
    channel = model.channels[index]
    prefix = model.layout.prefix(index)
    tag = f"_{index + 1}" if prefix else ""
    make = _overview if len(model.names) > _FEW else _in_detail
    yield from make(posterior, channel, prefix, tag)
    if channel.spin == "1" and current(channel):
        figure = Figure(figsize=angular.SIZE, layout="constrained")
        axes = figure.subplots(*angular.GRID, sharex=True)
        angular.angular(posterior, axes, channel=channel.name)
        yield Exhibit(f"angular_{index + 1}", f"{channel.name}: the angular coefficients", figure)


def _limits(posterior: Posterior, with_spectra: bool) -> Iterator[Exhibit]:
    """A figure for each channel. With spectra the limits take minutes, so by default they are those
    of the points alone.
    """
    fit = style.few_draws(posterior)
    alone = not (fit.data.is_linear or with_spectra)
    used = altered(fit, data=fit.data.of_type(Point)) if alone else fit
    try:
        grids, found = limits.bands_of_limits(used, fit.model.names, 1.0)
    except (InputError, SamplingError) as error:
        warn([f"The report has no limits. {error}"])
        return
    shown = limits.limits_label(fit, found, 1.0)
    if alone:
        shown += ", without spectra and ratios"

    def draw(names: list[str], ax: Any) -> Any:
        form_factors.form_factors(posterior, ax, names=names)
        for shade, name in enumerate(names):
            limits.draw_limits(
                ax, fit, name, grids[name], found.limits[name], "q2", style.colour(shade), shown
            )
        return legend(ax)

    for index, channel in enumerate(fit.model.channels):
        names = [fit.model.layout.prefix(index) + name for name in channel.form_factors]
        caption = f"{channel.name}: the limits, which need no prior, around the posterior's bands"
        if len(names) > 2:
            yield _panels(f"limits_{index + 1}", caption, [partial(draw, [name]) for name in names])
        else:
            yield _single(f"limits_{index + 1}", caption, partial(draw, names))


def _dispersive(posterior: Posterior) -> Iterator[Exhibit]:
    """The comparison, where the data allow the method at all."""
    channel = posterior.model.channels[0]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", FitWarning)
            bands = dispersive_matrix(
                posterior_core(posterior).key,
                channel,
                posterior.data,
                np.linspace(0, channel.t_minus, 13),
            )
    except (InputError, SamplingError, FitWarning):
        return
    yield _single(
        "dispersive",
        "BGL bands and the dispersive matrix",
        partial(form_factors.dispersive, posterior, bands),
    )


def _forest(check: CheckSummary) -> Iterator[Exhibit]:
    tests = check["sets"].values()
    names = [name for name in check["results"] if any(name in x["without"] for x in tests)]
    if len(names) > 4:
        names = ([name for name in names if not is_at_zero(name)] or names)[:6]
    if not names:
        return
    figure = Figure(figsize=(2.4 + 1.7 * len(names), 1 + 0.3 * len(tests)), layout="constrained")
    (axes,) = figure.subplots(1, len(names), squeeze=False)
    for name, ax in zip(names, axes, strict=True):
        checks.forest(check, ax, name, labelled=name == names[0])
    yield Exhibit("forest", "Results without each set, over the band of the whole fit", figure)


def check_exhibits(check: CheckSummary) -> Iterator[Exhibit]:
    shown = [row for row in check["pulls"] if None not in (row["q2"], row["pull"])]
    for number, channel in enumerate(dict.fromkeys(row["channel"] for row in shown), 1):
        caption = f"{channel}: the pull of each row against all the others"
        yield _single(f"pulls_{number}", caption, partial(checks.pulls, check, channel=channel))
    yield from _forest(check)


def _converges(name: str) -> bool:
    """Whether it gets a figure against K. Of the form factors, only a channel's first does."""
    if is_at_zero(name):
        return without_channel(name) in _LEADING_AT_ZERO
    return entry_of(name).is_headline


def _convergence(scan: Scan, with_limits: bool) -> Iterator[Exhibit]:
    for number, name in enumerate(filter(_converges, scan.fits[0]["observables"]), 1):
        draw = partial(distributions.convergence, scan, observable=name, limits=with_limits)
        yield _single(f"convergence_{number}", f"{name} against K", draw)


def _spectra(posterior: Posterior, fit: PosteriorCore) -> Iterator[Exhibit]:
    for index, spectrum in enumerate(fit.data.spectra()):
        for variable in dict.fromkeys(row.variable for row in spectrum.bins):
            figure = Figure(figsize=(style.SIZE[0], 4.2), layout="constrained")
            axes = figure.subplots(2, sharex=True, height_ratios=(3, 1))
            decays.spectrum(posterior, axes, index=index, variable=variable)
            caption = f"{spectrum.label}, with 68 % bands"
            yield Exhibit(f"spectrum_{index + 1}_{variable}", caption, figure)


def _corner(posterior: Posterior, fit: PosteriorCore) -> Exhibit:
    names = distributions.leading_coefficients(fit)
    side = 1.3 * len(names) + 1.5
    figure = Figure(figsize=(side, side))
    axes = figure.subplots(len(names), len(names), squeeze=False)
    distributions.corner(posterior, axes, names=names)
    return Exhibit("corner", "The leading coefficients, with 68 % and 95 % contours", figure)


def exhibits(posterior: Posterior, scan: Scan | None, joint_limits: bool) -> Iterator[Exhibit]:
    fit = style.few_draws(posterior)
    if scan is not None:
        yield from _convergence(scan, fit.data.is_linear or joint_limits)
    if 0 < len({str(row) for row in fit.data.point_rows}) <= 4:
        yield _single("data", "The form-factor data", partial(form_factors.data, posterior.data))
    yield from _spectra(posterior, fit)
    for index in range(len(fit.model.channels)):
        yield from _of_channel(posterior, index)
    yield from _limits(posterior, joint_limits)
    if len(fit.model.channels) == 1:
        yield from _dispersive(posterior)
    draw = partial(distributions.saturation, posterior)
    yield _single("saturation", "Saturation of the unitarity bounds", draw)
    if fit.n >= 100:
        yield _corner(posterior, fit)
