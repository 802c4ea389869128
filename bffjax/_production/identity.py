"""Whether two shards are parts of one run, and how a run goes on under a later release."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from .._base.errors import warn
from .._base.struct import altered
from .._data.dataset_core import DatasetCore
from .._data.rows import Bin, Row, channels_in, points_in
from .._expansion.bgl_core import BGLCore
from .._expansion.channel_core import ChannelCore
from .._expansion.constants import CHANNELS, STRANGE_PARTNER
from .._expansion.modes import FORMER_LIFETIME, LIFETIME
from .._storage.records import with_former_lifetime
from .checkpoints import CHECKPOINT, Shard, read_shard
from .job import MOST_IN_FLOAT32, Job


def _row_identity(model: BGLCore, row: Row) -> object:
    """A row may name its channel, or leave it to a model that has only one."""
    if isinstance(row, Bin):
        channel = model.layout.channel_index(row.channel, "data")
        return channel, dataclasses.replace(row, channel=None)
    channels = [model.layout.channel_index(name, "data") for name in channels_in(row)]
    return channels, [(point.name, point.variable) for point in points_in(row)]


def _identity(job: Job) -> dict[str, Any]:
    """What must match, but for the data's numbers. Labels may differ, so that files can move."""
    model = job.model.to_dict()
    model["channels"] = [channel | {"source": None} for channel in model["channels"]]
    identity = {
        "order": job.model.order,
        "model": model,
        "data": [_row_identity(job.model, row) for row in job.data.rows],
        "seed": job.key.tolist(),
        "n": job.n,
        "experimental_errors": job.experimental_errors,
        "moments_only": job.moments_only,
        "thin": job.thin,
        **job.sampler._asdict(),
    }
    if job.n > MOST_IN_FLOAT32:  # some releases let such a run be in float32
        identity["precision"] = None
    return identity


def _same_numbers(a: DatasetCore, b: DatasetCore) -> bool:
    """Up to rounding, which a reader's arithmetic may change from one release to the next."""
    comparisons = (
        (a.at - b.at, 1 + np.abs(a.at)),
        (a.value - b.value, np.abs(a.value)),
        (a.covariance - b.covariance, np.outer(a.error, a.error)),
    )
    return all(np.all(np.abs(gap) <= 1e-13 * scale) for gap, scale in comparisons)


def _same_function(first: Shard, second: Shard) -> bool:
    """By the means of its values in the two pilot samples."""
    one = first.calibration
    two = second.calibration
    if one.own != two.own or not one.own:
        return one.own == two.own
    gap = np.abs(one.pilot_mean - two.pilot_mean) / one.scale
    own = slice(-len(one.own), None)
    is_one_sample = gap[: len(one.offset)].max() < 1e-3
    if is_one_sample:
        return bool(gap[own].max() < 1e-3)

    # Two samples agree only within their errors.
    spread = np.ones(len(gap))
    if first.sums:
        spread = np.sqrt(first.sums["powers"][1] / first.parts[-1].n)
    return bool(np.all(gap[own] < 0.1 * np.maximum(spread[own], 1)))


def differences(first: Shard, second: Shard) -> list[str]:
    """The settings in which two shards are not parts of one run."""
    a = _identity(first.job)
    b = _identity(second.job)
    is_same = {key: a[key] == b[key] for key in a}
    is_same["data"] = is_same["data"] and _same_numbers(first.job.data, second.job.data)
    if not is_same["order"]:  # which is part of the model
        del is_same["model"]
    if changed := [key for key, same in is_same.items() if not same]:
        return changed
    return [] if _same_function(first, second) else ["streamed function"]


def _as_in_version_1(channel: ChannelCore, begun: ChannelCore | None) -> ChannelCore:
    """That format has no rate masses, and its release counted the strange spectator twice."""
    if begun and channel.name in STRANGE_PARTNER:
        began_with_default = begun.n_I == CHANNELS[channel.name].n_I
        if began_with_default and channel.n_I == 2:
            text = f"This run began with n_I = {begun.n_I} for {channel.name}, and keeps it."
            warn([f"{text} A new run would take 2."])
            channel = altered(channel, n_I=begun.n_I)
    return altered(channel, rate_masses=None)


def _with_begun_lifetime(channel: ChannelCore, begun: ChannelCore | None) -> ChannelCore:
    """Where the built-in one has changed since."""
    if begun is None or begun.lifetime is None or channel.lifetime is None:
        return channel
    updates = [(FORMER_LIFETIME[parent], LIFETIME[parent]) for parent in FORMER_LIFETIME]
    has_changed = (tuple(begun.lifetime), tuple(channel.lifetime)) in updates
    return altered(channel, lifetime=begun.lifetime) if has_changed else channel


def as_begun(job: Job, folder: Path) -> Job:
    """The job with which to go on in a folder. A run keeps its constants and its precision."""
    if not (folder / CHECKPOINT).exists():
        return job
    begun = read_shard(folder).job
    old = {channel.name: channel for channel in begun.model.channels}
    channels = [_with_begun_lifetime(each, old.get(each.name)) for each in job.model.channels]
    if not begun.in_factors:
        channels = [_as_in_version_1(each, old.get(each.name)) for each in channels]
        job = job._replace(in_factors=False)
    job = job._replace(model=altered(job.model, channels=tuple(channels)))
    if any(row.lifetime == FORMER_LIFETIME["B+"] for row in begun.data.bins):
        rows = tuple(map(with_former_lifetime, job.data.rows))
        job = job._replace(data=altered(job.data, rows=rows))
    if job.n > MOST_IN_FLOAT32:
        job = job._replace(sampler=job.sampler._replace(precision=begun.sampler.precision))
    return job
