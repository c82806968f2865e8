"""The look that all figures share. They are drawn in greys: colour is for what is abnormal."""

import html
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from meltwatch.model.samples import Floats
from meltwatch_dashboard.updater import Json
from meltwatch_dashboard.viewer import Viewer

Span = tuple[float, float]

_FONT = "var(--font)"  # short: Plotly keeps it with every label that it has measured
_LONGEST_LABEL = 28
_LATEST_S = 2.5e11  # Plotly's dates end with the year 9999


class Palette(NamedTuple):
    ink: str
    soft: str
    faint: str
    grid: str
    card: str
    wash: str
    band: str
    warning: str
    warning_band: str


_LIGHT = Palette(
    "#16202c", "#556170", "#98a3b1", "rgba(22,32,44,0.08)", "#ffffff",
    "rgba(60,80,110,0.05)", "rgba(60,80,110,0.12)", "#a35a00", "rgba(240,160,0,0.25)",
)  # fmt: skip
_DARK = Palette(
    "#eef2f7", "#a3aebc", "#778494", "rgba(238,242,247,0.08)", "#191d24",
    "rgba(170,195,230,0.05)", "rgba(170,195,230,0.13)", "#ffbe45", "rgba(255,180,50,0.22)",
)  # fmt: skip


def palette(viewer: Viewer) -> Palette:
    return _DARK if viewer.dark else _LIGHT


def literal(text: str) -> str:
    """Plotly reads tags and templates in its labels."""
    return html.escape(text, quote=False).replace("%", "&#37;")


class TimeAxis:
    """Clock time at one fixed offset from UTC, so that a trace cannot run backwards when summer time ends."""

    def __init__(self, viewer: Viewer, at_s: float) -> None:
        self.offset_s = viewer.offset_s(at_s)

    def many(self, time_s: Floats | Sequence[float]) -> list[str]:
        local_ms = np.rint(np.clip(np.asarray(time_s, float) + self.offset_s, -_LATEST_S / 5, _LATEST_S) * 1000)
        stamps: list[str] = np.datetime_as_string(local_ms.astype("datetime64[ms]")).tolist()
        return stamps

    def one(self, time_s: float) -> str:
        return self.many([time_s])[0]

    def unzoomed(self, zoom: tuple[float, float] | None) -> tuple[float, float] | None:
        """A range of this axis, in Unix time."""
        return None if zoom is None else (zoom[0] - self.offset_s, zoom[1] - self.offset_s)

    def axis(self, span_s: Sequence[float], dated: bool = False) -> Json:
        axis: Json = {"type": "date", "hoverformat": "%Y-%m-%d %H:%M:%S.%L"} | ranged(self.many(span_s))
        forms = ((None, 999, "%H:%M:%S.%L"), (1000, 59_000, "%H:%M:%S"), (60_000, 8e7, "%H:%M"), (8e7, None, "%d %b"))
        stops = [{"dtickrange": [least_ms, most_ms], "value": form} for least_ms, most_ms, form in forms]
        return axis if dated else axis | {"tickformatstops": stops}


def ranged(ends: Sequence[Any]) -> Json:
    return {"range": list(ends), "autorange": False}


def padded(low: float, high: float, share: float = 0.08, least: float = 0.0) -> tuple[float, float]:
    """A range with room around it, in round steps, so that it stays put while the data grow a little."""
    width = max(high - low, least) or abs(high) * 1e-3 or 1.0
    middle, step = (low + high) / 2, 2.0 ** math.floor(math.log2(width / 8))
    reach = width * (0.5 + share)
    return math.floor((middle - reach) / step) * step, math.ceil((middle + reach) / step) * step


