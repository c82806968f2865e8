"""The live page's figures. Their long traces are series, which the page holds and the feeds extend."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from meltwatch.model import Mark
from meltwatch.model.samples import Floats, Samples
from meltwatch.model.view import PoiPoint, StationStatus
from meltwatch_dashboard import formatting
from meltwatch_dashboard.figures import style
from meltwatch_dashboard.figures.style import Marks, Span, TimeAxis
from meltwatch_dashboard.updater import Json
from meltwatch_dashboard.viewer import Viewer

_EARLIER_DASHES = ("dash", "dashdot", "dot")
_FLAT_K = 0.75  # from the POI. A hurried melt spans many kelvins between its knees
_LATEST_S = 30.0


@dataclass
class LiveFigures:
    viewer: Viewer
    axis: TimeAxis
    status: StationStatus
    span_s: Span
    earlier: Sequence[str]  # the labels of the series earlier-0, earlier-1 …
    remarks: Sequence[Mark]

    def __post_init__(self) -> None:
        self.state, self.colours = self.status.state, style.palette(self.viewer)

    def curve(self, reading_K: Floats, furnace_K: Floats) -> Json:
        if not len(reading_K):
            return style.placeholder(self.viewer, "No usable reading yet")
        zero_K, unit = self.viewer.zero_K, self.viewer.unit
        low_K, high_K = float(reading_K.min()), float(reading_K.max())
        end_s = self.state.limits_s.end_s if self.state.limits_s else None
        traces = self._earlier(unit, ".3f") if end_s is None or end_s > self.span_s[0] else []
        if len(furnace_K):
            # The furnace's own sensor may read far off, and must not flatten the curve.
            reach_K = high_K - low_K + 40
            near_K = furnace_K[(furnace_K > low_K - reach_K) & (furnace_K < high_K + reach_K)]
            low_K, high_K = float(near_K.min(initial=low_K)), float(near_K.max(initial=high_K))
            hover = style.hover("Furnace", ".2f", unit)
            traces.append(style.line("Furnace", self.colours.faint, 1.2, series="furnace", hovertemplate=hover))
        hover = style.hover("Reading", ".3f", unit)
        traces += self._cubic(zero_K, 1.0, self.colours.faint, 1.2)
        traces.append(style.line("Reading", self.colours.ink, 2.5, series="reading", tip=True, hovertemplate=hover))
        traces += self._poi(zero_K, 1.0)
        low, high = style.padded(low_K - zero_K, high_K - zero_K, 0.12, 0.2)
        y = style.titled(f"Reading / {unit}, uncalibrated", **style.ranged((low, high)))
        marks = self._marks(inner=not self.viewer.narrow, worded=True)
        remarks = [(self.axis.one(one.t), one.text) for one in self.remarks if one.t >= self.span_s[0]]
        marks.remarks(remarks[-12:], self.axis.one(sum(self.span_s) / 2))
        return style.figure(self.viewer, traces, self.axis.axis(self.span_s), y, legend=True, **marks.layout())

    def plateau(self, span_s: Span, flat: Samples, of_melt: bool) -> Json:
        """The flat part, in millikelvin about the POI. Until that is reached, the latest readings about their level."""
        if not len(flat):
            return style.placeholder(self.viewer, "No usable reading yet")
        poi_K, poi_s = (self.state.poi_K, self.state.poi_time_s) if of_melt else (None, None)
        near = flat[np.abs(flat.value - (poi_K or 0.0)) < _FLAT_K]
        if poi_K is not None and poi_s is not None and len(near) > 1:
            level_K, first_s = poi_K, float(near.time_s[0])
            ends = style.about(level_K, np.append(near.value, 2 * level_K - near.value), (0.2, 0.8))
            span_s = style.padded(first_s, max(float(near.time_s[-1]), 2 * poi_s - first_s), least=30)
        else:
            latest = flat[flat.time_s > flat.time_s[-1] - _LATEST_S] if of_melt else flat
            level_K, poi_K = round(float(np.median(latest.value)), 1), None
            ends = style.about(level_K, latest.value, (0.0, 1.0))
            span_s = style.padded(latest.time_s[0], latest.time_s[-1] + _LATEST_S / 2) if of_melt else span_s
        hover = style.hover("Reading", ".1f", "mK")
        traces = self._earlier("mK", ".1f") if of_melt else []
        colour = self.colours.soft if of_melt else self.colours.ink
        traces.append(style.line("Reading", colour, 1.2, series="plateau", tip=True, hovertemplate=hover))
        traces += self._cubic(level_K, 1000.0, self.colours.ink, 2) + self._poi(level_K, 1000.0) if of_melt else []
        for trace in traces:
            trace["showlegend"] = trace.get("series") in (None, "plateau") and trace.get("showlegend", True)
        about = self.viewer.temperature(level_K, 1) if poi_K is None else "POI"
        y = style.titled(f"(Reading − {about}) / mK", **style.ranged(ends))
        marks = self._marks(inner=True, worded=False) if of_melt else Marks(self.viewer)
        marks.level(0)
        drawn = style.figure(self.viewer, traces, self.axis.axis(span_s), y, legend=True, **marks.layout())
        return drawn | {"zero": level_K - self.viewer.zero_K, "scale": 1000}

    def rate(self, K_per_s: Floats) -> Json:
        if not len(K_per_s):
            return style.placeholder(self.viewer, "Too few readings yet")
        hover = style.hover("dT/dt", ".5f", "K/s")
        trace = style.line("dT/dt", self.colours.ink, 1.5, series="rate", hovertemplate=hover)
        ends = style.padded(min(0, float(K_per_s.min())), max(0, float(K_per_s.max())), least=0.002)
        marks = self._onset_and_end()
        marks.level(0, "solid")
        return self._small([trace], style.titled("K/s", **style.ranged(ends)), self.span_s, marks)

    def photodiode(self, signal: Floats) -> Json:
        if not len(signal):
            return style.placeholder(self.viewer, "No photodiode readings")
        scale, unit = style.prefixed(signal, self.status.units.get("photodiode", ""))
        hover = style.hover("Photodiode", ".7~g", unit)
        trace = style.line("Photodiode", self.colours.ink, 1.5, series="photodiode", tip=True, hovertemplate=hover)
        ends = style.growing(signal * scale, 0.12)
        y = style.titled(unit or "Signal", exponentformat="e", **style.ranged(ends))
        return self._small([trace], y, self.span_s, self._onset_and_end()) | {"zero": 0, "scale": scale, "grows": True}

    def trail(self, trail: Sequence[PoiPoint], span_s: Span) -> Json:
        if not trail:
            return style.placeholder(self.viewer, "Recorded while a melt is under way")
        trail = [*trail[: -1 : len(trail) // 150 + 1], trail[-1]]
        zero_K, state = self.viewer.zero_K, self.state
        x, y = self.axis.many([point.time_s for point in trail]), [point.poi_K - zero_K for point in trail]
        known = [(at, mid, 2 * p.u_K) for at, mid, p in zip(x, y, trail, strict=True) if p.u_K is not None]
        low, high = [mid - reach for _, mid, reach in known], [mid + reach for _, mid, reach in known]
        hover = style.hover("Provisional", ".3f", self.viewer.unit)
        traces = [
            style.interval([at for at, _, _ in known], low, high, self.colours.band),
            style.line("Provisional", self.colours.ink, 1.8, x=x, y=y, hovertemplate=hover),
        ]
        # The first intervals are wide, and would hide how it settles.
        shown = [*y[len(y) // 4 :], *low[len(low) // 2 :], *high[len(high) // 2 :]]
        marks = Marks(self.viewer)
        if state.poi_K is not None and not state.provisional:
            marks.level(state.poi_K - zero_K, "dash")
            shown.append(state.poi_K - zero_K)
        ends = style.padded(min(shown), max(shown), 0.2, 0.02)
        return self._small(traces, style.titled(self.viewer.unit, **style.ranged(ends)), span_s, marks)

    def _small(self, traces: Sequence[Json], y: Json, span_s: Span, marks: Marks) -> Json:
        return style.figure(self.viewer, traces, self.axis.axis(span_s) | {"nticks": 5}, y, **marks.layout())

    def _earlier(self, unit: str, form: str) -> list[Json]:
        return [
            style.line(label, self.colours.faint, 1.4, dash, series=f"earlier-{index}", legendrank=2000 + index)
            | {"hovertemplate": style.hover(label, form, unit)}
            for index, (label, dash) in enumerate(zip(self.earlier, _EARLIER_DASHES, strict=False))
        ]

    def _cubic(self, zero_K: float, scale: float, colour: str, width: float) -> list[Json]:
        if self.state.cubic is None:
            return []
        time_s, fitted_K = self.state.cubic.curve(60)
        curve = {"x": self.axis.many(time_s), "y": (fitted_K - zero_K) * scale, "showlegend": scale > 1}
        return [style.line("Averaged cubic", colour, width, hoverinfo="skip") | curve]

    def _poi(self, zero_K: float, scale: float) -> list[Json]:
        state = self.state
        if state.poi_K is None or state.poi_time_s is None:
            return []
        name = "Provisional POI" if state.provisional else "POI"
        place = {"x": [self.axis.one(state.poi_time_s)], "y": [(state.poi_K - zero_K) * scale]}
        text = f"<b>{self.viewer.temperature(state.poi_K)}</b><br>%{{x}}<extra>{name}</extra>"
        point = style.diamond(name, self.colours, hollow=state.provisional)
        return [point | place | {"hovertemplate": text, "showlegend": scale > 1}]

    def _onset_and_end(self) -> Marks:
        marks = Marks(self.viewer)
        for time_s in (self.state.limits_s or ())[::3]:
            if time_s is not None:
                marks.upright(self.axis.one(time_s))
        return marks

    def _marks(self, inner: bool, worded: bool) -> Marks:
        state, at, marks = self.state, self.axis.one, Marks(self.viewer)
        if state.limits_s is not None:
            marks.limits([None if time_s is None else at(time_s) for time_s in state.limits_s], inner)
            if state.limits_s.start_s is not None and state.limits_s.end_s is not None:
                marks.band(at(state.limits_s.start_s), at(state.limits_s.end_s), self.colours.wash)
        if state.phase == "melting" and state.end_range_s is not None:
            short = "too_short_forecast" in state.alarms
            first_s, last_s = (round(time_s) for time_s in state.end_range_s)
            marks.band(at(first_s), at(last_s), self.colours.warning_band if short else self.colours.band)
            text, colour = ("▲ ends too soon", self.colours.warning) if short else ("forecast end", None)
            marks.label(at(min(last_s, self.span_s[1])), 0.1, text * worded, "right", colour)
            if state.time_s is not None and state.remaining_s is not None:
                marks.upright(at(round(state.time_s + state.remaining_s)), dash="dash")
        self._best_window(marks, worded)
        self._measurement(marks, worded)
        return marks

    def _best_window(self, marks: Marks, worded: bool) -> None:
        start_s, measurement = self.state.best_start_s, self.status.measurement
        if start_s is None or (measurement is not None and measurement.stop_s is None):
            return
        first, last = (self.axis.one(round(start_s + by_s)) for by_s in (0, self.status.required_s))
        marks.band(first, last, self.colours.band, 0.018)
        marks.label(first, 0.02, "best time to measure" * worded, "left")

    def _measurement(self, marks: Marks, worded: bool) -> None:
        measurement, at = self.status.measurement, self.axis.one
        if measurement is None:
            return
        end_s = measurement.stop_s or max(measurement.start_s + measurement.planned_s, self.state.time_s or 0)
        if end_s < self.span_s[0]:
            return
        overrun, left_s = "measurement_overrun" in self.state.alarms, self.status.measurement_left_s
        text = "measurement"
        if measurement.stop_s is None and left_s is not None:
            text = f"measuring, {formatting.span(abs(left_s))} {'left' if left_s >= 0 else 'over'}"
        marks.band(at(measurement.start_s), at(end_s), self.colours.warning if overrun else self.colours.soft, 0.018)
        if worded:
            text, colour = (f"▲ {text}", self.colours.warning) if overrun else (text, None)
            marks.label(at(min(end_s, self.span_s[1])), 0.02, text, "right", colour)
