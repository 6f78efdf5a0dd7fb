"""Compressors, valves, short pipes and resistors against hand calculations."""

import numpy as np
import pytest
from hand_cases import SOUND, gas_tables, hourly, link, pipes, weymouth

import pgflex

K = weymouth(50, 0.5)


def pressure(result, node):
    return result.pressure.sel(node=node).values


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


@pytest.mark.parametrize("method", ["nlp", "slp"])
def test_no_gas_trickles_where_a_short_pipe_leaves_no_pressure_drop(method):
    tables = gas_tables("abc", 30.0) | {"pipe": pipes("ab", length=1), "short_pipe": link("short_pipe", "bc")}
    result = pgflex.solve(
        pgflex.from_tables(**tables).assign(pressure_min=("node", [30, 30, 60])), "st", method
    )
    assert result.gas_shed.item() == pytest.approx(30, abs=1e-4)
    assert result.gas_price.sel(node="c").item() == pytest.approx(10)
