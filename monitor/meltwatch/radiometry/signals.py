"""The mean of one source's repeats at each wavelength: less dark, over the exposure, and with its noise."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from meltwatch.model.scans import Floats
from meltwatch.radiometry.darks import DarkSeries
from meltwatch.radiometry.faults import Mask
from meltwatch.radiometry.sheets import Row, Sheet
from meltwatch.settings.radiometry import TransferSettings


@dataclass(frozen=True)
class Signals:
    """One source in one run. The mean is NaN at a wavelength without a used reading, and what follows it is 0.

    All that follows `readings` is relative to the mean.
    """

    rows: Sequence[Row]
    used: Mask
    mean: Floats
    readings: Floats
    deviations: Floats  # of each reading
    stated_u: Floats  # of the mean, from what the readings or the lab state; NaN if a reading has no such figure
    per_dark: Floats  # for a dark that is one unit higher
    dark_noise: dict[DarkSeries, Floats]  # for a mean of dark scans that is one standard uncertainty higher

    @cached_property
    def scatter(self) -> Floats:
        """The standard deviation of one reading; NaN if there is only one."""
        spare = np.where(self.readings > 1, self.readings - 1, np.nan)
        return np.sqrt(column_sums(self.deviations, self.deviations) / spare)

    @property
    def has_own_dark(self) -> bool:
        return any(row.readings.dark is not None for row in self.rows)


def column_sums(first: Floats, second: Floats) -> Floats:
    """Return the sum of the two sheets' products at each wavelength."""
    return np.asarray(np.einsum("ij,ij->j", *np.broadcast_arrays(first, second)))


def averaged(
    sheet: Sheet, part: slice, used: Mask, grid_nm: Floats, settings: TransferSettings, source: Floats | float = 1.0
) -> Signals:
    """Return the mean of the used readings in these rows. Each is first divided by `source`."""
    rows = sheet.rows[part]
    count = used.sum(axis=0).astype(float)
    per_count = np.divide(1 / sheet.exposure_ms[part], source, out=np.zeros(used.shape), where=used)
    signal = sheet.net[part] * per_count
    total = signal.sum(axis=0)
    per_total = np.divide(1, total, out=np.zeros(len(total)), where=count > 0)

    stated_u = np.full(len(count), np.nan)
    if settings.signal_u_relative is not None or not np.isnan(sheet.std[part]).all():
        by_the_lab = np.abs(signal) * (np.nan if settings.signal_u_relative is None else settings.signal_u_relative)
        stated = np.fmax(sheet.std[part] * per_count, by_the_lab)
        stated_u = np.sqrt(np.square(stated).sum(axis=0, where=used)) * per_total

    served: dict[DarkSeries, list[int]] = defaultdict(list)
    for number, row in enumerate(rows):
        if row.dark_series is not None and len(row.dark_series.scans) > 1:
            served[row.dark_series].append(number)
    dark_noise = {}
    for series, numbers in served.items():
        # A dark that serves one scan alone has its noise in the scatter of the repeats.
        if len(numbers) > 1 or len(rows) == 1:
            u = np.interp(grid_nm, series.wavelength_nm, np.nan_to_num(series.u))
            dark_noise[series] = -u * per_count[numbers].sum(axis=0) * per_total

    # The sheet of signals becomes that of their deviations, which spares its memory.
    deviations = signal
    deviations *= per_total * count
    deviations -= used
    return Signals(
        rows=rows,
        used=used,
        mean=np.divide(total, count, out=np.full(len(total), np.nan), where=count > 0),
        readings=count,
        deviations=deviations,
        stated_u=stated_u,
        per_dark=-per_count.sum(axis=0) * per_total,
        dark_noise=dark_noise,
    )
