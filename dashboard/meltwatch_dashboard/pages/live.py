"""The live page: the readouts, and the curves of the melt under way."""

import math
from typing import Any

import numpy as np
from dash import dcc, html

from meltwatch.model import Mark, Plan, Plateau
from meltwatch.model.samples import Samples
from meltwatch.model.view import StationStatus
from meltwatch_dashboard import feeds, formatting, marks, plan, readouts, widgets
from meltwatch_dashboard.feeds import Feed, Pace
from meltwatch_dashboard.figures.live import LiveFigures
from meltwatch_dashboard.figures.style import Span, TimeAxis
from meltwatch_dashboard.pages.watch import standby_button
from meltwatch_dashboard.updater import Frame, PageUpdater
from meltwatch_dashboard.viewer import Visit

_READOUTS = {
    "phase": readouts.phase,
    "temperature": readouts.temperature,
    "poi": readouts.poi,
    "remaining": readouts.remaining,
    "furnace": readouts.furnace,
    "measurement": readouts.measurement,
}
_EARLIER_MELTS = 2
_BEFORE_MELT_S = 300.0
_LATEST_S = 300.0  # what the zoom shows before any melt


async def layout(visit: Visit) -> object:
    tiles = [_tile(name) for name in _READOUTS]
    charts = [
        widgets.chart_card("Curve", "curve", "large", tools=[marks.button(visit)]),
        widgets.chart_card("Plateau in millikelvin", "plateau", "large"),
        widgets.chart_card("dT/dt", "rate"),
        widgets.chart_card("Photodiode", "photodiode"),
        widgets.chart_card("Provisional POI ± U", "trail"),
    ]
    return html.Div(
        [
            html.H1(f"Live: {visit.station}", className="unseen"),
            html.Div(tiles, className="readouts"),
            html.Div(id="sensors", className="sensors"),
            html.Div(id="standing-by"),
            html.Div(id="notices"),
            html.Div(id="plan"),
            html.Div(charts, className="live-charts"),
        ],
        className="live",
    )


def _value_id(name: str) -> str:
    # `#poi` holds the value with its uncertainty and its standing, so that it is never read without them.
    return "poi-value" if name == "poi" else name


def _tile_id(name: str) -> str:
    return "poi" if name == "poi" else f"{name}-tile"


def _tile(name: str) -> html.Div:
    parts = [
        html.Div(id=f"{name}-label", className="label"),
        html.Div(id=_value_id(name), className="value"),
        html.Div(id=f"{name}-first", className="sub first"),
        html.Div(id=f"{name}-second", className="sub"),
        html.Div(id="measure", className="operator") if name == "measurement" else None,
    ]
    return html.Div(parts, id=_tile_id(name), className=f"card readout {name}")


