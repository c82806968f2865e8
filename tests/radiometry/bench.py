"""A cavity, a pyrometer, a spectroradiometer and a lamp, written without the code under test."""

import csv

import numpy as np
from scipy.constants import c, h, k

REFERENCE_K = 3020.85
GEOMETRY_SR = 2.5e-4
EMISSIVITY = 0.9997
SCAN_NM = np.arange(250, 2501, 10)


def air(wavelength_nm):
    """Dry, at 20 °C and 101325 Pa: Edlén's dispersion, scaled to NIST's 1.00027180 at 633 nm in vacuum."""

    def dispersion(vacuum_nm):
        return 8342.54 + 2406147 / (130 - 1e6 / vacuum_nm**2) + 15998 / (38.9 - 1e6 / vacuum_nm**2)

    return 1 + 2.7180e-4 * dispersion(1.00028 * wavelength_nm) / dispersion(633)


def planck(wavelength_nm, temperature_K, index=None):
    index = air(wavelength_nm) if index is None else index
    metres = wavelength_nm * 1e-9
    return 2 * h * c**2 / index**2 / metres**5 / np.expm1(h * c / (k * index * metres * temperature_K)) * 1e-9


def lamp_irradiance(wavelength_nm):
    return 3e-4 * planck(wavelength_nm, 3050) * (0.46 - 6e-5 * wavelength_nm)


def responsivity(wavelength_nm):
    return 400 * np.exp(-(((wavelength_nm - 800) / 900) ** 2))


def read_as(temperature_K, offset_K):
    """A 650 nm pyrometer whose gain is off, so that it reads the reference value that much too high."""
    c2 = h * c / k / 650e-9
    gain = np.expm1(c2 / REFERENCE_K) / np.expm1(c2 / (REFERENCE_K + offset_K))
    return c2 / np.log1p(np.expm1(c2 / temperature_K) / gain)


def melt_K(time_s):
    """A furnace step from 20 K below the POI. The plateau slopes by 2 mK/s at its flattest, at 900 s."""
    x = time_s - 900
    knees = np.tanh((x - 360) / 50) + np.tanh((x + 360) / 50)
    return REFERENCE_K + 0.002 * np.clip(x, -700, 700) + 10 * knees


def write_csv(path, header, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    path.write_text("\n".join([header, *rows]) + "\n", encoding="utf-8")
    return path


def write_transfer(folder, offset_K=1.0, scan_s=(660, 1140), nm=None, log_start_s=0):
    """A melt's log and both scans, and the arguments that `meltwatch transfer` needs for them."""
    folder.mkdir(exist_ok=True)
    time_s, nm = np.arange(1800.0), SCAN_NM if nm is None else nm
    read_s = np.linspace(*scan_s, len(nm))
    write_csv(folder / "melt.csv", "time_s,temperature_K", log_start_s + time_s, read_as(melt_K(time_s), offset_K))
    write_csv(folder / "bb.csv", "time_s,wavelength_nm,signal", read_s, nm, blackbody_signal(nm, melt_K(read_s)))
    write_csv(folder / "lamp.csv", "wavelength_nm,signal", nm, responsivity(nm) * lamp_irradiance(nm))
    return ["--melt", folder / "melt.csv", "--blackbody", folder / "bb.csv", "--lamp", folder / "lamp.csv"]


def blackbody_signal(wavelength_nm, temperature_K):
    return responsivity(wavelength_nm) * GEOMETRY_SR * EMISSIVITY * planck(wavelength_nm, temperature_K)


def diode_signal(temperature_K, wavelength_nm=650.0, scale=3e-3):
    """On ITS-90, with the wavelength in vacuum."""
    return scale / np.expm1(0.014388e9 / (wavelength_nm * temperature_K))


def table_of(text):
    """CSV by column: numbers as arrays, and anything else as a list."""
    rows = list(csv.DictReader(text.splitlines()))
    columns = {name: [row[name] for row in rows] for name in rows[0]}
    return {name: cells if name in ("flags", "quantity") else np.array(cells, float) for name, cells in columns.items()}


def lamp_error(table):
    return np.abs(table["irradiance_W_m2_nm"] / lamp_irradiance(table["wavelength_nm"]) - 1)
