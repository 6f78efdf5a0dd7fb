"""One decision for several scenarios."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hand_cases import every_component, hourly, one_pipe, power_tables, weymouth

import pgflex

START = Path(__file__).parents[1] / "data/reference/initial_case-a_whole.csv"
WIND = xr.DataArray([0.8, 1, 1.2], {"scenario": ["low", "mid", "high"]})
CHANCE = WIND.copy(data=[0.25, 0.5, 0.25])


def windy(case, wind=WIND):
    return case.assign(
        wind_available=case.wind_available * wind, scenario_probability=CHANCE.sel(scenario=wind.scenario)
    )


@pytest.fixture(scope="module")
def decided(small):
    return pgflex.solve(windy(small), dt="4h", first_stage=["supply"], certify=True)


@pytest.mark.parametrize("method", ["nlp", "slp"])
def test_the_reference_cost(shared, method):
    case, options = (
        windy(pgflex.load_case("case-a")),
        {"dt": "1h", "dx": "whole", "initial": START, "restore": "total"},
    )
    result = pgflex.solve(case, method=method, first_stage=["supply"], **options)
    assert result.cost.item() == pytest.approx(1_468_731.0, rel=2e-5)
    if method == "nlp":
        assert pgflex.solve(case, first_stage=[], **options).cost.item() == pytest.approx(
            1_439_799.5, rel=2e-5
        )


def newsvendor(**generator):
    demand = xr.DataArray([60.0, 100.0], {"scenario": ["mild", "cold"]})
    case = pgflex.from_tables(**power_tables(**generator))
    return case.assign(power_demand=demand, scenario_probability=demand.copy(data=[0.75, 0.25]))


@pytest.mark.parametrize(
    "first_stage", [{"generation": ["cheap"]}, "generation:cheap", [{"generation": "cheap"}]]
)
def test_a_plant_that_cannot_adapt_by_hand(first_stage):
    result = pgflex.solve(newsvendor(), first_stage=first_stage)
    assert result.scenario_cost.values == pytest.approx([600, 600 + 40 * 50])
    assert result.cost.item() == pytest.approx(600 + 0.25 * 2000)
    # One more MWh in the mild scenario lets the cheap plant save 50 in the cold one.
    assert result.power_price[:, 0, 1].values == pytest.approx([(10 - 0.25 * 50) / 0.75, 50])


def test_a_common_commitment_by_hand():
    case = newsvendor(generator_committable=[True, False], generation_min=[80, 0])
    assert pgflex.solve(case, first_stage=["commitment"]).cost.item() == pytest.approx(50 * 70)
    assert pgflex.solve(case, first_stage=[]).cost.item() == pytest.approx(0.75 * 3000 + 0.25 * 1000)


@pytest.mark.parametrize("method", ["nlp", "pelp"])
def test_one_scenario_equals_a_plain_solve(small, method):
    alone = pgflex.solve(
        small.assign_coords(scenario=["only"]), method=method, dt="4h", first_stage=["supply"]
    )
    assert alone.cost.item() == pytest.approx(
        pgflex.solve(small, method=method, dt="4h").cost.item(), rel=2e-5
    )


@pytest.mark.slow
def test_knowing_the_future_is_never_dearer_and_planning_on_the_mean_never_cheaper(small):
    start = pgflex.solve(small, dt="4h").isel(time=slice(1))
    options = {"dt": "4h", "initial": start, "restore": "total"}
    decided = pgflex.solve(windy(small), first_stage=["supply"], **options)
    foreseen = pgflex.sweep(windy(small), workers=0, **options).cost @ CHANCE
    on_the_mean = pgflex.try_first_stage(
        pgflex.solve(small, **options), windy(small, WIND), first_stage="supply", workers=0
    )
    assert foreseen < decided.cost < on_the_mean.cost @ CHANCE
    again = pgflex.try_first_stage(decided, windy(small), workers=0)
    assert again.cost.values == pytest.approx(decided.scenario_cost.values, rel=1e-4)


def test_the_first_stage_and_the_start_are_common(decided):
    assert (
        np.ptp(decided.supply.values, axis=0).max()
        < 1e-5
        < 1
        < np.ptp(decided.generation.values, axis=0).max()
    )
    assert np.ptp(decided.linepack[:, 0].values, axis=0).max() < 1
    assert decided.lower_bound < decided.cost and "3 that share supply" in decided.pgflex.summary()
    for name in ("supply", "scenario_cost"):
        wrong = decided.copy(deep=True)
        wrong[name][1] *= 1.01
        assert not wrong.pgflex.check()["ok"].all()
    assert not decided.assign(cost=decided.cost + 99).pgflex.check().loc["expected_cost", "ok"]


def test_one_scenario_is_a_whole_result(decided, tmp_path):
    decided.to_netcdf(tmp_path / "day.nc")
    low = pgflex.load_result(tmp_path / "day.nc").sel(scenario="low")
    assert low.pgflex.check()["ok"].all() and f"{low.scenario_cost.item():,.0f}" in low.pgflex.summary()
    assert abs(pgflex.replay(low, "4h", "50km").pressure - low.pressure.values).max() < 1e-3
    assert low.pgflex.plot.dispatch().has_data()
    with pytest.raises(pgflex.CaseError, match="needs one scenario"):
        pgflex.replay(decided)


@pytest.mark.slow
@pytest.mark.parametrize("initial", ["steady", "periodic"])
def test_any_variable_may_differ_by_scenario(initial):
    case, twice = every_component(), xr.DataArray([1.0, 1.0], {"scenario": [1, 2]})
    numbers = {name: each * twice for name, each in case.items() if each.dtype == float}
    options = {"dx": "20km", "ramps": True, "initial": initial}
    result = pgflex.solve(case.assign(numbers), first_stage=["supply", "commitment"], **options)
    assert result.cost.item() == pytest.approx(pgflex.solve(case, **options).cost.item(), rel=1e-4)


@pytest.mark.slow
def test_scenarios_may_differ_in_their_outages_and_their_gas(small):
    shut = pgflex.outage(small, pipe="spur", generator="peaker", start="12:00")
    is_out = xr.DataArray([False, True], {"scenario": ["intact", "shut"]})
    case = shut.assign({name: shut[name] | ~is_out for name in ("pipe_in_service", "generator_in_service")})
    case = case.assign(sound_speed=350 + 10 * is_out)
    with pytest.warns(pgflex.PgflexWarning, match="differ in sound_speed"):
        result = pgflex.solve(case, dt="4h", first_stage={"supply": "field"})
    assert result.supply.sel(supplier="lng", scenario="shut")[3:].max() < 1e-5
    assert result.scenario_cost[0] < result.scenario_cost[1]


@pytest.mark.slow
def test_every_scenario_holds(small):
    held = pgflex.solve(
        windy(small).isel(scenario=[0, 2]).drop_vars("scenario_probability"),
        dt="4h",
        first_stage="supply",
        hold=True,
    )
    assert [pgflex.replay(held.isel(scenario=k)).status.item() for k in range(2)] == ["feasible"] * 2


def test_other_dimensions_go_to_a_sweep(tmp_path):
    case = newsvendor()
    family = case.assign(generation_cost=case.generation_cost * xr.DataArray([1, 2], {"level": [1, 2]}))
    study = pgflex.sweep(family, first_stage=["generation:cheap"], workers=0, store=tmp_path / "store")
    assert study.cost.values == pytest.approx([1100, 2200]) and study.generation.dims[:2] == (
        "level",
        "scenario",
    )
    assert study.pgflex.point(level=2).pgflex.check()["ok"].all()
    assert pgflex.compare(case, "nlp", first_stage="generation:cheap")["cost"].item() == pytest.approx(1100)
    with pytest.raises(pgflex.CaseError, match="also has the dimension 'level'"):
        pgflex.solve(family, first_stage=[])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"scenario_probability": ("scenario", [0.5, 0.6])}, {}, "sums to 1.1"),
        ({"scenario_probability": ("scenario", [1.0, 0.0])}, {}, "must be positive"),
        ({"power_load_bus": (("scenario", "power_load"), [["a"], ["b"]])}, {}, "all share one network"),
        ({}, {"first_stage": ["suply"]}, "unknown name 'suply'. Choose from 'supply'"),
        ({}, {"first_stage": ["supply"]}, "has no supplier"),
        ({}, {"first_stage": ["commitment"]}, "has no generator_committable"),
        ({}, {"first_stage": "generation:coal"}, "no generator 'coal'"),
        ({}, {"first_stage": None}, "give first_stage"),
        ({}, {"method": "milp"}, "Use nlp, slp or pelp"),
        ({}, {"initial": "warmup"}, "another state in each scenario"),
    ],
)
def test_a_wrong_two_stage_problem_is_refused(change, options, message):
    with pytest.raises(pgflex.CaseError, match=message):
        pgflex.solve(newsvendor().assign(change), **{"first_stage": []} | options)


def test_a_first_stage_needs_scenarios_and_one_horizon():
    with pytest.raises(pgflex.CaseError, match="needs a case with the dimension 'scenario'"):
        pgflex.solve(pgflex.from_tables(**power_tables(), power_demand=hourly(d=[1, 2])), first_stage=[])
    with pytest.raises(pgflex.CaseError, match="rolling cannot take first_stage"):
        pgflex.rolling(newsvendor(), first_stage=[])


def test_steady_physics_has_no_state_to_share():
    case = one_pipe().assign(gas_demand=xr.DataArray([10.0, 20.0], {"scenario": ["mild", "cold"]}))
    assert pgflex.solve(case, "st", first_stage=[]).scenario_cost.values == pytest.approx([3600, 7200])


def test_only_the_shared_plants_are_kept_for_unseen_scenarios():
    """The dear plant must make 50 MW for the high demand. Then 40 more come from the cheap one."""
    case = pgflex.from_tables(**power_tables())
    demand = xr.DataArray([250.0, 100.0], {"scenario": ["high", "low"]})
    plan = pgflex.solve(case.assign(power_demand=demand), first_stage=["generation:dear"])
    trial = pgflex.try_first_stage(plan, case.assign(power_demand=90.0), workers=0)
    assert trial.cost.item() == pytest.approx(50 * 50 + 40 * 10)


def test_the_limits_on_pressure_may_differ_by_scenario():
    """The demand is more than the pipe can carry, so each scenario gets what its lowest pressure allows."""
    lowest = xr.DataArray([30.0, 40.0, 50.0], coords={"scenario": list("abc")})
    case = one_pipe(gas_demand=hourly(d=[200, 200]), **power_tables()).assign(pressure_min=lowest)
    result = pgflex.solve(case, "st", first_stage=["generation"])
    most = np.sqrt((60**2 - lowest.values**2) / weymouth(50, 0.5))
    assert result.supply.isel(time=0, supplier=0).values == pytest.approx(most, rel=1e-4)
    assert "pressure_min" in set(result.pgflex.binding()["limit"])


@pytest.mark.parametrize(
    ("name", "factors", "cause"),
    [("sound_speed", [1, 1.01], "differ in sound_speed"), ("gas_demand", [1, 1.5], "most gas is shed")],
)
def test_a_common_steady_step_that_cannot_suit_all_scenarios_warns(name, factors, cause):
    case = one_pipe(gas_demand=hourly(d=[20, 20])).assign(pressure_fixed=np.nan)
    state = pgflex.solve(case, dx="20km")
    case[name] = case[name] * xr.DataArray(factors, dims="scenario")
    with pytest.warns(pgflex.PgflexWarning, match=f"first step.*{cause}.*initial"):
        pgflex.solve(case, dx="20km", first_stage=[])
    assert pgflex.solve(case, dx="20km", first_stage=[], initial=state).gas_shed.max() < 1e-3
