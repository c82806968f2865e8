import pytest

from meltwatch.health.arrivals import MissingSamples, StoppedClock

T0 = 1_790_000_000.0


def missing(*stretches):
    """Each stretch is pairs of a stamp and its `seq`."""
    watch = MissingSamples()
    for stretch in stretches:
        watch.add(*zip(*stretch, strict=True), now_s=0)
    return watch.text("pyrometer", 10)


def run(first, end, step=1, shift=0):
    return [(T0 + n, step * n + shift) for n in range(first, end)]


def test_missing_samples_are_counted_until_they_come():
    assert missing(run(0, 100), run(300, 400)).startswith("200 samples of the pyrometer never came")
    assert missing(run(0, 100, 3), run(101, 200, 3)).startswith("1 sample of")  # a counter shared by three channels
    assert missing(run(0, 100), run(300, 400), run(100, 250)).startswith("50 samples")
    assert missing(run(0, 100), run(300, 400), run(100, 300)) is None


def test_a_remark_a_restart_and_a_pause_are_no_loss():
    assert missing(run(0, 100), run(100, 200, shift=2)) is None
    assert missing(run(0, 100), run(150, 200, shift=-150)) is None
    assert missing(run(0, 100), run(150, 200, shift=-50)) is None
    assert missing(run(0, 100), run(110, 200, shift=1_000_000)) is None


@pytest.mark.parametrize(
    ("arrival_s", "woke_s"),
    [
        (lambda n: n + 120 * (n >= 30), [30]),
        (lambda n: max(n, 150) if n >= 30 else n, []),  # a backlog, which catches up
        (lambda n: n / 20 + 120 * (n >= 30), []),  # a fast replay that is paused
        (lambda n: n // 30 * 30 + n / 1000, []),  # a log that is written in blocks
        (lambda n: n + (n * 7 % 5) / 3, []),  # jitter
    ],
)
def test_a_clock_that_stood_still(arrival_s, woke_s):
    clock = StoppedClock()
    found = [clock.add(T0 + n, T0 + n, T0 + arrival_s(n)) for n in range(300)]
    assert [at_s - T0 for at_s in found if at_s] == woke_s
