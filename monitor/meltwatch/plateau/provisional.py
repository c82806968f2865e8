"""The POI that the melt under way will end at, and how far that may still move."""

import math
from typing import NamedTuple

import numpy as np

from meltwatch.model import Cubic, Plateau
from meltwatch.plateau.curve import line
from meltwatch.plateau.forecast import Lengths, Seen
from meltwatch.plateau.multifit import Ranges

_NORMAL = np.array([-1.59, -0.97, -0.59, -0.28, 0.0, 0.28, 0.59, 0.97, 1.59]) * 1.07  # nine equally likely deviates
_POI_SHARE, _POI_SHARE_SPREAD = 0.53, 0.075  # of the plateau's length, over cells of many shapes
_TRAILING = 0.15  # of the time since t_ms: the band in which the ranges end
_ENDS = 16


class Provisional(NamedTuple):
    temperature_K: float
    u_K: float
    time_s: float | None
    cubic: Cubic | None


def provisional(seen: Seen, lengths: Lengths, earlier: Plateau | None, threshold: float, drift_K: float) -> Provisional:
    """The multi-fit so far, kept within what the rest of the melt can still make of it."""
    mean_K, u_K, time_s = _expected(seen, lengths, earlier)
    if earlier is not None and earlier.temperature_K is not None:
        change = abs(math.log(lengths.quantiles(0.5)[0] / earlier.traits["length_s"]))
        known_u_K = math.hypot(drift_K, (0.3 + 2 * change) * (earlier.u_K or drift_K), change * 0.5)
        off_K = earlier.temperature_K - mean_K
        if abs(off_K) < 2.5 * math.hypot(u_K, known_u_K):
            share = u_K**2 / (u_K**2 + known_u_K**2)
            mean_K, u_K = mean_K + share * off_K, math.sqrt(share) * known_u_K
    since = seen.curve.between(seen.start_s, math.inf)
    if len(since) < 12 or seen.now_s <= seen.knee_s:
        return Provisional(mean_K, u_K, None, None)
    end_s = seen.end_s or seen.now_s
    limits_s = (seen.start_s, seen.knee_s, end_s - _TRAILING * (end_s - seen.knee_s), end_s)
    outcome = Ranges(since).fit_sharp(limits_s, threshold, _ENDS, relax=False)
    if outcome.poi is None:
        return Provisional(mean_K, u_K, time_s if time_s < seen.now_s else None, None)
    shown_K = min(max(outcome.poi[1], mean_K - u_K / 2), mean_K + u_K / 2)
    time_s = outcome.poi[0] if shown_K == outcome.poi[1] else time_s
    return Provisional(shown_K, math.hypot(u_K, shown_K - mean_K), min(time_s, seen.now_s), outcome.cubic)


def _expected(seen: Seen, lengths: Lengths, earlier: Plateau | None) -> tuple[float, float, float]:
    """The curve, carried on if need be, at each moment where the POI may turn out to lie."""
    length_s = np.array(lengths.quantiles(*np.linspace(0.03, 0.97, 16)))
    share, spread = (_POI_SHARE, _POI_SHARE_SPREAD) if earlier is None else (earlier.traits["poi_share"], 0.035)
    since_s = np.outer(length_s, share + spread * _NORMAL).ravel()
    smooth = seen.curve.between(seen.start_s, math.inf).thinned(60)
    recent = seen.curve.between(seen.now_s - max(seen.elapsed_s / 8, 5 * seen.curve.interval_s), math.inf)
    middle_s, level_K, slope, gain = line(recent)
    noise_K = recent.noise
    slope = math.hypot(min(max(slope, 0.0), max(seen.slope, 0.0) + gain * noise_K), gain * noise_K / 2)
    from_s = max(middle_s - seen.start_s, 1.0)
    ahead = np.maximum(since_s / from_s, 1.0)
    # The slope dies away as some power of the time, or has found its floor.
    powers = np.array([0.5, 1.5, 3.0, 5.0] if slope < 0.03 * seen.entry_rate else [2.0, 2.5, 3.5, 6.0])[:, None]
    rise_K = slope * from_s * (ahead ** (1 - powers) - 1) / (1 - powers)
    values_K = np.where(ahead > 1, level_K + rise_K, np.interp(seen.start_s + since_s, smooth.time_s, smooth.value))
    floor_K = max(noise_K / math.sqrt(max(len(recent), 1)), seen.curve.resolution / math.sqrt(12), 1e-3)
    return float(values_K.mean()), math.hypot(float(values_K.std()), floor_K), seen.start_s + float(np.median(since_s))
