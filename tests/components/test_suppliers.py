"""Ramps, daily quantities and pressure limits of suppliers, on cases that are solved by hand."""

import numpy as np
import pandas as pd
import pytest
from hand_cases import gas_tables, hourly, pipes, weymouth

import pgflex

HOUR, DAY = 3600, 86400


def market(demand, step="1h", cheap_cost=0.1, **cheap):
    """One node, with gas for 0.1 under these limits, and any amount for 0.3."""
    times = pd.date_range("2025-01-01", periods=len(demand), freq=step)
    tables = gas_tables("a", 0.0)
    tables["supplier"] = {"supplier": ["cheap", "dear"], "supplier_node": "a", "supply_max": 100.0}
    tables["supplier"] |= {name: [value, None] for name, value in cheap.items()}
    costs = pd.DataFrame({"cheap": cheap_cost, "dear": 0.3}, times)
    return pgflex.from_tables(**tables, gas_demand=pd.DataFrame({"d": demand}, times), supply_cost=costs)


def cheap(result):
    return result.supply.sel(supplier="cheap").values


def worth(result, limit):
    (value,) = result.pgflex.binding().query("limit == @limit")["value"]
    return value


@pytest.mark.parametrize(
    ("fields", "options", "expected"),
    [
        ({}, {}, [50, 30, 10, 30, 50, 70]),
        ({"supply_initial": 0.0}, {}, [20, 30, 10, 30, 50, 70]),
        ({"supply_initial": 0.0}, {"initial": "periodic"}, [50, 30, 10, 30, 50, 70]),
        ({"supply_ramp": 0.0}, {}, [10] * 6),
        ({"supply_ramp": 10.0}, {"initial": "periodic"}, [30, 20, 10, 20, 30, 40]),
        ({"supply_ramp": 5.0}, {"initial": "periodic"}, [20, 15, 10, 15, 20, 25]),
    ],
)
def test_a_ramp_holds_both_ways(fields, options, expected):
    case = market([80, 80, 10, 80, 80, 80], **{"supply_ramp": 20.0} | fields)
    assert cheap(pgflex.solve(case, **options)) == pytest.approx(expected, abs=1e-4)


def test_a_ramp_wraps_round_counts_hours_and_has_a_worth():
    case = market([10, 80, 80, 80], "2h", supply_ramp=10.0)
    assert cheap(pgflex.solve(case, initial="periodic")) == pytest.approx([10, 30, 50, 30], abs=1e-4)
    # One more kg/s/h gives 2, 4 and 6 kg/s for 2 h each, and each kg saves 0.2.
    assert worth(pgflex.solve(case), "supply_ramp") == pytest.approx(12 * 2 * HOUR * 0.2, rel=1e-4)


def test_a_ramp_lapses_round_an_outage():
    case = pgflex.outage(market([80] * 3, supply_ramp=1.0), supplier="cheap", start="01:00", end="02:00")
    assert cheap(pgflex.solve(case)) == pytest.approx([80, 0, 80], abs=1e-4)


def test_the_daily_most_goes_where_it_saves_most_and_a_part_day_has_its_share():
    case = market([50] * 3, "12h", [0.2, 0.1, 0.1], supply_daily_max=30 * DAY)
    result = pgflex.solve(case)
    assert cheap(result) == pytest.approx([10, 50, 30], abs=1e-4)
    assert worth(result, "supply_daily_max") == pytest.approx(0.1 + 0.2 / 2, rel=1e-4)


def test_the_daily_least_is_taken_where_it_costs_least_and_less_after_an_outage():
    case = market([50] * 3, "8h", [0.5, 0.4, 0.6], supply_daily_min=30 * DAY)
    result = pgflex.solve(case)
    assert cheap(result) == pytest.approx([40, 50, 0], abs=1e-4)
    assert worth(result, "supply_daily_min") == pytest.approx(0.2, rel=1e-4)
    result = pgflex.solve(pgflex.outage(case, supplier="cheap", start="16:00"))
    assert cheap(result) == pytest.approx([10, 50, 0], abs=1e-4)
    assert worth(result, "supply_daily_min") == pytest.approx(0.2 * 2 / 3, rel=1e-4)


def test_a_step_counts_in_each_day_for_its_hours_there():
    # 16 a + 8 b and 8 b + 16 c are each 24 times 20. The middle step is the cheapest.
    case = market([50] * 3, "16h", [0.25, 0.1, 0.25], supply_daily_min=20 * DAY, supply_daily_max=20 * DAY)
    assert cheap(pgflex.solve(case)) == pytest.approx([5, 50, 5], abs=1e-4)
    assert cheap(pgflex.solve(market([50] * 2, "36h", supply_daily_max=20 * DAY))) == pytest.approx([20, 20])


def test_a_day_may_have_begun_before_the_first_step():
    case = market([50] * 3, "12h", [0.1, 0.2, 0.1], supply_daily_max=30 * DAY, supply_daily_unused=-5 * DAY)
    assert cheap(pgflex.solve(case.assign(supply_day_elapsed=12))) == pytest.approx([20, 10, 50], abs=1e-4)


@pytest.mark.slow
def test_rolling_carries_the_last_supply_and_the_day_so_far():
    case = market([50] * 8, "6h", [0.1, 0.12, 0.2, 0.25] * 2, supply_daily_max=30 * DAY)
    assert cheap(pgflex.rolling(case, "24h", "6h")) == pytest.approx([50, 50, 20, 0] * 2, abs=1e-3)
    case = market([50] * 8, "6h", [0.6, 0.5, 0.45, 0.4] * 2, supply_daily_min=30 * DAY)
    assert cheap(pgflex.rolling(case, "24h", "6h")) == pytest.approx([0, 20, 50, 50] * 2, abs=1e-3)
    case = market([80] * 4, supply_ramp=15.0, supply_initial=10.0)
    assert cheap(pgflex.rolling(case, "2h", "1h")) == pytest.approx([25, 40, 55, 70], abs=1e-4)


