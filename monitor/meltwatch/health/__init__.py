"""Each channel's health: plausible, from one sender, on a steady clock, with enough samples and none missing. No I/O.

`readings` goes by the samples alone, and so judges a file and a stream alike. `arrivals` goes by how they came.
"""

from typing import NamedTuple

from meltwatch.model.samples import Channel


class Fault(NamedTuple):
    channel: Channel
    text: str
    is_alarm: bool = True  # `sensor_fault`; or else only a notice
