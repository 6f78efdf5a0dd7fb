"""The solvers, their scaling and their limits."""

import numpy as np
import pytest
import scipy.sparse as sp
from hand_cases import power_tables

import pgflex
from pgflex.methods.runner import Runner
from pgflex.model.matrices import ScaledModel
from pgflex.solvers import native
from pgflex.solvers.call import SolverCall
from pgflex.solvers.program import MatrixProgram

COARSE = {"dt": "4h", "dx": "whole"}


@pytest.mark.slow
def test_the_time_limit_stops_a_large_pelp():
    with pytest.raises(pgflex.SolveError, match="time limit"):
        pgflex.solve("demo", method="pelp", dt="5min", dx="10km", time_limit=5)


def test_no_time_means_no_schedule(small):
    with pytest.raises(pgflex.SolveError, match="time limit"):
        pgflex.solve(small, time_limit=1e-3)


@pytest.mark.parametrize("method", ["nlp", "slp", "pelp"])
def test_the_optimum_does_not_depend_on_the_scaling(small, method):
    auto, per_unit = (pgflex.solve(small, method=method, scaling=s, **COARSE) for s in ("auto", "per_unit"))
    assert per_unit.cost.item() == pytest.approx(auto.cost.item(), rel=1e-5)


def test_per_unit_bases_are_the_papers(shared):
    case = pgflex.load_case("gaslib40-ieee24")
    hour, quarter = pgflex.per_unit_bases(case, "1h", "50km"), pgflex.per_unit_bases(case, "15min", "50km")
    # The paper gives them as "around" these values.
    assert [hour["length"], hour["time"]] == pytest.approx([1e-7, 2e3], rel=0.35)
    assert [quarter["length"], quarter["time"]] == pytest.approx([2.5e-7, 1e3], rel=0.35)
    assert hour["flow"] == pytest.approx(hour["length"] * 5e5 * hour["time"])


@pytest.mark.parametrize("solver", ["highs", "ipopt", "scip"])
def test_solvers_agree(small, solver):
    default, other = (pgflex.solve(small, method="pelp", solver=name, **COARSE) for name in (None, solver))
    assert other.attrs["solver"] == solver
    assert other.cost.item() == pytest.approx(default.cost.item(), rel=1e-5)
    assert other.power_price.values == pytest.approx(default.power_price.values, abs=0.2)


def test_linopys_own_solvers_get_the_same_program():
    # x² + y² + 2 x, with x + y >= 4
    costs, bounds = (np.array([2.0, 0]), sp.csr_array(2 * np.eye(2)), 0.0), (np.zeros(2), np.full(2, 10.0))
    rows = sp.csr_array(np.ones((1, 2))), np.array([4.0]), np.array([np.inf])
    answer = native.solve("highs", MatrixProgram(*costs, *bounds, np.zeros(2, bool), *rows), SolverCall())
    assert answer.x == pytest.approx([1.5, 2.5], abs=1e-5)
    assert answer.duals == pytest.approx([5], abs=1e-4)


def test_a_lazy_constraint_that_binds_is_added():
    problem = pgflex.build(pgflex.from_tables(**power_tables()))
    problem.model.add_constraints(problem.model["line_flow"] <= 30, name="lazy")
    assert Runner().optimise(
        "", ScaledModel(problem._as_it_stands(False).linear), lazy=("lazy",)
    ).cost == pytest.approx(300 + 3500)
