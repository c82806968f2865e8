"""Gives each blackbody reading the absolute temperature at its own moment."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from meltwatch.model import Plateau
from meltwatch.model.samples import Flag, Floats, SpectrumReading
from meltwatch.radiometry import signals
from meltwatch.radiometry.absolute import pin_K
from meltwatch.settings.radiometry import ThermometerSettings, TransferSettings

_STEEP_K_PER_S = 0.03  # at 3020 K and 250 nm, a second between the two clocks is then 0.02 %
_BEYOND_K = 50.0  # how far from its POI a melt may vouch for the pyrometer


class Melt(NamedTuple):
    """A melt. It gives temperatures only if `plateau.absolute` is set.

    `curve` takes moments, and gives the instrument's smoothed reading and its noise in K; NaN where it has none.
    """

    plateau: Plateau
    curve: Callable[[Floats], tuple[Floats, Floats]]
    instrument: ThermometerSettings
    shift_u_K: float | None = None  # from the melt before, if there was one that day


@dataclass(frozen=True)
class Pairing:
    """Arrays with an element for each reading. `melt` is −1 where there is none."""

    cavity_K: Floats
    noise_K: Floats
    rate_K_per_s: Floats
    per_reference: Floats  # dT / dT_ref
    melt: NDArray[np.intp]
    used: NDArray[np.bool_]
    flags: list[tuple[str, ...]]


def pair(
    readings: Sequence[SpectrumReading], melts: Sequence[Melt], settings: TransferSettings, use_outside: bool = False
) -> Pairing:
    """The cavity's temperature in K for each reading between a melt's t_s and t_e (Xie et al. 2021, section 1).

    With `use_outside`, the nearest melt also pins readings beyond its limits. They keep their flag.
    """
    time_s = np.array([reading.time_s for reading in readings])
    cavity_K, noise_K, rate_K_per_s, per_reference = (np.full(len(time_s), np.nan) for _ in range(4))
    owner, inside = np.full(len(time_s), -1, np.intp), np.zeros(len(time_s), bool)
    if melts:
        start_s, _, _, end_s = np.array([melt.plateau.limits_s for melt in melts]).T[..., None]
        beyond_s = np.maximum(start_s - time_s, time_s - end_s)
        inside = beyond_s.min(axis=0) <= 0
        owner = np.where(inside | use_outside, beyond_s.argmin(axis=0), -1)
    for index, (plateau, curve, instrument, _) in enumerate(melts):
        mine = owner == index
        if not mine.any() or plateau.temperature_K is None or plateau.absolute is None:
            continue
        reading_K, noise_K[mine] = curve(time_s[mine])
        rate_K_per_s[mine] = np.nan_to_num(curve(time_s[mine] + 2)[0] - curve(time_s[mine] - 2)[0]) / 4
        reading_K = np.where(abs(reading_K - plateau.temperature_K) <= _BEYOND_K, reading_K, np.nan)
        reference_K = plateau.absolute.reference_K
        pinned_K = pin_K(reading_K, plateau.temperature_K, reference_K, instrument)
        cavity_K[mine] = pinned_K - settings.temperature_drop_K
        per_reference[mine] = (pinned_K / reference_K) ** 2  # Mielenz et al. 1990, eq. 7
    flags, used = [], np.isfinite(cavity_K)
    for index, reading in enumerate(readings):
        faults = signals.faults(reading, settings)
        used[index] &= not faults
        if not inside[index]:
            faults += ("outside_plateau",)
        elif melts[owner[index]].plateau.absolute is None:
            faults += ("no_poi",)
        elif np.isnan(cavity_K[index]):
            faults += ("no_temperature",)
        else:
            faults += _doubts(melts[owner[index]].plateau, reading.time_s, rate_K_per_s[index])
        flags.append(faults + (("arrival_times",) if reading.flag & Flag.ARRIVAL_TIME else ()))
    return Pairing(cavity_K, noise_K, rate_K_per_s, per_reference, owner, used, flags)


def _doubts(plateau: Plateau, time_s: float, rate_K_per_s: float) -> tuple[str, ...]:
    """What is to be said against a reading that is used."""
    start_s, knee_s, exit_s, end_s = plateau.limits_s
    past_a_knee = not knee_s - (knee_s - start_s) / 3 <= time_s <= exit_s + (end_s - exit_s) / 3
    steep = past_a_knee and abs(rate_K_per_s) > _STEEP_K_PER_S
    return ("on_ramp",) * bool(steep) + ("unfinished_melt",) * ("unfinished" in plateau.flags)
