"""Readings as they arrive and as they are stored."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntFlag
from typing import Literal, NamedTuple, NewType, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from meltwatch.errors import InputError
from meltwatch.model.scans import Scan

Floats: TypeAlias = NDArray[np.float64]
StandardChannel: TypeAlias = Literal["pyrometer", "photodiode", "furnace", "ambient", "spectrum"]
SensorChannel = NewType("SensorChannel", str)  # sensor/NAME: any other quantity. It is never analysed
Channel: TypeAlias = StandardChannel | SensorChannel
CHANNELS: tuple[StandardChannel, ...] = ("pyrometer", "photodiode", "furnace", "ambient", "spectrum")
Primary: TypeAlias = Literal["pyrometer", "photodiode"]


def sensor_channel(name: str) -> SensorChannel:
    return SensorChannel(f"sensor/{name}")


def sensor_name(channel: str) -> str | None:
    """None for a standard channel."""
    return channel.removeprefix("sensor/") if channel.startswith("sensor/") else None


def find_channel(text: str, option: str) -> Channel:
    if name := sensor_name(text):
        return sensor_channel(name)
    for channel in CHANNELS:
        if channel == text:
            return channel
    raise InputError(f"{option} {text[:40]} is not a channel. There are {', '.join(CHANNELS)}, and sensor/NAME.")


def spoken(channel: str) -> str:
    """As it stands in a sentence."""
    return f"the {channel}" if (name := sensor_name(channel)) is None else f"the sensor {name}"


def primary_of(channels: Container[Channel]) -> Primary:
    """The channel that is analysed: the pyrometer, or the photodiode for as long as it is alone."""
    return "photodiode" if "photodiode" in channels and "pyrometer" not in channels else "pyrometer"


class Flag(IntFlag):
    """What is known against a sample. The numbers are part of the storage format."""

    OVER_RANGE = 1  # an overflow value or status code; the value is kept as sent
    IMPLAUSIBLE = 2  # outside the channel's plausible range
    OUTLIER = 4  # a spike or a closed shutter
    BAD_TIME = 8  # a stamp far from its neighbours
    ARRIVAL_TIME = 16  # sent without a stamp
    UNIT_ASSUMED = 32
    RETAINED = 64  # an unstamped value that the broker kept, of unknown age
    CLOCK_STOOD = 256  # the first sample after the sender's clock had stood still


UNUSABLE = int(Flag.OVER_RANGE | Flag.IMPLAUSIBLE | Flag.OUTLIER | Flag.BAD_TIME | Flag.RETAINED)
NO_SEQ = -1

# (time_s, value, seq, flag). A plain tuple, since one is made for every sample.
# The value is finite: kelvin for a temperature, A or V for the photodiode.
Row: TypeAlias = tuple[float, float, int, int]


@dataclass(slots=True)
class Columns:
    """Rows, column by column: a long batch then costs no tuple for each reading."""

    time_s: list[float] = field(default_factory=list)
    value: list[float] = field(default_factory=list)
    seq: list[int] = field(default_factory=list)
    flag: list[int] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.time_s)

    def __iter__(self) -> Iterator[Row]:
        return zip(self.time_s, self.value, self.seq, self.flag, strict=True)

    def extend(self, rows: "Sequence[Row] | Columns") -> None:
        if isinstance(rows, Columns):
            self.time_s += rows.time_s
            self.value += rows.value
            self.seq += rows.seq
            self.flag += rows.flag
            return
        for time_s, value, seq, flag in rows:
            self.time_s.append(time_s)
            self.value.append(value)
            self.seq.append(seq)
            self.flag.append(flag)


class Batch(NamedTuple):
    """Readings of one channel from one message."""

    station: str
    channel: Channel
    unit: str  # of the values here: K, A, V, or empty if not known
    rows: Sequence[Row] | Columns = ()


class SentScan(NamedTuple):
    """A whole scan from one message, or readings that came one by one and are still to be gathered."""

    station: str
    scan: Scan
    is_whole: bool


class Refusal(NamedTuple):
    """Why a message, or a part of one, gave no reading. The station is empty if it is not known."""

    station: str
    channel: str
    reason: str
    preview: str
    time_s: float
    readings: int = 1


class Decoded(NamedTuple):
    batches: Sequence[Batch] = ()
    refusals: Sequence[Refusal] = ()
    warnings: Sequence[Refusal] = ()  # accepted, with something that the user should know
    scans: Sequence[SentScan] = ()

    @property
    def readings(self) -> int:
        return sum(len(batch.rows) for batch in self.batches) + sum(len(sent.scan) for sent in self.scans)


@dataclass(frozen=True)
class Samples:
    """One channel's readings, as arrays of equal length."""

    time_s: Floats
    value: Floats
    flag: NDArray[np.int64]

    @classmethod
    def of(cls, time_s: Sequence[float] | Floats, value: Sequence[float] | Floats) -> Self:
        return cls(np.asarray(time_s, float), np.asarray(value, float), np.zeros(len(time_s), np.int64))

    @classmethod
    def join(cls, parts: Sequence["Samples"]) -> Self:
        if not parts:
            return cls.of([], [])
        return cls(
            np.concatenate([part.time_s for part in parts]),
            np.concatenate([part.value for part in parts]),
            np.concatenate([part.flag for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, index: slice | NDArray[np.bool_] | NDArray[np.intp]) -> "Samples":
        return Samples(self.time_s[index], self.value[index], self.flag[index])

    def usable(self) -> "Samples":
        """Those that may enter a fit or set an axis."""
        return self[self.flag & UNUSABLE == 0]


def thin(samples: Samples, points: int) -> Samples:
    """The lowest and the highest of each of `points` / 2 equal spans of time, and both ends. Spikes survive."""
    if len(samples) <= points:
        return samples
    time_s, bins = samples.time_s, max(1, points // 2 - 1)
    starts = np.unique(np.searchsorted(time_s, np.linspace(time_s[0], time_s[-1], bins, endpoint=False)))
    owner = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(samples)))
    kept = [np.array([0, len(samples) - 1])]
    for extreme in (np.minimum, np.maximum):
        at = np.flatnonzero(samples.value == extreme.reduceat(samples.value, starts)[owner])
        kept.append(at[np.unique(owner[at], return_index=True)[1]])
    return samples[np.unique(np.concatenate(kept))]