def test_what_is_owed_lapses_as_far_as_an_outage_keeps_it_from_being_given():
    case = market([150] * 2, "6h", 0.5, supply_daily_min=80 * DAY, supply_daily_owed=30 * DAY)
    case = pgflex.outage(case.assign(supply_day_elapsed=12), supplier="cheap", start="06:00")
    assert cheap(pgflex.solve(case)) == pytest.approx([100, 0], abs=1e-3)


@pytest.mark.parametrize(
    ("fields", "limit"),
    [
        ({"supply_ramp": 5.0, "supply_initial": 90.0}, "supply_ramp"),
        ({"supply_daily_min": 60 * DAY}, "supply_daily_min"),
        ({"supply_daily_max": 10 * DAY, "supply_min": 20.0}, "supply_daily_max"),
        ({"supply_pressure_max": 50.0, "supply_min": 20.0}, "supply_pressure_max"),
    ],
)
def test_the_diagnosis_names_the_limit(fields, limit):
    with pytest.raises(pgflex.SolveError, match=f"{limit} of supplier cheap"):
        pgflex.solve(market([50] * 2, **fields))


@pytest.mark.parametrize(
    ("limit", "value", "error"),
    [
        ("supply_ramp", 25.0, 15),
        ("supply_daily_min", 36 * DAY, 6 * 2 * HOUR),
        ("supply_daily_max", 24 * DAY, 6 * 2 * HOUR),
        ("supply_pressure_max", 58.0, 2),
    ],
)
def test_the_check_finds_a_limit_that_is_broken(limit, value, error):
    result = pgflex.solve(market([10, 50]))
    row = result.assign({limit: ("supplier", [value, 0 if limit.endswith("_min") else np.inf])})
    found = row.pgflex.check().loc[limit]
    assert (found["error"], found["where"]) == (pytest.approx(error, rel=1e-4), "supplier cheap")


def test_initial_warns_of_the_state_that_it_leaves_behind():
    case = two_entries(20.0, supply_ramp=[5.0, None], supply_daily_max=[30 * DAY, None])
    with pytest.warns(pgflex.PgflexWarning, match="supply_day_elapsed.*supply_daily_unused.*supply_initial"):
        pgflex.solve(case, initial=pgflex.solve(case), restore="none")


def two_entries(demand, **suppliers):
    """A cheap and a dear supplier at a, and a pipe to a load at b that needs 30 bar."""
    tables = gas_tables("ab", demand) | {"pipe": pipes("ab")}
    del tables["node"]["pressure_fixed"]
    tables["supplier"] = {"supplier": ["cheap", "dear"], "supplier_node": "a", "supply_cost": [0.1, 0.3]}
    tables["supplier"] |= {"supply_max": 500.0} | suppliers
    return pgflex.from_tables(**tables)


def carried(pressure):
    return np.sqrt((pressure**2 - 30**2) / weymouth(50, 0.5))


@pytest.mark.slow
def test_a_supplier_feeds_no_more_than_its_pressure_drives():
    case = two_entries(200.0, supply_pressure_max=50.0)
    result = pgflex.solve(case, physics="st")
    assert cheap(result) == pytest.approx(carried(50), rel=1e-5)
    gain = (case.gas_shed_cost.item() - 0.1) * 50 / weymouth(50, 0.5) / carried(50)
    result = pgflex.solve(case.isel(supplier=[0]), physics="st")
    seconds = result.sizes["time"] * pd.Timedelta(result.attrs["dt"]).total_seconds()
    assert worth(result, "supply_pressure_max") == pytest.approx(gain * seconds, rel=1e-3)


@pytest.mark.parametrize(
    "method", ["nlp", *(pytest.param(each, marks=pytest.mark.slow) for each in ("slp", "minlp"))]
)
def test_a_weak_supplier_shuts_where_the_load_needs_more_pressure(method):
    case = two_entries(carried(60), supply_pressure_max=[50.0, None])
    result = pgflex.solve(case, physics="st", method=method)
    assert result.supply.values[0] == pytest.approx([0, carried(60)], abs=1e-3)


def test_a_limit_that_costs_nothing_needs_no_search():
    result = pgflex.solve(two_entries(carried(45), supply_pressure_max=[50.0, None]), physics="st")
    assert cheap(result) == pytest.approx(carried(45), abs=1e-3)
    assert result.status == "locally_optimal"
    assert "states" not in result.pgflex.log()["stage"].values


@pytest.mark.slow
def test_a_weak_supplier_stays_shut_where_only_a_relaxation_could_lose_the_pressure():
    tables = gas_tables("ab") | {"pipe": pipes("ab"), "gas_demand": hourly(d=[20.0] * 8)}
    tables["supplier"] = {"supplier": ["cheap", "dear"], "supplier_node": ["b", "a"], "supply_max": 50.0}
    tables["supplier"] |= {"supply_cost": [0.1, 0.3], "supply_pressure_max": [58.0, None]}
    result = pgflex.solve(pgflex.from_tables(**tables), "st")
    assert 60**2 - weymouth(50, 0.5) * 20**2 > 58**2
    assert result.supply.values == pytest.approx(np.tile([0, 20], (8, 1)), abs=1e-3)
