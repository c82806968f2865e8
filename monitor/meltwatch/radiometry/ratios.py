"""The lamp over the blackbody in each run on the bench, and the mean of the runs.

The spectroradiometer's gain cancels within a run, so signals are never averaged from one run to the next.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from meltwatch.model.scans import Floats
from meltwatch.radiometry.faults import Mask
from meltwatch.radiometry.sheets import Row, Sheet
from meltwatch.radiometry.signals import Signals, averaged
from meltwatch.settings.radiometry import TransferSettings


class Sources(NamedTuple):
    """Both sources' readings, and which of them can be used."""

    wavelength_nm: Floats
    blackbody: Sheet
    blackbody_usable: Mask
    blackbody_irradiance: Floats  # E_BB at each reading
    lamp: Sheet
    lamp_usable: Mask


@dataclass(frozen=True)
class Ratio:
    """One run's result. `run` is None for wavelengths that no run has read of both sources, where all are pooled."""

    run: int | None
    blackbody_rows: slice
    lamp_rows: slice
    response: Signals  # S_BB / E_BB
    lamp: Signals

    @cached_property
    def irradiance(self) -> Floats:
        """E_lamp = S_lamp / (S_BB / E_BB), or 0 where this run has no value."""
        return np.nan_to_num(self.lamp.mean / self.response.mean)

    @property
    def has_value(self) -> Mask:
        return self.lamp.readings > 0


@dataclass(frozen=True)
class Mean:
    """The plain mean of the runs, at the wavelengths that have a value."""

    ratios: Sequence[Ratio]
    columns: Mask
    irradiance: Floats
    runs: Floats
    shares: Floats  # a row for each ratio: the mean's relative change for one of that ratio

    @cached_property
    def used_rows(self) -> list[Row]:
        """The passes of lamp and blackbody that hold a used reading, each with the dark that it was given."""
        each = [signals for ratio in self.ratios for signals in (ratio.response, ratio.lamp)]
        return [row for signals in each for row in compress(signals.rows, np.any(signals.used, axis=1))]


def ratios_of(sources: Sources, runs: int, settings: TransferSettings) -> list[Ratio]:
    """Return the ratio of each run that gives one."""
    lacking = np.ones(len(sources.wavelength_nm), bool)
    found = []
    for run in range(runs):
        if ratio := _ratio(sources, run, True, settings):
            found.append(ratio)
            lacking &= ~ratio.has_value
    if runs > 1 and (pooled := _ratio(sources, None, lacking, settings)):
        found.append(pooled)
    return found


def _ratio(sources: Sources, run: int | None, wanted: Mask | bool, settings: TransferSettings) -> Ratio | None:
    blackbody_rows = slice(None) if run is None else sources.blackbody.rows_of(run)
    lamp_rows = slice(None) if run is None else sources.lamp.rows_of(run)
    blackbody_usable = sources.blackbody_usable[blackbody_rows]
    lamp_usable = sources.lamp_usable[lamp_rows]
    has_both = blackbody_usable.any(axis=0) & lamp_usable.any(axis=0) & wanted
    if not has_both.any():
        return None
    grid_nm = sources.wavelength_nm
    irradiance = sources.blackbody_irradiance[blackbody_rows]
    return Ratio(
        run=run,
        blackbody_rows=blackbody_rows,
        lamp_rows=lamp_rows,
        response=averaged(
            sources.blackbody, blackbody_rows, blackbody_usable & has_both, grid_nm, settings, irradiance
        ),
        lamp=averaged(sources.lamp, lamp_rows, lamp_usable & has_both, grid_nm, settings),
    )


def mean_of(ratios: Sequence[Ratio]) -> Mean:
    """Return the mean, in which each run counts once: its melt and its alignment do not improve with more scans."""
    each = np.array([ratio.irradiance for ratio in ratios])
    runs = np.sum([ratio.has_value for ratio in ratios], axis=0)
    total = each.sum(axis=0)
    columns = total > 0
    return Mean(ratios, columns, total[columns] / runs[columns], runs[columns], each[:, columns] / total[columns])
