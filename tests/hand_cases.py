"""Cases small enough to solve by hand, and the formulas to solve them with."""

import numpy as np
import pandas as pd

import pgflex

SOUND = 350.0


def weymouth(length_km, diameter, friction=0.01, sound=SOUND):
    """K in p_in² - p_out² = K m², in bar and kg/s."""
    area = np.pi * diameter**2 / 4
    return friction * sound**2 * length_km * 1e3 / (diameter * area**2) / 1e10


def gas_per_bar(length_km, diameter):
    return np.pi * diameter**2 / 4 * length_km * 1e3 / SOUND**2 * 1e5


def hourly(**columns):
    frame = pd.DataFrame(columns)
    return frame.set_axis(pd.date_range("2025-01-01", periods=len(frame), freq="h"))


def gas_tables(nodes, demand=50.0):
    """Nodes of 30 to 70 bar. The first is held at 60 and has gas for 0.1 a kg; the last has the load."""
    held = [60.0] + [None] * (len(nodes) - 1)
    return {
        "node": {"node": list(nodes), "pressure_min": 30.0, "pressure_max": 70.0, "pressure_fixed": held},
        "supplier": {"supplier": ["s"], "supplier_node": nodes[0], "supply_max": 500.0, "supply_cost": 0.1},
        "gas_load": {"gas_load": ["d"], "gas_load_node": nodes[-1], "gas_demand": demand},
    }


def link(table, *pairs, **columns):
    """A table of links, each named by its two ends, as in "ab"."""
    ends = {f"{table}_from": [pair[0] for pair in pairs], f"{table}_to": [pair[1] for pair in pairs]}
    return {table: list(pairs), **ends, **columns}


def pipes(*pairs, length=50.0, diameter=0.5):
    return link("pipe", *pairs, pipe_length=length, pipe_diameter=diameter)


def one_pipe(demand=50.0, **more):
    return pgflex.from_tables(**gas_tables("ab", demand) | {"pipe": pipes("ab")} | more)


def power_tables(demand=100.0, **generator):
    """Two buses, with power for 10 a MWh at a and for 50 at b, where the load is."""
    plants = {"generator": ["cheap", "dear"], "generator_bus": ["a", "b"], "generation_max": 200.0}
    return {
        "bus": {"bus": ["a", "b"]},
        "line": link("line", "ab", line_reactance=0.1),
        "generator": plants | {"generation_cost": [10.0, 50.0]} | generator,
        "power_load": {"power_load": ["d"], "power_load_bus": "b", "power_demand": demand},
    }


def plants(demand, **generator):
    """The cheap plant makes 40 to 200 MW while it is on."""
    columns = {"generator_committable": [True, False], "generation_min": [40.0, 0.0]} | generator
    return pgflex.from_tables(**power_tables(**columns), power_demand=hourly(d=demand))


def every_component():
    """A case with a row in each table."""
    plants = {"generator_node": ["g", ""], "generator_fuel_rate": [0.05, 0], "ramp_up": 150, "ramp_down": 150}
    plants |= {"generator_committable": [True, False], "no_load_fuel": [0.1, 0]}
    stores = {"storage_capacity": 2e4, "storage_injection_max": 5, "storage_withdrawal_max": 5}
    return pgflex.from_tables(
        **gas_tables("abcdefg"),
        **power_tables(**plants) | {"line": link("line", "ab", "ba", line_reactance=0.1, line_capacity=70)},
        short_pipe=link("short_pipe", "ab"),
        valve=link("valve", "bc"),
        compressor=link(
            "compressor", "cd", ratio_max=1.2, compressor_fuel_share=0.01, compressor_efficiency=0.8
        ),
        control_valve=link("control_valve", "de"),
        resistor=link("resistor", "ef", resistor_drag=200, resistor_diameter=0.5),
        pipe=pipes("fg"),
        link=link("link", "ab", link_flow_max=10, link_efficiency=0.9),
        storage={"storage_node": ["g"], **stores},
        wind_farm={"wind_farm": ["w"], "wind_farm_bus": "a"},
        battery={"battery_bus": ["b"], "battery_capacity": 20, "battery_power": 20, "battery_inflow": 1}
        | {"battery_reserve_max": 2},
        electrolyser={"electrolyser_bus": ["a"], "electrolyser_node": "f"}
        | {"electrolyser_capacity": 30, "electrolyser_efficiency": 0.7},
        cost_curve={"generator": ["dear"] * 3, "curve_power": [0, 50, 200], "curve_cost": [0, 100, 900]},
        reserve_required=5.0,
        gas_demand=hourly(d=[20, 40, 30]),
        supply_cost=hourly(s=[0.1, 0.3, 0.2]),
        wind_available=hourly(w=[200, 0, 20]),
        power_demand=hourly(d=[100, 180, 120]),
    )


def committed(case):
    """Every plant can be off, with limits and costs in proportion to its size."""
    size = case.generation_max.drop_attrs()
    return case.assign(
        generator_committable=True,
        generation_min=0.4 * size,
        start_cost=40 * size,
        generation_cost_constant=3 * size,
        min_up_time=4,
    )


def stored_gas(prices, demand=10.0, **fields):
    """One node with an hourly price, and an empty store for 54 t that moves up to 18 t in an hour."""
    store = {"storage": ["c"], "storage_node": "a", "storage_capacity": 54_000}
    store |= {"storage_injection_max": 5, "storage_withdrawal_max": 5}
    profiles = {"supply_cost": hourly(s=prices), "gas_demand": hourly(d=np.broadcast_to(demand, len(prices)))}
    return pgflex.from_tables(**gas_tables("a"), storage=store, **profiles).assign(fields)
