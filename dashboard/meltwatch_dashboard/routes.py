"""Which page belongs to which address."""

import logging
from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple

from meltwatch.errors import MeltwatchError
from meltwatch_dashboard import widgets
from meltwatch_dashboard.pages import (
    alarms,
    audit,
    cell,
    data,
    diagnostics,
    history,
    live,
    overview,
    plateau,
    scan,
    settings,
    transfer,
    upload,
    waiting,
    watch,
)
from meltwatch_dashboard.updater import Frame, Json, PageUpdater
from meltwatch_dashboard.viewer import Visit

log = logging.getLogger(__name__)


class Page(NamedTuple):
    title: str
    layout: Callable[[Visit], Awaitable[object]]
    updater: type[PageUpdater] = PageUpdater
    of_station: bool = True
    answer: Callable[[Visit, Json], object] | None = None


PAGES = {
    "/": Page("Live", live.layout, live.LiveUpdater),
    "/watch": Page("Watch", watch.layout, watch.WatchUpdater),
    "/history": Page("History", history.layout, history.HistoryUpdater),
    "/plateau": Page("Plateau", plateau.layout, plateau.PlateauUpdater),
    "/cell": Page("Cell", cell.layout, cell.CellUpdater),
    "/data": Page("Data", data.layout, data.DataUpdater),
    "/transfer": Page("Transfer", transfer.layout, transfer.TransferUpdater),
    "/scan": Page("Scan", scan.layout, scan.ScanUpdater),
    "/settings": Page("Settings", settings.layout),
    "/overview": Page("Overview", overview.layout, overview.OverviewUpdater, of_station=False),
    "/alarms": Page("Alarms", alarms.layout, alarms.AlarmsUpdater, of_station=False),
    "/audit": Page("Audit trail", audit.layout, of_station=False),
    "/diagnostics": Page("Diagnostics", diagnostics.layout, diagnostics.DiagnosticsUpdater, of_station=False),
    "/analyze": Page("Analyse a file", upload.layout, of_station=False, answer=upload.answer),
}
_WAITING = Page("Waiting for data", waiting.layout, waiting.WaitingUpdater)


async def _no_such_page(visit: Visit) -> object:
    return widgets.empty("There is no such page", "Choose one from the menu above.")


def _page(visit: Visit) -> Page:
    page = PAGES.get(visit.path) or Page("No such page", _no_such_page, of_station=False)
    lacking = (
        visit.known_station is None
        if page.of_station
        else visit.path == "/overview" and not (visit.monitor.stations() or visit.monitor.stations(archived=True))
    )
    return _WAITING if lacking else page


def title(visit: Visit) -> str:
    page = _page(visit)
    return f"{page.title} · {visit.known_station}" if page.of_station and visit.known_station else page.title


async def layout(visit: Visit) -> Any:
    try:
        return await _page(visit).layout(visit)
    except Exception as error:
        return _apology(visit, error)


def _apology(visit: Visit, error: Exception) -> object:
    """Left to Dash, a failure would be logged nowhere, and the page before would stay up."""
    if isinstance(error, MeltwatchError):
        return widgets.empty("This page cannot be shown", str(error))
    log.error("The page %r could not be drawn", visit.path, exc_info=error)
    return widgets.empty(
        "This page cannot be shown", "That is a fault in Meltwatch. The monitor's log has the details."
    )


def updater(visit: Visit, frame: Frame) -> PageUpdater:
    try:
        return _page(visit).updater(visit, frame)
    except MeltwatchError:  # the layout has said why
        return PageUpdater(visit, frame)


def answer(visit: Visit, body: Json) -> object:
    show = _page(visit).answer
    try:
        return None if show is None else show(visit, body)
    except Exception as error:
        return _apology(visit, error)
