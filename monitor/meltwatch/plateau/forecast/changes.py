"""The ways in which a melt may differ from an earlier one, and how likely each is before it begins.

A change of the furnace step changes the melt's pace by the factor exp(size). It shows gradually from its onset, which
comes late if the furnace was still ramping at t_s. A negative size from a late onset is a step turned down.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from meltwatch.model import Plateau
from meltwatch.model.samples import Floats

ALIKE = 0.05  # melts whose lengths differ by less than this share had the same step
_SIZES = {-0.6: 0.17, -0.26: 0.18, -0.1: 0.15, 0.09: 0.15, 0.22: 0.18, 0.5: 0.17}  # each with its probability
_ONSETS = {-0.2: 0.1, -0.05: 0.35, 0.08: 0.22, 0.22: 0.18, 0.4: 0.11, 0.6: 0.04}  # shares of the melt, likewise
_SHOWS_IN = 0.35  # of the melt: the time constant of a change, through the lags of furnace and cell
# With the same step: closely as before, loosely, or after another approach. Each has its probability.
_REPEATS = {(0.0, 0.0): 0.8, (0.04, 0.0): 0.13, (0.0, 0.3): 0.07}
_HABIT = 0.2  # a laboratory either keeps its step or hunts for one, so its habit shows after few melts
_LEAST_CHANCE = 0.12  # but any habit may be broken today
_UNSEEN = 0.025  # the chance of a change beyond the step that the furnace channel shows, whatever the habit


class Changes(NamedTuple):
    """One row for each."""

    size: Floats
    onset: Floats
    looseness: Floats  # the shape differs as it would under a change of this size
    approach: Floats  # standard deviation of the pace before t_s
    odds: Floats

    def shown(self, share: Floats | float) -> Floats:
        """How much of the change has arrived, from 0 to 1."""
        arrived: Floats = -np.expm1(-np.maximum(share - self.onset, 0) / _SHOWS_IN)
        return arrived

    def lead(self, share: Floats | float) -> Floats:
        """How far the change has put the melt ahead by then."""
        return np.expm1(self.size) * (np.maximum(share - self.onset, 0) - _SHOWS_IN * self.shown(share))


def chance_of_change(melts: Sequence[Plateau]) -> float:
    """From how often the cell's length has changed of late."""
    pairs = itertools.pairwise(one.limits_s.length_s for one in melts[-6:])
    changed = [abs(math.log(after_s / before_s)) > ALIKE for before_s, after_s in pairs]
    return max((sum(changed) + _HABIT) / (len(changed) + 2 * _HABIT), _LEAST_CHANCE)


def possible(chance: float, step_is_seen: bool) -> Changes:
    chance = _UNSEEN if step_is_seen else chance
    rows = [(0.0, 0.0, *repeat, (1 - chance) * odds) for repeat, odds in _REPEATS.items()]
    for (size, size_odds), (onset, onset_odds) in itertools.product(_SIZES.items(), _ONSETS.items()):
        if size < 0 or onset < max(_ONSETS):  # nobody turns a melt up near its end
            rows.append((size, onset, 0.0, 0.0, chance * size_odds * onset_odds))
    return Changes(*np.array(rows).T[:, :, None])
