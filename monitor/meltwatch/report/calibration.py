"""A calibration from its points, and as configuration, with its residuals and budget in the comments."""

import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import tomlkit

from meltwatch.errors import ConfigError, InputError
from meltwatch.ingest.tables.points import Constants
from meltwatch.model.cells import tabled_at
from meltwatch.radiometry.calibration import FITTED_KEYS, Calibration, calibrate, ranked
from meltwatch.radiometry.cautions import about_photodiode
from meltwatch.radiometry.points import Point
from meltwatch.radiometry.thermometer import Thermometer, held_in_fit
from meltwatch.settings.base import as_text
from meltwatch.settings.radiometry import ThermometerSettings

_LARGE_RESIDUAL_K = 1.0
_SCALES = {"its-90": "ITS-90", "thermodynamic": "thermodynamic"}
_DIGITS = 10  # a part in 1e10 of any constant is far below a microkelvin


def fit_points(
    groups: dict[Constants, list[Point]], wanted: list[str], settings: ThermometerSettings
) -> tuple[Calibration, list[Calibration]]:
    """The fit at the wavelength that is set, or else the best one; and the fits at all wavelengths, best first."""
    names = {one.name.casefold(): one.name for listed in groups.values() for one in listed}
    if unknown := [one for one in wanted if one.casefold() not in names]:
        raise InputError(f"--point {unknown[0]}: there is no such point. The points: {', '.join(names.values())}.")
    kept = {one.casefold() for one in wanted or names}
    fits = []
    for constants, listed in groups.items():
        own = settings.with_flags("The table's", **dict(constants))
        fits.append(calibrate([one for one in listed if one.name.casefold() in kept], own))
    fits, wanted_nm = ranked(fits), settings.wavelength_nm
    if len({fit.settings.wavelength_nm for fit in fits}) < len(fits):
        raise InputError("The table's constants change within one wavelength. Give each wavelength one value of each.")
    for fit in fits:
        if wanted_nm is None or fit.settings.wavelength_nm == wanted_nm:
            return fit, fits
    listed_nm = ", ".join(f"{fit.settings.wavelength_nm:g}" for fit in fits)
    raise InputError(
        f"The wavelengths do not match: the photodiode is at {wanted_nm:g} nm, and the table at {listed_nm} nm. "
        "Choose one of those with --wavelength-nm."
    )


def warnings(fit: Calibration) -> Iterator[str]:
    if open_ended := list(dict.fromkeys(one.name for one in fit.points if one.u_K is None)):
        yield (
            f"Warning: no uncertainty is known for {', '.join(open_ended)}, so every u here is too small. "
            "Give it in a column u_K; for stored melts, as the station's reference_u_K."
        )
    residual_K, worst = max(zip(fit.residuals_K, fit.points, strict=True), key=lambda pair: abs(pair[0]))
    if abs(residual_K) > _LARGE_RESIDUAL_K:
        yield (f"Warning: the fit misses {worst.name} by {residual_K:+.2f} K. Check the signals and their gains.")
    s = fit.settings
    cells = {one.name: cell for one in fit.points if (cell := tabled_at(one.temperature_K))}
    if foreign := [name for name, cell in cells.items() if cell.scale not in (None, s.scale)]:
        other = next(name for key, name in _SCALES.items() if key != s.scale)
        yield (
            f"Warning: two temperature scales are mixed. The calibration's is {_SCALES[s.scale]}, and the value of "
            f"{', '.join(foreign)} is {other}. Choose one with --scale, and give every temperature on it."
        )
    if not (s.route == "responsivity" and s.transmission) and any(
        one.ambient_K and not one.in_use for one in fit.points
    ):
        yield "Warning: the column ambient_K corrects nothing. It serves the responsivity route, with `transmission`."
    yield from (f"Warning: {text}" for text in about_photodiode(s))


def _method(fit: Calibration) -> str:
    s, how = fit.settings, ""
    if s.route == "sakuma-hattori":
        held = " and ".join(held_in_fit(s))
        how = " Points are weighed by 1/u²." if fit.is_weighted else " All points weigh alike."
        how += f" The fit holds the {held} as given." * bool(held)
    return f"Route: {s.route}. Temperature scale: {_SCALES[s.scale]}.{how}"


