"""Stores in a rolling run: their targets and values, and the guide that finds those."""

import numpy as np
import pytest
from hand_cases import hourly, plants, stored_gas

import pgflex

SEASONS = [0.1, 0.1, 0.3, 0.3]
BOUGHT = 36_000 * sum(SEASONS)  # with the store at rest
NAN = np.nan


@pytest.mark.parametrize(
    ("fields", "cost"),
    [
        ({}, BOUGHT),
        ({"storage_target": ("time", [NAN, 18_000, NAN, NAN])}, BOUGHT - 0.2 * 18_000),
        ({"storage_value": ("time", [NAN, 0.2, NAN, NAN])}, BOUGHT - 0.2 * 36_000),  # which is not paid out
        ({"storage_value": ("time", [NAN, 0.2, NAN, 0.4])}, BOUGHT + 3600 + 5400 - 0.4 * 54_000),
    ],
)
def test_a_window_ends_as_its_last_step_says(fields, cost):
    assert pgflex.rolling(stored_gas(SEASONS, **fields), "2h", "2h").cost.item() == pytest.approx(
        cost, abs=0.1
    )


def test_a_window_leaves_enough_to_reach_the_final_level():
    case = stored_gas([0.1] * 4, storage_initial=54_000, storage_final=54_000, storage_value=0.0)
    result = pgflex.rolling(case, "1h", "1h")
    assert result.storage_level.values.ravel() == pytest.approx([36_000, 18_000, 36_000, 54_000], abs=1)
    assert result.storage_final.item() == 54_000


def test_a_guide_fills_a_store_for_a_season_that_no_window_sees():
    """The last hour does not fill a step of the guide."""
    result = pgflex.rolling(stored_gas([0.1] * 4 + [0.3] * 5), "2h", "2h", guide="2h")
    assert result.cost.item() == pytest.approx(36_000 * 1.9 - 0.2 * 54_000, abs=0.5)
    assert result.storage_target[3].item() == pytest.approx(54_000, abs=1)
    assert result.pgflex.check()["ok"].all()


def test_no_load_is_shed_for_a_target_that_the_guide_has_guessed():
    """On average there is room for 14.4 t more. But the peak empties the store, and one hour refills it."""
    case = stored_gas(SEASONS, [15, 5, 10, 10], supply_max=12, storage_initial=10_800)
    result = pgflex.rolling(case, "2h", "2h", guide="2h")
    assert result.storage_target[1].item() == pytest.approx(25_200, abs=1)
    assert result.cost.item() == pytest.approx(360 * (12 + 10) + 0.3 * (72_000 - 7200), abs=0.5)


def test_a_guide_steers_a_battery_past_commitment_and_an_outage_within_its_step():
    """The cheap plant has 50 MW to spare in three of the first four hours, and then falls 20 MW short."""
    battery = {"battery_bus": ("battery", ["b"]), "battery_capacity": 80, "battery_power": 50}
    case = plants([150] * 4 + [220] * 4).assign(battery)
    case = pgflex.outage(case, generator="dear", start="01:00", end="02:00")
    assert pgflex.rolling(case, "2h", "2h", guide="4h").cost.item() == pytest.approx(10 * 1480, abs=0.5)


def test_a_guide_leaves_a_stores_own_target_and_keeps_to_a_contract():
    """The contract gives 12 kg/s on average, so the store can take only 2."""
    case = stored_gas(SEASONS, supply_daily_max=12 * 86_400, storage_target=("time", [0, NAN, NAN, NAN]))
    result = pgflex.rolling(case.assign(supply_ramp=50), "2h", "2h", guide="2h")
    assert result.storage_target[0].item() == 0 and result.storage_value[0].isnull()
    assert result.cost.item() == pytest.approx(BOUGHT - 0.2 * 14_400, abs=0.5)


def test_a_guide_that_cannot_work_says_why():
    for guide in ("90min", "5h"):
        with pytest.raises(pgflex.CaseError, match="multiple of dt=1h, at most as long as the case"):
            pgflex.rolling(stored_gas(SEASONS), "2h", "2h", guide=guide)
    with pytest.raises(pgflex.SolveError, match="(?s)The guide has no schedule.*storage_final"):
        pgflex.rolling(stored_gas(SEASONS, storage_final=54_000, storage_injection_max=1), guide="2h")
    with pytest.warns(pgflex.PgflexWarning, match="guide has no effect"):
        pgflex.rolling(plants([100, 100]), guide="2h")


@pytest.mark.slow
def test_four_weeks_with_a_guide_cost_about_as_much_as_one_solve():
    case = pgflex.synthetic_case(5, 2, hours=672, step="6h", seed=1)
    rate = 0.3 * case.gas_demand.sum("gas_load").mean().item()
    store = {"storage_node": ["3"], "storage_capacity": rate * 10 * 86_400}
    case = pgflex.add(case, storage=store | {"storage_injection_max": rate, "storage_withdrawal_max": rate})
    season = hourly(s=np.repeat([0.6, 1.5], 56))["s"].set_axis(case.indexes["time"])
    case = pgflex.with_profiles(case, supply_cost=season)
    whole, guided = pgflex.solve(case), pgflex.rolling(case, "72h", "48h", guide="1D")
    assert whole.storage_level.max() > 0.9 * whole.storage_capacity
    assert 1 - 1e-4 < guided.cost / whole.cost < 1.005
