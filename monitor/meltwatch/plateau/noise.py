"""The noise on a plateau, as a covariance between readings a time τ apart:

    C(τ) = σ² δ(τ) + σ_c² exp(−|τ| / θ) + ½ A² cos(2πτ / P)

White noise, noise with a memory, and ripple. All are fitted to the readings beside a polynomial, by restricted maximum
likelihood, which allows for what the polynomial takes up. The last two are kept only where the readings show them.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from meltwatch.model.samples import Floats
from meltwatch.plateau.curve import Curve

_MEANS = 160
_HIGHEST_DEGREE = 10
_STRETCHES = (0.01, 0.85, 0.97)  # of time at both ends, so that few terms follow the knees, and none follows ripple
_MEMORIES = (1.0, 1.6, 2.5, 4.0, 6.3)  # θ, in means: a longer memory cannot be told from the curve itself
_STRENGTHS = np.geomspace(0.05, 50, 19)  # σ_c², over the white variance of one mean
_CYCLES_APART = 0.125  # over the whole curve, from one ripple that is tried to the next
_LEAST_GAIN = 2.0  # in log-likelihood, for the memory's two parameters (Akaike)
_LEAST_UNEXPLAINED = 0.1  # of a sinusoid, by the polynomial; a slower one passes for the curve


class Noise(NamedTuple):
    white_K: float  # σ
    interval_s: float
    correlated_K: float = 0.0  # σ_c
    memory_s: float = 1.0  # θ
    ripple: complex = 0j  # A, with its phase at `origin_s`
    period_s: float = 1.0  # P
    origin_s: float = 0.0

    @property
    def long_run_K(self) -> float:
        """The white noise that would disturb a long mean as the white and the correlated noise do together."""
        return math.hypot(self.white_K, self.correlated_K / math.sqrt(math.tanh(self.interval_s / 2 / self.memory_s)))

    def _wave(self, time_s: Floats) -> np.ndarray:
        return np.exp(2j * np.pi * (time_s - self.origin_s) / self.period_s)

    def without_ripple(self, curve: Curve) -> Curve:
        ripple_K = (self.ripple * self._wave(curve.time_s)).real if self.ripple else 0.0
        return Curve(curve.time_s, curve.value - ripple_K)

    def through(self, time_s: Floats, weights: Floats) -> tuple[float, float]:
        """For the sum Σ wᵢTᵢ: the root of Σ wᵢwⱼC(tᵢ − tⱼ) (GUM eq. 13), for the noise and for the ripple."""
        at_s, mean, count = Curve(time_s, weights).blocks(max(self.memory_s / 3, np.ptp(time_s) / 1000))
        memory = np.exp(-np.abs(at_s[:, None] - at_s) / self.memory_s) if self.correlated_K else np.eye(len(at_s))
        summed = mean * count
        variance = self.white_K**2 * (weights @ weights) + self.correlated_K**2 * summed @ memory @ summed
        return math.sqrt(variance), float(abs(self.ripple * (weights @ self._wave(time_s)))) / math.sqrt(2)


NO_NOISE = Noise(0.0, 1.0)


def fit_noise(curve: Curve) -> Noise:
    each = math.ceil(len(curve) / _MEANS)
    count = len(curve) // each
    if count < 20:
        return Noise(curve.noise, curve.interval_s)
    local = curve.from_first()
    time_s, value_K = (one[: count * each].reshape(count, each).mean(axis=1) for one in (local.time_s, local.value))
    period_s, memory, strength, variance, coefficients = _fit_means(tuple(time_s), tuple(value_K))
    interval_s = curve.span_s / (len(curve) - 1)
    ripple = 0j
    if period_s:  # a mean flattens it
        ripple = complex(coefficients[-2], -coefficients[-1]) / np.sinc(each * interval_s / period_s)
    slow = math.sqrt(strength * variance), memory * each * interval_s
    return Noise(math.sqrt(each * variance), interval_s, *slow, ripple, period_s or 1.0, float(curve.time_s[0]))


@lru_cache(maxsize=1)  # a melt's noise is asked for twice: to place its limits, and for its budget
def _fit_means(time_s: Sequence[float], value_K: Sequence[float]) -> tuple[float | None, float, float, float, Floats]:
    design, period_s = _design(np.array(time_s), np.array(value_K))
    return period_s, *_most_likely(design, np.array(value_K))


def _design(time_s: Floats, value_K: Floats) -> tuple[Floats, float | None]:
    """The polynomial's terms, then those of a ripple if there is one, and its period. The least BIC chooses."""
    span_s, cycles = np.ptp(time_s), np.arange(1.25, len(time_s) / 3, _CYCLES_APART)
    # Each wave is the one before it times a fixed one, which spares nearly all the sines.
    waves = np.tile(np.exp(2j * np.pi * _CYCLES_APART * time_s / span_s), (len(cycles), 1))
    waves[0] = np.exp(2j * np.pi * cycles[0] * time_s / span_s)
    waves, scaled = waves.cumprod(axis=0), np.interp(time_s, time_s[[0, -1]], [-1, 1])
    degree, choices = min(_HIGHEST_DEGREE, len(time_s) // 5), []
    for stretch in _STRETCHES:
        terms = np.linalg.qr(legendre.legvander(np.arctanh(stretch * scaled) / math.atanh(stretch), degree)).Q
        choices += [(bic, terms[:, :size], wave) for bic, size, wave in _criteria(terms, waves, value_K)]
    _, terms, wave = min(choices, key=lambda choice: choice[0])
    if wave is None:
        return terms, None
    return np.column_stack([terms, waves[wave].real, waves[wave].imag]), float(span_s / cycles[wave])


def _criteria(terms: Floats, waves: np.ndarray, value_K: Floats) -> Iterator[tuple[float, int, int | None]]:
    """The BIC for each number of those orthonormal terms: alone, and with the wave that explains most."""
    count, cos, sin = len(value_K), waves.real.copy(), waves.imag.copy()
    # Row k is what is left of each product once the terms 0 to k are taken out.
    rests_K = value_K - (terms * (value_K @ terms)).cumsum(axis=1).T
    yc, ys, cos_along, sin_along = rests_K @ cos.T, rests_K @ sin.T, (cos @ terms).T, (sin @ terms).T
    cc = np.vecdot(cos, cos) - (cos_along * cos_along).cumsum(axis=0)
    ss = np.vecdot(sin, sin) - (sin_along * sin_along).cumsum(axis=0)
    cs = np.vecdot(cos, sin) - (cos_along * sin_along).cumsum(axis=0)
    apart_by_size = (cc + ss) / 2 - np.hypot((cc - ss) / 2, cs) > _LEAST_UNEXPLAINED * count / 2
    explained_by_size = apart_by_size * (ss * yc**2 - 2 * cs * yc * ys + cc * ys**2) / np.maximum(cc * ss - cs**2, 1e-9)
    for size in range(4, len(rests_K) + 1):
        rest_K, apart, explained = rests_K[size - 1], apart_by_size[size - 1], explained_by_size[size - 1]
        squares, best = max(float(rest_K @ rest_K), 1e-20), int(explained.argmax())
        yield count * math.log(squares) + size * math.log(count), size, None
        # A frequency, being searched for, costs as much as three other parameters. The slowest that can be told from
        # the polynomial is no ripple: it stands in for more terms.
        if best and apart[best - 1]:
            yield count * math.log(max(squares - explained[best], 1e-20)) + (size + 5) * math.log(count), size, best


def _most_likely(design: Floats, value_K: Floats) -> tuple[float, float, float, Floats]:
    """θ, the strength of the correlated noise, the white variance of one mean, and the design's coefficients."""
    free, found = design.shape[0] - design.shape[1], []
    for memory, strengths in [(1.0, np.zeros(1)), *((memory, _STRENGTHS) for memory in _MEMORIES)]:
        shares, axes = _modes(len(value_K), memory)
        weights, terms, values_K = 1 / (1 + strengths[:, None] * shares), axes.T @ design, axes.T @ value_K
        normal = (terms.T * weights[:, None]) @ terms
        coefficients = np.linalg.solve(normal, ((weights * values_K) @ terms)[..., None])[..., 0]
        variance = np.maximum((weights * (values_K - coefficients @ terms.T) ** 2).sum(axis=1) / free, 1e-20)
        likelihood = (np.log(weights).sum(axis=1) - np.linalg.slogdet(normal).logabsdet - free * np.log(variance)) / 2
        best = int(likelihood.argmax())
        score = likelihood[best] - _LEAST_GAIN * bool(strengths[best])
        found.append((score, (memory, float(strengths[best]), float(variance[best]), coefficients[best])))
    return max(found, key=lambda one: one[0])[1]


@lru_cache(maxsize=8 * len(_MEMORIES))  # long plateaus give one of a few counts just below _MEANS
def _modes(count: int, memory: float) -> tuple[Floats, Floats]:
    """The variances and the axes along which noise with that memory is uncorrelated."""
    shares, axes = np.linalg.eigh(np.exp(-np.abs(np.subtract.outer(np.arange(count), np.arange(count))) / memory))
    return shares, axes
