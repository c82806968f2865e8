"""One station's analysis beside its store. It runs in a thread, and can be rebuilt from the store at any moment."""

import copy
import math
import time
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from meltwatch.alarms.catalogue import Condition
from meltwatch.model import Candidate, Measurement, Plateau, State
from meltwatch.model.samples import Channel, Flag, Floats
from meltwatch.plateau import thresholds
from meltwatch.radiometry.diode import PhotodiodeScale
from meltwatch.service.storage import Storage
from meltwatch.settings.station import StationSettings
from meltwatch.station import runs
from meltwatch.station.history import HISTORY, History
from meltwatch.station.station import Station
from meltwatch.station.timeline import ARRIVAL, FLAG, TIME, ClockCheck, Stretch
from meltwatch.store import epochs, results, revisions
from meltwatch.store.reader import Series, as_samples, as_sent
from meltwatch.store.results import Findings
from meltwatch.store.seals import REACH_S

_CHECKPOINT_EVERY_S = 30.0
_RUN_UP_S = 1800.0  # of samples before a late one, for the analysis to find its feet
_REPLAYED_S = 3600.0  # at a time, to bound the memory


class Report(NamedTuple):
    state: State
    conditions: Mapping[str, Condition]
    passing: Mapping[str, Condition]
    notices: Sequence[str]
    new_melts: Sequence[Plateau]
    revised: bool  # plateaus or flags have changed in the store
    stepped: bool
    late: bool  # samples wait for `rebuild`
    diode: PhotodiodeScale


