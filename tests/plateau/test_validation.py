"""A quick run of the validation benchmark, on seeds that it does not report."""

import pytest

from benchmarks import days as verdicts
from benchmarks import validation
from tests.plateau import days
from tests.plateau.curves import near_cubic

SEEDS = range(5000, 5002)
FAMILIES = ("drawn, near-cubic", "lumped, lopsided", "simulator, lopsided", "drawn, sharp", "lumped, sharp")


def values(trials):
    return {name: value for name, (value, _) in validation.figures(trials).items()}


def test_the_figures_hold_on_a_few_melts():
    done, extra = validation.campaign(SEEDS, varied=False, families=FAMILIES)
    overall = values([trial for trials in done.values() for trial in trials])
    assert not any(extra.values())
    assert overall["Found once and only once, with and without the furnace"] == 1
    assert overall["Duration within 5 %"] == overall["Final within 90 s of t_e"] == 1
    assert overall["`melting` from 30 % on"] == 1
    assert all(value >= 0.9 for name, value in overall.items() if "covers" in name)
    assert overall["Second melt, with the furnace: median error"] <= 0.07
    assert overall["Second melt, without: median error"] <= 0.15
    assert values(done["near-cubic"])["Median `u_K` / mK"] <= 10
    assert values(done["lopsided"])["Median 2 `u_K` over median error"] <= 3
    assert values(done["lopsided"])["Median provisional 2u at 70 %, first melt / K"] <= 1


@pytest.mark.parametrize("noise", [{}, {"correlated": 0.5}, {"ripple_s": 120}], ids=str)
def test_u_fit_matches_the_scatter(noise):
    scatter_K, u_fit_K = validation.scatter(near_cubic(), range(5000, 5030), **noise)
    assert noise or scatter_K <= 0.001
    assert 0.7 < u_fit_K / scatter_K < 1.3


@pytest.mark.parametrize("kind", [kind for kind in days.KINDS if kind != "empty"])
def test_a_day_of_each_kind_has_its_plateaus_and_no_others(kind):
    both, _, _, neither = verdicts.each_way((days.day, kind, 500))
    assert (both["Melts listed"], both["Freezes listed"]) == (both["Melts"], both["Freezes"])
    assert neither["Melts missed"] == both["Days with a false plateau"] == neither["Days with a false plateau"] == 0
