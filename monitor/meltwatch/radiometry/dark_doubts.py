"""Warnings about darks: one that is lacking, one that is taken off twice, and one that has seen light."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from meltwatch.model.scans import COUNTS, Floats, Scan
from meltwatch.radiometry.comparable import exposures_differ
from meltwatch.radiometry.ratios import Mean, Sources
from meltwatch.radiometry.sheets import Row
from meltwatch.radiometry.smoothing import band_medians
from meltwatch.radiometry.wording import named
from meltwatch.settings.radiometry import TransferSettings

_FEWEST_BANDS = 8  # with fewer, two shapes are too often alike by chance
_NEGLIGIBLE = 0.003  # of the peak. A floor below this hardly matters

# Where the blackbody's radiance grows tenfold, a signal that grows by less than half is mostly something else.
_RADIANCE_GROWS = 10.0
_SIGNAL_GROWS = 1.5
_FEWEST_FAINT = 6  # wavelengths
_HIGHEST_FLOOR = 0.3  # of the peak. Above it, the spectrum is simply flat

_SAME_SHAPE = 0.98  # a correlation coefficient
_MOST_LIGHT = 0.01  # of the signal. A background with only the direct beam blocked may hold this much
_TOO_LOW = 0.8  # of the dark. No drift takes a reading so far below it


def about_darks(sources: Sources, mean: Mean, all_scans: Sequence[Scan], settings: TransferSettings) -> Iterator[str]:
    yield from _lacking(mean.used_rows, all_scans, settings)
    yield from _single(mean.used_rows, settings)
    yield from _not_of_the_dark([*sources.blackbody.rows, *sources.lamp.rows])
    yield from _floors(sources, mean)


def _lacking(rows: Sequence[Row], all_scans: Sequence[Scan], settings: TransferSettings) -> Iterator[str]:
    need_one = [row.readings for row in rows if row.readings.about.values_are != "net"]
    lacking: dict[str, int] = defaultdict(int)
    for scan in need_one:
        if count := len(scan) if scan.dark is None else int(np.isnan(scan.dark).sum()):
            lacking[scan.source] += count
    total = sum(lacking.values())
    sources = " and the ".join(lacking)
    without = [] if "dark" in settings.model_fields_set else [scan for scan in need_one if scan.dark is None]
    if still_raw := [scan for scan in without if scan.about.values_are == "raw"]:
        yield (
            f"The values of the {_sources_of(still_raw)} are raw, and no dark was taken or subtracted. The result is "
            "wrong wherever the signal is not far above the dark. Add a dark scan of the same exposure, or set "
            "transfer.dark."
        )
    elif in_doubt := list(filter(_may_hold_its_dark, without)):
        yield (
            f"The files of the {_sources_of(in_doubt)} do not say whether their dark was subtracted, and their counts "
            "come nowhere near zero. If it was, say that `values_are` net (on the command line, --values-are). If "
            "not, the result is wrong: add a dark scan of the same exposure."
        )
    elif not lacking and settings.dark:
        yield "transfer.dark is not used, and can be removed: every reading has a dark of its own, or is net of it."
    elif 0 < total < sum(len(row.readings) for row in rows):
        yield (
            f"Some readings have a dark or are net of it, and {total} of the {sources} have none. "
            f"For those it is taken as {settings.dark:g}."
        )
    elif settings.dark and exposures_differ(need_one):
        yield "One transfer.dark serves for unequal exposures, though a dark grows with them. Give each scan its own."
    if lacking and any(scan.source == "dark" for scan in all_scans):
        yield f"No dark scan of the same run has the exposure and the wavelengths of some readings of the {sources}."


def _sources_of(scans: Sequence[Scan]) -> str:
    return " and the ".join(dict.fromkeys(scan.source for scan in scans))


def _may_hold_its_dark(scan: Scan) -> bool:
    """Return whether the file leaves it open. Counts that reach zero over some band have no dark left in them."""
    if not scan.about.may_be_rate or scan.about.unit != COUNTS:
        return False
    shape = band_medians(scan.value[np.isfinite(scan.value)])
    return bool(shape.min() > _NEGLIGIBLE * shape.max())


def _single(rows: Sequence[Row], settings: TransferSettings) -> Iterator[str]:
    alone = [row.dark_series for row in rows if row.dark_series is not None and len(row.dark_series.scans) == 1]
    if len(set(alone)) < len(alone) and settings.dark_u is None:
        yield "A single dark scan serves several scans, and its noise is not in the budget. Take several in a row."


def _not_of_the_dark(rows: Sequence[Row]) -> Iterator[str]:
    """Set each dark against the first scan that it serves. Darks that came with their scans count as one for a run."""
    firsts: dict[object, Row] = {}
    for row in rows:
        if row.readings.dark is not None and row.readings.about.values_are != "net":
            firsts.setdefault((row.readings.source, row.run, row.dark_series), row)
    for scan, _, _, series in firsts.values():
        is_known = np.isfinite(scan.value) & np.isfinite(scan.column("dark"))
        if np.count_nonzero(is_known) < _FEWEST_BANDS:
            continue
        signal = band_medians(scan.value[is_known])
        dark = band_medians(scan.column("dark")[is_known])
        which = f"The dark of the {scan.source}"
        if series is not None and named(series.scans):
            which += f" ({named(series.scans)})"
        if (share := _share_of(signal, dark)) > _MOST_LIGHT:
            yield (
                f"{which} has the shape of the source, and holds {share:.0%} of its light. That is right only for a "
                "background that is meant to be subtracted. If the shutter was open, take the dark again."
            )
        elif ((dark > _NEGLIGIBLE * signal.max()) & (signal < _TOO_LOW * dark)).any():
            yield (
                f"{which} lies far above some of its readings. They may be net of a dark already, or have been taken "
                "with other settings. The result is then wrong at every wavelength."
            )


def _share_of(signal: Floats, dark: Floats) -> float:
    """Return b in dark = a + b signal, or 0 if the two do not have the same shape."""
    (of_signal, of_both), (_, of_dark) = np.cov(signal, dark)
    if of_both <= _SAME_SHAPE * np.sqrt(of_signal * of_dark):
        return 0.0
    return float(of_both / of_signal)


def _floors(sources: Sources, mean: Mean) -> Iterator[str]:
    """Yield a warning if a signal has a floor at the shortest wavelengths, where a glowing source is faint."""
    ratio = mean.ratios[0]
    wavelength_nm = sources.wavelength_nm[ratio.has_value]
    irradiance = sources.blackbody_irradiance[ratio.blackbody_rows][ratio.response.used.sum(axis=1).argmax()]
    irradiance = irradiance[ratio.has_value]
    end = int(np.argmax(irradiance > _RADIANCE_GROWS * irradiance[0]))
    if end < _FEWEST_FAINT:
        return
    signals = {"blackbody": ratio.response.mean[ratio.has_value] * irradiance, "lamp": ratio.lamp.mean[ratio.has_value]}
    for source, signal in signals.items():
        first = float(np.median(signal[: end // 3]))
        last = float(np.median(signal[end - end // 3 : end]))
        floor = first / signal.max()
        if first / _SIGNAL_GROWS < last < first * _SIGNAL_GROWS and _NEGLIGIBLE < floor < _HIGHEST_FLOOR:
            yield (
                f"From {wavelength_nm[0]:.0f} to {wavelength_nm[end]:.0f} nm the {source}'s signal stays at "
                f"{floor:.1%} of its peak, while the blackbody's radiance grows tenfold. A dark or stray light is "
                "most likely left in, and spoils the result wherever the signal is weak."
            )
            return
