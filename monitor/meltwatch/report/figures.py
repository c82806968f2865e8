"""The reports' plots. They hold no text that a user wrote."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from meltwatch.model.samples import Floats, Samples, thin
from meltwatch.model.transfer import IrradiancePoint, Transfer
from meltwatch.report.records import PlateauRecord, TransferRecord

BLUE, ORANGE, GREEN, GREY = "#0b5fa5", "#c2510a", "#0a7a57", "#667085"
_LIMITS = ("s", "ms", "me", "e")
_MOST_POINTS = 1500
_FROM_START = "Time from the plateau's start / s"


def image(figure: Figure, kind: str = "svg") -> bytes:
    out = io.BytesIO()
    figure.savefig(out, format=kind, dpi=200)
    return out.getvalue()


def sheet(height_in: float) -> Figure:
    return Figure(figsize=(8.2, height_in), layout="constrained")


def dress(axes: Axes, x_label: str, y_label: str) -> None:
    axes.set_xlabel(x_label, fontsize=9)
    axes.set_ylabel(y_label, fontsize=9)
    axes.tick_params(labelsize=8.5)
    axes.grid(color="#e4e7ec", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    if axes.get_yscale() == "linear":
        axes.ticklabel_format(axis="y", useOffset=False)


def _thinned(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    kept = thin(Samples.of(x, y)[np.argsort(x, kind="stable")], _MOST_POINTS)
    return kept.time_s, kept.value


def plateau_figure(record: PlateauRecord) -> Figure:
    """The whole curve with its limits, the plateau with its cubic, and the residuals."""
    plateau, readings, origin_s = record.plateau, record.readings, record.plateau.limits_s.start_s
    figure = sheet(3.1)
    cubic = plateau.cubic
    panels = figure.subplot_mosaic("AB;AB;AC" if cubic else "AB")
    whole, close = panels["A"], panels["B"]
    label = "Reading, uncalibrated / K"
    if plateau.channel == "photodiode":
        label = "By the photodiode / K" if plateau.photodiode else "By the ratio to the POI / K"
    whole.plot(*_thinned(readings.time_s - origin_s, readings.value), color=BLUE, linewidth=1.2)
    for number, mark in enumerate(record.marks, 1):  # by number, for the report lists their texts
        whole.axvline(mark.t - origin_s, color=GREY, linewidth=0.7, linestyle="-.")
        whole.text(mark.t - origin_s, 0.02, f" {number}", transform=whole.get_xaxis_transform(), fontsize=8)
    for index, (name, limit_s) in enumerate(zip(_LIMITS, plateau.limits_s, strict=True)):
        whole.axvline(limit_s - origin_s, color=GREY, linewidth=0.7, linestyle="--" if index in (0, 3) else ":")
        side = "left" if index % 2 else "right"
        whole.text(
            limit_s - origin_s, 1, f"$t_{{{name}}}$", transform=whole.get_xaxis_transform(), ha=side, va="bottom"
        )
    dress(whole, _FROM_START, label)

    from_s, to_s = (plateau.fit_limits_s or plateau.limits_s)[1:3]
    inner = readings[(readings.time_s >= from_s) & (readings.time_s <= to_s)]
    close.plot(*_thinned(inner.time_s - origin_s, inner.value), ".", color=BLUE, markersize=2, label="Samples")
    if cubic:
        at_s = np.linspace(from_s, to_s, 200)
        close.plot(at_s - origin_s, cubic.at(at_s), color=ORANGE, linewidth=1.2, label="Mean cubic")
        residual_mK = 1000 * (inner.value - cubic.at(inner.time_s))
        panels["C"].sharex(close)
        panels["C"].axhline(0, color=ORANGE, linewidth=0.8)
        panels["C"].plot(*_thinned(inner.time_s - origin_s, residual_mK), ".", color=BLUE, markersize=2)
        close.tick_params(labelbottom=False)
        dress(panels["C"], _FROM_START, "Residual / mK")
    if plateau.time_s is not None and plateau.temperature_K is not None:
        name = "POI" if plateau.kind == "melt" else "Freezing point"
        for axes in (whole, close):
            axes.plot(plateau.time_s - origin_s, plateau.temperature_K, "D", color="black", markersize=5, label=name)
    close.legend(fontsize=8, frameon=False)
    dress(close, "" if cubic else _FROM_START, "Close up / K")
    return figure


def irradiance_figure(result: Transfer) -> Figure:
    """The spectrum, and below it the total uncertainty with its largest lines."""
    more = [_residuals] * bool(result.fits) + [_ratio, _normalised_error] * bool(result.comparison)
    figure = sheet(3.8 + 1.2 * len(more))
    top, bottom, *others = figure.subplots(2 + len(more), sharex=True, height_ratios=(3, 2, *[1.7] * len(more)))
    at_nm, irradiance = (_column(result.spectrum, name) for name in ("wavelength_nm", "irradiance_W_m2_nm"))
    flagged = np.array([bool(point.flags) for point in result.spectrum])
    marker = "." if len(at_nm) <= 250 else None
    top.plot(at_nm, irradiance, color=BLUE, linewidth=1.2, marker=marker, markersize=3)
    if flagged.any():
        top.plot(
            at_nm[flagged], np.nan_to_num(irradiance[flagged]), "x", color=ORANGE, label="Flagged (at 0: no value)"
        )
        top.legend(fontsize=8, frameon=False)
    top.set_ylim(bottom=0)
    dress(top, "", "Irradiance / W m⁻² nm⁻¹")

    total = 100 * _column(result.spectrum, "u_relative")
    bottom.plot(
        at_nm,
        total,
        color="black",
        linewidth=1.5,
        marker=marker,
        markersize=2,
        label="Combined" + ", partial" * result.partial,
    )
    for name, colour, style in (
        ("reference value", BLUE, "--"),
        ("point of inflection", ORANGE, "-."),
        ("pyrometer noise", GREEN, ":"),
    ):
        line = 100 * np.array([point.budget.get(name) for point in result.spectrum], float)
        if np.isfinite(line).any():
            bottom.plot(at_nm, line, color=colour, linestyle=style, linewidth=1.1, label=name.capitalize())
    bottom.set_ylim(bottom=0)
    bottom.legend(fontsize=8, frameon=False, ncols=4, loc="lower right", bbox_to_anchor=(1, 0.98))
    dress(bottom, "", "u / %")
    for draw, axes in zip(more, others, strict=True):
        draw(axes, result)
    figure.axes[-1].set_xlabel("Wavelength / nm")
    return figure


def _column(points: Sequence[IrradiancePoint], name: str) -> Floats:
    return np.array([getattr(point, name) for point in points], float)


def _residuals(axes: Axes, result: Transfer) -> None:
    at_nm, residual = (_column(result.measured, name) for name in ("wavelength_nm", "residual_relative"))
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.plot(at_nm, 100 * residual, ".", color=BLUE, markersize=3)
    dress(axes, "", "Read − fit / %")


def _ratio(axes: Axes, result: Transfer) -> None:
    axes.axhline(1, color=GREY, linewidth=0.8)
    axes.plot(
        _column(result.spectrum, "wavelength_nm"), _column(result.spectrum, "ratio"), ".", color=BLUE, markersize=3
    )
    dress(axes, "", "Ratio")


def _normalised_error(axes: Axes, result: Transfer) -> None:
    at_nm, error = (_column(result.spectrum, name) for name in ("wavelength_nm", "En"))
    axes.axhspan(-1, 1, color="#e8eef7")
    axes.plot(at_nm, np.where(np.abs(error) <= 1, error, np.nan), ".", color=BLUE, markersize=3)
    axes.plot(at_nm, np.where(np.abs(error) > 1, error, np.nan), "x", color=ORANGE, markersize=4)
    dress(axes, "", "En")


def scan_figure(record: TransferRecord, index: int) -> Figure:
    """One melt's absolute curve, with the moments at which the blackbody was read."""
    melt, figure = record.melts[index], sheet(2.0)
    axes = figure.subplots()
    start_s, _, _, end_s = melt.plateau.limits_s
    inside = melt.readings[(melt.readings.time_s >= start_s) & (melt.readings.time_s <= end_s)]
    calibrated_K = melt.calibrated_K(inside.value)
    assert calibrated_K is not None
    cavity_K = calibrated_K - melt.settings.transfer.temperature_drop_K
    axes.plot(*_thinned(inside.time_s - start_s, cavity_K), color=GREEN, linewidth=1, label="Cavity, calibrated")
    readings = record.readings
    is_used = readings.used_at_each_moment() > 0
    mine = is_used & (readings.melt == index)
    paired = _thinned(readings.time_s[mine] - start_s, readings.cavity_K[mine])
    axes.plot(*paired, "o", color="black", markersize=2, label="Readings used")
    is_near = (readings.time_s >= melt.samples.time_s.min()) & (readings.time_s <= melt.samples.time_s.max())
    if len(unused_s := readings.time_s[is_near & ~is_used] - start_s):
        where = axes.get_xaxis_transform()
        axes.plot(unused_s, np.full(len(unused_s), 0.04), "x", color=ORANGE, transform=where, label="Not used")
    for number, one in enumerate(one for one in record.measurements if _near(melt, one.start_s)):
        stop_s = one.start_s + one.planned_s if one.stop_s is None else one.stop_s
        axes.axvspan(one.start_s - start_s, stop_s - start_s, color="#e8eef7", label=None if number else "Measurement")
    axes.legend(fontsize=8, frameon=False, ncols=4, loc="lower right", bbox_to_anchor=(1, 0.98))
    dress(axes, _FROM_START, "Temperature / K")
    return figure


def _near(melt: PlateauRecord, time_s: float) -> bool:
    return bool(melt.samples.time_s.min() <= time_s <= melt.samples.time_s.max())
