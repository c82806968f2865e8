"""A cell's earlier melts, as the forecast uses them. Times are shares of a melt's length, counted from its t_s."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from meltwatch.model import Limits, Outline, Plateau, PlateauSettings
from meltwatch.model.flags import Doubt, doubts
from meltwatch.model.samples import Floats
from meltwatch.plateau.curve import Curve, median
from meltwatch.plateau.furnace import Furnace
from meltwatch.plateau.smoothing import adaptive, local_noise

_KEPT = (-0.2, 1.05)  # the approach shows the furnace step, and the way out places the end
_POINTS = 126
_NOISIEST = 1.5  # times the usual noise: an estimate from 40 samples errs by less


def melts_of_cell(history: Sequence[Plateau], level_K: float, settings: PlateauSettings) -> list[Plateau]:
    """This very cell's whole melts near that temperature, oldest first, as they were found."""
    own = (one for one in history if one.identity.cell_serial == settings.cell_serial)
    found = (one.automatic or one for one in own if one.kind == "melt")
    whole = (one for one in found if one.temperature_K is not None and not doubts(one.flags, Doubt.BROKEN))
    return [one for one in whole if abs((one.temperature_K or 0.0) - level_K) < 1.5 * settings.cell_window_K]


def outline(curve: Curve, furnace: Furnace | None, limits_s: Limits, poi_K: float) -> Outline:
    about = curve.between(*(limits_s.start_s + share * limits_s.length_s for share in _KEPT))
    at_s = np.linspace(about.time_s[0], about.time_s[-1], _POINTS)
    # Rough stamps make a flank seem noisy, and a window widened for that would overshoot at the knee beside it.
    usual_K = median(local_noise(about, at_s, 0.0))
    smooth_K, u_K = adaptive(about, at_s, 0, limits_s.length_s / 10, _NOISIEST * usual_K)
    known = np.isfinite(smooth_K)
    reading_K = np.where(known, smooth_K, np.interp(at_s, about.time_s, about.value))
    furnace_K = np.empty(0)
    if furnace is not None:
        means = furnace.as_read.between(at_s[0], at_s[-1]).thinned(_POINTS)
        furnace_K = np.interp(at_s, means.time_s, means.value)
    return Outline(
        span_s=(float(at_s[0]), float(at_s[-1])),
        reading_K=tuple((reading_K - poi_K).round(5).tolist()),
        furnace_K=tuple((furnace_K - poi_K).round(2).tolist()),
        noise_K=round(median(u_K[known]) if known.any() else about.noise, 7),
    )


@dataclass
class Precedent:
    melt: Plateau
    outline: Outline

    @property
    def length_s(self) -> float:
        return self.melt.limits_s.length_s

    @property
    def poi_K(self) -> float:
        return self.melt.temperature_K or 0.0

    def share(self, time_s: float) -> float:
        return (time_s - self.melt.limits_s.start_s) / self.length_s

    @cached_property
    def shares(self) -> Floats:
        from_s, to_s = self.outline.span_s
        return np.linspace(self.share(from_s), self.share(to_s), len(self.outline.reading_K))

    @cached_property
    def reading_K(self) -> Floats:
        return np.add(self.outline.reading_K, self.poi_K)

    @cached_property
    def furnace_K(self) -> Floats:
        return np.add(self.outline.furnace_K, self.poi_K)

    def at(self, share: Floats) -> Floats:
        return np.interp(share, self.shares, self.reading_K)

    def reaches(self, level_K: float) -> float:
        return Curve(self.shares, self.reading_K).passes_s(level_K)

    @cached_property
    def range_K(self) -> float:
        """The rise over the middle third, which sets the size of any change in shape."""
        return float(np.ptp(self.at(np.linspace(0.35, 0.7, 8))))

    def doubt_K(self, share: Floats) -> Floats:
        """Of `at`: a straight line between two points cuts a knee, and beyond the last point nothing is known."""
        cut_K = np.interp(share, self.shares, np.abs(np.gradient(np.gradient(self.reading_K))) / 6)
        beyond = share - share.clip(self.shares[0], self.shares[-1])
        doubt_K: Floats = np.hypot(cut_K, beyond * np.ptp(self.reading_K))
        return doubt_K

    def counted(self, settings: PlateauSettings) -> tuple[float, float]:
        """Where the time that the station counts begins and ends."""
        if settings.duration == "band":
            return self.reaches(self.poi_K - settings.band_K), self.reaches(self.poi_K + settings.band_K)
        _, knee_s, exit_s, _ = self.melt.limits_s
        return (0.0, 1.0) if settings.duration == "outer" else (self.share(knee_s), self.share(exit_s))

    def flattest_from(self, width: float) -> float:
        """The start of the stretch of that width that rises least. Where noise leaves a choice, its middle."""
        starts = np.linspace(0, max(1 - width, 0), 200)
        rise_K = self.at(starts + width) - self.at(starts)
        return float(starts[rise_K <= rise_K.min() + 2 * math.sqrt(2) * self.outline.noise_K].mean())
