"""A user's own terms in the balances, and the expressions that a problem offers."""

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hand_cases import gas_per_bar, gas_tables, hourly, link, one_pipe, power_tables
from random_mixes import write_a_component_oneself

import pgflex

RATE = 0.05  # kg/s for each MW, so that its power costs 18 a MWh


def without_a_gas_plant(**more):
    profiles = {"gas_demand": hourly(d=[20, 70, 40]), "power_demand": hourly(d=[50, 300, 100])}
    return one_pipe(**power_tables(generation_cost=[30.0, 50.0]) | profiles | more)


def with_a_gas_plant(case):
    plant = {"generator": ["gas"], "generator_bus": "b", "generation_max": 250.0, "generation_cost": 2.0}
    return pgflex.add(case, generator=plant | {"generator_node": "b", "generator_fuel_rate": RATE})


def gas_plant(problem):
    steps = [problem.case.indexes[dim] for dim in ("scenario", "time") if dim in problem.case.dims]
    output = problem.model.add_variables(0, 250, steps, name="output")
    problem.inject(output, bus="b")
    problem.inject(-RATE * output, node="b")
    problem.add_cost(2 * problem.step_hours * problem.case.get("scenario_probability", 1) * output)


@pytest.mark.parametrize("options", [{}, {"method": "slp"}, {"method": "pelp"}, {"method": "milp"}])
def test_a_gas_plant_of_ones_own_is_the_built_in_one(options):
    case = without_a_gas_plant()
    own = pgflex.solve(case, customise=gas_plant, **options)
    built_in = pgflex.solve(with_a_gas_plant(case), **options)
    assert own.cost.item() == pytest.approx(built_in.cost.item(), rel=1e-5)
    assert own.output.values == pytest.approx(built_in.generation.sel(generator="gas").values, abs=0.05)
    for name in ("gas_price", "power_price"):
        assert own[name].values == pytest.approx(built_in[name].values, rel=1e-3)


def test_an_injection_counts_in_the_check_the_statistics_the_file_and_the_replay(tmp_path):
    case = without_a_gas_plant()
    built_in = pgflex.solve(with_a_gas_plant(case))
    pgflex.save_result(pgflex.solve(case, customise=gas_plant), tmp_path / "own.nc")
    own = pgflex.load_result(tmp_path / "own.nc")
    assert own.pgflex.check()["ok"].all()
    for name, balance in (("gas_injection", "gas_balance"), ("power_injection", "power_balance")):
        assert not own.assign({name: 0.9 * own[name]}).pgflex.check().loc[balance, "ok"]
    table, plant = own.pgflex.statistics(), built_in.pgflex.statistics().loc["generator", "gas"]
    assert table.loc[("gas_injection", "b"), "payment"] == pytest.approx(plant["payment"], rel=1e-3)
    assert table.loc["power_injection"].index.tolist() == ["b"]
    assert table.loc[("power_injection", "b"), ["energy", "revenue"]].tolist() == pytest.approx(
        plant[["energy", "revenue"]].tolist(), rel=1e-3
    )
    replays = [pgflex.replay(each, "15min", "25km").pressure.values for each in (own, built_in)]
    assert replays[0] == pytest.approx(replays[1], abs=0.01)
    assert "own terms" in own.pgflex.plot.dispatch().get_legend_handles_labels()[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"hold": True}, {"first_stage": ["supply"], "hold": True}, {"starts": 3}]
)
def test_it_holds_and_has_scenarios_as_the_built_in_one(options):
    case = without_a_gas_plant(gas_demand=hourly(d=[40, 60, 50]), supply_cost=hourly(s=[0.1, 0.15, 0.1]))
    if "first_stage" in options:
        case["power_demand"] = case.power_demand * xr.DataArray([1, 0.8], {"scenario": ["high", "low"]})
    own = pgflex.solve(case, customise=gas_plant, **options)
    built_in = pgflex.solve(with_a_gas_plant(case), **options)
    assert own.cost.item() == pytest.approx(built_in.cost.item(), rel=2e-4)
    if options == {"hold": True}:
        assert pgflex.replay(own).attrs["verdict"].startswith("Holds")


def test_places_are_matched_by_label_and_other_dimensions_are_summed():
    problem = pgflex.build(pgflex.from_tables(**power_tables(), power_demand=hourly(d=[100, 100])))
    times = problem.case.indexes["time"]
    draws = xr.DataArray([[1.0, 2, 4], [10, 20, 40]], {"time": times[::-1], "pump": ["x", "y", "z"]})
    problem.inject(-draws, bus=xr.DataArray(["b", "a", ""], {"pump": ["z", "x", "y"]}))
    problem.inject(draws / 10, bus="a")
    problem.inject(3, bus="b")
    result = problem.solve()
    assert result.power_injection.values == pytest.approx(np.array([[-10 + 7, -40 + 3], [-1 + 0.7, -4 + 3]]))
    assert result.cost.item() == pytest.approx(10 * (140 + 101.3), rel=1e-6)


def test_a_shifted_or_masked_term_is_absent_where_it_has_no_value():
    problem = pgflex.build(pgflex.from_tables(**power_tables(), power_demand=hourly(d=[100, 100])))
    moved = problem.model.add_variables(5, 5, [problem.case.indexes["time"]], name="moved")
    problem.inject(moved.shift(time=1), bus="b")
    assert problem.solve().power_injection.sel(bus="b").values == pytest.approx([0, 5])


