"""Whole recordings through a station, so that a file and a stream get the same analysis."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from meltwatch.errors import ConfigError
from meltwatch.model import Candidate, Limits, Plateau, State
from meltwatch.model.samples import Channel, Samples
from meltwatch.radiometry.diode import PhotodiodeScale
from meltwatch.settings.station import StationSettings
from meltwatch.station.history import overlap
from meltwatch.station.station import FEEDING_ORDER, Station

Progress = Callable[[float], None]  # told the share that is done

_STEP_S = 1800.0  # less than a station keeps of its other channels


class Found(NamedTuple):
    plateaus: list[Plateau]
    candidates: list[Candidate]
    outliers_s: Sequence[float] = ()


def run(
    channels: Mapping[Channel, Samples],
    settings: StationSettings,
    progress: Progress | None = None,
    earlier: Sequence[Plateau] = (),
) -> Found:
    """Each oldest first."""
    channels = _in_time_order(channels)
    station = _station(channels, settings)
    station.history.load(earlier)
    plateaus = updated(feed(station, channels, progress), station.finish())
    pauses = [one for one in station.take_candidates() if not any(map(one.lies_in, plateaus))]
    return Found(plateaus, pauses, station.take_outliers().tolist())


def fit(channels: Mapping[Channel, Samples], settings: StationSettings, given: Limits | Candidate) -> Plateau:
    """The melt within those limits, or the plateau that a candidate is taken for."""
    channels, end_s = _in_time_order(channels), (given if isinstance(given, Limits) else given.limits_s).end_s
    station = _station(channels, settings)
    primary = station.primary
    for channel in FEEDING_ORDER:
        if channel != primary and channel in channels:
            station.add(channel, channels[channel][channels[channel].time_s <= end_s + _STEP_S])
    return station.fit(channels.get(primary) or Samples.join([]), given)


def feed(station: Station, channels: Mapping[Channel, Samples], progress: Progress | None = None) -> list[Plateau]:
    """Add the channels side by side, as they would have come. Returns the plateaus finished or revised."""
    found: list[Plateau] = []
    done, total = 0, sum(map(len, channels.values()))
    for step in steps(channels, _STEP_S):
        for channel, samples in step:
            found = updated(found, station.add(channel, samples))
            done += len(samples)
        if progress is not None:
            progress(done / total)
    return found


def states(channels: Mapping[Channel, Samples], settings: StationSettings, every_s: float = 2.0) -> Iterator[State]:
    """What the station would have shown along the way, from the samples up to each moment."""
    channels = _in_time_order(channels)
    station, state = _station(channels, settings), None
    # In half steps, so that no two states are more than `every_s` apart wherever the samples allow it.
    for step in steps(channels, every_s / 2):
        for channel, samples in step:
            station.add(channel, samples)
        if any(channel == station.primary for channel, _ in step):
            yield (state := station.state())
    if state is not None and any(plateau.kind == "melt" for plateau in station.finish()):
        yield station.state()


def temperatures(channel: Channel, samples: Samples, settings: StationSettings, plateau: Plateau | None) -> Samples:
    """A channel's usable samples in kelvin, on the scale of that plateau's result."""
    samples = samples.usable()
    if channel != "photodiode":
        return samples
    diode = PhotodiodeScale(settings)
    diode.pin(None if plateau is None else plateau.photodiode_signal)
    if diode.needs_pin and plateau is not None and plateau.photodiode_signal and plateau.temperature_K is not None:
        # The plateau's own reference value: the cell's may have been revised since.
        diode = PhotodiodeScale(settings.model_copy(update={"reference_K": plateau.temperature_K}))
        diode.pin(plateau.photodiode_signal)
    temperature_K = diode.temperature_K(samples.value)
    return Samples(samples.time_s, temperature_K, samples.flag)[np.isfinite(temperature_K)]


def _station(channels: Mapping[Channel, Samples], settings: StationSettings) -> Station:
    station = Station(settings, channels=channels)
    if station.primary == "photodiode" and station.scales.diode.problem is not None:
        raise ConfigError(station.scales.diode.problem)
    return station


def _in_time_order(channels: Mapping[Channel, Samples]) -> dict[Channel, Samples]:
    return {
        channel: samples[np.argsort(samples.time_s, kind="stable")] if (np.diff(samples.time_s) < 0).any() else samples
        for channel, samples in channels.items()
        if len(samples)
    }


def steps(channels: Mapping[Channel, Samples], step_s: float) -> Iterator[list[tuple[Channel, Samples]]]:
    """The samples of all channels, a span of time after another. Empty spans are passed over."""
    done = {channel: 0 for channel in FEEDING_ORDER if channel in channels}
    newest_s = {channel: np.maximum.accumulate(channels[channel].time_s) for channel in done}  # a stream has swaps
    while waiting_s := [newest_s[name][count] for name, count in done.items() if count < len(channels[name])]:
        until_s, step = max(min(waiting_s) + step_s, np.nextafter(min(waiting_s), np.inf)), []
        for channel, count in done.items():
            done[channel] = int(np.searchsorted(newest_s[channel], until_s, "left"))
            if done[channel] > count:
                step.append((channel, channels[channel][count : done[channel]]))
        yield step


def updated(plateaus: list[Plateau], found: list[Plateau]) -> list[Plateau]:
    """Newer results take the place of those that they overlap."""
    if not found:
        return plateaus
    kept = [plateau for plateau in plateaus if not any(overlap(plateau, new) for new in found)]
    return sorted([*kept, *found], key=lambda plateau: plateau.limits_s.start_s)
