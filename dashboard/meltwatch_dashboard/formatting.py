"""Numbers, durations and names, as people read them."""

import math
from collections.abc import Collection

from meltwatch.model.rounding import UNKNOWN, number, two_figures

_ALARMS = {"too_short_forecast": "Too short (forecast)", "poi_drift": "POI drift"}


def count(value: int, noun: str = "") -> str:
    digits = f"{value:,}".replace(",", "\u202f")
    return f"{digits} {noun}{'' if value == 1 else 's'}" if noun else digits


def millikelvin(value_K: float | None, signed: bool = False) -> str:
    if value_K is None:
        return UNKNOWN
    return f"{number(value_K * 1000, '+z.1f') if signed else two_figures(value_K * 1000)}\u00a0mK"


def rate(K_per_s: float) -> str:
    if abs(K_per_s) < 0.1:
        return f"{number(K_per_s * 1000, '+z.1f')}\u00a0mK/s"
    return f"{number(K_per_s, '+.2f')}\u00a0K/s"


def span(seconds: float | None) -> str:
    """As on a stopwatch: 8:00, or 1:08:00."""
    if seconds is None or not math.isfinite(seconds):
        return UNKNOWN
    minutes, second = divmod(round(abs(seconds)), 60)
    text = f"{minutes}:{second:02}" if minutes < 60 else f"{minutes // 60}:{minutes % 60:02}:{second:02}"
    return f"−{text}" if round(seconds) < 0 else text


def duration(seconds: float | None, flags: Collection[str]) -> str:
    """A plateau's length. A gap may be a jump of the clock, which must not pass for a long plateau."""
    open_ended, gap = "onset_not_seen" in flags or "unfinished" in flags, "gap" in flags
    if "clock_stood" in flags:
        open_ended, gap = True, False
    if open_ended and gap:
        return f"{span(seconds)}?"
    return f"{'≥ ' if open_ended else '≤ ' if gap else ''}{span(seconds)}"


def roughly(seconds: float | None) -> str:
    if seconds is None:
        return UNKNOWN
    for limit_s, unit_s, unit in ((120, 1, "s"), (7200, 60, "min"), (172_800, 3600, "h")):
        if abs(seconds) < limit_s:
            return f"{number(seconds / unit_s, 'z.0f')}\u00a0{unit}"
    return f"{number(seconds / 86_400, '.0f')}\u00a0days"


def plain(name: str) -> str:
    return name.replace("_", " ")


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def alarm_title(name: str) -> str:
    return _ALARMS.get(name) or sentence(plain(name))
