"""Schedules that hold in a replay."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hand_cases import gas_tables, hourly, link, one_pipe, pipes, power_tables
from random_cases import random_problem

import pgflex

slow = pytest.mark.slow


def assert_holds(result):
    replayed = pgflex.replay(result)
    assert replayed.pgflex.violations().empty
    assert result.attrs["verdict"] == replayed.attrs["verdict"]
    assert result.attrs["verdict"].startswith("Holds")
    assert result.pgflex.check()["ok"].all()


@pytest.mark.parametrize(
    ("name", "dt", "method", "percent"),
    [
        pytest.param("small", "1h", "nlp", 1.2, marks=slow),
        pytest.param("gaslib40-ieee24", "1h", "nlp", 0.05, marks=slow),
        pytest.param("small", "1h", "slp", 1.2, marks=slow),
        pytest.param("case-a", "1h", "nlp", 1.3, marks=slow),
        pytest.param("demo", "1h", "nlp", 0.15, marks=slow),
        pytest.param("gaslib40-ieee24", "15min", "nlp", 0.05, marks=slow),
    ],
)
def test_the_named_cases_hold_at_little_extra_cost(request, name, dt, method, percent):
    if name not in ("small", "demo"):
        request.getfixturevalue("shared")
    plain, held = (
        pgflex.solve(name, method=method, dt=dt, hold=hold, certify=hold) for hold in (False, True)
    )
    assert not pgflex.replay(plain).attrs["verdict"].startswith("Holds")
    assert_holds(held)
    assert held.cost <= plain.cost * (1 + percent / 100)
    assert held.hold_premium.item() == pytest.approx(max((held.cost - plain.cost).item(), 0))
    assert held.lower_bound <= plain.cost
    limits = ["pressure_min", "pressure_max", "supply_min", "supply_max"]
    xr.testing.assert_equal(held[limits], plain[limits])
    assert all(word in held.pgflex.summary() for word in ("Holds", "hold premium", "gap"))


def test_settings_that_cost_the_same_are_calm_and_leave_cost_and_prices_alone():
    tables = gas_tables("abcd") | {"pipe": pipes("ab", "cd"), "gas_demand": hourly(d=[10, 30, 5, 25, 10, 20])}
    case = pgflex.from_tables(**tables, compressor=link("compressor", "bc", ratio_max=1.5))
    case = case.assign(pressure_fixed=np.nan)
    plain, held = (pgflex.solve(case, initial="periodic", hold=hold) for hold in (False, True))

    def swing(result):
        return abs((result.pressure.sel(node="c") / result.pressure.sel(node="b")).diff("time")).sum()

    assert_holds(held)
    assert swing(held) < swing(plain) / 5
    assert held.cost.item() == pytest.approx(100 * 3600 * 0.1, rel=1e-5)
    assert held.gas_price.values == pytest.approx(0.1, rel=1e-4)


@pytest.mark.slow
def test_prices_are_the_suppliers_marginal_costs(small):
    held = pgflex.solve(small, dt="4h", hold=True)
    marginal = small.supply_cost + 2 * small.supply_cost_quadratic * held.supply
    inside = (held.supply > 1) & (held.supply < small.supply_max - 1)
    assert inside.sum() > 3
    assert abs(held.gas_price.sel(node=small.supplier_node) / marginal - 1).where(inside).max() < 1e-3


@pytest.mark.slow
def test_added_constraints_and_costs_are_kept(small):
    problem = pgflex.build(small, dt="4h")
    problem.model.add_constraints(problem.model["supply"].sel(supplier="field") <= 40, name="contract")
    problem.add_cost(7 * problem.model["compressor_flow"])
    before = problem.solve()
    held = problem.solve(hold=True)
    assert_holds(held)
    assert held.supply.sel(supplier="field").max() <= 40 + 1e-6
    assert held.contract_dual.min() < 0
    assert held.cost_parts.sel(cost_part="custom").item() == pytest.approx(
        7 * held.compressor_flow.sum().item()
    )
    assert problem.solve().cost == before.cost


def test_the_supply_at_a_held_node_gets_a_margin_too():
    case = one_pipe(gas_demand=hourly(d=[10, 45, 45, 10]), supply_max=40)
    assert "supply_max" in pgflex.replay(pgflex.solve(case, restore="none")).attrs["verdict"]
    assert_holds(pgflex.solve(case, restore="none", hold=True))


def test_what_cannot_hold_is_named():
    # Between two steps, nothing but gas from nowhere could keep the far end at its held pressure.
    case = one_pipe(gas_demand=hourly(d=[40, 40, 40])).assign(
        pressure_fixed=(("time", "node"), [[np.nan, 50], [np.nan, 55], [np.nan, 50]])
    )
    with pytest.raises(pgflex.SolveError, match="pressure_fixed at node b") as raised:
        pgflex.solve(case, hold=True, restore="none")
    assert raised.value.status == "failed"
    assert raised.value.conflicts["limit"].tolist() == ["pressure_fixed"]


def test_a_start_that_is_beyond_a_limit_cannot_hold():
    start = pd.DataFrame({"pipe": ["ab"], "segment": 0, "pressure_bar": 72.0, "flow_kg_s": 0.0})
    case = one_pipe(gas_demand=hourly(d=[10, 10])).assign(pressure_fixed=np.nan)
    with pytest.raises(pgflex.SolveError, match="pressure_max at node"):
        pgflex.solve(case, initial=start, restore="none", hold=True)


def test_without_pipes_every_schedule_holds():
    held = pgflex.solve(pgflex.from_tables(**power_tables()), hold=True)
    assert (held.cost.item(), held.hold_premium.item()) == (pytest.approx(1000), 0)
    assert held.attrs["verdict"].startswith("Holds")


def test_other_methods_say_why_they_cannot_hold():
    case = one_pipe(gas_demand=hourly(d=[20, 30]))
    with pytest.raises(pgflex.CaseError, match="misses the friction law"):
        pgflex.solve(case, method="pelp", hold=True)
    table = pgflex.compare(case, ["nlp", "pelp"], hold=True).loc["dy"]
    assert table.loc["nlp", "verdict"].startswith("Holds")
    assert "misses the friction law" in table.loc["pelp", "message"]


def test_hold_can_be_swept():
    study = pgflex.sweep("line", hold=[False, True], dt="1h", workers=0)
    assert_holds(study.pgflex.point(hold=True))
    assert "hold premium" not in study.pgflex.point(hold=False).pgflex.summary()


@slow
def test_a_rolling_run_holds_across_its_seams():
    case = pgflex.synthetic_case(6, 3, hours=36, step="2h", stress=1.3, seed=2)
    plain, held = (pgflex.rolling(case, "16h", "8h", hold=hold) for hold in (False, True))
    assert not pgflex.replay(plain).attrs["verdict"].startswith("Holds")
    assert_holds(held)
    assert held.hold_premium.item() == pytest.approx((held.cost - plain.cost).item())


@slow
def test_a_small_supplier_at_a_held_node_is_kept_off_both_limits():
    case, options = random_problem(132)
    assert_holds(pgflex.solve(case, hold=True, **options))


@slow
@pytest.mark.parametrize("seed", range(6))
def test_random_problems_hold(seed):
    case, options = random_problem(seed, largest=10)
    assert_holds(pgflex.solve(case, hold=True, **options | {"physics": "dy"}))


@slow
@pytest.mark.parametrize("mode", ["active", "reverse"])
def test_a_compressor_returns_from_an_outage_within_its_ratio(mode):
    """It holds its flow from the start of the step, so the pipe may not have sagged below the field."""
    station = link("compressor", "ab" if mode == "active" else "ba", ratio_max=1.2, compressor_mode=mode)
    tables = gas_tables("abc") | {"compressor": station, "pipe": pipes("bc", diameter=0.6)}
    case = pgflex.from_tables(**tables, gas_demand=hourly(d=[20] * 6)).assign(pressure_max=75.0)
    case = pgflex.outage(case, compressor=case.compressor.item(), start="01:00", end="03:00")
    held = pgflex.solve(case, hold=True)
    assert_holds(held)
    assert pgflex.solve(case).pressure[2, 1] < 59 and held.pressure[2, 1] > 60 - 1e-3


@slow
def test_a_plant_stays_off_if_the_margins_leave_it_no_gas():
    """It draws 60 kg/s or nothing. The plan just allows that, and the replay does not."""
    plants = {"generator_committable": [True, False], "generation_min": [200, 0], "generation_cost": [0, 900]}
    plants |= {"generator_node": ["b", ""], "generator_fuel_rate": [0.3, 0]}
    case = one_pipe(5.0, **power_tables(**plants), power_demand=hourly(d=[0, 200, 0, 0]))
    case = case.assign(supply_cost=0.01, supply_min=0.0)
    case["pressure_min"] = "node", [30, pgflex.solve(case).pressure.min().item() - 0.05]
    held = pgflex.solve(case, hold=True)
    assert_holds(held)
    assert held.commitment.sel(generator="cheap").max() == 0
    assert held.pgflex.log()["outcome"].str.contains("integers anew").any()


@slow
def test_a_large_power_system_stays_as_it_is_while_the_margins_are_free():
    """The pipe can feed the plant at any of many pressures, so holding costs nothing."""
    plants = {"generator_node": ["b", ""], "generator_fuel_rate": [0.05, 0], "generation_cost": [0, 50]}
    tables = gas_tables("abcd") | {"pipe": pipes("ab", "cd"), "gas_demand": hourly(d=[10, 30, 5, 25])}
    case = pgflex.from_tables(
        **tables, **power_tables(**plants), compressor=link("compressor", "bc", ratio_max=1.5)
    )
    case = pgflex.add(case, wind_farm={"wind_farm_bus": ["a"] * 20, "wind_available": 1.0})
    held = pgflex.solve(case.assign(pressure_fixed=np.nan), initial="periodic", hold=True)
    assert_holds(held)
    tried = held.pgflex.log().query("stage == 'hold' and solver != ''")["outcome"]
    assert len(tried) and tried.str.contains("gas alone").all()
    assert held.cost.item() == pytest.approx((70 + 4 * 80 * 0.05) * 360, rel=1e-5)
    assert held.power_price.values == pytest.approx(0.05 * 360, rel=1e-3)
