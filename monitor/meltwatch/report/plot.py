"""A log's picture: the whole curve, and below it each melt in millikelvin."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from meltwatch.ingest.logs import Log
from meltwatch.model import Candidate, Plateau
from meltwatch.model.rounding import two_figures
from meltwatch.model.samples import thin
from meltwatch.report.analysis import first_melt, temperatures
from meltwatch.report.figures import BLUE, ORANGE
from meltwatch.settings.station import StationSettings
from meltwatch.station.runs import Found

_FURNACE, _BAND, _HATCH = "#8a94a3", "#e9eef5", "#d5dbe4"
_MOST_CLOSE_UPS = 6
_POINTS = 4000


def save_plot(path: Path, log: Log, settings: StationSettings, found: Found) -> None:
    numbered = [(number, one) for number, one in enumerate(found.plateaus, 1) if one.temperature_K is not None]
    close = ([pair for pair in numbered if pair[1].kind == "melt"] or numbered)[:_MOST_CLOSE_UPS]
    across = min(3, max(1, len(close))) - (len(close) == 4)
    down = -(-len(close) // across)
    figure = Figure(figsize=(11, 3.8 + 3.2 * down), layout="constrained")
    grid = figure.add_gridspec(1 + down, across)
    _whole(figure.add_subplot(grid[0, :]), log, settings, found.plateaus)
    _mark_candidates(figure.axes[0], found.candidates)
    for place, (number, plateau) in enumerate(close):
        _close_up(figure.add_subplot(grid[1 + place // across, place % across]), log, settings, number, plateau)
    for axes in figure.axes:
        axes.set_xlabel("Time from the first sample / s")
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
        axes.ticklabel_format(useOffset=False)
    figure.savefig(path, dpi=150)


def _whole(axes: Axes, log: Log, settings: StationSettings, plateaus: list[Plateau]) -> None:
    axes.set_title(log.name, loc="left", parse_math=False)
    curve = temperatures(log, settings, first_melt(plateaus))
    axes.set_ylabel("Reading, uncalibrated / K" if log.primary == "pyrometer" else "By the photodiode / K")
    if not len(curve):
        curve = log.channels[log.primary].usable()
        axes.set_ylabel(f"Signal / {log.signal_unit}")
    elif "furnace" in log.channels:
        furnace = thin(log.channels["furnace"].usable(), _POINTS)
        axes.plot(furnace.time_s, furnace.value, color=_FURNACE, linewidth=0.9, label="Furnace")
        axes.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    curve = thin(curve, _POINTS)
    axes.plot(curve.time_s, curve.value, color=BLUE, linewidth=1.2)
    for number, plateau in enumerate(plateaus, 1):
        start_s, _, _, end_s = plateau.limits_s
        axes.axvspan(start_s, end_s, color=_BAND, zorder=0)
        label = f"{number} {plateau.kind}" if len(plateaus) <= 8 else str(number)
        axes.text((start_s + end_s) / 2, 0.98, label, transform=axes.get_xaxis_transform(), ha="center", va="top")
        if plateau.time_s is not None and plateau.temperature_K is not None:
            axes.plot(plateau.time_s, plateau.temperature_K, "D", color="black", markersize=4)
    axes.margins(y=0.12)


def _mark_candidates(axes: Axes, candidates: list[Candidate]) -> None:
    for number, one in enumerate(candidates, 1):
        start_s, _, _, end_s = one.limits_s
        named = number <= _MOST_CLOSE_UPS
        label = f"c{number}, {one.verdict}: {one.reason}" if named else None
        axes.axvspan(start_s, end_s, facecolor="none", edgecolor=_HATCH, hatch="//", zorder=0, label=label)
        axes.text((start_s + end_s) / 2, 0.02, f"c{number}", transform=axes.get_xaxis_transform(), ha="center")
    if candidates:
        axes.legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(0, -0.2), borderaxespad=0)


def _close_up(axes: Axes, log: Log, settings: StationSettings, number: int, plateau: Plateau) -> None:
    poi_K, (_, from_s, to_s, _) = plateau.temperature_K or 0.0, plateau.fit_limits_s or plateau.limits_s
    curve = temperatures(log, settings, plateau)
    inner = thin(curve[(curve.time_s >= from_s) & (curve.time_s <= to_s)], _POINTS)
    axes.plot(inner.time_s, 1000 * (inner.value - poi_K), ".", color=BLUE, markersize=2.5, label="Samples")
    if plateau.cubic is not None:
        fit_mK = 1000 * (plateau.cubic.at(inner.time_s) - poi_K)
        axes.plot(inner.time_s, fit_mK, color=ORANGE, linewidth=1.3, label="Mean cubic")
    expanded_mK = None if plateau.u_K is None else 2000 * plateau.u_K
    if plateau.time_s is not None:
        name = "POI" if plateau.kind == "melt" else "Freezing point"
        axes.errorbar(plateau.time_s, 0, expanded_mK, fmt="D", color="black", markersize=4, capsize=3, label=name)
    spread = "" if expanded_mK is None else f" ± {two_figures(expanded_mK)} mK (k = 2)"
    axes.set_title(f"{number}: {poi_K:.4f} K{spread}", loc="left", fontsize=10)
    axes.set_ylabel("From that value / mK")
    axes.legend(frameon=False, fontsize=8)
