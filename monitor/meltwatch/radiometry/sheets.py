"""One source's readings as arrays, with a row for each pass over the wavelengths and a column for each wavelength."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from meltwatch.errors import InputError
from meltwatch.model.samples import UNUSABLE, Flag
from meltwatch.model.scans import Floats, Scan, compact, passes
from meltwatch.radiometry.comparable import MOST_READINGS
from meltwatch.radiometry.darks import DarkSeries, is_fill
from meltwatch.radiometry.faults import NO_SIGNAL, Fault, Faults, Mask, has, marked
from meltwatch.radiometry.matching import Grid
from meltwatch.settings.radiometry import TransferSettings

_NEARLY_CLIPPED = 0.97  # of the full scale. A reading's noise is well within the rest
_OFTEN_CLIPPED = 0.1  # of the repeats. Leaving out fewer lowers their mean by under a fifth of one reading's noise
_FEWEST_REPEATS = 5  # to tell noise about zero from a closed shutter
_WITHIN_NOISE = 6.0  # standard deviations
_DETECTED = 3.0  # standard uncertainties of the mean


class Prepared(NamedTuple):
    """A scan that has its dark, and whose clipped readings are known."""

    scan: Scan
    run: int
    clipped: Mask
    served_by: tuple[DarkSeries, ...]  # the nearest first


class Row(NamedTuple):
    readings: Scan
    columns: NDArray[np.intp] | slice
    run: int
    dark_series: DarkSeries | None  # the nearest that served it


@dataclass(frozen=True)
class Sheet:
    """An array has one column, or one row, where all of them would be the same."""

    rows: Sequence[Row]
    is_read: Mask
    faults: Faults
    net: Floats  # less the dark; 0 where there is no reading
    exposure_ms: Floats  # 1 for a rate, and where none is stated
    std: Floats  # NaN where none is stated
    time_s: Floats
    wavelength_nm: Floats

    @property
    def has_signal(self) -> Mask:
        return self.is_read & ~has(self.faults, NO_SIGNAL)

    def rows_of(self, run: int) -> slice:
        runs = np.array([row.run for row in self.rows])
        return slice(runs.searchsorted(run), runs.searchsorted(run, "right"))


def sheet_of(scans: Sequence[Prepared], grid: Grid, settings: TransferSettings) -> Sheet:
    """Return the sheet of one source's scans, which come in the order of their runs."""
    width = len(grid.wavelength_nm)
    rows = []
    clipped = []
    for scan, run, is_clipped, served_by in scans:
        dark_series = served_by[0] if served_by else None
        places = grid.places_of(scan)
        for part in passes(places):
            columns = places[part]
            readings = scan if isinstance(part, slice) else scan[part]
            rows.append(Row(readings, slice(None) if len(columns) == width else columns, run, dark_series))
            clipped.append(is_clipped[part])
    if len(rows) * width > 2 * MOST_READINGS:
        raise InputError(
            f"The {scans[0].scan.source} was read at {width:,} wavelengths, few of which its scans share. "
            "Read the same wavelengths each time, or raise wavelength_match_nm."
        )

    is_read = np.zeros((len(rows), width), bool)
    faults = np.zeros(is_read.shape, np.uint16)
    net = np.zeros(is_read.shape)
    for number, (row, is_clipped) in enumerate(zip(rows, clipped, strict=True)):
        is_read[number, row.columns] = True
        net[number, row.columns], faults[number, row.columns] = _net_and_faults(row, is_clipped, settings)
    sheet = Sheet(
        rows=rows,
        is_read=is_read,
        faults=faults,
        net=net,
        exposure_ms=_laid_out(rows, [_exposure_ms(row.readings) for row in rows], width),
        std=_laid_out(rows, [_std(row.readings) for row in rows], width),
        time_s=_laid_out(rows, [row.readings.time_s for row in rows], width),
        wavelength_nm=_wavelengths_nm(rows, grid),
    )
    _mark_nearly_clipped(sheet)
    _mark_without_light(sheet)
    return sheet


