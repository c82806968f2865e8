"""A second furnace, held out: written without sight of the plateau analysis, and never to be tuned to.

A PID controller with saturation and anti-windup, or a high-low relay, powers a heater. The heater radiates (T⁴) to a
tube, which loses heat through insulation and passes it to the crucible by radiation and gas. Each has its own heat
capacity. A cylindrical front moves inward through the ingot, behind a layer whose resistance grows as the logarithm
of its radius. Impurities set the front's temperature after Scheil, and its speed follows its distance from that
temperature. The front is tilted, so it uncovers the cavity by degrees. The liquid nucleates after a random
undercooling. The pyrometer sees the cavity and a little of the tube.

Heat is counted in kelvin: over the tube's heat capacity in the furnace, and over the cell's in the cell.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from meltwatch.model.cells import FIXED_POINTS
from tests.plateau.curves import Melt, Recording, truth

SEEDS = range(7000, 7120)
KINDS = (
    *("plain steps", "overshoot", "ripple", "slow ramp", "heating in stages", "step turned down", "on-off control"),
    *("pure metal, small step", "deep supercool", "draught", "coarse digits", "empty furnace", "empty furnace"),
)
TICK_S = 0.5
ROOM_K = 295.0


@dataclass(frozen=True)
class Day:
    """A freeze's limits are the recalescence, the two knees and the steepest fall; its point is its highest."""

    kind: str
    time_s: np.ndarray
    temperature_K: np.ndarray
    furnace_K: np.ndarray
    cell: str
    melts: tuple
    freezes: tuple


def _spread(random, low, high):
    return math.exp(random.uniform(math.log(low), math.log(high)))


def _programme(random, kind, point_K, step_K, melt_s, cell_s):
    """Legs of (set point, its rate in K/s, the liquid fraction to wait for or None, the hold after that)."""
    draw = random.uniform
    rate = _spread(random, 5, 60) / 60
    if kind == "empty furnace":
        levels = [draw(-9, 9) if random.random() < 0.4 else draw(-60, 60) for _ in range(random.integers(4, 8))]
        levels[:3] = sorted(levels[:3])
        return [(point_K + level, rate, None, _spread(random, 400, 2400)) for level in levels]
    cold_K = point_K - max(step_K * draw(0.8, 1.3), 25 if kind == "deep supercool" else 4)
    legs = [(cold_K - (draw(25, 60) if kind == "heating in stages" else 0), rate, None, draw(400, 1200))]
    if kind == "heating in stages":
        legs += [(level_K, rate, None, draw(500, 1200)) for level_K in (cold_K - draw(8, 18), point_K - draw(3, 9))]
    for _ in range(random.integers(1, 3)):
        up_K, settle_s = step_K * draw(0.9, 1.1), 4 * cell_s + draw(400, 1000)
        if kind == "step turned down":
            legs.append((point_K + 1.4 * up_K, rate, draw(0.3, 0.6), 0))
            up_K *= draw(0.5, 0.8)
        if kind == "slow ramp":
            rate = 2 * step_K / melt_s
            up_K *= 2.8
        legs += [(point_K + up_K, rate, 1, settle_s), (cold_K, rate, 0, settle_s)]
    return legs


def _cycles(legs, point_K, cycles):
    """The first cycle of a programme again and again: with its step times a factor, and turned down to a share."""
    up = next(index for index, leg in enumerate(legs) if leg[2] == 1)
    (aim_K, rate, _, settle_s), down, legs = legs[up], legs[up + 1], legs[:up]
    for factor, share in cycles:
        step_K = factor * (aim_K - point_K)
        legs += [(point_K + step_K, rate, 0.45, 0)] * (share < 1) + [
            (point_K + share * step_K, rate, 1, settle_s),
            down,
        ]
    return legs


