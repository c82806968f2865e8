"""The whole configuration file. Every key has a default."""

from pathlib import Path

from pydantic import Field, PositiveFloat

from meltwatch.settings.access import WebSettings
from meltwatch.settings.base import Section
from meltwatch.settings.broker import BrokerSettings
from meltwatch.settings.notify import NotifySettings
from meltwatch.settings.sources import LimitSettings, SourceSettings
from meltwatch.settings.station import StationSettings

DEFAULT_DATA = Path("meltwatch-data")


class Config(Section):
    data: Path = DEFAULT_DATA
    retention_days: PositiveFloat | None = None
    only_stations: tuple[str, ...] = ()  # empty: every station on the broker
    broker: BrokerSettings = BrokerSettings()
    web: WebSettings = WebSettings()
    notify: NotifySettings = NotifySettings()
    limits: LimitSettings = LimitSettings()
    source: tuple[SourceSettings, ...] = ()
    stations: dict[str, StationSettings] = Field(default_factory=dict)

    def station(self, name: str) -> StationSettings:
        return self.stations.get(name) or StationSettings()
