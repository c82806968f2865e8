"""What a station's radiometry settings say and do not do: keys without effect, and calibrations to make again."""

import math
from collections.abc import Iterator

from meltwatch.model.cells import tabled_at
from meltwatch.radiometry.response import from_band
from meltwatch.radiometry.thermometer import BENCH_KEYS, c2_of, held_in_fit, is_calibrated
from meltwatch.settings.radiometry import ThermometerSettings, TransferSettings
from meltwatch.settings.station import StationSettings

_ALWAYS = {"route", "scale", "stability_u_K", "calibration", "calibration_date"}
_ON_SIGNALS = {
    *("signal_u_relative", "calibration_range_K", "dark", "dark_u", "gain_ratio", "gain_ratio_u_relative"),
    *("nonlinearity", "nonlinearity_u_relative", "size_of_source", "size_of_source_u_relative"),
    *("emissivity", "emissivity_u", "temperature_drop_K", "temperature_drop_u_K"),
}
_FOR_G = {
    *(*BENCH_KEYS, "wavelength_u_nm", "gain_u_relative", "responsivity_u_relative", "source_diameter_u_mm"),
    *("g", "g_u_relative", "calibration_u_K", "transmission", "transmission_u_relative", "calibration_ambient_K"),
}
_REFERENCE = {"reference_signal", "reference_signal_u_relative", "reference_K", "reference_u_K"}
_AIR = {"air_temperature_K", "air_pressure_Pa", "air_vapour_Pa"}


def cautions(settings: StationSettings) -> list[str]:
    """They are no errors, so that a configuration which has loaded once still does."""
    found = [*_about_pyrometer(settings.pyrometer), *about_photodiode(settings.photodiode)]
    value_K, _ = settings.reference() or (0.0, None)
    cell, diode = tabled_at(value_K), settings.photodiode
    if cell and cell.scale == "its-90" != diode.scale and not is_calibrated(diode):
        found.append(f"The photodiode's scale is thermodynamic, and {value_K:.10g} K is ITS-90's. Set reference_K.")
    return [*found, *_about_transfer(settings.transfer)]


def about_photodiode(settings: ThermometerSettings) -> Iterator[str]:
    yield from _unused("photodiode", _set(settings) - _used(settings), f"the route is {settings.route}")
    if _band_has_changed(settings):
        yield "The photodiode's band is not the one that its coefficients were fitted with. Calibrate again."
    if faults := list(_possible_faults(settings)):
        yield (
            f"The calibration {settings.calibration} has no coefficient_slopes. If an earlier `meltwatch calibrate` "
            f"wrote it, make it again: it may {', and '.join(faults)}."
        )


def _set(settings: ThermometerSettings | TransferSettings) -> set[str]:
    return set(settings.model_dump(exclude_defaults=True))


def _unused(section: str, keys: set[str], why: str) -> Iterator[str]:
    if keys:
        named = ", ".join(f"{section}.{key}" for key in sorted(keys))
        yield f"{named} {'is' if len(keys) == 1 else 'are'} not used, and can be removed: {why}."


def _used(s: ThermometerSettings) -> set[str]:
    used = _ALWAYS | _ON_SIGNALS | ({"coefficient_shifts", "coefficient_slopes"} if is_calibrated(s) else set())
    if s.route == "responsivity":
        return used | _FOR_G | ({"ambient_u_K"} if s.transmission else set())
    used |= {"air_index"} | (
        _REFERENCE if s.reference_signal is not None and (s.route == "ratio" or not s.c) else set()
    )
    if s.route == "ratio":
        return used | {"spectral_responsivity" if s.spectral_responsivity else "wavelength_nm", "wavelength_u_nm"}
    used |= {"wavelength_nm", "bandwidth_nm", *(f"{name}_u_nm" for name in held_in_fit(s))}
    return used | ({"a_nm", "b_nm_K", "c", "calibration_u_K"} if s.a_nm is not None else set())


def _about_pyrometer(settings: ThermometerSettings) -> Iterator[str]:
    given = _set(settings)
    band = next((key for key in ("wavelength_nm", "spectral_responsivity", "a_nm") if key in given), "")
    unused = given - _ALWAYS - {band, "air_index"} | (given & {"route"})
    return _unused("pyrometer", unused, "that channel arrives as temperatures")


def _about_transfer(settings: TransferSettings) -> Iterator[str]:
    if settings.air_index is not None:
        yield from _unused("transfer", _set(settings) & _AIR, "air_index is given")
    if settings.geometry_sr is not None:
        yield from _unused("transfer", _set(settings) & {"receiver_diameter_mm"}, "geometry_sr is given")


def _band_has_changed(s: ThermometerSettings) -> bool:
    if s.route != "sakuma-hattori" or not s.coefficient_slopes or s.a_nm is None or s.b_nm_K is None:
        return False
    if set(held_in_fit(s)) != {
        one for one in ("wavelength", "bandwidth") if f"calibration: {one}" in s.coefficient_slopes
    }:
        return True
    if s.bandwidth_nm is None:
        return False
    mean_nm = s.a_nm / (1 - 12 * s.b_nm_K / c2_of(s)) if s.wavelength_nm is None else s.air_index * s.wavelength_nm
    band = from_band(mean_nm, s.air_index * s.bandwidth_nm, c2_of(s))
    return not (math.isclose(band.a_nm, s.a_nm, rel_tol=1e-7) and math.isclose(band.b_nm_K, s.b_nm_K, abs_tol=1e-3))


def _possible_faults(s: ThermometerSettings) -> Iterator[str]:
    """Of a calibration that was written before `calibrate` recorded how the constants depend on the keys."""
    if s.coefficient_slopes or not (is_calibrated(s) and s.calibration and s.calibration_date):
        return
    if abs(s.gain_ratio) != 1 or s.size_of_source != 1:
        yield "have cancelled gain_ratio or size_of_source"
    shared = (
        s.dark_u or s.temperature_drop_u_K or s.emissivity_u or (s.route != "sakuma-hattori" and s.signal_u_relative)
    )
    band_is_open = s.route == "sakuma-hattori" and not set(held_in_fit(s)) <= set(s.coefficient_shifts)
    if shared or band_is_open or (s.route == "responsivity" and s.calibration_u_K):
        yield "lack a part of its uncertainty"
    if s.route == "sakuma-hattori" and s.calibration_u_K is not None:
        yield "have weighed good and poor points alike"
    ends = (tabled_at(at_K) for at_K in s.calibration_range_K or [(s.reference_K or 0.0) + s.temperature_drop_K])
    if any(cell and cell.scale not in (None, s.scale) for cell in ends):
        yield "mix ITS-90 with thermodynamic values"