def _run(random, kind, point_K, pure, cycles=None):
    """Columns, a row a tick: the cavity as seen, the sensor, the liquid fraction and the set point aimed for."""
    draw = random.uniform
    step_K = draw(1.5, 5) if kind == "pure metal, small step" else draw(6, 15) if pure else draw(10, 30)
    latent_K = draw(120, 300) if pure else draw(70, 220)
    contact, layer, core = draw(0.03, 0.1), draw(0.05, 0.3), draw(0.1, 0.3)
    resistance = 1 + contact + 0.35 * layer
    cell_s = min(max(_spread(random, 270, 3000) * step_K / latent_K / resistance, 15), 240)
    melt_s = cell_s * latent_K * resistance / step_K
    legs = _programme(random, kind, point_K, step_K, melt_s, cell_s)
    legs = legs if cycles is None else _cycles(legs, point_K, cycles)
    depression_K = _spread(random, 0.001, 0.01) if pure else _spread(random, 0.01, 0.12)
    partition, boundaries = draw(0.05, 0.5), draw(0.01, 0.05)
    mobility = _spread(random, 0.1, 0.5) if pure else _spread(random, 0.02, 0.1)
    bare_from, cavity_s, view = draw(0.65, 0.92), draw(2, 8), _spread(random, 1e-4, 2e-3)
    gas, load = 1 / (1 + (point_K / 600) ** 3), draw(0.02, 0.08)
    heater_s, sensor_s, loss_s, lining_s = draw(5, 20), draw(1, 8), draw(500, 1200), draw(2000, 6000)
    loop_s = draw(1.5, 3) * (heater_s + sensor_s)
    weight, reset_s = (1, draw(1.5, 2.5) * loop_s) if kind == "overshoot" else (draw(0.2, 0.6), draw(4, 6) * loop_s)
    full_power = (point_K + 60 - ROOM_K) / 2 / loss_s * draw(1.3, 2) + 0.05
    relay, dead_K = draw(0.07, 0.14), draw(0.2, 0.8)
    ripple_K, period_s = draw(0.2, 1.2) * (kind == "ripple"), draw(60, 300)
    gusts = [(draw(0, 3 * melt_s + 2500), draw(15, 60), draw(0.03, 0.15)) for _ in range(4 * (kind == "draught"))]

    def radiated(from_K, to_K):
        return (from_K**4 - to_K**4) / (4 * point_K**3)

    set_K = tube = crucible = ingot = well = cavity = sensor = legs[0][0]
    lining = (tube + ROOM_K) / 2
    integral = (tube - lining) / loss_s
    heater = (tube**4 + 4 * point_K**3 * integral * heater_s / 0.3) ** 0.25
    liquid, freezing, high, rows = 0.0, False, False, []
    for aim_K, rate, wait_for, hold_s in legs:
        undercooling_K = abs(point_K - aim_K) * (draw(0.65, 0.92) if kind == "deep supercool" else draw(0.15, 0.5))
        while hold_s >= 0:
            now_s = len(rows) * TICK_S
            if now_s > 50_000 * len(cycles or [1]):
                raise RuntimeError("The programme does not end.")
            move_K = min(max(aim_K - set_K, -rate * TICK_S), rate * TICK_S)
            set_K += move_K
            if wait_for is None or (liquid >= wait_for if wait_for else liquid == 0):
                hold_s -= TICK_S * (abs(aim_K - set_K) < 1e-6)

            error_K = set_K - sensor + ripple_K * math.sin(2 * math.pi * now_s / period_s)
            sensor_rate = (tube - sensor) / sensor_s
            if kind == "on-off control":
                high = error_K > (-dead_K if high else dead_K)
                wanted = (set_K - lining) / loss_s + (relay if high else -relay)
            else:
                wanted = integral + 1.3 * (error_K - 0.3 * heater_s * sensor_rate) / loop_s
            power = min(max(wanted, 0), full_power)
            integral += 1.3 * (error_K * TICK_S / reset_s - (1 - weight) * move_K) / loop_s
            integral += (power - wanted) * TICK_S / reset_s

            to_tube = 0.3 * radiated(heater, tube) / heater_s
            to_lining = (tube - lining) / loss_s
            to_air = sum(size * math.exp(-(((now_s - at_s) / wide_s) ** 2)) for at_s, wide_s, size in gusts)
            to_cell = (gas * (tube - crucible) + (1 - gas) * radiated(tube, crucible)) / cell_s
            sensor += TICK_S * sensor_rate
            heater += TICK_S * (power - to_tube) / 0.3
            tube += TICK_S * (to_tube - to_lining - to_air - load * to_cell)
            lining += TICK_S * (to_lining * loss_s - (lining - ROOM_K)) / lining_s

            # The crucible has 0.4 of the cell's heat capacity and the ingot 0.6. Their exchange is stiff: implicit.
            passed = 1 - liquid if freezing else liquid
            bare = max(passed - bare_from, 0) / (1 - bare_from)
            shell = -0.5 * math.log(1 - (1 - core) * passed)
            crucible += TICK_S * to_cell / 0.4
            heat = (crucible - ingot) / ((contact + layer * shell) * cell_s / TICK_S + 1 / 0.4 + 1 / 0.6)
            crucible -= heat / 0.4
            ingot += heat / 0.6

            freezing = liquid > 0 and (freezing or (liquid == 1 and ingot < point_K - undercooling_K))
            if kind != "empty furnace" and (freezing or liquid < 1):
                segregated_K = depression_K * (liquid + boundaries) ** (partition - 1)
                front_K = point_K + depression_K - segregated_K
                pace = TICK_S * mobility * (min(passed + 0.005, 0.3) if freezing else 1) * (1 - 0.9 * bare**2)
                stiffness_K = latent_K / 0.6 + (1 - partition) * segregated_K / (liquid + boundaries)
                melted = min(max(liquid + pace * (ingot - front_K) / (1 + pace * stiffness_K), 0), 1)
                ingot -= (melted - liquid) * latent_K / 0.6
                liquid = melted
            well += TICK_S * (ingot + 0.6 * bare**3 * (crucible - ingot) - well) / cavity_s
            cavity += TICK_S * (well - cavity) / cavity_s
            rows.append((cavity + view * radiated(tube, cavity), sensor, liquid, aim_K))
    return np.array(rows).T


