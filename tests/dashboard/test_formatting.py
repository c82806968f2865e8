"""How numbers and times are written, with no browser."""

import numpy as np
import pytest

from meltwatch.errors import InputError
from meltwatch.model.samples import Samples
from meltwatch_dashboard import feeds, formatting
from meltwatch_dashboard.figures.style import Marks, TimeAxis
from meltwatch_dashboard.viewer import View, Viewer

BERLIN = Viewer(View(zone="Europe/Berlin"))
END_OF_SUMMER_S = 1792890000.0  # 2026-10-25 01:00 UTC


@pytest.mark.parametrize(
    ("u_K", "text"),
    [
        (0.006, "3020.367 ± 0.012 K"),
        (0.0004, "3020.36712 ± 0.00080 K"),
        (0.0499, "3020.37 ± 0.10 K"),
        (0.7, "3020.4 ± 1.4 K"),
        (None, "3020.367 K"),
    ],
)
def test_an_uncertainty_is_expanded_and_has_two_figures(u_K, text):
    assert BERLIN.expanded(3020.36712, u_K).replace("\u00a0", " ") == text


def test_celsius_moves_the_value_and_leaves_its_uncertainty():
    assert Viewer(View(unit="C")).expanded(3020.367, 0.006) == "2747.217 ± 0.012\u00a0°C"


@pytest.mark.parametrize(("seconds", "text"), [(480, "8:00"), (59.6, "1:00"), (4080, "1:08:00"), (None, "–")])
def test_durations_read_as_on_a_stopwatch(seconds, text):
    assert formatting.span(seconds) == text


@pytest.mark.parametrize(
    ("flags", "text"),
    [((), "15:20"), (("gap",), "≤ 15:20"), (("onset_not_seen",), "≥ 15:20"), (("gap", "unfinished"), "15:20?")],
)
def test_a_doubtful_duration_is_not_stated_as_known(flags, text):
    assert formatting.duration(920, flags) == text


def test_the_time_axis_runs_forward_through_the_end_of_summer_time():
    stamps = TimeAxis(BERLIN, END_OF_SUMMER_S + 60).many([END_OF_SUMMER_S - 60, END_OF_SUMMER_S + 60])
    assert stamps == ["2026-10-25T01:59:00.000", "2026-10-25T02:01:00.000"]


def test_times_are_read_in_the_viewers_zone():
    assert BERLIN.read_moment("2026-09-21 16:13:20") == BERLIN.read_moment("1790000000") == 1790000000
    with pytest.raises(InputError, match="not a time"):
        BERLIN.read_moment("9" * 30)


def test_an_unknown_zone_falls_back_on_utc():
    assert Viewer(View(zone="Nowhere/Land")).clock(1790000000) == "14:13:20"


def test_a_curve_is_broken_where_samples_are_missing():
    drawn = feeds.points(TimeAxis(BERLIN, 0), Samples.of([0, 1, 2, 300, 301], [1, 2, 3, 4, 5]))
    np.testing.assert_array_equal(drawn["y"], [1, 2, 3, np.nan, 4, 5])


def test_the_label_of_a_mark_near_an_edge_points_into_the_chart():
    marks, axis = Marks(BERLIN), TimeAxis(BERLIN, 0)
    marks.remarks([(axis.one(60), "Lamp shutter open"), (axis.one(3540), "Lamp shutter closed")], axis.one(1800))
    assert [label["xanchor"] for label in marks.annotations] == ["left", "right"]
