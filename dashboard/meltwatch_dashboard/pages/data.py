"""Any time span of the stored readings. A zoom reads that span again, down to the single sample."""

import time
from collections.abc import Sequence

import numpy as np
from dash import html

from meltwatch.errors import InputError
from meltwatch.model import Mark, Plateau
from meltwatch.model.samples import Channel, Flag, sensor_channel, sensor_name
from meltwatch.model.view import Trace
from meltwatch_dashboard import feeds, formatting, widgets
from meltwatch_dashboard.feeds import Pace
from meltwatch_dashboard.figures import style
from meltwatch_dashboard.figures.style import Span
from meltwatch_dashboard.updater import Frame, Json, PageUpdater
from meltwatch_dashboard.viewer import Visit

_CHANNELS: tuple[Channel, ...] = ("pyrometer", "photodiode", "furnace", "ambient")
_LATEST = {"900": "15 min", "3600": "1 h", "21600": "6 h", "86400": "24 h", "604800": "7 days", "2592000": "30 days"}
_POINTS = 2400
_MOST_PLATEAUS = 100


def _latest(visit: Visit) -> str | None:
    """The chosen length, unless the span is given by its ends."""
    if visit.query.get("from") or visit.query.get("to"):
        return None
    return visit.query["last"] if visit.query.get("last") in _LATEST else "3600"


def _span_s(visit: Visit) -> Span:
    """The latest span ends at the newest sample, which in an old recording is not now."""
    start, end = visit.query.get("from"), visit.query.get("to")
    to_s = visit.viewer.read_moment(end) if end else (visit.monitor.status(visit.station).state.time_s or time.time())
    from_s = visit.viewer.read_moment(start) if start else to_s - float(_latest(visit) or 3600)
    if from_s >= to_s:
        raise InputError("The span ends before it begins.")
    return from_s, to_s


def _channels(visit: Visit) -> list[Channel]:
    status = visit.monitor.status(visit.station)
    return [channel for channel in (*_CHANNELS, *map(sensor_channel, status.sensors)) if status.samples.get(channel)]


def _key(channel: Channel) -> str:
    """For the ids of its elements, since a sensor's name is free text."""
    return channel if sensor_name(channel) is None else f"sensor-{channel.encode().hex()}"


async def layout(visit: Visit) -> object:
    presets = [
        widgets.page_link(text, visit.link("/data", last=key), key == _latest(visit)) for key, text in _LATEST.items()
    ]
    try:
        start, end = map(visit.viewer.moment, _span_s(visit))
        parts: list[object] = [_chart(index, channel) for index, channel in enumerate(_channels(visit))]
    except InputError as error:
        start, end = visit.query.get("from", ""), visit.query.get("to", "")
        parts = [html.P(f"▲ {error}", className="notice warning", role="alert")]
    ends = [widgets.field("From", "from", start), widgets.field("To", "to", end), widgets.submit("Show", "")]
    form = html.Form(ends, className="inline", **widgets.data(go=visit.link("/data")))
    note = "Zoom in for single samples. A download holds every sample of the span in view."
    return html.Div(
        [
            widgets.heading("Stored data", note=note),
            html.Div([html.Div(presets, className="row"), form], className="card spans"),
            html.Div(parts or widgets.empty("No readings yet"), className="stack"),  # type: ignore[arg-type]
        ],
        className="stack",
    )


def _chart(index: int, channel: Channel) -> html.Section:
    tools = [
        html.Span(id=f"{_key(channel)}-resolution", className="soft"),
        widgets.download("Download CSV", "", element_id=f"{_key(channel)}-csv"),
    ]
    return widgets.chart_card(
        sensor_name(channel) or formatting.sentence(channel),
        f"{_key(channel)}-chart",
        "low" if index else "",
        "data",
        tools,
    )


