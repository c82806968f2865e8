"""Each cell's POI and duration over its life."""

from collections.abc import Sequence
from typing import Any

from dash import html

from meltwatch.model import Plateau, Repeatability
from meltwatch_dashboard import formatting, widgets
from meltwatch_dashboard.figures import style
from meltwatch_dashboard.updater import Json, PageUpdater
from meltwatch_dashboard.viewer import Viewer, Visit


async def layout(visit: Visit) -> object:
    note = "How the instrument has read each cell's POI, melt by melt. Dismissed melts are left out."
    return html.Div(
        [widgets.heading("Cell life", note=note), html.Div(id="cells", className="stack")], className="stack"
    )


class CellUpdater(PageUpdater):
    _revision = -1

    async def slow(self) -> None:
        status = self.monitor.status(self.visit.station)
        if status.revision == self._revision:
            return
        melts = [plateau for plateau in await self.monitor.plateaus(status.name) if plateau.kind == "melt"]
        repeats = {(one.cell, one.cell_serial): one for one in await self.monitor.repeatability(status.name)}
        parts: list[Any] = []
        for index, cell in enumerate(dict.fromkeys(map(_cell_of, reversed(melts)))):
            own = [melt for melt in melts if _cell_of(melt) == cell]
            charts = [
                widgets.figure_card(
                    "POI as read ± U (k = 2)", _poi(self.viewer, own, repeats.get(cell)), f"life-{index}"
                ),
                widgets.figure_card("Duration", _durations(self.viewer, own, status.required_s), f"lengths-{index}"),
            ]
            parts += [_stats(self.viewer, cell, len(own), repeats.get(cell)), html.Div(charts, className="columns two")]
        self.frame.region("cells", parts or widgets.empty("No melt yet", "The charts begin with the first one."))
        self._revision = status.revision


def _cell_of(melt: Plateau) -> tuple[str | None, str | None]:
    return melt.cell, melt.identity.cell_serial


def _stats(viewer: Viewer, cell: tuple[str | None, str | None], melts: int, repeat: Repeatability | None) -> html.Div:
    stats = [widgets.stat("Cell", ", ".join(filter(None, cell)) or "Unknown", formatting.count(melts, "melt"))]
    if repeat is not None:
        drift = widgets.warning("Drifting") if repeat.drifting else "From the mean of those before it"
        stats += [
            widgets.stat(
                "Mean POI as read",
                viewer.temperature(repeat.mean_K),
                f"Of {formatting.count(repeat.melts, 'melt')}, uncalibrated",
            ),
            widgets.stat("Repeatability", formatting.millikelvin(repeat.standard_deviation_K), "Standard deviation"),
            widgets.stat("Shift of the latest melt", formatting.millikelvin(repeat.latest_shift_K, signed=True), drift),
        ]
    return html.Div(stats, className="stats")


def _by_number(viewer: Viewer, melts: Sequence[Plateau]) -> tuple[Json, Json]:
    """Melts come in bursts, days apart, so they are spaced by their count and dated under the pointer."""
    points = {"x": list(range(1, len(melts) + 1)), "text": [viewer.moment(melt.limits_s.start_s) for melt in melts]}
    first, last = (viewer.moment(melt.limits_s.start_s, "%Y-%m-%d") for melt in (melts[0], melts[-1]))
    axis = style.titled(f"Melt number, {first if first == last else f'{first} to {last}'}")
    return points, axis | style.ranged((0.4, len(melts) + 0.6)) | ({"dtick": 1} if len(melts) < 12 else {})


def _poi(viewer: Viewer, melts: Sequence[Plateau], repeat: Repeatability | None) -> Json:
    (points, axis), marks = _by_number(viewer, melts), style.Marks(viewer)
    reach = [None if melt.u_K is None else 2 * melt.u_K for melt in melts]
    trace = style.dots("POI", marks.colours.ink, 9, "diamond") | points
    trace["y"] = [None if melt.temperature_K is None else melt.temperature_K - viewer.zero_K for melt in melts]
    trace["error_y"] = {"array": reach, "color": marks.colours.faint, "thickness": 1.5, "width": 4}
    trace["hovertemplate"] = f"<b>%{{y:.4f}} {viewer.unit}</b><br>%{{text}}<extra></extra>"
    if repeat is not None and repeat.mean_K is not None:
        marks.level(repeat.mean_K - viewer.zero_K, "dash")
    y = style.titled(f"POI / {viewer.unit}, uncalibrated", tickformat=".3f")
    return style.figure(viewer, [trace], axis, y, **marks.layout())


def _durations(viewer: Viewer, melts: Sequence[Plateau], required_s: float) -> Json:
    (points, axis), colours = _by_number(viewer, melts), style.palette(viewer)
    hover = "<b>%{y:.0f} s</b><br>%{text}<extra></extra>"
    traces = [style.line("Required", colours.faint, 1.5, "dash", x=axis["range"], y=[required_s] * 2, hoverinfo="skip")]
    for name, colour, symbol, short in (
        ("Melt", colours.ink, "circle", False),
        ("Too short", colours.warning, "triangle-up", True),
    ):
        y = [melt.duration_s if bool(melt.too_short) == short else None for melt in melts]
        if any(value is not None for value in y):
            traces.append(style.dots(name, colour, 11, symbol, y=y, hovertemplate=hover) | points)
    return style.figure(viewer, traces, axis, style.titled("Duration / s", rangemode="tozero"), legend=True)
