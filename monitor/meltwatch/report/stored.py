"""Gathers a plateau, a transfer or the points of a calibration from a station's store."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from meltwatch.errors import InputError, NotFoundError
from meltwatch.ingest.tables.columns import Say
from meltwatch.model import Plateau
from meltwatch.model.flags import Doubt, doubts
from meltwatch.model.scans import Scan
from meltwatch.radiometry.diode import PhotodiodeScale
from meltwatch.radiometry.pinning import Pinning
from meltwatch.radiometry.points import Point
from meltwatch.report.records import MARGIN_S, PlateauRecord, TransferRecord, Wishes, melt_before, transfer_of
from meltwatch.report.selection import Request, Selection, select
from meltwatch.settings.station import StationSettings
from meltwatch.store import notes, revisions, scans
from meltwatch.store.reader import Reader, bounds

_EARLIER_MELTS_S = 2 * 86_400.0  # a melt is set against one that ended up to a day before it
_LATEST = Request()
_AS_READ = Wishes()


def stored_plateau(reader: Reader, station: str, settings: StationSettings, plateau_id: int | None) -> PlateauRecord:
    """With no id, the latest melt."""
    if plateau_id is not None:
        return record_of(reader, station, settings, reader.stored_plateau(station, plateau_id).plateau)
    melts = [plateau for plateau in reader.plateaus(station) if plateau.kind == "melt"]
    if not melts:
        raise NotFoundError(f"Station {station} has no finished melt. Wait for one to end, or name a freeze by its id.")
    return record_of(reader, station, settings, melts[-1])


def readable_with(reader: Reader, plateau: Plateau, present: StationSettings) -> StationSettings:
    """The present settings, unless they give its photodiode no temperature, as after an import."""
    if plateau.channel == "pyrometer" or PhotodiodeScale(present).problem is None:
        return present
    return revisions.basis_of(reader, plateau).settings.model_copy(update={"transfer": present.transfer})


def record_of(reader: Reader, station: str, settings: StationSettings, plateau: Plateau) -> PlateauRecord:
    samples = reader.plateau_samples(station, plateau, plateau.channel, MARGIN_S)
    settings = readable_with(reader, plateau, settings)
    objection = revisions.objections(reader, station).get(plateau.id or 0)
    marks = notes.marks(reader, station, *plateau.limits_s.widened(MARGIN_S))
    return PlateauRecord(plateau, samples, settings, reader.unit(station, "photodiode"), objection, marks=marks)


def stored_transfer(
    reader: Reader, station: str, settings: StationSettings, request: Request = _LATEST, wishes: Wishes = _AS_READ
) -> TransferRecord:
    """Return one lamp's transfer from the stored scans."""
    selection = select(reader, station, request)
    record = _transfer_of(reader, station, settings, request, selection, wishes)
    if selection.borrowed is None:
        return record
    if selection.borrowed == "lamp" and selection.lamp is None and record.lamp_scans_differ:
        nearest = selection.with_nearest_lamp_scans()
        if nearest != selection:
            return _transfer_of(reader, station, settings, request, nearest, wishes).with_warnings(
                "The lamp's scans before and after the blackbody's have no name, and differ by more than their noise. "
                "They may be of two lamps, so only the nearer were taken. Name each scan's lamp."
            )
    lack = f"The time span holds no {selection.borrowed} reading, so all those of the same run on the bench were taken."
    if selection.lamp is None:
        return record.with_warnings(lack)
    return dataclasses.replace(record, result=replace(record.result, assumed=(*record.result.assumed, lack)))


