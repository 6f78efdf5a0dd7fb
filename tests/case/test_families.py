"""Cases with scenarios or other extra dimensions: joining them, and changing them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hand_cases import hourly, link, one_pipe, power_tables

import pgflex

SCENARIOS = pd.Index(["sound", "trip"], name="scenario")


@pytest.fixture(scope="module")
def tripping():
    case = pgflex.from_tables(**power_tables(), power_demand=hourly(d=[100, 100, 100]))
    return xr.concat([case, pgflex.outage(case, generator="cheap", start="01:00")], SCENARIOS)


def test_an_outage_in_one_of_the_joined_cases(tripping):
    result = pgflex.solve(tripping, first_stage=[])
    assert result.scenario_cost.values == pytest.approx([3000, 1000 + 10_000])
    assert pgflex.solve(tripping.sel(scenario="sound")).cost.item() == pytest.approx(3000)


@pytest.mark.parametrize(
    ("name", "value", "default"),
    [
        ("reserve_required", 20, 0),
        ("generator_committable", True, False),
        ("compressor_in_service", False, True),
        ("compressor_mode", "closed", "active"),
    ],
)
def test_what_one_case_lacks_is_at_its_default(name, value, default):
    case = one_pipe(**power_tables(), compressor=link("compressor", "ab", ratio_max=2))
    both = pgflex.with_profiles(
        xr.concat([case, pgflex.with_profiles(case.assign({name: value}))], SCENARIOS)
    )
    assert [set(each.values.flat) for each in both[name]] == [{default}, {value}]


def test_a_gap_within_one_scenario_is_still_refused(tripping):
    gap = tripping.generator_in_service.where(tripping.generator == "cheap")
    with pytest.raises(pgflex.CaseError, match="generator_in_service: a value is missing"):
        pgflex.solve(tripping.assign(generator_in_service=gap), first_stage=[])


def test_a_gas_that_only_one_case_describes():
    both = xr.concat([one_pipe(), pgflex.with_gas(one_pipe(), composition="methane")], SCENARIOS)
    assert pgflex.with_profiles(both).heating_value.values == pytest.approx([48.96, 50.03], abs=0.01)


def test_profiles_apply_to_every_scenario(tripping):
    prices = {"generation_cost": hourly(dear=[50, 60, 70]), "power_demand": hourly(x=[1, 1, 0.5])["x"]}
    case = pgflex.with_profiles(tripping, **prices, generator_in_service=hourly(dear=[False, True, True]))
    assert pgflex.solve(case, first_stage=[]).scenario_cost.values == pytest.approx(
        [2500, 1000 + 6000 + 3500]
    )


def test_each_gas_gives_a_coupled_plant_its_own_fuel_rate(tripping):
    plants = {"generator": ["cheap"], "node": "b", "efficiency": 0.5}
    gas = one_pipe(heating_value=xr.DataArray([40, 50], [SCENARIOS]))
    case = pgflex.couple(gas, tripping, plants)
    assert case.generator_fuel_rate.values == pytest.approx(np.array([[0.05, 0], [0.04, 0]]))
    assert case.generator_in_service.sel(generator="cheap").sum("time").values.tolist() == [3, 1]
    with pytest.raises(pgflex.CaseError, match="differ in the labels"):
        pgflex.couple(gas.assign_coords(scenario=["lean", "rich"]), tripping, plants)
