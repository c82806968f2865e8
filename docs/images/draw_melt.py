"""Draws melt.png for the manual: a simulated melt, with the limits and the POI that Meltwatch finds in it.

Run it again after a change to the simulator or the analysis: python docs/images/draw_melt.py
"""

from pathlib import Path

from matplotlib.figure import Figure
from scipy.signal import savgol_filter

import meltwatch
from meltwatch_simulator import SCENARIOS, simulate

LIMITS = ("$t_s$", "$t_{ms}$", "$t_{me}$", "$t_e$")
INK, GREY, BLUE = "#1a1a1a", "#707070", "#0b62a4"
MARGIN_S = 200


def main() -> None:
    run = simulate(SCENARIOS["large"], seed=0)
    melt = meltwatch.analyze(run.time_s, run.pyrometer_K, cell="WC-C")[0]
    start_s, knee_s, exit_s, end_s = melt.limits_s
    shown = (run.time_s > start_s - MARGIN_S) & (run.time_s < end_s + MARGIN_S)
    rate_mK_per_s = 1e3 * savgol_filter(run.pyrometer_K, 41, 3, deriv=1, delta=run.scenario.interval_s)

    figure = Figure(figsize=(8, 5.6), layout="constrained")
    curve, rate = figure.subplots(2, sharex=True, height_ratios=(2.2, 1))
    curve.plot(run.time_s[shown], run.pyrometer_K[shown], color=INK)
    rate.plot(run.time_s[shown], rate_mK_per_s[shown], color=INK)
    curve.set_ylabel("Pyrometer reading / K")
    rate.set(xlabel="Time / s", ylabel="dT/dt / mK s⁻¹", ylim=(0, None))
    for axes in (curve, rate):
        axes.margins(x=0)
        axes.spines[["top", "right"]].set_visible(False)
        for band_s in ((start_s, knee_s), (exit_s, end_s)):
            axes.axvspan(*band_s, color=BLUE, alpha=0.08, linewidth=0)
        for limit_s in melt.limits_s:
            axes.axvline(limit_s, color=GREY, linestyle="--", linewidth=0.8)

    across = curve.get_xaxis_transform()  # x in seconds, y in shares of the height
    for name, limit_s in zip(LIMITS, melt.limits_s, strict=True):
        curve.text(limit_s, 1.02, name, transform=across, ha="center", size=14)
    for text, band_s in (("Fits start\nhere", (start_s, knee_s)), ("Fits end\nhere", (exit_s, end_s))):
        curve.text(sum(band_s) / 2, 0.85, text, transform=across, ha="center", color=BLUE)
    curve.annotate("", (start_s, 0.08), (end_s, 0.08), xycoords=across, arrowprops={"arrowstyle": "<->"})
    curve.text((start_s + end_s) / 2, 0.1, f"Duration {melt.duration_s:.0f} s", transform=across, ha="center")
    poi = melt.time_s, melt.temperature_K
    curve.plot(*poi, "o", color=BLUE)
    label = f"POI {melt.temperature_K:.2f} K"
    curve.annotate(label, poi, (0, 12), textcoords="offset points", ha="center", color=BLUE, size=12)
    figure.savefig(Path(__file__).with_name("melt.png"), dpi=120)


if __name__ == "__main__":
    main()