def as_toml(fit: Calibration, ranking: Sequence[Calibration], station: str, warned: Sequence[str]) -> str:
    """A whole configuration file. `ranking` holds the fit at each wavelength, best first."""
    comments = [*_residuals(fit), "", *_budget(fit), *(["", *_ranking(ranking, fit)] if len(ranking) > 1 else [])]
    comments += ["", _method(fit), *warned]
    document = tomlkit.document()
    _fill(document, station, fit.settings)
    return (
        "".join(f"# {' '.join(line.splitlines())}".rstrip() + "\n" for line in comments) + "\n" + document.as_string()
    )


def write_into(config: Path, station: str, settings: ThermometerSettings) -> None:
    """Replace the photodiode's calibration, and leave every other key and comment as it is."""
    config = config.resolve()
    draft = config.with_name(f".{config.name}.new")
    try:
        document = tomlkit.parse(as_text(config.read_bytes()) if config.exists() else "")
        _fill(document, station, settings)
        draft.touch()
        if config.exists():
            shutil.copymode(config, draft)  # it may hold a password
        draft.write_bytes(document.as_string().encode())
        draft.replace(config)
    except OSError as error:
        raise ConfigError(
            f"Cannot write {config}: {error.strerror}. Leave out --write, and paste the output."
        ) from None


def _fill(document: tomlkit.TOMLDocument, station: str, settings: ThermometerSettings) -> None:
    holder: Any = document
    for name in ("stations", station, "photodiode"):
        if name not in holder:
            inline = isinstance(holder, tomlkit.items.InlineTable)
            holder[name] = tomlkit.inline_table() if inline else tomlkit.table(name != "photodiode")
        holder = holder[name]
    for key in FITTED_KEYS:
        holder.pop(key, None)
    for key, value in settings.model_dump(exclude_unset=True, exclude_none=True).items():
        if key not in holder or holder[key] != _plain(value):
            holder[key] = _item(value, isinstance(holder, tomlkit.items.InlineTable))


def _plain(value: Any, digits: int = _DIGITS) -> Any:
    if isinstance(value, tuple):
        return [_plain(part, digits) for part in value]
    return float(f"{value:.{digits}g}") if isinstance(value, float) else value


def _item(value: Any, inline: bool) -> Any:
    if not isinstance(value, dict):
        return _plain(value)
    table = tomlkit.inline_table() if inline else tomlkit.table()
    table.update({name: _plain(shift, 7) for name, shift in value.items()})
    return table


def _kelvin(u_K: float | None) -> str:
    return "-" if u_K is None else f"{u_K:.4f}"


def _residuals(fit: Calibration) -> Iterator[str]:
    width = max(len("Point"), *(len(point.name) for point in fit.points))
    yield f"{'Point':{width}} {'Known / K':>11} {'its u / K':>10} {'Signal':>13} {'Residual / K':>13} {'u / K':>8}"
    for point, residual_K, u_K in zip(fit.points, fit.residuals_K, fit.u_K, strict=True):
        known = f"{point.name:{width}} {point.temperature_K:11.3f} {_kelvin(point.u_K):>10}"
        yield f"{known} {point.signal:13.6e} {residual_K:+z13.4f} {_kelvin(u_K):>8}"


def _budget(fit: Calibration) -> Iterator[str]:
    hottest = max(fit.points, key=lambda point: point.temperature_K)
    lines = Thermometer(fit.settings).budget(fit.signal_in_use(hottest), hottest.ambient_K)
    yield f"Budget of a reading at {hottest.temperature_K:.2f} K, in K:"
    yield from (f"  {line.u_K:8.4f}  {line.name}" for line in lines if line.u_K is not None)
    if left_out := [line.name for line in lines if line.u_K is None]:
        yield "Every u above is partial. Not evaluated:"
        yield from (f"  {name}" for name in left_out)


def _ranking(ranking: Sequence[Calibration], chosen: Calibration) -> Iterator[str]:
    yield "Wavelengths, best first by the largest u over their points:"
    for fit in ranking:
        s, worst_K = fit.settings, max((u_K for u_K in fit.u_K if u_K is not None), default=None)
        g = "" if s.g is None else f"  G = {s.g:.5g}, u(G)/G = {s.g_u_relative:.4f}"
        mark = "  (written below)" * (s.wavelength_nm == chosen.settings.wavelength_nm)
        yield f"  {s.wavelength_nm:g} nm  u = {_kelvin(worst_K)} K{g}{mark}"