def over(problem, **coords):
    return problem.model.add_variables(0, 1, [pd.Index(each, name=dim) for dim, each in coords.items()])


LATER = pd.date_range("2025-01-02", periods=3, freq="h")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.inject(1, node="c"), "no node 'c'.*'a', 'b'"),
        (lambda p: p.inject(1, bus=""), "no bus ''"),
        (lambda p: p.inject(1), "one place"),
        (lambda p: p.inject(1, node="a", bus="a"), "one place"),
        (lambda p: p.inject(over(p, time=LATER), node="a"), "other labels of time.*2025-01-02"),
        (lambda p: p.inject(over(p, time=p.case.indexes["time"][:2]), node="a"), "other labels of time"),
        (lambda p: p.inject(over(p, hour=range(3)), node="a"), "dimension 'hour'"),
        (lambda p: p.inject(p.model["supply"].isel(time=0).sum("supplier"), node="a"), "one time"),
        (lambda p: p.inject(p.model["supply"] ** 2, node="a"), "QuadraticExpression cannot"),
        (lambda p: p.inject("much", node="a"), "str cannot"),
        (lambda p: p.inject(np.nan, node="a"), "missing or infinite"),
        (lambda p: p.inject(linopy.Model().add_variables(), node="a"), "another model"),
        (lambda p: p.inject(p.model["generation"], bus=["a", "b"]), "DataArray of labels"),
        (lambda p: p.inject(p.model["supply"], bus=p.case.generator_bus), "own dimensions"),
        (lambda p: p.inject(p.model["generation"], bus=p.case.generator_bus[:1]), "labels of generator"),
        (lambda p: p.expressions["linepak"], "no expression 'linepak'.*'linepack'"),
        (lambda p: p.relaxation("misocp"), "'pelp' or 'milp'"),
        (lambda p: p.linearisation(pgflex.solve(p.case, dx="10km")), "other labels of segment"),
        (lambda p: p.linearisation(pgflex.solve(p.case, dt="3h")), "other labels of time"),
        (lambda p: p.linearisation(p.case), "needs one result"),
        (lambda p: pgflex.solve(p.case, customise="heat"), "Give a function"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(call, message):
    problem = pgflex.build(without_a_gas_plant())
    before = problem.model.constraints["gas_balance"]
    with pytest.raises(pgflex.CaseError, match=message):
        call(problem)
    assert problem.model.constraints["gas_balance"] is before


def test_a_network_that_the_case_lacks_is_named():
    with pytest.raises(pgflex.CaseError, match="no bus"):
        pgflex.build(one_pipe()).inject(1, bus="a")


def test_a_variable_may_have_the_name_of_an_injection_until_there_is_one():
    problem = pgflex.build(one_pipe())
    problem.model.add_variables(7, 7, name="gas_injection")
    result = problem.solve()
    assert result.gas_injection.item() == 7 and result.pgflex.check()["ok"].all()
    problem.inject(1, node="b")
    with pytest.raises(pgflex.CaseError, match="'gas_injection'.*Rename"):
        problem.solve()


def test_a_valve_that_caps_an_injection_says_so():
    tables = gas_tables("ab", demand=1.0) | {"valve": link("valve", "ab", valve_switchable=True)}
    problem = pgflex.build(pgflex.from_tables(**tables))
    sold = problem.model.add_variables(0, 100, name="sold")
    problem.inject(-sold, node="b")
    problem.add_cost(-3600 * sold)
    with pytest.warns(pgflex.PgflexWarning, match="valve carries the most"):
        problem.solve()


def test_the_expressions_have_their_values_by_hand():
    case = with_a_gas_plant(without_a_gas_plant()).assign(generator_emissions=("generator", [0.9, 0.4, 0]))
    problem = pgflex.build(case, dt="30min", dx="25km")
    for name, expression in problem.expressions.items():
        seen = problem.model.add_variables(coords=expression.const.coords, name=f"seen_{name}")
        problem.model.add_constraints(seen == expression, name=name)
    result = problem.solve()
    mean = (result.segment_pressure_from + result.segment_pressure_to).mean("segment") / 2
    fuel = RATE * result.generation.sel(generator="gas").values
    tonnes = 0.5 * result.generation.values @ [0.9, 0.4, 0] + fuel * 1800 * 2.75 / 1000
    assert result.seen_linepack.sel(pipe="ab").values == pytest.approx(gas_per_bar(50, 0.5) * mean.values)
    assert result.seen_generator_fuel.values == pytest.approx(np.outer(fuel, [0, 0, 1]), abs=1e-5)
    assert result.seen_emissions.values == pytest.approx(tonnes, rel=1e-5)


def test_a_floor_on_the_linepack_binds():
    case = one_pipe(gas_demand=hourly(d=[20, 20, 20]), supply_cost=hourly(s=[0.1, 0.3, 0.1]))
    case = case.assign(pressure_fixed=np.nan, pressure_max=60.0)
    problem = pgflex.build(case, restore="none")
    problem.model.add_constraints(problem.expressions["linepack"] >= 55 * gas_per_bar(50, 0.5), name="floor")
    assert problem.solve().linepack.min().item() == pytest.approx(55 * gas_per_bar(50, 0.5), rel=1e-6)


@pytest.mark.filterwarnings("ignore:.*reserve")
@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, 3, 6))])
def test_own_components_in_random_mixes(seed):
    assert write_a_component_oneself(seed) == "held"
