"""Horizons that end in the state that they start from."""

import numpy as np
import pytest
from hand_cases import hourly, one_pipe, power_tables

import pgflex


@pytest.mark.parametrize(("name", "cost"), [("case-a", 1_435_045.2), ("gaslib40-ieee24", 4_141_481.2)])
def test_the_costs_of_an_independent_implementation(shared, name, cost):
    result = pgflex.solve(name, dt="1h", initial="periodic")
    assert result.cost.item() == pytest.approx(cost, rel=2e-5)
    assert abs(pgflex.replay(result, "1h", "50km").pressure - result.pressure).max() < 1e-3


def test_the_hour_at_which_the_day_is_cut_does_not_matter(small):
    store = {"storage_node": ("storage", ["city"]), "storage_capacity": 5e4}
    store |= {"storage_injection_max": 3, "storage_withdrawal_max": 3}
    case = small.assign(**store, battery_bus=("battery", ["town"]), battery_capacity=100, battery_power=30)
    first, second = (
        pgflex.solve(case.roll(time=4 * hours), dt="1h", initial="periodic", ramps=True) for hours in (0, 7)
    )
    assert second.cost.item() == pytest.approx(first.cost.item(), rel=1e-5)
    assert abs(second.supply.roll(time=-7) - first.supply).max() < 0.05


@pytest.mark.parametrize("method", ["nlp", "slp", "pelp", "milp", "misocp", "minlp", "pwl"])
def test_gas_bought_in_the_last_hour_serves_the_first(method):
    case = one_pipe(gas_demand=hourly(d=[10, 10]), supply_cost=hourly(s=[0.3, 0.1]))
    result = pgflex.solve(
        case.assign(pressure_fixed=np.nan), method=method, initial="periodic", time_limit=60
    )
    assert result.cost.item() == pytest.approx(20 * 3600 * 0.1, rel=1e-4)
    assert result.attrs["initial"] == "periodic"


def test_a_battery_and_the_ramps_wrap_round():
    battery = {"battery_bus": ["b"], "battery_capacity": 30, "battery_power": 100}
    case = pgflex.from_tables(**power_tables(), power_demand=hourly(d=[250, 100]), battery=battery)
    assert pgflex.solve(case, initial="periodic").cost.item() == pytest.approx(330 * 10 + 20 * 50)
    # The cheap plant may rise by 40 from the last step to the first.
    ramped = pgflex.from_tables(**power_tables(ramp_up=[40, 500]), power_demand=hourly(d=[200, 100]))
    assert pgflex.solve(ramped, initial="periodic", ramps=True).cost.item() == pytest.approx(2400 + 60 * 50)


def test_the_check_notices_an_end_that_is_not_the_start(small):
    result = pgflex.solve(small, dt="4h", initial="periodic")
    assert result.pgflex.check()["ok"].all()
    plain = pgflex.solve(small, dt="4h", restore="none").assign_attrs(initial="periodic")
    assert not plain.pgflex.check().loc["initial_pressure", "ok"]


def test_rolling_says_why_it_cannot_be_periodic(small):
    with pytest.raises(pgflex.CaseError, match="no window sees both ends"):
        pgflex.rolling(small, "12h", "6h", initial="periodic")
