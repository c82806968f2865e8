"""The forecast from a cell's own melts, and what a finished melt adds to them."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from meltwatch.model import Plateau
from meltwatch.model.samples import Floats
from meltwatch.plateau.forecast import changes, precedent
from meltwatch.plateau.forecast.match import POINTS, Matches, Means, Overlay
from meltwatch.plateau.forecast.outlook import Chances, MeltProgress, Outlook
from meltwatch.plateau.forecast.precedent import Precedent

_LATEST = 2  # melts are always tried, and one more, so that the cost does not grow with the history
_WORST_MISFIT = 6.0  # beyond this the melt is like none of them, as when another cell has been put in
_ERRORS = ("end_error", "multifit_error", "least_slope_error")  # traits: in units of the scale that was forecast
_REMEMBERED = 12  # errors
_TRUST = 2.0  # the model's own scale counts as this many errors
_NARROWEST, _WIDEST = 0.5, 10.0  # times that scale


def _precedents(melts: Sequence[Plateau], entry_rate: float) -> list[Precedent]:
    """The latest, and of the others the one whose entry was most like this."""
    kept = [Precedent(one, one.outline) for one in reversed(melts) if one.outline is not None]
    others = sorted(kept[_LATEST:], key=lambda one: abs(math.log(one.melt.traits["entry_rate"] / entry_rate)))
    return kept[:_LATEST] + others[:1]


def _match(seen: MeltProgress, melts: Sequence[Plateau]) -> tuple[Matches, Floats, Precedent] | None:
    """The matches with all precedents, their probabilities, and the likeliest precedent."""
    if not (precedents := _precedents(melts, seen.entry_rate)):
        return None
    means, chance = Means.of(seen, precedents[0].length_s), changes.chance_of_change(melts)
    each = [Overlay(one, seen, chance).matches(means) for one in precedents]
    matches = Matches(*(np.concatenate(parts, axis=-1) for parts in zip(*each, strict=True)))
    weight = np.exp(matches.log_odds - matches.log_odds.max())
    if not np.average(matches.misfit, weights=weight) < _WORST_MISFIT:
        return None
    return matches, weight / weight.sum(), precedents[int(np.argmax([one.log_odds.max() for one in each]))]


def outlook(seen: MeltProgress, melts: Sequence[Plateau]) -> tuple[Outlook, Precedent] | None:
    """None if no earlier melt is like this one."""
    if (found := _match(seen, melts)) is None:
        return None
    matches, weight, likeliest = found
    scale = matches.scale * np.array([[_widening(melts, name)] for name in _ERRORS]) ** matches.is_repeat
    kept = weight > 1e-4
    (end_s, *levels_K), (u_end_s, *u_K), weight = matches.middle[:, kept], scale[:, kept], weight[kept]
    log_left = seen.log_left(end_s)
    end = seen.end_s(Chances.of(log_left, np.minimum(u_end_s / np.exp(log_left), 1.0), weight))
    return Outlook(end, *(Chances.of(*one, weight) for one in zip(levels_K, u_K, strict=True))), likeliest


def _widening(melts: Sequence[Plateau], name: str) -> float:
    """The root mean square of the cell's own errors, when it has repeated a melt."""
    errors = np.clip([one.traits[name] for one in melts if name in one.traits][-_REMEMBERED:], -_WIDEST, _WIDEST)
    return max(math.sqrt((_TRUST + errors @ errors) / (_TRUST + len(errors))), _NARROWEST)


def learn(melt: Plateau, seen: MeltProgress, melts: Sequence[Plateau]) -> Plateau:
    """The whole melt with its outline, its traits and its furnace step. `melts` are the cell's earlier ones."""
    limits_s, least, poi_K = melt.limits_s, melt.least_slope, melt.temperature_K
    if poi_K is None or melt.time_s is None or least is None or least.time_s is None or least.u_K is None:
        return melt
    multifit_K = poi_K if melt.poi == "multifit" else melt.methods_K["multifit"] or poi_K
    traits = {"entry_rate": seen.entry_rate}
    points = (multifit_K, melt.time_s, melt.u_fit_K or 0.0), (least.temperature_K, least.time_s, least.u_K)
    for name, (point_K, time_s, u_K) in zip(POINTS, points, strict=True):
        share = (time_s - limits_s.start_s) / limits_s.length_s
        traits |= {f"{name}_K": point_K - poi_K, f"{name}_u_K": u_K, f"{name}_share": share}
    traits |= _errors(seen, melts, limits_s.length_s, np.array([limits_s.end_s, multifit_K, least.temperature_K]))
    step_K = None
    if seen.furnace is not None:
        # Without a hold before this melt, the sensor's offset is taken to be what it last was.
        known_K = [0.0, *(one.traits["furnace_offset_K"] for one in melts if "furnace_offset_K" in one.traits)]
        offset_K = traits["furnace_offset_K"] = known_K[-1] if seen.furnace.offset_K is None else seen.furnace.offset_K
        late = seen.furnace.as_read.between((melt.time_s + limits_s.inner_end_s) / 2, limits_s.inner_end_s)
        step_K = float(late.value.mean()) - offset_K - poi_K if len(late) else None
    return replace(
        melt,
        outline=precedent.outline(seen.curve, seen.furnace, limits_s, poi_K),
        traits=traits,
        furnace_step_K=step_K if step_K is not None and step_K > 0 else None,
    )


def _errors(seen: MeltProgress, melts: Sequence[Plateau], length_s: float, results: Floats) -> dict[str, float]:
    """Of the forecast at half time, if the melt repeated an earlier one."""
    found = _match(seen._replace(curve=seen.curve.between(-math.inf, seen.start_s + length_s / 2)), melts)
    if found is None:
        return {}
    matches, weight, _ = found
    best = int((weight * matches.is_repeat).argmax())
    if not weight @ matches.is_repeat > 0.1 or abs(results[0] - matches.middle[0, best]) > changes.ALIKE * length_s:
        return {}
    return dict(
        zip(_ERRORS, ((results - matches.middle[:, best]) / matches.scale[:, best]).round(3).tolist(), strict=True)
    )
