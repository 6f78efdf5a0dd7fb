"""Load that may not be shed for its price alone."""

import pytest
from hand_cases import hourly, one_pipe, plants, power_tables

import pgflex
from pgflex.stages import schedule


@pytest.mark.parametrize("method", ["nlp", "pelp"])
def test_dear_gas_does_not_make_load_give_way_to_the_reserve(method):
    """A MWh from gas costs 900, so shedding would free a MW for 100. A shortfall costs 500."""
    plant = {
        "generator_node": "b",
        "generator_fuel_rate": 0.05,
        "generation_cost": 0,
        "generation_max": 100.0,
    }
    case = one_pipe(0.0, **power_tables(**plant), power_demand=hourly(d=[190, 100]))
    with pytest.warns(pgflex.PgflexWarning, match="reserve falls short"):
        result = pgflex.solve(case.assign(supply_cost=5.0, reserve_required=30), "st", method)
    assert result.power_shed.max() < 1e-3
    assert result.reserve_shortfall.values == pytest.approx([20, 0], abs=1e-3)
    assert result.cost.item() == pytest.approx(290 * 900 + 20 * 500, rel=1e-5)
    assert result.power_price.sel(bus="b").values == pytest.approx([900 + 500, 900], rel=1e-4)


def test_nor_does_a_squared_cost_and_what_must_be_shed_still_is():
    """At 90 MW, one more from each plant costs 720. The second hour lacks 50 MW whatever the reserve."""
    columns = {"generation_cost": 0, "generation_cost_quadratic": 4, "generation_max": 100.0}
    case = pgflex.from_tables(**power_tables(**columns), power_demand=hourly(d=[180, 250]))
    with pytest.warns(pgflex.PgflexWarning, match="reserve falls short"):
        result = pgflex.solve(case.assign(reserve_required=40))
    assert result.power_shed.values.ravel() == pytest.approx([0, 50], abs=1e-3)
    assert result.reserve_shortfall.values == pytest.approx([20, 40], abs=1e-3)


def test_the_next_unit_of_a_last_resort_is_served_however_dear():
    case = plants([200], generator_committable=False, generation_cost=[10, 2000])
    result = pgflex.solve(case.assign(power_shed_last_resort=True))
    assert result.power_price.sel(bus="b").item() == pytest.approx(2000, rel=1e-4)


def test_the_least_shedding_costs_no_third_solve_if_the_cheapest_has_it():
    result = pgflex.solve(one_pipe(**power_tables(500.0)).assign(power_shed_last_resort=True))
    assert result.power_shed.item() == pytest.approx(100, abs=1e-3)
    assert result.pgflex.log().query("solver != ''")["outcome"].tolist() == [
        "locally_optimal: solving nlp",
        "locally_optimal: shedding least, solving nlp, warm",
    ]


def test_the_cheapest_schedule_stands_with_a_warning_if_time_runs_out(monkeypatch):
    solve = schedule._solve

    def only_the_first(model, run, *more, **options):
        if run.parts:
            raise pgflex.SolveError("the time limit was reached")
        return solve(model, run, *more, **options)

    monkeypatch.setattr(schedule, "_solve", only_the_first)
    case = pgflex.from_tables(**power_tables()).assign(power_shed_last_resort=True, power_shed_cost=1.0)
    with pytest.warns(pgflex.PgflexWarning, match="may shed more load than it must.*time limit"):
        assert pgflex.solve(case).cost.item() == pytest.approx(100, rel=1e-5)
