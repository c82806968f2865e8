"""Stored scans as a table with a row for each reading, a piece at a time."""

import csv
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import msgspec
import numpy as np

from meltwatch.model.scans import OPTIONAL_COLUMNS, Scan, ScanSummary, as_list, overlapping
from meltwatch.report.cells import as_cell
from meltwatch.store import scans
from meltwatch.store.reader import Reader, bounds

_READINGS_AT_ONCE = 4000  # a few milliseconds of work, so that nothing waits long behind a download
_IN_JSON = ("time_s", "signal", "wavelength_nm", "source", "seq", "flag", *OPTIONAL_COLUMNS)


@dataclass(frozen=True)
class ReadingsTable:
    span_s: tuple[float, float]
    pieces: Sequence[Sequence[ScanSummary]]  # in time order. Scans that overlap in time share a piece
    optional: Sequence[str]  # the columns that some reading has
    of_scans: Sequence[str]  # what must be said of the scans, lest the readings be mixed up

    @classmethod
    def of(cls, reader: Reader, station: str, from_s: float | None, to_s: float | None) -> Self:
        listed = scans.listed(reader, station, from_s, to_s)
        pieces: list[list[ScanSummary]] = []
        readings = _READINGS_AT_ONCE
        for places in overlapping([scan.span_s for scan in listed]):
            if readings >= _READINGS_AT_ONCE:
                pieces.append([])
                readings = 0
            pieces[-1] += [listed[place] for place in places]
            readings += sum(listed[place].readings for place in places)
        optional = scans.optional_columns(reader, station, from_s, to_s)
        of_scans = []
        if len({scan.lamp for scan in listed if scan.source == "lamp"}) > 1:
            of_scans.append("lamp")
        if any(scan.dismissed for scan in listed):
            of_scans.append("dismissed")
        could_be_misapplied = {"dark", "integration_time_ms"}.intersection(optional)
        if could_be_misapplied and any(scan.values_are in ("net", "rate") for scan in listed):
            of_scans.append("values_are")
        if len({scan.unit for scan in listed if scan.unit}) > 1:
            of_scans.append("unit")
        if any(scan.full_scale is not None for scan in listed):
            of_scans.append("full_scale")
        if any(scan.warnings for scan in listed):
            of_scans.append("warnings")
        return cls(bounds(from_s, to_s), pieces, optional, of_scans)

    def csv_header(self, first: str) -> str:
        return ",".join([first, *self.optional, *self.of_scans]) + "\n"

    def csv_rows(self, reader: Reader, piece: Sequence[ScanSummary], first: Sequence[str]) -> str:
        """Return a piece's rows, with these columns and then the further ones."""
        columns = self._columns(reader, piece, [*first, *self.optional, *self.of_scans])
        for name in self.of_scans:
            written = {cell: as_cell(cell) for cell in set(columns[name])}
            columns[name] = [written[cell] for cell in columns[name]]
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(zip(*columns.values(), strict=True))
        return text.getvalue()

    def json_array(self, reader: Reader) -> Iterator[str]:
        """Yield a JSON array with an object for each reading."""
        yield "["
        comma = ""
        for piece in self.pieces:
            columns = self._columns(reader, piece, [*_IN_JSON, *self.of_scans])
            if rows := [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]:
                yield comma + msgspec.json.encode(rows).decode()[1:-1]
                comma = ","
        yield "]"

    def _columns(self, reader: Reader, piece: Sequence[ScanSummary], names: Sequence[str]) -> dict[str, list[Any]]:
        parts = [scan.within(*self.span_s) for scan in scans.loaded(reader, piece)]
        joined = Scan.join(parts)
        owner = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        is_lamp = np.array([scan.source == "lamp" for scan in piece])[owner]
        order = np.lexsort((joined.seq, is_lamp, joined.wavelength_nm, joined.value, joined.time_s))
        columns = {}
        for name in names:
            if name == "warnings":  # on each scan's first row alone, for they are long
                cells = np.full(len(order), None, object)
                owners, first_rows = np.unique(owner[order], return_index=True)
                cells[first_rows] = [" ".join(piece[place].warnings) or None for place in owners]
                columns[name] = cells.tolist()
            elif name in ("source", *self.of_scans):
                columns[name] = np.array([getattr(scan, name) for scan in piece], object)[owner[order]].tolist()
            else:
                column = joined.column("value" if name == "signal" else name)[order]
                columns[name] = as_list(column, np.isnan(column))
        return columns
