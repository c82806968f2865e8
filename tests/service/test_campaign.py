from benchmarks.campaign import RIGS, side_by_side


def test_a_few_rounds_of_the_fault_campaign(needs_mosquitto, tmp_path):
    faults = (
        ["kill the monitor", "restart the broker", "locked database", "cut a connection", "kill it while starting"],
        ["ACL denies", "kill the bridge", "kill the broker", "log saved again", "cut a connection"],
        ["kill the broker", "kill the monitor", "ACL denies", "cut a connection"],
        ["kill the bridge", "kill the broker", "log saved again", "kill the monitor"],
    )
    outcomes = side_by_side(tmp_path, dict(zip(RIGS, faults, strict=True)), seed=7)
    for outcome in outcomes.values():
        assert not outcome.tracebacks
        assert outcome.plateaus >= 4
        assert (outcome.lost, outcome.doubled, outcome.missing_or_extra) == (0, 0, 0)
        assert outcome.worst_poi_K <= 1e-4
        assert outcome.too_short_alarms == outcome.short_melts > 0
    assert outcomes["Mosquitto, stopped in order"].late_revisions == 0
