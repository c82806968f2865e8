"""Gathers a plateau or a transfer with the samples behind it, from a recording or from a station's store."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from msgspec.structs import replace

from meltwatch import runs
from meltwatch.errors import ConfigError, NotFoundError
from meltwatch.model import Measurement, Plateau
from meltwatch.plateau import smooth_at
from meltwatch.radiometry.absolute import absolute, pin_K
from meltwatch.radiometry.pairing import Melt
from meltwatch.radiometry.results import Transfer
from meltwatch.radiometry.transfer import transfer
from meltwatch.samples import Channel, Floats, Samples, SpectrumReading
from meltwatch.settings.radiometry import ThermometerSettings
from meltwatch.settings.station import StationSettings

MARGIN_S = 120.0
PAUSE_S = 12 * 3600.0  # spectra further apart than this belong to different transfers
_GAP_S = 5.0


class Archive(Protocol):
    """The part of the store's reader that is needed here."""

    def plateaus(self, station: str, dismissed: bool = ...) -> list[Plateau]: ...
    def plateau_samples(self, station: str, plateau: Plateau, channel: Channel, margin_s: float = ...) -> Samples: ...
    def spectra(self, station: str, from_s: float | None, to_s: float | None) -> list[SpectrumReading]: ...
    def measurements(self, station: str) -> list[Measurement]: ...


def sha256(*columns: Sequence[float] | Floats) -> str:
    """Of the rows as little-endian doubles, sorted, so that the order of arrival does not matter."""
    rows = np.column_stack(columns).astype("<f8")
    return hashlib.sha256(rows[np.lexsort(rows.T[::-1])].tobytes()).hexdigest()


@dataclass(frozen=True)
class PlateauRecord:
    """`samples` are those of the plateau's channel as they were read, from a margin before it to one after."""

    plateau: Plateau
    samples: Samples
    settings: StationSettings
    ambient_K: float | None = None  # its mean over that time

    @property
    def instrument(self) -> ThermometerSettings:
        return self.settings.photodiode if self.plateau.channel == "photodiode" else self.settings.pyrometer

    @cached_property
    def readings(self) -> Samples:
        """The usable samples in K, on the scale that the POI was found on."""
        plateau = self.plateau
        found = runs.temperatures(plateau.channel, self.samples.usable(), self.settings, plateau)
        found = found[np.isfinite(found.value)]
        if plateau.channel == "pyrometer" or plateau.photodiode_signal is None or plateau.temperature_K is None:
            return found
        # The calibration or the ambient temperature may have changed since. The POI's signal has not.
        at_poi = Samples.of([plateau.time_s or 0.0], [plateau.photodiode_signal])
        now_K = runs.temperatures(plateau.channel, at_poi, self.settings, plateau).value
        if not len(now_K) or not np.isfinite(now_K[0]):
            return Samples.of([], [])
        return Samples(
            found.time_s, pin_K(found.value, float(now_K[0]), plateau.temperature_K, self.instrument), found.flag
        )

    def calibrated_K(self, reading_K: Floats) -> Floats | None:
        pin, poi_K = self.plateau.absolute, self.plateau.temperature_K
        return None if pin is None or poi_K is None else pin_K(reading_K, poi_K, pin.reference_K, self.instrument)

    def curve(self, at_s: Floats) -> tuple[Floats, Floats]:
        """The smoothed reading and its noise in K; NaN where no samples lie close by."""
        time_s = np.unique(self.readings.time_s)
        if len(time_s) < 2:
            return np.full(len(at_s), np.nan), np.full(len(at_s), np.nan)
        after = np.clip(np.searchsorted(time_s, at_s), 1, len(time_s) - 1)
        distance_s = np.minimum(abs(time_s[after] - at_s), abs(time_s[after - 1] - at_s))
        close = distance_s <= max(_GAP_S, 2 * float(np.median(np.diff(time_s))))
        reading_K, noise_K = smooth_at(self.readings.time_s, self.readings.value, at_s)
        return np.where(close, reading_K, np.nan), noise_K


@dataclass(frozen=True)
class TransferRecord:
    """`melts` stand in the order of `result.melts`."""

    result: Transfer
    melts: tuple[PlateauRecord, ...]
    spectra: tuple[SpectrumReading, ...]
    measurements: tuple[Measurement, ...] = ()


def from_recording(plateau: Plateau, samples: Samples, settings: StationSettings) -> PlateauRecord:
    near = (samples.time_s >= plateau.limits_s[0] - MARGIN_S) & (samples.time_s <= plateau.limits_s[3] + MARGIN_S)
    return PlateauRecord(plateau, samples[near], settings)


