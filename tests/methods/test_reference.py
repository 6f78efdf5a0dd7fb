"""Optimal costs and figures from an independent implementation."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pgflex

REFERENCE = Path(__file__).parents[1] / "data" / "reference"
CASE_A = {"dt": "1h", "dx": "whole", "initial": REFERENCE / "initial_case-a_whole.csv"}


def rows():
    for row in pd.read_csv(REFERENCE / "costs.csv").itertuples():
        for method in ("nlp", "pelp", "slp"):
            slow = (
                row.case == "gaslib40-ieee24" and (row.dt, row.physics, method) != ("1h", "dy", "nlp")
            ) or (method == "slp" and (row.case, row.dt) != ("case-a", "1h"))
            name = "-".join([method, row.case, row.physics, row.dt, row.dx, row.initial[:7], row.restore])
            yield pytest.param(row, method, id=name, marks=[pytest.mark.slow] * slow)


@pytest.mark.parametrize(("row", "method"), list(rows()))
def test_cost(request, row, method):
    if row.case != "line":
        request.getfixturevalue("shared")
    initial = "steady" if row.initial == "steady" else REFERENCE / row.initial
    result = pgflex.solve(
        row.case, row.physics, method, dt=row.dt, dx=row.dx, initial=initial, restore=row.restore
    )
    expected = row.pelp if method == "pelp" else row.nlp
    assert result.cost.item() == pytest.approx(expected, rel=1e-4 if method == "slp" else 2e-5)
    if method != "pelp":
        error = result.pgflex.check()["error"]
        assert error["momentum"] <= 1e-4
        assert max(error["mass"], error["gas_balance"], error.get("power_balance", 0)) <= 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "overestimator", "expected", "limit"),
    [
        ("milp", False, 1_425_459, 60),
        ("milp", True, 1_427_486, 60),
        ("misocp", False, 1_426_922, 60),
        ("misocp", True, 1_429_506, 60),
        ("minlp", True, 1_436_461, 20),
    ],
)
def test_mixed_integer_optimum(shared, method, overestimator, expected, limit):
    result = pgflex.solve("case-a", method=method, overestimator=overestimator, time_limit=limit, **CASE_A)
    assert result.cost.item() == pytest.approx(expected, rel=1e-4)
    assert 1_424_000 < result.lower_bound <= expected * (1 + 1e-6)
    assert result.gas_price.notnull().all()


@pytest.mark.slow
def test_pwl_gives_a_schedule_for_case_a(shared):
    result = pgflex.solve("case-a", method="pwl", grid=16, time_limit=20, **CASE_A)
    assert result.status.item() in ("feasible", "optimal")
    assert result.cost.item() == pytest.approx(1_436_461, rel=0.01)
    assert np.isnan(result.lower_bound)


@pytest.mark.parametrize(("physics", "shed"), [("st", 844), ("qd", 0), ("dy", 0)])
def test_linepack_saves_case_a_from_shedding(shared, physics, shed):
    result = pgflex.solve("case-a", physics, **CASE_A | {"dt": "15min"})
    assert result.pgflex.measures().power_shed.item() == pytest.approx(shed, abs=0.5)


def test_line_is_the_published_one_but_for_its_quadratic_cost(shared):
    published = pgflex.load_case(shared / "data/study/gas_only/Gas_line")
    line = pgflex.load_case("line")
    for name in set(published.data_vars) - {"node_x", "node_y"}:
        factor = 100 if name == "supply_cost_quadratic" else 1
        if published[name].dtype == float:
            np.testing.assert_allclose(published[name], line[name] * factor, err_msg=name)


@pytest.fixture(scope="module")
def meshes():
    return pgflex.mesh_study(
        "line", ["5min", "15min", "1h"], ["5km", "50km", "100km"], physics="qd", workers=0
    )


@pytest.mark.parametrize(
    ("name", "where", "percent"),
    [
        ("pressure_error", {"node": "3", "dt": "5min", "dx": "100km"}, -4.88),
        ("pressure_error", {"node": "3", "dt": "5min", "dx": "50km"}, -0.84),
        ("pressure_error", {"node": "3", "dt": "1h", "dx": "5km"}, 13.11),
        ("pressure_error", {"node": "3", "dt": "15min", "dx": "5km"}, 2.18),
        ("linepack_error", {"pipe": "2", "dt": "1h", "dx": "100km"}, 8.61),
        ("linepack_error", {"pipe": "2", "dt": "15min", "dx": "50km"}, 1.71),
    ],
)
def test_mesh_errors_on_the_line(meshes, name, where, percent):
    assert 100 * meshes[name].sel(where).item() == pytest.approx(percent, abs=0.006)


def test_mesh_study_names_the_coarsest_mesh_and_the_inertia(meshes):
    assert (meshes.coarsest_dt.item(), meshes.coarsest_dx.item()) == ("5min", "50km")
    assert meshes.inertia_steps.values.tolist() == [0, 5]
    assert (meshes.solve_time > 0).all()


@pytest.mark.slow
def test_inertia_hardly_changes_the_line():
    qd, dy = (pgflex.solve("line", physics, dt="5min", dx="5km") for physics in ("qd", "dy"))
    assert 100 * abs(qd.pressure / dy.pressure - 1).sel(node="3").max() == pytest.approx(0.088, abs=0.001)
    assert dy.pgflex.inertia().matters.sum("time").values.tolist() == [0, 5]


def test_steady_pressures_on_the_line():
    pressure = pgflex.solve("line", "st", dt="5min", dx="whole").pressure.sel(node="3").to_series()
    assert [pressure.iloc[0], pressure.min(), pressure.iloc[-1]] == pytest.approx(
        [56.62, 50.16, 56.86], abs=0.006
    )
    assert f"{pressure.idxmin():%H:%M}" == "03:05"
