"""Chosen melts on one time axis, which counts from each one's onset or POI."""

from collections.abc import Sequence

import numpy as np

from meltwatch.model import Plateau
from meltwatch.model.samples import Samples
from meltwatch_dashboard.figures import style
from meltwatch_dashboard.updater import Json
from meltwatch_dashboard.viewer import Viewer

# No amber and no red, which are for what is abnormal. The dashes tell them apart without colour.
_COLOURS = ("#2f7ed8", "#17a589", "#9b6ad8", "#8a94a3")
_DASHES = ("solid", "dash", "dot", "dashdot", "longdash")


def figures(viewer: Viewer, melts: Sequence[tuple[Plateau, Samples]], at_poi: bool) -> tuple[Json, Json]:
    """The whole curves, and their flat parts in millikelvin about the first melt's POI."""
    level_K = next((melt.temperature_K for melt, _ in melts if melt.temperature_K is not None), 0.0)
    whole, close, flat_K = [], [], [np.array([level_K])]
    for index, (melt, samples) in enumerate(melts):
        origin_s = melt.time_s if at_poi and melt.time_s is not None else melt.limits_s.start_s
        name = viewer.moment(melt.limits_s.start_s, "%Y-%m-%d %H:%M")
        line = style.line(name, _COLOURS[index % len(_COLOURS)], 1.8, _DASHES[index % len(_DASHES)])
        line |= {"x": (samples.time_s - origin_s).tolist(), "hovertemplate": "<b>%{y:.3f}</b><br>%{x:.1f} s"}
        whole.append(line | {"y": (samples.value - viewer.zero_K).tolist()})
        close.append(line | {"y": ((samples.value - level_K) * 1000).tolist()})
        inner = (samples.time_s >= melt.limits_s.inner_start_s) & (samples.time_s <= melt.limits_s.inner_end_s)
        flat_K.append(samples.value[inner])
    x, marks = style.titled(f"Time since {'the POI' if at_poi else 'onset'} / s"), style.Marks(viewer)
    marks.upright(0)
    ends = style.ranged(style.about(level_K, np.concatenate(flat_K), (0.28, 0.72)))
    y_whole = style.titled(f"Reading / {viewer.unit}, uncalibrated")
    y_close = style.titled(f"(Reading − {viewer.temperature(level_K)}) / mK", **ends)
    return (
        style.figure(viewer, whole, x, y_whole, legend=True, **marks.layout()),
        style.figure(viewer, close, x, y_close, legend=True, **marks.layout()),
    )
