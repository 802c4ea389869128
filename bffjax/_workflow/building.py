"""From the settings of an analysis to its model and its data."""

import functools
import itertools
import operator
import os
from typing import Any, NamedTuple

from .._analysis.checks.ranges import effect_of_ranges
from .._analysis.scan import order_label
from .._base.errors import InputError, warn
from .._base.struct import altered
from .._data import remedies
from .._data.dataset_core import DatasetCore
from .._data.selection import named_channels, usable
from .._expansion.bgl_core import BGLCore
from .._expansion.channel_core import ChannelCore
from .._fitting.remarks import goodness
from .._inputs.channel import Channel, channel_cores
from .._inputs.dataset import Dataset, dataset_core
from .._reading import definitions
from .._reading.analysis.eos_series import Ranges
from .._reading.analysis.settings import BY_PDG, Settings
from .._reading.loading import Inline, load
from .constants import with_constants


class Built(NamedTuple):
    model: BGLCore
    data: DatasetCore  # the rows that the model can predict, after any remedies


def channel_from(
    given: str | Inline | Channel, tensor: bool | None = None, expansion: str | None = None
) -> ChannelCore:
    if isinstance(given, Inline):
        return definitions.from_settings(given.document, given.label, tensor, expansion)
    if isinstance(given, Channel):
        if tensor is not None or expansion is not None:
            raise InputError(
                f"{given.name} is a finished Channel, on which `tensor` and `expansion` cannot act."
                " Give them to bffjax.channel."
            )
        return channel_cores(given)[0]
    if given.endswith("-") and not os.path.exists(given):
        raise InputError(
            f"The channel came as {given!r}: the shell took the > of its name to send the output to"
            " a file, which it has made. Quote the name, as in 'Bs->K', or write Bs_K."
        )
    return channel_cores(definitions.channel(given, tensor=tensor, expansion=expansion))[0]


def loaded(settings: Settings, channel: str | None) -> DatasetCore:
    """All data, in their order. `channel` is that of rows which do not name theirs."""
    options: dict[str, Any] = {
        key: getattr(settings, key) for key in ("svd_cut", "parent", "lepton")
    }
    sets: list[Dataset] = []
    for are_finished, group in itertools.groupby(settings.data, lambda x: isinstance(x, Dataset)):
        if not are_finished:
            sets.append(load(*group, channel=channel, **options))
        elif given := [key for key, value in options.items() if value is not None]:
            raise InputError(f"`{given[0]}` cannot act on a finished Dataset. Give it to `load`.")
        else:
            sets += group
    return dataset_core(functools.reduce(operator.add, sets or [load()]))


def _channels_of_data(settings: Settings, data: DatasetCore) -> list[ChannelCore]:
    newer = (settings.tensor, settings.expansion, settings.soft, settings.file)
    names, remarks = named_channels(data, plain=all(option is None for option in newer))
    warn(remarks)
    return [channel_from(name, settings.tensor, settings.expansion) for name in names]


def _model(settings: Settings, channels: list[ChannelCore]) -> BGLCore:
    bounds: dict[str, list[str]] = {}
    for label, name in dict.fromkeys(settings.bounds):
        bounds.setdefault(label, []).append(name)
    return BGLCore(
        with_constants(settings, channels),
        settings.order,
        full_circle=settings.full_circle,
        asymptotic=settings.asymptotic,
        bounds=bounds,
        soft=settings.soft,
        **(definitions.read_prior(settings.prior) if settings.prior else {}),
    )


def _scaled_by_pdg(data: DatasetCore, model: BGLCore) -> DatasetCore:
    best = goodness(model, data)
    # It is rounded, so that every machine of a run finds the same.
    factor = round(max(best.chi2 / best.dof, 1) ** 0.5, 3)
    rule = f"chi2/dof = {best.chi2:.1f}/{best.dof:.1f} at K = {order_label(model.order)}"
    return remedies.scaled(data, None, factor, f", by the PDG's rule for {rule}")


def remedied(settings: Settings, data: DatasetCore, model: BGLCore | None) -> DatasetCore:
    """Rows leave first, then single sets are scaled, and the PDG's rule comes last."""
    for text in settings.leave_out:
        data = remedies.left_out(data, text)
    scaled = set()
    for label, factor in (each for each in settings.scale_errors if each != BY_PDG):
        if label in scaled:
            raise InputError(f"The errors of {label} are scaled twice. Give one factor.")
        scaled.add(label)
        data = remedies.scaled(data, label, factor)
    if BY_PDG not in settings.scale_errors:
        return data
    if model is None:
        warn(["The PDG's factor comes from a fit, so these errors are shown without it."])
        return data
    return _scaled_by_pdg(data, model)


def _with_ranges_noted(ranges: Ranges, model: BGLCore, data: DatasetCore) -> DatasetCore:
    """The ranges of an EOS file belong to its own order."""
    of_file = {name: max(powers, default=0) + 1 for name, powers in ranges.items() if ":" in name}
    of_model = {
        f"{model.channels[term.channel].name}:{term.form_factor}": term.order
        for term in model.layout.terms
    }
    if of_file == of_model:
        note = effect_of_ranges(model, data, ranges)
    else:
        note = (
            "The uniform ranges of the EOS file are for its own order and form factors, and are not"
            " applied."
        )
    first, *rest = data.origins
    return altered(data, origins=(altered(first, notes=(note, *first.notes)), *rest))


def build(settings: Settings) -> Built:
    channels = [channel_from(x, settings.tensor, settings.expansion) for x in settings.channels]
    data = loaded(settings, channels[0].name if len(channels) == 1 else None)
    model = _model(settings, channels or _channels_of_data(settings, data))
    data = remedied(settings, usable(model, data), model)
    if settings.ranges:
        data = _with_ranges_noted(settings.ranges, model, data)
    return Built(model, data)
