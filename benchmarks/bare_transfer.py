"""A lamp's irradiance in bare NumPy: no checks, no melt to analyse, and no budget. It is the benchmark's peer."""

import sys

import numpy as np

C1L_W_M2_SR = 1.191042972e-16
C2_M_K = 1.438776877e-2


def ratio(lamp, blackbody, *, wavelength_nm, cavity_K, lamp_dark, blackbody_dark, factor):
    """Planck's law at each scan's temperature, the two means, and their ratio. The counts have a row for each scan."""
    metres = wavelength_nm * 1e-9
    radiance = 1e-9 * C1L_W_M2_SR / metres**5 / np.expm1(C2_M_K / (metres * cavity_K[:, None]))
    response = ((blackbody - blackbody_dark) / radiance).mean(axis=0)
    return factor * (lamp - lamp_dark).mean(axis=0) / response


if __name__ == "__main__":
    inputs_file, *scan_files = sys.argv[1:]  # the lamp's come first
    inputs = np.load(inputs_file)
    counts = np.concatenate([np.loadtxt(file, delimiter=",", skiprows=1, usecols=2) for file in scan_files])
    scans = counts.reshape(-1, len(inputs["wavelength_nm"]))
    np.savetxt(sys.stdout, ratio(*np.split(scans, [-len(inputs["cavity_K"])]), **inputs))
