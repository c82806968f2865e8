"""The audit trail, newest first."""

import json
from collections.abc import Iterator
from typing import Any

from dash import html

from meltwatch.model import AuditEntry
from meltwatch_dashboard import formatting, widgets
from meltwatch_dashboard.viewer import Viewer, Visit

_ROWS = 200
_LINES = 12  # of one entry; the download has them all


async def layout(visit: Visit) -> object:
    entries = await visit.monitor.audit(latest=_ROWS)
    note = f"Every change by a person, and the configuration at each start. The latest {_ROWS} are shown."
    rows = (_row(visit.viewer, entry) for entry in reversed(entries))
    table = widgets.table(("When", "Who", "Action", "Station", "Of", "What changed"), rows)
    return html.Div(
        [
            widgets.heading("Audit trail", widgets.download("Download JSON", "/api/audit", "audit.json"), note=note),
            html.Div(table, className="card", id="audit"),
        ],
        className="stack",
    )


def _row(viewer: Viewer, entry: AuditEntry) -> list[Any]:
    lines = list(_changes("", entry.before, entry.after)) or ["Nothing"]
    lines[_LINES:] = [f"and {len(lines) - _LINES} more"] * (len(lines) > _LINES)
    return [
        html.Span(viewer.moment(entry.time_s), className="unbroken"),
        entry.user,
        formatting.sentence(entry.action),
        entry.station,
        entry.target,
        html.Span("\n".join(lines), className="written"),
    ]


def _changes(key: str, before: Any, after: Any) -> Iterator[str]:
    if isinstance(before, dict) or isinstance(after, dict):
        before, after = (one if isinstance(one, dict) else {} for one in (before, after))
        for name in before | after:
            yield from _changes(f"{key}.{name}".lstrip("."), before.get(name), after.get(name))
    elif before != after:
        was = "" if before in (None, "") else f"{_shown(before)} → "
        yield f"{key}: " * bool(key) + was + _shown(after)


def _shown(value: Any) -> str:
    text = "none" if value in (None, "") else f"{value:.12g}" if isinstance(value, float) else value
    return (text if isinstance(text, str) else json.dumps(text, ensure_ascii=False))[:300]
