"""Spectra in the forms that the makers' programs write. Each takes wavelengths, counts, a dark and an exposure."""

CLOCK = "Sat Mar 14 10:15:00 EST 2026"  # 900 s into a log that starts at 10:00


def _rows(separator, *columns):
    return [separator.join(f"{cell:.3f}" for cell in row) for row in zip(*columns, strict=True)]


def ocean_view(nm, counts, dark, exposure_ms, title="Data from scan_3.txt Node", boxcar=0, clock=CLOCK):
    head = [title, "", f"Date: {clock}", "User: lab", "Spectrometer: FLMS0042", "Autoset integration time: false"]
    head += [f"Integration Time (sec): {exposure_ms / 1000:.6E}", "Scans to average: 25", f"Boxcar width: {boxcar}"]
    head += ["XAxis mode: Wavelengths", f"Number of Pixels in Spectrum: {len(nm)}", ">>>>>Begin Spectral Data<<<<<"]
    return "\r\n".join(head) + "\r\r\n" + "\n".join(_rows("\t", nm, counts)) + "\n"


def spectra_suite(nm, counts, dark, exposure_ms):
    head = ["SpectraSuite Data File", "+" * 36, f"Date: {CLOCK}", "Dark Spectrum Present: No", "Spectrometers: QEB0042"]
    head += [f"Integration Time (usec): {exposure_ms * 1000:.0f} (QEB0042)", "Spectra Averaged: 7 (QEB0042)"]
    head += ["Boxcar Smoothing: 0 (QEB0042)", f"Number of Pixels in Processed Spectrum: {len(nm)}"]
    rows = [
        ">>>>>Begin Processed Spectral Data<<<<<",
        *_rows("\t", nm, counts),
        ">>>>>End Processed Spectral Data<<<<<",
    ]
    return "\r\n".join([*head, *rows, ""])


def spanish(nm, counts, dark, exposure_ms):
    head = ["Fichero de datos", "+" * 36, f"Fecha: {CLOCK}", "Espectrómetros: USB2+H042"]
    head += [f"Tiempo de integración (usec): {exposure_ms * 1000:.0f} (USB2+H042)", "Promedio: 3 (USB2+H042)"]
    return "\n".join([*head, ">>>>> Comienza Data<<<<< Espectral", *_rows("\t", nm, counts), ">>>>> Fin<<<<<", ""])


def avasoft_8(nm, counts, dark, exposure_ms):
    head = ["", f"Integration time [ms]: {exposure_ms:8.3f}", "Averaging Nr. [scans]: 40", "Smoothing Nr. [pixels]: 0"]
    head += ["Data measured with spectrometer [name]: 1900042U1", "Wave   ;Sample   ;Dark     ;Reference;Reflectance"]
    head += ["[nm]   ;[counts] ;[counts] ;[counts] ;[%]", ""]
    return "\r\n".join([*head, *_rows("; ", nm, counts, dark, 0 * nm + 30_000, counts / 300), ""])


def older_avasoft(nm, counts, dark, exposure_ms):
    head = ["1900042U1-\0\0\0", f"Integration time: {exposure_ms:.2f} ms", "Average: 5 scans"]
    head += ["Nr of pixels used for smoothing: 0", "Timestamp [10 microsec ticks]90000000"]
    head += [
        "Wave   ;Dark     ;Ref      ;Sample   ;Transmittance",
        "[nm]   ;[counts] ;[counts] ;[counts] ;[% transmittance]",
    ]
    return "\r\n".join([*head, *_rows(";", nm, dark, 0 * nm + 30_000, counts, counts / 300), ""])


def plain_table(nm, counts, dark, exposure_ms):
    return "\n".join(
        ["wavelength_nm;counts;dark;integration_time_ms", *_rows(";", nm, counts, dark, 0 * nm + exposure_ms), ""]
    )


def optronic(nm, irradiance_W_m2_nm, step_nm=0):
    head = f'"Spectral Irradiance Values for lamp 42.","[W/(cm^2 nm)]",03/14/26,{nm[0]:g},{nm[-1]:g},{step_nm}\t'
    rows = [
        f"{at_nm:g},\t" * (not step_nm) + f"{value / 1e4:.6E}"
        for at_nm, value in zip(nm, irradiance_W_m2_nm, strict=True)
    ]
    return "\n".join([head, *rows, ""])


def avasoft_for_excel(nm, values, exposure_ms, mode="Scope[counts]", file="lamp.RAW8"):
    head = [f"Filename-->,{file}", f"Mode/Unit-->,{mode}", f"Int.time[ms]-->,{exposure_ms}", "NrOfAverages-->,12"]
    return "\r\n".join([*head, "Smoothing-->,2", "Wavelength[nm],1900042U1", *_rows(",", nm, values), ""])


def optronic_756(nm, irradiance_W_m2_nm, quantity="Irradiance"):
    head = [
        "[Header]",
        "Time\t03/14/2026 10:15 AM",
        f"Range\t{nm[0]:.4f}-{nm[-1]:.4f}",
        f"Measurement Type\t{quantity}",
    ]
    head += ["darkCurrent\t2.0e-011", "Units\t(W/m^2nm)", "UserDefIntTime\t0.002000", "[Designation]", "[Start Data]"]
    rows = [f"{at_nm:.4f}\t{value:.6e}\t-8" for at_nm, value in zip(nm, irradiance_W_m2_nm, strict=True)]
    return "\r\n".join([*head, *rows, ""])


WITH_CLOCK, WITH_DARK = (ocean_view, spectra_suite, spanish), (avasoft_8, older_avasoft, plain_table)
