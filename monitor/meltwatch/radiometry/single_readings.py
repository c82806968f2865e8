"""Each blackbody reading with its temperature and its fate. An array gives a million, so they are listed on demand."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from meltwatch.model.scans import Floats, as_list, overlapping
from meltwatch.model.transfer import PairedReading
from meltwatch.radiometry.faults import Faults, Mask, flags_of
from meltwatch.radiometry.sheets import Row


@dataclass(frozen=True)
class SingleReadings:
    rows: Sequence[Row]
    used: Mask
    faults: Faults
    moment: NDArray[np.intp]  # of each reading: its place in the three arrays below
    time_s: Floats
    cavity_K: Floats
    melt: NDArray[np.intp]  # a place in the result's melts, or −1

    def used_at_each_moment(self) -> NDArray[np.intp]:
        """Return how many readings were used of each moment."""
        if self.moment.shape[1] == 1:
            return np.bincount(self.moment[:, 0], self.used.sum(axis=1), len(self.time_s)).astype(np.intp)
        return np.bincount(self.moment[self.used], minlength=len(self.time_s))

    def in_pieces(self, by_signal: bool) -> Iterator[list[PairedReading]]:
        """Yield all readings in time order. Those of one moment stand by wavelength, or else by signal."""
        for numbers in overlapping([row.readings.span_s for row in self.rows]):
            columns = [np.concatenate(parts) for parts in zip(*map(self._columns, numbers), strict=True)]
            moment, wavelength_nm, signal, *_ = columns
            order = np.lexsort((wavelength_nm, signal, moment) if by_signal else (wavelength_nm, moment))
            moment, wavelength_nm, signal, used, faults = (column[order] for column in columns)
            yield list(
                map(
                    PairedReading,
                    self.time_s[moment].tolist(),
                    wavelength_nm.tolist(),
                    signal.tolist(),
                    as_list(self.cavity_K[moment], np.isnan(self.cavity_K[moment])),
                    as_list(self.melt[moment], self.melt[moment] < 0),
                    used.tolist(),
                    map(flags_of, faults.tolist()),
                )
            )

    def _columns(self, number: int) -> tuple[NDArray[np.generic], ...]:
        readings, columns, *_ = self.rows[number]
        moment = np.broadcast_to(self.moment[number], self.used.shape[1])
        return (
            moment[columns],
            readings.wavelength_nm,
            readings.value,
            self.used[number, columns],
            self.faults[number, columns],
        )
