"""Before a melt: the length that a furnace step would give, and the step for the required time.

By the heat balance the length would go as 1/step. The furnace's rise and the cell's lags take their time whatever the
step, so the power is nearer −0.7. The cell's melts correct that law, most of all near their own steps.
"""

from collections.abc import Sequence

import numpy as np

from meltwatch.model import Plan, Plateau, PlateauSettings
from meltwatch.model.cells import find_cell
from meltwatch.model.samples import Floats
from meltwatch.plateau.forecast.precedent import melts_of_cell

_POWER, _POWER_DOUBT = -0.7, 0.2
_CURVATURE = 0.12  # the standard deviation of the square's coefficient, in logarithms
_SCATTER = 0.02  # of lengths at one step, until the cell has shown its own
_TRUST = 1.0  # as how many melts that counts
_SCATTERS = np.geomspace(0.004, 0.3, 25)
_REMEMBERED = 12  # melts
_REACH = 3.0  # no step is judged that differs by more than this factor from all that were tried
_NEIGHBOURS = (0.6, 0.8, 1.25, 1.5)  # times the last step
_MARGIN = 1.15  # an advised step leaves this much more than the required time, to see the melt and start in


def plan(history: Sequence[Plateau], settings: PlateauSettings, step_K: float | None = None) -> Plan:
    """For the named cell, or else that of the last melt. Without a step, for the one last used."""
    levels_K = [one.temperature_K for one in history if one.kind == "melt" and one.temperature_K]
    if settings.cell is not None and not settings.shape_only:
        levels_K.append(find_cell(settings.cell).temperature_K)
    melts = melts_of_cell(history, levels_K[-1], settings) if levels_K else []
    counted = settings.duration, settings.band_K
    melts = [one for one in melts if one.settings and (one.settings.duration, one.settings.band_K) == counted]
    melts = [one for one in melts if one.furnace_step_K and one.duration_s > 0][-_REMEMBERED:]
    if not melts:
        return Plan(step_K=step_K, reason="A plan needs a whole melt of this cell with the furnace channel.")
    tried_K, lasted_s = np.array([(one.furnace_step_K, one.duration_s) for one in melts]).T
    step_K = float(tried_K[-1]) if step_K is None else step_K
    steps_K = np.geomspace(tried_K.min() / _REACH, tried_K.max() * _REACH, 400)
    low_s, middle_s, high_s = _lengths_s(tried_K, lasted_s, np.append(steps_K, step_K))
    enough = (middle_s[:-1] >= _MARGIN * settings.required_s) & (low_s[:-1] >= settings.required_s)
    advised_K = float(steps_K[enough][-1]) if enough.any() else None
    if not steps_K[0] <= step_K <= steps_K[-1]:
        far = f"{step_K:g} K is too far from this cell's steps of {tried_K.min():.1f} to {tried_K.max():.1f} K."
        return Plan(step_K=step_K, advised_step_K=advised_K, melts=len(melts), reason=far)
    return Plan(
        step_K=step_K,
        duration_s=float(middle_s[-1]),
        duration_range_s=(float(low_s[-1]), float(high_s[-1])),
        advised_step_K=advised_K,
        melts=len(melts),
        reason="" if advised_K else "No step near those tried is sure to give the required time.",
    )


def plans(history: Sequence[Plateau], settings: PlateauSettings) -> list[Plan]:
    """The step last used, and then round steps about it in rising order. None until the cell has the history."""
    last = plan(history, settings)
    if last.step_K is None:
        return []
    steps_K = sorted({float(f"{factor * last.step_K:.2g}") for factor in _NEIGHBOURS})
    return [last, *(plan(history, settings, step_K) for step_K in steps_K)]


def _lengths_s(tried_K: Floats, lasted_s: Floats, steps_K: Floats) -> Floats:
    """The ends and the middle of the 95 % interval, from a parabola through log length against log step."""
    x, at = np.log(tried_K / tried_K[-1]), np.log(steps_K / tried_K[-1])
    doubts = np.array([1.0, _POWER_DOUBT, _CURVATURE])
    design, wanted = (np.vander(one, 3, increasing=True) * doubts for one in (x, at))
    off = np.log(lasted_s / lasted_s[-1]) - _POWER * x
    # The scatter is not known, so each that it may be is weighed by how well it explains the lengths.
    covariance = design @ design.T + _SCATTERS[:, None, None] ** 2 * np.eye(len(x))
    inverse, ratio = np.linalg.inv(covariance), _SCATTER / _SCATTERS
    log_odds = (
        _TRUST * (np.log(ratio) - ratio**2 / 2) - (np.linalg.slogdet(covariance).logabsdet + inverse @ off @ off) / 2
    )
    weight, shared = np.exp(log_odds - log_odds.max()), wanted @ design.T
    middle = np.average(inverse @ off @ shared.T, axis=0, weights=weight)
    variance = (wanted**2).sum(axis=1) - (shared @ inverse * shared).sum(axis=2) + _SCATTERS[:, None] ** 2
    u = np.sqrt(np.average(variance, axis=0, weights=weight))
    lengths_s: Floats = lasted_s[-1] * np.exp(_POWER * at + middle + np.array([[-1.96], [0], [1.96]]) * u)
    return lengths_s
