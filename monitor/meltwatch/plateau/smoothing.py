"""Values and derivatives of uneven samples, by local polynomials."""

import math
from typing import NamedTuple

import numpy as np

from meltwatch.model.samples import Floats
from meltwatch.plateau.curve import TIE_S, Curve, evened, in_order, roughness

_BLOCKS = 10.0  # to a half-width: a longer window is fitted to block means, so its cost does not grow
_WIDTHS = 9
_CORNER_SIGMAS = 4.5  # noise seldom makes one of seven runs of samples so rough
_CORNER_SHARE = 1.3  # a corner midway between samples is missed by √5 of its roughness; as a rectangle, that over √3


class Local(NamedTuple):
    """Row k of `derivative` is the k-th derivative, and of `gain` its standard deviation for unit noise."""

    derivative: Floats
    gain: Floats


def local_fit(curve: Curve, at_s: Floats, half_width_s: float, degree: int = 3) -> Local:
    """A weighted polynomial about each moment. The gain is infinite where too few samples are near."""
    near = curve.between(at_s.min() - half_width_s, at_s.max() + half_width_s)
    size = degree + 1
    if len(near) < size:
        return Local(np.zeros((size, len(at_s))), np.full((size, len(at_s)), np.inf))
    time_s, value, count = near.blocks(half_width_s / _BLOCKS)
    first, end = np.searchsorted(time_s, at_s - half_width_s), np.searchsorted(time_s, at_s + half_width_s)
    index = first[:, None] + np.arange(max(int((end - first).max()), 1))
    inside = index < end[:, None]
    index = np.minimum(index, len(time_s) - 1)
    x = np.where(inside, (time_s[index] - at_s[:, None]) / half_width_s, 1.0)
    kernel = (1 - x * x) ** 2
    powers = np.ones((len(at_s), size, x.shape[1]))
    for k in range(1, size):
        powers[:, k] = powers[:, k - 1] * x
    weighted = powers * (kernel * count[index])[:, None]
    normal = weighted @ powers.transpose(0, 2, 1)
    sparse = (kernel > 0.01).sum(axis=1) < size
    normal[sparse] = np.eye(size)
    shares = np.linalg.inv(normal + 1e-13 * np.eye(size)) @ weighted
    base = value[index[:, 0]]
    scale = np.array([math.factorial(k) / half_width_s**k for k in range(size)])[:, None]
    derivative = (shares @ (value[index] - base[:, None])[:, :, None])[:, :, 0].T * scale
    derivative[0] += base
    gain = np.sqrt((shares * shares / count[index][:, None]).sum(axis=2)).T * scale
    gain[:, sparse] = np.inf
    return Local(derivative, gain)


def local_noise(curve: Curve, at_s: Floats, half_width_s: float) -> Floats:
    """The noise of one reading about each moment. It grows on a ramp where the stamps are rough."""
    if len(curve) < 5 or not len(at_s):
        return np.zeros(len(at_s))
    reach_s, centre_s = max(half_width_s + TIE_S, 20 * curve.interval_s + TIE_S), curve.time_s[1:-2]
    first = np.minimum(np.searchsorted(centre_s, at_s - reach_s), len(centre_s) - 1)
    end = np.maximum(np.searchsorted(centre_s, at_s + reach_s), first + 1)
    skipped = int(first.min())
    near = curve[skipped : int(end.max()) + 3]
    total = np.append(0.0, np.cumsum(np.abs(roughness(near.time_s, near.value))))
    noise: Floats = math.sqrt(math.pi / 2) * (total[end - skipped] - total[first - skipped]) / (end - first)
    return np.maximum(noise, curve.resolution / math.sqrt(12) if (np.diff(curve.value) == 0).any() else 0.0)


def adaptive(
    curve: Curve, at_s: Floats, order: int, widest_s: float, most_noise: float = math.inf
) -> tuple[Floats, Floats]:
    """A derivative and its noise, each from the widest window that agrees with all narrower ones."""
    noise = np.minimum(local_noise(curve, at_s, 0.0), most_noise)
    best, best_u = np.full(len(at_s), np.nan), np.full(len(at_s), np.nan)
    low, high = np.full(len(at_s), -np.inf), np.full(len(at_s), np.inf)
    narrowest_s = max(3.5 * curve.interval_s, widest_s / 100, 1e-6)
    for half_width_s in np.geomspace(narrowest_s, max(widest_s, narrowest_s), _WIDTHS):
        fit = local_fit(curve, at_s, half_width_s, degree=2)
        known = np.isfinite(fit.gain[order])
        value, u = fit.derivative[order], noise * np.where(known, fit.gain[order], 0.0)
        low = np.where(known, np.maximum(low, value - 2 * u), low)
        high = np.where(known, np.minimum(high, value + 2 * u), high)
        agrees = known & (low <= high)
        best[agrees], best_u[agrees] = value[agrees], u[agrees]
    return best, best_u


def smooth_at(time_s: Floats, value: Floats, at_s: Floats) -> tuple[Floats, Floats]:
    """The curve at those moments, in any unit, and the standard uncertainty that its noise leaves there."""
    curve, at_s = in_order(time_s, value), np.asarray(at_s, float)
    if not len(curve) or not len(at_s):
        return np.full(len(at_s), np.nan), np.full(len(at_s), np.nan)
    smooth, u = adaptive(curve, np.clip(at_s, curve.time_s[0], curve.time_s[-1]), 0, max(30.0, 8 * curve.interval_s))
    # In a gap, a straight line is all that can be said, and the truth may be anywhere between its ends.
    after = np.clip(np.searchsorted(curve.time_s, at_s), 0, len(curve) - 1)
    bridge_u = np.hypot((curve.value[after] - curve.value[np.maximum(after - 1, 0)]) / math.sqrt(12), curve.noise)
    bridged, corner_u = ~(u <= np.maximum(bridge_u, 2 * curve.noise)), _corner_u(curve, at_s)
    u = np.where(bridged, bridge_u, np.where(corner_u > 0, np.hypot(curve.noise, corner_u), u))
    return np.where(bridged | (corner_u > 0), np.interp(at_s, curve.time_s, curve.value), smooth), u


def _corner_u(curve: Curve, at_s: Floats) -> Floats:
    """Any window rounds off a corner. There the samples are joined instead, and the corner may lie between two."""
    if len(curve) < 5:
        return np.zeros(len(at_s))
    rough = np.abs(roughness(curve.time_s, curve.value))
    runs = (np.searchsorted(curve.time_s, at_s)[:, None] + np.arange(-5, 2)).clip(0, len(rough) - 1)
    roughest = rough[runs].max(axis=1)
    return np.where(roughest > _CORNER_SIGMAS * local_noise(curve, at_s, 0.0), _CORNER_SHARE * roughest, 0.0)


def rate(time_s: Floats, temperature_K: Floats, points: int) -> tuple[Floats, Floats]:
    """dT/dt in K/s at up to that many of the samples' own times, for drawing."""
    curve = in_order(time_s, temperature_K)
    if len(curve) < 5 or points < 1:
        return np.empty(0), np.empty(0)
    curve = evened(curve.thinned(20 * max(points, 100)))
    at_s = curve.time_s[np.unique(np.linspace(0, len(curve) - 1, min(points, len(curve))).round().astype(int))]
    rate_K_per_s, _ = adaptive(curve, at_s, 1, max(60.0, 12 * curve.interval_s))
    known = np.isfinite(rate_K_per_s)
    return at_s[known], rate_K_per_s[known]
