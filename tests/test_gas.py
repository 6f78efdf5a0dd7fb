"""Each gas component against a hand calculation."""

import numpy as np
import pandas as pd
import pytest
from hand_cases import SOUND, gas_per_bar, gas_tables, hourly, link, one_pipe, pipes, weymouth

import pgflex

K = weymouth(50, 0.5)
METHODS = ["nlp", "slp", "pelp", "milp", "misocp", "minlp", "pwl"]


def pressure(result, node):
    return result.pressure.sel(node=node).values


@pytest.mark.parametrize("physics", ["st", "qd", "dy"])
@pytest.mark.parametrize("dx", ["whole", "7km"])
def test_one_pipe_follows_weymouth(physics, dx):
    result = pgflex.solve(one_pipe(), physics, dx=dx)
    assert pressure(result, "b") == pytest.approx(np.sqrt(60**2 - K * 50**2), abs=1e-5)
    assert result.cost.item() == pytest.approx(50 * 3600 * 0.1, rel=1e-5)


def test_what_the_pipe_cannot_carry_is_shed():
    result = pgflex.solve(one_pipe(demand=200), "st")
    assert result.gas_shed.item() == pytest.approx(200 - np.sqrt((60**2 - 30**2) / K), abs=1e-3)
    assert result.gas_price.values[0] == pytest.approx([0.1, 10], rel=1e-4)


def test_parallel_pipes_share_the_flow_and_a_dead_end_stands_still():
    network = pipes("ac", "ca", "cb", length=[20, 80, 30])
    result = pgflex.solve(pgflex.from_tables(**gas_tables("abc", 60), pipe=network), "st", dx="whole")
    assert result.segment_inflow.values[0] == pytest.approx([40, -20, 0], abs=1e-3)
    assert pressure(result, "b") == pytest.approx(pressure(result, "c"), abs=1e-5)


@pytest.mark.parametrize("method", ["nlp", "slp"])
def test_a_loop_without_flow(method):
    case = pgflex.from_tables(**gas_tables("abc", 0), pipe=pipes("ab", "bc", "ca"))
    result = pgflex.solve(case, "st", method)
    assert result.pressure.values == pytest.approx(60, abs=1e-4)
    assert result.cost.item() == pytest.approx(0, abs=0.01)


def test_compressor_at_its_ratio_limit():
    station = link("compressor", "ab", ratio_max=1.1, compressor_fuel_share=0.02)
    result = pgflex.solve(
        pgflex.from_tables(**gas_tables("abc", 200), compressor=station, pipe=pipes("bc")), "st"
    )
    carried = np.sqrt((66**2 - 30**2) / K)
    assert pressure(result, "b") == pytest.approx(66, abs=1e-4)
    assert result.compressor_flow.item() == pytest.approx(carried, abs=1e-3)
    assert result.supply.item() == pytest.approx(1.02 * carried, abs=1e-3)


def test_compressor_flow_limit_and_fixed_ratio():
    station = link("compressor", "ab", ratio_min=1.1, ratio_max=1.1, compressor_flow_max=20)
    result = pgflex.solve(pgflex.from_tables(**gas_tables("abc"), compressor=station, pipe=pipes("bc")), "st")
    assert result.gas_shed.item() == pytest.approx(30, abs=1e-3)
    assert pressure(result, "c") == pytest.approx(np.sqrt(66**2 - K * 20**2), abs=1e-4)


def test_a_load_with_no_connection_is_shed():
    result = pgflex.solve(pgflex.from_tables(**gas_tables("abc"), pipe=pipes("ab")), "st")
    assert result.gas_shed.item() == pytest.approx(50, abs=1e-3)


def test_short_pipes_lose_no_pressure_even_in_a_loop():
    case = pgflex.from_tables(
        **gas_tables("abcd"), short_pipe=link("short_pipe", "ab", "bc", "ca"), pipe=pipes("cd")
    )
    assert pressure(pgflex.solve(case), "d") == pytest.approx(np.sqrt(60**2 - K * 50**2), abs=1e-5)


def test_a_valve_that_closes_takes_a_pipe_out():
    tables = {"valve": link("valve", "ab"), "valve_open": hourly(ab=[True, False]), "pipe": pipes("ac", "bc")}
    case = pgflex.from_tables(**gas_tables("abc"), **tables)
    result = pgflex.solve(case, "st")
    assert result.valve_flow.values.ravel() == pytest.approx([25, 0], abs=1e-3)
    assert pressure(result, "c") == pytest.approx(np.sqrt(60**2 - K * np.array([25, 50]) ** 2), abs=1e-4)
    with pytest.raises(pgflex.CaseError, match="valve_open switches inside"):
        pgflex.solve(case, dt="2h")


def test_a_control_valve_drops_at_least_its_minimum_and_flows_one_way():
    def shed(pair):
        valve = link("control_valve", pair, control_valve_drop_min=10)
        return pgflex.solve(
            pgflex.from_tables(**gas_tables("abc", 200), control_valve=valve, pipe=pipes("bc"))
        ).gas_shed

    assert shed("ab").item() == pytest.approx(200 - np.sqrt((50**2 - 30**2) / K), abs=1e-3)
    assert shed("ba").item() == pytest.approx(200, abs=1e-3)


