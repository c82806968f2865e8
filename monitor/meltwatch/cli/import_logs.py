"""`meltwatch import`: old logs into a station's history."""

from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from meltwatch.cli import logfile, stored
from meltwatch.cli.logfile import option
from meltwatch.errors import InputError, MeltwatchError
from meltwatch.ingest.logs import Log, LogOptions
from meltwatch.ingest.stamps import DAY_S, wall_to_unix
from meltwatch.model.rounding import with_uncertainty
from meltwatch.report import analysis
from meltwatch.settings.file import load_config
from meltwatch.settings.sources import find_zone
from meltwatch.settings.station import StationSettings
from meltwatch.store.database import sole_use
from meltwatch.store.imports import Imported, OldLog, import_log
from meltwatch.store.writer import Writer

_WHY_ALONE = (
    "It holds each station's history in memory, and a long import would keep it from storing new samples. "
    "Stop it, import, and start it again."
)


@logfile.with_log_flags
def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Logs, in any form that analyze reads.")],
    station: stored.NewStation,
    data: stored.Data = None,
    config: stored.Config = None,
    date: Annotated[str | None, option("DATE", "Of a log without one: 2019-05-07, or 2019-05-07T14:30.")] = None,
    *,
    options: LogOptions,
    wavelength_nm: logfile.Wavelength = None,
    threshold: logfile.Threshold = None,
    required: logfile.Required = None,
    poi: logfile.Poi = None,
    cell_serial: Annotated[str | None, option("TEXT", "At the time. [default: the station's]")] = None,
    instrument: Annotated[str | None, option("TEXT", "At the time.")] = None,
    furnace: Annotated[str | None, option("TEXT", "At the time.")] = None,
    operator: Annotated[str | None, option("TEXT", "At the time.")] = None,
) -> None:
    loaded, failed = load_config(config), 0
    data, wishes = data or loaded.data, analysis.AnalysisOptions(options.cell, threshold, required, wavelength_nm, poi)
    with sole_use(data, _WHY_ALONE), closing(Writer(data)) as writer:
        present = stored.settings_in(writer.reader, loaded, station)
        then = present.model_copy(update={"instrument": None, "furnace": None, "operator": None})
        then = then.with_flags(cell_serial=cell_serial, instrument=instrument, furnace=furnace, operator=operator)
        if cell_serial is None and then.cell_serial is not None:
            stored.say(
                f"These logs are taken to be of the station's cell, {then.cell_serial}. --cell-serial names another."
            )
        elif then.cell_serial != present.cell_serial:  # the station's reference value is its own cell's
            then = then.model_copy(update={"reference_K": None, "reference_u_K": None})
        for path in files:
            try:
                log = logfile.read(path, replace(options, cell=options.cell or then.cell), loaded.limits.max_file_bytes)
                old = OldLog(log.name, log.channels, log.signal_unit, _origin_s(log, date, options.zone))
                with writer.transaction():
                    new = import_log(writer, station, old, _settings(log, wishes, then), stored.user_name())
                _tell(log.name, new)
            except MeltwatchError as error:
                if len(files) == 1:
                    raise
                stored.say(f"{path} is left out. {error}")
                failed += 1
    if failed:
        raise InputError(
            f"{failed} of {len(files)} files were left out. The others are stored. "
            "Mend those files and run the same command again: nothing is imported twice."
        )


def _settings(log: Log, wishes: analysis.AnalysisOptions, station: StationSettings) -> StationSettings:
    """A station that has no settings yet takes those that an export carries."""
    return analysis.settings_for(log, wishes, station if station.model_dump(exclude_defaults=True) else None)


def _origin_s(log: Log, date: str | None, zone: str | None) -> float:
    if log.origin_s is not None:
        if date is not None:
            stored.say(f"Warning: {log.name} has its own date, so --date is not used for it.")
        return log.origin_s
    try:
        given = datetime.fromisoformat(date or "")
    except ValueError:
        raise InputError(f"{log.name} has no date. Pass one, such as --date 2019-05-07.") from None
    wall_s = given.replace(tzinfo=UTC).timestamp()
    wall_s = wall_s // DAY_S * DAY_S + log.start_s if log.scale == "clock" else wall_s
    return wall_to_unix(wall_s, given.tzinfo or (find_zone(zone) if zone else None), 0.0)


def _tell(name: str, new: Imported | None) -> None:
    if new is None:
        print(f"{name}: the monitor has taken these samples live, so nothing was added.")
        return
    print(f"{name}: {new.samples} new samples, {len(new.plateaus)} new plateaus; {new.candidates} candidates.")
    for one in new.plateaus:
        onset = datetime.fromtimestamp(one.limits_s.start_s, UTC)
        print(
            f"  {one.id}: {one.kind} of {onset:%Y-%m-%d %H:%M} UTC, {with_uncertainty(one.temperature_K, one.u_K, 'K')}"
        )
