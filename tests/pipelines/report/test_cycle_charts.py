"""The lines themselves, read back from the SVG in the units of the data."""

import re

import matplotlib
import numpy as np
import pytest

from pipelines.report.canvas import PENS, drawing
from pipelines.report.cycle import Cycle, Track
from pipelines.report.cycle_charts import MOST_POINTS, boundary_chart, walk_chart
from sequential_core import Boundary, EffectDesign


def track(boundary, positions, state, subjects):
    positions = np.array(positions, np.int64)
    status = {"state": state, "subjects": subjects, "basis": "exposed"}
    status["cases"] = int((positions <= subjects).sum())
    return Track("fever", EffectDesign(boundary, 0.1), positions, status)


def corners(chart, pen):
    """A pen's points, scaled so that the alert line runs from x = 0 to 1 and tops out at y = 1."""

    def points(name):
        stroke = f"stroke: {PENS[name]['color']}"
        (path,) = re.findall(rf'<path d="([^"]*)" style="fill: none; [^"]*{stroke}', chart.drawing)
        return np.array(re.findall(r"[ML] (\S+) (\S+)", path), float)

    limit = points("limit")
    origin = np.array([limit[0, 0], points("cases")[0, 1]])
    return (points(pen) - origin) / (np.array([limit[:, 0].max(), limit[:, 1].min()]) - origin)


def draw(chart, *args):
    with drawing() as easel:
        return chart(easel, *args, "subject")


def test_the_count_meets_the_alert_line_at_the_crossing():
    chart = draw(boundary_chart, track(Boundary(50, 2), [10, 20, 25, 40], "alert", 25), 45)
    assert corners(chart, "cases")[-1] * (50, 3) == pytest.approx((25, 3), abs=0.05)
    assert corners(chart, "later")[-1] * (50, 3) == pytest.approx((45, 4), abs=0.05)
    assert corners(chart, "expected")[-1] * (50, 3) == pytest.approx((50, 5), abs=0.05)


def test_a_rising_line_steps_up_after_each_rise():
    chart = draw(boundary_chart, track(Boundary(50, 3, (20,)), [5], "monitoring", 30), 30)
    line = (corners(chart, "limit") * (50, 4)).round().tolist()
    assert line[:3] == [[0, 3], [21, 3], [21, 4]]


def test_a_long_path_is_thinned_but_ends_where_it_should():
    cases = np.sort(np.random.default_rng(1).choice(200_000, 19_001, replace=False)) + 1
    long = track(Boundary(200_000, 20_000), cases, "no_alert", 200_000)
    path = corners(draw(boundary_chart, long, 200_000), "cases")
    assert len(path) <= 2 * MOST_POINTS
    assert path[-1] == pytest.approx((1, 19_001 / 20_001), abs=0.002)


def test_the_walk_changes_pen_where_the_shorter_test_ends():
    x = track(Boundary(10, 2), [3, 20, 21, 22], "no_alert", 10)
    y = track(Boundary(50, 4), [3, 5, 30], "monitoring", 40)
    chart = draw(walk_chart, Cycle(40, x, y))
    assert (corners(chart, "cases") * (3, 5)).round().tolist() == [[0, 0], [1, 1], [1, 2]]
    assert corners(chart, "later")[-1] * (3, 5) == pytest.approx((4, 3), abs=0.05)
    assert "After the test of fever ended" in [means for _, means in chart.legend]


def test_the_users_matplotlib_settings_neither_reach_a_chart_nor_change():
    quiet = track(Boundary(50, 2), [10], "monitoring", 30)
    plain = draw(boundary_chart, quiet, 30)
    with matplotlib.rc_context({"svg.fonttype": "path", "lines.marker": "x"}):
        assert draw(boundary_chart, quiet, 30) == plain
        assert matplotlib.rcParams["svg.fonttype"] == "path"
