"""What a transfer's spectrometer and its operator publish."""

import heapq
from collections.abc import Iterator
from typing import Any, NamedTuple

from meltwatch_simulator.spectra import Spectra, plain_counts


class Event(NamedTuple):
    time_s: float  # from the start of the run
    topic: str
    body: dict[str, Any]  # without its stamp


def events(spectra: Spectra) -> Iterator[Event]:
    """Yield a transfer's events in time order."""
    return heapq.merge(_readings(spectra), _scans(spectra), _measurements(spectra), key=lambda event: event.time_s)


def _readings(spectra: Spectra) -> Iterator[Event]:
    lamp_of = {}
    # A monochromator's only lamp goes unnamed, and so takes the name that the station gives it.
    if len(spectra.readings_by_lamp) > 1:
        for lamp, readings in spectra.readings_by_lamp.items():
            lamp_of.update(dict.fromkeys(readings, lamp))
    for reading in spectra.readings:
        body = {"value": reading.signal, "unit": "A", "wavelength_nm": reading.wavelength_nm, "source": reading.source}
        if reading in lamp_of:
            body["lamp"] = lamp_of[reading]
        yield Event(reading.time_s, "spectrum", body)


def _scans(spectra: Spectra) -> Iterator[Event]:
    """Yield the scans one by one, for thousands of them as lists would fill the memory."""
    wavelength_nm = spectra.wavelength_nm.tolist()
    for series in spectra.series:
        settings = {
            "unit": "counts",
            "integration_time_ms": series.integration_time_ms,
            "full_scale": series.full_scale,
            "wavelength_nm": wavelength_nm,
        }
        for time_s, counts in zip(series.dark_time_s.tolist(), series.dark_counts, strict=True):
            yield Event(time_s, "spectrum", {"source": "dark", **settings, "value": plain_counts(counts)})

        labels: dict[str, str] = {"source": series.source}
        if series.lamp is not None:
            labels["lamp"] = series.lamp
        for time_s, counts in zip(series.time_s.tolist(), series.counts, strict=True):
            yield Event(time_s, "spectrum", {**labels, **settings, "value": plain_counts(counts)})


def _measurements(spectra: Spectra) -> list[Event]:
    marks = []
    for start_s, stop_s in spectra.measurements_s:
        marks.append(Event(start_s, "measurement", {"action": "start", "planned_s": round(stop_s - start_s, 3)}))
        marks.append(Event(stop_s, "measurement", {"action": "stop"}))
    return sorted(marks, key=lambda event: event.time_s)
