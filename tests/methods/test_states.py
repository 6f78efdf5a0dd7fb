"""The choice of states on networks with too many stations to try each combination."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hand_cases import gas_tables, hourly, link, pipes, weymouth

import pgflex

HUBS, ENDS = "bcdefghijk", "BCDEFGHIJK"
DEMAND = [4.0, 6.0, 5.0]
COST = 3600 * 0.1 * len(ENDS) * sum(DEMAND)  # of serving all, with no fuel


@pytest.fixture(scope="module")
def star():
    """Each load lies behind a compressor that points away from it, and burns fuel unless it is bypassed."""
    modes = {"compressor_mode": "active|reverse|bypass", "compressor_fuel_share": 0.02, "ratio_max": 1.2}
    return pgflex.from_tables(
        **gas_tables("a" + HUBS + ENDS) | {"gas_load": {"gas_load": list(ENDS), "gas_load_node": list(ENDS)}},
        pipe=pipes(*("a" + hub for hub in HUBS)),
        compressor=link("compressor", *map(str.__add__, ENDS, HUBS), **modes),
        gas_demand=hourly(**dict.fromkeys(ENDS, DEMAND)),
    )


@pytest.mark.parametrize("options", [{}, {"switch_every": "1h"}, {"method": "slp"}])
def test_the_modes_of_one_steady_step_are_tried_first(star, options):
    result = pgflex.solve(star, "st", **options)
    assert result.cost.item() == pytest.approx(COST, rel=1e-5)
    assert result.status == "optimal" and "the best of 1 choice " in result.message


@pytest.mark.slow
def test_they_suit_scenarios_and_outages(star):
    in_service = xr.ones_like(star.gas_demand.isel(gas_load=0, drop=True) * star.ratio_max, bool)
    in_service = in_service.expand_dims(scenario=["fine", "faulty"]).copy()
    in_service[1, 0, 0] = False
    result = pgflex.solve(star.assign(compressor_in_service=in_service), "st", first_stage=[])
    assert result.cost.item() == pytest.approx(COST + 3600 * (10 - 0.1) * DEMAND[0] / 2, rel=1e-5)


def test_a_constraint_of_the_users_overrules_them(star):
    def never_bypass(problem):
        problem.model.add_constraints(problem.model["compressor_is_bypass"] == 0, name="never")

    result = pgflex.solve(star, "st", customise=never_bypass)
    assert result.cost.item() == pytest.approx(1.02 * COST, rel=1e-5)


def test_the_summary_doubts_shedding_only_under_unproven_states(star):
    result = pgflex.solve(star.assign(supply_max=45.0), "st")
    unproven, doubt = result.assign(status="feasible"), "Other states of the valves and stations may serve it"
    assert doubt in unproven.pgflex.summary()
    assert result.status == "optimal" and doubt not in result.pgflex.summary()
    assert doubt not in unproven.assign(compressor_mode=result.compressor_state).pgflex.summary()
    assert doubt not in pgflex.solve(star, "st").assign(status="feasible").pgflex.summary()


@pytest.fixture(scope="module")
def towns():
    """A valve beside each town's control valve must be shut. The first town asks too much of its pipe."""
    nodes, pairs = "a" + HUBS + ENDS, list(map(str.__add__, HUBS, ENDS))
    loads = {"gas_load": list(ENDS), "gas_load_node": list(ENDS), "gas_demand": [200.0] + [5.0] * 9}
    tables = gas_tables(nodes) | {"gas_load": loads}
    tables["node"] |= {"pressure_min": [30.0] * 11 + [10.0] * 10, "pressure_max": [70.0] * 11 + [20.0] * 10}
    return pgflex.from_tables(
        **tables,
        pipe=pipes(*("a" + hub for hub in HUBS)),
        valve=link("valve", *pairs, valve_switchable=True),
        control_valve=link("control_valve", *pairs, control_valve_mode="active|closed|bypass"),
    )


def first_choice(result):
    """The outcomes in the log up to the first schedule."""
    outcomes = result.pgflex.log().outcome
    return " ".join(outcomes[: outcomes.str.startswith("locally_optimal: choice 1").idxmax()])


@pytest.mark.parametrize("squared", [0.0, 1e-4])
def test_a_dive_finds_states_where_the_plain_ones_have_no_schedule(towns, squared):
    result = pgflex.solve(towns.assign(supply_cost_quadratic=squared), "st", dx="whole")
    most = np.sqrt((60**2 - 30**2) / weymouth(50, 0.5))
    assert result.gas_shed.values[0] == pytest.approx([200 - most] + [0] * 9, abs=1e-3)
    assert "limit: diving" in first_choice(result) and not result.valve_open.any()


def test_a_dive_keeps_a_constraint_of_the_users(towns):
    def shut_the_last(problem):
        problem.model.add_constraints(problem.model["control_valve_is_closed"].isel(control_valve=-1) == 1)

    result = pgflex.solve(towns, "st", dx="whole", customise=shut_the_last)
    assert result.gas_shed.values[0, 1:] == pytest.approx([0] * 8 + [5], abs=1e-3)
    assert "limit: diving" in first_choice(result)


def test_a_dive_claims_nothing_of_a_case_without_a_schedule(towns):
    with pytest.raises(pgflex.SolveError) as caught:
        pgflex.solve(towns.assign(control_valve_mode="bypass|active", control_valve_drop_max=1.0), "st")
    assert caught.value.status == "infeasible"


@pytest.mark.slow
def test_a_day_of_the_northeast_is_served_whole(shared):
    with pytest.warns(pgflex.PgflexWarning, match="not built"):
        gas = pgflex.load_case(shared / "data/matgas/northeast-ne-1.0.m")
    gas = gas.assign(supply_min=0, supply_max=1.3 * gas.supply_max)
    times = pd.date_range("2025-01-15", periods=24, freq="h")
    day = pgflex.with_profiles(gas, gas_demand=pd.Series(1 - 0.2 * np.cos(np.arange(24) * np.pi / 12), times))
    result = pgflex.solve(day, dt="3h")
    # All gas has one price, and no station burns any.
    assert result.cost.item() == pytest.approx(86400 * 0.3 * gas.gas_demand.sum().item(), rel=0.01)
    assert result.gas_shed.max() < 1e-3
