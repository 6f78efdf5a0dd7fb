"""The relaxations and the mixed-integer methods."""

import pytest
from hand_cases import one_pipe

import pgflex

COARSE = {"dt": "4h", "dx": "whole"}


@pytest.fixture(scope="module")
def best(small):
    return pgflex.solve(small, **COARSE).cost.item()


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))])
def test_the_relaxations_are_ordered(seed):
    case = pgflex.synthetic_case(4, 2, loops=seed % 2, stress=1.5, seed=seed)
    results = [
        pgflex.solve(case, method=m, dt="8h", dx="whole", time_limit=40)
        for m in ("pelp", "milp", "misocp", "minlp", "nlp")
    ]
    for looser, tighter in zip(results, results[1:], strict=False):
        assert looser.cost <= tighter.cost * (1 + 2e-4)


@pytest.mark.parametrize("method", ["milp", "misocp", "minlp"])
def test_bounds_that_meet_need_no_search(method):
    result = pgflex.solve(one_pipe(), method=method)
    assert result.status.item() == "optimal"
    assert "no search" in result.attrs["message"]
    assert result.gas_price.values == pytest.approx(0.1, rel=1e-3)


def test_without_the_overestimator_pelp_is_no_bound():
    assert "no search" not in pgflex.solve(one_pipe(), method="milp", overestimator=False).attrs["message"]


def test_a_stopped_search_returns_its_schedule_and_bound(small, best):
    stop = {"limits/nodes": 0, "presolving/maxrounds": 0}
    result = pgflex.solve(small, method="minlp", mip_gap=0, solver_options=stop, **COARSE)
    assert result.status.item() == "feasible"
    assert result.lower_bound < result.cost <= best * (1 + 1e-5)
    assert result.pgflex.check()["ok"].all()


@pytest.mark.slow
def test_the_error_of_pwl_shrinks_with_its_grid():
    results = [
        pgflex.solve("line", method="pwl", dt="1h", dx="whole", grid=grid, time_limit=15)
        for grid in (4, 8, 16)
    ]
    errors = [result.pgflex.measures().friction_error_max.item() for result in results]
    assert errors[0] > 2 * errors[1] > 4 * errors[2]
    assert results[0].status.item() == "optimal"
