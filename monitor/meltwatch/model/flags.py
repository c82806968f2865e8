"""What a plateau's flags mean, and how far each casts doubt on it."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple


class Doubt(IntEnum):
    """Each grade also has the effects of those before it."""

    NONE = 0  # the flag only says how the result was reached
    SLIGHT = 1  # pages and transfers warn of it
    UNFITTED = 2  # no calibration rests on the melt; its curve is whole, and the next may be just the same
    BROKEN = 3  # the record is at fault, so repeatability and the forecast pass over it too


class Meaning(NamedTuple):
    doubt: Doubt
    text: str


FLAGS = {
    "inner_limits_moved": Meaning(
        Doubt.NONE, "Too few fits passed with the limits as found, so the inner limits were moved inward."
    ),
    "threshold_relaxed": Meaning(Doubt.SLIGHT, "The fits were accepted at a lower threshold than the one set."),
    "no_fit_accepted": Meaning(Doubt.UNFITTED, "No fit passed. The POI comes from another method."),
    "gap": Meaning(Doubt.BROKEN, "Samples are missing within the plateau, or the clock jumped."),
    "step": Meaning(
        Doubt.BROKEN, "The reading jumped within the plateau and stayed there, and which side is right is not known."
    ),
    "onset_not_seen": Meaning(Doubt.BROKEN, "The record begins within the plateau, so the duration is a lower bound."),
    "unfinished": Meaning(Doubt.BROKEN, "The record ends within the plateau."),
    "clock_stood": Meaning(Doubt.BROKEN, "The sender's clock stood still, so the duration is a lower bound."),
    "two_senders": Meaning(Doubt.BROKEN, "The samples lie on two curves, as if two senders shared the channel."),
    "few_stamps": Meaning(Doubt.BROKEN, "There are too few samples or stamps to place its limits reliably."),
    "unit_step": Meaning(Doubt.SLIGHT, "Earlier, the reading stepped as if the instrument's unit had been changed."),
    "arrival_times": Meaning(Doubt.SLIGHT, "Samples came without stamps, and carry their time of arrival."),
    "accepted": Meaning(Doubt.SLIGHT, "The analysis could not tell this from a furnace hold. An operator accepted it."),
    "imported": Meaning(Doubt.NONE, "It was imported from a log."),
    "limits_given": Meaning(Doubt.NONE, "The limits were given, not found."),
    "self_referenced": Meaning(
        Doubt.NONE, "The photodiode was scaled to this POI, so the POI equals the reference value by definition."
    ),
}


def explained(flag: str) -> str:
    return FLAGS[flag].text if flag in FLAGS else ""


def doubts(flags: Iterable[str], at_least: Doubt = Doubt.SLIGHT) -> list[str]:
    """Those of that grade or a worse one. A flag that this release does not know counts as the worst."""
    return [flag for flag in flags if flag not in FLAGS or FLAGS[flag].doubt >= at_least]
