"""The reserve that plants hold, and whether the pipes can fuel it."""

import pytest
from hand_cases import gas_per_bar, gas_tables, hourly, pipes, plants, power_tables

import pgflex


def short_of_reserve(**more):
    """The cheap plant alone, with 10 MW to spare."""
    columns = {"generator_committable": [False, True], "commitment_fixed": [None, 0], "generation_min": 0.0}
    case = plants([190] * 3, **columns)
    return pgflex.with_profiles(case, reserve_required=hourly(all=[0, 10, 25])["all"]).assign(more)


def test_reserve_costs_what_the_plant_that_holds_it_gives_up():
    with pytest.warns(pgflex.PgflexWarning, match="Load is shed in a step in which reserve has a price"):
        result = pgflex.solve(short_of_reserve(reserve_shortfall_cost=5000))
    assert result.power_shed.values.ravel() == pytest.approx([0, 0, 15], abs=1e-4)
    assert result.reserve_price.values == pytest.approx([0, 990, 990], abs=1e-3)


@pytest.mark.parametrize(("shedding", "price"), [(1000, (1000 - 50) / 2), (60, (60 - 50) / 2), (30, 10)])
def test_the_reserve_falls_short_before_any_load_is_shed(shedding, price):
    with pytest.warns(pgflex.PgflexWarning, match="reserve falls short"):
        result = pgflex.solve(short_of_reserve(power_shed_cost=shedding))
    assert result.power_shed.max() < 1e-4
    assert result.reserve_shortfall.values == pytest.approx([0, 0, 15], abs=1e-4)
    assert result.cost.item() == pytest.approx(10 * 570 + 15 * price)
    assert result.pgflex.statistics()["cost"].sum() == pytest.approx(result.cost.item())


def test_a_program_may_call_its_own_variable_reserve_shortfall():
    problem = pgflex.build(plants([100]).assign(reserve_required=5))
    problem.add_cost(problem.model.add_variables(lower=7, name="reserve_shortfall"))
    result = problem.solve()
    assert (result.reserve_shortfall.item(), result.cost.item()) == pytest.approx((7, 1007), abs=1e-3)
    assert result.pgflex.check()["ok"].all()


@pytest.mark.parametrize("demand", [[100, 100], [250, 200]], ids=["first step", "while it falls"])
def test_a_slow_plant_holds_no_more_reserve_than_its_ramp(demand):
    case = plants(demand, generation_max=[demand[-1], 200], ramp_up=[500, 5])
    case = case.assign(reserve_required=("time", [60 * (demand[0] == 100), 30]))
    result = pgflex.solve(case, ramps=True)
    assert result.reserve.sel(generator="dear").max() == pytest.approx(5, abs=1e-4)


def test_reserve_is_within_the_ramp_and_may_start_a_plant():
    case = plants(
        [100, 100],
        generator_committable=True,
        generation_min=10.0,
        ramp_up=[20, 100],
        generation_initial=[100, 0],
    )
    assert pgflex.solve(case.assign(reserve_required=50), ramps=False).commitment[0].values.tolist() == [1, 0]
    assert pgflex.solve(case.assign(reserve_required=50), ramps=True).commitment[0].values.tolist() == [1, 1]
    with pytest.raises(pgflex.SolveError, match="reserve_required"):
        pgflex.solve(case.assign(reserve_required=500))


def sealed(**generator):
    """A gas-fired plant at the end of a short pipe, whose supply is fixed at the 5 kg/s that it burns."""
    tables = gas_tables("ab", 0.0) | {"pipe": pipes("ab", length=10.0)}
    tables["node"] |= {"pressure_fixed": None}
    columns = {
        "generator_node": ["b", ""],
        "generator_fuel_rate": [0.05, 0],
        "generation_cost": [0, 50],
    } | generator
    return pgflex.from_tables(**tables, **power_tables(**columns), power_demand=hourly(d=[100] * 2))