class DataUpdater(PageUpdater):
    def __init__(self, visit: Visit, frame: Frame) -> None:
        super().__init__(visit, frame)
        self._axis = style.TimeAxis(self.viewer, _span_s(visit)[1])
        self._channels, self._pace = _channels(visit), Pace(2.0)
        self._zoom: Span | None = None
        self._drawn: object = None

    async def slow(self) -> None:
        status = self.monitor.status(self.visit.station)
        zoom = self._axis.unzoomed(next(iter(self.zooms.values()), None))
        span_s = zoom or _span_s(self.visit)
        growing = (status.state.time_s or 0.0) <= span_s[1]
        wanted = (span_s, status.revision, status.marks_revision, status.samples if growing else None)
        if wanted == self._drawn or (zoom == self._zoom and not self._pace.due):
            return
        with self._pace:
            plateaus = await self.monitor.plateaus(status.name)
            remarks = (await self.monitor.marks(status.name, *span_s))[-_MOST_PLATEAUS:]
            traces = {name: await self.monitor.trace(status.name, name, *span_s, _POINTS) for name in self._channels}
        for channel, trace in traces.items():
            self.frame.figure(f"{_key(channel)}-chart", self._figure(channel, trace, span_s, plateaus, remarks))
            every = f"All {formatting.count(len(trace.usable) + len(trace.flagged), 'sample')}"
            self.frame.text(f"{_key(channel)}-resolution", "Thinned, with extremes kept" if trace.thinned else every)
        span = {"from": span_s[0], "to": span_s[1]}
        links = {f"{_key(name)}-csv": self.visit.api("samples", {"channel": name} | span) for name in self._channels}
        self.frame.signal("addresses", links)
        self._drawn, self._zoom = wanted, zoom

    def _figure(
        self, channel: Channel, trace: Trace, span_s: Span, plateaus: Sequence[Plateau], remarks: Sequence[Mark]
    ) -> Json:
        viewer, marks, samples = self.viewer, style.Marks(self.viewer), trace.usable
        zero, scale, unit, form = viewer.zero_K, 1.0, viewer.unit, ".3f"
        if channel == "photodiode":
            own_unit = self.monitor.status(self.visit.station).units.get(channel, "")
            (scale, unit), zero, form = style.prefixed(samples.value, own_unit), 0.0, ".7~g"
        if sensor := self.monitor.status(self.visit.station).sensors.get(sensor_name(channel) or ""):
            zero, unit, form = 0.0, style.literal(sensor.unit), ".7~g"
            for limit in (one for one in (sensor.min, sensor.max) if one is not None):
                marks.level(limit, "dash")
        is_worded = channel == self._channels[0] and len(remarks) <= 12
        middle = self._axis.one(sum(span_s) / 2)
        marks.remarks([(self._axis.one(one.t), one.text) for one in remarks], middle, is_worded)
        curve = style.line(_key(channel), marks.colours.ink, 1.5, hovertemplate=style.hover("", form, unit))
        curve |= feeds.points(self._axis, samples, zero, scale)
        if len(samples) < 200:
            curve |= {"mode": "lines+markers", "marker": {"size": 5}}
        seen = [p for p in plateaus if p.limits_s.end_s > span_s[0] and p.limits_s.start_s < span_s[1]]
        seen = seen[-_MOST_PLATEAUS:]
        for plateau in seen:
            start_s, end_s = plateau.limits_s.widened()
            marks.band(self._axis.one(start_s), self._axis.one(end_s), marks.colours.wash)
            if channel == self._channels[0] and len(seen) <= (3 if viewer.narrow else 10):
                marks.label(self._axis.one(max(start_s, span_s[0])), 1, plateau.kind)
        if not len(samples):
            marks.label(middle, 0.5, "No usable readings in this span", "center")
        y = style.titled(unit or "Signal", fixedrange=True, showticklabels=bool(len(samples)), automargin=False)
        margin = {"l": 66 if viewer.narrow else 92, "r": 12, "t": 8, "b": 42}  # alike, so that the charts line up
        # Flagged readings stand along the foot of the chart, where they cannot stretch its axis.
        foot = {"overlaying": "y", "visible": False, "range": [0, 1], "fixedrange": True}
        traces = [curve, self._flagged(trace, marks.colours)]
        return style.figure(
            viewer, traces, self._axis.axis(span_s, dated=True), y, yaxis2=foot, margin=margin, **marks.layout()
        )

    def _flagged(self, trace: Trace, colours: style.Palette) -> Json:
        flagged = trace.flagged
        text = [
            f"{value:.7g}: {', '.join(formatting.plain(str(bit.name)).lower() for bit in Flag(flag))}"
            for value, flag in zip(flagged.value.tolist(), flagged.flag.tolist(), strict=True)
        ]
        place = {"x": self._axis.many(flagged.time_s), "y": np.full(len(flagged), 0.03), "yaxis": "y2", "text": text}
        hover = "<b>%{text}</b><br>%{x}<extra>Kept out of fits</extra>"
        return style.dots("Flagged", colours.warning, 9, "x", hovertemplate=hover) | place
