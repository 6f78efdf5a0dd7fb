"""Which limits bind, and what more room is worth."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hand_cases import every_component, gas_tables, hourly, link, one_pipe, pipes, power_tables, weymouth

import pgflex
from pgflex.case.schema import FIELDS

CANNOT_BE_EASED = ("pressure_fixed", "storage_final", "battery_final", "ratio_min")  # by adding to the field


def values(result):
    return result.pgflex.binding().set_index(["limit", "where"])["value"].to_dict()


def congested(**more):
    line = link("line", "ab", line_reactance=0.1, line_capacity=60.0)
    return pgflex.from_tables(
        **power_tables() | {"line": line, "power_demand": hourly(d=[100, 40, 90])} | more
    )


def test_a_full_line_is_worth_the_difference_in_price():
    assert pgflex.solve(congested()).pgflex.binding().to_dict("records") == [
        {
            "limit": "line_capacity",
            "where": "line ab",
            "steps": 2,
            "value": pytest.approx(80),
            "unit": "currency/MW",
        }
    ]


def test_limits_in_a_row_are_worth_nothing_alone():
    """Any solver's duals give the 80 to the line or to the plant behind it."""
    case = congested(generator=power_tables(generation_max=[60.0, 200.0])["generator"])
    assert values(pgflex.solve(case)) == {
        ("line_capacity", "line ab"): 0,
        ("generation_max", "generator cheap"): 0,
    }


@pytest.mark.parametrize("method", ["nlp", "slp"])
@pytest.mark.parametrize("dx", ["whole", "20km"])
def test_a_bar_on_a_full_pipe_by_hand(method, dx):
    """m = √((60² - 30²) / K), and each kg that arrives saves 10 of shedding for 0.1 of gas."""
    case = one_pipe(demand=400.0).assign(pressure_fixed=np.nan, pressure_max=60.0)
    flow = np.sqrt((60**2 - 30**2) / weymouth(50, 0.5))
    per_bar = 3600 * 9.9 / (weymouth(50, 0.5) * flow)
    expected = {("pressure_max", "node a"): 60 * per_bar, ("pressure_min", "node b"): 30 * per_bar}
    assert values(pgflex.solve(case, "st", method, dx=dx)) == pytest.approx(expected, rel=1e-3)


def test_a_ratio_is_worth_as_much_as_its_inlet_pressure_in_bar():
    tables = gas_tables("abc", 400.0) | {"compressor": link("compressor", "ab", ratio_max=1.1)}
    flow = np.sqrt((66**2 - 30**2) / weymouth(50, 0.5))
    per_bar = 3600 * 9.9 * 66 / (weymouth(50, 0.5) * flow)
    found = values(pgflex.solve(pgflex.from_tables(**tables, pipe=pipes("bc")), "st"))
    assert found["ratio_max", "compressor ab"] == pytest.approx(60 * per_bar, rel=1e-3)
    assert found["pressure_fixed", "node a"] == pytest.approx(1.1 * per_bar, rel=1e-3)


def differences(case, result, options):
    """Each limit of the case that binds, with its value and the saving when it is eased a little."""
    for row in result.pgflex.binding().itertuples():
        if row.limit in case and row.limit not in CANNOT_BE_EASED:
            table, _, label = row.where.partition(" ")
            step = {"bar": 5e-3, "1": 1e-4, "kg": 20}.get(FIELDS[row.limit].unit, 0.02)
            sign = -1 if row.limit.endswith(("_min", "_required")) else 1
            is_there = case[table] == label if table in case.dims else 1
            eased = case.assign({row.limit: case[row.limit] + sign * step * is_there})
            yield row, (result.cost - pgflex.solve(eased, **options).cost).item() / step


