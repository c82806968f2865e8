"""One plateau laid open: its fit, its budget, and what an operator can do about it."""

import contextlib
from collections.abc import Sequence
from typing import Any

from dash import html
from msgspec.structs import asdict

from meltwatch.errors import NotFoundError
from meltwatch.model import Plateau
from meltwatch.model.rounding import number
from meltwatch.model.samples import Samples
from meltwatch_dashboard import formatting, marks, results, standing, widgets
from meltwatch_dashboard.figures import plateau as figures
from meltwatch_dashboard.updater import PageUpdater
from meltwatch_dashboard.viewer import Visit

_LIMITS = {"s": "Onset", "ms": "Inner start", "me": "Inner end", "e": "End"}
_POINTS = 4000


async def layout(visit: Visit) -> object:
    plateaus, viewer = await visit.monitor.plateaus(visit.station, dismissed=True, withdrawn=True), visit.viewer
    plateau = next((p for p in plateaus if str(p.id) == visit.query.get("id")), None)
    if plateau is None or plateau.id is None:
        raise NotFoundError(f"Station {visit.station} has no such plateau. Choose one from its history.")
    alike = [
        p for p in plateaus if p.kind == plateau.kind and (p is plateau or not (p.dismissed or p.status == "withdrawn"))
    ]
    place = alike.index(plateau)
    before = next((p for p in reversed(alike[:place]) if p.cell == plateau.cell), None)
    other = None if before is None else (f"The {before.kind} before", await _since_onset(visit, before))
    samples = await _since_onset(visit, plateau)
    remarks = await visit.monitor.marks(visit.station, *_margin_s(plateau))
    charts = [
        widgets.figure_card("Curve", figures.whole(viewer, plateau, samples, other, remarks), "whole"),
        widgets.figure_card(
            "Fit" if plateau.cubic else "In millikelvin", figures.close(viewer, plateau, samples, other), "fit"
        ),
    ]
    if plateau.kind == "melt":
        detail = await visit.monitor.fit_detail(visit.station, plateau.id)
        inner = widgets.note("Every fit spans the range between the dotted lines, at least.")
        blank = widgets.note("Each cell is one fit. Blank ranges were rejected.")
        charts.append(widgets.figure_card("Residuals", figures.residuals(viewer, plateau, detail), "residuals", inner))
        charts.append(
            widgets.figure_card("POI over all fit ranges", figures.fit_map(viewer, plateau, detail), "map", blank)
        )
    objection = (await visit.monitor.objections(visit.station)).get(plateau.id)
    revisions = [one for one, _ in await visit.monitor.revisions(visit.station, plateau.id)]
    dismissed = "Dismissed. It counts in no forecast, calibration or statistic."
    return html.Div(
        [
            _heading(visit, plateau, alike[:place][-1:], alike[place + 1 :][:1]),
            widgets.warning_notice(dismissed) if plateau.dismissed else None,
            standing.notices(viewer, plateau, objection),
            results.headline(viewer, plateau),
            results.flag_notices(plateau),
            html.Div(charts, className="columns two"),
            marks.card(visit, remarks),
            html.Div([_record(visit, plateau), *results.tables(viewer, plateau)], className="columns two"),
            html.Div([_note(visit, plateau), _corrections(visit, plateau)], className="columns two"),
            html.Div(standing.cards(visit, revisions, objection), id="standing-of-plateau", className="stack"),
        ],
        className="stack",
    )


class PlateauUpdater(PageUpdater):
    """A new revision renews its own cards alone, so that nothing is lost that an operator is typing elsewhere."""

    _station_revision = -1
    _shown: object = None

    async def slow(self) -> None:
        station, wanted = self.visit.station, self.visit.query.get("id", "")
        if (revision := self.monitor.status(station).revision) == self._station_revision or not wanted.isdecimal():
            return
        self._station_revision = revision
        with contextlib.suppress(NotFoundError):  # the layout has said so
            revisions = [one for one, _ in await self.monitor.revisions(station, int(wanted[:18]))]
            objection = (await self.monitor.objections(station)).get(int(wanted[:18]))
            if self._shown not in (None, (len(revisions), objection)):
                self.frame.region("standing-of-plateau", standing.cards(self.visit, revisions, objection))
            self._shown = len(revisions), objection


def _margin_s(plateau: Plateau) -> tuple[float, float]:
    return plateau.limits_s.widened(0.2 * plateau.limits_s.length_s)


async def _since_onset(visit: Visit, plateau: Plateau) -> Samples:
    samples = (await visit.monitor.trace(visit.station, "pyrometer", *_margin_s(plateau), _POINTS)).usable
    return Samples.of(samples.time_s - plateau.limits_s.start_s, samples.value)


