"""`meltwatch export`: stored samples and results, as files that `analyze` reads back."""

import sys
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from meltwatch.cli import stored
from meltwatch.errors import InputError
from meltwatch.model.samples import CHANNELS, find_channel
from meltwatch.report import export

_BEFORE_S, _AFTER_S = 1800.0, 600.0  # about a plateau, for the analysis to find it again


class Format(StrEnum):
    csv = "csv"
    json = "json"


def command(
    station: stored.Station = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="[default: standard output]")] = None,
    form: Annotated[
        Format | None, typer.Option("--format", help="JSON holds samples and results. [default: by --out, else csv]")
    ] = None,
    results: Annotated[bool, typer.Option("--results", help="The melts and freezes, without samples.")] = False,
    channel: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only this one. May be repeated.")] = None,
    plateau: Annotated[int | None, typer.Option(metavar="ID", help="Only the time about this plateau.")] = None,
    start: stored.From = None,
    end: stored.To = None,
    data: stored.Data = None,
    config: stored.Config = None,
) -> None:
    wanted = [find_channel(name, "--channel") for name in channel or ()]
    if plateau is not None and (start or end):
        raise InputError("--plateau sets the time span itself. Give it, or --from and --to.")
    if out is not None and out.suffix.lower() in (".xlsx", ".xls", ".db", ".sqlite"):
        raise InputError(f"--out {out}: an export is CSV or JSON. End the name in .csv, which spreadsheets open.")
    as_json = form is Format.json if form else out is not None and out.suffix.lower() == ".json"
    from_s, to_s = stored.span_s(start, end)
    with stored.open_station(station, data, config) as (reader, name, settings), reader.snapshot():
        segments = reader.segments(name)
        if plateau is not None:
            found = reader.stored_plateau(name, plateau)
            from_s, to_s = found.plateau.limits_s.start_s - _BEFORE_S, found.plateau.limits_s.end_s + _AFTER_S
            segments = [found.segment]
        channels = [
            one for one in dict.fromkeys([*CHANNELS, *sorted(reader.all_series(name))]) if one in (wanted or [one])
        ]
        selection = export.Selection(reader, name, settings, channels, segments, from_s, to_s)
        if as_json:
            pieces = export.document(selection, with_samples=not results)
        elif results:
            pieces = export.results_csv(selection)
        else:
            pieces = export.spectra_csv(selection) if channels == ["spectrum"] else export.samples_csv(selection)
        if not results:
            _check(selection, as_json)
        _write(pieces, out)


def _check(selection: export.Selection, as_json: bool) -> None:
    series = selection.series()
    firsts = (next(selection.blocks(one, n), None) for one in series.values() for n in selection.segments)
    first_s = min((float(block[0, 0]) for block in firsts if block is not None), default=None)
    spectra = "spectrum" in selection.channels and selection.readings_of_scans().pieces
    if first_s is None and not spectra:
        raise InputError(f"Station {selection.station} has no such samples. Check --channel, --from and --to.")
    if spectra and series and not as_json:
        stored.say("The spectroradiometer's readings are not in this table: --channel spectrum writes them.")
    for corrected in selection.plateaus():
        if corrected.automatic is not None:
            stored.say(f"Plateau {corrected.id} has corrected limits. Without --limits, `analyze` finds its own.")


def _write(pieces: Iterator[str], out: Path | None) -> None:
    if out is None:
        sys.stdout.buffer.writelines(piece.encode() for piece in pieces)
        sys.stdout.buffer.flush()
        return
    # Under another name until it is whole, so that a full disk leaves no file that looks complete.
    partial = out if out.exists() and not out.is_file() else out.with_name(f"{out.name}.part")
    try:
        with stored.writing(out):
            with partial.open("w", encoding="utf-8", newline="") as file:
                file.writelines(pieces)
            partial.replace(out)
    finally:
        if partial != out and partial.exists():
            partial.unlink()