class StoredAnalysis:
    def __init__(self, name: str, storage: Storage, settings: StationSettings) -> None:
        self._name, self._storage, self._settings = name, storage, settings
        self.station = Station(settings)
        self.late_from_s: float | None = None  # the earliest stamp of the samples that wait for `rebuild`
        self._segment = 0
        self._clocks: dict[Channel, ClockCheck] = {}
        self._next: dict[Channel, int] = {}  # the arrival of each channel's next sample
        self._own_starts: dict[Channel, int] = {}  # where another channel's clock stepped back
        self._ended: Station | None = None  # as if the stream had ended, while it is silent
        self._new_melts: list[Plateau] = []
        self._objections: list[str] = []
        self._left_over: list[Candidate] = []  # found in a replay, under earlier settings
        self._in_doubt: Candidate | None = None  # the latest pause that may have been a melt
        self._revised = self._stepped = self._tentative = self._resumed = False
        self._saved_s = time.monotonic()

    def rebuild(self, skip: bool = False) -> None:
        """Start again where the analysis can resume, or before any late samples. `skip` passes over what is stored."""
        while not self._replay(skip):
            skip = False

    def recover(self, skip: bool) -> None:
        """Take up the station as it was left, silent if it was."""
        if epochs.in_force(self._storage.reader, self._name) != self._settings:
            self._storage.write_blocking(lambda writer: epochs.begin(writer, self._name, self._settings))
        self.rebuild(skip)
        if self._tentative and not self._resumed:
            self.fall_silent(for_good=False)

    def add(self, blocks: Mapping[Channel, Floats], flush: bool = False) -> None:
        """New samples in order of arrival. `flush` passes judgement on stamps that still wait for their neighbours."""
        if not self._follow(blocks, flush):
            self.rebuild()

    def fall_silent(self, for_good: bool) -> None:
        """Record what the samples so far would give if no more came. Unfinished melts count only `for_good`."""
        self.add({}, flush=True)
        if self.late_from_s is not None:
            self.rebuild()
        ended = copy.deepcopy(self.station)
        found = [plateau for plateau in ended.finish() if for_good or "unfinished" not in plateau.flags]
        pauses = [one for one in ended.take_candidates() if for_good or "unfinished" not in one.flags]
        self._save(Findings(found, pauses, tentative=True))
        if found:
            ended.history.load(self._storage.reader.plateaus(self._name, latest=HISTORY))
            self._ended, self._tentative = ended, True

    def take_edits(self) -> None:
        """An operator has changed a stored plateau."""
        self.reload_history()
        self._revised = True

    def reload_history(self) -> None:
        reader = self._storage.reader
        stored = reader.stored_plateaus("station = ? AND NOT withdrawn", self._name, latest=HISTORY)
        self._objections = list(revisions.objections(reader, self._name).values())
        self.station.history.load([item.plateau for item in stored if not item.tentative])
        self._tentative = any(item.tentative for item in stored)
        if self._ended is not None:
            self._ended.history.load([item.plateau for item in stored])

    def report(self, measurement: Measurement | None) -> Report:
        shown = self._ended or self.station
        shown.measurement = measurement
        state, passing = shown.state(), self.station.take_passing()
        news = self._new_melts, self._revised, self._stepped, self.late_from_s is not None
        notices = [
            *(fault.text for fault in shown.faults),
            *self._doubt(shown),
            *self._objections,
            *shown.scales.notices,
        ]
        report = Report(state, shown.conditions, passing, notices, *news, shown.scales.diode)
        self._new_melts, self._revised, self._stepped = [], False, False
        return report

    def _doubt(self, shown: Station) -> list[str]:
        """An operator who has watched a provisional POI must learn why no result came of it."""
        pause, last = self._in_doubt, shown.history.plateaus[-1:]
        if pause is None or any(one.limits_s.end_s > pause.middle_s for one in last):
            return []
        return [f"The last pause is not listed as a melt. {pause.reason} It is in the history, as a candidate."]

    def _follow(self, blocks: Mapping[Channel, Floats], flush: bool = False) -> bool:
        """False if the station must be rebuilt: a clock stepped back, or a result lacks late samples."""
        stretches: dict[Channel, list[Stretch]] = {}
        primary = self.station.primary
        newest_s = self._clocks[primary].newest_s if primary in self._clocks else None
        for channel, block in blocks.items():
            block = block[block[:, ARRIVAL].searchsorted(self._next.get(channel, 0)) :]  # a rebuild may have read some
            if len(block):
                self._next[channel] = int(block[-1, ARRIVAL]) + 1
                block = block.compress(block[:, FLAG].astype(int) & int(Flag.BAD_TIME) == 0, axis=0)
                stretches[channel] = self._clocks.setdefault(channel, ClockCheck()).add(block)
                self._ended = None if channel == self.station.primary else self._ended
        for channel, clock in self._clocks.items() if flush else ():
            stretches[channel] = stretches.get(channel, []) + clock.flush()
        steps, on_time, wild = {}, {}, {}
        for channel, judged in stretches.items():
            for index, stretch in enumerate(judged):
                if stretch.verdict == "stepped":
                    steps[channel], judged = int(stretch.block[0, ARRIVAL]), judged[:index]
                    break
            if len(block := _joined(judged, "on time")):
                on_time[channel] = as_sent(as_samples(block))
                first_s = float(block[:, TIME].min())
                # The rolling rate does not wait so long for a swapped sample, and a replay would give another result.
                if channel == primary and newest_s is not None and first_s < newest_s - thresholds.SWAP_S:
                    self.late_from_s = min(first_s, self.late_from_s or math.inf)
            if len(block := _joined(judged, "wild")):
                wild[channel] = block
            if len(block := _joined(judged, "late")) and channel != "ambient":
                self.late_from_s = min(float(block[:, TIME].min()), self.late_from_s or math.inf)
        findings = Findings(runs.feed(self.station, on_time), wild=wild)
        self._resumed |= self.station.primary in on_time
        premature = bool(findings.plateaus) and self.late_from_s is not None and not steps
        if premature:  # it would be announced, and revised a moment later
            self.late_from_s = min(self.late_from_s or math.inf, findings.plateaus[0].limits_s.start_s)
            findings = findings._replace(plateaus=[])
        if self.station.primary in steps:
            self._end_segment(findings, steps)
        else:
            self._own_starts |= steps
            self._next |= steps
            self._save(findings, checkpoint=bool(steps), resumed=self.station.primary in on_time)
        return not (steps or premature)

    def _end_segment(self, findings: Findings, steps: dict[Channel, int]) -> None:
        if self.late_from_s is not None:
            self._save(findings._replace(plateaus=[]))  # the replay finds them, with the late samples
            self._next = self._analysed() | steps
            self._replay(skip=False, until_step=True)
            findings = Findings([])
        found = runs.updated(list(findings.plateaus), self.station.finish())
        starts = self._analysed() | self._own_starts | steps
        self._save(findings._replace(plateaus=found, next_segment=starts), checkpoint=True)
        self._own_starts, self._stepped = {}, True

    def _replay(self, skip: bool, until_step: bool = False) -> bool:
        reader, late_from_s = self._storage.reader, self.late_from_s
        with reader.snapshot():
            series = reader.series(self._name)
            series.pop("spectrum", None)
            self._segment, from_s = reader.latest_segment(self._name), reader.resume_s(self._name)
            firsts = {name: reader.arrivals(self._name, self._segment, one.id)[0] for name, one in series.items()}
            stored = reader.stored_plateaus("station = ? AND NOT (tentative OR withdrawn)", self._name, latest=HISTORY)
        judged = {name: one.arrivals if skip else one.analysed for name, one in series.items()}
        if late_from_s is not None and from_s is not None:
            from_s = min(from_s, late_from_s - _RUN_UP_S)
            for item in reversed(stored):  # never from the middle of a plateau
                if item.segment == self._segment and item.plateau.limits_s.end_s + REACH_S > from_s:
                    from_s = min(from_s, item.plateau.limits_s.start_s - _RUN_UP_S / 3)
        if late_from_s is not None:
            judged |= self._analysed()
            stored = [
                s for s in stored if s.segment < self._segment or s.plateau.limits_s.start_s < (from_s or -math.inf)
            ]
        live = [name for name, one in series.items() if one.arrivals]
        self.station = Station(self._settings, History(item.plateau for item in stored), live)
        self._clocks, self._ended = {name: ClockCheck() for name in series}, None
        self._next = {name: max(judged[name], firsts[name], self._own_starts.get(name, 0)) for name in series}
        spans = {name: (max(firsts[name], self._own_starts.get(name, 0)), self._next[name]) for name in series}
        found = [] if skip else self._replay_epochs({name: series[name] for name in live}, spans, from_s)
        self.station.take_passing()
        if late_from_s is None:
            findings = Findings(found, settled_before_s=math.inf)
        else:
            findings = Findings(found, settled_before_s=late_from_s - REACH_S, whole=True)
        self.late_from_s, self._revised = None, True
        self._save(findings, checkpoint=True)
        self.reload_history()
        if until_step:
            return True
        waiting = {}
        for name, one in series.items():
            if self._next[name] < one.arrivals:
                block = np.concatenate(
                    [
                        np.empty((0, 4)),
                        *reader.blocks(one.id, one.unanalysed_from_s, None, (self._next[name], one.arrivals)),
                    ]
                )
                waiting[name] = block[np.argsort(block[:, ARRIVAL])]
        return self._follow(waiting)

    def _replay_epochs(
        self, series: Mapping[Channel, Series], spans: Mapping[Channel, tuple[int, int]], from_s: float | None
    ) -> list[Plateau]:
        """Each stretch with the settings of its own time. A plateau belongs to the time at which it ended."""
        found: list[Plateau] = []
        ids, history = {name: one.id for name, one in series.items()}, self.station.history
        held = epochs.since(self._storage.reader, self._name, self._segment, -math.inf if from_s is None else from_s)
        for (_, settings), (until_s, _) in pairwise(held):
            station = Station(settings, history, series)
            found = runs.updated(found, self._replay_judged(station, ids, spans, from_s, until_s))
            closing = copy.deepcopy(station)
            ended = [one for one in closing.finish() if "unfinished" not in one.flags]
            for plateau in ended:
                history.add(plateau)
            found, from_s = runs.updated(found, ended), from_s if station.resume_s is None else station.resume_s
            self._left_over = [*self._left_over, *station.take_candidates()]
        return runs.updated(found, self._replay_judged(self.station, ids, spans, from_s, math.inf))

    def _replay_judged(
        self,
        station: Station,
        ids: Mapping[Channel, int],
        spans: Mapping[Channel, tuple[int, int]],
        from_s: float | None,
        until_s: float,
    ) -> list[Plateau]:
        found: list[Plateau] = []
        for whole in self._storage.reader.side_by_side(ids, spans, from_s, _REPLAYED_S):
            blocks = {name: part for name, block in whole.items() if len(part := block[block[:, TIME] <= until_s])}
            if whole and not blocks:
                break
            for name, block in blocks.items() if station is self.station else ():
                self._clocks[name].adopt(block)
            channels = {name: as_sent(as_samples(block)) for name, block in blocks.items()}
            found = runs.updated(found, runs.feed(station, channels))
        return found

    def _analysed(self) -> dict[Channel, int]:
        held = {name: clock.undecided_from for name, clock in self._clocks.items()}
        return {
            name: arrival if (first := held.get(name)) is None else min(first, arrival)
            for name, arrival in self._next.items()
        }

    def _save(self, findings: Findings, checkpoint: bool = False, resumed: bool = False) -> None:
        """Results and the checkpoint go in one transaction, so that a crash loses both or neither."""
        outliers_s = self.station.take_outliers().tolist()
        if self.late_from_s is not None:  # beside a hole, good samples can look wrong; the rebuild judges them again
            self.late_from_s, outliers_s = min([self.late_from_s, *outliers_s]), []
        pauses, self._left_over = [*self._left_over, *findings.candidates, *self.station.take_candidates()], []
        findings = findings._replace(candidates=pauses)
        for one in findings.candidates:
            self._in_doubt = one if one.verdict == "uncertain" and one.kind == "melt" else self._in_doubt
        news = bool(findings.plateaus or findings.candidates or findings.wild or outliers_s)
        due = time.monotonic() - self._saved_s > _CHECKPOINT_EVERY_S
        if not (news or checkpoint or due or (resumed and self._tentative)):
            return
        findings = findings._replace(
            outliers=(self.station.primary, outliers_s),
            resume_s=self.station.resume_s if findings.next_segment is None else None,
            # While late samples wait, the old checkpoint stands: after a crash they are found to be late again.
            checkpoint=self.late_from_s is None,
            seen=self._analysed(),
            resumed=resumed,
        )
        saved = self._storage.write_blocking(lambda writer: results.save(writer, self._name, self._segment, findings))
        self._saved_s = time.monotonic()
        self._new_melts += [plateau for plateau in saved.new if plateau.kind == "melt"]
        self._revised |= news or saved.changed
        if findings.plateaus or saved.changed:
            self.reload_history()


def _joined(stretches: Sequence[Stretch], verdict: str) -> Floats:
    blocks = [stretch.block for stretch in stretches if stretch.verdict == verdict]
    return blocks[0] if len(blocks) == 1 else np.concatenate([np.empty((0, 4)), *blocks])
