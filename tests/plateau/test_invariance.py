"""What must not change a verdict: the scale's zero, the clock's zero and pace, and a threshold's exact value."""

from dataclasses import replace
from functools import cache
from itertools import product
from types import ModuleType

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meltwatch.plateau import thresholds
from tests.plateau.curves import WC_C, empty_furnace, lumped, near_cubic, sharp, simulated
from tests.plateau.logs import CASES, CELL_OF, MEASURED, alloy, case, log
from tests.plateau.trials import plateaus

MAKERS = {
    "near-cubic": lambda: near_cubic().read(1),
    "sharp": lambda: sharp().read(2, noise_K=0.002, resolution_K=0.001),
    "lumped": lambda: lumped().read(3),
    "large": lambda: simulated("large").read(4).without_furnace(),
    "small": lambda: simulated("small").read(5, noise_K=0.003).without_furnace(),
    "empty": lambda: empty_furnace(6, WC_C).read(6).without_furnace(),
}
EMPIRICAL = [name for name, kind in thresholds.__annotations__.items() if kind is thresholds.Empirical]


@cache
def recorded(name):
    recording = MAKERS[name]()
    return recording, plateaus(recording)


def verdicts(found):
    return [(one.kind, one.flags) for one in found]


def moved(recording, by_K=0.0, pace=1.0, zero_s=0.0):
    furnace_K = None if recording.furnace_K is None else recording.furnace_K + by_K
    time_s = zero_s + pace * recording.time_s
    return replace(recording, time_s=time_s, temperature_K=recording.temperature_K + by_K, furnace_K=furnace_K)


def assert_unmoved(found, expected, by_K, zero_s):
    assert verdicts(found) == verdicts(expected)
    for one, other in zip(found, expected, strict=True):
        assert [at_s - zero_s for at_s in one.limits_s] == pytest.approx(other.limits_s, abs=1e-4)
        assert one.temperature_K - by_K == pytest.approx(other.temperature_K, abs=1e-5)


@settings(max_examples=20)
@given(name=st.sampled_from(list(MAKERS)), by_K=st.floats(-5, 5), zero_s=st.floats(0, 2e9))
def test_neither_zero_moves_a_limit_or_a_flag(name, by_K, zero_s):
    recording, expected = recorded(name)
    assert_unmoved(plateaus(moved(recording, by_K, zero_s=zero_s)), expected, by_K, zero_s)


@settings(max_examples=10)
@given(name=st.sampled_from(MEASURED), by_K=st.floats(-5, 5), zero_s=st.floats(0, 2e9))
def test_neither_zero_moves_those_of_a_measured_melt(data, name, by_K, zero_s):
    recording, cell = log(data, name), CELL_OF[name]
    assert_unmoved(plateaus(moved(recording, by_K, zero_s=zero_s), cell=cell), plateaus(recording), by_K, zero_s)


@pytest.mark.parametrize("pace", [1 / 3, 5, 30])
@pytest.mark.parametrize("name", MAKERS)
def test_the_pace_of_time_changes_no_verdict(name, pace):
    recording, expected = recorded(name)
    found = plateaus(moved(recording, pace=pace))
    assert verdicts(found) == verdicts(expected)
    assert [one.duration_s / pace for one in found] == pytest.approx([one.duration_s for one in expected], rel=0.03)


@pytest.mark.parametrize("pace", [1 / 3, 30])
@pytest.mark.parametrize("name", MEASURED)
def test_the_pace_of_time_changes_no_verdict_on_a_measured_log(data, name, pace):
    assert verdicts(plateaus(moved(log(data, name), pace=pace))) == verdicts(plateaus(log(data, name)))


def kinds(recording, cell):
    return [one.kind for one in plateaus(recording, cell=cell)]


def thresholds_read_by(recording, cell, monkeypatch):
    """The analysis repeats exactly, so moving any other changes nothing."""
    read = set()

    class Watched(ModuleType):
        def __getattribute__(self, name):
            read.add(name)
            return super().__getattribute__(name)

    with monkeypatch.context() as patch:
        patch.setattr(thresholds, "__class__", Watched)
        kinds(recording, cell)
    names = [name for name in EMPIRICAL if name in read]
    assert len(names) > 10
    return names


def moving_changes_nothing(logs, monkeypatch):
    changes = []
    for label, (recording, cell) in logs.items():
        expected = kinds(recording, cell)
        for name, factor in product(thresholds_read_by(recording, cell, monkeypatch), (0.8, 1.2)):
            with monkeypatch.context() as patch:
                patch.setattr(thresholds, name, factor * getattr(thresholds, name))
                if (found := kinds(recording, cell)) != expected:
                    changes.append((name, factor, label, found))
    assert len(EMPIRICAL) > 20 and changes == []


def test_no_empirical_threshold_is_within_a_fifth_of_changing_a_case(monkeypatch):
    moving_changes_nothing({name: (case(name), cell) for name, cell in CASES.items()}, monkeypatch)


def test_no_empirical_threshold_is_within_a_fifth_of_changing_a_measured_log(data, monkeypatch):
    logs = {name: (log(data, name), None) for name in MEASURED}
    moving_changes_nothing(logs | {name: (alloy(data, name), None) for name in ("Sn100", "Sn40", "Sn0")}, monkeypatch)
