"""What a run takes over from a schedule: in rolling, with initial=result, and in try_first_stage."""

import numpy as np
import pytest
import xarray as xr
from hand_cases import gas_per_bar, gas_tables, hourly, link, one_pipe, pipes, plants
from random_mixes import go_on_from_a_cut, resume_with_a_guide, try_on_its_own_scenarios

import pgflex

SEEDS = [1, 2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, 3, 9, 90, 122))]


def by_scenario(*values):
    return xr.DataArray(list(values), dims="scenario")


@pytest.mark.filterwarnings("ignore:.*reserve")
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("holds", [go_on_from_a_cut, try_on_its_own_scenarios])
def test_a_random_mix_keeps_its_cost(holds, seed):
    assert holds(seed) == "held"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*reserve")
def test_a_random_mix_resumes():
    assert resume_with_a_guide(1) == "held"


@pytest.mark.parametrize(
    ("columns", "demand", "out", "horizon", "cost"),
    [
        ({"min_up_time": 3}, [20, 20, 100, 100, 100, 100], (3, 6), "3h", 50 * 340 + 10 * 100),
        ({"min_up_time": 3}, [20, 20, 100, 100, 100, 100], (4, 5), "4h", 50 * 140 + 10 * 300),
        ({"min_down_time": 5, "commitment_fixed": [1, None]}, [100] * 6, (2, 3), "3h", 50 * 100 + 10 * 500),
        ({"ramp_up": [20, 500]}, [150] * 6, (1, 3), "4h", 50 * 300 + 10 * 600),
    ],
)
def test_an_outage_may_lie_at_a_seam(columns, demand, out, horizon, cost):
    case = pgflex.outage(
        plants(demand, **columns), generator="cheap", start=f"{out[0]}:00", end=f"{out[1]}:00"
    )
    assert pgflex.rolling(case, horizon, "3h", ramps=True).cost.item() == pytest.approx(cost)


def test_a_stop_at_a_seam_leaves_from_the_lowest_output_before_it():
    case = plants([80, 80, 80, 0, 0, 0], ramp_down=[10, 500])
    case = pgflex.with_profiles(case, generation_min=hourly(cheap=[80, 80, 80, 20, 20, 20]))
    assert pgflex.rolling(case, "5h", "3h", ramps=True).cost.item() == pytest.approx(10 * 240)


@pytest.mark.parametrize("physics", ["st", "dy"])
def test_a_pipe_that_is_shut_across_a_seam_keeps_its_gas(physics):
    tables = gas_tables("ab") | {"pipe": pipes("ab", "ba", length=30.0)}
    case = pgflex.from_tables(**tables, gas_demand=hourly(d=[10, 60, 10, 10, 10]))
    joined = pgflex.rolling(pgflex.outage(case, pipe="ba", start="02:00"), "3h", "2h", physics=physics)
    assert np.ptp(joined.linepack.sel(pipe="ba").values[1:]) < 1
    assert joined.pgflex.check()["ok"].all()


@pytest.mark.slow
def test_a_result_as_initial_warns_of_a_store_that_it_leaves_behind(tmp_path):
    store = {"storage_node": ["b"], "storage_capacity": 9000, "storage_initial": 9000, "storage_final": 0}
    case = one_pipe(storage=store | {"storage_injection_max": 9, "storage_withdrawal_max": 9})
    first = pgflex.solve(case)
    pgflex.save_result(first, tmp_path / "first.nc")
    for initial in (first, first.isel(time=-1), tmp_path / "first.nc"):
        with pytest.warns(pgflex.PgflexWarning, match="set storage_initial of storage '0'"):
            pgflex.build(case, initial=initial)
    with pytest.warns(pgflex.PgflexWarning, match="set storage_initial"):
        pgflex.sweep(case, initial=first, workers=0)
    pgflex.build(case.assign(storage_initial=0), initial=first)
    pgflex.build(case, initial=first.drop_dims("storage"))


