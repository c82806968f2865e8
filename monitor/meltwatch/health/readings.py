"""What a channel's own samples, and those of the pyrometer beside them, say against it."""

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import partial

import numpy as np
from numpy.typing import NDArray

from meltwatch.health import Fault, braid
from meltwatch.model import Limits
from meltwatch.model.buffer import Buffer
from meltwatch.model.samples import Channel, Flag, Floats, Primary, Samples
from meltwatch.model.units import CELSIUS, FAHRENHEIT, KELVIN
from meltwatch.plateau import furnace_is_far

_LOOK_EVERY_S = 5.0  # of samples, for each look has a fixed cost
_LASTING_S = 10.0  # a shorter fault is a glitch, and its samples are flagged
_SHOWN_S = 1800.0  # a notice outlasts its cause by this long
_BRAID_OVER_S = 300.0
_NEAR_S = 60.0  # another channel's reading counts as beside this one
_UNIT_STEP_K = 3.0  # what a ramp adds to the step between two samples
_UNIT_DOUBT_S = 12 * 3600.0  # unless the reading steps back: a day's melts
_CALM_K = 2.0  # between two samples. A pyrometer that looks at a cold furnace is noisier, or stands still
_FEWEST_STAMPS = 16  # in a plateau, or in the required time. With fewer samples a fit has no uncertainty
_MOVED_K = 5.0  # a furnace sensor must follow that, and it changes a photodiode's signal by a percent or more
_LEAP_K = 100.0  # between two readings of the furnace
_LIVELY = 20  # changes in a row
_CLOCK_MARGIN_S = 10.0
_UNITS = [(a, b) for a in (KELVIN, CELSIUS, FAHRENHEIT) for b in (KELVIN, CELSIUS, FAHRENHEIT) if a != b]


class _Spell:
    """The latest run of bad samples that lasted."""

    def __init__(self) -> None:
        self._since_s: float | None = None
        self.from_s = self.to_s = -math.inf
        self.value = math.nan

    @property
    def goes_on(self) -> bool:
        return self._since_s == self.from_s

    def add(self, time_s: Floats, value: Floats, bad: NDArray[np.bool_]) -> bool:
        """True if these samples hold such a run, or carry one on."""
        if not bad.any():
            self._since_s = None if len(bad) else self._since_s
            return False
        firsts, ends = np.flatnonzero(np.diff(bad, prepend=False, append=False)).reshape(-1, 2).T
        from_s = time_s[firsts]
        if bad[0] and self._since_s is not None:
            from_s[0] = self._since_s
        self._since_s = float(from_s[-1]) if bad[-1] else None
        lasted = np.flatnonzero(time_s[ends - 1] - from_s >= _LASTING_S)
        if len(lasted):
            last = ends[lasted[-1]] - 1
            self.from_s, self.to_s, self.value = float(from_s[lasted[-1]]), float(time_s[last]), float(value[last])
        return bool(len(lasted))


