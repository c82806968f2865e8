"""The lines of a lamp's irradiance budget, kept in a form that holds the correlation between wavelengths."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from meltwatch.model.samples import Floats
from meltwatch.radiometry.pairing import Melt, Pairing
from meltwatch.radiometry.signals import Signals
from meltwatch.settings.radiometry import TransferSettings


class Line(NamedTuple):
    """Relative errors for one standard uncertainty. A line with none was not evaluated.

    Each array in `shared` is one cause that moves all wavelengths together. `separate` is independent between them.
    """

    name: str
    shared: Sequence[Floats] = ()
    separate: Floats | None = None

    @property
    def evaluated(self) -> bool:
        return bool(self.shared) or self.separate is not None

    def at_each(self) -> Floats:
        """The relative standard uncertainty at each wavelength."""
        parts = [*self.shared, *(() if self.separate is None else (self.separate,))]
        return np.asarray(np.sqrt(np.square(parts).sum(axis=0)))

    def through(self, slopes: Floats) -> "Line":
        """For quantities that each depend on all wavelengths, with a row of relative slopes."""
        separate = None if self.separate is None else np.sqrt(slopes**2 @ self.separate**2)
        return Line(self.name, [slopes @ cause for cause in self.shared], separate)

    def of_sum(self, slopes: Floats) -> float:
        """The standard uncertainty of a quantity with these slopes, in its unit (GUM eq. 13).

        >>> both = np.array([0.03, 0.04])
        >>> round(Line("a", [both]).of_sum(np.ones(2)), 9), round(Line("b", (), both).of_sum(np.ones(2)), 9)
        (0.07, 0.05)
        """
        separate = 0.0 if self.separate is None else float(np.linalg.norm(self.separate * slopes))
        return math.hypot(separate, *(float(cause @ slopes) for cause in self.shared))


def temperature_lines(
    melts: Sequence[Melt], pairing: Pairing, settings: TransferSettings, spread: Callable[[Floats], Floats]
) -> Iterator[Line]:
    """`spread` turns a temperature error at each reading into a relative error at each wavelength."""
    # The melts share the cell's reference value, and the bias that the shape of its curve gives the POI.
    reference, shape, fit, shift, noise, stability = [], [], [], [], [], []
    for index in np.unique(pairing.melt[pairing.used]):
        plateau, _, instrument, shift_u_K = melts[index]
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


def bench_lines(
    wavelength_nm: Floats, ratio: Floats, blackbody: Signals, lamp: Signals, settings: TransferSettings
) -> Iterator[Line]:
    """`ratio` is the lamp's spectrum over the blackbody's at one temperature."""
    s, every = settings, np.ones(len(wavelength_nm))
    yield _scaled("geometry", s.geometry_u_relative, every)
    yield _scaled("emissivity", s.emissivity_u, every / s.emissivity)
    yield _repeatability("blackbody signal", blackbody)
    yield _repeatability("lamp signal", lamp)
    # One configured dark errs alike for both sources. Darks that were measured with each do not.
    apart = blackbody.has_own_dark or lamp.has_own_dark
    darks = [lamp.per_dark, -blackbody.per_dark] if apart else [lamp.per_dark - blackbody.per_dark]
    yield Line("dark signal", [] if s.dark_u is None else [s.dark_u * slope for slope in darks])
    # A wavelength error is the same for both sources, so only the slope of their ratio feels it.
    if len(wavelength_nm) > 1:
        yield _scaled("wavelength", s.wavelength_u_nm, np.gradient(np.log(ratio), wavelength_nm))
    else:
        yield Line("wavelength")
    for term in s.terms:
        given = term.u_relative
        u = np.interp(wavelength_nm, *np.array(given).T) if isinstance(given, tuple) else given * every
        yield Line(term.name, [u]) if term.correlated else Line(term.name, (), u)


def _scaled(name: str, u: float | None, slope: Floats) -> Line:
    return Line(name) if u is None else Line(name, [u * slope])


def _repeatability(name: str, signals: Signals) -> Line:
    """The larger of the stated figure and the scatter seen. A lone reading with neither borrows its neighbours'.

    Each repeat of a scan is one cause (GUM eq. 17), so a lamp's drift between them stays common to all wavelengths.
    """
    count = signals.readings
    of_one = np.fmax(signals.scatter, signals.stated_u * np.sqrt(count))
    known = np.flatnonzero(np.isfinite(of_one))
    if not len(known):
        return Line(name)
    total = np.interp(np.arange(len(count)), known, of_one[known]) / np.sqrt(count)
    seen = signals.deviations / np.sqrt(count * np.maximum(count - 1, 1))
    return Line(name, list(seen), np.sqrt((total**2 - (seen**2).sum(axis=0)).clip(0)))
