"""The level that a store ends with: its target, its value, and the cost of a shortfall."""

import numpy as np
import pytest
import xarray as xr
from hand_cases import gas_tables, hourly, power_tables

import pgflex

STORE = {"storage": ["c"], "storage_node": "a", "storage_capacity": 1e5, "storage_initial": 3.6e4}
STORE |= {"storage_injection_max": 5, "storage_withdrawal_max": 5}
BOUGHT = 36_000 * (0.1 + 0.3)  # with the store at rest


def gas(**fields):
    """10 kg/s for two hours, at 0.1 and then 0.3 a kg. The store moves up to 18 t in an hour."""
    case = pgflex.from_tables(**gas_tables("a", 10.0), storage=STORE, supply_cost=hourly(s=[0.1, 0.3]))
    return case.assign(fields)


def power(**fields):
    """100 MW for two hours at 10 a MWh, and a battery with 20 of its 50 MWh."""
    battery = {"battery_bus": ["b"], "battery_capacity": 50, "battery_power": 40, "battery_initial": 20}
    case = pgflex.from_tables(**power_tables(), battery=battery, power_demand=hourly(d=[100, 100]))
    return case.assign(fields)


@pytest.mark.parametrize(
    ("fields", "level", "cost"),
    [
        ({"storage_target": 0}, 0, BOUGHT - 1800 - 5400),
        ({"storage_target": 63_000}, 63_000, BOUGHT + 1800 + 2700),
        ({"storage_target": ("time", [63_000, np.nan])}, 36_000, BOUGHT + 1800 - 5400),
        ({"storage_target": 0, "storage_final": 18_000}, 18_000, BOUGHT - 5400),
        ({"storage_value": 0.05}, 0, BOUGHT - 1800 - 5400 + 0.05 * 36_000),
        ({"storage_value": 0.4}, 72_000, BOUGHT + 1800 + 5400 - 0.4 * 36_000),
        ({"storage_value": 0.05, "storage_target": 18_000}, 18_000, BOUGHT - 5400 + 900),
        ({"storage_target": 63_000, "storage_shortfall_cost": 0.2}, 36_000, BOUGHT - 3600 + 0.2 * 27_000),
    ],
)
def test_a_gas_store_ends_as_its_last_step_says(fields, level, cost):
    result = pgflex.solve(gas(**fields))
    assert result.storage_level[-1].item() == pytest.approx(level, abs=1)
    assert result.cost.item() == pytest.approx(cost, abs=0.05)


@pytest.mark.parametrize(
    ("fields", "cost"),
    [
        ({"battery_target": 45}, 2000 + 250),
        ({"battery_value": 30}, 2000 + 300 - 900),
        ({"battery_target": 45, "battery_shortfall_cost": 4}, 2000 - 200 + 180),
        ({"battery_target": 45, "battery_value": 30, "battery_cyclic": True}, 2000),
        ({"battery_target": 45, "battery_value": 30, "battery_in_service": False}, 2000),
    ],
)
def test_a_battery_ends_as_its_last_step_says(fields, cost):
    assert pgflex.solve(power(**fields)).cost.item() == pytest.approx(cost, abs=0.01)


def test_a_longer_step_takes_the_target_of_its_end():
    result = pgflex.solve(power(battery_target=("time", [np.nan, 45])), dt="2h")
    assert result.battery_level.item() == pytest.approx(45, abs=1e-3)


def test_each_scenario_has_its_own_value():
    result = pgflex.solve(power(battery_value=xr.DataArray([30, 5], dims="scenario")), first_stage=[])
    assert result.scenario_cost.values == pytest.approx([2000 + 300 - 900, 2000 - 200 + 100], abs=0.01)


def test_a_target_is_checked_priced_and_blamed():
    result = pgflex.solve(gas(storage_target=63_000, storage_value=0.05))
    assert result.cost_parts.sel(cost_part="stores").item() == pytest.approx(-0.05 * 27_000, abs=0.01)
    assert result.pgflex.binding().set_index("limit").value["storage_target"] == pytest.approx(0.25, rel=1e-3)
    for name, check in (("storage_target", "storage_target"), ("storage_value", "cost")):
        assert not result.assign({name: 1.1 * result[name]}).pgflex.check().ok[check]
    with pytest.raises(pgflex.SolveError, match="storage_target"):
        pgflex.solve(gas(storage_target=80_000))
    with pytest.raises(pgflex.CaseError, match="above storage_capacity"):
        pgflex.solve(gas(storage_target=2e5))
    with pytest.warns(pgflex.PgflexWarning, match="no effect without battery_target"):
        pgflex.build(power(battery_shortfall_cost=4))