@pytest.mark.parametrize("required", [20.0, 80.0])
def test_flexibility_says_whether_the_pipes_can_deliver_the_reserve(required):
    case = sealed(generator_committable=[False, True], generation_cost_constant=[0, 9])
    case = case.assign(reserve_required=required, supply_min=5.0, pressure_max=60.0, pressure_min=50.0)
    result = pgflex.solve(case)
    found = pgflex.flexibility(result, "1h", starts=["01:00"], workers=0)
    spare = (result.pressure[1, 1].item() - 50) * gas_per_bar(10, 0.5) / 3600 / 0.05
    assert found.reserve_held.item() == pytest.approx(required)
    assert found.reserve_deliverable.item() == pytest.approx(min(required, spare), rel=0.02)
    assert found.reserve_is_deliverable.item() == (required == 20) == (found.reserve_limit.item() == "")


def test_flexibility_respects_commitment_and_ramps():
    case = sealed(ramp_up=[7, 500], generator_committable=True, generation_min=[90, 0])
    found = pgflex.flexibility(pgflex.solve(case, ramps=True), "1h", starts=["01:00"], workers=0)
    assert found.extra_power.values.ravel() == pytest.approx([7, -10], abs=1e-3)
    assert found["limit"].values.ravel().tolist() == ["ramp_up", "generation_min"]
    off = pgflex.solve(case.assign(generation_min=("generator", [150, 0])))
    assert (pgflex.flexibility(off, "1h", workers=0).extra_power == 0).all()


def with_battery(demand, required, **battery):
    """Only the cheap plant may hold reserve, and each MW of it costs 50 - 10."""
    tables = power_tables(generation_max=[100.0, 200.0], reserve_max=[20.0, 0.0])
    tables["battery"] = {"battery_bus": ["b"], "battery_capacity": 50, "battery_power": 30} | battery
    return pgflex.from_tables(**tables, power_demand=hourly(d=demand), reserve_required=required)


@pytest.mark.parametrize(
    ("battery", "held", "limit"),
    [
        ({"battery_reserve_max": 25}, 25, "battery_reserve_max"),
        ({"battery_power": 22}, 22, "battery_power"),
        ({"battery_initial": 30, "battery_efficiency": 0.8}, 24, None),
        ({"battery_level_min": 27}, 23, "battery_level_min"),
    ],
)
def test_a_battery_holds_what_it_can_give_for_an_hour(battery, held, limit):
    case = with_battery([150], 40.0, **{"battery_reserve_max": 40, "battery_initial": 50} | battery)
    result = pgflex.solve(case, dt="30min")
    assert result.battery_reserve.mean().item() == pytest.approx(held, abs=1e-4)
    assert result.cost.item() == pytest.approx(100 * 10 + 50 * 50 + 40 * (40 - held))
    table = result.pgflex.statistics()
    assert table.loc["battery", "profit"].item() == pytest.approx(40 * held, rel=1e-4)
    assert table.loc["reserve", "payment"].item() == pytest.approx(40 * 40, rel=1e-4)
    if limit:
        assert result.pgflex.binding().set_index("limit")["value"][limit] == pytest.approx(40, rel=1e-4)


def test_reserve_beyond_those_limits_falls_short_at_its_cost():
    case = with_battery([150], 40.0, battery_reserve_max=5, battery_initial=50)
    result = pgflex.solve(case.assign(reserve_shortfall_cost=100))
    assert result.reserve.values[0] == pytest.approx([20, 0], abs=1e-4)
    assert result.reserve_shortfall.item() == pytest.approx(15)
    assert result.pgflex.binding().set_index("limit")["value"]["reserve_max"] == pytest.approx(100 - 40)
    with pytest.warns(pgflex.PgflexWarning, match="reserve falls short"):
        assert pgflex.solve(case).reserve_shortfall.item() == pytest.approx(15)


def test_a_battery_holds_no_reserve_on_energy_that_it_has_yet_to_store():
    case = with_battery([0, 0], 40.0, battery_reserve_max=20).assign(reserve_shortfall_cost=100)
    result = pgflex.solve(case)
    assert result.battery_reserve.values.ravel() == pytest.approx([0, 20], abs=1e-4)
    wrong = result.assign(battery_reserve=result.battery_reserve + 1).pgflex.check()
    assert wrong.loc["battery_reserve_energy", "error"] == pytest.approx(1, abs=1e-4)
