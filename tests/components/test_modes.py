"""Stations that are closed, bypassed or reversed, as given and as chosen."""

import itertools

import numpy as np
import pytest
from hand_cases import gas_tables, hourly, link, pipes, weymouth

import pgflex

K = weymouth(50, 0.5)


def line_with(table, pair, mode, demand=50.0, **columns):
    """A pipe from the source a to b, the station between b and c, and a pipe to the load at d."""
    columns = ({"ratio_max": 1.2, "compressor_fuel_share": 0.01} if table == "compressor" else {}) | columns
    station = link(table, pair, **{f"{table}_mode": mode}, **columns)
    return pgflex.from_tables(**gas_tables("abcd", demand), pipe=pipes("ab", "cd"), **{table: station})


def replays_exactly(result):
    replayed = pgflex.replay(result, result.dt, result.dx)
    assert replayed.status == "feasible"
    assert abs(replayed.pressure - result.pressure.values).max() < 1e-3


@pytest.mark.parametrize(("pair", "mode", "sign"), [("bc", "active", 1), ("cb", "reverse", -1)])
def test_a_compressor_in_either_direction_burns_fuel_at_its_inlet(pair, mode, sign):
    result = pgflex.solve(line_with("compressor", pair, mode, ratio_min=1.2))
    inlet = np.sqrt(60**2 - K * 50.5**2)
    assert result.pressure.values[0, 1:3] == pytest.approx([inlet, 1.2 * inlet], abs=1e-4)
    assert (result.compressor_flow.item(), result.compressor_ratio.item()) == pytest.approx((sign * 50, 1.2))
    assert result.compressor_state.item() == mode
    replays_exactly(result)


@pytest.mark.parametrize(("pair", "mode", "sign"), [("bc", "active", 1), ("cb", "reverse", -1)])
def test_a_control_valve_in_either_direction_drops_the_pressure(pair, mode, sign):
    result = pgflex.solve(
        line_with("control_valve", pair, mode, control_valve_drop_min=4, control_valve_drop_max=4)
    )
    assert result.pressure[0, 2].item() == pytest.approx(np.sqrt(60**2 - K * 50**2) - 4, abs=1e-4)
    assert result.control_valve_flow.item() == pytest.approx(sign * 50)
    replays_exactly(result)


@pytest.mark.parametrize("pair", ["bc", "cb"])
@pytest.mark.parametrize(
    ("table", "limit"), [("compressor", {"ratio_min": 1.1}), ("control_valve", {"control_valve_drop_min": 3})]
)
def test_a_bypass_passes_gas_either_way_for_nothing(table, limit, pair):
    result = pgflex.solve(line_with(table, pair, "bypass", **limit))
    assert result.pressure[0, 3].item() == pytest.approx(np.sqrt(60**2 - 2 * K * 50**2), abs=1e-4)
    assert result.cost.item() == pytest.approx(3600 * 0.1 * 50, rel=1e-6)
    replays_exactly(result)


@pytest.mark.parametrize(
    "closed", [{"compressor_mode": "closed"}, {"compressor_in_service": False}, {"compressor_flow_max": 0}]
)
def test_a_closed_station_separates_the_pressures(closed):
    case = line_with("compressor", "bc", "active", compressor_flow_min=0).assign(closed)
    result = pgflex.solve(case.assign(pressure_max=("node", [70, 70, 40, 40])))
    assert (result.gas_shed.item(), result.pressure[0, 1].item()) == pytest.approx((50, 60), abs=1e-3)
    assert result.compressor_state.item() == "closed" and result.compressor_ratio.isnull().all()


def test_modes_may_change_over_time_in_a_solve_and_a_simulation():
    modes = hourly(bc=["active", "bypass", "closed", "active"])
    case = pgflex.with_profiles(line_with("compressor", "bc", "active", 20.0), compressor_mode=modes)
    result = pgflex.solve(case)
    replays_exactly(result)
    assert result.compressor_state.values.ravel().tolist() == modes["bc"].tolist()
    run = pgflex.simulate(case, compressor_ratio=1.05)
    assert run.compressor_ratio.values.ravel()[[0, 1, 3]] == pytest.approx([1.05, 1, 1.05])
    assert run.compressor_flow[2] == 0 and run.compressor_flow[1] != 0
    with pytest.raises(pgflex.CaseError, match="several modes"):
        pgflex.simulate(case.assign(compressor_mode="active|closed"), compressor_ratio=1.05)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nlp", "slp", "minlp"])
@pytest.mark.parametrize(("demand", "state"), [(40.0, "bypass"), (68.0, "reverse")])
def test_a_compressor_runs_only_where_the_pipes_need_it(method, demand, state):
    assert 40 < np.sqrt((60**2 - 30**2) / (2 * K)) < 68
    case = line_with("compressor", "cb", "active|closed|bypass|reverse", demand, ratio_max=1.5)
    result = pgflex.solve(case, method=method, time_limit=60)
    cost = 3600 * 0.1 * demand * (1.01 if state == "reverse" else 1)
    assert (result.compressor_state.item(), result.cost.item()) == (state, pytest.approx(cost, rel=1e-5))
    assert result.lower_bound <= result.cost and result.gas_price.notnull().all()
    replays_exactly(result)


