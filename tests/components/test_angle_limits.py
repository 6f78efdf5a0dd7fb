"""Limits on the difference in voltage angle along a line."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pgflex

PER_DEGREE = 100 * np.pi / 180 / 0.1  # MW through 0.1 pu


def two_buses(**line):
    """150 MW at b, from a plant at a for 10 or from one at b for 50."""
    return pgflex.from_tables(
        bus={"bus": ["a", "b"]},
        line={"line_from": ["a"], "line_to": "b", "line_reactance": 0.1} | line,
        generator={"generator_bus": ["a", "b"], "generation_max": 200, "generation_cost": [10, 50]},
        power_load={"power_load_bus": ["b"], "power_demand": 150},
    )


@pytest.mark.parametrize(
    ("line", "flow"),
    [
        ({"line_angle_max": 3}, 3 * PER_DEGREE),
        ({"line_angle_min": -3}, 150),
        ({"line_angle_min": -3, "line_from": ["b"], "line_to": "a"}, -3 * PER_DEGREE),
        ({"line_angle_max": 3, "line_shift": 1, "line_tap": 1.25}, 2 * PER_DEGREE / 1.25),
        ({"line_angle_min": -3, "line_reactance": -0.1}, 3 * PER_DEGREE),
        ({"line_angle_min": 2, "line_angle_max": 2}, 2 * PER_DEGREE),
        ({"line_angle_max": 3, "line_reactance": 0}, 150),
    ],
)
def test_an_angle_limits_the_flow(line, flow):
    result = pgflex.solve(two_buses(**line))
    assert result.line_flow.item() == pytest.approx(flow, abs=1e-4)
    assert result.pgflex.check()["ok"].all()


def test_the_limit_lapses_out_of_service():
    # Out of service, the first line would be outside its range, and would hold the second to 3 degrees.
    case = two_buses(line_from=["a", "a"], line_angle_min=[1, None], line_angle_max=[3, None])
    hours = pd.Series(1.0, pd.date_range("2025-01-01", periods=2, freq="h"))
    case = pgflex.with_profiles(case, power_demand=hours)
    result = pgflex.solve(case.assign(line_in_service=(("time", "line"), [[True, True], [False, True]])))
    assert result.line_flow.values == pytest.approx(np.array([[3 * PER_DEGREE] * 2, [0, 150]]), abs=1e-4)
    assert result.pgflex.check()["ok"].all()


def test_each_scenario_has_its_own_limit():
    limits = xr.DataArray([3, 1, np.nan], {"scenario": ["x", "y", "z"]})
    result = pgflex.solve(two_buses().assign(line_angle_max=limits), first_stage=[])
    assert result.line_flow.values.ravel() == pytest.approx([3 * PER_DEGREE, PER_DEGREE, 150], abs=1e-4)


def test_the_check_and_the_diagnosis_name_the_limit():
    result = pgflex.solve(two_buses(line_angle_min=-3, line_angle_max=3))
    for name, value, error in (("line_angle_max", 2.5, 0.5), ("line_angle_min", 3.25, 0.25)):
        row = result.assign({name: ("line", [value])}).pgflex.check().loc[name]
        assert (row["ok"], row["unit"], row["error"]) == (False, "degree", pytest.approx(error, abs=1e-5))
    with pytest.raises(pgflex.SolveError, match="line_angle_max of line") as caught:
        pgflex.solve(two_buses(line_angle_max=3).assign(generation_min=("generator", [100, 0])))
    assert caught.value.status == "infeasible"
    with pytest.raises(pgflex.CaseError, match="line_angle_min is 3 degree, above line_angle_max"):
        two_buses(line_angle_min=3, line_angle_max=-3)
