"""Stores of power and variable plants, solved by hand. Power costs 10 up to 200 MW, and then 50."""

import numpy as np
import pytest
import xarray as xr
from hand_cases import hourly, power_tables

import pgflex


def with_battery(demand, **fields):
    battery = {"battery_bus": ["b"], "battery_capacity": 100, "battery_power": 100}
    case = pgflex.from_tables(**power_tables(), power_demand=hourly(d=demand), battery=battery)
    return case.assign(
        {
            f"battery_{name}": ("time", each) if isinstance(each, list) else each
            for name, each in fields.items()
        }
    )


@pytest.mark.parametrize(
    ("demand", "fields", "cost"),
    [
        # 40 MW go in, 32 MWh are stored and 16 come out.
        ([100, 300], {"charge_max": 40, "charge_efficiency": 0.8, "discharge_efficiency": 0.5}, 7600),
        ([100, 300], {"power": 30, "charge_max": 90, "efficiency": 0.5, "discharge_efficiency": 1}, 7100),
        ([200, 300], {"initial": 100, "final": 0, "standing_loss": 0.1}, 4000 + 19 * 50),
        # Of 150 MW, 100 are stored, 20 are used at once and 30 are spilled.
        ([20, 300], {"inflow": [150, 0], "spill_cost": 2}, 2000 + 30 * 2),
        ([100, 300], {"discharge_cost": 3, "charge_cost": 2, "level_cost": 1}, 4000 + 600),
        ([300, 100], {"cyclic": True, "initial": 20, "final": 90, "capacity": 90}, 3900 + 500),
        ([100, 300], {"level_max": [70, np.nan], "level_min": [0, 10]}, 3700 + 40 * 50),
        # The reservoir fills while its turbine is out, and what it must spill then is free.
        ([100, 300], {"inflow": [150, 0], "spill_cost": 2, "in_service": [False, True]}, 3000),
        ([100, 300], {"inflow": 9, "level_min": 50, "level_cost": 1, "in_service": False}, 8000),
    ],
)  # fmt: skip
def test_a_battery_costs_what_it_does_by_hand(demand, fields, cost):
    result = pgflex.solve(with_battery(demand, **fields))
    assert result.cost.item() == pytest.approx(cost, rel=1e-6)


def test_a_standing_loss_is_the_same_on_any_step_and_wraps_round():
    case = with_battery([0, 0], initial=100, final=0, standing_loss=0.1, power=0)
    assert pgflex.solve(case, dt="30min").battery_level[-1].item() == pytest.approx(81)
    periodic = pgflex.solve(with_battery([300, 100], standing_loss=0.2), initial="periodic")
    assert periodic.cost.item() == pytest.approx(5000, rel=1e-6)


def test_rolling_carries_a_reservoir_and_refuses_a_cyclic_one():
    case = with_battery([200, 200, 300], inflow=[50, 0, 0], standing_loss=0.1, discharge_cost=20)
    assert pgflex.rolling(case, "2h", "1h").cost.item() == pytest.approx(11000 - 40.5 * 30, rel=1e-6)
    with pytest.raises(pgflex.CaseError, match="cyclic battery.*battery_initial"):
        pgflex.rolling(case.assign(battery_cyclic=True), "2h", "1h")


def test_scenarios_share_the_level_that_a_cyclic_battery_starts_from():
    """Each would save 4,000 alone. One needs it full at the start and the other empty."""
    case = with_battery([0, 0], cyclic=True).assign(
        power_demand=(("scenario", "time"), [[300, 100], [100, 300]]),
        battery_discharge_cost=("scenario", [0, 1]),
        battery_inflow=("scenario", [0, 0]),
    )
    result = pgflex.solve(case, first_stage=[])
    assert result.scenario_cost.values == pytest.approx([4000, 8000], rel=1e-6)


def test_the_check_notices_each_new_limit():
    result = pgflex.solve(with_battery([20, 300], inflow=[90, 0], charge_max=50))
    for name, value in {"charge_max": 5, "level_min": 1, "level_max": 99, "inflow": -1}.items():
        wrong = result.assign({f"battery_{name}": xr.full_like(result.battery_power, value)})
        assert not wrong.pgflex.check().loc[f"battery_{name}", "ok"]


def test_level_limits_that_cannot_be_kept_are_named():
    with pytest.raises(pgflex.CaseError, match="above battery_level_max"):
        pgflex.solve(with_battery([100], level_min=60, level_max=50))
    with pytest.raises(pgflex.SolveError, match="battery_level_min"):
        pgflex.solve(with_battery([100], level_min=60, power=10))


def test_a_program_may_keep_its_own_variable_of_a_new_name():
    problem = pgflex.build(with_battery([100, 300]))
    for name in ("battery_spill", "battery_inflow", "battery_level_cost"):
        problem.model.add_variables(3, 3, name=name)
    result = problem.solve()
    assert result.cost.item() == pytest.approx(4000, rel=1e-6) and result.pgflex.check()["ok"].all()


def test_each_kind_of_variable_plant_has_its_own_line_and_layer():
    farms = {"wind_farm": ["w", "s"], "wind_farm_bus": "a", "wind_farm_kind": ["wind", "Solar"]}
    case = pgflex.from_tables(
        **power_tables(),
        wind_farm=farms | {"wind_cost": [2, 1]},
        wind_available=hourly(w=[50, 0], s=[70, 130]),
    )
    result = pgflex.solve(case)
    assert result.cost.item() == pytest.approx(30 * 2 + 170, rel=1e-6)
    lines = {" ".join(line.split()) for each in (case, result) for line in each.pgflex.summary().splitlines()}
    assert {"wind curtailed 20.0 MWh", "solar curtailed 30.0 MWh"} <= lines
    assert {"variable plant 1 wind, 1 solar", "solar available 70.0 to 130.0 MW"} <= lines
    assert result.pgflex.measures().wind_curtailed.item() == pytest.approx(50)
    assert result.pgflex.plot.dispatch().get_legend_handles_labels()[1] == ["wind", "solar", "demand"]
