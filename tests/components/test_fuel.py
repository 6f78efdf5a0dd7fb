"""The gas that plants draw to start, and to stay on."""

import numpy as np
import pytest
from hand_cases import hourly, one_pipe, power_tables

import pgflex

FUEL = [0, 0.05 * 100 + 0.5 + 7200 / 3600, 0.05 * 100 + 0.5, 0]


def gas_plant(demand=(0, 100, 100, 0), **more):
    """A MWh costs 18 in gas, or else 50. A start takes 720 in gas, and an hour on 180."""
    plants = {"generator_node": ["b", ""], "generator_fuel_rate": [0.05, 0], "generation_cost": [0, 50]}
    plants |= {"generator_committable": [True, False], "generation_min": [10.0, 0]}
    plants |= {"start_fuel": [7200.0, 0], "no_load_fuel": [0.5, 0]} | more
    return one_pipe(10.0, **power_tables(**plants), power_demand=hourly(d=demand))


@pytest.fixture(scope="module")
def result():
    return pgflex.solve(gas_plant().assign(carbon_price=1.0), "st")


def test_the_gas_is_supplied_paid_for_and_emitted(result):
    assert result.generator_fuel.values[:, 0] == pytest.approx(FUEL, abs=1e-4)
    assert result.supply.values[:, 0] == pytest.approx(np.add(FUEL, 10), abs=1e-4)
    burnt = 3600 * sum(FUEL)
    assert result.cost.item() == pytest.approx(0.1 * (burnt + 10 * 4 * 3600) + 2.75e-3 * burnt)
    row = result.pgflex.statistics().loc["generator", "cheap"]
    assert [row["emissions"], row["payment"]] == pytest.approx([2.75e-3 * burnt, 0.1 * burnt], rel=1e-5)


@pytest.mark.parametrize(("demand", "starts"), [(28, 0), (29, 1)])
def test_a_plant_starts_only_if_that_pays_for_its_gas(demand, starts):
    """It saves 32 for each MWh, against 900."""
    assert pgflex.solve(gas_plant([0, demand]), "st").commitment.values[1, 0] == starts


def test_a_replay_draws_a_start_over_the_step_of_the_schedule(result):
    replayed = pgflex.replay(result, "20min", "50km")
    drawn = replayed.segment_outflow.values[:, 0] - 10
    assert drawn == pytest.approx(np.repeat(FUEL, 3), abs=1e-4)
    assert replayed.pgflex.check()["ok"].all()
    tripped = pgflex.replay(
        result, "1h", "50km", case=pgflex.outage(result, generator="cheap", start="02:00")
    )
    assert tripped.segment_outflow.values[:, 0] - 10 == pytest.approx([*FUEL[:2], 0, 0], abs=1e-4)


def test_a_simulation_starts_a_plant_as_it_begins_to_generate():
    run = pgflex.simulate(gas_plant(), generation=hourly(cheap=[0, 100, 100, 0]), dt="30min", dx="50km")
    assert run.segment_outflow.values[:, 0] - 10 == pytest.approx(np.repeat(FUEL, 2))


@pytest.mark.slow
def test_a_start_at_a_seam_draws_its_gas_once():
    joined = pgflex.rolling(gas_plant(), "2h", "1h", physics="st")
    assert joined.generator_fuel.values[:, 0] == pytest.approx(FUEL, abs=1e-4)


def test_a_switched_valve_lets_the_gas_of_a_start_through():
    tables = power_tables(generator_node=["b", ""], generator_fuel_rate=[0.001, 0], start_fuel=[36000.0, 0])
    tables["generator"] |= {"generator_committable": [True, False], "initial_up_time": -1}
    tables["node"] = {"node": ["a", "b"], "pressure_min": 30.0, "pressure_max": 70.0}
    tables["supplier"] = {"supplier_node": ["a"], "supply_max": 50.0}
    tables["valve"] = {"valve_from": ["a"], "valve_to": "b", "valve_switchable": True}
    with pytest.warns(pgflex.PgflexWarning, match="efficiency"):
        assert pgflex.solve(pgflex.from_tables(**tables)).valve_flow.item() == pytest.approx(10.1)


def test_fuel_needs_a_node_and_a_start_needs_commitment():
    with pytest.raises(pgflex.CaseError, match="'dear': no_load_fuel.*generator_node is empty"):
        gas_plant(no_load_fuel=0.5)
    with pytest.warns(pgflex.PgflexWarning, match="start_fuel has no effect"):
        gas_plant(generator_committable=False)
