"""Rounded and repeated points of cost curves, and values that miss a limit by rounding."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hand_cases import hourly, one_pipe, power_tables

import pgflex


def one_plant(power, cost, demand, low=0.0, high=600.0):
    return pgflex.from_tables(
        bus={"bus": ["a"]},
        generator={"generator": ["g"], "generator_bus": "a", "generation_min": low, "generation_max": high},
        cost_curve=pd.DataFrame({"generator": "g", "curve_power": power, "curve_cost": cost}),
        power_load={"power_load_bus": ["a"], "power_demand": demand},
    )


def straight(decimals):
    power = np.linspace(300, 310, 7)
    return power.round(decimals), (9.1 * power).round(decimals)


@pytest.mark.parametrize(
    ("power", "cost", "demand", "right", "error"),
    [
        (*straight(5), 305, 9.1 * 305, 1e-3),
        (*straight(2), 305, 9.1 * 305, 0.06),
        ([20, 20, 60], [300, 300, 700], 30, 400, 1e-3),
        ([0, 50, 50, 100, 100], [0, 500, 500, 1500, 1500], 75, 1000, 1e-3),
        # Beyond the last point the last real piece goes on, not the noise between two repeats.
        ([0, 100, 100 + 1e-9], [0, 1000, 1000 + 1e-6], 150, 1500, 1e-3),
        ([0, 50, 50 - 1e-12, 100], [0, 500, 500, 1500], 25, 250, 1e-3),
    ],
)
def test_a_rounded_or_repeated_point_costs_what_was_meant(power, cost, demand, right, error):
    result = pgflex.solve(one_plant(power, cost, demand))
    assert result.cost.item() == pytest.approx(right, abs=error)
    assert result.pgflex.check()["ok"].all()


def test_one_repeated_point_suits_only_a_plant_that_is_held_there():
    assert pgflex.solve(one_plant([40, 40], [900, 900], 40, 40, 40)).cost.item() == pytest.approx(900)
    with pytest.raises(pgflex.CaseError, match="two or more points"):
        one_plant([40, 40], [900, 900], 40)


@pytest.mark.parametrize(
    ("power", "cost", "message"),
    [
        ([500, 502, 504], [4000, 4022, 4040], "502 MW, but the curve is not convex"),
        ([0, 0.5, 1], [0, 8, 15], "0.5 MW, but the curve is not convex"),
        ([0, 50, 50, 100], [0, 500, 600, 1500], "50 MW, but the curve is not convex"),
        ([0, 50, 50, 100], [0, 500, 400, 1500], "50 MW, but the curve is not convex"),
        ([0, 60, 50], [0, 600, 500], "50 MW, but a curve needs two or more points in a row, with rising"),
    ],
)
def test_a_real_dent_or_jump_is_refused_at_its_point(power, cost, message):
    with pytest.raises(pgflex.CaseError, match=message):
        one_plant(power, cost, 10)


def with_battery(**more):
    battery = {"battery_bus": ["a"], "battery_capacity": 0.3, "battery_power": 1.0}
    return one_pipe(**power_tables(), battery=battery, supply_max=hourly(s=[0.3, 500.0])).assign(more)


@pytest.mark.parametrize(
    ("name", "value", "limit"),
    [
        ("battery_initial", 0.1 + 0.2, 0.3),
        ("battery_final", float(np.float32(0.3)), 0.3),
        ("battery_initial", 0.3 - 0.2 - 0.1, 0),
        ("battery_efficiency", np.nextafter(1, 2), 1),
        ("supply_min", 0.1 + 0.2, 0.3),
        ("pressure_fixed", np.nextafter(70, 71), 70),
        ("pressure_fixed", np.nextafter(30, 0), 30),
        ("pressure_min", xr.DataArray(1015.26417, attrs={"units": "psi"}), 70),
    ],
)
def test_a_value_just_beyond_its_limit_is_put_on_it(name, value, limit):
    case = with_battery(**{"pressure_fixed": np.nan, name: value})
    assert (pgflex.with_profiles(case)[name] == limit).all()


def test_more_than_rounding_is_still_refused():
    with pytest.raises(pgflex.CaseError, match="0.300001 MWh, above battery_capacity"):
        pgflex.build(with_battery(battery_initial=0.300001))