@pytest.mark.parametrize(("every", "states"), [(None, "aaaa"), ("2h", "bbaa"), ("1h", "bbab")])
def test_a_choice_lasts_through_its_block(every, states):
    case = line_with("compressor", "bc", "active|bypass", ratio_max=1.5)
    result = pgflex.solve(
        pgflex.with_profiles(case, gas_demand=hourly(d=[40, 40, 68, 40])), "st", switch_every=every
    )
    assert "".join(state[0] for state in result.compressor_state.values.ravel()) == states


def test_a_block_must_fit_the_steps():
    with pytest.raises(pgflex.CaseError, match="multiple of the step"):
        pgflex.solve(line_with("compressor", "bc", "active|bypass"), switch_every="90min")


def test_a_switchable_valve_shuts_to_let_a_compressor_work():
    case = line_with("compressor", "bc", "active", ratio_max=1.5).assign(
        valve_from=("valve", ["b"]), valve_to=("valve", ["c"])
    )
    case = pgflex.with_profiles(case.assign(valve_switchable=True), gas_demand=hourly(d=[40, 68]))
    result = pgflex.solve(case, "st", switch_every="1h")
    assert result.valve_open.values.ravel().tolist() == [True, False]
    assert result.cost.item() == pytest.approx(360 * (40 + 68 * 1.01), rel=1e-5)
    joined = pgflex.rolling(case, "1h", "1h", physics="st")
    assert joined.valve_open.values.ravel().tolist() == [True, False]


def meshed(seed):
    """Two sources and two loads, with a compressor, a control valve and a valve in random directions."""
    rng = np.random.default_rng(seed)
    compressor, regulator = (pair[:: rng.choice([1, -1])] for pair in ("bc", "ce"))
    return pgflex.from_tables(
        node={
            "node": list("abcdef"),
            "pressure_min": rng.uniform(35, 50, 6),
            "pressure_max": rng.uniform(52, 70, 6),
        },
        pipe=pipes("ab", "cd", "ef", length=rng.uniform(30, 90, 3)),
        compressor=link("compressor", compressor, ratio_min=1.05, ratio_max=1.4, compressor_fuel_share=0.01),
        control_valve=link("control_valve", regulator, control_valve_drop_min=1.0),
        valve=link("valve", "bf"),
        supplier={
            "supplier_node": ["a", "f"],
            "supply_max": rng.uniform(40, 90, 2),
            "supply_cost": rng.uniform(0.1, 0.4, 2),
        },
        gas_load={"gas_load": ["x", "y"], "gas_load_node": ["d", "e"]},
        gas_demand=hourly(x=rng.uniform(20, 60, 3), y=rng.uniform(5, 30, 3)),
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_chosen_modes_are_the_best_of_all_combinations(seed):
    case, modes = meshed(seed), (["active", "closed", "bypass", "reverse"], ["active", "closed", "bypass"])
    costs = []
    for compressor, regulator, is_open in itertools.product(*modes, [True, False]):
        try:
            given = case.assign(compressor_mode=compressor, control_valve_mode=regulator, valve_open=is_open)
            costs.append(pgflex.solve(given, dx="whole", time_limit=20).cost.item())
        except pgflex.SolveError:
            continue
    free = case.assign(
        compressor_mode="|".join(modes[0]), control_valve_mode="|".join(modes[1]), valve_switchable=True
    )
    result = pgflex.solve(free, dx="whole")
    assert result.cost.item() == pytest.approx(min(costs), rel=1e-4)
    assert result.lower_bound <= min(costs) * (1 + 1e-6) and max(costs) > 1.05 * min(costs)


def test_the_diagnosis_points_to_a_station_that_could_shut():
    case = line_with("compressor", "bc", "active", 0.0).assign(pressure_max=("node", [70, 70, 40, 40]))
    with pytest.raises(pgflex.SolveError, match="give it the mode 'active.closed'"):
        pgflex.solve(case)
    assert pgflex.solve(case.assign(compressor_mode="active|closed")).compressor_state.item() == "closed"


def test_an_unknown_mode_is_refused():
    with pytest.raises(pgflex.CaseError, match="compressor_mode: 'off' is not known. Choose from 'active'"):
        line_with("compressor", "bc", "active|off")


def test_a_program_may_have_its_own_variable_under_a_new_name():
    problem = pgflex.build(line_with("compressor", "bc", "active").drop_vars("compressor_mode"))
    for name in (
        "compressor_state",
        "compressor_ratio",
        "compressor_power",
        "pipe_flow",
        "pipe_in_service",
        "compressor_mode",
    ):
        problem.model.add_variables(7, 7, coords=[problem.case.indexes["time"]], name=name)
    result = problem.solve()
    assert result.compressor_state.item() == result.pipe_flow.item() == 7
    assert result.pgflex.check()["ok"].all() and pgflex.solve(result).cost.item() == pytest.approx(
        result.cost.item()
    )
    replays_exactly(result)
