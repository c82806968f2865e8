"""Figures of finished plateaus. Their time axes are in seconds from a given origin."""

from collections.abc import Sequence

import numpy as np

from meltwatch.model import Candidate, FitDetail, Mark, Plateau
from meltwatch.model.samples import Floats, Samples
from meltwatch_dashboard.figures import style
from meltwatch_dashboard.figures.style import Marks
from meltwatch_dashboard.updater import Json
from meltwatch_dashboard.viewer import Viewer

_SINCE_ONSET = "Time since onset / s"


def _hover(name: str, form: str, unit: str) -> str:
    return style.hover(name, form, unit, "%{x:.1f} s")


def _limits(viewer: Viewer, plateau: Plateau, origin_s: float) -> Marks:
    marks = Marks(viewer)
    marks.limits([time_s - origin_s for time_s in plateau.limits_s], inner=plateau.kind == "melt")
    marks.band(plateau.limits_s.start_s - origin_s, plateau.limits_s.end_s - origin_s, marks.colours.wash)
    return marks


def _poi(viewer: Viewer, plateau: Plateau, origin_s: float, y: float) -> list[Json]:
    if plateau.time_s is None:
        return []
    name, colours = "POI" if plateau.kind == "melt" else "Freeze", style.palette(viewer)
    hover = f"<b>{viewer.temperature(plateau.temperature_K, 4)}</b><br>%{{x:.1f}} s<extra>{name}</extra>"
    return [style.diamond(name, colours) | {"x": [plateau.time_s - origin_s], "y": [y], "hovertemplate": hover}]


def whole(
    viewer: Viewer, plateau: Plateau, samples: Samples, other: tuple[str, Samples] | None, remarks: Sequence[Mark] = ()
) -> Json:
    """The plateau with its flanks, and another melt aligned at onset. Times count from each one's onset."""
    colours, zero_K, origin_s = style.palette(viewer), viewer.zero_K, plateau.limits_s.start_s
    traces = [_curve("Reading", samples, zero_K, 1, colours.ink, 2, viewer.unit)]
    if other is not None:
        traces.insert(0, _curve(other[0], other[1], zero_K, 1, colours.faint, 1.5, viewer.unit, "dash"))
    if plateau.temperature_K is not None:
        traces += _poi(viewer, plateau, origin_s, plateau.temperature_K - zero_K)
    x, y = style.titled(_SINCE_ONSET), style.titled(f"Reading / {viewer.unit}, uncalibrated")
    marks = _limits(viewer, plateau, origin_s)
    marks.remarks([(one.t - origin_s, one.text) for one in remarks[:20]], plateau.duration_s / 2)
    return style.figure(viewer, traces, x, y, legend=True, **marks.layout())


def _curve(
    name: str, samples: Samples, zero_K: float, scale: float, colour: str, width: float, unit: str, dash: str = "solid"
) -> Json:
    hover = _hover(name, ".3f" if scale == 1 else ".1f", unit)
    y = (samples.value - zero_K) * scale
    return style.line(name, colour, width, dash, x=samples.time_s.tolist(), y=y.tolist(), hovertemplate=hover)


def close(viewer: Viewer, plateau: Plateau, samples: Samples, other: tuple[str, Samples] | None) -> Json:
    """The fit, in millikelvin about the POI."""
    level_K, origin_s, colours = plateau.temperature_K, plateau.limits_s.start_s, style.palette(viewer)
    inner_s = [time_s - origin_s for time_s in plateau.limits_s[1:3]]
    flat_K = samples.value[(samples.time_s >= inner_s[0]) & (samples.time_s <= inner_s[1])]
    if level_K is None or not len(flat_K):
        return style.placeholder(viewer, "This plateau has no result")
    traces = [_curve("Reading", samples, level_K, 1000, colours.soft, 1.2, "mK")]
    if other is not None:
        traces.insert(0, _curve(other[0], other[1], level_K, 1000, colours.faint, 1.2, "mK", "dash"))
    if plateau.cubic is not None:
        time_s, fitted_K = plateau.cubic.curve()
        traces.append(
            _curve("Averaged cubic", Samples.of(time_s - origin_s, fitted_K), level_K, 1000, colours.ink, 2.5, "mK")
        )
    marks, length_s = _limits(viewer, plateau, origin_s), plateau.limits_s.end_s - origin_s
    marks.level(0)
    about = "POI" if plateau.kind == "melt" else "freeze"
    x = style.titled(_SINCE_ONSET, **style.ranged((-0.07 * length_s, 1.07 * length_s)))
    y = style.titled(f"(Reading − {about}) / mK", **style.ranged(style.about(level_K, flat_K, (0.28, 0.72))))
    return style.figure(viewer, traces + _poi(viewer, plateau, origin_s, 0), x, y, legend=True, **marks.layout())


