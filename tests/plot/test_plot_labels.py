"""The times and the names that the plots show."""

from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hand_cases import power_tables

import pgflex


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(("time", "shown"), [("19:00", 19), ("18:30", 19), ("00:00", 1), ("2025-01-02", 24)])
def test_the_map_and_the_plot_have_the_same_pressure_at_a_time(day, time, shown):
    nodes = list(day.node.values)
    plotted = day.pgflex.plot.pressure(nodes).lines[: len(nodes)]
    at = np.datetime64("2025-01-01") + np.timedelta64(shown, "h")
    scale = day.pgflex.plot.network("pressure", time).child_axes[0]
    assert scale.get_xlabel().endswith(f"at {shown % 24:02}:00")
    values = [np.asarray(line.get_ydata())[line.get_xdata() == at].item() for line in plotted]
    assert scale.get_xlim() == pytest.approx((min(values), max(values)))


@pytest.mark.filterwarnings("error:constrained_layout")
def test_long_names_leave_room_for_the_plot_and_stay_apart(day):
    replayed = pgflex.replay(day, "30min", "50km")
    long = {name: f"{'north ' * 10}{name}{' south' * 10}" for name in replayed.node.values}
    renamed = replayed.assign_coords(node=list(long.values()))
    ax = renamed.pgflex.plot.replay()
    ax.figure.canvas.draw()
    labels = ax.get_legend_handles_labels()[1]
    assert ax.get_position().width > 0.5 and len(set(labels)) == len(labels)


@pytest.mark.parametrize(("days", "label"), [(14, "01 Feb"), (120, "Mar 2025")])
def test_a_long_horizon_has_dates_that_do_not_touch(days, label):
    demand = pd.DataFrame({"d": 100.0}, pd.date_range("2025-01-22", periods=days))
    ax = pgflex.solve(pgflex.from_tables(**power_tables(), power_demand=demand)).pgflex.plot.dispatch()
    ax.figure.draw_without_rendering()
    boxes = [each.get_window_extent() for each in ax.get_xticklabels()]
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))
    assert label in [each.get_text() for each in ax.get_xticklabels()]
    assert ax.get_xlabel() == "time"
