"""Spectra from Ocean's OceanView and SpectraSuite. Their keys are translated, so values are known by their form."""

import re
from datetime import datetime

from meltwatch.errors import InputError
from meltwatch.ingest.tables.exposures import stated_exposure_ms
from meltwatch.ingest.tables.maker_scan import CALIBRATED, MakerScan, decimal_mark, number_rows, whole_number
from meltwatch.model.scans import COUNTS, FEWEST_COUNTS

MARK = ">>>>>"  # begins the line above the rows, and any line below them

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_DATE = re.compile(r"\b\w{3} (\w{3}) +(\d\d?) (\d\d):(\d\d):(\d\d) (\S+) (\d{4})\b")
_RATIO = re.compile(r"(?i)reflect(ion|ance)|transmi(ssion|ttance)|absorbance")
_SWITCH = re.compile(r"(?i)([^:]*spe[ck]?t+r[^:]*):\s*(?:(yes|true|s[iíì]|ja|oui)|no|false|nein|non)\b")


def read_ocean(lines: list[str], name: str) -> MakerScan:
    """Return the spectrum. The programs write counts, an irradiance and a ratio alike, with no unit."""
    first = next(row for row, line in enumerate(lines) if line.lstrip(' \t"').startswith(MARK)) + 1
    header = lines[: first - 1]
    title = next(filter(str.strip, header), "")
    _check_quantities(title, header, name)
    lines = _without_end(lines, first, name)
    wavelength_nm, signal = number_rows(lines, first, None, range(2, 3), name).T.copy()
    pixels = whole_number(header, "p[ií]xele?s")
    if pixels not in (None, len(signal)):
        raise InputError(f"{name} has {len(signal)} rows for {pixels} pixels. Copy it again, or correct its header.")
    scan = MakerScan(
        "Ocean",
        COUNTS,
        wavelength_nm,
        signal,
        integration_time_ms=stated_exposure_ms(header, name, decimal_mark(lines, None), by_maker=True),
        smoothed=whole_number(header, "boxcar") or 0,
        clock=_clock("\n".join(header)),
    )
    if _is_stored(header, "r[eé]f[eé]ren|riferimento"):
        scan = scan._replace(objection=f"{name} was saved with a reference spectrum, so it may be a ratio to that.")
    if "irrad" in f"{title} {name.rpartition('.')[2]}".lower():
        return scan._replace(unit=CALIBRATED, values_are="rate")
    if scan.integration_time_ms is None:
        raise InputError(
            f"{name} states no integration time that we know. Save it as a table, with integration_time_ms."
        )
    return _with_meaning(scan, _is_stored(header, "dark|o[b]?scur|dunkel|noir|buio"), name)


def _with_meaning(scan: MakerScan, has_stored_dark: bool | None, name: str) -> MakerScan:
    """Return the scan with what can be told of its values, where its title does not call them an irradiance."""
    if not (scan.signal >= FEWEST_COUNTS).any():
        return scan._replace(unit="", may_be_rate=True)
    if has_stored_dark is False:  # an irradiance cannot be worked out without one
        return scan._replace(values_are="raw")
    if has_stored_dark:
        scan = scan._replace(doubt=f"{name} notes a stored dark, but not whether that was subtracted.")
    return scan._replace(may_be_rate=True)


def _check_quantities(title: str, header: list[str], name: str) -> None:
    if _RATIO.search(title):
        raise InputError(f"{name} holds a ratio to a reference, by its first line. Save the raw spectrum instead.")
    axis = re.search(r"(?im)^XAxis mode:\s*(.*\S)", "\n".join(header))
    if axis and not axis[1].lower().startswith("wavelength"):
        raise InputError(f"{name} is saved against {axis[1][:30]}. Save it against wavelengths.")


def _without_end(lines: list[str], first: int, name: str) -> list[str]:
    """Return the lines above the closing mark, if there is one."""
    body = "\n".join(lines[first:])
    if MARK not in body:
        return lines
    end = first + body.count("\n", 0, body.index(MARK))
    if any(line.strip(" \t,;") for line in lines[end + 1 :]):
        raise InputError(f"{name} goes on after its spectrum, at line {end + 1}. Save one in each file.")
    return lines[:end]


def _is_stored(header: list[str], kind: str) -> bool | None:
    """Return whether a spectrum of that kind was in the program's memory, or None if the header does not say."""
    for line in header:
        if (switch := _SWITCH.match(line)) and re.search(kind, switch[1].lower()):
            return bool(switch[2])
    return None


def _clock(header: str) -> tuple[datetime, str] | None:
    if not (found := _DATE.search(header)):
        return None
    month, day, hour, minute, second, zone, year = found.groups()
    try:
        return datetime(int(year), _MONTHS.index(month) + 1, int(day), int(hour), int(minute), int(second)), zone
    except ValueError:
        return None
