"""The lamps of a transfer, and their true spectral irradiance."""

import numpy as np

from meltwatch_simulator.parameters import Floats, Transfer
from meltwatch_simulator.planck import radiance_W_m2_sr_nm

# Each lamp is dimmer and cooler than the one before. With these ratios no two spectra cross between 250 nm and
# 2500 nm, so a lamp that is taken for another shows at every wavelength.
IRRADIANCE_RATIO = 0.96
TEMPERATURE_RATIO = 0.995

STATED_AT_NM = 555.0  # where `Transfer.lamp_W_m2_nm` applies


def true_irradiances_W_m2_nm(transfer: Transfer, wavelength_nm: Floats) -> dict[str, Floats]:
    """Return each lamp's spectral irradiance by its name, in the order in which the lamps are scanned."""
    irradiances = {}
    for place in range(transfer.lamps):
        filament_K = transfer.lamp_K * TEMPERATURE_RATIO**place
        stated_W_m2_nm = transfer.lamp_W_m2_nm * IRRADIANCE_RATIO**place
        radiance = _tungsten_W_m2_sr_nm(wavelength_nm, filament_K)
        stated_radiance = _tungsten_W_m2_sr_nm(np.array([STATED_AT_NM]), filament_K)
        irradiances[f"FEL {place + 1}"] = stated_W_m2_nm * radiance / float(stated_radiance[0])
    return irradiances


def _tungsten_W_m2_sr_nm(wavelength_nm: Floats, filament_K: float) -> Floats:
    """Return a filament's radiance. Its emissivity falls towards the infrared, so no blackbody has its spectrum."""
    emissivity: Floats = 0.2 + 0.28 / (1 + (wavelength_nm / 1400) ** 2)
    return emissivity * radiance_W_m2_sr_nm(wavelength_nm, filament_K)
