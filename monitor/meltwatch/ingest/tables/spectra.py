"""A spectroradiometer's scans from a file, whether it is named on the command line or uploaded."""

import re
from datetime import UTC, tzinfo
from pathlib import Path

import numpy as np

from meltwatch.errors import InputError
from meltwatch.ingest.logs import LogOptions
from meltwatch.ingest.logs.formats import load
from meltwatch.ingest.logs.table import MAX_TABLE_BYTES
from meltwatch.ingest.logs.times import Times
from meltwatch.ingest.scan_checks import SignalUnit, signal_unit
from meltwatch.ingest.tables.columns import Columns, Say
from meltwatch.ingest.tables.maker_scan import MakerScan
from meltwatch.ingest.tables.makers import read_maker
from meltwatch.ingest.tables.scan_file import ScanFile, ScanOptions
from meltwatch.ingest.tables.scan_readings import checked
from meltwatch.ingest.tables.scan_table import read_scan_table
from meltwatch.ingest.tables.scan_times import in_unix_time
from meltwatch.ingest.tables.spectrum_table import spectrum_table, wavelength_and
from meltwatch.model.scans import Description, Scan, Source, Values, lamp_name

_NAMES_A_FLAG = re.compile(r"(?<=\. )(?:Pass|Check) --[a-z].*")


def read_scan_file(file: Path | bytes, name: str, source: Source | None, options: ScanOptions) -> ScanFile:
    """Return the file's scans. They are of `source`, unless a column gives each row's own."""
    text = load(file, name, options.max_bytes)
    made = read_maker(text, name)
    if not made:
        return read_scan_table(text, name, source, options)
    if source is None:
        raise InputError(f'{name} does not say what was read. Give `source`: "blackbody", "lamp" or "dark".')
    return _from_maker(made, name, source, options)


def uploaded_scans(
    content: bytes,
    name: str,
    *,
    source: Source | None,
    lamp: str | None,
    time_s: float | None,
    zone: tzinfo | None,
    values_are: Values | None,
    now_s: float,
    max_bytes: int,
) -> list[Scan]:
    """Return the scans of an uploaded file in time order, with Unix times.

    `time_s` is the time of the first reading, and overrides the file's clock. `lamp` names the lamp's scans that the
    file leaves unnamed. Of a file that has a column of sources, `source` keeps its own rows and the darks.
    """
    options = ScanOptions(max_bytes=max_bytes, values_are=values_are, values_option="`values_are`", now_s=now_s)
    try:
        file = read_scan_file(content, name, source, options)
        scans = [scan for scan in file.scans if source is None or scan.about.source in (source, "dark")]
        if not any(source in (None, scan.about.source) for scan in scans):
            raise InputError(f"{name} holds no readings of the {source or 'blackbody, a lamp or a dark'}.")
        scans = in_unix_time(file, scans, time_s, zone, now_s)
    except InputError as error:
        remedy = "Save it with decimal points, and with times such as 2026-03-14T10:15:00Z."
        raise InputError(_NAMES_A_FLAG.sub(remedy, str(error))) from None
    given = lamp_name(lamp or "")
    return sorted((_named(scan, given) for scan in scans), key=lambda scan: scan.span_s)


def _named(scan: Scan, lamp: str | None) -> Scan:
    if lamp is None or scan.about.source != "lamp":
        return scan
    if scan.about.lamp not in (None, lamp):
        raise InputError(f"{scan.about.file} names the lamp {scan.about.lamp}, and not {lamp}. Leave `lamp` out.")
    return scan.described(lamp=lamp)


def _from_maker(made: list[MakerScan], name: str, source: Source, options: ScanOptions) -> ScanFile:
    first = made[0]
    times = None
    zone_name = ""
    if first.clock is not None:
        wall, zone_name = first.clock
        times = Times(np.array([wall.replace(tzinfo=UTC).timestamp()]), "wall", "date and time", "auto")
    time_s = 0.0 if times is None else float(times.seconds[0])
    scans = [_scan(spectrum, name, source, time_s, options) for spectrum in made]
    told = [f"{first.form}'s format", f"{len(first.signal)} rows of {scans[0].about.unit or 'values with no unit'}"]
    if first.integration_time_ms:
        told.append(f"exposure {first.integration_time_ms:g} ms")
    if first.dark is not None:
        told.append("with a dark")
    doubts = []
    if len(made) > 1:
        told.append(f"{len(made)} spectra")
        doubts.append(f"The {len(made)} spectra of {name} have no times of their own, and are all taken at one moment.")
    if first.is_swept:
        doubts.append(f"{name} has no time for each wavelength, so its whole sweep is taken at one moment.")
    summary = ", ".join(told)
    return ScanFile(
        name=name, scans=scans, summary=summary, times=times, zone_name=zone_name, time_doubts=tuple(doubts)
    )


def _scan(made: MakerScan, name: str, source: Source, time_s: float, options: ScanOptions) -> Scan:
    ask = f"what its values are with {options.values_option}: raw, net or rate."
    is_told = options.values_are is not None
    if made.objection and not is_told:
        raise InputError(f"{made.objection} Save the raw spectrum instead, or say {ask}")
    try:
        unit = signal_unit(made.unit)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if made.may_be_rate and options.values_are == "rate":
        unit = SignalUnit()  # counts were only the likelier reading
    is_in_doubt = not is_told and source != "dark"
    about = Description(
        source=source,
        unit=unit.name,
        values_are=options.values_are or made.values_are,
        may_be_rate=made.may_be_rate and is_in_doubt,
        smoothed=made.smoothed,
        file=name,
        warnings=(f"{made.doubt} Say {ask}",) if made.doubt and is_in_doubt else (),
    )
    scan = Scan.of(
        about, made.wavelength_nm, made.signal, time_s, dark=made.dark, integration_time_ms=made.integration_time_ms
    )
    return checked(scan, unit.factor)


def read_spectrum(path: Path, say: Say) -> list[tuple[float, float]]:
    """Return wavelengths in nm, each with a radiance or an irradiance in any unit."""
    columns = Columns(spectrum_table(load(path, path.name, MAX_TABLE_BYTES), path.name, LogOptions()), say)
    wavelength, value = wavelength_and(columns, "value", "radian|^(e|l|value)( |$)", "wavelength_nm,value")
    pairs = zip(columns.nanometres(wavelength).tolist(), columns.table.numbers(value, True).tolist(), strict=True)
    columns.tell(unused_too=False)
    return list(pairs)
