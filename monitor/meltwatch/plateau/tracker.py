"""One channel's samples in; plateaus, candidates and states out."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from meltwatch.model import Candidate, Plateau, PlateauSettings, State
from meltwatch.model.buffer import Buffer
from meltwatch.model.samples import Floats
from meltwatch.plateau import endings, thresholds
from meltwatch.plateau.classify import judge
from meltwatch.plateau.clean import SampleCleaner
from meltwatch.plateau.curve import Curve
from meltwatch.plateau.derivatives import RATE, START, RollingRates
from meltwatch.plateau.furnace import stuck_at_K
from meltwatch.plateau.live import Display, after_melt, state_at
from meltwatch.plateau.pause import Pause
from meltwatch.plateau.segment import Event, Segmenter, Stage, after_end_s, has_died

_HOTTEST_K = 1e5  # beyond this a reading is an overflow
_AT_ONCE = 50_000
_FURNACE_EVERY_S, _MOST_FURNACE = 0.5, 200_000


class Tracker:
    """Results depend on the samples alone: not on their batches, the clock's zero, or when states are asked for.

    It keeps no finished plateau: each call takes them as `history`, oldest first.
    """

    def __init__(self, settings: PlateauSettings) -> None:
        self.settings = settings
        self._furnace = Buffer(2)
        self.furnace_stuck_at_K: float | None = None  # the latest such reading, though it may have moved since
        self._outliers_s: list[float] = []
        self._candidates: list[Candidate] = []
        self._begin()

    def _begin(self) -> None:
        self._cleaner, self._rates, self._display = SampleCleaner(), RollingRates(), Display()
        self._segmenter = Segmenter(self._rates)
        self._shown: State | None = None
        self._history: Sequence[Plateau] = ()
        self._between_melts = after_melt((), self.settings)
        self._finished = False

    def resume_s(self, history: Sequence[Plateau]) -> float | None:
        """A new tracker, given the history and the samples from here on, goes on as this one would."""
        rates, newest_s = self._rates, self._cleaner.newest_s
        if not rates.end:
            return None if newest_s == -math.inf else newest_s - thresholds.LONG_GAP_S
        # From within the last plateau it would be found again, without its onset.
        ends = [rates.block_at(one.limits_s.inner_end_s) for one in history[-2:] if one.limits_s.end_s <= newest_s]
        return rates.at(START, max([self._segmenter.begin, *ends]))

    def take_outliers(self) -> Floats:
        """The stamps of the spikes and closed shutters found since the last call."""
        found, self._outliers_s, self._cleaner.outliers_s = self._outliers_s + self._cleaner.outliers_s, [], []
        return np.array(found, float)

    def take_candidates(self) -> list[Candidate]:
        """The pauses that have ended since the last call, and were not clearly a melt or a freeze."""
        found, self._candidates = self._candidates, []
        return found

    def add_furnace(self, time_s: Floats, temperature_K: Floats) -> None:
        log = self._furnace
        newest_s = log.time_s[-1] if len(log) else -math.inf
        slots = np.floor(np.append(newest_s, time_s) / _FURNACE_EVERY_S)
        kept = (slots[1:] != slots[:-1]) & np.isfinite(temperature_K)
        if kept.any():
            log.add(time_s[kept], temperature_K[kept])
            log.keep_newest(_MOST_FURNACE)

    def add(self, time_s: Floats, temperature_K: Floats, history: Sequence[Plateau] = ()) -> list[Plateau]:
        """Returns the plateaus that these samples finished. A long gap finishes what came before it."""
        time_s, temperature_K = np.array(time_s, float), np.array(temperature_K, float)
        read = np.isfinite(time_s) & (np.abs(temperature_K) < _HOTTEST_K)
        if not read.all():
            time_s, temperature_K = time_s[read], temperature_K[read]
        found: list[Plateau] = []
        while len(time_s):
            newest_s, end = self._cleaner.newest_s, min(len(time_s), _AT_ONCE)
            if newest_s > -math.inf and (self._finished or time_s[0] - newest_s > thresholds.LONG_GAP_S):
                found += self.finish([*history, *found])
                self._outliers_s += self._cleaner.outliers_s
                self._begin()
            if end > 1 and time_s[:end].max() - time_s[0] > thresholds.LONG_GAP_S:
                leaps = np.diff(np.maximum.accumulate(time_s[:end])) > thresholds.LONG_GAP_S
                end = int(leaps.argmax()) + 1 if leaps.any() else end
            settled = self._cleaner.add(time_s[:end], temperature_K[:end])
            if settled is not None:
                found += self._advance(settled, [*history, *found])
            time_s, temperature_K = time_s[end:], temperature_K[end:]
        return found

    def finish(self, history: Sequence[Plateau] = ()) -> list[Plateau]:
        """No more samples will come."""
        if self._finished or self._cleaner.newest_s == -math.inf:
            return []
        found = self._advance(self._cleaner.flush(), history, last=True)
        if self._rates.end > 3 and self._segmenter.stage is not Stage.APPROACH:
            found += self._conclude(self._pause(self._rates.end - 1, [*history, *found], stopped=True)) or []
        self._finished, self._shown = True, None
        return found

    def state(self, history: Sequence[Plateau] = ()) -> State:
        cleaner, rates = self._cleaner, self._rates
        if cleaner.newest_s == -math.inf:
            return after_melt(history, self.settings)
        if history is not self._history:
            self._history, self._between_melts, self._shown = history, after_melt(history, self.settings), None
        if self._shown is None:
            self._shown = self._between_melts
            if rates.end > 3:
                pause = self._pause(rates.end - 1, history, self._finished)
                self._shown = self._display.state(pause, self._shown)
                if self._shown.phase in ("melting", "freezing"):
                    self.furnace_stuck_at_K = stuck_at_K(pause) or self.furnace_stuck_at_K
        now_s, rate = cleaner.newest_s, rates.at(RATE, rates.end - 1) if rates.end > 3 else None
        state = replace(self._shown, temperature_K=cleaner.newest_K, rate_K_per_s=rate)
        return state_at(state, now_s, self.settings.required_s)

    def _advance(self, settled: Curve, history: Sequence[Plateau], last: bool = False) -> list[Plateau]:
        rates, segmenter, first = self._rates, self._segmenter, self._rates.end
        blocks, late = rates.add(settled, self._cleaner.take_steps(), last), self._cleaner.take_late()
        rates.samples.add(late.time_s, late.value)
        found: list[Plateau] = []
        for index, block in enumerate(blocks, first):
            event = segmenter.look(index, block)
            if event is None:
                if self._has_timed_out(index, history):
                    segmenter.take(Event.TIMES_OUT, index)
            elif event is not Event.PEAKS:
                segmenter.take(event, index)
            elif (concluded := self._conclude(self._pause(index, history))) is not None:
                found, history = found + concluded, [*history, *concluded]
                segmenter.take(event, index)
        if blocks:
            self._shown = None
        if segmenter.begin > rates.first:
            rates.forget_before(segmenter.begin)
            self._furnace.forget_before(rates.at(START, rates.first))
        return found

    def _has_timed_out(self, index: int, history: Sequence[Plateau]) -> bool:
        """The samples of a long hold need not be kept."""
        age = index - self._segmenter.since
        if age < thresholds.HOLD_BLOCKS or age % (thresholds.HOLD_BLOCKS // 2):
            return False
        if self._rates.at(START, index) - self._rates.at(START, index - age) < thresholds.HOLD_S:
            return False
        return age >= thresholds.MELT_BLOCKS or not judge(self._pause(index, history))[1].likely

    def _pause(self, now: int, history: Sequence[Plateau], stopped: bool = False) -> Pause:
        return Pause(self._rates, self._segmenter.marks, now, self.settings, history, self._furnace, stopped)

    def _conclude(self, pause: Pause) -> list[Plateau] | None:
        """None if it is too soon, since t_e lies too near the newest sample."""
        if self._must_wait(pause):  # which spares the verdict
            return None
        pause, verdict = judge(pause)
        if self._must_wait(pause):  # now perhaps seen as a freeze
            return None
        if verdict.outcome == "no pause" or (pause.is_recalescing and not pause.stopped):  # the freeze is yet to come
            return []
        if verdict.outcome != "plateau":
            self._candidates += endings.candidates(pause, verdict)
            return []
        self._outliers_s += pause.spikes_s()
        self.furnace_stuck_at_K = stuck_at_K(pause) or self.furnace_stuck_at_K
        return [endings.plateau(pause, verdict)]

    def _must_wait(self, pause: Pause) -> bool:
        is_rising = pause.exit and pause.is_left and not pause.stopped and not has_died(pause.exit.peak, pause.rate)
        if not is_rising or pause.samples < thresholds.LEAST_SAMPLES:
            return False
        wait_s = after_end_s(pause.end.time_s - self._rates.at(START, pause.first))
        if pause.now_s >= pause.end.time_s + wait_s:
            return False
        # From one side only, a broad peak seems later than it is: so look again before long.
        self._segmenter.look_again_s = min(pause.end.time_s + wait_s, pause.now_s + wait_s / 5)
        return True
