"""The figures that a report shows."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from .._analysis.scan import Scan
from .._base.errors import FitWarning, InputError, SamplingError, warn
from .._base.struct import altered
from .._data.rows import Point
from .._expansion.channel_core import ELEMENTS
from .._fitting.dispersive import dispersive_matrix
from .._fitting.posterior import Posterior, posterior_core
from .._observables.rates import current
from .figures import angular, checks, decays, distributions, form_factors, limits, style
from .figures.legends import legend, shared_legend

_FEW = 8  # form factors, up to which each gets figures of its own

_CONVERGING = ("f(0)", "g(0)", "V_long(0)", "R", "Vub_full", *ELEMENTS)


class Exhibit(NamedTuple):
    name: str
    caption: str
    figure: Figure


def _single(name: str, caption: str, draw: Callable[..., Any]) -> Exhibit:
    figure = Figure(figsize=style.SIZE, layout="constrained")
    draw(ax=figure.subplots())
    return Exhibit(name, caption, figure)


def _panels(name: str, caption: str, draws: list[Callable[..., Any]], columns: int = 3) -> Exhibit:
    """Several plots in one figure. They share one legend."""
    columns = 2 if len(draws) in (2, 4) else min(columns, len(draws))
    rows = -(-len(draws) // columns)
    figure = Figure(figsize=(3.8 * columns, 2.8 * rows), layout="constrained")
    panels = [
        draw(ax=figure.add_subplot(rows, columns, place)) for place, draw in enumerate(draws, 1)
    ]
    shared_legend(figure, panels)
    return Exhibit(name, caption, figure)


def _overview(posterior: Posterior, index: int) -> Iterator[Exhibit]:
    """For a fit of many form factors: those of a channel in one figure, and its rates
    in another.
    """
    model = posterior_core(posterior).model
    channel = model.channels[index]
    prefix = model.layout.prefix(index)
    tag = f"_{index + 1}" if prefix else ""
    draws = [
        partial(form_factors.form_factors, posterior, names=[prefix + name])
        for name in channel.form_factors
    ]
    yield _panels(f"form_factors_q2{tag}", f"{channel.name}: the form factors against q²", [*draws])
    if current(channel):
        rates = [
            partial(decays.rate, posterior, quantity=quantity, lepton=lepton, channel=channel.name)
            for lepton in (("mu", "tau") if channel.allows_tau else ("mu",))
            for quantity in ("Gamma", "I_AFB", "I_Apol")
        ]
        yield _panels(
            f"rates{tag}", f"{channel.name}: differential rates and asymmetries", [*rates]
        )


def _of_channel(posterior: Posterior, index: int) -> Iterator[Exhibit]:
    model = posterior_core(posterior).model
    channel = model.channels[index]
    prefix = model.layout.prefix(index)
    tag = f"_{index + 1}" if prefix else ""
    used = current(channel)
    names = [prefix + name for name in channel.form_factors]
    # The form factors of a vector daughter differ too much in size to share an axis.
    groups = [[name] for name in names] if len(names) > 3 else [names]
    for number, group in enumerate(groups, 1):
        for against, words in (
            ("q2", "against q²"),
            ("z", "against z, without pole and outer function"),
        ):
            draw = partial(form_factors.form_factors, posterior, names=group, against=against)
            suffix = f"_{number}" if len(groups) > 1 else ""
            yield _single(
                f"form_factors_{against}{tag}{suffix}",
                f"{channel.name}: {', '.join(group)} {words}",
                draw,
            )
    for quantity, words in (
        ("Gamma", "differential rate"),
        ("I_AFB", "forward-backward asymmetry"),
        ("I_Apol", "polarisation asymmetry"),
    ):
        for lepton in () if used is None else ("mu", "tau") if channel.allows_tau else ("mu",):
            draw = partial(
                decays.rate, posterior, quantity=quantity, lepton=lepton, channel=channel.name
            )
            yield _single(
                f"{quantity.removeprefix('I_').lower()}_{lepton}{tag}",
                f"{channel.name}: {words}, {lepton}",
                draw,
            )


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
    shown = limits.limits_label(fit, found, 1.0) + ", without spectra and ratios" * alone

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


def check_exhibits(get_check: Callable[[], Mapping[str, Any] | None]) -> Iterator[Exhibit]:
    if (check := get_check()) is None:
        return
    channels = dict.fromkeys(
        x["channel"] for x in check["pulls"] if None not in (x["q2"], x["pull"])
    )
    for number, channel in enumerate(channels, 1):
        caption = f"{channel}: the pull of each row against all the others"
        yield _single(f"pulls_{number}", caption, partial(checks.pulls, check, channel=channel))
    names = [
        name
        for name in check["results"]
        if any(name in each["without"] for each in check["sets"].values())
    ]
    names = (
        names if len(names) <= 4 else [name for name in names if not name.endswith("(0)")] or names
    )[:6]
    if names:
        figure = Figure(
            figsize=(2.4 + 1.7 * len(names), 1 + 0.3 * len(check["sets"])), layout="constrained"
        )
        for name, ax in zip(names, figure.subplots(1, len(names), squeeze=False)[0], strict=True):
            checks.forest(check, ax, name, labelled=name == names[0])
        yield Exhibit("forest", "Results without each set, over the band of the whole fit", figure)


def exhibits(posterior: Posterior, scan: Scan | None, joint_limits: bool) -> Iterator[Exhibit]:
    fit = style.few_draws(posterior)
    if scan is not None:
        shown = [
            name for name in scan.fits[0]["observables"] if name.rpartition(":")[2] in _CONVERGING
        ]
        for number, name in enumerate(shown, 1):
            yield _single(
                f"convergence_{number}",
                f"{name} against K",
                partial(
                    distributions.convergence,
                    scan,
                    observable=name,
                    limits=fit.data.is_linear or joint_limits,
                ),
            )
    if 0 < len({str(row) for row in fit.data.point_rows}) <= 4:
        yield _single("data", "The form-factor data", partial(form_factors.data, posterior.data))
    for index, measured in enumerate(fit.data.spectra()):
        for variable in dict.fromkeys(row.variable for row in measured.bins):
            figure = Figure(figsize=(style.SIZE[0], 4.2), layout="constrained")
            decays.spectrum(
                posterior,
                figure.subplots(2, sharex=True, height_ratios=(3, 1)),
                index=index,
                variable=variable,
            )
            yield Exhibit(
                f"spectrum_{index + 1}_{variable}", f"{measured.label}, with 68 % bands", figure
            )
    for index in range(len(fit.model.channels)):
        yield from (_overview if len(fit.model.names) > _FEW else _of_channel)(posterior, index)
        channel = fit.model.channels[index]
        if channel.spin == "1" and current(channel):
            figure = Figure(figsize=angular.SIZE, layout="constrained")
            angular.angular(
                posterior, figure.subplots(*angular.GRID, sharex=True), channel=channel.name
            )
            yield Exhibit(
                f"angular_{index + 1}", f"{channel.name}: the angular coefficients", figure
            )
    yield from _limits(posterior, joint_limits)
    if len(fit.model.channels) == 1:
        yield from _dispersive(posterior)
    yield _single(
        "saturation",
        "Saturation of the unitarity bounds",
        partial(distributions.saturation, posterior),
    )
    if fit.n >= 100:
        names = distributions.leading_coefficients(fit)
        figure = Figure(figsize=(1.3 * len(names) + 1.5,) * 2)
        distributions.corner(
            posterior, figure.subplots(len(names), len(names), squeeze=False), names=names
        )
        yield Exhibit("corner", "The leading coefficients, with 68 % and 95 % contours", figure)
