"""The three older ways to a point of inflection, and the liquidus."""

import math

import numpy as np

from meltwatch.model import Limits
from meltwatch.plateau.curve import Curve
from meltwatch.plateau.multifit import Outcome, Ranges

Point = tuple[float, float]  # time and temperature

_CCT_WINDOWS = (0.02, 0.028, 0.04, 0.057, 0.08, 0.113)  # of the plateau's length
_MOST_POINTS = 1500


def moving_average(curve: Curve, width_s: float) -> Curve:
    """Centred, and narrower towards the ends."""
    time_s = curve.time_s
    reach_s = np.minimum(width_s / 2, np.minimum(time_s - time_s[0], time_s[-1] - time_s)) + 1e-4
    first, end = np.searchsorted(time_s, time_s - reach_s), np.searchsorted(time_s, time_s + reach_s)
    total = np.append(0.0, np.cumsum(curve.value - curve.value[0]))
    return Curve(time_s, curve.value[0] + (total[end] - total[first]) / (end - first))


def cct(curve: Curve, limits_s: Limits) -> Point | None:
    """The least slope of a moving average, with the window whose half and double change the result least."""
    curve = curve.between(limits_s.start_s, limits_s.end_s).thinned(_MOST_POINTS)
    best: tuple[float, Point] | None = None
    for share in _CCT_WINDOWS if len(curve) >= 12 else ():
        width_s = max(share * limits_s.length_s, 4 * curve.interval_s)
        points = [_least_slope(curve, width_s * factor) for factor in (0.5, 1, 2)]
        scatter_K = float(np.std([point[1] for point in points]))
        if best is None or scatter_K < best[0] - 1e-9:
            best = scatter_K, points[1]
    return None if best is None else best[1]


def _least_slope(curve: Curve, width_s: float) -> Point:
    smooth = moving_average(curve, width_s)
    reach_s = min(width_s / 2, curve.span_s / 4)
    at_s = np.linspace(curve.time_s[0] + reach_s, curve.time_s[-1] - reach_s, 500)
    before, after = (np.interp(at_s + by_s, smooth.time_s, smooth.value) for by_s in (-reach_s, reach_s))
    time_s = float(at_s[np.argmin((after - before).round(9))])
    return time_s, smooth.at(time_s)


def half_width_fit(curve: Curve, limits_s: Limits) -> tuple[Ranges, Outcome] | None:
    """One cubic over the central half of the plateau."""
    quarter_s = limits_s.length_s / 4
    half = curve.between(limits_s.start_s + quarter_s, limits_s.end_s - quarter_s)
    if len(half) < 6:
        return None
    ranges, first_s, last_s = Ranges(half), float(half.time_s[0]), float(half.time_s[-1])
    return ranges, ranges.fit(Limits(first_s, first_s, last_s, last_s), threshold=-1.0)


def half_width(curve: Curve, limits_s: Limits) -> Point | None:
    fit = half_width_fit(curve, limits_s)
    return None if fit is None else fit[1].poi


def histogram(curve: Curve, limits_s: Limits) -> float | None:
    """The centre of a Gaussian fitted, by least squares, to the histogram of the plateau's temperatures."""
    plateau = curve.between(limits_s.start_s, limits_s.end_s)
    if len(plateau) < 20:
        return None
    ordered = np.sort(plateau.value)
    share = len(ordered) * 2 // 5
    densest = int(np.argmin((ordered[share:] - ordered[:-share]).round(9)))
    centre_K, width_K = (ordered[densest] + ordered[densest + share]) / 2, ordered[densest + share] - ordered[densest]
    bin_K = max(width_K / 6, plateau.resolution, 1e-6)
    if plateau.resolution:  # or some bins would hold one more possible reading than others
        bin_K = round(bin_K / plateau.resolution) * plateau.resolution
    counts, edges = np.histogram(ordered, centre_K + bin_K * (np.arange(-18, 20) - 0.5) + plateau.resolution / 4)
    x = (edges[:-1] + edges[1:]) / 2 - centre_K
    middle, reach, widths = 0.0, 6 * bin_K, bin_K * np.geomspace(0.3, 15, 40)
    for _ in range(3):
        middles = middle + np.linspace(-reach, reach, 25)
        bell = np.exp(-0.5 * ((x - middles[:, None, None]) / widths[:, None]) ** 2)
        explained = (bell @ counts) ** 2 / (bell * bell).sum(axis=2)
        middle, reach = float(middles[explained.max(axis=1).argmax()]), reach / 10
    return float(centre_K + middle) if math.isfinite(middle) else None


def liquidus(poi: Point, slope_K_per_s: float, end_s: float) -> tuple[float, float]:
    """From the POI up to its tangent at the end of the melt."""
    return poi[1], poi[1] + max(slope_K_per_s, 0.0) * max(end_s - poi[0], 0.0)


def four_ways(curve: Curve, limits_s: Limits, multifit: Point | None) -> dict[str, float | None]:
    """The POI by each method, under the keys of `METHODS`."""
    points = {"multifit": multifit, "cct": cct(curve, limits_s), "half_width": half_width(curve, limits_s)}
    found_K = {name: None if point is None else point[1] for name, point in points.items()}
    return found_K | {"histogram": histogram(curve, limits_s)}