class LiveUpdater(PageUpdater):
    eager = True

    def __init__(self, visit: Visit, frame: Frame) -> None:
        super().__init__(visit, frame)
        self._axis = axis = TimeAxis(self.viewer, self.monitor.status(visit.station).state.time_s or 0.0)
        self._reading = Feed(self, axis, "reading", "pyrometer", self.viewer.zero_K)
        self._furnace = Feed(self, axis, "furnace", "furnace", self.viewer.zero_K)
        self._plateau = Feed(self, axis, "plateau", "pyrometer", self.viewer.zero_K)
        self._photodiode = Feed(self, axis, "photodiode", "photodiode")
        self._rate, self._rate_pace = Samples.of([], []), Pace(1.0)
        self._melts: list[Plateau] = []
        self._melt_curves: dict[object, Samples] = {}
        self._earlier: list[str] = []
        self._read: dict[str, object] = {}  # for what each of those was last read
        self._melts_pace = Pace(1.0)
        self._plans: list[Plan] = []
        self._marks: list[Mark] = []

    def quick(self) -> None:
        status, frame = self.monitor.status(self.visit.station), self.frame
        for name, read in _READOUTS.items():
            readout = read(self.viewer, status)
            frame.text(f"{name}-label", readout.label)
            frame.text(_value_id(name), readout.value)
            frame.text(f"{name}-first", readout.first)
            frame.text(f"{name}-second", readout.second)
            frame.mark(_tile_id(name), "look", readout.look)
        frame.mark("temperature", "time-s", str(status.state.time_s or ""))
        measuring = readouts.is_measuring(status)
        frame.region_of("measure", (measuring, status.required_s), lambda: self._button(status, measuring))
        frame.region_of("notices", status.notices, lambda: self._notices(status))
        self._show_sensors(status)
        asks = status.archived, status.standby, "no_data" in status.state.alarms and not status.live
        frame.region_of("standing-by", asks, lambda: self._standing_by(*asks))
        for feed in (self._reading, self._plateau, self._furnace, self._photodiode):
            feed.extend()

    def _show_sensors(self, status: StationStatus) -> None:
        """Their values go as texts, which cost the page far less than a region does."""
        shown = {name: readouts.sensor(reading, status.standby) for name, reading in status.sensors.items()}
        layout = [(name, look) for name, (_, look) in shown.items()]
        self.frame.region_of("sensors", layout, lambda: [self._chip(index, *one) for index, one in enumerate(layout)])
        self.frame.signal("sensors", [text for text, _ in shown.values()])

    def _chip(self, index: int, name: str, look: str) -> html.A:
        parts = [html.Span(name, className="label"), html.Strong(id=f"sensor-{index}")]
        return html.A(parts, href=self.visit.link("/data"), className="card", **widgets.data(page="", look=look))

    def _standing_by(self, archived: bool, standby: bool, is_silent: bool) -> html.Div | None:
        if archived:
            return html.Div("This station is archived. It comes back with its next reading.", className="notice")
        text = "On standby: the lack of data raises no alarm." if standby else "Is the furnace off on purpose?"
        parts = [html.Span(text), standby_button(self.visit, standby)]
        return (
            html.Div(parts, className=f"notice spans{'' if standby else ' operator'}") if standby or is_silent else None
        )

    def _button(self, status: StationStatus, measuring: bool) -> html.Button:
        request = f"POST {self.visit.api('measurements')}"
        if measuring:
            return widgets.action("■ Stop measurement", request, {"action": "stop"})
        return widgets.action("Start measurement", request, {"action": "start", "planned_s": status.required_s})

    def _notices(self, status: StationStatus) -> list[Any]:
        more = len(status.notices) - 1
        link = dcc.Link(f"{more} more in Diagnostics" if more else "Diagnostics", href=self.visit.link("/diagnostics"))
        return [html.P([formatting.sentence(text), " ", link], className="notice") for text in status.notices[:1]]

    async def slow(self) -> None:
        status = self.monitor.status(self.visit.station)
        self._axis.offset_s = self.viewer.offset_s(status.state.time_s or 0.0)
        melt_s = _melt_span(status)
        close_s = melt_s or _latest_span(status)
        ended = melt_s is not None and (status.state.time_s or 0.0) > melt_s[1]
        wanted = [
            (self._reading, status.primary, "curve"),
            (self._furnace, "furnace", "curve"),
            (self._photodiode, "photodiode", "photodiode"),
        ]
        for feed, channel, chart in wanted:
            if status.samples.get(channel):
                await feed.keep(status, status.view_from_s, None, self._zoom(chart))
        await self._plateau.keep(status, close_s[0], close_s[1] if ended else None, self._zoom("plateau"))
        await self._keep_rate(status)
        await self._keep_earlier(status)
        await self._keep_plan(status)
        if self._read.get("marks") != (wanted_marks := (status.marks_revision, status.view_from_s)):
            self._marks, self._read["marks"] = await self.monitor.marks(status.name, status.view_from_s), wanted_marks
        self._draw(status, melt_s, close_s)

    async def _keep_plan(self, status: StationStatus) -> None:
        wanted = status.revision, status.cell, status.required_s
        if self._read.get("plan") != wanted:
            self._plans, self._read["plan"] = await self.monitor.plans(status.name), wanted
        shown = [] if status.state.phase == "melting" else self._plans
        self.frame.region_of("plan", (shown, status.required_s), lambda: plan.strip(shown, status.required_s))

    def _zoom(self, chart: str) -> Span | None:
        return self._axis.unzoomed(self.zooms.get(chart))

    def _in_view(self, chart: str, feed: Feed, span_s: Span) -> Span:
        """The span whose readings set a chart's height."""
        zoom = self._zoom(chart)
        return zoom if zoom is not None and len(feed.between(*zoom)) else span_s

    def _draw(self, status: StationStatus, melt_s: Span | None, close_s: Span) -> None:
        state, drawn = status.state, self._reading.drawn
        now_s = state.time_s or 0.0
        from_s = max(status.view_from_s or -math.inf, float(drawn.time_s[0]) if len(drawn) else now_s)
        if melt_s is not None and state.phase in ("melting", "molten"):  # the melt gets the room
            from_s = max(from_s, melt_s[0] - _BEFORE_MELT_S)
        to_s = max(now_s, melt_s[1] if melt_s and state.phase == "melting" else now_s)
        span_s = _stepped(from_s, to_s + 0.03 * (to_s - from_s) + 10)
        figures = LiveFigures(self.viewer, self._axis, status, span_s, self._earlier, self._marks)
        start_s, inner_start_s, inner_end_s, end_s = state.limits_s or (None,) * 4
        close, last_s = self._plateau.drawn, inner_end_s or end_s or close_s[1]
        flat = close[(close.time_s >= (inner_start_s or start_s or close_s[0])) & (close.time_s <= last_s)]
        curve_s = self._in_view("curve", self._reading, span_s)
        self.frame.figure("curve", figures.curve(self._reading.between(*curve_s), self._furnace.between(*curve_s)))
        self.frame.figure("plateau", figures.plateau(close_s, flat if len(flat) else close, of_melt=melt_s is not None))
        self.frame.figure(
            "rate", figures.rate(self._rate.value[self._rate.time_s >= (self._zoom("rate") or span_s)[0]])
        )
        signal = self._photodiode.between(*self._in_view("photodiode", self._photodiode, span_s))
        self.frame.figure("photodiode", figures.photodiode(signal))
        self.frame.figure("trail", figures.trail(self.monitor.poi_trail(status.name), close_s))

    async def _keep_rate(self, status: StationStatus) -> None:
        zoom = self._zoom("rate")
        wanted = (zoom, status.view_from_s, status.state.time_s, status.revision)
        if self._read.get("rate") == wanted or not self._rate_pace.due:
            return
        from_s, to_s = zoom or (status.view_from_s, None)
        with self._rate_pace:
            rate = await self.monitor.rate_trace(status.name, from_s, to_s, 400)
        self._rate, self._read["rate"] = rate[np.isfinite(rate.value)], wanted
        self.frame.series("rate", feeds.points(self._axis, self._rate))

    async def _keep_earlier(self, status: StationStatus) -> None:
        """The cell's last melts, moved so that their onsets fall on this one's."""
        if self._read.get("melts") != status.revision and self._melts_pace.due:
            with self._melts_pace:
                self._melts = [p for p in await self.monitor.plateaus(status.name) if p.kind == "melt"]
            self._read["melts"] = status.revision
        onset_s = status.state.limits_s.start_s if status.state.limits_s else None
        cell = status.state.cell or status.cell
        melts = [
            melt
            for melt in reversed(self._melts)
            if onset_s is not None and melt.cell == cell and "onset_not_seen" not in melt.flags
            if melt.limits_s.end_s <= onset_s
        ][:_EARLIER_MELTS]
        wanted = (onset_s, self._axis.offset_s, [melt.limits_s for melt in melts])
        if self._read.get("earlier") == wanted:
            return
        curves: dict[object, Samples] = {}
        for index, melt in enumerate(melts):
            start_s = melt.limits_s.start_s
            if (curve := self._melt_curves.get(melt.limits_s)) is None:
                span_s = melt.limits_s.widened(0.12 * melt.limits_s.length_s)
                curve = (await self.monitor.trace(status.name, "pyrometer", *span_s, 300)).usable
            curves[melt.limits_s] = curve
            moved = Samples(curve.time_s + ((onset_s or 0.0) - start_s), curve.value, curve.flag)
            self.frame.series(f"earlier-{index}", feeds.points(self._axis, moved, self.viewer.zero_K))
        today = self.viewer.moment(onset_s, "%F")
        self._earlier = [
            "Melt of " + self.viewer.moment(at_s, "%H:%M" if self.viewer.moment(at_s, "%F") == today else "%d %b %H:%M")
            for at_s in (melt.limits_s.start_s for melt in melts)
        ]
        self._melt_curves, self._read["earlier"] = curves, wanted


