"""The power of compressors, its limit, and the fuel or electricity that it takes."""

import numpy as np
import pytest
from hand_cases import gas_tables, link, pipes, power_tables, weymouth
from scipy.optimize import brentq

import pgflex

K = weymouth(50, 0.5)


def megawatts(flow, ratio, kappa=1.3):
    return flow * 350**2 * kappa / (kappa - 1) * (ratio ** (1 - 1 / kappa) - 1) / 0.8 / 1e6


def boosted(pair="ab", more=None, **columns):
    """Gas at 60 bar is compressed into a pipe, whose load of 50 kg/s needs 58 bar."""
    tables = gas_tables("abc") | {"pipe": pipes("bc")}
    tables["node"] |= {"pressure_min": [30, 30, 58], "pressure_max": 90}
    compressor = link("compressor", pair, ratio_max=1.5, compressor_efficiency=0.8, **columns)
    return pgflex.from_tables(**tables, compressor=compressor, **more or {})


RATIO = np.sqrt(58**2 + K * 50**2) / 60


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nlp", "slp", "minlp"])
@pytest.mark.parametrize(
    ("pair", "mode"), [("ab", "active"), ("ba", "reverse"), ("ba", "active|bypass|reverse")]
)
def test_the_least_ratio_is_chosen_and_its_fuel_is_paid(method, pair, mode):
    result = pgflex.solve(
        boosted(pair, compressor_mode=mode, compressor_drive_efficiency=0.3), method=method, certify=True
    )
    power = megawatts(50, RATIO)
    assert (result.compressor_ratio.item(), result.compressor_power.item()) == pytest.approx(
        (RATIO, power), rel=2e-3
    )
    assert result.cost.item() == pytest.approx(360 * (50 + power / 0.3 / 48.96), rel=1e-5)
    assert result.lower_bound <= result.cost


def test_a_power_limit_limits_the_flow():
    flow = brentq(lambda flow: megawatts(flow, np.sqrt(58**2 + K * flow**2) / 60, 1.4) - 0.4, 1, 50)
    result = pgflex.solve(boosted(compressor_power_max=0.4).assign(heat_capacity_ratio=1.4))
    assert result.compressor_flow.item() == pytest.approx(flow, rel=1e-5)
    with pytest.raises(pgflex.SolveError, match="compressor_power_max"):
        pgflex.solve(boosted(compressor_power_max=0.4, compressor_flow_min=50))


def test_a_motor_draws_from_its_bus():
    result = pgflex.solve(boosted(more=power_tables(), compressor_bus="a", compressor_drive_efficiency=0.9))
    assert result.generation.sum().item() == pytest.approx(100 + megawatts(50, RATIO) / 0.9, abs=2e-3)
    assert result.supply.item() == pytest.approx(50)


def test_compressors_need_no_pipes():
    tables = gas_tables("ab") | {
        "compressor": link("compressor", "ab", ratio_max=1.5, compressor_efficiency=0.8)
    }
    result = pgflex.solve(pgflex.from_tables(**tables).assign(pressure_min=("node", [30, 66])), certify=True)
    assert result.compressor_power.item() == pytest.approx(megawatts(50, 1.1), rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["pelp", "milp", "misocp"])
@pytest.mark.parametrize(
    "limits", [{}, {"compressor_flow_min": 30, "compressor_flow_max": 55, "ratio_min": 1.05}]
)
@pytest.mark.parametrize("price", [0.1, -0.1])
def test_the_relaxations_bound_the_cost_also_where_burning_gas_pays(method, limits, price):
    case = boosted(**limits).assign(supply_cost=price)
    power = megawatts(50, RATIO if price > 0 else 1.5)
    result = pgflex.solve(case, method=method)
    assert result.lower_bound.item() <= 3600 * price * (50 + power / 0.35 / 48.96) + 1e-2
    assert not limits or price < 0 or result.compressor_power.item() >= megawatts(50, 1.05) - 1e-6


def test_the_simulator_burns_that_fuel_and_reports_the_limit():
    run = pgflex.simulate(boosted(compressor_power_max=1.0), compressor_ratio=1.3)
    power = megawatts(50, 1.3)
    assert (run.compressor_power.item(), run.supply.item()) == pytest.approx(
        (power, 50 + power / 0.35 / 48.96)
    )
    assert run.pgflex.violations()[["limit", "size"]].values.tolist() == [
        ["compressor_power_max", pytest.approx(power - 1)]
    ]


@pytest.mark.slow
def test_a_schedule_on_its_power_limit_is_made_to_hold(small):
    case = small.assign(compressor_efficiency=0.8, compressor_power_max=1.8, compressor_mode="active|bypass")
    held = pgflex.solve(case, dt="2h", hold=True)
    replayed = pgflex.replay(held)
    assert replayed.status == "feasible" and 1.6 < replayed.compressor_power.max() < 1.81


@pytest.mark.parametrize(
    ("most", "cost"), [(np.inf, 4_097_961.2), pytest.param(1.0, 4_101_039.9, marks=pytest.mark.slow)]
)
def test_the_reference_costs(shared, most, cost):
    assert pgflex.solve(gaslib40(most), dt="1h", initial="periodic").cost.item() == pytest.approx(
        cost, rel=2e-5
    )


def gaslib40(most):
    drives = {"compressor_efficiency": 0.8, "compressor_drive_efficiency": 0.35, "compressor_power_max": most}
    return pgflex.load_case("gaslib40-ieee24").assign(compressor_fuel_share=0.0, **drives)


@pytest.mark.slow
@pytest.mark.parametrize("most", [np.inf, 1.0])
def test_nlp_and_slp_agree_on_the_pressures(shared, most):
    nlp, slp = (
        pgflex.solve(gaslib40(most), method=method, dt="1h", initial="periodic") for method in ("nlp", "slp")
    )
    assert slp.cost.item() == pytest.approx(nlp.cost.item(), rel=2e-5)
    # A bar at one compressor for an hour costs less than the methods' tolerance, so the bound is on the mean.
    assert abs(slp.pressure - nlp.pressure).mean() < 0.5


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"compressor_power_max": 3.0}, "compressor_efficiency is empty"),
        ({"compressor_drive_efficiency": 0.3}, "compressor_efficiency is empty"),
        ({"compressor_efficiency": 0.8, "ratio_min": 0.9}, "would make power"),
        ({"compressor_efficiency": 80}, "wrong unit"),
    ],
)
def test_a_drive_without_its_law_is_refused(small, columns, message):
    with pytest.raises(pgflex.CaseError, match=message):
        pgflex.solve(small.assign(columns))
