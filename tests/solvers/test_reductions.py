"""A reduced program has the optimum and the duals of the whole one."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hand_cases import gas_tables, hourly, link, pipes, weymouth
from scipy.optimize import linprog

import pgflex
from pgflex.solvers import reductions
from pgflex.solvers.call import SolverCall
from pgflex.solvers.choice import run_solver
from pgflex.solvers.program import MatrixProgram


@pytest.fixture(autouse=True)
def reduce_small_programs_too(monkeypatch):
    monkeypatch.setattr(reductions, "_LEAST_GAIN", 1)
    monkeypatch.setattr(reductions, "_FIRST_SHARE", 0)


def random_program(seed, width=30):
    """Equations of two to four variables, some without limits, and inequalities of one or three."""
    rng = np.random.default_rng(seed)
    counts = [2] * 8 + [4] * 4 + [1] * 8 + [3] * 4
    rows = np.zeros((len(counts), width))
    for row, count in zip(rows, counts, strict=True):
        row[rng.choice(width, count, replace=False)] = rng.uniform(0.3, 1, count) * rng.choice([-1, 1], count)
    inside, room = rng.normal(size=width), np.append(np.zeros(12), rng.uniform(0.1, 1, 12))
    reach = rng.uniform(0.2, 2, width)
    reach[np.abs(rows[8:12]).argmax(axis=1)[:1]] = np.inf
    prices = rng.normal(size=width) * ~(rows[:12].any(axis=0) & (rng.random(width) < 0.7))
    costs = prices, sp.csr_array((width, width)), 0.0
    limits = sp.csr_array(rows), rows @ inside - room, rows @ inside + room
    return MatrixProgram(*costs, inside - reach, inside + reach, np.zeros(width, bool), *limits)


@pytest.mark.parametrize("seed", range(6))
def test_the_answer_is_that_of_another_solver_on_the_whole_program(seed):
    program = random_program(seed)
    rows, low, high = program.rows.toarray(), program.row_lower, program.row_upper
    within = np.vstack([rows[12:], -rows[12:]]), np.append(high[12:], -low[12:])
    whole = linprog(
        program.linear, *within, rows[:12], low[:12], np.transpose([program.lower, program.upper])
    )
    above, below = np.split(whole.ineqlin.marginals, 2)
    answer = run_solver("ipopt", program, SolverCall())
    assert reductions.reductions(program)[-1].smaller.rows.shape[0] < len(rows) - 8
    assert answer.status == "optimal"
    assert program.objective(answer.x) == pytest.approx(whole.fun, rel=1e-5)
    assert program.violation(answer.x) < 1e-7
    assert answer.duals == pytest.approx(np.append(whole.eqlin.marginals, above - below), abs=1e-3)


def test_a_contradiction_is_left_to_the_solver():
    program = random_program(0)
    far = 100.0 * (np.arange(24) == 12)
    broken = replace(program, row_lower=program.row_lower + far, row_upper=program.row_upper + far)
    assert reductions.reductions(broken) == []


def test_joined_nodes_keep_their_own_limits_and_prices():
    """Short pipes join b, c and d, and only c needs 55 bar."""
    tables = gas_tables("abcd") | {"pipe": pipes("ab"), "gas_demand": hourly(d=[90, 10])}
    case = pgflex.from_tables(**tables, short_pipe=link("short_pipe", "bc"))
    case = pgflex.add(case, short_pipe=link("short_pipe", "cd")).assign(
        pressure_min=("node", [30, 30, 55, 30])
    )
    result, resistance = pgflex.solve(case, "st"), weymouth(50, 0.5)
    most = np.sqrt((60**2 - 55**2) / resistance)
    assert result.supply.values.ravel() == pytest.approx([most, 10], rel=1e-5)
    assert result.gas_price.values == pytest.approx(np.array([[0.1, 10, 10, 10], [0.1] * 4]), rel=1e-4)
    floor = result.pgflex.binding().set_index(["limit", "where"])["value"]["pressure_min", "node c"]
    assert floor == pytest.approx(3600 * 9.9 * 55 / (resistance * most), rel=1e-3)


@pytest.mark.parametrize(("capacity", "size"), [(100, 2), (25, 5)])
def test_a_line_that_cannot_fill_joins_its_buses_and_their_equal_plants(capacity, size):
    """Bus 1 has plants of 10 and 20 that cost 1. Bus 2 has one of 30 at 1, one at 5, and takes 45 or 70."""
    rows = sp.csr_array([[1.0, 1, 0, 0, -1], [0, 0, 1, 1, 1]])
    costs = np.array([1.0, 1, 1, 5, 0]), sp.csr_array((5, 5)), 0.0
    limits = np.array([0.0, 0, 0, 0, -capacity]), np.array([10.0, 20, 30, 200, capacity]), np.zeros(5, bool)
    from_first = min(capacity, 30)
    for demand, cost, prices in (
        (45.0, 45, [1, 1]),
        (70.0, from_first + 30 + 5 * (40 - from_first), [5 if capacity > 30 else 1, 5]),
    ):
        program = MatrixProgram(*costs, *limits, rows, np.array([0, demand]), np.array([0, demand]))
        steps = reductions.reductions(program)
        assert len(steps[-1].smaller.linear if steps else program.linear) == size
        answer = run_solver("ipopt", program, SolverCall())
        assert program.objective(answer.x) == pytest.approx(cost, rel=1e-5)
        assert answer.duals == pytest.approx(prices, abs=1e-4)
        assert program.violation(answer.x) < 1e-7
