"""When a wish to be told has come true. It is told once, and again only after it has been clearly false."""

import math
import statistics
from collections import deque

from meltwatch.model import Plateau, State, Wish
from meltwatch.model.samples import Floats

_IN_A_ROW = 3  # fewer are a spike
_HYSTERESIS_K = 2.0
_PHASE_OVER_S = 60.0  # a phase can flicker at its edges
_GAP_S = 120.0  # nobody knows what the furnace did in a longer one
_PHASES = {
    "melting": "The melt has begun",
    "molten": "The melt has ended",
    "freezing": "The freeze has begun",
    "heating": "The furnace is heating",
    "cooling": "The furnace is cooling",
    "idle": "The furnace is at rest",
}


def described(wish: Wish) -> str:
    """As a statement that is true once the wish is."""
    lasting = f" for {wish.for_s / 60:.3g} min" if wish.for_s >= 120 else f" for {wish.for_s:g} s" * bool(wish.for_s)
    if wish.phase is not None:
        return f"The phase has been {wish.phase}{lasting}" if lasting else _PHASES[wish.phase]
    if wish.steady_within_K is not None:
        return f"The {wish.channel} has been steady within {wish.steady_within_K:g} K{lasting}"
    side, limit_K = ("below", wish.below_K) if wish.above_K is None else ("above", wish.above_K)
    return f"The {wish.channel} {'has been' if lasting else 'is'} {side} {limit_K:g} K{lasting}"


class WishWatch:
    """Each method returns the time at which the wish came true, if it did. Time is that of the samples."""

    def __init__(self, wish: Wish, made_s: float) -> None:
        self.wish, self.is_true, self.told_s = wish, wish.is_true, wish.told_s
        self._made_s = made_s  # a melt that ended before is no news
        self._since_s: float | None = None
        self._newest_s = self._last_true_s = -math.inf
        self._last_K: deque[float] = deque(maxlen=_IN_A_ROW)
        self._highs: deque[tuple[float, float]] = deque()  # the window's falling maxima, oldest first
        self._lows: deque[tuple[float, float]] = deque()

    def add(self, time_s: Floats, value_K: Floats) -> float | None:
        told_s, gap_s = None, min(_GAP_S, self.wish.for_s / 2) if self.wish.steady_within_K else _GAP_S
        for at_s, reading_K in zip(time_s.tolist(), value_K.tolist(), strict=True):
            if abs(at_s - self._newest_s) > gap_s:
                self._since_s = None
                self._last_K.clear()
            elif at_s < self._newest_s:
                continue
            self._newest_s = at_s
            self._last_K.append(reading_K)
            if len(self._last_K) == _IN_A_ROW:
                told_s = self._judge(at_s, statistics.median(self._last_K)) or told_s
        return told_s

    def follow(self, state: State, new_melts: list[Plateau]) -> float | None:
        """`new_melts` may have begun and ended since the last state, as in a backlog."""
        phase, now_s = self.wish.phase, state.time_s
        if phase is None or now_s is None:
            return None
        if phase not in ("melting", "molten"):
            self._last_true_s = now_s if state.phase == phase or self._last_true_s == -math.inf else self._last_true_s
            return self._step(now_s, state.phase == phase, abs(now_s - self._last_true_s) > _PHASE_OVER_S)
        # Once for each melt, however its phase flickers: its onset, and from when until when the phase held.
        spans_s = [(one.limits_s.start_s, one.limits_s.end_s) for one in new_melts if one.limits_s.end_s > self._made_s]
        if state.phase == phase and state.limits_s is not None:
            spans_s.append((state.limits_s.start_s, state.limits_s.end_s or now_s))
        self.is_true = state.phase == phase
        for start_s, end_s in spans_s:
            lasted_s = end_s - start_s if phase == "melting" else now_s - end_s
            is_told = self.told_s is not None and start_s <= self.told_s <= now_s
            if not is_told and lasted_s >= self.wish.for_s and end_s > self._made_s:
                self.told_s = now_s
                return now_s
        return None

    def _judge(self, at_s: float, reading_K: float) -> float | None:
        wish = self.wish
        if wish.steady_within_K is not None:
            spread_K = self._spread_K(at_s, reading_K)
            self._since_s = at_s if self._since_s is None else self._since_s
            self.is_true &= spread_K <= 2 * wish.steady_within_K
            return self._tell(at_s) if spread_K <= wish.steady_within_K and at_s - self._since_s >= wish.for_s else None
        beyond_K = (wish.below_K or 0.0) - reading_K if wish.above_K is None else reading_K - wish.above_K
        return self._step(at_s, beyond_K >= 0, beyond_K < -_HYSTERESIS_K)

    def _step(self, at_s: float, holds: bool, is_clearly_false: bool) -> float | None:
        self._since_s = None if not holds else at_s if self._since_s is None else self._since_s
        self.is_true &= not is_clearly_false
        return self._tell(at_s) if self._since_s is not None and at_s - self._since_s >= self.wish.for_s else None

    def _tell(self, at_s: float) -> float | None:
        if self.is_true:
            return None
        self.is_true, self.told_s = True, at_s
        return at_s

    def _spread_K(self, at_s: float, reading_K: float) -> float:
        """The highest reading less the lowest, over the last `for_s`."""
        for extremes, value in ((self._highs, reading_K), (self._lows, -reading_K)):
            while extremes and (extremes[-1][1] <= value or extremes[-1][0] > at_s):
                extremes.pop()
            extremes.append((at_s, value))
            while extremes[0][0] < at_s - self.wish.for_s:
                extremes.popleft()
        return self._highs[0][1] + self._lows[0][1]
