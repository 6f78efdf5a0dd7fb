"""More rows for a case."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hand_cases import hourly, link, one_pipe, power_tables, weymouth

import pgflex


@pytest.fixture
def power():
    return pgflex.from_tables(**power_tables(), power_demand=hourly(d=[100, 250]))


def test_a_new_plant_takes_the_defaults_and_runs(power):
    grown = pgflex.add(power, generator={"generator_bus": "b", "generation_max": 30, "generation_cost": 20})
    assert grown.generator.values.tolist() == ["cheap", "dear", "2"]
    assert pgflex.solve(grown).cost.item() == pytest.approx(300 * 10 + 30 * 20 + 20 * 50)
    xr.testing.assert_identical(grown.isel(generator=[0, 1]), power)


PLANTS = pd.DataFrame({"generator_bus": "a", "generation_max": [30, 40]})


@pytest.mark.parametrize(
    ("given", "labels"),
    [
        (PLANTS, ["2", "3"]),
        (PLANTS.set_axis(range(101, 103)), ["101", "102"]),
        (PLANTS.set_axis(range(20, 0, -10)), ["20", "10"]),
        (PLANTS.rename_axis("generator"), ["0", "1"]),
        (PLANTS.set_axis(["gt", "st"]).loc["st"], ["st"]),
        (PLANTS.set_axis([101, 102]).loc[102], ["102"]),
        (PLANTS.iloc[0], ["2"]),
    ],
)
def test_the_index_gives_the_labels_unless_it_is_the_default(power, given, labels):
    assert pgflex.add(power, generator=given).generator.values.tolist() == ["cheap", "dear", *labels]


def test_positions_that_are_taken_give_way_with_a_warning(power):
    with pytest.warns(pgflex.PgflexWarning, match=r"\['1'\] are not free.*\['2'\]"):
        grown = pgflex.add(power.assign_coords(generator=["0", "1"]), generator=PLANTS.iloc[1:])
    assert grown.generation_max.sel(generator="2") == 40


def test_the_first_rows_of_a_table_keep_their_labels():
    grown = pgflex.add(one_pipe(), **power_tables())
    assert grown.bus.values.tolist() == ["a", "b"]
    assert grown.generation_cost.to_series().to_dict() == {"cheap": 10, "dear": 50}


def test_a_new_table_with_a_finer_profile(power):
    wind = pd.DataFrame({"w": [0.0, 0, 100, 0]}, pd.date_range("2025-01-01", periods=4, freq="30min"))
    grown = pgflex.add(power, wind_farm={"wind_farm": ["w"], "wind_farm_bus": "b"}, wind_available=wind)
    assert grown.power_demand.values.ravel().tolist() == [100, 100, 250, 250]
    assert pgflex.solve(grown).cost.item() == pytest.approx(1000 + 0.5 * 1500 + 0.5 * 4500)


def test_rows_may_refer_to_each_other_and_have_their_own_units():
    grown = pgflex.add(
        one_pipe(),
        node={"node": "c", "pressure_min [barg]": 9, "pressure_max": 70},
        pipe=link("pipe", "bc", pipe_diameter=0.5, pipe_roughness=0.05) | {"pipe_length [m]": 50_000},
        gas_load={"gas_load": "e", "gas_load_node": "c", "gas_demand": 20},
    )
    assert grown.pressure_min.values == pytest.approx([30, 30, 10.01325])
    friction = (2 * np.log10(1e4) + 1.138) ** -2
    far_end = np.sqrt(60**2 - weymouth(50, 0.5) * 70**2 - weymouth(50, 0.5, friction) * 20**2)
    assert pgflex.solve(grown, "st").pressure.values[0, -1] == pytest.approx(far_end, abs=1e-3)


def test_extra_dimensions_curves_and_optional_fields_survive(power):
    family = power.assign(generation_max=power.generation_max * xr.DataArray([1, 2], {"size": ["s", "l"]}))
    curve = {"generator": ["new"] * 2, "curve_power": [0, 10], "curve_cost": [0, 70]}
    plant = {"generator": "new", "generator_bus": "a", "generation_max": 10, "generator_committable": True}
    grown = pgflex.add(family, generator=plant, cost_curve=curve)
    assert grown.generation_max.values.tolist() == [[200, 200, 10], [400, 400, 10]]
    assert grown.generator_committable.values.tolist() == [False, False, True]
    longer = {"generator": ["next"] * 3, "curve_power": [0, 5, 10], "curve_cost": [0, 10, 90]}
    grown = pgflex.add(grown, generator=plant | {"generator": "next"}, cost_curve=longer)
    np.testing.assert_array_equal(grown.curve_cost.values[2:], [[0, 70, np.nan], [0, 10, 90]])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({}, "Give the new rows"),
        ({"generator": {"generator": "dear", "generator_bus": "a", "generation_max": 1}}, "'dear' already"),
        ({"generator": {"generator_bus": "a"}}, "generation_max"),
        ({"generator": {"generator_bus": "z", "generation_max": 1}}, "no such bus"),
        ({"generator": {"generator_bus": "a", "generation_max": 1, "cost": 1}}, "'cost' is unknown"),
        ({"generators": {"generator_bus": ["a"]}}, "no table"),
        ({"battery": {"battery_bus": ["a", "b"], "battery_power": [1]}}, "battery is no table"),
        ({"carbon_price": 80}, "use case.assign"),
    ],
)
def test_bad_rows_are_refused(power, tables, message):
    with pytest.raises(pgflex.CaseError, match=message):
        pgflex.add(power, **tables)


def test_rows_added_through_xarray_point_to_add(power):
    with pytest.raises(pgflex.CaseError, match="pgflex.add fills in the defaults"):
        pgflex.solve(power.reindex(generator=["cheap", "dear", "new"]))


def test_a_slice_that_is_one_step_too_long_says_so():
    demand = pd.DataFrame({"d": 50.0}, pd.date_range("2025-01-01", periods=96, freq="15min"))
    case = one_pipe(gas_demand=demand).sel(time=slice("2025-01-01 06:00", "2025-01-01 18:00"))
    with pytest.raises(pgflex.CaseError, match="one step too long.* End it at 17:45"):
        pgflex.solve(case, dt="1h")
