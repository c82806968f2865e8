"""Readings that come one by one, as a monochromator's do, gather into scans.

A scan goes on until a wavelength comes back, or until there is a long pause. Repeats in a row at one wavelength belong
to one scan. Readings that share a stamp were taken together, as an array's are, and stay together.
"""

import dataclasses
from itertools import pairwise

import numpy as np

from meltwatch.model.scans import Floats, Scan, turns

PAUSE_S = 600.0  # changing a grating or a detector takes less
_LONGEST_SCAN = 20_000  # readings. A stored scan is written anew as it grows, so it must not grow for ever


def gathered(readings: Scan, unfinished: Scan | None = None) -> list[Scan]:
    """Return the readings as scans, in time order. The first scan is `unfinished`, with what has joined it."""
    readings, edges = _in_steps(readings)
    if unfinished is not None:
        readings = Scan.join([unfinished, readings])
        edges = [len(unfinished) + edge for edge in edges]
    starts = [0]
    for first, end in pairwise(edges):
        if first == 0:
            continue
        so_far_nm = readings.wavelength_nm[starts[-1] : first]
        has_paused = abs(readings.time_s[first] - readings.time_s[first - 1]) > PAUSE_S
        if has_paused or len(so_far_nm) >= _LONGEST_SCAN or _comes_back(readings.wavelength_nm[first:end], so_far_nm):
            starts.append(first)
    first_scan, *others = (readings[start:end] for start, end in pairwise([*starts, len(readings)]))
    return [first_scan, *(dataclasses.replace(scan, id=None) for scan in others)]


def _in_steps(readings: Scan) -> tuple[Scan, list[int]]:
    """Return the readings in order, and the edges between steps. A step has one stamp, and each wavelength once."""
    if (np.diff(readings.time_s) < 0).any():
        readings = readings[np.argsort(readings.time_s, kind="stable")]
    stamp_edges = [0, *(np.flatnonzero(np.diff(readings.time_s)) + 1).tolist(), len(readings)]
    order = np.arange(len(readings))
    edges = []
    for first, end in pairwise(stamp_edges):
        edges.append(first)
        at_nm = readings.wavelength_nm[first:end]
        if end - first == 1 or (at_nm[1:] > at_nm[:-1]).all():
            continue
        # Several spectra under one stamp are told apart by their exposures, or else by their order.
        by_exposure = np.argsort(readings[first:end].column("integration_time_ms"), kind="stable")
        turn = np.empty(end - first, np.intp)
        turn[by_exposure] = turns(at_nm[by_exposure])
        order[first:end] = first + np.lexsort((at_nm, turn))
        edges += (first + np.cumsum(np.bincount(turn))[:-1]).tolist()
    if (np.diff(order) < 0).any():
        readings = readings[order]
    return readings, [*edges, len(readings)]


def _comes_back(step_nm: Floats, so_far_nm: Floats) -> bool:
    """Return whether the step reads a wavelength that the scan has already left behind."""
    if len(step_nm) == 1:
        return bool(step_nm[0] != so_far_nm[-1] and step_nm[0] in so_far_nm)
    return step_nm[0] in so_far_nm or bool(np.isin(step_nm, so_far_nm).any())