class ReadingHealth:
    """`recent` holds each channel's usable samples, and its owner keeps it up to date."""

    def __init__(self, recent: Mapping[Channel, Buffer], required_s: float, stuck_s: float) -> None:
        self._recent, self._required_s, self._stuck_s = recent, required_s, stuck_s
        self._implausible: dict[Channel, _Spell] = defaultdict(_Spell)
        self._far, self._blamed_s = _Spell(), -math.inf  # the start of the last such spell that is the furnace's fault
        self._looked_s: dict[str, float] = defaultdict(partial(float, "-inf"))
        self._braids: list[tuple[float, float]] = []  # how far apart, and when
        self._unit_steps: list[tuple[float, float, Fault]] = []  # from when, until when, and what
        self._stood_s: list[float] = []
        self._frozen_signal: float | None = None
        self._passing: list[Fault] = []

    def add(self, channel: Channel, samples: Samples, primary: Primary) -> None:
        """After `recent` has taken them."""
        if (flags := int(np.bitwise_or.reduce(samples.flag))) or channel in self._implausible:
            bad = samples.flag & int(Flag.IMPLAUSIBLE) != 0
            if self._implausible[channel].add(samples.time_s, samples.value, bad) and channel != primary:
                self._passing.append(self._of_implausible(channel, primary))
        if flags & int(Flag.CLOCK_STOOD) and channel == primary:
            self._stood_s = [*self._stood_s[-100:], *samples.time_s[samples.flag & int(Flag.CLOCK_STOOD) != 0]]
        if channel == primary and self._is_due("primary", samples.time_s[-1]):
            self._look_at_primary(primary, samples.time_s[-1])
        if channel in ("pyrometer", "furnace"):
            self._look_at_furnace()

    def take_passing(self) -> list[Fault]:
        """Those that were true at some sample since the last call."""
        passing, self._passing = self._passing, []
        return passing

    def faults(self, primary: Primary, now_s: float) -> list[Fault]:
        found = [
            self._of_implausible(channel, primary)
            for channel, spell in self._implausible.items()
            if (now_s - spell.to_s < _SHOWN_S if channel == primary else spell.goes_on)
        ]
        found += [self._of_far()] if self._far.goes_on and self._far.from_s == self._blamed_s else []
        found += [fault for from_s, until_s, fault in self._unit_steps[-1:] if from_s <= now_s < until_s]
        found += [_of_braid(primary, apart) for apart, at_s in self._braids[-1:] if now_s - at_s < _BRAID_OVER_S]
        return [*found, *filter(None, [self._sparse(primary), self._frozen_photodiode(), self._dead_ambient()])]

    def stuck_furnace(self, stuck_at_K: float | None) -> list[Fault]:
        """Only a plateau shows it, so the analysis names the reading. The fault lasts until that changes."""
        if stuck_at_K is None or not (self._recent["furnace"].value[-3:] == stuck_at_K).all():
            return []
        text = f"The furnace channel repeats {stuck_at_K:.1f} K while the cavity moves past it."
        return [Fault("furnace", f"{text} It is left out of the analysis.")]

    def flags(self, primary: Primary, limits_s: Limits) -> list[str]:
        """For a plateau with these limits."""
        time_s, value = self._recent[primary].between(*limits_s.widened())
        from_s, to_s = limits_s.widened(_BRAID_OVER_S)  # two senders seldom come and go
        stood = self.clock_stood(*limits_s.widened(_CLOCK_MARGIN_S))
        found = {
            "gap": stood,
            "clock_stood": stood,
            "two_senders": any(from_s <= at_s <= to_s for _, at_s in self._braids)
            or braid.apart(*self._recent[primary].between(from_s, to_s)) is not None,
            "unit_step": any(a <= limits_s.end_s and limits_s.start_s < b for a, b, _ in self._unit_steps),
            "few_stamps": len(value) > 0 and np.count_nonzero(np.diff(time_s)) + 1 < _FEWEST_STAMPS,
        }
        return [flag for flag, is_so in found.items() if is_so]

    def clock_stood(self, from_s: float, to_s: float) -> bool:
        return any(from_s <= at_s <= to_s for at_s in self._stood_s)

    def _is_due(self, what: str, now_s: float) -> bool:
        return now_s - self._looked_s[what] >= _LOOK_EVERY_S

    def _look_at_primary(self, primary: Primary, now_s: float) -> None:
        buffer, from_s = self._recent[primary], self._looked_s["primary"]
        self._looked_s["primary"] = now_s
        if primary == "pyrometer":
            first = max(int(buffer.time_s.searchsorted(from_s - 2 * _LASTING_S)) - 8, 0)
            self._find_unit_steps(buffer.time_s[first:], buffer.value[first:])
        time_s, value = buffer.between(self._looked_s["braid"], math.inf)
        if len(time_s) >= braid.WINDOW:
            self._looked_s["braid"] = now_s
            if found := braid.apart(time_s, value):
                self._braids = [*self._braids[-200:], found]
                self._passing.append(_of_braid(primary, found[0]))

    def _find_unit_steps(self, time_s: Floats, value_K: Floats) -> None:
        """A lasting step of just the size that another unit would make. A logger that averages smears it a little."""
        is_steep = np.abs(np.diff(value_K)) > _UNIT_STEP_K
        if not is_steep.any():
            return
        for last, first in np.flatnonzero(np.diff(is_steep, prepend=False, append=False)).reshape(-1, 2).tolist():
            at_s, before_K, after_K = float(time_s[first]), float(value_K[last]), float(value_K[first])
            is_brief = first - last <= 2 or at_s - time_s[last] < _LASTING_S
            is_seen = last >= 2 and first + 2 < len(time_s)
            if not (is_brief and is_seen) or abs(after_K - before_K) < 5 * _UNIT_STEP_K:
                continue
            for taken, sent in _UNITS:
                for right_K, wrong_K, order in ((before_K, after_K, 1), (after_K, before_K, -1)):
                    if abs(taken.to_base((right_K - sent.offset) / sent.factor) - wrong_K) < _UNIT_STEP_K:
                        self._note_unit_step(
                            at_s, after_K - before_K, " to ".join([taken.symbol, sent.symbol][::order])
                        )

    def _note_unit_step(self, at_s: float, step_K: float, change: str) -> None:
        if self._unit_steps and (at_s <= self._unit_steps[-1][0] or at_s == self._unit_steps[-1][1]):  # known already
            return
        if self._unit_steps and at_s < self._unit_steps[-1][1]:  # it is switched back
            self._unit_steps[-1] = (self._unit_steps[-1][0], at_s, self._unit_steps[-1][2])
            return
        text = f"The pyrometer's reading stepped by {step_K:+.1f} K, which looks like a change of unit from {change}."
        self._unit_steps = [*self._unit_steps[-20:], (at_s, at_s + _UNIT_DOUBT_S, Fault("pyrometer", text))]
        self._passing.append(self._unit_steps[-1][2])

    def _look_at_furnace(self) -> None:
        furnace, cavity = self._recent["furnace"], self._recent["pyrometer"]
        if not (
            len(furnace) and len(cavity) and self._is_due("furnace", to_s := min(furnace.time_s[-1], cavity.time_s[-1]))
        ):
            return
        from_s = max(math.nextafter(self._looked_s["furnace"], math.inf), cavity.time_s[0])
        (time_s, value_K), self._looked_s["furnace"] = furnace.between(from_s, to_s), to_s
        beside = cavity.time_s.searchsorted(time_s)
        bad = furnace_is_far(value_K, cavity.value[beside]) & (cavity.time_s[beside] - time_s < _NEAR_S)
        if self._far.add(time_s, value_K, bad) and (self._far.from_s == self._blamed_s or self._is_furnaces_fault()):
            self._blamed_s = self._far.from_s
            self._passing.append(self._of_far())

    def _is_furnaces_fault(self) -> bool:
        """A pyrometer is as far off behind a shutter, or below its range. So the furnace must have leapt, or stand."""
        furnace, span_s = self._recent["furnace"], (self._far.from_s, self._far.to_s)
        first = int(furnace.time_s.searchsorted(span_s[0]))
        if first and abs(furnace.value[first] - furnace.value[first - 1]) > _LEAP_K:
            return True
        furnace_K, cavity_K = furnace.between(*span_s)[1], self._recent["pyrometer"].between(*span_s)[1]
        if len(cavity_K) < _LIVELY or np.median(np.abs(np.diff(cavity_K))) > _CALM_K:
            return False
        return bool(np.ptp(np.quantile(cavity_K, [0.1, 0.9])) > max(_MOVED_K, 3 * np.ptp(furnace_K)))

    def _of_far(self) -> Fault:
        text = (
            f"The furnace channel reads {self._far.value:.1f} K, far from the cavity. It is left out of the analysis."
        )
        return Fault("furnace", text)

    def _of_implausible(self, channel: Channel, primary: Primary) -> Fault:
        spell = self._implausible[channel]
        text = (
            f"The {channel} sent implausible values, such as {spell.value:.6g}, for {spell.to_s - spell.from_s:.0f} s."
        )
        # A pyrometer does so whenever its furnace is cold, and `no_data` already speaks for the analysed channel.
        return Fault(channel, f"{text} They are left out of the analysis.", is_alarm=channel != primary)

    def _sparse(self, primary: Primary) -> Fault | None:
        time_s, longest_s = self._recent[primary].time_s[-1000:], self._required_s / _FEWEST_STAMPS
        if len(time_s) < 6 or (time_s[-1] - time_s[-6] < longest_s and time_s[-1] != time_s[-2]):
            return None
        steps_s = np.diff(np.unique(time_s)[-6:])
        if len(steps_s) < 3 or (step_s := float(steps_s.min())) <= longest_s:
            return None
        what = "new stamp" if len(time_s) > 2 * len(np.unique(time_s)) else "sample"
        text = f"The {primary} gives one {what} in {step_s:.0f} s, which is too few to find and fit a melt reliably."
        return Fault(primary, f"{text} Send a stamped sample every few seconds.", is_alarm=False)

    def _frozen_photodiode(self) -> Fault | None:
        """One that was lively, and now repeats itself while the cavity moves."""
        diode, cavity = self._recent["photodiode"], self._recent["pyrometer"]
        if len(diode) <= _LIVELY or diode.value[-1] != diode.value[-_LIVELY]:
            self._frozen_signal = None
            return None
        if self._frozen_signal != diode.value[-1] != 0:
            first = len(diode) - int(np.argmax(diode.value[::-1] != diode.value[-1]))
            if not _LIVELY < first < len(diode) or not np.diff(diode.value[first - _LIVELY : first]).all():
                return None
            reading_K = cavity.between(diode.time_s[first], diode.time_s[-1])[1]
            if diode.time_s[-1] - diode.time_s[first] < self._stuck_s or len(reading_K) < _LIVELY:
                return None
            if np.ptp(np.quantile(reading_K, [0.1, 0.9])) < _MOVED_K:
                return None
            self._frozen_signal = float(diode.value[-1])
        text = f"The photodiode repeats {diode.value[-1]:.6g} while the cavity's temperature moves."
        return None if self._frozen_signal is None else Fault("photodiode", text)

    def _dead_ambient(self) -> Fault | None:
        value_K = self._recent["ambient"].value[-3:]
        is_dead = len(value_K) == 3 and bool(ambient_is_dead(value_K).all())
        return Fault("ambient", "The ambient sensor reads exactly 0 °C. It is left out.") if is_dead else None


def ambient_is_dead(value_K: Floats) -> NDArray[np.bool_]:
    """No laboratory stands at exactly 0 °C, and many a dead sensor does."""
    return np.abs(value_K - CELSIUS.offset) < 1e-6


def _of_braid(primary: Primary, distance: float) -> Fault:
    apart = f"{distance:.2g} K" if primary == "pyrometer" else f"{distance:.2g}"
    return Fault(primary, f"The {primary}'s samples lie on two curves, {apart} apart. Two senders may share its topic.")
