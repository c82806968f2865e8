"""A calibration's residuals, and the uncertainty of a reading line by line."""

import numpy as np
from matplotlib.figure import Figure

from meltwatch.radiometry.calibration import Calibration
from meltwatch.radiometry.thermometer import Thermometer, total_K
from meltwatch.report.figures import BLUE, GREY, dress, sheet

_BEYOND = 0.1  # of the coldest and the hottest point's temperature
_HOTTEST_USE_K = 3100.0  # a single point is mostly carried up to the eutectics
_MOST_LINES = 10
_STYLES = ("-", "--", "-.", ":")


def draw(fit: Calibration) -> Figure:
    figure = sheet(5.4)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(2, 3))
    known_K, own_K = np.array([(one.temperature_K, one.u_K) for one in fit.points], float).T
    top.axhline(0, color=GREY, linewidth=0.8)
    top.errorbar(known_K, fit.residuals_K, own_K, fmt="o", color=BLUE, markersize=4, capsize=3)
    top.set_title(f"{fit.settings.route}, {fit.settings.scale} scale. Bars: u of the known value", fontsize=9)
    dress(top, "", "Reading − known / K")

    thermometer, ambient_K = Thermometer(fit.settings), fit.settings.calibration_ambient_K
    at_K, signals = _readings(fit, thermometer)
    budgets = [thermometer.budget(signal, ambient_K) for signal in signals]
    lines = {line.name: np.array([one[k].u_K for one in budgets], float) for k, line in enumerate(budgets[0])}
    shown = sorted((name for name, u_K in lines.items() if u_K.max() > 0), key=lambda name: -lines[name].max())
    partial = ", partial" * any(line.u_K is None for line in budgets[0])
    combined_K = np.array([total_K(one) for one in budgets], float)
    bottom.plot(at_K, combined_K, color="black", linewidth=1.8, label=f"combined{partial}")
    for place, name in enumerate(shown[:_MOST_LINES]):
        bottom.plot(at_K, lines[name], _STYLES[place % len(_STYLES)], linewidth=1.1, label=name[:45])
    for text in bottom.legend(fontsize=8, frameon=False, loc="upper left", bbox_to_anchor=(1, 1)).get_texts():
        text.set_parse_math(False)  # a point's name is the user's text
    bottom.set_ylim(bottom=0)
    dress(bottom, "Temperature / K", "u / K")
    return figure


def _readings(fit: Calibration, thermometer: Thermometer) -> tuple[list[float], list[float]]:
    """Temperatures about the points, and the raw signals that give them."""
    known_K = [one.temperature_K for one in fit.points]
    highest_K = (1 + _BEYOND) * max(known_K)
    if fit.settings.calibration_range_K is None:
        highest_K = max(highest_K, _HOTTEST_USE_K)
    at_K = np.linspace((1 - _BEYOND) * min(known_K), highest_K, 80).tolist()
    return at_K, [thermometer.signal_at(one_K) for one_K in at_K]
