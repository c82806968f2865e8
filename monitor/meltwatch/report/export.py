"""A station's stored samples and results as text, piece by piece, so that a month fits in memory."""

import csv
import heapq
import io
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import msgspec

from meltwatch.ingest.logs.documents import EXPORT_FORMAT, EXPORT_VERSION
from meltwatch.ingest.logs.formats import setting_lines
from meltwatch.model import METHODS, Identity, Plateau
from meltwatch.model.samples import Channel, Floats, sensor_name
from meltwatch.report.cells import as_cell
from meltwatch.report.scan_export import ReadingsTable
from meltwatch.settings.station import StationSettings
from meltwatch.station.timeline import FLAG, TIME, VALUE
from meltwatch.store import notes
from meltwatch.store.reader import Reader, Series
from meltwatch.version import __version__

_RESULT_COLUMNS = (
    *("id", "kind", "cell", "onset_utc", "temperature_K", "u_K", "u_fit_K", "time_s", "duration_s", "too_short"),
    *("t_s", "t_ms", "t_me", "t_e", *(f"{method}_K" for method in METHODS), "liquidus_low_K", "liquidus_high_K"),
    *("fits_accepted", "fits_tried", "furnace_step_K", "reference_K", "absolute_u_K", "channel", "photodiode_signal"),
    *("calibration", "flags", "dismissed", "note", "version"),
    *("status", "revision", "approved_by", *Identity.__struct_fields__),
)


@dataclass(frozen=True)
class Selection:
    reader: Reader
    station: str
    settings: StationSettings
    channels: Sequence[Channel]
    segments: Sequence[int]  # a new one begins where the sender's clock was set back
    from_s: float | None
    to_s: float | None

    def series(self) -> dict[Channel, Series]:
        stored = self.reader.all_series(self.station)
        return {name: stored[name] for name in self.channels if name in stored and name != "spectrum"}

    def blocks(self, series: Series, segment: int) -> Iterator[Floats]:
        arrivals = self.reader.arrivals(self.station, segment, series.id)
        # A running monitor goes on writing, and each pass over the samples must see the same ones.
        return self.reader.blocks(series.id, self.from_s, self.to_s, (arrivals[0], min(arrivals[1], series.arrivals)))

    def readings_of_scans(self) -> ReadingsTable:
        return ReadingsTable.of(self.reader, self.station, self.from_s, self.to_s)

    def plateaus(self) -> list[Plateau]:
        return [
            plateau
            for plateau, segment, _ in self.reader.stored_plateaus("station = ? AND NOT withdrawn", self.station)
            if segment in self.segments
            and (self.from_s is None or plateau.limits_s.end_s >= self.from_s)
            and (self.to_s is None or plateau.limits_s.start_s <= self.to_s)
        ]

    def changed_settings(self) -> dict[str, object]:
        return self.settings.model_dump(mode="json", exclude_defaults=True, exclude={"sensors", "when"})


def samples_csv(selection: Selection) -> Iterator[str]:
    """Readings of several channels share a row where they have one time and one flag."""
    series, segmented = selection.series(), len(selection.segments) > 1
    yield from setting_lines(selection.changed_settings())
    names = map(_column_name, series.values())
    yield ",".join(["t", *names, "flag", *["segment"] * segmented]) + "\n"
    for segment in selection.segments:
        end, row, key = f",{segment}\n" if segmented else "\n", [""] * len(series), None
        streams = (_readings(selection.blocks(one, segment), place) for place, one in enumerate(series.values()))
        for time_s, place, value, flag in heapq.merge(*streams, key=lambda reading: reading[0]):
            if key is not None and (key != (time_s, flag) or row[place]):
                yield f"{key[0]!r},{','.join(row)},{key[1]:.0f}{end}"
                row = [""] * len(series)
            key, row[place] = (time_s, flag), repr(value)
        if key is not None:
            yield f"{key[0]!r},{','.join(row)},{key[1]:.0f}{end}"


def _column_name(series: Series) -> str:
    if sensor_name(series.channel) is None:
        return f"{series.channel}_{series.unit}".rstrip("_")
    name = f"{series.channel} ({series.unit})" if series.unit else series.channel
    return '"' + name.replace('"', '""') + '"'


def _readings(blocks: Iterator[Floats], place: int) -> Iterator[tuple[float, int, float, float]]:
    for block in blocks:
        for time_s, value, flag in block[:, [TIME, VALUE, FLAG]].tolist():
            yield time_s, place, value, flag


def spectra_csv(selection: Selection) -> Iterator[str]:
    table = selection.readings_of_scans()
    yield table.csv_header("t,wavelength_nm,signal,source,flag")
    for piece in table.pieces:
        yield table.csv_rows(selection.reader, piece, ("time_s", "wavelength_nm", "signal", "source", "flag"))


def results_csv(selection: Selection) -> Iterator[str]:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_RESULT_COLUMNS)
    writer.writerows([as_cell(value) for value in _result_row(plateau)] for plateau in selection.plateaus())
    yield text.getvalue()


def _result_row(one: Plateau) -> list[object]:
    onset = datetime.fromtimestamp(max(one.limits_s.start_s, 0), UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    pin = (one.absolute.reference_K, one.absolute.u_K) if one.absolute else (None, None)
    return [
        *(one.id, one.kind, one.cell, onset, one.temperature_K, one.u_K, one.u_fit_K, one.time_s, one.duration_s),
        *(one.too_short, *one.limits_s, *map(one.methods_K.get, METHODS), *(one.liquidus_K or (None, None))),
        *(one.fits.accepted, one.fits.tried, one.furnace_step_K, *pin, one.channel, one.photodiode_signal),
        *(one.calibration, " ".join(one.flags), one.dismissed, one.note, one.version),
        *(one.status, one.revision, one.approved_by, *msgspec.structs.astuple(one.identity)),
    ]


def document(selection: Selection, with_samples: bool) -> Iterator[str]:
    """JSON, with each channel as arrays of equal length."""
    reader, station = selection.reader, selection.station
    head = {"format": EXPORT_FORMAT, "format_version": EXPORT_VERSION, "version": __version__, "station": station}
    body = head | {"settings": selection.changed_settings(), "plateaus": selection.plateaus()}
    body["marks"] = notes.marks(reader, station, selection.from_s, selection.to_s)
    yield msgspec.json.encode(body).decode().removesuffix("}")
    if with_samples and "spectrum" in selection.channels:
        yield ',"spectra":'
        yield from selection.readings_of_scans().json_array(reader)
    if with_samples:
        yield ',\n"samples":{'
        for index, (channel, series) in enumerate(selection.series().items()):
            yield f'{"," * bool(index)}\n{json.dumps(channel)}:{{"unit":{json.dumps(series.unit)}'
            for key in ("t", "value", "flag", *["segment"] * (len(selection.segments) > 1)):
                yield f',\n"{key}":['
                yield from _array(selection, series, key)
                yield "]"
            yield "}"
        yield "}"
    yield "}\n"


def _array(selection: Selection, series: Series, key: str) -> Iterator[str]:
    comma = ""
    for segment in selection.segments:
        for block in selection.blocks(series, segment):
            column = block[:, {"t": TIME, "value": VALUE}.get(key, FLAG)]
            items = (
                [segment] * len(block) if key == "segment" else column.astype(int if key == "flag" else float).tolist()
            )
            yield comma + msgspec.json.encode(items).decode()[1:-1]
            comma = ","
