"""How a station's signals become temperatures, and its spectra an irradiance."""

from meltwatch.settings.base import Section


class ThermometerSettings(Section):
    pass


class TransferSettings(Section):
    pass
