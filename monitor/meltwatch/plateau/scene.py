"""One dip of the rate, looked at closely: is it a plateau, where are its limits, and how far has it come."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from msgspec.structs import replace

from meltwatch.model import Limits, Plateau, PlateauSettings
from meltwatch.plateau import judge, limits
from meltwatch.plateau.columns import Columns
from meltwatch.plateau.curve import Curve, Mask, despiked, evened, flattest, line
from meltwatch.plateau.dip import DEPTH, LEAST_RISE, Dip
from meltwatch.plateau.forecast import Seen
from meltwatch.plateau.judge import Furnace, Place
from meltwatch.plateau.limits import Flank, Found
from meltwatch.plateau.trace import LEVEL, NOISE, RATE, RATE_LEVEL, RATE_TIME, START, TIME, Trace

LOOK_BACK_S = 1200.0  # before the first peak, for the hold that the rise began from
_FURNACE_GAP_S = 120.0
_CLOSE = 1e-3  # of the temperature
_DEAD_FLAT = 2e-4  # of the first peak's rate


@dataclass
class Scene:
    """It looks at no block after `now`, so that a batch gives what its samples would have given one by one."""

    trace: Trace
    dip: Dip
    now: int
    settings: PlateauSettings
    history: Sequence[Plateau]
    furnace_log: Columns

    @property
    def now_s(self) -> float:
        return self.trace.at(TIME, self.now)

    @property
    def first_s(self) -> float:
        return self.trace.at(RATE_TIME, self.dip.first)

    @property
    def headless(self) -> bool:
        """The record began on the plateau."""
        dip = self.dip
        risen_K = dip.sign * (self.trace.at(LEVEL, dip.low) - self.trace.at(LEVEL, dip.first - 100))
        return dip.from_start and (dip.first_rate < DEPTH * dip.low_rate or risen_K < 2 * LEAST_RISE * self.level_K)

    @cached_property
    def level_K(self) -> float:
        if self.dip.sign > 0:
            return self.trace.at(LEVEL, self.dip.low)
        return float(
            np.median(self.trace.row(LEVEL, self.dip.first, self.dip.second if self.dip.leaving else self.now))
        )

    @cached_property
    def place(self) -> Place:
        return judge.place(self.level_K, self.settings, self.history)

    def is_worth_a_look(self) -> bool:
        dip = self.dip
        entered = dip.first_rate > max(DEPTH * dip.low_rate, 0.03 * dip.second_rate, 0.0)
        long_enough = self.trace.at(RATE_TIME, dip.second) - self.first_s > 0.7 * judge.SHORTEST_S
        return long_enough and (entered or dip.from_start) and self.place is not Place.WRONG

    @cached_property
    def entry(self) -> Flank:
        return limits.flank(self.trace, self.dip, self.now, entry=True)

    @cached_property
    def exit(self) -> Flank:
        return limits.flank(self.trace, self.dip, self.now, entry=False)

    @cached_property
    def _sifted(self) -> tuple[Curve, Mask, int]:
        from_s = -math.inf if self.headless else self.entry.outer_s - min(2 * self.entry.knee_s + 30, LOOK_BACK_S / 2)
        first = self.trace.block_at(from_s)
        return *despiked(self.trace.curve(first, self.now)), first

    @property
    def curve(self) -> Curve:
        return self._sifted[0]

    def spikes_s(self) -> list[float]:
        """As they were stamped."""
        _, spike, first = self._sifted
        found: list[float] = self.trace.stamped(first, self.now).time_s[spike].tolist()
        return found

    @cached_property
    def even(self) -> Curve:
        return evened(self.curve)

    @property
    def _length_s(self) -> float:
        return (self.trace.at(RATE_TIME, self.dip.second) if self.dip.leaving else self.now_s) - self.first_s

    @cached_property
    def onset(self) -> tuple[Found, Found, bool]:
        """t_s, t_ms, and whether the onset was missed."""
        first_s = float(self.curve.time_s[0])
        if self.headless:
            return Found(first_s, 0.0), Found(first_s, 0.0), True
        start = limits.steepest(self.even, self.entry, self.dip.sign, self._length_s)
        knee = limits.sharpest(self.even, self.entry, start.time_s, self.dip.sign, self._length_s)
        # A record that begins on a straight ramp has missed nothing of the plateau; one that begins in the knee has.
        missed = self._begins_in_knee()
        return (Found(first_s, start.u_s) if missed else start), knee, missed

    def _begins_in_knee(self) -> bool:
        first_s = float(self.even.time_s[0])
        third_s = (self.entry.inner_s - first_s) / 3
        if self.trace.first or self.trace.at(START, 0) < first_s - 5:
            return False
        thirds = [self.even.between(first_s + k * third_s, first_s + (k + 1) * third_s) for k in range(3)]
        if min(map(len, thirds)) < 3:
            return self.entry.outer_s < first_s + third_s
        early, middle, late = (abs(line(third)[2]) for third in thirds)
        slowing = middle < 0.88 * early and middle - late < 2.5 * (early - middle)
        return early > 0.3 * self.dip.first_rate and (slowing or self.dip.first_rate < 0.4 * self.dip.second_rate)

    @cached_property
    def end(self) -> Found:
        return limits.steepest(self.even, self.exit, self.dip.sign, self._length_s)

    def limits(self) -> tuple[Limits, Limits] | None:
        """The four limits and their uncertainties."""
        start, knee, _ = self.onset
        bend = limits.sharpest(self.even, self.exit, self.end.time_s, self.dip.sign, self._length_s)
        a, b, c, d = (self._nearest_s(found.time_s) for found in (start, knee, bend, self.end))
        if not a <= b < c <= d or len(self.curve.between(b, c)) < 6:
            return None
        return (a, b, c, d), (start.u_s, knee.u_s, bend.u_s, self.end.u_s)

    def _nearest_s(self, time_s: float) -> float:
        return float(self.curve.time_s[np.abs(self.curve.time_s - time_s).argmin()])

    @cached_property
    def foot(self) -> int | None:
        """The last block before the first peak at which the temperature was steady."""
        first = max(self.trace.block_at(self.first_s - LOOK_BACK_S), self.trace.first + 8)
        rates = np.abs(self.trace.row(RATE, first, self.dip.first))
        steady = np.flatnonzero(rates < 0.02 * self.dip.first_rate)
        return first + int(steady[-1]) if len(steady) else None

    @cached_property
    def furnace(self) -> Furnace | None:
        """If it was read all through this dip."""
        log = self.furnace_log.curve(self.first_s - LOOK_BACK_S - 200, self.now_s)
        during = log.between(self.first_s, math.inf)
        edges_s = np.concatenate([[self.first_s], during.time_s, [self.now_s]])
        if len(during) < 3 or np.diff(edges_s).max() > _FURNACE_GAP_S:
            return None
        log, offset_K = despiked(log)[0], self._offset_K(log)
        return Furnace(Curve(log.time_s, log.value - (offset_K or 0.0)), offset_K is not None)

    def _offset_K(self, log: Curve) -> float | None:
        """The furnace moves before the cavity does, so look for the steadiest minute of both before the foot."""
        if self.foot is None:
            return None
        foot_s = self.trace.at(TIME, self.foot)
        before = log.between(max(foot_s - 200, self.trace.at(TIME, self.trace.first)), foot_s)
        if len(before) < 6:
            return None
        steady = flattest(before, min(40.0, float(before.time_s[-1] - before.time_s[0]) / 2) + 1e-3)
        cavity = self.trace.samples.curve(steady.time_s[0], steady.time_s[-1])
        if len(cavity) < 3:
            return None
        (_, furnace_K, furnace_slope, gain), (_, cavity_K, slope, _) = line(steady), line(cavity)
        calm = max(abs(slope), abs(furnace_slope) - 3 * gain * steady.noise) < 0.04 * self.dip.first_rate
        return furnace_K - cavity_K if calm else None

    def seen(self, start_s: float, knee_s: float) -> Seen:
        dip, trace = self.dip, self.trace
        from_s = self.first_s - LOOK_BACK_S / 4 if self.foot is None else trace.at(TIME, self.foot)
        curve = trace.means(trace.block_at(min(from_s, start_s)), self.now).thinned(1000)
        width_s = max((self.now_s - start_s) / 6, 6 * curve.interval_s)
        since = curve.between(min(start_s, self.now_s - width_s), math.inf)
        core = flattest(since, width_s)
        least_s, _, least_slope, least_gain = line(core)
        slope_s, _, slope, gain = line(since.between(self.now_s - width_s / (1 + dip.leaving), math.inf))
        grown = (
            slope > 1.25 * least_slope + 4 * core.noise * math.hypot(gain, least_gain)
            and least_s < self.now_s - width_s
        )
        past = (
            dip.leaving and trace.at(RATE, self.now) < 0.9 * dip.second_rate and dip.second_rate > 0.15 * dip.first_rate
        )
        about = trace.samples.curve(start_s - (knee_s - start_s) / 2 - 4, start_s + (knee_s - start_s) / 2 + 4)
        return Seen(
            curve=curve,
            start_s=start_s,
            knee_s=knee_s,
            entry_rate=max(line(about)[2] if len(about) > 2 else dip.first_rate, dip.first_rate / 2, 1e-9),
            foot_K=None if self.foot is None else trace.at(RATE_LEVEL, self.foot),
            slope=slope,
            slope_age_s=self.now_s - slope_s,
            least_s=least_s if grown or dip.leaving else None,
            least_slope=least_slope,
            end_s=trace.at(RATE_TIME, dip.second) if past else None,
            furnace=self.furnace,
        )

    def is_phase_change(self, limits_s: Limits) -> bool:
        before_K, after_K = (abs(self.level_K - self.curve.at(limit_s)) for limit_s in limits_s[::3])
        whole = not self.onset[2] or before_K > after_K / 2
        if not whole and not self.is_close():
            return False
        if self.has_recalesced():
            return True
        if whole and before_K < LEAST_RISE * self.level_K / 2:
            return False
        return judge.is_phase_change(self.even, limits_s, self.dip.sign, self.place, self.furnace, whole)

    def is_close(self) -> bool:
        """Whether the level is a known one within what a pyrometer is commonly off by, not merely within the window."""
        window_K = min(_CLOSE * self.level_K, self.settings.cell_window_K)
        return judge.place(self.level_K, replace(self.settings, cell_window_K=window_K), self.history) >= Place.NEAR

    def is_driven(self) -> bool:
        """Whether more than a temperature within the cell's window speaks for a phase change."""
        return (self.furnace is not None and self.furnace.zeroed) or self.is_close()

    def follows(self, kind: str) -> bool:
        """Whether the first peak lies in the last plateau or at its end, and that was a whole one of this kind."""
        last = self.history[-1] if self.history else None
        if last is None or last.kind != kind or "unfinished" in last.flags:
            return False
        return (
            last.limits_s[0] - 20
            < self.first_s
            < last.limits_s[3] + (120 if self.dip.sign < 0 or kind == "melt" else 0)
        )

    def summit_s(self) -> float:
        means = self.trace.means(self.dip.first, self.now)
        return float(means.time_s[means.value.argmax()])

    def has_recalesced(self) -> bool:
        """A fall that turned at once into a rise, to less than where it began: only a supercooled liquid does that."""
        dip = self.dip
        if dip.sign > 0 or dip.first_rate <= 0 or dip.low_rate >= 0 or self.follows("freeze"):
            return False
        since = self.trace.means(dip.first, self.now)
        trough = int(since.value[: dip.low - dip.first + 1].argmin())
        top_K = float(since.value[trough:].max())
        rebound_K = top_K - float(since.value[trough])
        if (
            rebound_K < LEAST_RISE * top_K / 4 + 8 * self.trace.at(NOISE, self.now)
            or top_K > -dip.origin_K - rebound_K / 10
        ):
            return False
        low_s = since.time_s[: dip.low - dip.first + 1][
            since.value[: dip.low - dip.first + 1] < top_K - 0.9 * rebound_K
        ]
        dwell_s = float(np.ptp(low_s))
        sudden = dwell_s < min(120.0, 1.5 * rebound_K / min(dip.first_rate, -dip.low_rate))
        sudden |= -dip.low_rate > 4 * dip.first_rate
        if self.furnace is not None:
            furnace_K = self.furnace.at(float(since.time_s[trough + since.value[trough:].argmax()]))
            sudden |= self.furnace.zeroed and top_K - furnace_K > rebound_K / 2
            sudden &= furnace_K - self.furnace.at(float(low_s[0])) < rebound_K / 2
        where = judge.place(top_K, self.settings, self.history)
        return sudden and where is not Place.WRONG and (where >= Place.NEAR or -dip.low_rate > 0.08 * dip.first_rate)

    def heading_K(self) -> float:
        """Where the temperature will come to rest, if it slows down as it has."""
        last = self.dip.low
        rates = self.dip.sign * self.trace.row(RATE, self.dip.first, last)
        levels_K = self.trace.row(RATE_LEVEL, self.dip.first, last)
        faster = np.flatnonzero(rates > 1.5 * rates[-1])
        if not len(faster) or rates[-1] <= 0.05 * rates[0]:
            return self.trace.at(LEVEL, last)
        return float(levels_K[-1] + rates[-1] * (levels_K[-1] - levels_K[faster[-1]]) / (rates[faster[-1]] - rates[-1]))

    def is_pausing(self) -> bool:
        """Whether a phase change seems to be under way, on the evidence so far."""
        dip = self.dip
        if self.now - dip.first < 6:
            return False
        if dip.from_start and self.began_on_plateau():
            return True
        risen_K = dip.sign * self.trace.at(LEVEL, dip.low) - dip.origin_K
        least_K = 2 * LEAST_RISE * self.level_K + 15 * self.trace.at(NOISE, self.now)
        if dip.first_rate <= 0 or dip.low_rate > 0.55 * dip.first_rate or risen_K < least_K:
            return False
        if dip.second_rate > dip.first_rate * 5 or (dip.leaving and dip.low_rate > dip.first_rate / DEPTH):
            return False
        heading_K = self.heading_K()
        to_go_K = abs(heading_K - self.trace.at(LEVEL, dip.low))
        where = judge.place(heading_K, self.settings, self.history, to_go_K)
        since = self.trace.means(dip.first, self.now)
        if where is Place.WRONG or judge.stopped_short(since, dip.first_rate):
            return False
        if self.furnace is not None:
            at_s = self.trace.at(TIME, dip.low)
            excess_K = dip.sign * (self.furnace.at(at_s, 5.0) - heading_K)
            if excess_K > least_K + 0.05 * risen_K + to_go_K / 2:
                if self.furnace.zeroed or where >= Place.NEAR:
                    return self.furnace.zeroed or self._looks_like_one(since, where)
            elif self.furnace.zeroed or excess_K > -least_K - to_go_K:
                return False
        return self._looks_like_one(since, where)

    def _looks_like_one(self, since: Curve, where: Place) -> bool:
        if where is Place.EXACT:
            return True
        rates = self.dip.sign * self.trace.row(RATE, self.dip.first, self.now)
        rates[1:] = np.minimum(rates[1:], rates[0])
        into = {
            share: judge.crossing(self.trace.row(RATE_TIME, self.dip.first, self.now), rates, share)
            for share in (0.4, 0.1)
        }
        until_s = self.trace.at(TIME, self.dip.low) if self.dip.leaving else self.now_s
        core = since.between(
            min(until_s - (until_s - self.first_s) / 2.5, float(since.time_s[-3])), max(until_s, float(since.time_s[2]))
        )
        core = core if len(core) > 2 else since
        middle_s, _, slope, gain = line(Curve(core.time_s, self.dip.sign * core.value))
        doubt = gain * max(
            core.noise,
            self.trace.samples.curve(self.first_s, self.now_s).thinned(5000).resolution
            * (core.noise == 0)
            * len(core) ** 0.5
            / 6,
        )
        if slope + 2 * doubt < _DEAD_FLAT * self.dip.first_rate:
            return False
        if where is Place.NEAR or (self.settings.shape_only and not self.history):
            return True
        decay_s = max(into[0.1] - into[0.4], 1e-3) / math.log(4)
        expected = 0.1 * rates[0] * math.exp(-max(float(core.time_s[0]) - into[0.1], 0.0) / decay_s)
        return middle_s > into[0.1] and slope - 4 * gain * core.noise > 2 * expected + judge.LINGERING * rates[0]

    def began_on_plateau(self) -> bool:
        """A slow, steady rise at the cell's temperature since the record began."""
        if self.dip.sign < 0 or not self.is_close():
            return False
        whole = self.trace.means(self.trace.first, self.dip.low if self.dip.leaving else self.now)
        if len(whole) < 15 or np.ptp(whole.value) > 10 * LEAST_RISE * self.level_K:
            return False
        _, _, slope, gain = line(whole)
        if self.furnace is not None and self.furnace.at(self.now_s) - self.level_K < 5 * LEAST_RISE * self.level_K:
            return False
        # Per second: no melt is flatter than the first, for long; a ramp is steeper than the second.
        return 2e-8 * self.level_K + 6 * gain * whole.noise < slope < 4e-6 * self.level_K
