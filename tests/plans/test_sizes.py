"""Sizes in plans that are solved by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hand_cases import gas_tables, hourly, link, pipes, power_tables

import pgflex

HEAT = 48.96


def two_days(*weights):
    return xr.DataArray(list(weights), {"period": ["a", "b"]})


def grid(demand=(100, 160), capacity=np.inf, **tables):
    """Power for 10 at bus a, up to 100 MW, and for 50 at bus b. Each hour comes 1,000 times a year."""
    own = power_tables(generation_max=[100.0, 200.0]) | {
        "line": link("line", "ab", line_reactance=0.1, line_capacity=capacity)
    }
    return pgflex.from_tables(**own | tables, power_demand=hourly(d=demand)).assign(period_weight=1000)


@pytest.mark.parametrize(("cost", "built", "running"), [(30e3, 60, 2600), (50e3, 0, 5000)])
def test_a_plant_is_built_for_the_hours_that_pay_for_it(cost, built, running):
    """Each MW saves 40 in one hour of the two, so 40,000 a year."""
    plan = pgflex.invest(grid().assign(generator_build_cost=("generator", [cost, np.nan])))
    assert plan.generator_built.values == pytest.approx([built, 0], abs=1e-3)
    assert plan.build_cost.item() == pytest.approx(cost * built, abs=5)
    assert plan.cost.item() == pytest.approx(1000 * running + cost * built, rel=1e-6)
    assert plan.power_price.sel(bus="b").values[0, 1] == pytest.approx(min(10 + cost / 1000, 50), rel=1e-4)
    assert plan.generation_max.values == pytest.approx([100 + built, 200], abs=1e-3)


def test_without_periods_the_horizon_fills_a_year():
    plan = pgflex.invest(grid().drop_vars("period_weight"))
    assert plan.period_weight.values == [4380]
    assert plan.cost.item() == pytest.approx(4380 * 5000, rel=1e-6)
    assert "nothing" in plan.pgflex.summary()


def test_steps_that_share_a_peak_share_its_cost():
    """One more MW in either hour alone would cost the whole 30,000, but the plant earns that only once."""
    plan = pgflex.invest(grid((160, 160)).assign(generator_build_cost=("generator", [30e3, np.nan])))
    assert (plan.power_price.sel(bus="b") - 10).sum().item() == pytest.approx(30, rel=1e-4)


def test_periods_share_a_size_and_prices_are_for_one_mwh():
    """Up to 120 MW the plant saves 40 in 3,000 + 100 hours, and beyond that in 100."""
    case = grid((1, 1)).assign(generator_build_cost=("generator", [30e3, np.nan]))
    plan = pgflex.invest(
        case.assign(power_demand=case.power_demand * two_days(120, 160), period_weight=two_days(1500, 50))
    )
    assert plan.generator_built.values[0] == pytest.approx(20, abs=1e-3)
    assert plan.period_cost.values == pytest.approx([2400, 6400], rel=1e-5)
    assert plan.power_price.sel(bus="b").mean("time").values == pytest.approx(
        [10 + 26e3 / 3000, 50], rel=1e-4
    )
    assert plan.sel(period="b").pgflex.check()["ok"].all()
    assert "6,400 currency" in plan.sel(period="b").pgflex.summary()
    assert "920,000 currency" in plan.sel(period=["b"]).pgflex.summary()


def test_the_least_and_the_most_to_build_and_giving_up():
    case = grid().assign(
        generator_build_cost=("generator", [30e3, 1e3]),
        generator_build_max=20,
        generator_build_min=("generator", [0, -200]),
    )
    plan = pgflex.invest(case)
    assert plan.generator_built.values == pytest.approx([20, -160], abs=1e-3)
    values = plan.pgflex.binding().set_index(["limit", "where"])["value"]
    assert values["generator_build_max", "generator cheap"] == pytest.approx(40e3 + 1e3 - 30e3, rel=1e-3)


def test_a_line_and_a_link_grow_both_ways():
    case = grid((50, 100), capacity=30).assign(line_from=("line", ["b"]), line_to=("line", ["a"]))
    plan = pgflex.invest(case.assign(line_build_cost=60e3))
    assert plan.line_built.item() == pytest.approx(20, abs=1e-3)
    assert plan.line_reactance.item() == 0.1
    both_ways = pgflex.add(
        case, link=link("link", "ba", link_flow_min=-5, link_flow_max=5, link_build_cost=60e3)
    )
    assert pgflex.invest(both_ways).link_built.item() == pytest.approx(15, abs=1e-3)


def test_wind_grows_in_proportion():
    """A farm of 40 MW gives half of that in the second hour. Three times its size covers the 60 MW there."""
    case = grid(
        (160, 160), wind_farm={"wind_farm": ["w"], "wind_farm_bus": "b"}, wind_available=hourly(w=[40, 20])
    )
    plan = pgflex.invest(case.assign(wind_farm_build_cost=25e3))
    assert plan.wind_farm_built.item() == pytest.approx(80, abs=1e-3)
    assert plan.wind_available.values.ravel() == pytest.approx([120, 60], abs=1e-3)
    year = pgflex.with_profiles(case.isel(time=[0]), wind_available=hourly(w=[10, 0, 30]))
    assert plan.pgflex.built_case(year).wind_available.values.ravel() == pytest.approx([30, 0, 90], abs=1e-3)
    new = case.assign(wind_available=0 * case.wind_available, wind_farm_build_cost=25e3)
    with pytest.raises(pgflex.CaseError, match="no wind to scale"):
        pgflex.invest(new)
    plan = pgflex.invest(new.assign(wind_available_per_built=("time", [1, 0.5])))
    assert plan.wind_farm_built.item() == pytest.approx(120, abs=1e-3)
    with pytest.raises(pgflex.CaseError, match="wind_available_per_built only for its own steps"):
        plan.pgflex.built_case(year)


def test_a_battery_has_its_power_and_its_energy_apart_and_is_periodic():
    """It gives 48 MW in the first hour, from the 60 MWh that it takes in over the other two."""
    battery = {"battery": ["x"], "battery_bus": "b", "battery_capacity": 0, "battery_power": 0}
    battery |= {
        "battery_discharge_efficiency": 0.8,
        "battery_build_cost": 5e3,
        "battery_energy_build_cost": 2e3,
    }
    case = grid((148, 60, 60), battery=battery)
    plan = pgflex.invest(case)
    assert [plan.battery_built.item(), plan.battery_energy_built.item()] == pytest.approx([48, 60], abs=1e-3)
    assert plan.cost.item() == pytest.approx(1000 * 10 * 280 + 48 * 5e3 + 60 * 2e3, rel=1e-6)
    assert plan.pgflex.statistics().loc["year", "battery", "x"]["profit"] * 1000 == pytest.approx(
        360e3, rel=1e-4
    )
    assert "battery energy x" in plan.pgflex.summary()
    into = plan.pgflex.built_case(case.drop_dims("battery"))
    assert [into.battery_power.item(), into.battery_capacity.item()] == pytest.approx([48, 60], abs=1e-3)
    assert "battery_build_cost" not in into
    assert pgflex.invest(plan).battery_built.item() == pytest.approx(48, abs=1e-3)
    with pytest.warns(pgflex.PgflexWarning, match="has none of the other"):
        pgflex.invest(case.drop_vars("battery_energy_build_cost"))


def test_a_battery_is_built_for_the_reserve_that_no_plant_may_hold():
    battery = {"battery_bus": ["b"], "battery_capacity": 0, "battery_power": 0, "battery_reserve_max": 99}
    battery |= {"battery_efficiency": 0.8, "battery_build_cost": 5e3, "battery_energy_build_cost": 2e3}
    plan = pgflex.invest(grid((90, 90), battery=battery, reserve_required=20).assign(reserve_max=0))
    assert [plan.battery_built.item(), plan.battery_energy_built.item()] == pytest.approx([20, 25], abs=1e-3)
    assert plan.reserve_price.sum().item() * 1000 == pytest.approx(5e3 + 2e3 / 0.8, rel=1e-3)


def test_an_electrolyser_takes_the_spare_cheap_power():
    """Each MWh for 10 makes 0.7 MWh of gas, which is worth 0.7 × 3600 / 48.96 × 0.5 = 25.7."""
    made = {
        "electrolyser_bus": ["a"],
        "electrolyser_node": "b",
        "electrolyser_capacity": 0,
        "electrolyser_efficiency": 0.7,
    }
    case = grid(
        (70, 70), **gas_tables("ab"), pipe=pipes("ab"), electrolyser=made | {"electrolyser_build_cost": 20e3}
    )
    plan = pgflex.invest(case.assign(supply_cost=0.5), "st")
    assert plan.electrolyser_built.item() == pytest.approx(30, abs=0.05)
    assert plan.power_price.sel(bus="a").mean().item() == pytest.approx(
        0.7 * 3600 / HEAT * 0.5 - 10, rel=1e-3
    )


def seasons(days=("0 1 2", "3 4"), weights=(3, 2)):
    """Gas costs 0.1 on three days and 0.3 on two. Each takes 72,000 kg, and a store costs 0.05 a kg."""
    store = {"storage_node": ["a"], "storage_capacity": 0, "storage_build_cost": 0.05}
    store |= {"storage_injection_max": 50, "storage_withdrawal_max": 50}
    case = pgflex.from_tables(**gas_tables("a"), storage=store, gas_demand=hourly(d=[10, 10]))
    return case.assign(
        supply_cost=two_days(0.1, 0.3), period_weight=two_days(*weights), period_days=two_days(*days)
    )


@pytest.mark.parametrize(("days", "size"), [(("0 1 2", "3 4"), 144e3), (("0 2 3", "1 4"), 96e3)])
def test_a_gas_store_carries_gas_between_days_in_their_order(days, size):
    """Each cheap day adds 48,000 kg. In the second order, two of them come in a row."""
    plan = pgflex.invest(seasons(days))
    assert plan.storage_built.item() == pytest.approx(size, rel=1e-4)
    assert plan.cost.item() == pytest.approx(0.1 * 360e3 + 0.05 * size, rel=1e-5)
    assert plan.storage_day_level.max().item() == pytest.approx(size, rel=1e-4)
    assert plan.sel(period="b").pgflex.check()["ok"].all()
    for name in ("storage_day_level", "storage_built", "period_cost", "build_cost"):
        assert not plan.assign({name: plan[name] + 100}).pgflex.check()["ok"].all()


def test_a_screen_of_one_period_starts_from_what_its_store_has_carried():
    """The dear day lives on the store alone, and so has no need of its supplier."""
    table = pgflex.screen(pgflex.invest(seasons()).sel(period="b"), supplier=True, workers=0)
    assert table["gas_shed"].item() == pytest.approx(0, abs=1)


def test_a_program_may_go_on_using_the_names_of_a_plan():
    problem = pgflex.build(grid().assign(generator_build_cost=1.0, generator_built=0.0))
    for name in ("generator_built", "build_cost", "period_weight"):
        problem.add_cost(problem.model.add_variables(1, 2, [pd.Index([1, 2], name="period")], name=name))
    result = problem.solve()
    assert result.cost.item() == pytest.approx(5006, rel=1e-6)
    assert result.pgflex.check()["ok"].all() and "5,006" in result.pgflex.summary()


def test_without_an_order_a_gas_store_is_periodic():
    assert pgflex.invest(seasons().drop_vars("period_days")).storage_built.item() == pytest.approx(0, abs=5)


def test_a_yearly_cap_on_co2():
    """The cheap plant emits 1 t for each MWh. Of its 200,000 MWh a year, 50,000 go to the dear one."""

    def cap(problem):
        tonnes = (problem.expressions["emissions"] * problem.case.period_weight).sum()
        problem.model.add_constraints(tonnes <= 150e3, name="cap")
        problem.add_cost(7.0)

    case = grid().assign(generator_emissions=("generator", [1, 0]), period_weight=two_days(300, 700))
    plan = pgflex.invest(case.assign(generator_build_cost=("generator", [30e3, np.nan])), customise=cap)
    assert plan.cost.item() == pytest.approx(10 * 150e3 + 50 * 110e3 + 7, rel=1e-6)
    assert plan.cap_dual.item() == pytest.approx(-40, rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"period_weight": two_days(1, 0)}, {}, "period_weight is 0"),
        ({"period_weight": None, "generation_cost": two_days(1, 2)}, {}, "no period_weight"),
        ({"generator_build_cost": 0}, {}, "generator 'cheap': generator_build_cost is not above 0"),
        ({"generator_build_cost": two_days(1, 2)}, {}, "generator_build_cost differs by period"),
        (
            {"generator_build_cost": 1, "generator_committable": True},
            {},
            "a committable plant cannot be sized",
        ),
        ({"generation_cost": xr.DataArray([1, 2], dims="scenario")}, {}, "takes no scenarios"),
        ({}, {"method": "milp"}, "invest cannot use milp"),
        ({}, {"initial": "steady"}, "ends as it began"),
        ({}, {"first_stage": "generation"}, "Leave out first_stage"),
    ],
)
def test_what_a_plan_cannot_do_is_refused(changes, options, words):
    case = grid().assign({name: each for name, each in changes.items() if each is not None})
    with pytest.raises(pgflex.CaseError, match=words):
        pgflex.invest(case.drop_vars([name for name, each in changes.items() if each is None]), **options)


@pytest.mark.parametrize("wrong", [{"weights": (4, 2)}, {"days": ("0 1 2", "2 4")}, {"days": ("0 1 2", "x")}])
def test_days_that_do_not_fit_their_weights_are_refused(wrong):
    with pytest.raises(pgflex.CaseError, match="period_days"):
        pgflex.invest(seasons(**wrong))


def test_a_limit_on_building_without_a_cost_has_no_effect():
    with pytest.warns(pgflex.PgflexWarning, match="line_build_max has no effect without line_build_cost"):
        pgflex.invest(grid().assign(line_build_max=5))


def test_a_sweep_of_plans_and_its_store(tmp_path):
    costs = xr.DataArray([30e3, 50e3], {"price": ["low", "high"]}) * xr.DataArray(
        [1, np.nan], dims="generator"
    )
    case = grid().assign(generator_build_cost=costs, period_weight=two_days(300, 700))
    study = pgflex.sweep(case, workers=0, store=tmp_path)
    assert study.generator_built.sel(generator="cheap").values == pytest.approx([60, 0], abs=1e-3)
    point = study.pgflex.point(price="low")
    assert point.pgflex.check()["ok"].all()
    assert point.pgflex.built_case().generation_max.values == pytest.approx([160, 200], abs=1e-3)
    assert study.pgflex.statistics().loc["low", "a", "generator", "cheap"]["energy"] == pytest.approx(
        260, abs=1e-2
    )
    assert pgflex.sweep(case, workers=0, invest=False).cost.values == pytest.approx(
        np.full((2, 2), 5000), rel=1e-6
    )
