"""A spectroradiometer's readings as signals: less dark, over the exposure, and averaged at each wavelength."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from meltwatch.model.samples import UNUSABLE, Flag, Floats, SpectrumReading
from meltwatch.settings.radiometry import TransferSettings

Rows = NDArray[np.intp]

_FULL_SCALES = frozenset(2**bits - 1 for bits in (12, 14, 15, 16, 18, 20, 24))
_FLAT_TOP = 3  # equal readings: noise and a rounded peak give two by chance
_SHOULDER_DIGITS = 10  # a rounded parabola falls by at most nine digits within the width of its top


class Signals(NamedTuple):
    """One source at each wavelength. All but `mean` and `readings` are relative to the mean."""

    mean: Floats
    readings: Floats
    deviations: Floats  # a row for the first reading at each wavelength, one for the second, and so on
    stated_u: Floats  # of the mean, from what the readings or the lab state; NaN if a reading has no such figure
    per_dark: Floats  # for a dark that is one unit higher
    has_own_dark: bool

    @property
    def scatter(self) -> Floats:
        """The standard deviation of one reading; NaN if there is only one."""
        spare = np.where(self.readings > 1, self.readings - 1, np.nan)
        return np.asarray(np.sqrt((self.deviations**2).sum(axis=0) / spare))


def above_dark(reading: SpectrumReading, settings: TransferSettings) -> float:
    return reading.signal - (settings.dark if reading.dark is None else reading.dark)


def faults(reading: SpectrumReading, settings: TransferSettings) -> tuple[str, ...]:
    if reading.flag & UNUSABLE or not np.isfinite(above_dark(reading, settings)):
        return ("bad_reading",)
    if reading.flag & Flag.CLIPPED or reading.signal >= (settings.full_scale or np.inf):
        return ("clipped",)
    return () if above_dark(reading, settings) > 0 else ("at_or_below_dark",)


def mean_by(values: Floats, at: Rows) -> Floats:
    return np.asarray(np.bincount(at, values) / np.bincount(at))


def averaged(
    readings: Sequence[SpectrumReading], at: Rows, settings: TransferSettings, source: Floats | float = 1.0
) -> Signals:
    """`at` is each reading's wavelength, and `source` what it is divided by."""
    net = np.array([above_dark(one, settings) for one in readings])
    values = net / np.array([one.integration_time_ms or 1.0 for one in readings]) / source
    mean, count, turn = mean_by(values, at), np.bincount(at).astype(float), _turns(at.tolist())
    deviations = np.zeros((turn.max() + 1, len(mean)))
    deviations[turn, at] = values / mean[at] - 1
    stated = np.fmax(np.array([one.std for one in readings], float) / net, np.array(settings.signal_u_relative, float))
    stated_u = np.sqrt(np.bincount(at, stated**2)) / count
    return Signals(
        mean, count, deviations, stated_u, -mean_by(1 / net, at), any(one.dark is not None for one in readings)
    )


def _turns(places: Iterable[Hashable]) -> Rows:
    """For each, how often its place has come up before."""
    seen: Counter[Hashable] = Counter()
    turns = []
    for place in places:
        turns.append(seen[place])
        seen[place] += 1
    return np.array(turns, np.intp)


def with_clipping(readings: Sequence[SpectrumReading], smoothed: int = 0) -> list[SpectrumReading]:
    """Raw readings of one source, flagged where they are clipped. So are the pixels that smoothing mixed those into."""
    at_nm, raw = np.array([(one.wavelength_nm, one.signal) for one in readings]).reshape(-1, 2).T
    sound = np.isfinite(raw) & np.array([not one.flag & UNUSABLE for one in readings], bool)
    clipped, turn = np.zeros(len(readings), bool), _turns(at_nm.tolist())
    for scan in np.unique(turn[sound]):
        rows = np.flatnonzero(sound & (turn == scan))
        rows = rows[at_nm[rows].argsort()]
        for place in _flat_top(raw[rows]):
            clipped[rows[max(place - smoothed, 0) : place + smoothed + 1]] = True
    return [
        one._replace(flag=one.flag | Flag.CLIPPED) if is_so else one
        for one, is_so in zip(readings, clipped, strict=True)
    ]


def _flat_top(raw: Floats) -> Rows:
    """No file marks a clipped pixel, and full scale varies. But the top is then flat, with steep shoulders."""
    top = np.flatnonzero(raw == raw.max())
    if raw.max() in _FULL_SCALES:
        return top
    levels = np.unique(raw[raw > raw.max() / 2])
    if len(top) < _FLAT_TOP or len(levels) < 3:
        return top[:0]
    about = raw[max(top[0] - len(top), 0) : top[-1] + len(top) + 1]
    return top if np.ptp(about) > _SHOULDER_DIGITS * np.diff(levels).min() else top[:0]