def _heading(visit: Visit, plateau: Plateau, earlier: Sequence[Plateau], later: Sequence[Plateau]) -> html.Div:
    from_s, to_s = _margin_s(plateau)
    samples = visit.api("samples", {"channel": plateau.channel, "from": from_s, "to": to_s})
    return widgets.heading(
        f"{formatting.sentence(plateau.kind)} of {visit.viewer.moment(plateau.limits_s.start_s, '%Y-%m-%d %H:%M')}",
        *(widgets.page_link("← Earlier", visit.link("/plateau", id=other.id)) for other in earlier),
        *(widgets.page_link("Later →", visit.link("/plateau", id=other.id)) for other in later),
        widgets.page_link("All channels", visit.link("/data", **{"from": round(from_s), "to": round(to_s)})),
        widgets.download("Download CSV", samples),
        widgets.report_link(visit.api(f"plateaus/{plateau.id}/report")),
        note=f"{visit.station} · {'unknown' if plateau.cell is None else plateau.cell} cell",
    )


def _record(visit: Visit, plateau: Plateau) -> html.Section:
    viewer, origin_s = visit.viewer, plateau.limits_s.start_s

    def since_onset(limits_s: Sequence[float]) -> str:
        return ", ".join(number(time_s - origin_s, "z.1f") for time_s in limits_s) + " s"

    facts = [("Onset", viewer.moment(origin_s, "%Y-%m-%d %H:%M:%S %Z")), ("Limits", since_onset(plateau.limits_s))]
    if plateau.fit_limits_s not in (None, plateau.limits_s):
        facts.append(("Limits of the fits", since_onset(plateau.fit_limits_s or ())))
    if plateau.time_s is not None:
        facts.append((f"{results.value_name(plateau)} at", since_onset([plateau.time_s])))
    if (automatic := plateau.automatic) is not None:
        facts.append(("Automatic limits", since_onset(automatic.limits_s)))
        facts.append(("Automatic result", viewer.expanded(automatic.temperature_K, automatic.u_K)))
    if plateau.settings is not None and plateau.kind == "melt":
        facts.append(("Threshold of adjusted R²", f"{plateau.settings.threshold:g}"))
    facts.append(("Channel", formatting.sentence(plateau.channel)))
    facts += [
        (formatting.sentence(formatting.plain(key)), text) for key, text in asdict(plateau.identity).items() if text
    ]
    facts += [] if plateau.calibration is None else [("Calibration", plateau.calibration)]
    return widgets.card("Record", widgets.facts([*facts, ("Analysed by", f"Meltwatch {plateau.version or ''}")]))


def _request(visit: Visit, plateau: Plateau) -> str:
    return f"PATCH {visit.api(f'plateaus/{plateau.id}')}"


def _note(visit: Visit, plateau: Plateau) -> html.Section:
    box = html.Textarea(plateau.note, name="note", rows=4, maxLength=4000, **widgets.aria(label="Note"))
    save = html.Div(widgets.submit("Save note"), className="row")
    return widgets.card(
        "Note",
        html.P(plateau.note or "None.", className="viewer written"),
        widgets.form(_request(visit, plateau), box, save, kind="operator", done="The note is saved."),
    )


def _corrections(visit: Visit, plateau: Plateau) -> html.Section:
    request, origin_s = _request(visit, plateau), plateau.limits_s.start_s
    if plateau.status in ("approved", "withdrawn"):
        return widgets.card("Correct", widgets.note(f"It is {plateau.status}, and stays as it is."), kind="operator")
    text, done = ("Count it again", "It counts again.") if plateau.dismissed else ("Dismiss", "Dismissed.")
    dismiss = widgets.action(text, request, {"dismissed": not plateau.dismissed}, done=done, redraw="")
    kept = "Nothing is deleted: a dismissed plateau can be counted again."
    if plateau.kind != "melt":
        return widgets.card("Correct", html.Div(dismiss, className="row"), widgets.note(kept), kind="operator")
    fields = [
        widgets.field([f"{name} ", html.I("t"), html.Sub(key), " / s"], key, f"{round(time_s - origin_s, 3):.10g}")
        for (key, name), time_s in zip(_LIMITS.items(), plateau.limits_s, strict=True)
    ]
    buttons: list[Any] = [widgets.submit("Fit with these limits"), dismiss]
    if plateau.automatic is not None:
        done = "The automatic result is back."
        buttons.insert(
            1, widgets.action("Restore the automatic result", request, {"limits_s": None}, done=done, redraw="")
        )
    else:
        again = f"POST {visit.api(f'plateaus/{plateau.id}/reanalyse')}"
        buttons.insert(1, widgets.action("Analyse again", again, {}, done="Analysed again.", redraw=""))
    form = widgets.form(
        request,
        html.Div(fields, className="fields four"),
        widgets.field("Reason", "reason", maxLength=4000),
        html.Div(buttons, className="row"),
        numbers=" ".join(_LIMITS),
        list="limits_s",
        origin=origin_s,
        done="Fitted with your limits.",
        redraw="",
    )
    hint = widgets.note(f"Seconds as on the charts above. The automatic result is kept. {kept}")
    return widgets.card("Correct", form, hint, kind="operator")
