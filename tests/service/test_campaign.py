from benchmarks.campaign import FAULTS, campaign


def test_a_few_rounds_of_the_fault_campaign(needs_mosquitto, tmp_path):
    outcome = campaign(tmp_path, [*FAULTS, "cut connection", "kill"], seed=7)
    assert outcome.plateaus >= 4
    assert (outcome.lost, outcome.doubled, outcome.missing_or_extra, outcome.needless_revisions) == (0, 0, 0, 0)
    assert outcome.worst_poi_K <= 1e-4
    assert outcome.too_short_alarms == outcome.short_melts > 0