@pytest.mark.parametrize(
    ("make", "options", "least"),
    [
        (lambda: pgflex.load_case("small"), {"dt": "4h"}, 4),
        pytest.param(every_component, {"ramps": True}, 5, marks=pytest.mark.slow),
        (
            lambda: congested(power_demand=hourly(d=[0, 50, 50])).assign(ramp_up=30.0),
            {"ramps": True, "dt": "30min"},
            1,
        ),
    ],
)
def test_values_are_the_slopes_of_the_cost(make, options, least):
    case = make()
    pairs = list(differences(case, pgflex.solve(case, **options), options))
    assert sum(row.value > 0 for row, _ in pairs) >= least
    for row, slope in pairs:
        assert row.value == pytest.approx(slope, rel=0.02, abs=0.5), row


def test_the_limit_of_a_plant_that_is_off_does_not_bind():
    plants = {"generator_committable": True, "generation_min": [50.0, 0.0], "generation_max": [80.0, 200.0]}
    case = pgflex.from_tables(**power_tables(**plants), power_demand=hourly(d=[100, 20]))
    table = pgflex.solve(case).pgflex.binding()
    assert table[["limit", "where", "steps"]].to_numpy().tolist() == [
        ["generation_max", "generator cheap", 1]
    ]
    assert table["value"].item() == pytest.approx(40)


def test_an_added_constraint_is_listed():
    problem = pgflex.build(pgflex.from_tables(**power_tables()))
    problem.model.add_constraints(
        problem.model["generation"].sel(generator="cheap").sum() <= 70, name="quota"
    )
    assert values(problem.solve()) == {("quota", "the network"): pytest.approx(40)}


def test_scenarios_give_the_expected_saving():
    demand = xr.DataArray([100.0, 40.0], {"scenario": ["high", "low"]})
    case = (
        congested()
        .isel(time=[0])
        .assign(power_demand=demand, scenario_probability=("scenario", [0.25, 0.75]))
    )
    assert values(pgflex.solve(case, first_stage=[])) == {("line_capacity", "line ab"): pytest.approx(10)}


@pytest.mark.slow
def test_a_limit_that_a_held_schedule_keeps_away_from_still_binds(small):
    held = pgflex.solve(small, dt="2h", hold=True)
    eased = small.assign(pressure_max=small.pressure_max + 0.5 * (small.node == "station"))
    slope = (held.cost - pgflex.solve(eased, dt="2h", hold=True).cost).item() / 0.5
    # The margins are found anew for the eased case, and differ a little.
    assert values(held)["pressure_max", "node station"] == pytest.approx(slope, rel=0.3)


@pytest.mark.parametrize("stored", [False, True])
def test_a_sweep_has_rows_for_each_point(tmp_path, stored):
    case = congested().assign(line_capacity=xr.DataArray([30.0, 95.0, 500.0], {"size": ["s", "m", "l"]}))
    table = pgflex.sweep(case, workers=0, store=tmp_path / "s" if stored else None).pgflex.binding()
    assert table[["size", "steps"]].to_numpy().tolist() == [["s", 3], ["m", 1]]
    assert table["value"].tolist() == pytest.approx([120, 40])


def test_a_relaxation_gives_no_value_for_a_limit_that_shapes_it():
    table = pgflex.solve(one_pipe(demand=400.0), "st", "pelp").pgflex.binding()
    assert "pressure_min" in table["limit"].tolist()
    assert table["value"].isna().all()


def test_what_has_no_duals_says_so(day, small):
    for dataset, reason in (
        (small, "solve it first"),
        (pgflex.replay(day, "1h", "50km"), "violations"),
        (pgflex.rolling(congested(), "2h", "1h"), "rolling run"),
        (pgflex.load_result(Path(__file__).parents[1] / "data/format-1/result.nc"), "Solve it again"),
    ):
        with pytest.raises(pgflex.CaseError, match=reason):
            dataset.pgflex.binding()


def test_a_plant_that_never_has_any_capacity_is_not_listed():
    plants = {"generation_max": hourly(cheap=[0, 0], dear=[200, 200])}
    for most, steps in (([0, 0], []), ([0, 30], [2])):
        plants["generation_max"]["cheap"] = most
        tables = power_tables()
        del tables["generator"]["generation_max"]
        table = pgflex.solve(pgflex.from_tables(**tables, **plants)).pgflex.binding()
        assert table.query("limit == 'generation_max'")["steps"].tolist() == steps
