"""Who is looking, and at what: a browser's unit, theme and time zone, and the address that it has open."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from typing import Literal
from urllib.parse import parse_qsl, quote, urlencode, urlsplit
from zoneinfo import ZoneInfo

from msgspec import Struct

from meltwatch.errors import InputError, NotFoundError
from meltwatch.model.rounding import UNKNOWN, decimals, number
from meltwatch.model.times import unix_s
from meltwatch.model.units import CELSIUS
from meltwatch.model.view import MonitorView

_LAST_DATE_S = datetime(9999, 1, 1, tzinfo=UTC).timestamp()


class View(Struct, frozen=True, kw_only=True):
    """As the browser sends it. `serial` tells one drawing of a page from the next."""

    address: str = "/"
    unit: Literal["K", "C"] = "K"
    dark: bool = False
    narrow: bool = False
    zone: str = "UTC"
    serial: int = 0


class Viewer:
    def __init__(self, view: View) -> None:
        self.dark, self.narrow = view.dark, view.narrow
        self.unit, self.zero_K = ("°C", CELSIUS.offset) if view.unit == "C" else ("K", 0.0)
        self.zone: tzinfo
        try:
            self.zone = ZoneInfo(view.zone)
        except (KeyError, ValueError, OSError):
            self.zone = UTC

    def degrees(self, temperature_K: float | None, places: int = 3) -> str:
        return number(None if temperature_K is None else temperature_K - self.zero_K, f".{places}f")

    def temperature(self, temperature_K: float | None, places: int = 3) -> str:
        return UNKNOWN if temperature_K is None else f"{self.degrees(temperature_K, places)} {self.unit}"

    def expanded(self, temperature_K: float | None, u_K: float | None) -> str:
        """The value ± U, with U = 2u."""
        if temperature_K is None or u_K is None:
            return self.temperature(temperature_K)
        places = decimals(2 * u_K)
        return f"{self.degrees(temperature_K, places)} ± {2 * u_K:.{places}f}\u00a0{self.unit}"

    def moment(self, time_s: float | None, form: str = "%Y-%m-%d %H:%M:%S") -> str:
        if time_s is None:
            return UNKNOWN
        try:
            return datetime.fromtimestamp(time_s, self.zone).strftime(form)
        except (OverflowError, ValueError, OSError):
            return f"{time_s:.0f} s"

    def clock(self, time_s: float | None) -> str:
        return self.moment(time_s, "%H:%M:%S")

    def offset_s(self, time_s: float) -> float:
        try:
            offset = datetime.fromtimestamp(time_s, self.zone).utcoffset()
        except (OverflowError, ValueError, OSError):
            offset = None
        return 0.0 if offset is None else offset.total_seconds()

    def read_moment(self, text: str) -> float:
        time_s = unix_s(text, zone=self.zone)
        if time_s is None or abs(time_s) > _LAST_DATE_S:
            raise InputError(f"{text[:40]!r} is not a time that has a date. Write it like 2026-09-21 14:30.")
        return time_s


@dataclass(frozen=True)
class Visit:
    monitor: MonitorView
    viewer: Viewer
    path: str
    query: Mapping[str, str]
    known_station: str | None  # the one asked for, or else the first; None if it has sent nothing yet

    @classmethod
    def of(cls, monitor: MonitorView, view: View) -> "Visit":
        address = urlsplit(view.address)
        query, names = dict(parse_qsl(address.query)), monitor.stations()
        wanted = query.get("station") or next((name for name in names if monitor.status(name).live), None)
        station = next((name for name in names if wanted in (None, name)), None)
        station = wanted if wanted in monitor.stations(archived=True) else station
        return cls(monitor, Viewer(view), address.path.rstrip("/") or "/", query, station)

    @property
    def station(self) -> str:
        if self.known_station is None:
            raise NotFoundError("No such station has sent anything yet.")
        return self.known_station

    def link(self, path: str, **query: object) -> str:
        """The address of a page, for the same station unless another is named."""
        return address_of(path, {"station": self.known_station} | query)

    def api(self, path: str, query: Mapping[str, object] | None = None) -> str:
        return address_of(f"/api/stations/{quote(self.station, safe='')}/{path}".rstrip("/"), query or {})


def address_of(path: str, query: Mapping[str, object]) -> str:
    text = urlencode({key: value for key, value in query.items() if value is not None})
    return f"{path}?{text}" if text else path
