"""A rise or a fall beside a pause, and when its rate passes each share of its peak."""

import math

import numpy as np

from meltwatch.plateau import thresholds
from meltwatch.plateau.curve import Curve, evened, median
from meltwatch.plateau.derivatives import DIGIT, HEIGHT, TIME, RollingRates
from meltwatch.plateau.segment import Peak


class Flank:
    """Its blocks run from `innermost`, on the side of the pause, to `outermost`.

    The rolling rate can only look back, which skews a knee. So the rate is taken again here, in a centred window.
    """

    def __init__(self, rates: RollingRates, peak: Peak, innermost: int, outermost: int) -> None:
        self.rates, self.peak, self.innermost, self.outermost = rates, peak, innermost, outermost
        self.rate, self._inward, self._outward = self._shares()

    def _heights(self, block: int) -> Curve:
        return self.rates.means(min(block, self.innermost), max(block, self.innermost), HEIGHT)

    def _shares(self) -> tuple[float, Curve, Curve]:
        """The peak rate; and the rate over that, from the peak inward and from the peak outward."""
        peak, inner, means = self.peak, self._heights(self.peak.block), self._heights(self.outermost)
        if len(inner) < 4:
            alone = Curve(np.array([peak.time_s]), np.ones(1))
            return max(peak.rate, 1e-12), alone, alone
        noise_K = max(inner.quiet_noise, self.rates.at(DIGIT, max(self.innermost, self.outermost)) / math.sqrt(12))
        known_K = max(thresholds.FLANK_PRECISION * peak.rate * inner.interval_s, 1e-12)
        width = max(min(math.ceil(round((math.sqrt(2) * noise_K / known_K) ** (2 / 3), 3)), len(inner) // 4), 1)
        rate = _centred_rate(evened(means.from_first()), width)
        time_s, rates = rate.time_s + means.time_s[0], (peak.sign * rate.value).round(9)
        top = min(int(time_s.searchsorted(peak.time_s)), len(rates) - 1)
        sides = (slice(top, None), slice(top, None, -1))[:: 1 if self.innermost > self.outermost else -1]
        # The rolling rate's peak is its noisiest moment, and comes late if the record began in the knee.
        highest = max(
            median(rates[max(top - width, 0) : top + width + 1]), median(rates[sides[1]]), peak.rate / 2, 1e-12
        )
        rates[top] = highest
        inward, outward = (Curve(time_s[side], rates[side] / highest) for side in sides)
        return highest, inward, outward

    def has_fallen_to(self, share: float) -> bool:
        return bool(self._inward.value.min() < share)

    def inward_s(self, share: float) -> float:
        """When the rate is down to that share, on the side of the pause; or else when it is least."""
        inward = self._inward
        found_s = _crossing_s(inward, share)
        return float(inward.time_s[inward.value.argmin()]) if found_s is None else found_s

    def outward_s(self, share: float) -> float | None:
        """The same on the far side, if that was seen."""
        return _crossing_s(self._outward, share)

    def between_s(self, high: float, low: float, floor: float = 0.0) -> float:
        """With a floor, the shares are of the rate above it."""
        return abs(self.inward_s(floor + low * (1 - floor)) - self.inward_s(floor + high * (1 - floor)))

    @property
    def knee_s(self) -> float:
        return self.between_s(0.8, 0.2)

    @property
    def foot_s(self) -> float | None:
        """When an entry set out, if that was seen."""
        return self.outward_s(thresholds.FOOT)

    @property
    def outer_s(self) -> float:
        return self.rates.at(TIME, self.outermost) if self.foot_s is None else self.foot_s

    @property
    def outer_block(self) -> int:
        return self.rates.block_at(self.outer_s)

    @property
    def start_up_s(self) -> float:
        """Twice the quicker half of an entry's way from a fifth of its peak rate to four fifths. Zero if not seen."""
        low_s, outward = self.outward_s(0.2), self._outward
        if low_s is None:
            return 0.0
        rising = outward[outward.time_s >= low_s][::-1]
        shares = np.maximum.accumulate(np.append(0.2, rising.value))
        return 2 * float(np.diff(np.interp([0.2, 0.5, 0.8], shares, np.append(low_s, rising.time_s))).min())

    def wavering(self, until_s: float) -> float:
        """How far the rate turns against its course, up to that moment within the pause."""
        inward, outward = self._inward, self._outward
        sides = [inward.value[np.abs(inward.time_s - self.peak.time_s) <= abs(until_s - self.peak.time_s)]]
        if self.innermost > self.outermost:  # an entry: for as long again before it, too
            sides.append(outward.value[outward.time_s >= 2 * self.outer_s - self.peak.time_s])
        shares = np.concatenate(sides)
        least = np.concatenate([np.minimum.accumulate(side) for side in sides]).clip(0, 1)
        # Rough stamps make a steep rate noisy, so a turn counts three times as much near the foot as at the peak.
        return float((np.abs(shares - least) * 3 / (1 + 2 * least)).max(initial=0.0))

    @property
    def search_s(self) -> tuple[float, float]:
        """Where its steepest point must lie, from the outside in."""
        outer_s = self.outward_s(0.6)
        return self.rates.at(TIME, self.outermost) if outer_s is None else outer_s, self.inward_s(0.5)


def _centred_rate(means: Curve, width: int) -> Curve:
    """Between the means of that many blocks on either side, or of half as many at the ends."""
    at = np.arange(math.ceil(width / 2), len(means) - (width - 1) // 2)
    widths = np.minimum(np.minimum(at, len(means) - at), width)
    sums = np.append(np.zeros((2, 1)), np.cumsum([means.time_s, means.value], axis=1), axis=1)
    before, middle, after = (sums.take(index, axis=1) for index in (at - widths, at, at + widths))
    apart_s, rise_K = after - 2 * middle + before
    return Curve((after[0] - before[0]) / (2 * widths), rise_K / apart_s)


def _crossing_s(shares: Curve, share: float) -> float | None:
    below = int((shares.value < share).argmax())
    if not below:  # never, or from the first
        return None
    pair = np.array([below, below - 1])
    return float(np.interp(share, shares.value[pair], shares.time_s[pair]))
