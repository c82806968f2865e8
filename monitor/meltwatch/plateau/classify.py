"""Whether a pause is a phase change or a furnace hold. The same rules serve during the pause and after it."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from meltwatch.model import Evidence, Says
from meltwatch.model.cells import FixedPoint, find_cell, nearest_cell
from meltwatch.plateau import furnace, signs, thresholds
from meltwatch.plateau.derivatives import LEVEL
from meltwatch.plateau.pause import Pause
from meltwatch.plateau.segment import has_died

DISTANCE = "from the cell / K"
_FEWEST = 4  # samples


class Verdict(NamedTuple):
    outcome: Literal["plateau", "uncertain", "hold", "no pause"]
    reason: str = ""
    likely: bool = False  # enough to show provisional figures, if not for a result
    evidence: tuple[Evidence, ...] = ()


def judge(pause: Pause) -> tuple[Pause, Verdict]:
    """A rise out of a fall that is not followed by another is a recalescence, or else a melt that has not ended."""
    verdict, freeze = _classify(pause), pause.as_freeze()
    if freeze is not None:
        as_freeze = _classify(freeze)
        is_likelier = as_freeze.outcome == "uncertain" or verdict.outcome == "no pause"
        if as_freeze.outcome == "plateau" or (freeze.is_left and is_likelier):
            return freeze, as_freeze
    return pause, verdict


def _classify(pause: Pause) -> Verdict:
    outline = list(_outline(pause))
    if not all(one.is_within for one in outline) and not _is_unresolved(pause):
        return Verdict("no pause")
    weighing = _Weighing(pause)
    return weighing.verdict()._replace(evidence=(*outline, *weighing.lines))


class _Weighing:
    """The evidence on one pause. Each line says melt, freeze, hold or nothing."""

    def __init__(self, pause: Pause) -> None:
        self.pause, self.point, window_K = pause, _point(pause), pause.settings.cell_window_K
        self.distance = _off(DISTANCE, pause, self.point.temperature_K, window_K) if self.point else None
        self.closeness, self.furnace = _closeness(pause), list(furnace.evidence(pause))
        self.is_close = self.closeness is not None and self.closeness.is_within
        self.turning_back, self.changed = signs.turning_back(pause), _changed_already(pause)
        self.wavering, self.creep, self.signs = signs.wavering(pause), signs.creep(pause), signs.of_entry(pause)
        # Only a pure metal at its point lies dead level. Elsewhere a gentle exit from such a pause is the furnace's.
        is_level = self.creep.says == "hold" and pause.entry and self.creep.value < thresholds.LEVEL * pause.entry.rate
        if self.is_close or not is_level:
            self.signs += signs.of_exit(pause)
        self.has_clear_sign = _count(self.signs, pause.kind) > 0 and self.wavering.is_within
        # It held back as much heat as an ingot takes, or still may.
        self.is_ample = not pause.onset_is_missed and (not pause.is_over or pause.heat_K >= thresholds.AMPLE_HEAT_K)

    @property
    def lines(self) -> list[Evidence]:
        others = self.distance, self.closeness, self.turning_back, self.changed, self.wavering, self.creep
        return [*self.furnace, *self.signs, *filter(None, others)]

    def verdict(self) -> Verdict:
        """The rules in order of rank, numbered as in docs/analysis.md."""
        pause, kind = self.pause, self.pause.kind
        in_window = pause.settings.shape_only or bool(self.distance and self.distance.is_within)
        by_furnace = _count(self.furnace, kind) >= (1 if self.is_ample or self.is_close else 2)
        is_plain, creeps = by_furnace or (self.has_clear_sign and self.is_ample), self.creep.says == kind
        # Where the furnace's lead is known, a melt would have shown in it.
        may_be = not any(one.name == furnace.AHEAD and one.says != kind for one in self.furnace)
        if _count(self.furnace, "hold"):  # 1
            return Verdict("uncertain" if by_furnace else "hold", "The furnace paused too.")
        if _count([self.turning_back], "hold"):  # 2
            return Verdict("uncertain" if is_plain else "hold", "It goes to and fro, where latent heat would hold it.")
        if _count([self.changed], "hold"):  # 3
            return Verdict("uncertain" if is_plain else "hold", "The ingot has changed phase already.")
        if self.point and self.distance and not in_window:  # 4
            off_K = self.distance.value
            far = f"It lies {abs(off_K):.1f} K {'above' if off_K > 0 else 'below'} {self.point.name}."
            advice = f" Otherwise it is a {kind}: check the cell and the unit." if is_plain else ""
            return Verdict("uncertain" if is_plain or creeps else "hold", far + advice, is_plain)
        if pause.samples < thresholds.LEAST_SAMPLES:  # 5
            few = f"It holds only {pause.samples} samples, {pause.flat.interval_s:.3g} s apart. Sample more often."
            return Verdict("uncertain", few, may_be and not pause.is_over) if in_window else Verdict("no pause")
        if is_plain or self._is_as_expected:  # 6 and 7
            return Verdict("plateau", likely=True)
        if self.creep.says == "hold":  # 8
            return Verdict("hold", "It settles and lies level, as a furnace does.")
        advice = "" if self.furnace else " Record the furnace channel too, which tells them apart."
        doubt = f"Nothing in its shape tells a {kind} from a furnace hold.{advice}"
        return Verdict("uncertain", doubt, (in_window or creeps) and may_be)

    @property
    def _is_as_expected(self) -> bool:
        """At a known temperature less will do. A furnace may be held there too, so nothing at all will not."""
        pause = self.pause
        is_trusted = pause.settings.shape_only and self.closeness is None and not pause.onset_is_missed
        if not (self.is_close or is_trusted):
            return False
        is_named = pause.settings.cell is not None or _last_melt_K(pause) is not None
        is_metal = self.point is not None and "-" not in self.point.name
        is_expected = is_named or not is_metal  # holds fall on a metal's point: 20 K below copper is gold
        hints = _count([*self.furnace, *self.signs, self.creep if is_expected else None], pause.kind)
        if self.has_clear_sign or (hints and (self.is_ample or not pause.is_whole)):
            return True
        if pause.rebound:  # a large one that is not left may be the way up to a melt
            return is_named and (pause.is_left or pause.rebound.height_K < thresholds.RUN_ON_K)
        may_creep = (
            pause.is_whole and self.is_ample and self.creep.says != "hold"
        )  # the readings are too coarse to tell
        return self.is_close and is_expected and (may_creep or (is_metal and self._stands_alone))

    @property
    def _stands_alone(self) -> bool:
        """A pure metal is as level as a hold, so its flanks must show that no other pause lies as near its point."""
        pause = self.pause
        if pause.onset_is_missed or self.closeness is None or (pause.exit and not pause.is_left):
            return False
        entry_K, *exit_K = pause.flanks_K
        stops = pause.exit is not None and has_died(pause.exit.peak, pause.rate)
        least_K = min(thresholds.CLOSE_K, thresholds.DEPTH * abs(self.closeness.value))
        return entry_K > thresholds.CLOSE_K and not (stops and exit_K[0] < least_K)


def _count(evidence: Sequence[Evidence | None], says: Says) -> int:
    return sum(one is not None and one.says == says for one in evidence)


def _outline(pause: Pause) -> Iterator[Evidence]:
    """What makes it a pause at all, rather than a waver in a ramp."""
    if pause.onset_is_missed and pause.exit is None:
        rate = pause.rise_K / max(pause.flat.span_s, 1e-6)
        yield Evidence("rate / K s⁻¹", rate, None, thresholds.MIN_RAMP_RATE * pause.level_K, "nothing")
        return
    least_K = thresholds.LEAST_HEAT_K / (1 if pause.is_over else 10)  # one that goes on has most of it to come
    yield Evidence("heat held back / K", pause.heat_K, least_K, None, "nothing")
    if pause.exit is None and pause.entry and (pace := pause.last_pace) is not None:
        yield Evidence("last rate / peak rate", pace / pause.entry.rate, None, thresholds.FROZEN_PACE, "nothing")
    if pause.exit and pause.is_left:
        flat_K = abs(pause.slope) * pause.core.span_s
        rise_K = pause.rise_K + (pause.rebound.height_K if pause.rebound else 0.0)
        yield Evidence("flat third / rise", flat_K / max(rise_K, 1e-9), None, thresholds.FLAT_SHARE, "nothing")
        if pause.entry and not pause.onset_is_missed:
            share = pause.entry.rate / pause.exit.rate
            yield Evidence("entry's rate / exit's", share, thresholds.LEAST_ENTRY, None, "nothing")


def _point(pause: Pause) -> FixedPoint | None:
    settings = pause.settings
    if settings.shape_only:
        return None
    return find_cell(settings.cell) if settings.cell else nearest_cell(pause.level_K, settings.cell_window_K)


def _off(name: str, pause: Pause, known_K: float, within_K: float, says: Says = "nothing") -> Evidence:
    off_K = round(pause.level_K - known_K, 6)
    return Evidence(name, off_K, -within_K, within_K, says if abs(off_K) <= within_K else "nothing")


def _last_melt_K(pause: Pause) -> float | None:
    melts_K = (one.temperature_K for one in pause.history[:-7:-1] if one.kind == "melt" and one.temperature_K)
    return next((melt_K for melt_K in melts_K if abs(melt_K - pause.level_K) < pause.settings.cell_window_K), None)


def _closeness(pause: Pause) -> Evidence | None:
    if melt_K := _last_melt_K(pause):
        return _off("from the last melt / K", pause, melt_K, thresholds.CLOSE_K, pause.kind)
    if point := _point(pause):
        return _off("from the known point / K", pause, point.temperature_K, thresholds.CLOSE_K, pause.kind)
    return None


def _is_unresolved(pause: Pause) -> bool:
    """Too few samples to show even an outline, and just where the named cell would melt."""
    closeness = _closeness(pause) if pause.settings.cell and pause.is_left else None
    return closeness is not None and closeness.is_within and _FEWEST <= pause.samples < thresholds.LEAST_SAMPLES


def _changed_already(pause: Pause) -> Evidence | None:
    """An ingot that has melted cannot melt again higher up, nor freeze twice, unless it is an alloy that supercools."""
    last = pause.history[-1] if pause.history else None
    if last is None or last.kind != pause.kind or "unfinished" in last.flags or (pause.rebound and pause.is_left):
        return None
    if not (last_K := last.temperature_K or last.methods_K.get("cct")):
        return None
    beyond_K, high = pause.sign * (pause.rates.at(LEVEL, pause.first) - last_K), 2 * thresholds.REACH_K
    return Evidence("beyond the last plateau / K", beyond_K, 0.0, high, "hold" if 0 < beyond_K < high else "nothing")