def stored_plateau(archive: Archive, station: str, settings: StationSettings, plateau_id: int | None) -> PlateauRecord:
    """With no id, the latest melt."""
    if plateau_id is None:
        found = [plateau for plateau in archive.plateaus(station) if plateau.kind == "melt"]
    else:
        found = [plateau for plateau in archive.plateaus(station, dismissed=True) if plateau.id == plateau_id]
    if not found:
        what = "finished melt" if plateau_id is None else f"plateau {plateau_id}"
        raise NotFoundError(f"Station {station} has no {what}. Its page lists the plateaus that it has.")
    return _stored(archive, station, settings, found[-1])


def _stored(archive: Archive, station: str, settings: StationSettings, plateau: Plateau) -> PlateauRecord:
    ambient = archive.plateau_samples(station, plateau, "ambient", MARGIN_S).usable()
    samples = archive.plateau_samples(station, plateau, plateau.channel, MARGIN_S)
    return PlateauRecord(plateau, samples, settings, float(ambient.value.mean()) if len(ambient) else None)


def transfer_of(
    spectra: Sequence[SpectrumReading],
    melts: Sequence[PlateauRecord],
    settings: StationSettings,
    use_outside: bool = False,
) -> TransferRecord:
    """Melts of the station's cell are pinned to its reference value as it stands now, and others keep their own."""
    pinned = [PlateauRecord(_pinned(melt, settings), melt.samples, melt.settings, melt.ambient_K) for melt in melts]
    unpinned = [melt.plateau for melt in pinned if melt.plateau.temperature_K and melt.plateau.absolute is None]
    blackbody, lamp = ([one for one in spectra if one.source == source] for source in ("blackbody", "lamp"))
    for plateau in unpinned:
        if "unfinished" not in plateau.flags and any(_within(plateau, one.time_s) for one in blackbody):
            raise ConfigError(
                f"The melt read as {plateau.temperature_K:.2f} K has no reference value. Set the station's cell, or "
                "reference_K and reference_u_K; a guessed cell calibrates nothing."
            )
    known = [Melt(melt.plateau, melt.curve, melt.instrument) for melt in pinned]
    result = transfer(blackbody, lamp, known, settings.transfer, use_outside)
    held = tuple(melt for melt in pinned if any(melt.plateau is plateau for plateau in result.melts))
    return TransferRecord(result, held, tuple(spectra))


def _pinned(melt: PlateauRecord, settings: StationSettings) -> Plateau:
    plateau, reference = melt.plateau, settings.reference()
    if reference is None or plateau.temperature_K is None or "unfinished" in plateau.flags:
        return plateau
    if abs(plateau.temperature_K - reference[0]) > settings.cell_window_K:
        return plateau
    return replace(plateau, absolute=absolute(plateau, reference, melt.instrument))


def _within(plateau: Plateau, time_s: float, margin_s: float = 0.0) -> bool:
    return plateau.limits_s[0] - margin_s <= time_s <= plateau.limits_s[3] + margin_s


def stored_transfer(
    archive: Archive,
    station: str,
    settings: StationSettings,
    from_s: float | None = None,
    to_s: float | None = None,
    use_outside: bool = False,
) -> TransferRecord:
    """From the spectra in a span of Unix time. With no start, from the latest run that has no long pause."""
    spectra = sorted(archive.spectra(station, from_s, to_s))
    if not spectra:
        span = "" if from_s is None and to_s is None else " in that time span"
        raise NotFoundError(f"Station {station} has no spectra{span}. They arrive on meltwatch/{station}/spectrum.")
    if from_s is None:
        pauses = np.flatnonzero(np.diff([one.time_s for one in spectra]) > PAUSE_S)
        spectra = spectra[pauses[-1] + 1 :] if len(pauses) else spectra
    first_s, last_s = spectra[0].time_s, spectra[-1].time_s
    notes = []
    if not any(one.source == "lamp" for one in spectra):
        # A span that is one measurement often holds the blackbody alone.
        around = archive.spectra(station, first_s - PAUSE_S, last_s + PAUSE_S)
        spectra += _nearest_lamp_scan(around, (first_s + last_s) / 2)
        notes = ["The time span holds no lamp reading, so the nearest one at each wavelength was taken."]
    times_s = [one.time_s for one in spectra if one.source == "blackbody"]
    melts = [
        _stored(archive, station, settings, plateau)
        for plateau in archive.plateaus(station)
        if plateau.kind == "melt" and any(_within(plateau, time_s, MARGIN_S) for time_s in times_s)
    ]
    record = transfer_of(spectra, melts, settings, use_outside)
    measurements = [
        one for one in archive.measurements(station) if one.start_s <= last_s and first_s <= (one.stop_s or last_s)
    ]
    result = replace(record.result, warnings=(*record.result.warnings, *notes))
    return TransferRecord(result, record.melts, record.spectra, tuple(measurements))


def _nearest_lamp_scan(spectra: Sequence[SpectrumReading], at_s: float) -> list[SpectrumReading]:
    nearest_last = sorted((one for one in spectra if one.source == "lamp"), key=lambda one: -abs(one.time_s - at_s))
    return list({one.wavelength_nm: one for one in nearest_last}.values())
