"""The methods, the solvers and a user's own constraints."""

import linopy
import numpy as np
import pandas as pd
import pytest
from hand_cases import hourly, one_pipe, power_tables

import pgflex
from pgflex.methods import slp
from pgflex.methods.runner import Runner
from pgflex.solvers import native
from pgflex.solvers.call import SolverCall
from pgflex.solvers.program import ScaledModel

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
    planes = iter([lambda flow, pressure: (0 * flow,) * 3])
    tangent = slp._tangent_plane
    monkeypatch.setattr(slp, "_tangent_plane", lambda *point: next(planes, tangent)(*point))
    result = pgflex.solve(case, "st", "slp")
    assert result.cost.item() == pytest.approx(60 * 360, rel=1e-5)
    assert result.sizes["iteration"] > 1


def test_slp_that_does_not_converge_is_no_success(small):
    with pytest.raises(pgflex.SolveError, match="friction error") as caught:
        pgflex.solve(small, method="slp", max_iterations=1, **COARSE)
    assert caught.value.status == "failed"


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
def test_the_time_limit_stops_a_large_pelp():
    with pytest.raises(pgflex.SolveError, match="time limit"):
        pgflex.solve("demo", method="pelp", dt="5min", dx="10km", time_limit=5)


def test_no_time_means_no_schedule(small):
    with pytest.raises(pgflex.SolveError, match="time limit"):
        pgflex.solve(small, time_limit=1e-3)


@pytest.mark.slow
def test_the_error_of_pwl_shrinks_with_its_grid():
    results = [
        pgflex.solve("line", method="pwl", dt="1h", dx="whole", grid=grid, time_limit=15)
        for grid in (4, 8, 16)
    ]
    errors = [result.pgflex.measures().friction_error_max.item() for result in results]
    assert errors[0] > 2 * errors[1] > 4 * errors[2]
    assert results[0].status.item() == "optimal"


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
    model = linopy.Model()
    x = model.add_variables(0, 10, [pd.RangeIndex(2, name="i")], name="x")
    model.add_constraints(x.sum() >= 4, name="need")
    model.add_objective((x * x).sum() + 2 * x.isel(i=0, drop=True))
    answer = native.solve("highs", ScaledModel(model, (), 0, 1).program, SolverCall())
    assert answer.x == pytest.approx([1.5, 2.5], abs=1e-5)
    assert answer.duals == pytest.approx([5], abs=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "highs"}, "nonlinear. Choose from 'ipopt', 'scip'"),
        ({"method": "misocp", "solver": "highs"}, "Choose from 'scip'"),
        ({"method": "milp", "solver": "gurubi"}, "not installed.*'highs', 'scip'"),
        ({"method": "npl"}, "Unknown method 'npl'. Choose from 'nlp'"),
        ({"physics": "dynamic"}, "Choose from 'dy'"),
        ({"solver_options": {"max_itr": 5}}, "Did you mean 'max_iter'"),
        ({"solver_options": {"mu_strategy": "fast"}}, "monotone"),
        ({"method": "pelp", "solver_options": {"eps_ab": 1}}, "'eps_abs'"),
        ({"method": "milp", "solver_options": {"mip_rel_gp": 1}}, "'mip_rel_gap'"),
        ({"method": "minlp", "solver_options": {"limits/tim": 1}}, "'limits/time'"),
        ({"certfy": True}, "'certify'"),
        ({"certify": "no"}, "True or False"),
        ({"grid": 4}, "option of pwl, not of nlp"),
        ({"method": "pwl", "grid": 3}, "even number"),
        ({"time_limit": -1}, "above 0"),
        ({"dt": 15}, "with a unit"),
        ({"dt": "7min"}, "does not fit the data"),
        ({"dx": "50"}, "'50km'"),
        ({"initial": "cold"}, "'steady', 'warmup'"),
    ],
)
def test_a_wrong_option_names_what_would_work(options, message):
    with pytest.raises(pgflex.CaseError, match=message):
        pgflex.solve(one_pipe(), **options)


def test_a_lazy_constraint_that_binds_is_added():
    problem = pgflex.build(pgflex.from_tables(**power_tables()))
    problem.model.add_constraints(problem.model["line_flow"] <= 30, name="lazy")
    assert Runner().optimise("", problem._linear, lazy=("lazy",)).cost == pytest.approx(300 + 3500)


