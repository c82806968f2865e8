"""Fits the forecast of a cell's first melt, and writes it into the source: python -m benchmarks.fit_forecast

It uses seeds below 20,000 of the drawn, lumped and simulator models, and never the second furnace.
"""

import argparse
import textwrap
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from benchmarks.validation import instrument
from meltwatch.model import PlateauSettings
from meltwatch.plateau import underway
from meltwatch.plateau.forecast import first, fitted
from meltwatch.plateau.forecast.outlook import DEGREES_OF_FREEDOM
from tests.plateau import series
from tests.plateau.trials import Tracker, feed

FIRST_SEED = 10_000
MOMENTS = 16  # of each melt
HIDDEN = 12
DECAY = 1e-3  # the price of large weights, so that the fit follows what all cells share
BLUR = 0.1  # added to the inputs at random, in their standard deviations, for real cells are unlike any of these


def examples(seed):
    """What was seen at moments of one melt, and what came of it."""
    recording, seen = series.first_melt(seed, **instrument(seed)).without_furnace(), []
    forecast, truth, tracker, done = underway.forecast, recording.melts[0], Tracker(PlateauSettings()), 0
    underway.forecast = lambda progress, *_: (seen.append(progress), forecast(progress, *_))[1]
    for time_s in truth.at(np.sort(np.random.default_rng(seed).uniform(0.05, 1.03, MOMENTS))):
        end = recording.time_s.searchsorted(time_s)
        feed(tracker, recording, done, end)
        tracker.state()
        done = end
    underway.forecast = forecast
    feed(tracker, recording, done)
    tracker.finish()
    melts = [one for one in tracker.history if one.outline and one.limits_s[0] < truth.at(0.5) < one.limits_s[3]]
    return [(one, [m.limits_s.end_s, m.temperature_K, m.least_slope.temperature_K]) for m in melts for one in seen]


def loss(weights, inputs, outputs):
    """The mean negative log-likelihood under Student's t, and its gradient."""
    first_layer, second_layer = layers(weights, inputs.shape[1])
    hidden = np.column_stack([np.tanh(inputs @ first_layer), np.ones(len(inputs))])
    middle, log_scale = np.split(hidden @ second_layer, 2, axis=1)
    off = (outputs - middle) * np.exp(-log_scale)
    pull = (DEGREES_OF_FREEDOM + 1) * off / (DEGREES_OF_FREEDOM + off**2)
    total = (log_scale + (DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(off**2 / DEGREES_OF_FREEDOM)).sum() / len(inputs)
    by_output = np.hstack([-pull * np.exp(-log_scale), 1 - pull * off]) / len(inputs)
    by_hidden = (by_output @ second_layer.T * (1 - hidden**2))[:, :-1]
    gradient = np.append(inputs.T @ by_hidden, hidden.T @ by_output)
    return total + DECAY / 2 * weights @ weights, gradient + DECAY * weights


def layers(weights, inputs):
    return weights[: inputs * HIDDEN].reshape(inputs, HIDDEN), weights[inputs * HIDDEN :].reshape(HIDDEN + 1, -1)


def regression(questions, results):
    inputs = np.array([one.inputs for one in questions])
    outputs = np.array([(found - one.zeros) / one.unit for one, found in zip(questions, results, strict=True)])
    (lowest, highest), random = np.quantile(inputs, [0.002, 0.998], axis=0), np.random.default_rng(0)
    mean, scale = inputs.mean(axis=0), inputs.std(axis=0)
    scaled = (inputs.clip(lowest, highest) - mean) / scale
    scaled = np.column_stack([scaled + random.normal(0, BLUR, scaled.shape), np.ones(len(scaled))])
    start = random.normal(0, 0.2, scaled.shape[1] * HIDDEN + (HIDDEN + 1) * 2 * outputs.shape[1])
    best = minimize(loss, start, (scaled, outputs), "L-BFGS-B", jac=True, options={"maxiter": 1200})
    hidden, output = layers(best.x, scaled.shape[1])
    found = {"lowest": lowest, "highest": highest, "mean": mean, "scale": scale, "hidden": hidden, "output": output}
    return {name: array.round(3) for name, array in found.items()}


def fit(found):
    shapes, results = [first.Shape(seen) for seen, _ in found], np.array([results for _, results in found])
    end = regression([shape.end for shape in shapes], [seen.log_left(np.array(one[:1])) for seen, one in found])
    ends_s = [seen.end_s(*shape.end.answers(end)).median for shape, (seen, _) in zip(shapes, found, strict=True)]
    points = regression(list(map(first.Shape.points, shapes, ends_s)), results[:, 1:])
    return {"END": end, "POINTS": points}


def write(regressions):
    lines = ['"""The regressions of `first.py`. Written by `python -m benchmarks.fit_forecast`: do not edit."""\n']
    lines += ["import numpy as np\n", "# fmt: off"]
    for title, arrays in regressions.items():
        lines.append(f"{title} = {{")
        for name, array in arrays.items():
            lines += textwrap.wrap(f'    "{name}": np.array({array.tolist()}),', 120, subsequent_indent=8 * " ")
        lines.append("}")
    Path(fitted.__file__).write_text("\n".join([*lines, "# fmt: on\n"]), encoding="utf-8")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--melts", type=int, default=1500)
    with Pool() as pool:
        each = pool.map(examples, range(FIRST_SEED, FIRST_SEED + parser.parse_args().melts), 4)
    write(fit([one for found in each for one in found]))


if __name__ == "__main__":
    main()
