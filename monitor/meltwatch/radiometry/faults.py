"""What can be said against a spectroradiometer's reading. A bit stands for each, so that an array holds them all."""

from enum import IntFlag, auto
from functools import cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Faults: TypeAlias = NDArray[np.uint16]
Mask: TypeAlias = NDArray[np.bool_]


class Fault(IntFlag):
    """The names, in lower case, are the flags of a result."""

    BAD_READING = auto()
    BAD_DARK = auto()
    CLIPPED = auto()
    AT_OR_BELOW_DARK = auto()
    OUTSIDE_PLATEAU = auto()
    NO_POI = auto()
    NO_TEMPERATURE = auto()
    ON_RAMP = auto()
    UNFINISHED_MELT = auto()
    ARRIVAL_TIMES = auto()
    NO_LAMP_READING = auto()
    OTHER_RUN = auto()


NO_SIGNAL = Fault.BAD_READING | Fault.BAD_DARK | Fault.CLIPPED | Fault.AT_OR_BELOW_DARK


@cache
def flags_of(bits: int) -> tuple[str, ...]:
    """Return the flags that these bits stand for.

    >>> flags_of(Fault.CLIPPED | Fault.ON_RAMP)
    ('clipped', 'on_ramp')
    """
    return tuple(str(fault.name).lower() for fault in Fault(bits))


def marked(where: Mask, fault: Fault) -> Faults:
    """Return the fault where the mask is set, and none elsewhere."""
    return where * np.uint16(fault)


def has(faults: Faults, any_of: Fault) -> Mask:
    """Return where one of these faults is set."""
    return faults & np.uint16(any_of) > 0