@pytest.mark.parametrize("method", ["nlp", "slp", "pelp", "milp", "misocp", "minlp", "pwl"])
def test_an_emissions_cap(method):
    problem = pgflex.build(
        one_pipe(gas_demand=hourly(d=[20, 20]), **power_tables(generator_emissions=[1.0, 0.2])), physics="st"
    )
    tonnes = (problem.model["generation"] * problem.case.generator_emissions).sum() * problem.step_hours
    problem.model.add_constraints(tonnes <= 120, name="cap")
    result = problem.solve(method)
    assert result.generation.sum("time").values == pytest.approx([100, 100], abs=0.05)
    assert result.cap_dual.item() == pytest.approx(-40 / 0.8, rel=1e-3)
    assert list(problem.model.constraints)[-1] == "cap"  # solving left the model as it was


def test_added_variables_and_costs_are_in_the_result():
    problem = pgflex.build(one_pipe(**power_tables()), physics="st")
    running = problem.model.add_variables(binary=True, name="running")
    problem.model.add_constraints(
        problem.model["generation"].sel(generator="cheap").sum() <= 200 * running, name="on"
    )
    problem.add_cost(1500 * running)
    result = problem.solve("minlp")
    assert result.running.item() == pytest.approx(1)
    assert result.cost_parts.sel(cost_part="custom").item() == pytest.approx(1500)
    assert result.cost.item() == pytest.approx(18_000 + 1000 + 1500, rel=1e-4)
    with pytest.raises(pgflex.CaseError, match="Use minlp"):
        problem.solve("nlp")


@pytest.mark.parametrize("method", ["nlp", "slp", "pelp", "milp"])
def test_added_variables_may_be_in_any_unit(method):
    problem = pgflex.build(one_pipe(gas_demand=hourly(d=[50, 50])), physics="st")
    model = problem.model
    over, bonus = (model.add_variables(0, 1e6, name=name) for name in ("over", "bonus"))
    capped, tiny = (model.add_variables(lower=0, name=name) for name in ("capped", "tiny"))
    model.add_constraints(3600 * model["supply"].sum() - over <= 300_000, name="quota")
    model.add_constraints(capped <= 1e5, name="cap")
    model.add_constraints(1e-7 * model["supply"] - tiny <= 0, name="peak")
    problem.add_cost(0.1 * over - 0.001 * bonus - 0.01 * capped + 1e8 * tiny + 7)
    result = problem.solve(method, certify=True)
    assert [result[name].item() for name in ("over", "bonus", "capped", "tiny")] == pytest.approx(
        [6e4, 1e6, 1e5, 5e-6], rel=1e-3
    )
    assert [result.cost, result.lower_bound] == pytest.approx(
        [36_000 + 6000 - 1000 - 1000 + 500 + 7] * 2, rel=1e-4
    )


def test_an_unbounded_problem_is_no_success():
    problem = pgflex.build(one_pipe(), physics="st")
    problem.add_cost(1 * problem.model.add_variables(name="free"))
    with pytest.raises(pgflex.SolveError):
        problem.solve("pelp")


def test_only_a_convex_cost_may_be_added():
    def solve(cross):
        problem = pgflex.build(pgflex.from_tables(**power_tables()))
        cheap, dear = (problem.model["generation"].isel(generator=k, drop=True) for k in (0, 1))
        problem.add_cost(cheap * cheap + dear * dear + cross * cheap * dear)
        return problem.solve()

    # (cheap - dear)² + 10 cheap + 50 dear, with a sum of 100, is least where they differ by 10.
    assert solve(-2).generation.values[0] == pytest.approx([55, 45], abs=1e-3)
    with pytest.raises(pgflex.CaseError, match="not convex"):
        solve(3)


def test_compare_has_a_row_for_each_run(small, best):
    table = pgflex.compare(
        small, ["nlp", "slp", "pelp"], ["dy", "st"], max_iterations=1, replay=True, **COARSE
    )
    assert table.loc[("dy", "nlp"), "cost"] == pytest.approx(best)
    assert table.loc[("dy", "slp"), "status"] == "failed"
    assert table.loc[("dy", "pelp"), "gap_max"] > 1e-2 > 1e-6 > table.loc[("dy", "nlp"), "gap_max"]
    assert table.loc[("st", "nlp"), "linepack_used"] == 0
    assert table.loc[("dy", "pelp"), "verdict"].startswith("Does not hold")
