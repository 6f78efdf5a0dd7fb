"""`optimal`, `lower_bound` and "proven infeasible" are true whatever the solver and its options."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hand_cases import gas_tables, hourly, link, one_pipe, pipes, power_tables
from scipy.optimize import linprog

import pgflex
from pgflex.solvers import highs, native
from pgflex.solvers.call import SolverAnswer, SolverCall
from pgflex.solvers.claims import judge, measure
from pgflex.solvers.duality import lagrangian_bound
from pgflex.solvers.program import MatrixProgram
from pgflex.stages import diagnosis

pytestmark = pytest.mark.filterwarnings("ignore:The solver gave no duals")

# The cheap supplier gives its 30 kg/s for 0.1 a kg, and the dear one the other 20 for 0.3.
TWO_SUPPLIERS = 3600 * (30 * 0.1 + 20 * 0.3)
# Any two of three plants of 60 MW serve 100 MW. The first two cost 1000 + 900 to start, and 600 + 800 to run.
COMMITTED = 3300


@pytest.fixture(scope="module")
def suppliers():
    both = {"supplier_node": ["a", "a"], "supply_max": [30.0, 500.0], "supply_cost": [0.1, 0.3]}
    return pgflex.build(one_pipe(supplier=both), physics="st")


@pytest.fixture(scope="module")
def commitment():
    plants = {"generator": list("xyz"), "generator_bus": "b", "generation_max": 60.0}
    problem = pgflex.build(pgflex.from_tables(**power_tables(**plants, generation_cost=[10.0, 20.0, 45.0])))
    on = problem.model.add_variables(binary=True, coords=[problem.case.indexes["generator"]], name="on")
    problem.model.add_constraints(problem.model["generation"] - 60 * on <= 0, name="running")
    problem.add_cost(on * pd.Series([1000, 900, 100], problem.case.indexes["generator"]))
    return problem


def assert_true_claims(problem, optimum, method, solver, options):
    """A solver may give up under bad options. It may not claim anything false."""
    try:
        result = problem.solve(method, solver=solver, solver_options=options, time_limit=20)
    except pgflex.SolveError as error:
        assert error.status == "failed"
        return
    assert not result.lower_bound > optimum * (1 + 1e-6)
    assert result.cost >= optimum * (1 - 1e-4)
    assert result.status.item() == "feasible" or result.cost <= optimum * (1 + 1e-4)


LOOSE_IPOPT = {"tol": 1e3, "compl_inf_tol": 1e3, "dual_inf_tol": 1e3}


@pytest.mark.parametrize(
    ("method", "solver", "options"),
    [
        ("nlp", "ipopt", LOOSE_IPOPT),
        ("nlp", "ipopt", {"obj_scaling_factor": 1e-3}),
        ("nlp", "ipopt", {"obj_scaling_factor": -1.0}),
        ("nlp", "ipopt", {"mu_target": 10.0, "mu_strategy": "monotone", "mehrotra_algorithm": "no"}),
        ("nlp", "scip", {"limits/absgap": 1e9}),
        ("pelp", "ipopt", LOOSE_IPOPT),
        ("pelp", "ipopt", {"obj_scaling_factor": 1e-3}),
        ("pelp", "piqp", {"eps_abs": 1.0, "eps_rel": 1.0, "check_duality_gap": False}),
        ("pelp", "highs", {"dual_feasibility_tolerance": 1e3, "presolve": "off"}),
        ("pelp", "highs", {"primal_feasibility_tolerance": 10.0, "presolve": "off"}),
        ("pelp", "highs", {"objective_bound": 1e-3, "presolve": "off"}),
        ("pelp", "scip", {"limits/solutions": 1}),
    ],
)
def test_options_cannot_corrupt_a_continuous_claim(suppliers, method, solver, options):
    assert_true_claims(suppliers, TWO_SUPPLIERS, method, solver, options)


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("highs", {"mip_rel_gap": 0.9}),
        ("highs", {"mip_abs_gap": 1e9}),
        ("highs", {"objective_bound": 1e-3}),
        ("highs", {"solve_relaxation": True}),
        ("highs", {"mip_feasibility_tolerance": 0.4}),
        ("scip", {"limits/absgap": 1e9}),
        ("scip", {"numerics/feastol": 1e-3}),
    ],
)
def test_options_cannot_corrupt_a_search(commitment, solver, options):
    assert_true_claims(commitment, COMMITTED, "milp", solver, options)


@pytest.mark.parametrize("options", [{}, {"presolve": "off", "mip_feasibility_tolerance": 1e-7}])
def test_a_search_keeps_its_proof_under_options_that_only_steer(commitment, options):
    result = commitment.solve("milp", solver_options=options)
    assert result.status.item() == "optimal"
    assert [result.cost, result.lower_bound] == pytest.approx([COMMITTED] * 2, rel=1e-4)


@pytest.mark.parametrize(
    ("method", "options"), [("milp", {"mip_rel_gap": 0.5}), ("minlp", {"limits/absgap": 1e3})]
)
def test_a_search_that_stops_at_its_own_gap_is_only_feasible(small, method, options):
    result = pgflex.solve(small, method=method, dt="4h", dx="whole", solver_options=options, time_limit=20)
    assert result.cost - result.lower_bound > 1e-4 * result.cost
    assert result.status.item() == "feasible"


@pytest.mark.parametrize("text", ["tol 1e3\ncompl_inf_tol 1e3\ndual_inf_tol 1e3\n", "linear_solver ma86\n"])
def test_a_stray_option_file_changes_nothing(suppliers, tmp_path, monkeypatch, text):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text(text)
    result = suppliers.solve("pelp", solver="ipopt", solver_options={"max_iter": 100})
    assert result.status.item() == "optimal"
    assert [result.cost, result.lower_bound] == pytest.approx([TWO_SUPPLIERS] * 2, rel=1e-5)


def test_a_solver_that_wrongly_says_infeasible_is_not_believed(suppliers, monkeypatch):
    monkeypatch.setattr(highs, "solve", lambda *_: SolverAnswer("infeasible", "so it says"))
    with pytest.raises(pgflex.SolveError, match="may exist") as caught:
        suppliers.solve("pelp", solver="highs")
    assert caught.value.status == "failed"


def test_a_bound_that_a_schedule_undercuts_is_dropped(suppliers, monkeypatch):
    monkeypatch.setattr(highs, "solve", lambda *_: SolverAnswer("failed", "so it says", bound=1e9))
    result = suppliers.solve("milp", overestimator=False)
    assert result.status.item() == "feasible"
    assert np.isnan(result.lower_bound)


@pytest.mark.parametrize("solver", ["piqp", "ipopt", "highs", "scip"])
def test_variables_without_limits_still_give_a_bound(solver):
    grid = power_tables() | {"bus": {"bus": list("abc")}}
    grid["line"] = link("line", "ab", "bc", "ca", line_reactance=0.1)
    gas = gas_tables("abc") | {"short_pipe": link("short_pipe", "ab"), "pipe": pipes("bc")}
    problem = pgflex.build(pgflex.from_tables(**gas, **grid), physics="st")
    x, y = (problem.model.add_variables(name=name) for name in "xy")
    problem.model.add_constraints(x + y == 10, name="both")
    problem.add_cost(x * x + 4 * y * y)  # least at 8 and 2
    result = problem.solve("pelp", solver=solver)
    assert result.status.item() == "optimal"
    assert result.lower_bound.item() == pytest.approx(50 * 360 + 1000 + 80, rel=1e-5)


def random_program(seed):
    """With free, one-sided and boxed variables, and its optimum from SciPy."""
    rng = np.random.default_rng(seed)
    rows, inside = rng.normal(size=(6, 8)), rng.uniform(0, 1, 8)
    lower, upper = np.repeat([-np.inf, 0, 0, 0], 2), np.repeat([np.inf, np.inf, 1, 1], 2)
    cost = rows.T @ rng.uniform(0, 1, 6) + (lower == 0) * rng.uniform(0, 1, 8)
    limit = rows @ inside
    best = linprog(cost, -rows[3:], -limit[3:], rows[:3], limit[:3], np.column_stack([lower, upper]))
    row_upper = np.append(limit[:3], [np.inf] * 3)
    whole = np.zeros(8, dtype=bool)
    program = MatrixProgram(
        cost, sp.csr_array((8, 8)), 0, lower, upper, whole, sp.csr_array(rows), limit, row_upper
    )
    return program, best, np.append(best.eqlin.marginals, -best.ineqlin.marginals)


@pytest.mark.parametrize("seed", range(10))
def test_any_duals_give_a_true_bound_and_near_ones_a_tight_one(seed):
    program, best, duals = random_program(seed)
    noise = np.random.default_rng(seed).normal(size=(20, 6))
    assert max(lagrangian_bound(program, best.x, duals + each) for each in noise) <= best.fun + 1e-9
    assert lagrangian_bound(program, best.x, duals + 1e-8 * noise[0]) == pytest.approx(best.fun, abs=1e-6)


def test_a_solvers_own_status_and_bound_count_for_nothing():
    program, best, duals = random_program(0)
    worst = linprog(-program.linear, A_eq=program.rows, b_eq=program.row_lower, bounds=(0, 1)).x
    answer = measure(program, SolverAnswer("optimal", "", worst, duals, bound=program.objective(worst)))
    assert (answer.status, answer.bound) == ("limit", pytest.approx(best.fun))
    assert measure(program, SolverAnswer("optimal", "", best.x + 0.1, duals)).status == "failed"
    fractional = replace(program, integer=np.ones(8, dtype=bool))
    assert judge(fractional, SolverAnswer("optimal", "", best.x, bound=best.fun)).status == "failed"


def test_linopys_own_solvers_are_measured_too():
    program, best, _ = random_program(1)
    answer = measure(program, native.solve("highs", program, SolverCall()))
    assert (answer.status, answer.bound) == ("optimal", pytest.approx(best.fun))


def test_only_limits_that_must_give_way_are_listed():
    with pytest.raises(pgflex.SolveError, match="supply_min of supplier s: by 47 kg/s.*of 4 steps") as caught:
        pgflex.solve(one_pipe(gas_demand=hourly(d=[3] * 4), supply_min=50), "st")
    assert set(caught.value.conflicts.query("excess > 0")["limit"]) == {"supply_min"}


def test_the_message_counts_each_step_once():
    times = pd.date_range("2025-01-01", periods=4, freq="h").repeat(2)
    rows = {"limit": "pressure_max", "where": "pipe ab", "time": times, "excess": 1.0, "unit": "bar"}
    assert "the worst of 4 steps" in diagnosis._describe(pd.DataFrame(rows))