def _melt(time_s, clean_K, aim_K, onset, end, kind, point_K):
    """`onset` and `end` are the ticks at which the first liquid forms and the last solid goes."""
    stepped = np.flatnonzero(aim_K[:onset] < point_K)[-1]
    # A steady ramp has no maximum of rate, so its melt starts where the liquid does.
    from_s = time_s[onset] - 5 if kind == "slow ramp" else time_s[stepped]
    melt = truth(time_s, clean_K, from_s, time_s[(onset + end) // 2], time_s[end] + 300)
    if kind in ("ripple", "on-off control", "draught", "step turned down"):
        # The furnace's wiggles have inflections of their own: take the flattest third of the melt.
        half = (end - onset) // 6
        flattest = onset + half + (clean_K[onset + 2 * half : end] - clean_K[onset : end - 2 * half]).argmin()
        melt = replace(melt, time_s=float(time_s[flattest]), temperature_K=float(clean_K[flattest]))
    return replace(melt, step_K=float(aim_K[end] - point_K))


def _freeze(time_s, clean_K, onset, end):
    rate = np.gradient(clean_K, time_s)
    bend = np.gradient(rate, time_s)
    middle = (onset + end) // 2
    start, stop = onset + rate[onset:middle].argmax(), middle + rate[middle : end + round(300 / TICK_S)].argmin()
    marks = start, start + bend[start:middle].argmin(), middle + bend[middle:stop].argmin(), stop
    top = start + clean_K[start:stop].argmax()
    return Melt(tuple(time_s[list(marks)].tolist()), float(time_s[top]), float(clean_K[top]))


def _noise(random, time_s, size_K):
    """White noise, and a share with a memory of some seconds."""
    memory = np.exp(-np.arange(0, 6, (time_s[1] - time_s[0]) / random.uniform(3, 30)))
    slow = np.convolve(random.standard_normal(len(time_s) + len(memory) - 1), memory / np.linalg.norm(memory), "valid")
    share = random.uniform(0.1, 0.7)
    return size_K * (share * slow + math.sqrt(1 - share**2) * random.standard_normal(len(time_s)))


def series(seed, kind, cycles):
    """A eutectic cell, melted once for each of `cycles`: see `_cycles`. It has no noise."""
    random = np.random.default_rng([seed, 1812])
    point_K = random.choice([point.temperature_K for point in FIXED_POINTS if point.name.endswith("-C")])
    clean_K, sensor_K, liquid, aim_K = _run(random, kind, point_K, False, cycles)
    ticks_s, solid, melts = np.arange(len(clean_K)) * TICK_S, np.diff((liquid == 0).astype(int)), []
    for end in np.flatnonzero(np.diff((liquid == 1).astype(int)) == 1):
        melts.append(_melt(ticks_s, clean_K, aim_K, np.flatnonzero(solid[:end] == -1)[-1], end, kind, point_K))
    return Recording(ticks_s, clean_K, sensor_K + random.uniform(-4, 4), tuple(melts))


def day(seed):
    """One day at random. The kinds take turns, so that any run of seeds has them all."""
    random = np.random.default_rng([seed, 1811])
    kind = KINDS[seed % len(KINDS)]
    pure = kind == "pure metal, small step" or random.random() < 0.2
    cells = [point for point in FIXED_POINTS if point.temperature_K > 500 and point.name.endswith("-C") != pure]
    cell = cells[random.integers(len(cells))]
    point_K = cell.temperature_K
    seen_K, sensor_K, liquid, aim_K = _run(random, kind, point_K, pure)
    ticks_s = np.arange(len(seen_K)) * TICK_S
    clean_K = seen_K * (1 + random.uniform(-4e-4, 4e-4))

    solid, molten = np.diff((liquid == 0).astype(int)), np.diff((liquid == 1).astype(int))
    melts, freezes = [], []
    for end, nucleated in zip(np.flatnonzero(molten == 1), np.flatnonzero(molten == -1), strict=True):
        onset = np.flatnonzero(solid[:end] == -1)[-1]
        melts.append(_melt(ticks_s, clean_K, aim_K, onset, end, kind, point_K))
        freezes.append(_freeze(ticks_s, clean_K, nucleated, nucleated + (solid[nucleated:] == 1).argmax()))

    time_s = np.arange(0, ticks_s[-1], random.choice([0.5, 1, 1, 1.3, 2, 3]))
    reading_K = np.interp(time_s, ticks_s, clean_K) + _noise(random, time_s, _spread(random, 0.001, 0.03))
    if digit_K := random.choice([0.05, 0.1] if kind == "coarse digits" else [0, 0, 0.001, 0.01]):
        reading_K = np.round(reading_K / digit_K) * digit_K
    furnace_K = np.interp(time_s, ticks_s, sensor_K) + random.uniform(-4, 4)
    furnace_K += _noise(random, time_s, _spread(random, 0.02, 0.3))
    return Day(kind, time_s, reading_K, furnace_K, cell.name, tuple(melts), tuple(freezes))