def _transfer_of(
    reader: Reader, station: str, settings: StationSettings, request: Request, selection: Selection, wishes: Wishes
) -> TransferRecord:
    span_s = bounds(None, None) if selection.borrowed == "blackbody" else bounds(request.from_s, request.to_s)
    runs = []
    for run in selection.runs:
        cut = (scan.within(*span_s) if scan.source == "blackbody" else scan for scan in scans.loaded(reader, run))
        runs.append([scan for scan in cut if len(scan)])
    every = [scan for run in runs for scan in run]
    melts, warnings = _melts_under([scan for scan in every if scan.source == "blackbody"], reader, station, settings)
    present_lamp = settings.transfer.lamp
    if selection.lamp is None and present_lamp is not None:
        warnings.append(
            f"The lamp's scans came without a name, before the station's lamp was set to \"{present_lamp}\"."
        )
    bench = settings.transfer.model_copy(update={"lamp": selection.lamp})
    record = transfer_of(runs, melts, settings.model_copy(update={"transfer": bench}), wishes)
    first_s = max(span_s[0], min(scan.span_s[0] for scan in every))
    last_s = min(span_s[1], max(scan.span_s[1] for scan in every))
    measurements = [
        one
        for one in reader.measurements(station)
        if one.start_s <= last_s and first_s <= (one.stop_s or one.start_s + one.planned_s)
    ]
    return dataclasses.replace(record, measurements=tuple(measurements)).with_warnings(*warnings)


def _melts_under(
    blackbody: Sequence[Scan], reader: Reader, station: str, settings: StationSettings
) -> tuple[list[PlateauRecord], list[str]]:
    """Return the melts during which the blackbody was read, and warnings about them."""
    if not blackbody:
        return [], []
    first_s, last_s = np.array([scan.span_s for scan in blackbody]).T
    where = "station = ? AND NOT withdrawn AND end_s > ? AND start_s < ?"
    stored = reader.stored_plateaus(where, station, first_s.min() - _EARLIER_MELTS_S, last_s.max() + MARGIN_S)
    plateaus = [item.plateau for item in stored if not item.plateau.dismissed]

    def as_chosen(plateau: Plateau) -> PlateauRecord:
        return record_of(reader, station, settings, plateau).as_chosen(settings)

    melts = []
    warnings = []
    for plateau in plateaus:
        low_s, high_s = plateau.limits_s.widened(MARGIN_S)
        if plateau.kind == "melt" and ((last_s >= low_s) & (first_s <= high_s)).any():
            before = melt_before(plateau, plateaus, settings)
            melts.append(dataclasses.replace(as_chosen(plateau), before=before and as_chosen(before).plateau))
            if plateau.poi != melts[-1].plateau.poi:
                warnings.append(
                    f"Plateau {plateau.id} is stored with another POI, and is taken here by {settings.poi}."
                )
    return melts, warnings


def stored_points(
    reader: Reader, station: str, settings: StationSettings, from_s: float | None, to_s: float | None, say: Say
) -> list[Point]:
    """Each melt that was pinned to a reference value while the photodiode was read. Its u includes the POI's own."""
    points = []
    for found in reader.plateaus(station):
        if found.kind != "melt" or not (from_s or -math.inf) <= found.limits_s.start_s <= (to_s or math.inf):
            continue
        melt = replace(found, absolute=Pinning(settings).absolute(found) or found.absolute)
        if melt.photodiode_signal is None:
            say(f"Melt {melt.id} is left out: the photodiode was not read throughout.")
        elif melt.absolute is None:
            say(f"Melt {melt.id} is left out: no cell or reference_K was set for it.")
        elif flags := doubts(melt.flags, Doubt.UNFITTED):
            say(f"Melt {melt.id} is left out: it is flagged {', '.join(flags)}.")
        else:
            pin, ambient = melt.absolute, reader.plateau_samples(station, melt, "ambient").usable()
            ambient_K = float(ambient.value.mean()) if len(ambient) else None
            name = melt.cell or f"{pin.reference_K:.10g} K"
            points.append(Point(name, pin.reference_K, pin.u_K, melt.photodiode_signal, None, ambient_K, in_use=True))
    if not points:
        raise InputError(
            f"Station {station} has no melt to calibrate with. One needs the photodiode's signal and the station's "
            "cell or reference_K; check --from and --to too."
        )
    return points
