"""Rolling horizons."""

import pytest
from hand_cases import hourly, power_tables

import pgflex


def test_a_rolling_run_is_physical_across_its_seams():
    case = pgflex.synthetic_case(6, 3, hours=52, step="2h", seed=2)
    battery = {
        "battery_bus": ("battery", ["1"]),
        "battery_capacity": 200,
        "battery_power": 40,
        "battery_initial": 90,
    }
    store = {
        "storage_node": ("storage", ["3"]),
        "storage_capacity": 2e5,
        "storage_initial": 1e5,
        "storage_injection_max": 9,
        "storage_withdrawal_max": 9,
    }
    case = case.assign(**battery, **store, ramp_up=15.0)
    result = pgflex.rolling(case, "24h", "12h", ramps=True)
    checks = result.pgflex.check()
    assert result.sizes["time"] == 26
    assert checks["ok"].all()
    assert {"mass", "momentum", "ramp_up", "battery_balance", "storage_balance", "restore_linepack"} <= set(
        checks.index
    )
    assert abs(pgflex.replay(result, "2h", "50km").pressure - result.pressure).max() < 1e-3
    assert 1 - 1e-5 <= result.cost / pgflex.solve(case, ramps=True).cost < 1.05


def test_a_rolling_run_without_memory_costs_the_sum_of_its_hours():
    case = pgflex.from_tables(**power_tables(), power_demand=hourly(d=[100, 250, 50]))
    assert pgflex.rolling(case, "1h", "1h").cost.item() == pytest.approx(1000 + 2000 + 2500 + 500)
    with pytest.raises(pgflex.CaseError, match="step at most horizon"):
        pgflex.rolling(case, "1h", "2h")
