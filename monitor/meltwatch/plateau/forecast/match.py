"""An earlier melt laid over the one under way, and the end and the POI read from it.

    T(t) = T_earlier(s(t) + Σ aₖ leadₖ(s)) + Σ bₖ liftₖ(s) + noise

s(t) is the schedule: the clock, or the heat taken in. Each lead in time and each lift in temperature is a way in which
two melts of one cell differ, scaled so that its coefficient is expected to be about ±1. The coefficients are fitted by
least squares with that expectation, once for each possible change of the step, and Bayes' rule weighs the changes.
"""

import math
from typing import NamedTuple

import numpy as np

from meltwatch.model.samples import Floats
from meltwatch.plateau import thresholds
from meltwatch.plateau.curve import Curve
from meltwatch.plateau.forecast import changes, heat
from meltwatch.plateau.forecast.outlook import DEGREES_OF_FREEDOM, MeltProgress
from meltwatch.plateau.forecast.precedent import Precedent

_MEANS = 28
_BEFORE = 0.08  # of the melt: this much of the approach is matched too
_BENDS = np.array([0.05, 0.15, 0.3, 0.45, 0.6, 0.75])  # shares at which the pace may alter
_GRID = np.append(np.arange(0, 1, 0.05), [1, 1.15, 1.3, 1.6, 2, 3])
_SLOWEST = 0.2  # times the earlier pace: a straight-line fit may ask for less, or even for a melt that runs backwards
POINTS = ("multifit", "least_slope")

# How two melts at one step differ: standard deviations, in shares of the melt unless they say otherwise.
_SHIFT = 0.05
_PACE = 0.006  # the step is set to within a per cent
_BEND = 0.0012
_JITTER = 0.0015
_END = 0.0012
_OFFSET_K = 0.3  # the instrument, between melts
_DRIFT = 0.3  # of the most that it drifts, for the same drift in both melts cancels
_NOISE = 3.0  # times that from sample to sample, for a mean keeps the slow noise

# What a change adds, for a size of 1. Temperatures are in units of the melting range.
_SIZE_DOUBT = 0.35  # of the size: half way to the next one that is tried
_APPROACH_BY_SIZE = 0.3
_BEND_BY_SIZE = 0.7
_JITTER_BY_SIZE = 0.008
_END_BY_SIZE = 0.8  # of what is left of the melt
_STRETCH_BY_SIZE = 0.5  # of the distance from the POI
_LIFT_BY_SIZE = 0.2
_ROUGH_BY_SIZE = 0.012
_POI_BY_SIZE = 0.3
_FALL_BY_SIZE = 0.15  # of the POI, on average: behind the cavity's lag, a quicker melt is more lopsided
_AFTER_HEAT = 0.12  # of a change that the heat balance has allowed for, this share is left in the timing


class Matches(NamedTuple):
    """One column for each change. `middle` and `scale` have a row for t_e, the multi-fit and the least slope."""

    log_odds: Floats
    misfit: Floats  # the residuals' variance, over what was allowed for
    is_repeat: Floats
    middle: Floats
    scale: Floats