def residuals(viewer: Viewer, plateau: Plateau, detail: FitDetail) -> Json:
    origin_s, residual_mK = plateau.limits_s.start_s, np.array(detail.residual_K, float) * 1000
    known = np.isfinite(residual_mK)
    if not known.any():
        return style.placeholder(viewer, "No cubic was fitted")
    time_s: Floats = np.array(detail.time_s)[known] - origin_s
    trace = style.dots("Residual", style.palette(viewer).soft, 3.5, x=time_s.tolist(), y=residual_mK[known].tolist())
    marks = Marks(viewer)
    marks.level(0, "solid")
    first_s, last_s = (limit_s - origin_s for limit_s in (plateau.fit_limits_s or plateau.limits_s)[1:3])
    marks.upright(first_s)
    marks.upright(last_s)
    # The knees lie far off any cubic, and would hide the rest.
    inner_mK = residual_mK[known][(time_s >= first_s) & (time_s <= last_s)]
    reach = 2 * float(np.abs(inner_mK).max(initial=0))
    y = style.titled("(Reading − cubic) / mK", **style.ranged(style.padded(-reach, reach, least=1)))
    trace["hovertemplate"] = _hover("Residual", ".1f", "mK")
    return style.figure(viewer, [trace], style.titled(_SINCE_ONSET), y, **marks.layout())


def fit_map(viewer: Viewer, plateau: Plateau, detail: FitDetail) -> Json:
    """The POI of each fit range. Rejected ranges are left blank, and still tell their value under the pointer."""
    poi_K, accepted = np.array(detail.map_poi_K, float), np.array(detail.map_accepted, bool)
    if plateau.temperature_K is None or not np.isfinite(poi_K).any():
        return style.placeholder(viewer, "No ranges were fitted")
    colours, origin_s = style.palette(viewer), plateau.limits_s.start_s
    shift_mK = (poi_K - plateau.temperature_K) * 1000
    grid = {
        "type": "heatmap",
        "x": [time_s - origin_s for time_s in detail.map_end_s],
        "y": [time_s - origin_s for time_s in detail.map_start_s],
        "hoverongaps": False,
    }

    def layer(name: str, chosen: np.ndarray) -> Json:
        hover = f"<b>%{{z:+.1f}} mK</b><br>%{{y:.0f}} s to %{{x:.0f}} s<extra>{name}</extra>"
        z = np.where(chosen, shift_mK, np.nan).tolist()  # NaN is sent as null
        return grid | {"z": z, "hovertemplate": hover}

    blank = {"colorscale": [[0, colours.card], [1, colours.card]], "showscale": False}
    bar = {
        "title": {"text": "POI − result / mK", "side": "right", "font": {"size": 13}},
        "thickness": 12,
        "outlinewidth": 0,
    }
    shaded = {"colorscale": [[0, "#3d4756" if viewer.dark else "#c9d0da"], [1, colours.ink]], "colorbar": bar}
    traces = [layer("Rejected", ~accepted) | blank, layer("Accepted", accepted) | shaded]
    if accepted.all():  # contours would be invented across blank ranges
        lines = {"coloring": "none", "showlabels": True, "labelfont": {"color": colours.card, "size": 12}}
        contours = {"type": "contour", "contours": lines, "ncontours": 8, "line": {"color": colours.card}}
        traces.append(layer("", accepted) | contours | {"hoverinfo": "skip", "hovertemplate": None, "name": "Contours"})
    x, y = style.titled("Range ends / s since onset"), style.titled("Range starts / s since onset")
    return style.figure(viewer, traces, x, y)


def recording(viewer: Viewer, samples: Samples, plateaus: Sequence[Plateau], candidates: Sequence[Candidate]) -> Json:
    """A whole file, with its plateaus numbered."""
    marks = Marks(viewer)
    traces = [_curve("Reading", samples, viewer.zero_K, 1, marks.colours.ink, 2, viewer.unit)]
    for number, plateau in enumerate(plateaus, 1):
        marks.band(plateau.limits_s.start_s, plateau.limits_s.end_s, marks.colours.band)
        marks.label(plateau.limits_s.start_s, 1, str(number) if len(plateaus) > 6 else f"{number}: {plateau.kind}")
        if plateau.temperature_K is not None:
            traces += _poi(viewer, plateau, 0.0, plateau.temperature_K - viewer.zero_K)
    for one in candidates:
        marks.band(*one.limits_s.widened(), marks.colours.band, top=0.08)
        marks.label(one.limits_s.start_s, 0, "hold" if one.verdict == "hold" else f"{one.kind}?")
    x, y = style.titled("Time since the first sample / s"), style.titled(f"Reading / {viewer.unit}, uncalibrated")
    return style.figure(viewer, traces, x, y, **marks.layout())
