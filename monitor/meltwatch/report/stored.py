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
from meltwatch.model.samples import Flag, SpectrumReading
from meltwatch.radiometry.diode import PhotodiodeScale
from meltwatch.radiometry.pinning import Pinning
from meltwatch.radiometry.points import Point
from meltwatch.radiometry.signals import with_clipping
from meltwatch.report.records import MARGIN_S, PlateauRecord, TransferRecord, Wishes, melt_before, transfer_of
from meltwatch.settings.station import StationSettings
from meltwatch.store import notes, revisions
from meltwatch.store.reader import Reader

PAUSE_S = 12 * 3600.0  # spectra further apart than this belong to different transfers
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
    reader: Reader,
    station: str,
    settings: StationSettings,
    from_s: float | None = None,
    to_s: float | None = None,
    wishes: Wishes = _AS_READ,
) -> TransferRecord:
    """From the spectra in a span of Unix time. With no start, from the latest run that has no long pause."""
    spectra = reader.spectra(station, from_s, to_s)
    if not spectra:
        span = "" if from_s is None and to_s is None else " in that time span"
        raise NotFoundError(f"Station {station} has no spectra{span}. They arrive on meltwatch/{station}/spectrum.")
    if from_s is None:
        spectra = _latest_run(spectra)
    first_s, last_s = spectra[0].time_s, spectra[-1].time_s
    notes = []
    if not any(one.source == "lamp" for one in spectra):
        # A span that is one measurement often holds the blackbody alone.
        around = reader.spectra(station, first_s - PAUSE_S, last_s + PAUSE_S)
        spectra += _nearest_lamp_scan(around, (first_s + last_s) / 2)
        notes = ["The time span holds no lamp reading, so the nearest one at each wavelength was taken."]
    times_s = np.array([one.time_s for one in spectra if one.source == "blackbody"])
    plateaus = reader.plateaus(station)

    def as_chosen(plateau: Plateau) -> PlateauRecord:
        return record_of(reader, station, settings, plateau).as_chosen(settings)

    melts = []
    for plateau in plateaus:
        low_s, high_s = plateau.limits_s.widened(MARGIN_S)
        if plateau.kind == "melt" and ((times_s >= low_s) & (times_s <= high_s)).any():
            before = melt_before(plateau, plateaus, settings)
            melts.append(dataclasses.replace(as_chosen(plateau), before=before and as_chosen(before).plateau))
            if plateau.poi != melts[-1].plateau.poi:
                notes.append(f"Plateau {plateau.id} is stored with another POI, and is taken here by {settings.poi}.")
    by_source = ([one for one in spectra if one.source == source] for source in ("blackbody", "lamp"))
    record = transfer_of([one for scan in by_source for one in with_clipping(scan)], melts, settings, wishes)
    measurements = [
        one
        for one in reader.measurements(station)
        if one.start_s <= last_s and first_s <= (one.stop_s or one.start_s + one.planned_s)
    ]
    return dataclasses.replace(record, measurements=tuple(measurements)).with_warnings(*notes)


def _latest_run(spectra: list[SpectrumReading]) -> list[SpectrumReading]:
    """The run that holds the newest reading of the blackbody, so that a lamp's scan on a later day hides nothing."""
    pauses = np.flatnonzero(np.diff([one.time_s for one in spectra]) > PAUSE_S) + 1
    runs = [spectra[start:end] for start, end in zip([0, *pauses], [*pauses, len(spectra)], strict=True)]
    scans = [run for run in runs if any(one.source == "blackbody" and not one.flag & Flag.BAD_TIME for one in run)]
    return (scans or runs)[-1]


def _nearest_lamp_scan(spectra: Sequence[SpectrumReading], at_s: float) -> list[SpectrumReading]:
    nearest_last = sorted((one for one in spectra if one.source == "lamp"), key=lambda one: -abs(one.time_s - at_s))
    return list({one.wavelength_nm: one for one in nearest_last}.values())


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
