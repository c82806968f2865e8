"""A station with a melt, and the messages of its spectroradiometer, on the bench of `tests.radiometry.bench`."""

import numpy as np

from tests.radiometry import bench
from tests.support import publish, readings, wait_for

T0 = 1_790_000_000.0
DAY_S = 86_400.0
AT_NM = np.arange(400.0, 1101, 50)
ON_PLATEAU_S = 900


def config(*stations):
    return "".join(
        f"""
[stations.{station}]
reference_K = {bench.REFERENCE_K}
reference_u_K = 0.2
pyrometer.wavelength_nm = 650
transfer = {{geometry_sr = {bench.GEOMETRY_SR}, emissivity = {bench.EMISSIVITY}}}
alarms.no_data_s = 3600
"""
        for station in stations
    )


def play_melt(monitor, station, start_s=T0):
    time_s = np.arange(1800.0)
    earlier = len(monitor.melts(station))
    publish(monitor.mqtt_port, readings(station, start_s + time_s, bench.melt_K(time_s), batch=600))
    wait_for(lambda: len(monitor.melts(station)) > earlier, "the melt")


def _scan(source, time_s, signal, **more):
    return {"t": T0 + time_s, "source": source, "wavelength_nm": AT_NM.tolist(), "value": signal.tolist(), **more}


def lamp_scan(time_s, brightness=1.0, **more):
    return _scan("lamp", time_s, brightness * bench.responsivity(AT_NM) * bench.lamp_irradiance(AT_NM), **more)


def blackbody_scan(time_s=ON_PLATEAU_S, gain=1.0, **more):
    return _scan("blackbody", time_s, gain * bench.blackbody_signal(AT_NM, bench.melt_K(time_s % DAY_S)), **more)


def post(monitor, station, *scans):
    """Return the scans' ids."""
    route = f"/api/stations/{station}/scans"
    return [monitor.http.post(route, json=scan).raise_for_status().json()["id"] for scan in scans]


def brightness(irradiances):
    return np.array(irradiances, float) / bench.lamp_irradiance(AT_NM)