def _net_and_faults(row: Row, is_clipped: Mask, settings: TransferSettings) -> tuple[Floats, Faults]:
    scan = row.readings
    faults = marked(is_clipped, Fault.CLIPPED)
    if scan.about.values_are == "net":
        net = scan.value.copy()
    elif scan.dark is None:
        net = scan.value - settings.dark
    else:
        # The fill values of a dark scan were found when it was averaged.
        is_bad = np.isinf(scan.dark) if row.dark_series else is_fill(scan.dark)
        faults[is_bad] = Fault.BAD_DARK
        net = scan.value - np.where(np.isfinite(scan.dark), scan.dark, settings.dark)
    is_bad = ~np.isfinite(net) | (compact(scan.flag) & UNUSABLE > 0)
    faults[is_bad] = Fault.BAD_READING
    net[is_bad] = 0.0
    if scan.source == "blackbody":
        faults |= marked(compact(scan.flag) & int(Flag.ARRIVAL_TIME) > 0, Fault.ARRIVAL_TIMES)
    return net, faults


def _exposure_ms(scan: Scan) -> Floats:
    if scan.integration_time_ms is None or scan.about.values_are == "rate":
        return np.ones(1)
    return scan.integration_time_ms


def _std(scan: Scan) -> Floats:
    return np.full(1, np.nan) if scan.std is None else scan.std


def _laid_out(rows: Sequence[Row], columns: Sequence[Floats], width: int) -> Floats:
    """Return a value for each row if each has but one, or else for each cell. An empty cell gets a stand-in."""
    columns = [column if len(column) == 1 else compact(column) for column in columns]
    firsts = np.array([column[:1] for column in columns])
    if all(len(column) == 1 for column in columns):
        return firsts
    cells = firsts.repeat(width, axis=1)
    for number, (row, column) in enumerate(zip(rows, columns, strict=True)):
        cells[number, row.columns] = column
    return cells


def _wavelengths_nm(rows: Sequence[Row], grid: Grid) -> Floats:
    source = rows[0].readings.source
    if np.array_equal(grid.read_nm[source], grid.wavelength_nm[grid.places[source]]):
        return grid.wavelength_nm[np.newaxis]
    cells = np.tile(grid.wavelength_nm, (len(rows), 1))
    for number, row in enumerate(rows):
        cells[number, row.columns] = row.readings.wavelength_nm
    return cells


def _mark_nearly_clipped(sheet: Sheet) -> None:
    """Where noise takes many repeats to full scale, the others are the low ones. They are marked as clipped too."""
    is_clipped = has(sheet.faults, Fault.CLIPPED)
    columns = np.flatnonzero(is_clipped.any(axis=0))
    is_clipped = is_clipped[:, columns]
    net = sheet.net[:, columns]
    full_scale = net.min(axis=0, where=is_clipped, initial=np.inf)
    is_near = sheet.has_signal[:, columns] & (net > _NEARLY_CLIPPED * full_scale)
    is_often = is_clipped.sum(axis=0) > _OFTEN_CLIPPED * (is_clipped | is_near).sum(axis=0)
    sheet.faults[:, columns] |= marked(is_near & is_often, Fault.CLIPPED)


def _mark_without_light(sheet: Sheet) -> None:
    """Mark the readings at or below dark, unless noise about a faint signal took them there.

    Leaving those out would raise the mean. If the mean of all repeats shows no light either, all are marked.
    """
    has_signal = sheet.has_signal
    columns = np.flatnonzero((has_signal & (sheet.net <= 0)).any(axis=0))
    has_signal = has_signal[:, columns]
    signal = (sheet.net[:, columns] / np.broadcast_to(sheet.exposure_ms, sheet.net.shape)[:, columns]).astype(float)
    is_lit = has_signal & (signal > 0)
    mean, scatter = _mean_and_scatter(signal, is_lit)
    is_noise = has_signal & (mean - signal < _WITHIN_NOISE * scatter) & (has_signal.sum(axis=0) >= _FEWEST_REPEATS)
    is_kept = is_lit | is_noise
    mean, scatter = _mean_and_scatter(signal, is_kept)
    is_kept &= ~(mean * np.sqrt(is_kept.sum(axis=0)) < _DETECTED * scatter)
    sheet.faults[:, columns] |= marked(has_signal & ~is_kept, Fault.AT_OR_BELOW_DARK)


def _mean_and_scatter(signal: Floats, among: Mask) -> tuple[Floats, Floats]:
    count = among.sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = signal.sum(axis=0, where=among) / count
        return mean, np.sqrt(np.square(signal - mean).sum(axis=0, where=among) / (count - 1))
