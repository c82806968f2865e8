"""When the operator scans each source of a transfer."""

from typing import NamedTuple

import numpy as np

from meltwatch_simulator.parameters import Floats, Transfer
from meltwatch_simulator.truth import Truth

STAMP_DECIMALS = 3  # Spectrometers stamp to the millisecond.
LAMP_CHANGE_SHARE = 0.1  # Nothing is scanned in this share of a lamp's turn, while it replaces the lamp before.


class Period(NamedTuple):
    start_s: float
    stop_s: float

    @property
    def length_s(self) -> float:
        return self.stop_s - self.start_s

    def moments_s(self, count: int) -> Floats:
        """Return the middles of `count` equal parts of the period."""
        return np.round(self.start_s + self.length_s * (np.arange(count) + 0.5) / count, STAMP_DECIMALS)


def measurement(transfer: Transfer, melt: Truth) -> Period:
    """Return the period in which the cavity is scanned, about the middle of the melt."""
    centred_s = melt.time_s - transfer.planned_s / 2
    # In a melt too short for it, the scan starts at the knee and overruns, as an operator's would.
    knee_s = melt.limits_s[1]
    best_s = min(max(centred_s, knee_s), melt.time_s)
    start_s = round(best_s + transfer.late_s, STAMP_DECIMALS)
    return Period(start_s, start_s + transfer.planned_s)


def lamp_turns(period: Period, lamps: int) -> list[Period]:
    """Share a period among the lamps, with a pause for each change of lamp."""
    edges_s = np.linspace(period.start_s, period.stop_s, lamps + 1).tolist()
    pause_s = LAMP_CHANGE_SHARE * period.length_s / lamps
    turns = [Period(edges_s[0], edges_s[1])]
    for place in range(1, lamps):
        turns.append(Period(edges_s[place] + pause_s, edges_s[place + 1]))
    return turns
