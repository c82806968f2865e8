"""The lines of a lamp's irradiance budget, kept in a form that holds the correlation between wavelengths."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from meltwatch.model.samples import Floats
from meltwatch.radiometry.pairing import Melt, Pairing
from meltwatch.radiometry.ratios import Mean
from meltwatch.radiometry.signals import Signals, column_sums
from meltwatch.radiometry.smoothing import running_mean
from meltwatch.settings.radiometry import TransferSettings

_RUN_TO_RUN = "run-to-run scatter"
_OWN_TO_EACH_RUN = ("melt-to-melt shift", "pyrometer noise", "pyrometer stability", "blackbody signal", "lamp signal")
_SMOOTHED_OVER = 0.02  # of the wavelengths. Two or three runs say little about the scatter at one alone


class Line(NamedTuple):
    """Relative errors for one standard uncertainty. A line with none was not evaluated.

    Each array in `shared` is one cause that moves all wavelengths together. `separate` is independent between them.
    """

    name: str
    shared: Sequence[Floats] | Floats = ()
    separate: Floats | None = None

    @property
    def evaluated(self) -> bool:
        return len(self.shared) > 0 or self.separate is not None

    def at_each(self) -> Floats:
        """The relative standard uncertainty at each wavelength."""
        variance = 0.0 if self.separate is None else self.separate**2
        if len(self.shared):
            causes = np.asarray(self.shared)
            variance = variance + column_sums(causes, causes)
        return np.sqrt(variance)

    def through(self, slopes: Floats) -> "Line":
        """For quantities that each depend on all wavelengths, with a row of relative slopes."""
        separate = None if self.separate is None else np.sqrt(slopes**2 @ self.separate**2)
        return Line(self.name, np.reshape(self.shared, (-1, slopes.shape[1])) @ slopes.T, separate)

    def of_sum(self, slopes: Floats) -> float:
        """The standard uncertainty of a quantity with these slopes, in its unit (GUM eq. 13).

        >>> both = np.array([0.03, 0.04])
        >>> round(Line("a", [both]).of_sum(np.ones(2)), 9), round(Line("b", (), both).of_sum(np.ones(2)), 9)
        (0.07, 0.05)
        """
        separate = 0.0 if self.separate is None else float(np.linalg.norm(self.separate * slopes))
        return math.hypot(separate, *(np.reshape(self.shared, (-1, len(slopes))) @ slopes))


def temperature_lines(
    melts: Mapping[int, Melt], pairing: Pairing, settings: TransferSettings, spread: Callable[[Floats], Floats]
) -> Iterator[Line]:
    """`spread` turns a temperature error at each moment into a relative error at each wavelength."""
    # The melts share the cell's reference value, and the bias that the shape of its curve gives the POI.
    reference, shape, fit, shift, noise, stability = [], [], [], [], [], []
    for index, (plateau, _, instrument, shift_u_K) in melts.items():
        assert plateau.absolute is not None
        mine = pairing.melt == index
        per_K = spread(np.where(mine, pairing.per_reference, 0.0))
        reference.append(per_K * (plateau.absolute.reference_u_K or 0.0))
        if plateau.u_K is not None:
            fit_K = min(plateau.u_fit_K or 0.0, plateau.u_K)
            fit.append(per_K * fit_K)
            shape.append(per_K * math.sqrt(plateau.u_K**2 - fit_K**2))
        if shift_u_K is not None:
            shift.append(per_K * shift_u_K)
        # Neighbouring readings share the smoothed curve's noise, so it is not averaged down within a melt.
        if np.isfinite(pairing.noise_K[mine]).any():
            noise.append(spread(np.where(mine, np.nan_to_num(pairing.noise_K), 0.0)))
        if instrument.stability_u_K is not None:
            stability.append(per_K * instrument.stability_u_K)
    yield Line("reference value", [np.sum(reference, axis=0)])
    yield Line("point of inflection", [*fit, np.sum(shape, axis=0)] if shape else [])
    if shift:
        yield Line("melt-to-melt shift", shift)
    yield Line("pyrometer noise", noise)
    yield Line("pyrometer stability", stability)
    yield _scaled("timing", settings.timing_u_s, spread(pairing.rate_K_per_s))
    yield _scaled("temperature drop", settings.temperature_drop_u_K, spread(np.ones(len(pairing.melt))))


def bench_lines(wavelength_nm: Floats, ratio: Floats, mean: Mean, settings: TransferSettings) -> Iterator[Line]:
    """`ratio` is the lamp's spectrum over the blackbody's at one temperature."""
    every = np.ones(len(wavelength_nm))
    yield _scaled("geometry", settings.geometry_u_relative, every)
    yield _scaled("emissivity", settings.emissivity_u, every / settings.emissivity)
    yield _repeatability("blackbody signal", [ratio.response for ratio in mean.ratios], mean)
    yield _repeatability("lamp signal", [ratio.lamp for ratio in mean.ratios], mean)
    yield _dark_signal(mean, settings.dark_u)
    # A wavelength error is the same for both sources, so only the slope of their ratio feels it.
    if len(wavelength_nm) > 1:
        yield _scaled("wavelength", settings.wavelength_u_nm, np.gradient(np.log(ratio), wavelength_nm))
    else:
        yield Line("wavelength")
    for term in settings.terms:
        given = term.u_relative
        u = np.interp(wavelength_nm, *np.array(given).T) if isinstance(given, tuple) else given * every
        yield Line(term.name, [u]) if term.correlated else Line(term.name, (), u)


def _scaled(name: str, u: float | None, slope: Floats) -> Line:
    return Line(name) if u is None else Line(name, [u * slope])


def _repeatability(name: str, runs: Sequence[Signals], mean: Mean) -> Line:
    """The larger of the stated figure and the scatter seen. A lone reading with neither borrows its neighbours'.

    Each repeat of a scan is one cause (GUM eq. 17), so a lamp's drift between them stays common to all wavelengths.
    """
    counts = np.array([signals.readings[mean.columns] for signals in runs])
    scatter = np.array([signals.scatter[mean.columns] for signals in runs])
    stated_u = np.array([signals.stated_u[mean.columns] for signals in runs])
    of_one = np.where(counts > 0, np.fmax(scatter, stated_u * np.sqrt(counts)), np.nan)
    borrowed = _filled_in(np.fmax.reduce(of_one))
    if borrowed is None:
        return Line(name)
    of_one = np.where(np.isnan(of_one), borrowed, of_one)
    variance = (mean.shares**2 * of_one**2 / np.maximum(counts, 1)).sum(axis=0)
    seen = np.concatenate([signals.deviations for signals in runs]).compress(mean.columns, axis=1)
    first = 0
    for signals, count, share in zip(runs, counts, mean.shares, strict=True):
        seen[first : first + len(signals.rows)] *= share / np.sqrt(np.maximum(count * (count - 1), 1))
        first += len(signals.rows)
    return Line(name, seen, np.sqrt((variance - column_sums(seen, seen)).clip(0)))


def _filled_in(values: Floats) -> Floats | None:
    """Return the values with each NaN interpolated from its neighbours, or None if all are NaN."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return None
    return np.interp(np.arange(len(values)), known, values[known])