class Means(NamedTuple):
    """The readings to match: the same for every earlier melt, so that their odds can be compared."""

    curve: Curve
    width_s: float
    u_K: Floats

    @classmethod
    def of(cls, seen: MeltProgress, usual_s: float) -> "Means":
        curve = seen.curve.between(min(seen.start_s - _BEFORE * usual_s, seen.now_s - seen.elapsed_s), math.inf)
        width_s = (curve.span_s + curve.interval_s) / min(_MEANS, len(curve) // 2 + 1)
        time_s, value_K, count = curve.blocks(width_s)
        flat = curve[len(curve) // 2 :]
        digit_K = flat.resolution if flat.noise < flat.resolution / 2 else 0.0
        return cls(Curve(time_s, value_K), width_s, np.hypot(flat.noise / np.sqrt(count), digit_K / 2 / math.sqrt(12)))


class Overlay:
    """Arrays have a row for each change, a column for each moment, and then one for each coefficient."""

    def __init__(self, earlier: Precedent, seen: MeltProgress, chance_of_change: float) -> None:
        # The two melts are tied where they passed one level. A steep curve marks that better than t_s does.
        level_K = max(min(float(earlier.at(np.zeros(1))[0]), seen.curve.at(seen.start_s)), earlier.reading_K.min())
        self._tie_s = seen.curve.passes_s(level_K)
        self._earlier, self._tie = earlier, earlier.reaches(level_K)
        self._schedule = heat.Schedule.unchanged(earlier, self._tie_s, self._tie)
        furnace = seen.furnace if earlier.melt.furnace_step_K and earlier.outline.furnace_K else None
        if furnace is not None:
            self._schedule = heat.by_heat(earlier, furnace.as_read, self._tie_s, self._tie, seen.now_s)
        self._changes = changes.possible(chance_of_change, self._schedule.shows_step)

    def _time_s(self, share: Floats) -> Floats:
        return np.interp(share, self._schedule.share, self._schedule.time_s)

    def _stage(self, share: Floats) -> Floats:
        """The share of the earlier melt that this one has reached, under each change."""
        return share + self._changes.lead(share) - self._changes.lead(self._tie)

    def _size(self, share: Floats | float, of_heat: float = 1.0) -> Floats:
        """Of all that has changed by then."""
        rows = self._changes
        return np.sqrt(
            (rows.size * rows.shown(share)) ** 2 + rows.looseness**2 + (of_heat * self._schedule.change) ** 2
        )

    def _leads(self, share: Floats) -> Floats:
        rows = self._changes
        approach = np.hypot(np.hypot(_PACE, rows.approach), _APPROACH_BY_SIZE * self._size(0.0))
        bends = np.hypot(_BEND, _BEND_BY_SIZE * self._size(_BENDS + _BENDS[0], _AFTER_HEAT))
        return _side_by_side(
            _SHIFT,
            _PACE * (share - self._tie),
            approach * np.minimum(share - _BENDS[0], 0),
            _SIZE_DOUBT * rows.lead(share),
            *(bends[:, [k]] * np.maximum(share - bend, 0) for k, bend in enumerate(_BENDS)),
        )

    def _lifts_K(self, share: Floats) -> Floats:
        earlier, stage, size = self._earlier, self._stage(share), self._size(share)
        return _side_by_side(
            _OFFSET_K,
            _DRIFT * thresholds.INSTRUMENT_DRIFT * earlier.poi_K * (self._time_s(share) - self._tie_s),
            _STRETCH_BY_SIZE * size * (earlier.at(stage) - earlier.poi_K),
            _LIFT_BY_SIZE * size * earlier.range_K * (stage / 0.3).clip(0, 1),  # on the way in
            _LIFT_BY_SIZE * size * earlier.range_K * (stage - 0.5).clip(0),  # on the way out
        )

    def _fit(self, means: Means) -> tuple[Floats, Floats, Floats, Floats]:
        """The coefficients, their normal matrix, χ², and the logarithm of the determinant that goes with it."""
        earlier, schedule, time_s = self._earlier, self._schedule, means.curve.time_s
        share, before, after = np.interp(time_s + means.width_s * np.array([[0], [-0.5], [0.5]]), *schedule[:2])
        leads, lifts_K, size = self._leads(share), self._lifts_K(share), self._size(share)
        width, lead = self._stage(after) - self._stage(before), np.zeros_like(size)
        noise_K = np.hypot(
            _NOISE * np.hypot(means.u_K, earlier.outline.noise_K), _ROUGH_BY_SIZE * size * earlier.range_K
        )
        for _ in range(2):  # Gauss and Newton: the curve is not straight
            stage = self._stage(share) + lead
            mean_K = (earlier.at(stage - width / 3) + earlier.at(stage) + earlier.at(stage + width / 3)) / 3
            slope_K = (earlier.at(stage + width / 2 + 0.005) - earlier.at(stage - width / 2 - 0.005)) / (width + 0.01)
            jitter_K = slope_K * np.hypot(_JITTER, _JITTER_BY_SIZE * size)
            u_K = np.sqrt(noise_K**2 + jitter_K**2 + earlier.doubt_K(stage) ** 2 + 1e-12)
            design = np.concatenate([leads * slope_K[..., None], lifts_K], axis=2) / u_K[..., None]
            residual = (means.curve.value - mean_K + slope_K * lead) / u_K
            normal, projected = design.mT @ design + np.eye(design.shape[2]), design.mT @ residual[..., None]
            coefficients = np.linalg.solve(normal, projected)
            lead = (leads @ coefficients[:, : leads.shape[2]])[..., 0]
        squares = (residual**2).sum(axis=1) - (projected * coefficients).sum(axis=(1, 2))
        return coefficients, normal, squares.clip(0), 2 * np.log(u_K).sum(axis=1) + np.linalg.slogdet(normal).logabsdet

    def _reaching(self, stages: list[float], coefficients: Floats) -> tuple[Floats, Floats]:
        """Where in the schedule this melt reaches each of those stages, and its pace there."""
        leads = self._leads(_GRID[None])
        reached = self._stage(_GRID) + (leads @ coefficients[:, : leads.shape[2]])[..., 0]
        pace = np.maximum(np.diff(reached) / np.diff(_GRID), _SLOWEST)
        reached = reached[:, :1] + np.cumsum(pace * np.diff(_GRID), axis=1)
        step = (reached[:, :-1, None] < stages).sum(axis=1)
        pace, reached = (np.take_along_axis(one, step, axis=1) for one in (pace, reached))
        return _GRID[step + 1] - (reached - stages) / pace, pace

    def matches(self, means: Means) -> Matches:
        rows, earlier, traits = self._changes, self._earlier, self._earlier.melt.traits
        coefficients, normal, squares, log_determinant = self._fit(means)
        # The size of the residuals is itself in doubt, which turns the normal law into Student's.
        freedom = DEGREES_OF_FREEDOM + len(means.curve)
        misfit = (DEGREES_OF_FREEDOM + squares) / freedom
        log_odds = np.log(rows.odds[:, 0]) - log_determinant / 2 - freedom / 2 * np.log(misfit)
        share, pace = self._reaching([1.0, traits["multifit_share"], traits["least_slope_share"]], coefficients)
        leads = self._leads(share)
        wanted = np.concatenate([leads * [[1], [0], [0]], self._lifts_K(share) * [[0], [1], [1]]], axis=2)
        end_u, *lifts_u_K = np.sqrt(misfit * (wanted.mT * np.linalg.solve(normal, wanted.mT)).sum(axis=1).T)
        now = self._stage(np.interp(means.curve.time_s[-1:], *self._schedule[:2]))
        unseen = _END_BY_SIZE * self._size(math.inf, _AFTER_HEAT) * (1 - now).clip(0.1, 1)
        end = share[:, 0]
        each_s = (self._time_s(end + 0.01) - self._time_s(end - 0.01)) / 0.02 / pace[:, 0]
        scale = [np.hypot(each_s * np.sqrt(end_u**2 + unseen[:, 0] ** 2 + _END**2), self._schedule.u_end_s)]
        middle, shape_K = [self._time_s(end)], _POI_BY_SIZE * self._size(math.inf)[:, 0] * earlier.range_K
        fall_K = _FALL_BY_SIZE * (rows.size[:, 0] + self._schedule.change) * earlier.range_K
        for name, lift_K, u_K in zip(POINTS, (wanted @ coefficients)[:, 1:, 0].T, lifts_u_K, strict=True):
            middle.append(earlier.poi_K + traits[f"{name}_K"] + lift_K - fall_K)
            scale.append(np.sqrt(u_K**2 + shape_K**2 + 2 * traits[f"{name}_u_K"] ** 2))  # each melt has its own noise
        return Matches(log_odds, misfit, 1.0 * (rows.size[:, 0] == 0), np.array(middle), np.array(scale))


def _side_by_side(*columns: Floats | float) -> Floats:
    return np.stack(np.broadcast_arrays(*columns), axis=-1)
