"""What a running monitor shows. The dashboard reads through this, and changes things only over HTTP."""

from typing import NamedTuple, Protocol

from msgspec import Struct

from meltwatch.model.results import (
    Alarm,
    AuditEntry,
    Candidate,
    Event,
    FitDetail,
    Identity,
    Mark,
    Measurement,
    Plan,
    Plateau,
    Repeatability,
    State,
    Wish,
)
from meltwatch.model.samples import Channel, Refusal, Samples
from meltwatch.model.scans import Scan, ScanSummary
from meltwatch.model.transfer import Transfer


class SensorReading(Struct, frozen=True, kw_only=True):
    value: float | None  # None if there is none, or the newest is not usable
    unit: str
    age_s: float | None
    fresh: bool
    min: float | None
    max: float | None
    beyond_limit: bool


class StationStatus(Struct, frozen=True, kw_only=True):
    name: str
    state: State
    primary: str  # the channel that is analysed: pyrometer or photodiode
    live: bool  # fresh readings are arriving
    age_s: float | None  # since the last fresh reading, by the monitor's clock
    samples: dict[str, int]
    refused: int
    units: dict[str, str]
    notices: tuple[str, ...]  # such as "unit assumed"
    cell: str | None  # as set; `state.cell` may be a guess
    reference_K: float | None
    reference_u_K: float | None
    required_s: float
    identity: Identity
    measurement: Measurement | None  # the one that runs, or else the latest
    measurement_left_s: float | None
    view_from_s: float | None  # where the live curve starts so that it holds the whole of the latest melt
    revision: int  # grows when plateaus, flags or the clock change, so that drawn curves are out of date
    marks_revision: int
    scans_revision: int  # grows when a scan comes or is changed
    lamp: str | None  # for scans that name none
    furnace: SensorReading | None  # in kelvin
    sensors: dict[str, SensorReading]
    faulty: tuple[str, ...]  # the channels for which `sensor_fault` is true
    standby: bool
    archived: bool
    watching: tuple[str, ...]  # the alarms that can be raised now
    unwatched: dict[str, str]  # why the others cannot


class ChannelHealth(Struct, frozen=True, kw_only=True):
    station: str
    channel: str
    samples: int
    rate_Hz: float | None
    age_s: float | None
    clock_offset_s: float | None  # the newest stamp less its arrival time
    refused: int


class Health(Struct, frozen=True, kw_only=True):
    subscribed: bool
    storing: bool
    broker_host: str
    broker_port: int
    embedded_broker: bool
    notifications_failing: dict[str, str]  # why, by the target's name
    broker_problems: list[str]  # those that leave the connection standing
    version: str


class Trace(NamedTuple):
    """A time span, thinned so that extremes survive. Flagged readings stand apart, to keep them off the axes."""

    usable: Samples
    flagged: Samples
    thinned: bool


class PoiPoint(NamedTuple):
    time_s: float
    poi_K: float
    u_K: float | None


class MonitorView(Protocol):
    """Call it on the monitor's loop. Plain methods answer from memory; an unknown name raises NotFoundError."""

    def health(self) -> Health: ...

    def stations(self, archived: bool = False) -> list[str]:
        """Those in use, or else the archived ones."""

    def wishes(self, station: str) -> list[Wish]: ...

    def news(self) -> list[Event]:
        """The wishes that have lately come true, oldest first."""

    def status(self, station: str) -> StationStatus: ...

    def alarms(self) -> list[Alarm]:
        """Those that are active or not yet acknowledged, newest first."""

    def channels(self) -> list[ChannelHealth]: ...

    def refusals(self) -> list[Refusal]:
        """The latest, newest first."""

    def poi_trail(self, station: str) -> list[PoiPoint]:
        """The provisional POI through the latest melt."""

    def tail(self, station: str, channel: Channel, cursor: int | None) -> tuple[int, Samples | None]:
        """The next cursor, and the usable samples stored since this one, in order of arrival.

        None for the samples means that the cursor is None or too old: start again from `trace`.
        """

    async def changed(self, station: str | None, seen: int, timeout_s: float) -> int:
        """Wait until the station's counter of changes differs from `seen`, or the time is up, and return it.

        Samples, states and alarms all count. None stands for the whole monitor.
        """

    async def trace(
        self, station: str, channel: Channel, from_s: float | None, to_s: float | None, points: int = 2000
    ) -> Trace:
        """With no end, only what came since the sender's clock last stepped back.

        On a station with only a photodiode, "pyrometer" gives the temperatures worked out from it; so does `tail`.
        """

    async def rate_trace(self, station: str, from_s: float | None, to_s: float | None, points: int = 600) -> Samples:
        """dT/dt in K/s."""

    async def plateaus(self, station: str, dismissed: bool = False, withdrawn: bool = False) -> list[Plateau]:
        """Oldest first; with the dismissed and the withdrawn ones if asked."""

    async def revisions(self, station: str, plateau_id: int) -> list[tuple[Plateau, dict[str, object]]]:
        """Oldest first, each with all of the station's settings."""

    async def objections(self, station: str) -> dict[int, str]:
        """By the id of each approved result that later samples would change."""

    async def audit(self, from_s: float | None = None, to_s: float | None = None, latest: int = -1) -> list[AuditEntry]:
        """Oldest first."""

    async def candidates(self, station: str) -> list[Candidate]:
        """Oldest first."""

    async def fit_detail(self, station: str, plateau_id: int) -> FitDetail: ...

    async def repeatability(self, station: str) -> list[Repeatability]: ...

    async def plans(self, station: str) -> list[Plan]:
        """For the furnace step last used, and then for some about it. None until the cell has the history."""

    async def marks(self, station: str, from_s: float | None = None, to_s: float | None = None) -> list[Mark]: ...

    async def measurements(self, station: str) -> list[Measurement]: ...

    async def scans_about(
        self, station: str, from_s: float | None, to_s: float | None, lamp: str | None = None
    ) -> list[ScanSummary]:
        """Those that `transfer` would choose among, oldest first, with other lamps' and the dismissed ones."""

    async def scan(self, station: str, scan_id: int) -> tuple[ScanSummary, Scan]: ...

    async def transfer(self, station: str, from_s: float | None, to_s: float | None, lamp: str | None) -> Transfer:
        """One lamp's result, without the single readings. Where several lamps fit, it raises SeveralLampsError."""

    async def alarm_history(self, limit: int = 200) -> list[Alarm]: ...
