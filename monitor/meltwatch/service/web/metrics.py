"""The monitor's figures in Prometheus' form."""

from collections.abc import Iterator, Sequence
from typing import get_args

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from meltwatch.alarms.catalogue import KINDS
from meltwatch.model import Phase
from meltwatch.model.view import MonitorView

_OF_STATE = {
    "temperature_K": ("temperature_kelvin", "The newest reading, uncalibrated"),
    "rate_K_per_s": ("rate_kelvin_per_second", "dT/dt"),
    "poi_K": ("poi_kelvin", "The latest melt's point of inflection, uncalibrated"),
    "poi_u_K": ("poi_uncertainty_kelvin", "Its standard uncertainty"),
    "provisional": ("poi_provisional", "1 while it is provisional"),
    "duration_s": ("plateau_duration_seconds", "Forecast or final"),
    "remaining_s": ("plateau_remaining_seconds", "By the forecast"),
}
_OF_CHANNEL = {"samples": ("samples", "Samples stored"), "age_s": ("sample_age_seconds", "Since the last fresh one")}


def _gauge(name: str, text: str, labels: list[str], rows: Sequence[tuple[list[str], float | None]]) -> Metric:
    family = GaugeMetricFamily(f"meltwatch_{name}", text, labels=labels)
    for values, figure in rows:
        if figure is not None:
            family.add_metric(values, float(figure))
    return family


class _Figures(Collector):
    def __init__(self, monitor: MonitorView) -> None:
        self._monitor = monitor

    def collect(self) -> Iterator[Metric]:
        health, channels = self._monitor.health(), self._monitor.channels()
        stations = [self._monitor.status(name) for name in self._monitor.stations()]
        yield _gauge("subscribed", "1 while subscribed at the broker", [], [([], health.subscribed)])
        yield _gauge("storing", "1 while samples can be stored", [], [([], health.storing)])
        yield _gauge("live", "1 while fresh readings arrive", ["station"], [([s.name], s.live) for s in stations])
        for field, (name, text) in _OF_STATE.items():
            yield _gauge(name, text, ["station"], [([s.name], getattr(s.state, field)) for s in stations])
        phases = [([s.name, phase], s.state.phase == phase) for s in stations for phase in get_args(Phase)]
        yield _gauge("phase", "1 for the present phase", ["station", "phase"], phases)
        alarms = [([s.name, alarm], alarm in s.state.alarms) for s in stations for alarm in KINDS]
        yield _gauge("alarm", "1 while the condition is true", ["station", "alarm"], alarms)
        for field, (name, text) in _OF_CHANNEL.items():
            figures = [([c.station, c.channel], getattr(c, field)) for c in channels]
            yield _gauge(name, text, ["station", "channel"], figures)
        yield _gauge("standby", "1 while it is on standby", ["station"], [([s.name], s.standby) for s in stations])
        furnaces = [([s.name], s.furnace.value) for s in stations if s.furnace and s.furnace.fresh]
        yield _gauge("furnace_kelvin", "The furnace channel's reading, while it is fresh", ["station"], furnaces)
        sensors = [([s.name, name, one.unit], one.value) for s in stations for name, one in s.sensors.items()]
        yield _gauge("sensor", "Another sensor's newest reading", ["station", "sensor", "unit"], sensors)
        refused = CounterMetricFamily("meltwatch_refused", "Refusals of messages", labels=["station"])
        for station in stations:
            refused.add_metric([station.name], station.refused)
        yield refused


def exposition(monitor: MonitorView) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Figures(monitor))
    ProcessCollector(registry=registry)
    return generate_latest(registry)
