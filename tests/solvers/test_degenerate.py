"""Cases with no freedom, dependent equations or no flow, and solves from several threads."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from degenerate_cases import degenerate_problem
from hand_cases import gas_tables, hourly, one_pipe, pipes, weymouth

import pgflex
from pgflex.options import METHODS
from pgflex.solvers import piqp

FORCED = np.sqrt((60**2 - 55**2) / weymouth(50, 0.5))  # kg/s from 60 to 55 bar


def held_ends(end, demand, pairs=("ab",), **more):
    tables = gas_tables("ab") | {"pipe": pipes(*pairs), "gas_demand": hourly(d=demand)}
    tables["node"]["pressure_fixed"] = [60.0, end]
    return pgflex.from_tables(**tables | more)


def everyday(*quick):
    return [pytest.param(method, marks=[] if method in quick else pytest.mark.slow) for method in METHODS]


@pytest.mark.parametrize("method", everyday("nlp", "minlp"))
@pytest.mark.parametrize("physics", ["dy", "st"])
def test_equal_held_ends_and_no_load_give_no_flow(method, physics):
    result = pgflex.solve(held_ends(60, [0] * 4), physics, method, time_limit=30)
    assert result.status.item() in ("optimal", "locally_optimal")
    assert result.segment_inflow.values == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("method", everyday("nlp"))
def test_held_ends_that_force_gas_on_no_load_are_infeasible(method):
    with pytest.raises(pgflex.SolveError, match="proven infeasible") as caught:
        pgflex.solve(held_ends(55, [80, 80, 0, 80]), method=method, time_limit=30)
    assert "pressure_fixed" in caught.value.conflicts["limit"].values


@pytest.mark.parametrize("method", ["nlp", "slp"])
@pytest.mark.parametrize("pairs", [("ab",), ("ab", "ba")])
def test_held_ends_set_the_flow(method, pairs):
    result = pgflex.solve(held_ends(55, [200, 200], pairs), method=method)
    flow = len(pairs) * FORCED
    assert result.cost.item() == pytest.approx(7200 * (0.1 * flow + 10 * (200 - flow)), rel=1e-4)


@pytest.mark.parametrize("solver", ["ipopt", "scip"])
def test_nothing_is_left_to_choose(solver):
    result = pgflex.solve(held_ends(60, [0, 0], supply_max=0), "st", solver=solver)
    assert (result.status.item(), result.cost.item()) == ("optimal", 0)


def test_limits_that_differ_by_rounding_are_one_value():
    case = one_pipe().assign(supply_min=("supplier", [50.0]), supply_max=("supplier", [50 + 1e-14]))
    assert pgflex.solve(case).cost.item() == pytest.approx(50 * 360, rel=1e-6)


def test_a_flow_that_only_the_friction_law_forces_to_zero():
    # Gas needs a above 60 bar. But a cannot fall in the idle hour, nor end below where it began.
    tables = gas_tables("ab") | {"pipe": pipes("ab"), "gas_demand": hourly(d=[80, 0])}
    tables["node"] |= {"pressure_min": 60.0, "pressure_fixed": [None, 60.0]}
    result = pgflex.solve(pgflex.from_tables(**tables))
    assert result.cost.item() == pytest.approx(80 * 3600 * 10, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "method"), [(97, "milp"), (2, "minlp"), (151, "minlp")])
@pytest.mark.filterwarnings("ignore:The solver gave no duals")  # a pipe that must stand still has none
def test_a_search_that_leans_on_its_tolerances_still_gives_a_schedule(seed, method):
    case, options = degenerate_problem(seed)
    result = pgflex.solve(case, method=method, time_limit=20, **options)
    assert result.lower_bound <= result.cost <= 10 * 3600 * case.gas_demand.sum()  # shedding it all


def test_ipopt_may_be_told_to_free_the_fixed_variables():
    result = pgflex.solve(one_pipe(), solver_options={"fixed_variable_treatment": "relax_bounds"})
    assert result.cost.item() == pytest.approx(50 * 360, rel=1e-5)


def solve_or_explain(seed):
    """Every method agrees on whether a schedule exists, and no bound lies above one."""
    case, options = degenerate_problem(seed)
    try:
        schedule = pgflex.solve(case, time_limit=60, **options)
    except pgflex.SolveError as error:
        assert error.status == "infeasible" or len(error.conflicts)
        with pytest.raises(pgflex.SolveError):
            pgflex.solve(case, method="minlp", time_limit=10, **options)
    else:
        bound = pgflex.solve(case, method="pelp", **options).lower_bound
        assert bound <= schedule.cost * (1 + 1e-4) + 0.01


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 90])
def test_no_degenerate_case_kills_python(first):
    loop = f"for seed in range({first}, {first + 20}): solve_or_explain(seed)"
    code = f"from solvers.test_degenerate import *\n{loop}"
    child = subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[1], capture_output=True)
    assert child.returncode == 0, child.stderr.decode()


def test_piqps_process_outlives_the_thread_that_started_it(monkeypatch):
    monkeypatch.setattr(piqp, "_ENTRIES_IN_PROCESS", 0)
    piqp._stop_idle()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(pgflex.solve, one_pipe(), method="pelp", solver="piqp").result()
    (process,) = piqp._idle.values()
    assert pgflex.solve(one_pipe(), method="pelp", solver="piqp").cost.item() == pytest.approx(50 * 360)
    assert list(piqp._idle.values()) == [process]


def test_threads_get_their_own_answers():
    def cost(demand, method):
        return pgflex.solve(one_pipe(demand), "st", method).cost.item()

    with ThreadPoolExecutor(4) as pool:
        costs = list(pool.map(cost, [10, 20, 30, 40], ["nlp", "nlp", "pelp", "minlp"]))
    assert costs == pytest.approx([3600, 7200, 10_800, 14_400], rel=1e-5)