def test_a_result_as_initial_warns_of_a_plants_state_only_where_that_counts():
    case = plants([20, 100, 100], ramp_up=[100, np.inf])
    first, slow = pgflex.solve(case), case.assign(min_up_time=4)
    pgflex.build(case, initial=first)
    pgflex.build(slow.assign(initial_up_time=2, generation_initial=100), initial=first, ramps=True)
    with pytest.warns(pgflex.PgflexWarning, match="set initial_up_time of generator 'cheap', or"):
        pgflex.build(slow.assign(initial_up_time=3), initial=first)
    with pytest.warns(pgflex.PgflexWarning, match="set generation_initial of generator 'cheap', or"):
        pgflex.build(case.assign(initial_up_time=2), initial=first, ramps=True)


@pytest.mark.parametrize(
    ("shared", "costs"), [("commitment", [3000, 3900]), ("generation:cheap", [3000, 7500])]
)
def test_a_trial_keeps_the_decisions_of_a_plant_that_can_be_off(shared, costs):
    case = plants([100] * 3, min_up_time=2, min_down_time=2, generation_max=[200, 40]).assign(
        reserve_required=50
    )
    plan = pgflex.solve(case.assign(power_demand=by_scenario(100, 120)), first_stage=[shared])
    trial = pgflex.try_first_stage(plan, case.assign(power_demand=by_scenario(100, 130)), workers=0)
    assert trial.cost.values == pytest.approx(costs)


def test_a_trial_switches_as_often_as_its_plan():
    station = link(
        "compressor", "ab", ratio_max=1.5, compressor_fuel_share=0.05, compressor_mode="active|bypass"
    )
    tables = gas_tables("ab") | {"compressor": station}
    tables["node"] |= {"pressure_fixed": None, "pressure_min": [30, 50]}
    case = pgflex.from_tables(**tables, pressure_max=hourly(a=[60, 60, 40, 40]))
    case = case.assign(gas_demand=by_scenario(10, 12))
    trial = pgflex.try_first_stage(pgflex.solve(case, first_stage=[], switch_every="2h"), case, workers=0)
    assert trial.cost.values == pytest.approx(np.array([10, 12]) * 360 * (2 + 2 * 1.05), rel=1e-5)


def test_a_steady_first_step_stays_so_where_the_plan_has_foreseen_it():
    """Gas is dear in the first hour alone. A plan cannot draw on the pipe then, so its trial may not."""
    tables = gas_tables("ab", 10.0) | {"pipe": pipes("ab"), "supply_cost": hourly(s=[0.3, 0.1, 0.1])}
    tables["node"] |= {"pressure_fixed": None, "pressure_max": [70.0, 70.0]}
    case = pgflex.from_tables(**tables)
    plan = pgflex.solve(case)
    trial = pgflex.try_first_stage(
        plan, case.assign(gas_demand=by_scenario(10, 9)), first_stage=[], workers=0
    )
    assert plan.cost.item() == pytest.approx(36000 * 0.5, rel=1e-5)
    assert trial.cost[0].item() == pytest.approx(36000 * 0.5, rel=1e-4)
    assert trial.steady_start.values.tolist() == [True, False]
    assert (plan.initial_pressure.item() - 32) * gas_per_bar(50, 0.5) > 9 * 3600  # enough for that hour
    assert trial.cost[1].item() == pytest.approx(9 * 3600 * 0.3, rel=1e-4)


def test_a_trial_warns_that_it_lacks_the_plans_own_equations():
    plan = pgflex.solve(case := plants([100]), customise=lambda problem: None)
    with pytest.warns(pgflex.PgflexWarning, match="made with customise="):
        pgflex.try_first_stage(plan, case, first_stage=[], workers=0)


def test_a_cyclic_battery_ends_a_trial_where_it_began():
    """The cheap plant makes at least 40 MW, so it could run only if the battery kept the surplus."""
    battery = {"battery_bus": ("battery", ["b"]), "battery_capacity": 90, "battery_power": 50}
    case = plants([30]).assign(**battery, battery_cyclic=True)
    trial = pgflex.try_first_stage(pgflex.solve(case), case, first_stage=[], workers=0)
    assert trial.cost.item() == pytest.approx(50 * 30, rel=1e-5)
