"""A file that was dropped on the page, with its options as text."""

import difflib
from collections.abc import Mapping
from typing import Any

import msgspec

from meltwatch.errors import InputError
from meltwatch.ingest.logs import LogOptions, read_log
from meltwatch.ingest.numbers import parse_number
from meltwatch.model.samples import thin
from meltwatch.report import analysis

_COLUMNS = ("column", "time-column", "furnace-column")
_TEXTS = ("cell", "unit", "thermocouple", *_COLUMNS, "time-format", "zone", "decimal", "sheet")
_NUMBERS = ("interval", "cold-junction-C", "prt", "threshold", "required", "wavelength-nm")
_OPTIONS = (*_TEXTS, *_NUMBERS, "limits", "poi")
_CURVE_POINTS = 12_000


def analyze_upload(content: bytes, name: str, options: Mapping[str, str], max_bytes: int) -> dict[str, Any]:
    """What `analyze --json` prints, and the `curve`. The options are spelled as its flags, with - or _."""
    given = {key.replace("_", "-"): value.strip() for key, value in options.items() if value.strip()}
    for key in given.keys() - set(_OPTIONS):
        nearest = difflib.get_close_matches(key[:40], _OPTIONS, 1, 0)[0]
        raise InputError(f"{key[:40]!r} is not an option. Did you mean {nearest}?")
    numbers = (_number(key, given.get(key)) for key in _NUMBERS)
    interval_s, cold_junction_C, prt_ohm, threshold, required_s, wavelength_nm = numbers
    limits = analysis.parse_limits(given["limits"]) if "limits" in given else None
    texts: dict[str, Any] = {key.replace("-", "_"): given.get(key) for key in _TEXTS}
    reading = LogOptions(interval_s=interval_s, cold_junction_C=cold_junction_C, prt_ohm=prt_ohm, **texts)
    log = read_log(content, reading, name=name[:200], max_bytes=max_bytes)
    settings = analysis.settings_for(
        log, analysis.AnalysisOptions(reading.cell, threshold, required_s, wavelength_nm, given.get("poi"))
    )
    found = analysis.analyze_log(log, settings, limits)
    curve = thin(analysis.temperatures(log, settings, analysis.first_melt(found.plateaus)), _CURVE_POINTS)
    answer: dict[str, Any] = msgspec.to_builtins(analysis.result(log, found, settings))
    return answer | {"curve": {"time_s": curve.time_s.tolist(), "temperature_K": curve.value.tolist()}}


def _number(key: str, text: str | None) -> float | None:
    number = None if text is None else parse_number(text.replace(",", "."))
    if text is not None and number is None:
        raise InputError(f"--{key} takes a number, not {text[:40]!r}.")
    return number