def growing(values: Floats, share: float) -> tuple[float, float]:
    """A range for a curve in time order, with room for where it is heading until its chart is drawn again."""
    ahead = float(values[-1] + 2 * (values[-1] - values[-1 - len(values) // 20]))
    low, high = float(values.min()), float(values.max())
    return padded(max(min(low, ahead), 2 * low - high), min(max(high, ahead), 2 * high - low), share)


def about(level_K: float, flat_K: Floats, shares: tuple[float, float]) -> tuple[float, float]:
    """A range in mK about a level that holds that share of a plateau's readings, and leaves out its knees."""
    low, high = ((np.quantile(flat_K, shares) - level_K) * 1000).tolist()
    return padded(min(low, 0), max(high, 0), 0.45, 60)


def prefixed(values: Floats, unit: str) -> tuple[float, str]:
    """A factor and its unit, such as 1e6 and µA, that give a signal few digits."""
    largest = float(np.abs(values).max(initial=0))
    for factor, prefix in ((1.0, ""), (1e3, "m"), (1e6, "µ"), (1e9, "n"), (1e12, "p")):
        if unit and largest * factor >= 1:
            return factor, prefix + literal(unit)
    return 1.0, literal(unit)


def titled(text: str, **more: Any) -> Json:
    return {"title": {"text": text, "standoff": 8, "font": {"size": 13}}} | more


def figure(viewer: Viewer, traces: Sequence[Json], x: Json, y: Json, legend: bool = False, **more: Any) -> Json:
    colours = palette(viewer)
    bare = "title" not in x and "tickformatstops" in x
    axis = {"gridcolor": colours.grid, "linecolor": colours.grid, "zeroline": False, "exponentformat": "none"}
    layout = {
        "paper_bgcolor": "rgba(0,0,0,0)",
        "plot_bgcolor": "rgba(0,0,0,0)",
        "font": {"family": _FONT, "size": 11 if viewer.narrow else 13, "color": colours.soft},
        "margin": {"l": 56 if viewer.narrow else 68, "r": 12, "t": 24 if legend else 6, "b": 22 if bare else 42},
        "separators": ".",  # none for thousands: to half the world, 3,020 is about three
        "showlegend": legend,
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "font": {"size": 12}},
        "hovermode": "closest",
        "hoverlabel": {"bgcolor": colours.card, "bordercolor": colours.faint, "font": {"color": colours.ink}},
        "dragmode": False if viewer.narrow else "zoom",  # a finger on a chart scrolls the page
        "xaxis": axis | {"tickangle": 0, "showline": True} | x,
        "yaxis": axis | {"automargin": True} | y,
    }
    return {"data": list(traces), "layout": layout | more}


def placeholder(viewer: Viewer, text: str) -> Json:
    label = {"text": text, "xref": "paper", "yref": "paper", "x": 0.5, "y": 0.5, "showarrow": False}
    hidden = {"visible": False, "fixedrange": True}
    return figure(viewer, [], hidden, hidden, annotations=[label], margin={"l": 0, "r": 0, "t": 0, "b": 0})


def hover(name: str, form: str, unit: str, x: str = "%{x}") -> str:
    return f"<b>%{{y:{form}}} {unit}</b><br>{x}<extra>{name}</extra>"


def line(name: str, colour: str, width: float = 2, dash: str = "solid", **more: Any) -> Json:
    style = {"color": colour, "width": width, "dash": dash}
    return {"type": "scatter", "mode": "lines", "name": name, "line": style} | more


def dots(name: str, colour: str, size: float = 8, symbol: str = "circle", **more: Any) -> Json:
    marker = {"color": colour, "size": size, "symbol": symbol}
    return {"type": "scatter", "mode": "markers", "name": name, "marker": marker} | more


def diamond(name: str, colours: Palette, hollow: bool = False) -> Json:
    """The sign of a POI."""
    point = dots(name, colours.card if hollow else colours.ink, 13, "diamond")
    point["marker"]["line"] = {"color": colours.ink if hollow else colours.card, "width": 2}
    return point


def interval(x: Sequence[Any], low: Sequence[float], high: Sequence[float], colour: str) -> Json:
    outline: Json = {"x": [*x, *reversed(x)], "y": [*high, *reversed(low)]}
    return line("", colour, 0, fill="toself", fillcolor=colour, hoverinfo="skip", showlegend=False, **outline)


class Marks:
    """Lines and bands across a figure, with their labels."""

    def __init__(self, viewer: Viewer) -> None:
        self.colours = palette(viewer)
        self.shapes: list[Json] = []
        self.annotations: list[Json] = []

    def upright(self, x: Any, label: str = "", dash: str = "dot", side: str = "left") -> None:
        style = {"color": self.colours.faint, "width": 1, "dash": dash}
        self.shapes.append({"type": "line", "x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 1, "line": style})
        self.label(x, 1, label, side)

    def level(self, y: float, dash: str = "dot") -> None:
        style = {"color": self.colours.faint, "width": 1, "dash": dash}
        self.shapes.append({"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y, "line": style})

    def band(self, x0: Any, x1: Any, colour: str, top: float = 1.0) -> None:
        box = {"type": "rect", "x0": x0, "x1": x1, "yref": "paper", "y0": 0, "y1": top}
        self.shapes.append(box | {"fillcolor": colour, "line": {"width": 0}, "layer": "below"})

    def label(self, x: Any, y: float, text: str, side: str = "left", colour: str | None = None) -> None:
        if text:
            place = {"x": x, "y": y, "yref": "paper", "xanchor": side, "yanchor": "top" if y > 0.5 else "bottom"}
            font = {"size": 13, "color": colour or self.colours.soft}
            self.annotations.append(place | {"text": text, "showarrow": False, "font": font})

    def limits(self, places: Sequence[Any | None], inner: bool = True) -> None:
        """t_s, t_ms, t_me and t_e. The labels of close neighbours point away from each other."""
        for x, name, side in zip(places, ("s", "ms", "me", "e"), ("right", "left", "right", "left"), strict=True):
            if x is not None and (inner or len(name) == 1):
                self.upright(x, f"<i>t</i><sub>{name}</sub>", "solid" if len(name) == 1 else "dot", side)

    def remarks(self, remarks: Sequence[tuple[Any, str]], middle: Any, worded: bool = True) -> None:
        """An operator's marks. Their labels point to the middle and take turns in height, so that all can be read."""
        for index, (x, text) in enumerate(remarks):
            self.upright(x, dash="dashdot")
            short = " ".join(text[:_LONGEST_LABEL].split()) + "…" * (len(text) > _LONGEST_LABEL)
            self.label(x, 0.9 - 0.08 * (index % 4), literal(short) * worded, "left" if x < middle else "right")

    def layout(self) -> Json:
        return {"shapes": self.shapes, "annotations": self.annotations}