def _dark_signal(mean: Mean, dark_u: float | None) -> Line:
    """The stated uncertainty of a dark, and the noise of dark scans, which no repeat of the other scans shows."""
    of_lamp = np.zeros(len(mean.irradiance))
    of_blackbody = np.zeros(len(mean.irradiance))
    noise: dict[object, Floats] = {}
    for ratio, share in zip(mean.ratios, mean.shares, strict=True):
        of_lamp += share * ratio.lamp.per_dark[mean.columns]
        of_blackbody -= share * ratio.response.per_dark[mean.columns]
        for signals, sign in ((ratio.lamp, 1), (ratio.response, -1)):
            for series, error in signals.dark_noise.items():
                noise[series] = noise.get(series, 0.0) + sign * share * error[mean.columns]
    # One configured dark errs alike for both sources. Darks that were measured with each do not.
    are_apart = any(ratio.lamp.has_own_dark or ratio.response.has_own_dark for ratio in mean.ratios)
    slopes = [of_lamp, of_blackbody] if are_apart else [of_lamp + of_blackbody]
    shared = [] if dark_u is None else [dark_u * slope for slope in slopes]
    separate = np.linalg.norm(list(noise.values()), axis=0) if noise else None
    return Line("dark signal", shared, separate)


def run_to_run(mean: Mean, lines: Sequence[Line]) -> list[Line]:
    """Return a line for what the runs scatter beyond their own noise, if some wavelength was read in several."""
    is_repeated = mean.runs > 1
    if not is_repeated.any():
        return []
    runs = mean.runs[is_repeated]
    shares = mean.shares[:, is_repeated]
    deviations = np.where(shares > 0, shares * runs - 1, 0.0)
    seen = column_sums(deviations, deviations) / (runs * (runs - 1))
    known = sum(line.at_each()[is_repeated] ** 2 for line in lines if line.evaluated and line.name in _OWN_TO_EACH_RUN)
    excess = running_mean(seen - known, 1 + round(_SMOOTHED_OVER * len(runs))).clip(0)
    of_one_run = np.interp(np.arange(len(mean.runs)), np.flatnonzero(is_repeated), excess * runs)
    # A lab's own term may bear this name, and stays a line of its own.
    is_taken = any(line.name.casefold() == _RUN_TO_RUN for line in lines)
    return [Line(f"{_RUN_TO_RUN}, as seen" if is_taken else _RUN_TO_RUN, [np.sqrt(of_one_run / mean.runs)])]
