"""The heat balance: an ingot reaches each stage of its melt at the same ∫(T_furnace − T) dt, at any pace."""

import math
from typing import NamedTuple

import numpy as np

from meltwatch.model.samples import Floats
from meltwatch.plateau.curve import Curve, line
from meltwatch.plateau.forecast.precedent import Precedent

_ALIKE = 0.05  # of the step: a furnace that keeps so near to its earlier course is on the same programme
_LEAST_DRIVE = 0.1  # of the step: a smaller difference is mostly the sensor's offset
_SETTLING = 0.15  # of the melt's length, at most: a furnace that still rises has that long to go
_PACED = (0.3, 0.9)  # the shares between which the pace of two melts is compared
_EXIT = 0.5  # after t_me the cell's own lags take their part, and the pace goes as this power of the drive


class Schedule(NamedTuple):
    """When this melt reaches each share of the earlier one."""

    time_s: Floats
    share: Floats
    change: float = 0.0  # the logarithm of its pace over the earlier one's
    u_end_s: float = 0.0  # from what the furnace has yet to do
    shows_step: bool = False  # until the furnace levels off or leaves its earlier course, all steps look alike

    @classmethod
    def unchanged(cls, earlier: Precedent, at_s: float, share: float) -> "Schedule":
        lengths = np.array([-1.0, 6.0])
        return cls(at_s + lengths * earlier.length_s, share + lengths)


def by_heat(earlier: Precedent, furnace: Curve, at_s: float, share: float, now_s: float) -> Schedule:
    """From a moment at which the two melts were at the same stage. Both furnace curves are as read."""
    length_s, step_K = earlier.length_s, earlier.melt.furnace_step_K or 0.0
    shares = np.append(share, earlier.shares[earlier.shares > share + 1e-6])
    before = Curve(at_s + (earlier.shares - share) * length_s, earlier.furnace_K)
    each = [_times_s(earlier, course, at_s, shares) for course in _courses(furnace, before, now_s, earlier)]
    ends_s = np.array([np.interp(1, shares, time_s) for time_s in each])
    time_s = each[ends_s.argsort()[len(each) // 2]]
    has_levelled = before.value.max() - before.at(now_s) < 2 * _ALIKE * step_K
    return Schedule(
        np.concatenate([[at_s - length_s], time_s, [time_s[-1] + 5 * length_s]]),
        np.concatenate([[share - 1], shares, [shares[-1] + 5]]),
        math.log(np.ptp(_PACED) * length_s / max(np.ptp(np.interp(_PACED, shares, time_s)), 1.0)),
        float(np.ptp(ends_s)) / 2,
        bool(has_levelled) or len(each) > 1,
    )


def _times_s(earlier: Precedent, course: Curve, at_s: float, shares: Floats) -> Floats:
    """Each stretch takes the heat that it took before. So its pace is the present drive over the earlier one."""
    exit_share, middles = earlier.share(earlier.melt.limits_s.inner_end_s), (shares[1:] + shares[:-1]) / 2
    ingot_K = earlier.at(np.minimum(middles, exit_share)) + earlier.melt.traits.get("furnace_offset_K", 0.0)
    least_K = _LEAST_DRIVE * (earlier.melt.furnace_step_K or 0.0)
    drive_K = (np.interp(middles, earlier.shares, earlier.furnace_K) - ingot_K).clip(least_K)
    powers = np.where(middles > exit_share, _EXIT, 1.0)
    time_s, pace = [at_s], 1.0
    for took_s, cell_K, before_K, power in zip(
        np.diff(shares) * earlier.length_s, ingot_K, drive_K, powers, strict=True
    ):
        pace = (max(course.at(time_s[-1] + took_s / pace / 2) - cell_K, least_K) / before_K) ** power
        time_s.append(time_s[-1] + took_s / pace)
    return np.array(time_s)


def _courses(furnace: Curve, before: Curve, now_s: float, earlier: Precedent) -> list[Curve]:
    """The furnace, carried on as it went before. If it has left that course, also levelling off soon, and late."""
    melting = furnace.between(before.time_s[0], now_s)
    width_s = max(melting.span_s / 6, 4 * furnace.interval_s)
    early, late = (furnace.between(-math.inf, now_s - ago_s) for ago_s in (width_s, 0))
    early, late = (part.between(part.time_s[-1] - width_s, math.inf) for part in (early or late, late))
    (late_s, late_K, slope, _), early_slope = line(late), line(early)[2]
    _, above_K, parting, _ = line(Curve(late.time_s, late.value - np.interp(late.time_s, before.time_s, before.value)))
    ahead_s, longest_s = now_s + np.linspace(0, 2, 40)[1:] ** 2 * earlier.length_s, _SETTLING * earlier.length_s
    futures_K = [np.interp(ahead_s, before.time_s, before.value) + above_K]
    if max(abs(above_K), abs(parting) * longest_s) > _ALIKE * (earlier.melt.furnace_step_K or 0.0):
        settle_s = longest_s if min(slope, early_slope) > 0 else width_s / 2
        if early_slope * slope > slope**2:
            settle_s = min(width_s / math.log(early_slope / slope), longest_s)
        futures_K += [late_K - slope * s * np.expm1((late_s - ahead_s) / s) for s in (settle_s, 1.5 * settle_s)]
    past = melting.thinned(80)
    return [Curve(np.append(past.time_s, ahead_s), np.append(past.value, future_K)) for future_K in futures_K]
