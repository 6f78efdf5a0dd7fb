"""How a horizon starts and ends, and rounding between steps and windows."""

import numpy as np
import pandas as pd
import pytest
from hand_cases import gas_per_bar, gas_tables, hourly, one_pipe, pipes, power_tables, weymouth

import pgflex


def both_ends_held(step, inlet, outlet):
    """One pipe, with suppliers and loads at both ends that can take up whatever it carries."""
    times = pd.date_range("2025-01-01", periods=len(inlet), freq=step)
    return pgflex.from_tables(
        node={"node": ["a", "b"], "pressure_min": 20, "pressure_max": 70},
        pipe=pipes("ab", diameter=1.0),
        supplier={"supplier_node": ["a", "b"], "supply_max": 5000, "supply_cost": [0.2, 0.3]},
        gas_load={"gas_load_node": ["a", "b"], "gas_demand": 2000},
        pressure_fixed=pd.DataFrame({"a": inlet, "b": outlet}, times),
    ).assign_attrs(dt=step)


@pytest.mark.parametrize("method", ["nlp", "slp", "pelp", "milp", "minlp"])
@pytest.mark.parametrize("first_flow", [400, -400])
def test_a_flow_beyond_its_steady_bound_slows_down(method, first_flow):
    case = both_ends_held("1min", [60.0], [59.0])
    start = pd.DataFrame({"pipe": ["ab"], "segment": 0, "pressure_bar": 59.5, "flow_kg_s": first_flow})
    result = pgflex.solve(case, method=method, dt="1min", initial=start, restore="none", certify=True)
    # Momentum: 1 bar = inertia (m - first) + K m |m| / (2 × 59.5).
    inertia, friction, sign = 50e3 / (np.pi / 4) / 60 / 1e5, weymouth(50, 1.0) / 119, np.sign(first_flow)
    flow = sign * np.roots([friction, inertia, -sign * (1 + inertia * first_flow)]).max()
    cost = 60 * (0.2 * (2000 + flow) + 0.3 * (2000 - flow))
    assert abs(flow) > np.sqrt(119 / weymouth(50, 1.0))
    assert result.lower_bound <= cost * (1 + 1e-6)
    if method not in ("pelp", "milp"):
        assert result.cost.item() == pytest.approx(cost, rel=1e-5)


def test_the_gas_may_speed_up_as_its_pressure_falls():
    case = both_ends_held("1s", [70, 69.95, 69.9, 69.9], [40, 40, 40, 39.95])
    result = pgflex.solve(case, dt="1s", restore="none", certify=True)
    simulated = pgflex.simulate(case, dt="1s", dx="50km")
    assert result.segment_inflow.values == pytest.approx(simulated.segment_inflow.values, rel=1e-5)


def test_a_failed_warm_up_is_no_proof():
    case = one_pipe(gas_demand=hourly(d=[30] * 3), pressure_fixed=hourly(a=[62, 50, 40]))
    assert pgflex.solve(case, restore="none").status.item() == "locally_optimal"
    with pytest.raises(pgflex.SolveError, match="^The warm-up failed") as raised:
        pgflex.solve(case, initial="warmup", restore="none")
    assert raised.value.status == "failed"


def test_an_average_stays_on_the_limit_that_its_values_are_on():
    times = pd.date_range("2025-01-01", periods=6, freq="5min")
    assert np.full(3, 21.6).mean() > 21.6
    tables = gas_tables("ab", 21.6) | {"pipe": pipes("ab"), "supply_min": pd.DataFrame({"s": 21.6}, times)}
    result = pgflex.solve(pgflex.from_tables(**tables, supply_max=21.6))
    assert (result.supply_min == 21.6).all()
    assert result.cost.item() == pytest.approx(21.6 * 1800 * 0.1)


@pytest.mark.parametrize("capacity", [43, 47])
def test_a_full_battery_carries_over(capacity):
    battery = {"battery_bus": ["b"], "battery_capacity": capacity, "battery_power": 100}
    tables = power_tables() | {"battery": battery | {"battery_efficiency": 0.9}}
    case = pgflex.from_tables(**tables, power_demand=hourly(d=[100, 100, 250, 250] * 2))
    saved = capacity * (0.9 * 50 - 10 / 0.9)
    assert pgflex.rolling(case, "4h", "2h").cost.item() == pytest.approx(2 * (2000 + 9000 - saved))


def test_linepack_is_spent_only_if_it_need_not_be_restored():
    case = one_pipe(demand=10, gas_demand=hourly(d=[10, 10]))
    case = case.assign(pressure_fixed=case.pressure_fixed * np.nan)
    start = pd.DataFrame({"pipe": ["ab"], "segment": [0], "pressure_bar": [60.0], "flow_kg_s": [10.0]})
    spent = pgflex.solve(case, "qd", initial=start, restore="none")
    assert spent.cost.item() == pytest.approx(0, abs=0.05)
    assert spent.linepack[-1].item() == pytest.approx(60 * gas_per_bar(50, 0.5) - 72_000, abs=1)
    for restore in ("segment", "total", None):
        assert pgflex.solve(case, "qd", initial=start, restore=restore).cost.item() == pytest.approx(
            7200, rel=1e-5
        )


def test_restoring_each_segment_costs_more_than_restoring_the_total(small):
    costs = [pgflex.solve(small, dt="2h", restore=rule).cost.item() for rule in ("none", "total", "segment")]
    assert costs[0] < costs[1] < costs[2]


def test_warmup_is_two_runs_from_a_steady_start(small):
    second = pgflex.solve(small, dt="2h", initial=pgflex.solve(small, dt="2h"))
    warm = pgflex.solve(small, "qd", dt="2h", initial="warmup")
    mean = (second.segment_pressure_from + second.segment_pressure_to)[-1] / 2
    assert warm.initial_pressure.values == pytest.approx(mean.values, abs=1e-6)
    assert warm.attrs["restore"] == "segment"


def test_a_state_from_another_mesh_is_refused(small, day):
    with pytest.raises(pgflex.CaseError, match=r"pipe 'trunk', segment 2 is missing. Use the dx"):
        pgflex.solve(small, dx="30km", initial=day)


def test_a_sweep_over_methods_gives_starts_to_those_that_have_local_optima(small):
    study = pgflex.sweep(small, method=["nlp", "pelp"], starts=2, dt="8h", workers=0)
    assert ["costs_of_starts" in each for each in study.settings.values] == [True, False]
    assert study.cost.notnull().all()
