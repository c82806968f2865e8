"""Figures against wavelength: scans as they were read, a lamp's irradiance, and its budget."""

import math
from collections.abc import Sequence
from itertools import cycle

from meltwatch.model.scans import Scan
from meltwatch.model.transfer import IrradiancePoint, Transfer
from meltwatch_dashboard import formatting
from meltwatch_dashboard.figures import style
from meltwatch_dashboard.updater import Json
from meltwatch_dashboard.viewer import Viewer

_DASHES = ("dash", "dot", "dashdot", "longdash", "longdashdot")
_MOST_MARKERS = 60  # more would merge into a thick line
_WIDEST_LINEAR = 20  # the largest uncertainty over the least
_IRRADIANCE_UNIT = "W m⁻² nm⁻¹"


def irradiance(viewer: Viewer, transfer: Transfer) -> Json:
    """Return the lamp's spectrum. A wavelength without a value leaves a gap in the line."""
    colours = style.palette(viewer)
    lamp = style.line("Lamp", colours.ink) | _irradiances(transfer.spectrum)
    if len(transfer.spectrum) < _MOST_MARKERS:
        lamp["mode"] = "lines+markers"
    traces = [lamp]
    flagged = [point for point in transfer.spectrum if point.flags and point.irradiance_W_m2_nm is not None]
    if flagged:
        traces.append(style.dots("Flagged", colours.warning, 9, "triangle-up") | _irradiances(flagged))
    y = style.titled(f"E / {_IRRADIANCE_UNIT}", rangemode="tozero", exponentformat="power")
    return _against_wavelength(viewer, traces, y, legend=bool(flagged))


def _irradiances(points: Sequence[IrradiancePoint]) -> Json:
    return {
        "x": [point.wavelength_nm for point in points],
        "y": [point.irradiance_W_m2_nm for point in points],
        "hovertemplate": _hover("", ".6g", _IRRADIANCE_UNIT),
    }


def budget(viewer: Viewer, transfer: Transfer) -> Json:
    """Return each line of the budget, and their combination."""
    colours = style.palette(viewer)
    points = transfer.spectrum
    wavelength_nm = [point.wavelength_nm for point in points]

    def in_percent(name: str, u_relative: Sequence[float | None]) -> Json:
        label = style.literal(formatting.sentence(formatting.plain(name)))
        y = [None if u is None else 100 * u for u in u_relative]
        return {"name": label, "x": wavelength_nm, "y": y, "hovertemplate": _hover(label, ".3g", "%")}

    combined = "combined, partial" if transfer.partial else "combined"
    traces = [style.line("", colours.ink, 2.5) | in_percent(combined, [point.u_relative for point in points])]
    names = dict.fromkeys(name for point in points for name in point.budget)
    for name, dash in zip(names, cycle(_DASHES)):
        line = style.line("", colours.soft, 1.5, dash)
        traces.append(line | in_percent(name, [point.budget.get(name) for point in points]))
    return _against_wavelength(viewer, traces, _budget_axis(points), legend=True)


def _budget_axis(points: Sequence[IrradiancePoint]) -> Json:
    """Return a logarithmic axis where an array's faint end would flatten the rest."""
    title = "Standard uncertainty / %"
    combined = [100 * point.u_relative for point in points if point.u_relative]
    if not combined or max(combined) < _WIDEST_LINEAR * min(combined):
        return style.titled(title, rangemode="tozero")
    decades = (math.log10(min(combined)) - 1, math.log10(max(combined)) + 0.1)
    return style.titled(title, type="log", dtick=1) | style.ranged(decades)


def as_read(viewer: Viewer, scans: dict[str, Scan], with_darks: bool = False) -> Json:
    """Return the scans, by their labels, as they came: nothing is taken off them."""
    if not scans:
        return style.placeholder(viewer, "No scans yet")
    colours = style.palette(viewer)
    units = {scan.about.unit for scan in scans.values()}
    lamp_dashes = cycle(_DASHES)
    traces = []
    for label, scan in scans.items():
        unit = style.literal(scan.about.unit)
        name = style.literal(label)
        if len(units) > 1:
            name += f" ({unit or 'no unit'})"
        places = {"x": scan.wavelength_nm, "hovertemplate": _hover(name, ".6g", unit)}
        if scan.source == "blackbody":
            line = style.line(name, colours.ink, 1.5)
        elif scan.source == "lamp":
            line = style.line(name, colours.soft, 1.5, next(lamp_dashes) if len(scans) > 1 else "solid")
        else:
            line = style.line(name, colours.faint, 1)
        if len(scan) < _MOST_MARKERS:
            line["mode"] = "lines+markers"
        traces.append(line | places | {"y": scan.value})
        if with_darks and scan.dark is not None:
            traces.append(style.line("Its dark", colours.faint, 1) | places | {"y": scan.dark})
    title = "Signal"
    if len(units) == 1 and all(units):
        title += f" / {style.literal(units.pop())}"
    return _against_wavelength(viewer, traces, style.titled(title, rangemode="tozero", exponentformat="power"), True)


def _against_wavelength(viewer: Viewer, traces: Sequence[Json], y: Json, legend: bool) -> Json:
    return style.figure(viewer, traces, style.titled("Wavelength / nm"), y, legend=legend)


def _hover(name: str, form: str, unit: str) -> str:
    return style.hover(name, form, unit, "%{x} nm")
