"""Sequential linear programming."""

import numpy as np
import pytest
from hand_cases import one_pipe

import pgflex
from pgflex.model.laws.friction import Friction

COARSE = {"dt": "4h", "dx": "whole"}


@pytest.fixture(scope="module")
def best(small):
    return pgflex.solve(small, **COARSE).cost.item()


def test_slp_records_the_papers_schedule(small, best):
    result = pgflex.solve(small, method="slp", **COARSE)
    assert result.cost.item() == pytest.approx(best, rel=1e-4)
    assert result.iteration_penalty.values == pytest.approx(
        1e-3 * 2.0 ** np.arange(result.sizes["iteration"])
    )
    assert result.iteration_cost[-1] == result.cost
    assert result.iteration_gap[-1] < 1e-5 < result.iteration_gap[0]


@pytest.mark.slow
def test_slp_takes_another_schedule_and_tolerance(small):
    result = pgflex.solve(
        small, method="slp", penalty_start=1, penalty_growth=10, penalty_max=10, tolerance=1e-9, **COARSE
    )
    assert result.iteration_penalty.values[:3].tolist() == [1, 10, 10]
    assert result.pgflex.measures().gap_max <= 1e-9


def test_slp_with_linear_costs_needs_only_highs(small, monkeypatch):
    case = small.assign(supply_cost_quadratic=0.0, generation_cost_quadratic=0.0)
    expected = pgflex.solve(case, **COARSE).cost.item()
    for other in ("piqp.solve", "ipopt.solve", "highs.solve_by_tangents"):
        monkeypatch.delattr(f"pgflex.solvers.{other}")
    result = pgflex.solve(case, method="slp", penalty_norm="l1", solver="highs", **COARSE)
    assert result.cost.item() == pytest.approx(expected, rel=1e-4)


def test_slp_recovers_from_an_infeasible_subproblem(monkeypatch):
    # The first tangent is taken at zero flow, where it allows no pressure drop; but b must lie below a.
    case = one_pipe(demand=60).assign(pressure_max=("node", [70, 55.0]))
    planes = iter([lambda law, point: law.loss])
    tangent = Friction.missed_tangent
    monkeypatch.setattr(Friction, "missed_tangent", lambda *given: next(planes, tangent)(*given))
    result = pgflex.solve(case, "st", "slp")
    assert result.cost.item() == pytest.approx(60 * 360, rel=1e-5)
    assert result.sizes["iteration"] > 1
    assert result.pgflex.log()["outcome"].str.contains("iteration 1, elastic").any()


def test_slp_that_does_not_converge_is_no_success(small):
    with pytest.raises(pgflex.SolveError, match="friction error") as caught:
        pgflex.solve(small, method="slp", max_iterations=1, **COARSE)
    assert caught.value.status == "failed"
