"""The power system and the coupling against hand calculations."""

import numpy as np
import pytest
from hand_cases import gas_tables, hourly, link, one_pipe, pipes, power_tables

import pgflex


def solve(tables, **options):
    return pgflex.solve(pgflex.from_tables(**tables), **options)


def flat(variable):
    return pytest.approx(variable.values.ravel(), abs=1e-3)


def test_a_congested_line_splits_the_price():
    result = solve(power_tables() | {"line": link("line", "ab", line_reactance=0.1, line_capacity=60)})
    assert flat(result.generation) == [60, 40]
    assert flat(result.power_price) == [10, 50]
    assert result.status.item() == "optimal"
    assert result.cost.item() == pytest.approx(2600)


@pytest.mark.parametrize(
    ("columns", "flows"),
    [
        ({"line_reactance": [0.1, 0.3]}, [75, -25]),
        ({"line_reactance": 0.1, "line_tap": [1, 1.5]}, [60, -40]),
        ({"line_reactance": [0.1, -0.3]}, [150, 50]),
        ({"line_reactance": [0.1, 0]}, [0, -100]),
        # A shift of 0.02 rad drives 0.02 / (0.1 + 0.1) pu = 10 MW round the loop, against the line.
        ({"line_reactance": 0.1, "line_shift": [np.degrees(0.02), 0]}, [40, -60]),
    ],
)
def test_parallel_lines(columns, flows):
    assert flat(solve(power_tables() | {"line": link("line", "ab", "ba", **columns)}).line_flow) == flows


def test_islands_balance_apart():
    tables = power_tables()
    del tables["line"]
    assert flat(solve(tables).generation) == [0, 100]


def test_a_negative_load_feeds_in_and_is_not_shed():
    loads = {"power_load_bus": ["a", "b"], "power_demand": [-30, 100]}
    result = solve(power_tables() | {"power_load": loads})
    assert flat(result.generation) == [70, 0]
    assert flat(result.power_shed) == [0, 0]


def test_quadratic_and_constant_costs():
    result = solve(power_tables(generation_cost_quadratic=[0.25, 0], generation_cost_constant=[7, 0]))
    assert flat(result.generation) == [80, 20]  # 10 + 2 × 0.25 × 80 = 50
    assert result.cost.item() == pytest.approx(800 + 1600 + 1000 + 7)


def test_a_piecewise_linear_cost():
    curve = {"generator": "cheap", "curve_power": [0, 70, 200], "curve_cost": [5, 705, 8505]}  # 10, then 60
    result = solve(power_tables(generation_cost=[0, 50]) | {"cost_curve": curve})
    assert flat(result.generation) == [70, 30]
    assert result.cost.item() == pytest.approx(705 + 1500)


def test_wind_is_curtailed_only_when_there_is_too_much():
    result = solve(
        power_tables()
        | {"wind_farm": {"wind_farm": ["w"], "wind_farm_bus": "a"}, "wind_available": hourly(w=[40, 130])}
    )
    assert flat(result.wind) == [40, 100]
    assert result.pgflex.measures().wind_curtailed.item() == pytest.approx(30, abs=1e-3)


def test_ramps_hold_only_when_asked_for():
    tables = power_tables(ramp_up=[30, np.inf]) | {"power_demand": hourly(d=[20, 100])}
    assert flat(solve(tables).generation.sel(generator="cheap")) == [20, 100]
    assert flat(solve(tables, ramps=True).generation.sel(generator="cheap")) == [20, 50]
    assert flat(solve(tables, ramps=True, dt="30min").generation.sel(generator="cheap")) == [20, 20, 35, 50]
    tables["generator"] |= {"ramp_up": [15, np.inf], "generation_initial": [0, None]}
    assert flat(solve(tables, ramps=True).generation.sel(generator="cheap")) == [15, 30]


def test_a_battery_loses_energy_both_ways():
    battery = {"battery_bus": ["b"], "battery_capacity": 45, "battery_power": 80, "battery_efficiency": 0.9}
    result = solve(power_tables() | {"battery": battery, "power_demand": hourly(d=[100, 300])})
    assert flat(result.battery_charge) == [50, 0]
    assert flat(result.battery_discharge) == [0, 40.5]


def test_a_carbon_price_turns_the_merit_order():
    result = solve(power_tables(generator_emissions=[1.0, 0.2]) | {"carbon_price": 60})
    assert flat(result.generation) == [0, 100]
    assert result.cost_parts.sel(cost_part="carbon").item() == pytest.approx(100 * 0.2 * 60, rel=1e-5)


def test_shedding_as_a_last_resort_ignores_its_price():
    tables = power_tables()
    tables["power_load"] |= {"power_shed_cost": 1}
    assert solve(tables).power_shed.item() == pytest.approx(100)
    tables["power_load"] |= {"power_shed_last_resort": True}
    assert solve(tables).power_shed.item() == 0
    tables["power_load"] |= {"power_shed_cost": 1000, "power_demand": 450}
    assert solve(tables).power_shed.item() == pytest.approx(50)


def test_a_gas_fired_plant_pays_for_its_gas_and_its_carbon():
    plants = power_tables(generation_cost=[0, 50], generator_node=["b", ""], generator_fuel_rate=[0.05, 0])
    result = pgflex.solve(one_pipe(demand=10, carbon_price=20, **plants), "st")
    assert result.supply.item() == pytest.approx(15, abs=1e-3)
    assert flat(result.power_price) == [0.05 * 3600 * (0.1 + 2.75 * 20 / 1000)] * 2


def test_an_electrolyser_gives_gas_of_the_same_energy():
    plant = {
        "electrolyser_bus": ["a"],
        "electrolyser_node": "b",
        "electrolyser_capacity": 80,
        "electrolyser_efficiency": 0.6,
    }
    case = one_pipe(heating_value=48, electrolyser=plant, **power_tables(generation_cost=[1, 50]))
    assert pgflex.solve(case, "st").supply.item() == pytest.approx(50 - 80 * 0.6 / 48, abs=1e-3)


def test_an_electric_compressor_is_a_load():
    station = link("compressor", "ab", ratio_max=1.1, compressor_bus="b", compressor_power_rate=0.1)
    result = solve(
        gas_tables("abc") | power_tables() | {"compressor": station, "pipe": pipes("bc")}, physics="st"
    )
    assert flat(result.generation) == [105, 0]


@pytest.mark.slow
@pytest.mark.parametrize("dt", ["30min", "2h"])
@pytest.mark.parametrize(
    ("demand", "price", "where", "per_hour", "nudge"),
    [
        ("gas_demand", "gas_price", {"gas_load": "homes", "node": "city"}, 3600, 0.2),
        ("power_demand", "power_price", {"power_load": "town", "bus": "town"}, 1, 4.0),
    ],
)
def test_prices_are_the_slope_of_the_cost(small, dt, demand, price, where, per_hour, nudge):
    load, place = ({dim: label} for dim, label in where.items())
    evening = {"time": slice("2025-01-01 18:00", "2025-01-01 19:59")}

    def cost(change):
        case = small.copy(deep=True)
        case[demand].loc[evening | load] += change
        return pgflex.solve(case, dt=dt).cost.item()

    slope = (cost(nudge) - cost(-nudge)) / (2 * nudge) / (2 * per_hour)
    assert pgflex.solve(small, dt=dt)[price].sel(evening | place).mean().item() == pytest.approx(
        slope, rel=2e-3
    )
