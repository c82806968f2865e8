"""One pause, looked at closely: its flanks, its flat part, its samples and its limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import fmean, geometric_mean
from typing import Literal

import numpy as np

from meltwatch.model import Limits, Plateau, PlateauSettings
from meltwatch.model.buffer import Buffer
from meltwatch.plateau import limits, thresholds
from meltwatch.plateau.clean import despiked
from meltwatch.plateau.curve import Curve, Mask, evened, flattest, levelled, line, without_jumps
from meltwatch.plateau.derivatives import HEIGHT, LEVEL, RATE, START, TIME, RollingRates
from meltwatch.plateau.flank import Flank
from meltwatch.plateau.limits import Found
from meltwatch.plateau.noise import NO_NOISE, Noise
from meltwatch.plateau.segment import Marks, Peak

_MEANS = 24  # of the flat part: enough to show its shape, and few enough to hold slow noise


@dataclass(frozen=True)
class Rebound:
    """A rise in the middle of a fall, as when a supercooled liquid begins to freeze."""

    trough: int
    steepest: int
    top: int
    height_K: float


@dataclass
class Pause:
    """It looks at no block after `now`, so that a batch gives what its samples would have given one by one."""

    rates: RollingRates
    marks: Marks
    now: int
    settings: PlateauSettings
    history: Sequence[Plateau]
    furnace_log: Buffer
    stopped: bool = False  # the record ends here
    noise: Noise = NO_NOISE  # of the flat part, once that is known

    @property
    def sign(self) -> int:
        peak = self._entry_peak or self.marks.exit
        return peak.sign if peak else 1

    @property
    def kind(self) -> Literal["melt", "freeze"]:
        return "melt" if self.sign > 0 else "freeze"

    @property
    def now_s(self) -> float:
        return self.rates.at(TIME, self.now)

    @property
    def rate(self) -> float:
        return self.rates.at(RATE, self.now)

    @property
    def is_left(self) -> bool:
        """Whether the curve has gone on in the same direction, as it does after a whole plateau."""
        return self.marks.exit is not None and self.marks.exit.sign == self.sign

    @property
    def is_over(self) -> bool:
        return self.stopped or self.marks.exit is not None

    @property
    def is_whole(self) -> bool:
        """Seen from its onset to its end, with no gap."""
        seen = self.is_left and not self.stopped and not self.onset_is_missed
        return seen and not self.rates.means(self.first, self.now).gaps()

    def as_freeze(self) -> "Pause | None":
        """A rise out of a fall may be a recalescence. Then the fall is the entry, and the rise part of the pause."""
        marks, rates = self.marks, self.rates
        if self.sign < 0 or self.is_left or not marks.earlier or marks.earlier[-1].sign > 0 or not marks.entry:
            return None
        fall = marks.earlier[-1]
        trough = fall.block + int(rates.row(HEIGHT, fall.block, marks.entry.block).argmin())
        top_K = float(rates.row(HEIGHT, trough, self.now).max())
        since = max([marks.begin, *(rates.block_at(one.limits_s.end_s) for one in self.history[-1:])])
        began_K = float(rates.row(HEIGHT, min(since, fall.block), fall.block).max())
        is_molten = any(one.kind == "melt" and "unfinished" not in one.flags for one in self.history[-1:])
        if not is_molten and began_K - top_K < thresholds.FOOT * (top_K - rates.at(HEIGHT, trough)):
            return None  # a liquid cannot warm itself to above where its cooling began
        return replace(
            self, marks=Marks(marks.begin, marks.earlier[:-1], fall, max(trough, fall.block + 1), marks.exit)
        )

    @property
    def _entry_peak(self) -> Peak | None:
        entry, slowed = self.marks.entry, self.marks.slowed
        return entry if entry and (slowed is None or entry.block < slowed) else None

    @cached_property
    def entry(self) -> Flank | None:
        """None if the record began on the flat part."""
        peak, leaving = self._entry_peak, self.marks.exit
        if peak is None or (not self.marks.earlier and leaving and peak.rate < thresholds.LEAST_ENTRY * leaving.rate):
            return None
        slowed = self.now if self.marks.slowed is None else self.marks.slowed
        away_K = np.abs(self.rates.row(HEIGHT, peak.block, slowed) - self.rates.at(HEIGHT, slowed))
        reach = peak.block + int((away_K <= thresholds.REACH_K).argmax())
        if reach > peak.block:
            return Flank(self.rates, Peak.within(self.rates, reach, slowed, peak.sign), self.now, reach)
        return Flank(self.rates, peak, self.now, self.marks.begin)

    @cached_property
    def exit(self) -> Flank | None:
        peak = self.marks.exit
        return None if peak is None else Flank(self.rates, peak, self.marks.slowed or self.marks.begin, self.now)

    @cached_property
    def rebound(self) -> Rebound | None:
        if self.sign > 0 or self.entry is None:
            return None
        first = self.first
        level_K = self.rates.row(LEVEL, first, self._flat_end)
        risen_K = (level_K - np.minimum.accumulate(level_K)).round(6)
        height_K = float(risen_K.max())
        top = int((risen_K >= (1 - thresholds.FOOT) * height_K).argmax())
        if height_K <= self.rates.block(first + top).least_change_K:
            return None
        trough = int(np.flatnonzero(risen_K[:top] <= thresholds.FOOT * height_K)[-1])
        steepest = trough + int(np.diff(level_K[trough : top + 1]).round(6).argmax())
        return Rebound(first + trough, first + steepest, first + top, height_K)

    @property
    def is_recalescing(self) -> bool:
        """What seems a rise out of a freeze is the tail of its recalescence, if the curve never slowed in between."""
        peak = self.marks.exit
        if peak is None or peak.sign < 0 or self.rebound is None:
            return False
        between = self.rates.row(RATE, min(self.rebound.top, peak.block), peak.block)
        return bool(between.min() > thresholds.SLOWED * peak.rate)

    @cached_property
    def _flat_end(self) -> int:
        if self.exit is None:
            return self.now
        return max(self.rates.block_at(self.exit.inward_s(1 / thresholds.DEPTH)), self.marks.slowed or 0)

    @cached_property
    def flat(self) -> Curve:
        """The blocks between the flanks, with the reading's steps taken out and falls turned into rises."""
        first = self.marks.begin if self.entry is None else self.rates.block_at(self.entry.inward_s(thresholds.SLOWED))
        if self.entry and self.marks.slowed is not None:
            first = self.rates.block_at(self.entry.inward_s(1 / thresholds.DEPTH))
        first = self.rebound.top if self.rebound else first
        means = self.rates.means(min(first, self._flat_end - 2), self._flat_end, HEIGHT)
        return Curve(means.time_s, (self.sign * (means.value - means.value[-1])).round(6))

    @cached_property
    def means(self) -> Curve:
        return without_jumps(self.flat).thinned(_MEANS)

    @cached_property
    def core(self) -> Curve:
        """The flattest third."""
        return flattest(self.flat, (self.flat.span_s - self.flat.missing_s) / 3)

    @cached_property
    def slope(self) -> float:
        return line(self.core)[2]

    @cached_property
    def level_K(self) -> float:
        return float(self.rates.row(LEVEL, *map(self.rates.block_at, self.core.time_s[[0, -1]])).mean())

    @property
    def first(self) -> int:
        return self.rates.block_at(self.entry.peak.time_s) if self.entry else max(self.marks.begin, self.rates.first)

    @property
    def last(self) -> int:
        return self.rates.block_at(self.exit.peak.time_s) if self.exit and self.is_left else self._flat_end

    @property
    def samples(self) -> int:
        return len(self.flat)

    @property
    def rise_K(self) -> float:
        return abs(self.rates.at(HEIGHT, self.last) - self.rates.at(HEIGHT, self.first))

    @cached_property
    def heat_K(self) -> float:
        """What it would have risen at its flanks' rates, less what it did: the latent heat over the heat capacity."""
        flanks = [self.entry] * (not self.onset_is_missed) + [self.exit] * self.is_left
        peaks = [flank.rate for flank in flanks if flank]
        between = self.rates.means(self.rebound.trough if self.rebound else self.first, self.last, HEIGHT)
        # A draught may turn a fall round too, but then nothing as steep follows.
        rate = 0.0 if not peaks else geometric_mean(peaks) if self.rebound else fmean(peaks)
        return rate * (between.span_s - between.missing_s) - self.sign * float(between.value[-1] - between.value[0])

    @cached_property
    def flanks_K(self) -> list[float]:
        """How far the entry and the exit reach from the flat part, where they were seen."""
        middle_K = self.rates.at(HEIGHT, self.rates.block_at(float(self.core.time_s[len(self.core) // 2])))
        ends = [self.entry.outer_block] if self.entry and not self.onset_is_missed else []
        ends += [self.now] * self.is_left
        return [min(abs(self.rates.at(HEIGHT, end) - middle_K), thresholds.REACH_K) for end in ends]

    @property
    def last_pace(self) -> float | None:
        """If the reading has stood still since the entry, its rate over its last changes."""
        since = self.rates.means(self.first - 8, self.now, HEIGHT)
        changed = since[1:][np.diff(since.value) != 0][-4:]
        if len(changed) < 4 or changed.time_s[-1] > self.flat.time_s[0] + self.flat.interval_s:
            return None
        return self.sign * float(changed.value[-1] - changed.value[0]) / changed.span_s

    @cached_property
    def onset_is_missed(self) -> bool:
        """A record that begins on a straight ramp has missed nothing; one that begins in the knee has."""
        if self.entry is None or self.marks.earlier or self.rebound:
            return self.entry is None
        high_s, low_s = self.entry.inward_s(thresholds.TOP), self.entry.inward_s(1 / thresholds.DEPTH)
        began_s = self.rates.at(TIME, self.marks.begin)
        return self.entry.outermost == self.marks.begin and high_s - began_s < thresholds.IN_KNEE * (low_s - high_s)

    @cached_property
    def _sifted(self) -> tuple[Curve, Mask, int]:
        first = self.marks.begin
        if self.entry and not self.onset_is_missed:
            first = max(self.rates.block_at(self.entry.search_s[0] - 4 * self.entry.knee_s) - 16, first)
        return *despiked(self.rates.curve(first, self.now)), first

    @property
    def curve(self) -> Curve:
        """The samples, as read."""
        return self._sifted[0]

    def spikes_s(self) -> list[float]:
        _, spike, first = self._sifted
        found: list[float] = self.rates.stamped(first, self.now).time_s[spike].tolist()
        return found

    @cached_property
    def _even(self) -> Curve:
        return evened(levelled(self.noise.without_ripple(self.curve), self.rates.steps, -math.inf).from_first())

    def _find(self, flank: Flank, after: Found | None = None) -> Found:
        length_s = self.rates.at(TIME, self.last) - self.rates.at(TIME, self.first)
        # Slow noise mimics a knee. At t_s and t_e the wider window that it asks for would do more harm than it does.
        noise_K = self.noise.long_run_K if after else 0.0
        return limits.find(self._even, float(self.curve.time_s[0]), flank, length_s, noise_K, after)

    @cached_property
    def onset(self) -> tuple[Found, Found]:
        """t_s and t_ms."""
        if self.rebound:
            start_s, knee_s = (self.rates.at(START, block) for block in (self.rebound.steepest, self.rebound.top))
            return Found(start_s, 0.0), Found(knee_s, 0.0)
        began = Found(float(self.curve.time_s[0]), 0.0)
        if self.entry is None:
            return began, began
        start = self._find(self.entry)
        return began if self.onset_is_missed else start, self._find(self.entry, start)

    @cached_property
    def end(self) -> Found:
        if self.exit and self.is_left:
            return self._find(self.exit)
        return Found(float(self.curve.time_s[-1]) if self.exit is None else float(self.flat.time_s[-1]), 0.0, True)

    def limits(self) -> tuple[Limits, Limits]:
        """The four limits, each the time of a sample, and their uncertainties."""
        found = *self.onset, self._find(self.exit, self.end) if self.exit and self.is_left else self.end, self.end
        a, b, c, d = (self.curve.nearest_s(one.time_s) for one in found)
        # Where a gap hides most of a flank, the plateau is known to reach the gap, and no further.
        least_K = float(np.ptp(self.core.value)) + self.rates.block(self.now).least_change_K
        for gap_s in self.curve.gaps():
            before_K, after_K = (self.sign * (self.curve.at(time_s) - self.level_K) for time_s in gap_s)
            if after_K > thresholds.HIDDEN_FLANK * max(abs(before_K), least_K) and b < gap_s[0] and d < gap_s[1]:
                c = d = gap_s[0]
            elif -before_K > thresholds.HIDDEN_FLANK * max(abs(after_K), least_K) and gap_s[0] < a and gap_s[1] < c:
                a = b = gap_s[1]
        return Limits(*sorted((a, b, c, d))), Limits(*(one.u_s for one in found))

    def last_grown(self, growth: float) -> int:
        """The last block at which it had grown by that factor, so that nothing hangs on when we look."""
        return self.first + math.floor(growth ** math.floor(math.log(max(self.now - self.first, 1), growth)))

    def until(self, time_s: float) -> "Pause":
        """As it was at that moment, before any exit."""
        return replace(self, now=min(self.rates.block_at(time_s), self.now), marks=replace(self.marks, exit=None))
