"""Gives each blackbody reading the absolute temperature at its own moment."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from meltwatch.model import Plateau
from meltwatch.model.samples import Floats
from meltwatch.radiometry.absolute import pin_K
from meltwatch.radiometry.faults import Fault, Faults, marked
from meltwatch.settings.radiometry import ThermometerSettings, TransferSettings

_STEEP_K_PER_S = 0.03  # at 3020 K and 250 nm, a second between the two clocks is then 0.02 %
_RATE_OVER_S = 4.0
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
    """Arrays with an element for each moment. Where there is no melt, `melt` is −1 and the rest is NaN."""

    cavity_K: Floats
    noise_K: Floats
    rate_K_per_s: Floats
    per_reference: Floats  # dT / dT_ref
    melt: NDArray[np.intp]
    faults: Faults


def pair(time_s: Floats, melts: Sequence[Melt], settings: TransferSettings, use_outside: bool = False) -> Pairing:
    """Return the cavity's temperature at each moment between a melt's t_s and t_e (Xie et al. 2021, section 1).

    With `use_outside`, the nearest melt also pins moments beyond its limits. They keep their flag.
    """
    owner = np.full(len(time_s), -1, np.intp)
    is_inside = np.zeros(len(time_s), bool)
    if melts:
        start_s, _, _, end_s = np.array([melt.plateau.limits_s for melt in melts]).T[..., None]
        beyond_s = np.maximum(start_s - time_s, time_s - end_s)
        is_inside = beyond_s.min(axis=0) <= 0
        owner = np.where(is_inside | use_outside, beyond_s.argmin(axis=0), -1)
    cavity_K, noise_K, rate_K_per_s, per_reference = np.full((4, len(time_s)), np.nan)
    faults = np.full(len(time_s), Fault.NO_POI, np.uint16)
    for index, (plateau, curve, instrument, _) in enumerate(melts):
        mine = owner == index
        if not mine.any() or plateau.temperature_K is None or plateau.absolute is None:
            continue
        reading_K, noise_K[mine] = curve(time_s[mine])
        before_K, _ = curve(time_s[mine] - _RATE_OVER_S / 2)
        after_K, _ = curve(time_s[mine] + _RATE_OVER_S / 2)
        rate_K_per_s[mine] = np.nan_to_num(after_K - before_K) / _RATE_OVER_S
        reading_K = np.where(abs(reading_K - plateau.temperature_K) <= _BEYOND_K, reading_K, np.nan)
        reference_K = plateau.absolute.reference_K
        pinned_K = pin_K(reading_K, plateau.temperature_K, reference_K, instrument)
        cavity_K[mine] = pinned_K - settings.temperature_drop_K
        per_reference[mine] = (pinned_K / reference_K) ** 2  # Mielenz et al. 1990, eq. 7
        doubts = _doubts(plateau, time_s[mine], rate_K_per_s[mine])
        faults[mine] = np.where(np.isnan(pinned_K), Fault.NO_TEMPERATURE, doubts)
    faults[~is_inside] = Fault.OUTSIDE_PLATEAU
    return Pairing(cavity_K, noise_K, rate_K_per_s, per_reference, owner, faults)


def _doubts(plateau: Plateau, time_s: Floats, rate_K_per_s: Floats) -> Faults:
    """Return what is to be said against readings that are used."""
    start_s, knee_s, exit_s, end_s = plateau.limits_s
    is_past_a_knee = (time_s < knee_s - (knee_s - start_s) / 3) | (time_s > exit_s + (end_s - exit_s) / 3)
    doubts = marked(is_past_a_knee & (abs(rate_K_per_s) > _STEEP_K_PER_S), Fault.ON_RAMP)
    if "unfinished" in plateau.flags:
        doubts |= np.uint16(Fault.UNFINISHED_MELT)
    return doubts