def _stepped(from_s: float, to_s: float) -> Span:
    """A time axis that moves in steps: each move costs a whole drawing."""
    step_s = 2.0 ** math.floor(math.log2(max(to_s - from_s, 60.0) / 16))
    return math.floor(from_s * 4 / step_s) * step_s / 4, math.ceil(max(to_s, from_s + 60) / step_s) * step_s


def _melt_span(status: StationStatus) -> Span | None:
    """The latest melt with a margin, as far as its end is known or forecast."""
    state = status.state
    if state.limits_s is None or state.limits_s.start_s is None or state.time_s is None:
        return None
    start_s, end_s = state.limits_s.start_s, state.limits_s.end_s
    if end_s is None:
        end_s = state.time_s + max(0.0, state.remaining_s or 0.0)
        if state.end_range_s is not None:  # a first melt's interval may reach far beyond any use
            end_s = max(end_s, min(state.end_range_s[1], end_s + 0.4 * (end_s - start_s)))
        if status.measurement is not None and readouts.is_measuring(status):
            end_s = max(end_s, min(status.measurement.start_s + status.measurement.planned_s, 2 * end_s - start_s))
    margin_s = 0.05 * (end_s - start_s) + 5
    return _stepped(start_s - margin_s, end_s + margin_s)


def _latest_span(status: StationStatus) -> Span:
    now_s = status.state.time_s or 0.0
    to_s = math.ceil((now_s + 10) / 30) * 30
    return to_s - _LATEST_S, to_s
