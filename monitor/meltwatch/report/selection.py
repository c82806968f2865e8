"""Which of a station's stored scans make up a transfer: one lamp's, with the blackbody and the darks of its runs."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from meltwatch.errors import InputError, NotFoundError
from meltwatch.model.scans import UNNAMED, ScanSummary, lamp_name
from meltwatch.radiometry.comparable import check_size, only_lamp
from meltwatch.radiometry.runs import SESSION_PAUSE_S, bench_runs
from meltwatch.store import scans
from meltwatch.store.reader import Reader

Run = list[ScanSummary]


class Request(NamedTuple):
    """With no start, it means the latest session that has the blackbody. `lamp` may be `UNNAMED`."""

    from_s: float | None = None
    to_s: float | None = None
    lamp: str | None = None


class Selection(NamedTuple):
    runs: list[Run]
    lamp: str | None
    borrowed: str | None  # the source that the span lacks, and that was taken from its runs

    def with_nearest_lamp_scans(self) -> "Selection":
        """Return it with only those scans of the lamp in each run that were taken next to the blackbody's."""
        return self._replace(runs=[_with_nearest_visit(run) for run in self.runs])


def lamp_asked_for(text: str | None) -> str | None:
    """Return the lamp that a user's text asks for, or None if it is blank and so fits any."""
    if text is None or not text.strip():
        return None
    return lamp_name(text) or UNNAMED


def select(reader: Reader, station: str, request: Request) -> Selection:
    """Return the scans for a request. If they are of several lamps, the error names those."""
    asked_for = _asked_for(reader, station, request)
    ids = {scan.id for scan in asked_for}
    runs = _runs_of(reader, station, asked_for)

    # A span that is one measurement often holds the blackbody alone, and one about a lamp's scans holds only those.
    borrowed = None
    if not any(is_of(scan, request.lamp) for scan in asked_for):
        borrowed = "lamp"
    elif not any(scan.source == "blackbody" for scan in asked_for):
        borrowed = "blackbody"

    def is_wanted(scan: ScanSummary) -> bool:
        if scan.source == "lamp" and not is_of(scan, request.lamp):
            return False
        return scan.id in ids or scan.source in ("dark", borrowed)

    chosen = []
    for run in runs:
        lamps = [scan for scan in run if scan.source == "lamp"]
        is_another_lamps = lamps and not any(is_of(scan, request.lamp) for scan in lamps)
        if not is_another_lamps:
            chosen.append(list(filter(is_wanted, run)))
    every = [scan for run in chosen for scan in run]
    names = [scan.lamp for scan in every if scan.source == "lamp"]
    if request.lamp is not None and not names:
        raise _no_such_lamp(reader, station, request)
    if not names and scans.lamp_names(reader, station):
        raise InputError(
            f"There is no reading of the lamp within {SESSION_PAUSE_S / 3600:g} hours of the blackbody's. The station "
            "has some from other times: check their dates, or give a span that holds both sources."
        )
    lamp = only_lamp(names)
    check_size(len(every), sum(scan.readings for scan in every))
    return Selection(chosen, lamp, borrowed)


def scans_about(reader: Reader, station: str, request: Request) -> list[ScanSummary]:
    """Return the scans that `select` chooses among, with other lamps' and the dismissed ones, in time order."""
    if request.from_s is None:
        session = _latest_session(reader, station, request, dismissed_too=True)
        if not session:
            session = _latest_session(reader, station, request._replace(lamp=None), dismissed_too=True)
        return scans.listed(reader, station, session[0].t, request.to_s) if session else []
    in_span = scans.listed(reader, station, request.from_s, request.to_s)
    if not in_span:
        return []
    every = in_span + [scan for run in _runs_of(reader, station, in_span) for scan in run]
    return scans.listed(reader, station, min(scan.t for scan in every), max(scan.last_t for scan in every))


def _runs_of(reader: Reader, station: str, some: Run) -> list[Run]:
    """Return the whole runs on the bench that these scans, which are in time order, belong to."""
    last_s = max(scan.last_t for scan in some)
    around = scans.listed(reader, station, some[0].t - SESSION_PAUSE_S, last_s + SESSION_PAUSE_S)
    ids = {scan.id for scan in some}
    runs = bench_runs([scan for scan in around if not scan.dismissed or scan.id in ids])
    return [run for run in runs if any(scan.id in ids for scan in run)]


def _latest_session(reader: Reader, station: str, request: Request, dismissed_too: bool = False) -> Run:
    """Return the latest scans that have no pause of 12 hours and could give a transfer, or else simply the latest.

    So a lamp's scan on a later day hides nothing.
    """
    fallback: Run = []
    for session in _sessions(reader, station, request.to_s):
        in_use = [scan for scan in session if not scan.dismissed]
        if request.lamp is not None and not any(is_of(scan, request.lamp) for scan in in_use):
            continue
        found = session if dismissed_too else in_use
        if any(scan.source == "blackbody" and "bad_time" not in scan.flags for scan in in_use):
            return found
        fallback = fallback or found
    return fallback


def _sessions(reader: Reader, station: str, to_s: float | None) -> Iterator[Run]:
    """Yield the scans in groups without a long pause, the latest group first, each in time order."""
    session: Run = []
    began_s = float("inf")
    for scan in scans.newest_first(reader, station, to_s):
        if session and began_s - scan.last_t > SESSION_PAUSE_S:
            yield _in_order(session)
            session = []
        session.append(scan)
        began_s = min(began_s, scan.t)
    if session:
        yield _in_order(session)


def _in_order(session: Run) -> Run:
    return sorted(session, key=lambda scan: (scan.t, scan.id))


def _asked_for(reader: Reader, station: str, request: Request) -> Run:
    if request.from_s is None:
        found = _latest_session(reader, station, request)
    else:
        found = [scan for scan in scans.listed(reader, station, request.from_s, request.to_s) if not scan.dismissed]
    if found:
        return found
    if request.lamp is not None and request.from_s is None:
        raise _no_such_lamp(reader, station, request)
    raise NotFoundError(
        f"Station {station} has no spectra{_in_span(request)}, or all are dismissed. "
        f"They arrive on meltwatch/{station}/spectrum."
    )


def is_of(scan: ScanSummary, lamp: str | None) -> bool:
    # A name from the configuration may hold spaces that a request's does not.
    return scan.source == "lamp" and lamp in (None, " ".join((scan.lamp or UNNAMED).split()))


def _in_span(request: Request) -> str:
    return "" if request.from_s is None and request.to_s is None else " in that time span"


def _no_such_lamp(reader: Reader, station: str, request: Request) -> NotFoundError:
    known = ", ".join(f'"{lamp or UNNAMED}"' for lamp in scans.lamp_names(reader, station)) or "none"
    return NotFoundError(
        f'Station {station} has no scan of the lamp "{request.lamp}"{_in_span(request)}. Its lamps: {known}.'
    )


def _with_nearest_visit(run: Sequence[ScanSummary]) -> Run:
    """Return the run without the lamp's scans on the far side of the blackbody's."""
    blackbody = [scan for scan in run if scan.source == "blackbody"]
    if not blackbody:
        return list(run)
    middle_s = (blackbody[0].t + blackbody[-1].last_t) / 2
    nearest = min(
        (scan for scan in run if scan.source == "lamp"), key=lambda scan: abs(scan.t - middle_s), default=None
    )
    if nearest is None:
        return list(run)
    return [scan for scan in run if scan.source != "lamp" or (scan.t < middle_s) == (nearest.t < middle_s)]
