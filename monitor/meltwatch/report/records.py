"""A plateau or a transfer, with the samples behind it."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import msgspec
import numpy as np

from meltwatch.errors import ConfigError
from meltwatch.ingest.logs import Log
from meltwatch.model import Candidate, Mark, Measurement, Plateau
from meltwatch.model.results import Status
from meltwatch.model.samples import Floats, Samples
from meltwatch.model.scans import Scan, overlapping
from meltwatch.model.transfer import Transfer
from meltwatch.plateau import smooth_at
from meltwatch.radiometry.absolute import pin_K, shift_u_K
from meltwatch.radiometry.cautions import cautions
from meltwatch.radiometry.pairing import Melt
from meltwatch.radiometry.pinning import Pinning
from meltwatch.radiometry.single_readings import SingleReadings
from meltwatch.radiometry.transfer import transfer
from meltwatch.settings.radiometry import ThermometerSettings
from meltwatch.settings.station import StationSettings
from meltwatch.station import runs

MARGIN_S = 120.0
_GAP_S = 5.0
_OF_THE_RECORD = ("onset_not_seen", "arrival_times", "unit_step", "accepted", "imported")  # no new fit could find these


class Source(NamedTuple):
    """Where the samples came from. `start_s` is the Unix time at which their times are zero, if it is known."""

    name: str
    start_s: float | None
    stored: bool = False
    files: Mapping[str, str] = {}  # name: SHA-256
    notes: Sequence[str] = ()


def sha256(*columns: Sequence[float] | Floats) -> str:
    """Of the rows as little-endian doubles, sorted, so that the order of arrival does not matter."""
    return hashlib.sha256(_sorted_rows(*columns)).hexdigest()


def _sorted_rows(*columns: Sequence[float] | Floats) -> bytes:
    rows = np.column_stack(columns).astype("<f8")
    return rows[np.lexsort(rows.T[::-1])].tobytes()


@dataclass(frozen=True)
class PlateauRecord:
    """`samples` are those of the plateau's channel as they were read, from a margin before it to one after."""

    plateau: Plateau
    samples: Samples
    settings: StationSettings
    signal_unit: str = ""  # the photodiode's
    objection: str | None = None  # what later samples would make of it, though it is approved
    before: Plateau | None = None  # the cell's melt before this one
    marks: Sequence[Mark] = ()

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

    def pinned(self, settings: StationSettings) -> Self:
        """A melt of the station's cell takes its reference value as it stands now. Another keeps its own."""
        absolute = Pinning(settings).absolute(self.plateau) or self.plateau.absolute
        return replace(self, plateau=msgspec.structs.replace(self.plateau, absolute=absolute))

    def restated(self, settings: StationSettings) -> Self:
        """On another reference value. That is no stored revision, so it carries no approval."""
        new = self.pinned(settings).plateau
        if new.absolute == self.plateau.absolute:
            return self
        status: Status = "final" if new.status == "approved" else new.status
        return replace(
            self, plateau=msgspec.structs.replace(new, status=status, revision=None, approved_s=None, approved_by=None)
        )

    def as_chosen(self, settings: StationSettings) -> Self:
        """A melt that was stored with the other definition of the POI is fitted again, within the same limits."""
        old = self.plateau
        if old.poi == settings.poi or not len(self.readings) or "unfinished" in old.flags:
            return self
        kept = tuple(flag for flag in old.flags if flag in _OF_THE_RECORD)
        found = Candidate(
            kind="melt",
            verdict="uncertain",
            temperature_K=None,
            limits_s=old.limits_s,
            evidence=old.evidence,
            reason="",
            flags=kept,
        )
        new = runs.fit({old.channel: self.samples}, settings, old.limits_s if "limits_given" in old.flags else found)
        flags = tuple(dict.fromkeys(flag for flag in (*new.flags, *kept) if flag != "accepted" or flag in kept))
        own = {"id": old.id, "note": old.note, "identity": old.identity, "absolute": old.absolute}
        status: Status = "final" if old.status == "approved" else old.status  # what was approved is another value
        return replace(self, plateau=msgspec.structs.replace(new, flags=flags, status=status, **own))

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
    scans: tuple[Scan, ...]
    readings: SingleReadings
    lamp_scans_differ: bool
    measurements: tuple[Measurement, ...] = ()

    def scans_sha256(self) -> str:
        """Return the hash of every reading's time, wavelength and signal, as `sha256` gives it for all at once."""
        digest = hashlib.sha256()
        for places in overlapping([scan.span_s for scan in self.scans]):
            together = Scan.join([self.scans[place] for place in places])
            digest.update(_sorted_rows(together.time_s, together.wavelength_nm, together.value))
        return digest.hexdigest()

    def json(self, with_readings: bool = True) -> Iterator[bytes]:
        """Yield the result as JSON, in pieces, so that a million single readings are never in memory at once."""
        whole = msgspec.json.encode(self.result)
        if not with_readings:
            yield whole
            return
        # Inside a text the quotes would be escaped, so the first match is the field itself.
        head, _, tail = whole.partition(b'"readings":[]')
        yield head + b'"readings":['
        comma = b""
        # The store has always listed the readings of one moment by their signal.
        for piece in self.readings.in_pieces(by_signal=bool(self.result.scans)):
            yield comma + msgspec.json.encode(piece)[1:-1]
            comma = b","
        yield b"]" + tail

    def with_warnings(self, *warnings: str) -> Self:
        return replace(self, result=msgspec.structs.replace(self.result, warnings=(*self.result.warnings, *warnings)))


