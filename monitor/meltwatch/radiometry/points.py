"""The points of a calibration, and what the corrections make of them."""

import math
from typing import NamedTuple

from meltwatch.errors import InputError
from meltwatch.radiometry.corrections import corrected
from meltwatch.settings.radiometry import ThermometerSettings


class Point(NamedTuple):
    """A raw signal at a known temperature. Points of one name and temperature are of one cavity, and share its errors.

    A correction that is None is the configured one, which the points then share with every later reading.
    """

    name: str
    temperature_K: float
    u_K: float | None
    signal: float
    signal_u_relative: float | None = None
    ambient_K: float | None = None
    in_use: bool = False  # a stored melt: taken at the gain in use, and of the source in use
    dark: float | None = None
    dark_u: float | None = None
    emissivity: float | None = None
    emissivity_u: float | None = None
    temperature_drop_K: float | None = None
    temperature_drop_u_K: float | None = None

    def correction(self, key: str, settings: ThermometerSettings) -> float:
        own: float | None = getattr(self, key)
        return float(getattr(settings, key)) if own is None else own

    def cavity_K(self, settings: ThermometerSettings) -> float:
        return self.temperature_K - self.correction("temperature_drop_K", settings)

    def ideal_signal(self, settings: ThermometerSettings) -> float:
        """The gain ratio and the size of source compare use with calibration, so they leave a table's signal alone."""
        own = {key: self.correction(key, settings) for key in ("dark", "emissivity")}
        if not self.in_use:
            own |= {"gain_ratio": math.copysign(1.0, settings.gain_ratio), "size_of_source": 1.0}
        signal = float(corrected(self.signal, settings.model_copy(update=own)))
        if math.isnan(signal):
            raise InputError(
                f"The signal at {self.name}, {self.signal:.6g}, is at or below dark ({own['dark']:.6g}). "
                "Check it and `dark`; for an inverting amplifier set gain_ratio = -1."
            )
        return signal