def test_a_resistor_loses_its_drag_times_the_dynamic_pressure():
    resistor = link("resistor", "ab", resistor_drag=200, resistor_diameter=0.4)
    result = pgflex.solve(pgflex.from_tables(**gas_tables("ab"), resistor=resistor))
    loss = 200 * SOUND**2 * 50**2 / (np.pi * 0.2**2) ** 2 / 1e10
    assert pressure(result, "b") == pytest.approx(np.sqrt(60**2 - loss), abs=1e-5)
    assert result.resistor_flow.item() == pytest.approx(50)


@pytest.mark.parametrize("height", [800.0, -800.0])
def test_still_gas_follows_the_barometric_formula(height):
    case = one_pipe(demand=0).assign(node_elevation=("node", [0, height]))
    expected = 60 * np.exp(-9.80665 * height / SOUND**2)
    assert pressure(pgflex.solve(case, gravity=True, dx="5km"), "b") == pytest.approx(expected, abs=1e-4)
    level = pgflex.solve(case)
    assert pressure(level, "b") == pytest.approx(60, abs=1e-4)
    assert "elevation (use gravity)" in level.pgflex.summary()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "physics", [*(pytest.param(each, marks=pytest.mark.slow) for each in ("st", "qd")), "dy"]
)
def test_every_method_takes_every_component(method, physics):
    tables = gas_tables("abcdefg") | {
        "gas_demand": hourly(d=[30, 20]),
        "short_pipe": link("short_pipe", "ab"),
        "valve": link("valve", "bc"),
        "compressor": link("compressor", "cd", ratio_max=1.1, compressor_flow_max=100),
        "resistor": link("resistor", "de", resistor_drag=50, resistor_diameter=0.5),
        "control_valve": link("control_valve", "ef", control_valve_drop_min=1, control_valve_drop_max=5),
        "pipe": pipes("fg"),
        "storage": {
            "storage_node": ["g"],
            "storage_capacity": 1e4,
            "storage_injection_max": 5,
            "storage_withdrawal_max": 5,
        },
    }
    case = pgflex.from_tables(**tables).assign(node_elevation=("node", [0, 0, 0, 0, 0, 0, 300.0]))
    result = pgflex.solve(case, physics, method, gravity=True, time_limit=30)
    assert result.cost.item() == pytest.approx(50 * 3600 * 0.1, rel=2e-4)


def test_gas_storage_moves_cheap_gas_to_the_dear_hour():
    store = {
        "storage_node": ["b"],
        "storage_capacity": 36_000,
        "storage_injection_max": 20,
        "storage_withdrawal_max": 20,
    }
    result = pgflex.solve(one_pipe(storage=store, supply_cost=hourly(s=[0.1, 0.3])), "st")
    assert result.storage_flow.values.ravel() == pytest.approx([-10, 10], abs=1e-3)
    assert result.cost.item() == pytest.approx(3600 * (60 * 0.1 + 40 * 0.3), rel=1e-5)


def test_linepack_is_spent_only_if_it_need_not_be_restored():
    case = one_pipe(demand=10, gas_demand=hourly(d=[10, 10]))
    case = case.assign(pressure_fixed=case.pressure_fixed * np.nan)
    start = pd.DataFrame({"pipe": ["ab"], "segment": [0], "pressure_bar": [60.0], "flow_kg_s": [10.0]})
    spent = pgflex.solve(case, "qd", initial=start, restore="none")
    assert spent.cost.item() == pytest.approx(0, abs=0.05)
    assert spent.linepack[-1].item() == pytest.approx(60 * gas_per_bar(50, 0.5) - 72_000, abs=1)
    for restore in ("segment", "total", None):
        assert pgflex.solve(case, "qd", initial=start, restore=restore).cost.item() == pytest.approx(
            7200, rel=1e-5
        )


def test_restoring_each_segment_costs_more_than_restoring_the_total(small):
    costs = [pgflex.solve(small, dt="2h", restore=rule).cost.item() for rule in ("none", "total", "segment")]
    assert costs[0] < costs[1] < costs[2]


def test_warmup_is_two_runs_from_a_steady_start(small):
    second = pgflex.solve(small, dt="2h", initial=pgflex.solve(small, dt="2h"))
    warm = pgflex.solve(small, "qd", dt="2h", initial="warmup")
    mean = (second.segment_pressure_from + second.segment_pressure_to)[-1] / 2
    assert warm.initial_pressure.values == pytest.approx(mean.values, abs=1e-6)
    assert warm.attrs["restore"] == "segment"


def test_a_state_from_another_mesh_is_refused(small, day):
    with pytest.raises(pgflex.CaseError, match=r"pipe 'trunk', segment 2 is missing. Use the dx"):
        pgflex.solve(small, dx="30km", initial=day)


@pytest.mark.parametrize(("dt", "expected"), [("2h", [15, 35]), ("30min", [10, 10, 20, 20, 30, 30, 40, 40])])
def test_profiles_are_averaged_or_held(dt, expected):
    result = pgflex.solve(one_pipe(gas_demand=hourly(d=[10, 20, 30, 40])), "st", dt=dt)
    assert result.supply.values.ravel() == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("name", ["small", "demo"])
def test_the_pipes_of_the_bundled_cases_bind(name):
    steady, dynamic = (pgflex.solve(name, physics, dt="2h") for physics in ("st", "dy"))
    assert dynamic.cost < 0.99 * steady.cost
    assert (dynamic.pressure - dynamic.pressure_min).min() < 1e-3