class Wishes(NamedTuple):
    use_outside: bool = False
    grid_nm: Floats | None = None


def melt_before(melt: Plateau, plateaus: Sequence[Plateau], settings: StationSettings) -> Plateau | None:
    """The last whole melt of the station's cell that ended before this one began, on the same channel."""
    pinning = Pinning(settings)
    earlier = (one for one in plateaus if one.channel == melt.channel and one.limits_s.end_s <= melt.limits_s.start_s)
    return max(filter(pinning.absolute, earlier), key=lambda one: one.limits_s.end_s, default=None)


def from_recording(plateau: Plateau, log: Log, settings: StationSettings) -> PlateauRecord:
    samples, (start_s, _, _, end_s) = log.channels[plateau.channel], plateau.limits_s
    near = (samples.time_s >= start_s - MARGIN_S) & (samples.time_s <= end_s + MARGIN_S)
    return PlateauRecord(plateau, samples[near], settings, log.signal_unit)


def transfer_of(
    runs_on_bench: Sequence[Sequence[Scan]],
    melts: Sequence[PlateauRecord],
    settings: StationSettings,
    wishes: Wishes,
) -> TransferRecord:
    scans = tuple(scan for run in runs_on_bench for scan in run)
    pinned = [_pinned(melt, settings) for melt in melts]
    for melt in pinned:
        _require_reference(melt.plateau, scans, settings)
    known = [Melt(melt.plateau, melt.curve, melt.instrument, shift_u_K(melt.plateau, melt.before)) for melt in pinned]
    result, readings, lamp_scans_differ = transfer(runs_on_bench, known, settings.transfer, *wishes)
    held = tuple(melt for melt in pinned if any(melt.plateau is plateau for plateau in result.melts))
    record = TransferRecord(result, held, scans, readings, lamp_scans_differ)
    return record.with_warnings(*cautions(settings), *_unsettled(held))


def _unsettled(melts: Sequence[PlateauRecord]) -> Iterator[str]:
    for number, melt in enumerate(melts, 1):
        if melt.plateau.status == "tentative":
            yield f"Melt {number} is tentative: the stream fell silent just after it, and more samples may change it."
        if melt.objection:
            yield melt.objection


def _pinned(melt: PlateauRecord, settings: StationSettings) -> PlateauRecord:
    """A log that stops on a melt's exit still has a fitted POI. It serves, and the readings in it are flagged."""
    plateau = melt.plateau
    if "unfinished" not in plateau.flags or not plateau.fits.accepted:
        return melt.pinned(settings)
    absolute = Pinning(settings).absolute(msgspec.structs.replace(plateau, flags=()))
    return replace(melt, plateau=msgspec.structs.replace(plateau, absolute=absolute))


def _require_reference(plateau: Plateau, scans: Sequence[Scan], settings: StationSettings) -> None:
    if plateau.absolute is not None or plateau.temperature_K is None or "unfinished" in plateau.flags:
        return
    if not any(len(scan.within(*plateau.limits_s.widened())) for scan in scans if scan.source == "blackbody"):
        return
    melt, reference = f"The melt read as {plateau.temperature_K:.2f} K", settings.reference()
    if plateau.identity.cell_serial != settings.cell_serial:
        raise ConfigError(
            f"{melt} had no reference value, and the station's does not apply, because its cell_serial differs. "
            "Use a configuration with that cell's cell_serial and reference_K."
        )
    if reference is None:
        raise ConfigError(
            f"{melt} has no reference value. Set the station's cell, or reference_K and reference_u_K; "
            "a guessed cell calibrates nothing."
        )
    raise ConfigError(
        f"{melt} lies more than {settings.cell_window_K:g} K from the reference value, {reference[0]:.10g} K. Check "
        "that value and the readings' unit; for an instrument that is so far off, raise cell_window_K."
    )
