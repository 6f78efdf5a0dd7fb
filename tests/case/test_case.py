"""The standard form of a case, its checks, and the ways to build one."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hand_cases import gas_tables, hourly, one_pipe, pipes, power_tables

import pgflex


def problems(case):
    with pytest.raises(pgflex.CaseError) as caught:
        pgflex.build(case)
    return caught.value.problems


def test_one_error_lists_every_problem(small):
    case = small.copy(deep=True).assign_coords(line=["1", "2", "2", "4"])
    case["pipe_to"][0] = "nowhere"
    case["pipe_length"][1] = 0
    case["supply_min"][1] = 99
    case["gas_demand"][4, 0] = np.nan
    case["generation_max"][2] = np.inf
    found = problems(case.drop_vars("ratio_max"))
    starts = [
        "compressor: ratio_max (highest ratio of outlet to inlet pressure) is missing. Add it",
        "line '2': the label is a duplicate. Give",
        "pipe 'trunk': pipe_to is 'nowhere', but there is no such node. Add it or correct the label.",
        "pipe 'feeder': pipe_length is 0 km, but it must be positive",
        "supplier 'lng': supply_min is 99 kg/s, above supply_max. Lower",
        "gas_load 'homes': gas_demand is nan kg/s at 2025-01-01 01:00:00, but a finite number is needed",
        "generator 'coal': generation_max is inf MW, but a finite",
    ]
    assert [text[: len(start)] for text, start in zip(found, starts, strict=True)] == starts


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pressure_max": 7e6}, "7,000,000 bar, which suggests the wrong unit"),
        ({"pipe_diameter": 500}, "500 m, which suggests the wrong unit"),
        ({"pipe_length": 75_000}, "75,000 km, which suggests the wrong unit"),
        ({"pipe_length": xr.DataArray(5, attrs={"units": "furlong"})}, "'furlong' is not known"),
        ({"pipe_length": "long"}, "Give numbers, in km"),
        ({"pipe_length": ("time", [5.0])}, "has the dimensions ('time',)"),
        ({"pipe_to": "a"}, "the same as pipe_from"),
        ({"pressure_fixed": 20}, "below pressure_min"),
        ({"generator_node": "b"}, "but the plant has a generator_node"),
        ({"generator_fuel_rate": 0.05}, "generator_node is empty"),
        ({"power_shed_last_resort": 2}, "True or False"),
        ({"ratio_max": 1.5}, "no dimension 'compressor'"),
        ({"supply_max": ("scale", [1.0, 2.0])}, "pgflex.sweep"),
    ],
)
def test_a_bad_value_is_named(change, message):
    assert message in problems(one_pipe(**power_tables()).assign(change))[0]


def test_uneven_times_are_refused(small):
    assert "steps must be equal" in problems(small.isel(time=[0, 1, 3]))[0]
    assert "as datetimes" in problems(small.assign_coords(time=np.arange(96)))[0]


def test_a_resampled_case_and_an_empty_one_get_one_message(small):
    assert "Pass dt=" in problems(small.where(small.time < small.time[4], drop=True))[0]
    assert "nothing to schedule" in problems(pgflex.from_tables(bus={"bus": ["a"]}))[0]


def test_a_concave_curve_is_refused():
    curve = {"generator": "cheap", "curve_power": [0, 50, 100], "curve_cost": [0, 900, 1000]}
    with pytest.raises(pgflex.CaseError, match="not convex"):
        pgflex.from_tables(**power_tables(), cost_curve=curve)


def test_a_misspelt_variable_is_not_ignored_in_silence(small):
    with pytest.warns(pgflex.PgflexWarning, match="Did you mean 'wind_available'"):
        pgflex.build(small.assign(wind_availabel=0 * small.wind_available), dt="12h")


def test_a_misspelt_table_or_column_is_refused():
    with pytest.raises(pgflex.CaseError, match="(?s)'pipes' is no table.*'pipe'.*'supply_costs' is unknown"):
        tables = gas_tables("ab")
        tables["supplier"]["supply_costs"] = 1
        pgflex.from_tables(pipes=pipes("ab"), **tables)


def test_the_default_step_suits_the_data():
    def step(freq, periods):
        demand = pd.DataFrame({"d": 1.0}, pd.date_range("2025-01-01", periods=periods, freq=freq))
        return pgflex.build(one_pipe(gas_demand=demand)).step_hours * 60

    assert [step("5min", 6), step("2h", 2), step("10min", 6), step("5min", 4)] == pytest.approx(
        [15, 120, 10, 5]
    )


def test_one_selected_step_keeps_its_length(small):
    assert pgflex.build(small.isel(time=[0])).step_hours == 0.25


def test_profiles_of_different_steps_meet_on_the_shorter():
    price = pd.DataFrame({"s": [1.0, 2, 3, 4]}, pd.date_range("2025-01-01", periods=4, freq="30min"))
    assert one_pipe(gas_demand=hourly(d=[5, 7]), supply_cost=price).gas_demand.values.ravel().tolist() == [
        5,
        5,
        7,
        7,
    ]
    with pytest.raises(pgflex.CaseError, match="same period"):
        one_pipe(gas_demand=hourly(d=[5, 7, 9]), supply_cost=price)


def test_profiles_scale_or_set():
    case = pgflex.with_profiles(
        one_pipe(), gas_demand=hourly(x=[0.5, 1])["x"], supply_cost=hourly(s=[0.2, 0.3])
    )
    assert case.gas_demand.values.ravel().tolist() == [25, 50]
    assert case.supply_cost.values.ravel().tolist() == [0.2, 0.3]
    with pytest.raises(pgflex.CaseError, match="column 'z' is no gas_load"):
        pgflex.with_profiles(case, gas_demand=hourly(z=[1, 2]))
    with pytest.raises(pgflex.CaseError, match="may change over time"):
        pgflex.with_profiles(case, pipe_length=hourly(ab=[1, 2]))


def test_a_zoned_profile_keeps_its_hours_across_a_clock_change():
    times = pd.date_range("2025-03-30", periods=4, freq="h", tz="Europe/Berlin")
    case = pgflex.with_profiles(one_pipe(), gas_demand=pd.Series(1.0, times))
    assert case.indexes["time"].hour.tolist() == [23, 0, 1, 2]


def test_coupled_plants_pay_for_gas_in_place_of_their_own_cost():
    gas, power = (
        one_pipe(gas_demand=hourly(d=[10, 10]), heating_value=50),
        pgflex.from_tables(**power_tables()),
    )
    before = power.copy(deep=True)
    case = pgflex.couple(gas, power, pd.DataFrame({"generator": ["cheap"], "node": "b", "efficiency": 0.4}))
    assert pgflex.solve(case, "st").cost.item() == pytest.approx(
        2 * 3600 * 0.1 * (10 + 100 / 0.4 / 50), rel=1e-5
    )
    xr.testing.assert_identical(power, before)


def test_couple_names_every_bad_plant():
    plants = {"generator": ["cheap", "ghost"], "node": ["z", "b"], "efficiency": [45, 0.4]}
    with pytest.raises(
        pgflex.CaseError, match="(?s)no generator 'ghost'.*efficiency 45.*generator_node is 'z'"
    ):
        pgflex.couple(one_pipe(), pgflex.from_tables(**power_tables()), plants)


@pytest.mark.parametrize(
    "size",
    [{"hours": 10**8}, {"hours": 10**5, "step": "1s"}, {"nodes": 10**9}, {"hours": 3e6, "step": "1000h"}],
)
def test_a_synthetic_case_beyond_memory_or_the_calendar_is_refused(size):
    with pytest.raises(pgflex.CaseError, match="too large.*fewer hours"):
        pgflex.synthetic_case(**size)
