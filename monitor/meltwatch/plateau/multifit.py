"""The selective multiple fit of Xie et al. (2021): many cubics, of which the good ones are averaged."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from meltwatch.model import Cubic, Fits, Limits
from meltwatch.model.buffer import Buffer
from meltwatch.model.samples import Floats
from meltwatch.plateau.curve import TIE_S, Curve, Indices, Mask

MOST_ENDS = 1500  # in a band between limits that the user gives
_FOUND_ENDS = 400  # limits that were found are in doubt by many samples, so closer ends add nothing
RELAXED_THRESHOLD = 0.95
_ENOUGH = 0.1  # of the fits must pass
_MOVE, MOST_MOVES = 0.05, 8
_AT_ONCE = 16_000  # fits: fewer make more calls of numpy, and more leave the processor's cache
_SURVEY_ENDS = 40


class Outcome(NamedTuple):
    """`cubic` is the mean of the accepted fits, if there are any."""

    cubic: Cubic | None
    fits: Fits
    limits_s: Limits
    threshold: float

    @property
    def poi(self) -> tuple[float, float] | None:
        return None if self.cubic is None else inflection(self.cubic)

    @property
    def is_enough(self) -> bool:
        return _share(self) >= _ENOUGH and self.poi is not None


def inflection(cubic: Cubic) -> tuple[float, float] | None:
    """Its time and temperature, if the cubic has a point of least slope within the span of its data."""
    a, b, _, _ = cubic.coefficients
    time_s = cubic.origin_s - b / (3 * a) if a > 0 else math.nan
    return (time_s, cubic.at(time_s)) if cubic.span_s[0] <= time_s <= cubic.span_s[1] else None


def _terms(x: Floats, y: Floats) -> Floats:
    """xᵏ to k = 6, xᵏy to k = 3, and y²: summed over a range, they are its normal equations."""
    terms = np.ones((12, len(x)))
    for k in range(1, 7):
        terms[k] = terms[k - 1] * x
    terms[7:11], terms[11] = terms[:4] * y, y * y
    return terms


def _solve(sums: Floats, threshold: float) -> tuple[list[Floats], Mask]:
    n, s1, s2, s3, s4, s5, s6, y0, y1, y2, y3, yy = sums
    with np.errstate(all="ignore"):
        # Gaussian elimination of the symmetric normal equations, written out so that it runs over arrays.
        l1, l2, l3, mean = s1 / n, s2 / n, s3 / n, y0 / n
        a11, a12, a13 = s2 - l1 * s1, s3 - l1 * s2, s4 - l1 * s3
        b1, b2, b3 = y1 - l1 * y0, y2 - l2 * y0, y3 - l3 * y0
        m2, m3, z1 = a12 / a11, a13 / a11, b1 / a11
        a22, a23 = s4 - l2 * s2 - m2 * a12, s5 - l2 * s3 - m2 * a13
        b2 -= m2 * b1
        k3, z2 = a23 / a22, b2 / a22
        b3 -= m3 * b1 + k3 * b2
        a = b3 / (s6 - l3 * s3 - m3 * a13 - k3 * a23)
        b = z2 - k3 * a
        c = z1 - m2 * b - m3 * a
        d = mean - l1 * c - l2 * b - l3 * a
        total = yy - mean * y0
        residual = total - z1 * b1 - z2 * b2 - a * b3
        passed = (residual * (n - 1) <= (1 - threshold) * total * (n - 4)) & (n > 4) & (total > 0)
    return [a, b, c, d], passed & np.isfinite(d)


def _cubic(frame: "Ranges | GrowingFit", scaled: Floats, limits_s: Limits) -> Cubic:
    a, b, c, d = (scaled / frame.scale_s ** np.arange(3, -1, -1)).tolist()
    return Cubic(frame.origin_s, (a, b, c, d + frame.base_K), limits_s.widened())


class Ranges:
    """Running sums over a curve, from which any range's cubic follows by subtraction.

    Time is scaled to ±1 about the middle. The sums run outward from there, so a narrow range loses no digits.
    """

    def __init__(self, curve: Curve) -> None:
        self.time_s = curve.time_s
        self.origin_s = float(curve.time_s[0] + curve.time_s[-1]) / 2
        self.scale_s = curve.span_s / 2 or 1.0
        middle = min(int(np.searchsorted(curve.time_s, self.origin_s)), len(curve) - 1)
        self.base_K = float(curve.value[middle])
        terms = _terms((curve.time_s - self.origin_s) / self.scale_s, curve.value - self.base_K)
        self._sums = np.zeros((12, len(curve) + 1))
        np.cumsum(terms[:, middle:], axis=1, out=self._sums[:, middle + 1 :])
        self._sums[:, :middle] = -np.cumsum(terms[:, :middle][:, ::-1], axis=1)[:, ::-1]

    def ends(self, from_s: float, to_s: float, most: int) -> Indices:
        """The samples of a band, bounds included, thinned evenly if there are too many."""
        first, end = int(self.time_s.searchsorted(from_s - TIE_S)), int(self.time_s.searchsorted(to_s + TIE_S))
        if end - first <= most:
            return np.arange(first, end)
        return first + ((np.arange(most) + 0.5) * (end - first) / most).astype(np.intp)

    def solve(self, starts: Indices, stops: Indices, threshold: float) -> tuple[list[Floats], Mask]:
        """For each start and stop: the coefficients of x³ down to 1, and whether adjusted R² passes."""
        # `take` keeps each sum's row in one piece of memory, where indexing would interleave them.
        up_to_stop, before_start = self._sums.take(stops + 1, axis=1), self._sums.take(starts, axis=1)
        with np.errstate():  # which puts the size back
            np.setbufsize(512)  # numpy first copies rows that are shorter than its buffer, at thrice the cost
            sums = up_to_stop[:, None] - before_start[:, :, None]
        return _solve(sums, threshold)

    def normal(self, first: Indices, end: Indices) -> Floats:
        """The matrix of the normal equations of each range, for the powers 0 to 3."""
        moments = (self._sums[:7, end] - self._sums[:7, first]).T
        matrices: Floats = moments[:, np.add.outer(np.arange(4), np.arange(4))]
        return matrices

    def fit(self, limits_s: Limits, threshold: float, most_ends: int = MOST_ENDS) -> Outcome:
        """Every range that starts in [t_s, t_ms] and ends in [t_me, t_e]."""
        starts, stops = self.ends(*limits_s[:2], most_ends), self.ends(*limits_s[2:], most_ends)
        total, accepted = np.zeros(4), 0
        for some in _batches(starts, len(stops)):
            coefficients, passed = self.solve(some, stops, threshold)
            count = int(np.count_nonzero(passed))
            if count:
                total += [(each if count == passed.size else each[passed]).sum() for each in coefficients]
                accepted += count
        cubic = _cubic(self, total / accepted, limits_s) if accepted else None
        return Outcome(cubic, Fits(accepted, len(starts) * len(stops)), limits_s, threshold)

    def fit_sharp(self, limits_s: Limits, threshold: float) -> Outcome:
        """The same, with the inner limits moved inward until enough fits pass. Only then is the threshold relaxed."""
        attempts = [(threshold, moves) for moves in range(MOST_MOVES + 1)]
        if threshold > RELAXED_THRESHOLD:
            # From the innermost limits outward: a lax threshold over the knees would put the POI far off.
            attempts += [(RELAXED_THRESHOLD, moves) for moves in range(MOST_MOVES, -1, -1)]
        for tried, moves in attempts:
            moved_s = moved(limits_s, moves)
            # A survey of few ranges spares the full count wherever the answer is plain.
            outcome = self.fit(moved_s, tried, _SURVEY_ENDS)
            if _share(outcome) >= _ENOUGH / 2:
                outcome = self.fit(moved_s, tried, _FOUND_ENDS)
            if outcome.is_enough:
                return outcome
        tried_ranges = len(self.ends(*limits_s[:2], _FOUND_ENDS)) * len(self.ends(*limits_s[2:], _FOUND_ENDS))
        return Outcome(None, Fits(0, tried_ranges), limits_s, threshold)


class GrowingFit:
    """The same fit, sample by sample. Each sample extends the running sums, and adds the ranges that end at it.

    The accepted coefficients are summed as they come, so the mean over any band of ends is one subtraction.
    """

    def __init__(self, head: Curve, threshold: float, most_starts: int = MOST_ENDS) -> None:
        """`head` holds the samples from t_s to t_ms."""
        self._threshold, self._start_s = threshold, float(head.time_s[0])
        self.origin_s, self.base_K, self.scale_s = float(head.time_s[-1]), float(head.value[-1]), head.span_s or 1.0
        self._running = np.zeros(12)
        sums = np.column_stack([self._running, self._extended(head)])
        self._starts = sums[:, Ranges(head).ends(self._start_s, self.origin_s, most_starts)]
        self._totals = Buffer(6)  # the time; and up to it the count and the summed coefficients of accepted fits
        self._totals.add(head.time_s[-1:], *np.zeros((5, 1)))

    @property
    def newest_s(self) -> float:
        return float(self._totals.time_s[-1])

    def add(self, new: Curve) -> None:
        for part in _batches(np.arange(len(new)), self._starts.shape[1]):
            some = new[part[0] : part[-1] + 1]
            coefficients, passed = _solve(self._extended(some)[:, None] - self._starts[:, :, None], self._threshold)
            added = np.where(passed, [passed, *coefficients], 0.0).sum(axis=1)
            self._totals.add(some.time_s, *(self._totals.rows[1:, -1:] + added.cumsum(axis=1)))

    def fit(self, from_s: float, to_s: float) -> Outcome:
        """Over the ranges that end in that band."""
        before, last = np.maximum(self._totals.time_s.searchsorted([from_s - TIE_S, to_s + TIE_S]) - 1, 0).tolist()
        total = self._totals.rows[1:, last] - self._totals.rows[1:, before]
        limits_s, fits = Limits(self._start_s, self.origin_s, from_s, to_s), (last - before) * self._starts.shape[1]
        cubic = _cubic(self, total[1:] / total[0], limits_s) if total[0] else None
        return Outcome(cubic, Fits(int(total[0]), fits), limits_s, self._threshold)

    def fit_sharp(self, from_s: float, to_s: float) -> Outcome | None:
        """The same, with the band widened until enough fits pass."""
        for moves in range(MOST_MOVES + 1):
            outcome = self.fit(from_s - moves * _MOVE * (from_s - self.origin_s), to_s)
            if outcome.is_enough:
                return outcome
        return None

    def _extended(self, new: Curve) -> Floats:
        terms = _terms((new.time_s - self.origin_s) / self.scale_s, new.value - self.base_K)
        sums: Floats = self._running[:, None] + terms.cumsum(axis=1)
        self._running = sums[:, -1]
        return sums


def moved(limits_s: Limits, moves: int) -> Limits:
    start_s, knee_s, exit_s, end_s = limits_s
    by_s = moves * _MOVE * (exit_s - knee_s)
    return Limits(start_s, knee_s + by_s, exit_s - by_s, end_s)


def _share(outcome: Outcome) -> float:
    return outcome.fits.accepted / max(outcome.fits.tried, 1)


def _batches(starts: Indices, stops: int) -> Iterator[Indices]:
    rows = max(1, _AT_ONCE // max(stops, 1))
    for first in range(0, len(starts) if stops else 0, rows):
        yield starts[first : first + rows]
