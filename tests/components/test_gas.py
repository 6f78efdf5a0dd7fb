"""Each gas component against a hand calculation."""

import numpy as np
import pytest
from hand_cases import SOUND, gas_tables, hourly, link, one_pipe, pipes, weymouth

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


def test_a_load_with_no_connection_is_shed():
    result = pgflex.solve(pgflex.from_tables(**gas_tables("abc"), pipe=pipes("ab")), "st")
    assert result.gas_shed.item() == pytest.approx(50, abs=1e-3)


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


@pytest.mark.parametrize(("dt", "expected"), [("2h", [15, 35]), ("30min", [10, 10, 20, 20, 30, 30, 40, 40])])
def test_profiles_are_averaged_or_held(dt, expected):
    result = pgflex.solve(one_pipe(gas_demand=hourly(d=[10, 20, 30, 40])), "st", dt=dt)
    assert result.supply.values.ravel() == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("name", ["small", "demo"])
def test_the_pipes_of_the_bundled_cases_bind(name):
    steady, dynamic = (pgflex.solve(name, physics, dt="2h") for physics in ("st", "dy"))
    assert dynamic.cost < 0.99 * steady.cost
    assert (dynamic.pressure - dynamic.pressure_min).min() < 1e-3
