"""A price is the cost of one more unit, also where the solver's dual is not unique."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hand_cases import gas_tables, hourly, link, pipes, power_tables

import pgflex

METHODS = ["nlp", "slp", "pelp", "milp", "misocp", "minlp", "pwl"]


def two_plants(demand, **more):
    """100 MW for 10 and 200 MW for 50 at a. Bus b has a load and nothing else, and c has nothing."""
    return pgflex.from_tables(
        bus={"bus": list("abc")},
        generator={"generator_bus": ["a", "a"], "generation_max": [100, 200], "generation_cost": [10, 50]},
        power_load={"power_load": ["d", "e"], "power_load_bus": ["a", "b"]},
        power_demand=hourly(d=demand, e=5),
        **more,
    )


@pytest.mark.parametrize("solver", ["piqp", "highs", "ipopt", "scip"])
def test_power_prices_at_the_corners_of_the_merit_order(solver):
    result = pgflex.solve(two_plants([0, 50, 100, 300, 400]), solver=solver)
    assert result.power_price.sel(bus="a").values == pytest.approx([10, 10, 50, 1000, 1000], rel=1e-4)
    assert result.power_price.sel(bus="b").values == pytest.approx(1000)
    assert np.isposinf(result.power_price.sel(bus="c")).all()
    assert "infinite in 5 of 5 steps: no more can be delivered to bus c" in result.pgflex.summary()


def test_each_end_of_a_line_that_is_just_full_has_its_own_price():
    case = pgflex.from_tables(
        bus={"bus": list("abc")},
        line=link("line", "ab", "bc", line_reactance=0.1, line_capacity=[60, 10]),
        generator={"generator_bus": ["a", "c"], "generation_max": 200, "generation_cost": [10, 50]},
        power_load={"power_load_bus": ["b"], "power_demand": 60},
    )
    assert pgflex.solve(case).power_price.values[0] == pytest.approx([10, 50, 50], rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_gas_prices_of_an_idle_network_and_of_a_supplier_at_its_limit(method):
    suppliers = {"supplier_node": ["a", "a"], "supply_max": [20, 50], "supply_cost": [0.1, 0.3]}
    tables = gas_tables("abc") | {"supplier": suppliers, "pipe": pipes("ab", "cb")}
    result = pgflex.solve(pgflex.from_tables(**tables, gas_demand=hourly(d=[0, 20])), "st", method)
    assert result.gas_price.values == pytest.approx(np.array([[0.1] * 3, [0.3] * 3]), rel=1e-3)


@pytest.mark.parametrize("method", ["nlp", "slp"])
def test_an_idle_supplier_behind_an_outage_asks_its_own_price(small, method):
    result = pgflex.solve(small.drop_sel(pipe="trunk"), method=method, dt="4h")
    assert result.gas_price.sel(node="field").values == pytest.approx(0.15, rel=1e-3)


def test_infinite_prices_can_be_saved_and_plotted(tmp_path):
    tables = gas_tables("abc") | {"pipe": pipes("ac"), "valve": link("valve", "ab", valve_open=False)}
    case = pgflex.from_tables(**tables, gas_demand=hourly(d=[10, 20]))
    result = pgflex.solve(case)
    assert np.isposinf(result.gas_price.sel(node="b")).all()
    assert result.pgflex.plot.prices().get_ylim()[1] < 1.2 * case.gas_shed_cost.item()
    result.pgflex.plot.network("price")
    result.pgflex.report(tmp_path / "day.html")
    assert "Infinity" not in (tmp_path / "day.html").read_text().split("<script")[1]


@pytest.mark.parametrize(("efficiency", "wind", "cost"), [(1, 0, 2700), (0.9, 200, 700)])
def test_a_battery_does_not_run_both_ways_for_nothing(efficiency, wind, cost):
    battery = {"battery_bus": ["a"], "battery_capacity": 100, "battery_power": 50}
    case = two_plants(
        [50, 50, 120, 50],
        battery=battery | {"battery_efficiency": efficiency},
        wind_farm={"wind_farm": ["w"], "wind_farm_bus": "a"},
        wind_available=hourly(w=[wind, wind, 0, wind]),
    )
    result = pgflex.solve(case.sel(power_load=["d"]))
    assert np.minimum(result.battery_charge, result.battery_discharge).max() < 1e-6
    assert result.cost.item() == pytest.approx(cost, rel=1e-6)


def test_nor_where_the_power_that_it_wastes_comes_over_a_line():
    battery = {"battery_bus": ["b"], "battery_capacity": 10, "battery_power": 50, "battery_efficiency": 0.9}
    wind = {"wind_farm": ["w"], "wind_farm_bus": "a", "wind_available": 500.0}
    tables = power_tables() | {"power_demand": hourly(d=[20, 20])}
    result = pgflex.solve(pgflex.from_tables(**tables, battery=battery, wind_farm=wind))
    assert np.minimum(result.battery_charge, result.battery_discharge).max() < 1e-6
    assert result.cost.item() == pytest.approx(0, abs=1e-3)


def test_a_battery_runs_both_ways_where_burning_power_pays():
    battery = {"battery_bus": ["a"], "battery_capacity": 0, "battery_power": 40, "battery_efficiency": 0.5}
    case = two_plants([20], battery=battery).sel(power_load=["d"])
    result = pgflex.solve(case.assign(generation_cost=("generator", [-10, 50])))
    assert (result.battery_charge.item(), result.battery_discharge.item()) == pytest.approx((40, 10))
    assert result.cost.item() == pytest.approx(-500)


def test_a_last_resort_sheds_only_what_it_must_and_prices_that():
    case = two_plants([50, 299, 301]).sel(power_load=["d"], bus=["a"])
    result = pgflex.solve(case.assign(generation_cost=2000.0, power_shed_last_resort=True), certify=True)
    assert result.power_shed.values.ravel() == pytest.approx([0, 0, 1], abs=1e-4)
    assert result.cost.item() == pytest.approx(649 * 2000 + 1000)
    assert result.power_price.values.ravel() == pytest.approx([2000, 2000, 1000], rel=1e-4)


@pytest.mark.slow
def test_a_price_is_right_where_many_duals_are_free_together(shared):
    """Restoring this start leaves some thirty free directions, which fade out over thousands of rows."""
    case = pgflex.load_case("gaslib40-ieee24")
    start = Path(__file__).parents[1] / "data/reference/initial_gaslib40_50km.csv"
    result = pgflex.solve(case, dt="15min", initial=start)
    assert result.gas_price.notnull().all()
    nudge = pd.DataFrame({"more": np.append(np.zeros(95), 0.003)}, result.indexes["time"])
    load = {"gas_load": "more", "gas_load_node": "25"}
    nudged = pgflex.solve(pgflex.add(case, gas_load=load, gas_demand=nudge), dt="15min", initial=start)
    before, after = (each.gas_price.sel(node="25")[-1].item() for each in (result, nudged))
    assert before == pytest.approx(after, rel=0.02)


@pytest.mark.parametrize("method", ["nlp", "slp"])
def test_a_supplier_keeps_its_price_next_to_a_node_that_no_gas_can_reach(method):
    """Gas for b would raise the pressure at a, and the next step has nowhere to put that linepack."""
    case = pgflex.from_tables(
        node={"node": ["a", "b"], "pressure_min": [40, 55], "pressure_max": [60, 55]},
        pipe=pipes("ab", length=1, diameter=0.6),
        supplier={"supplier_node": ["a", "a"], "supply_max": [200, 30], "supply_cost": [0.3, 0.1]},
        gas_load={"gas_load": ["x", "y"], "gas_load_node": ["b", "a"]},
        gas_demand=pd.DataFrame(0.0, pd.date_range("2025-01-01", periods=2, freq="15min"), ["x", "y"]),
    )
    result = pgflex.solve(case, method=method, restore="none")
    assert result.gas_price.sel(node="a").values == pytest.approx([0.1, 0.1], abs=1e-4)


def test_prices_that_time_leaves_unsettled_are_nan(monkeypatch):
    """The time runs out within each linear program, and not between two."""
    monkeypatch.setattr(
        "pgflex.stages.prices.SolverCall", lambda deadline: SimpleNamespace(seconds_left=1e-12)
    )
    with pytest.warns(pgflex.PgflexWarning, match="could not be settled"):
        result = pgflex.solve(two_plants([50, 100]))
    assert result.power_price.sel(bus="a").values == pytest.approx([10, np.nan], rel=1e-4, nan_ok=True)


@pytest.mark.slow
def test_minlp_prices_a_large_case_as_nlp_does(shared):
    local = pgflex.solve("gaslib40-ieee24", dt="1h")
    searched = pgflex.solve("gaslib40-ieee24", method="minlp", dt="1h", mip_gap=0.01)
    assert searched.status.item() == "optimal"
    assert searched.gas_price.values == pytest.approx(local.gas_price.values, rel=1e-6)
