"""The models that linopy solves and writes without pgflex."""

import highspy
import linopy
import numpy as np
import pytest
import xarray as xr
from hand_cases import every_component, hourly, one_pipe, power_tables, weymouth

import pgflex

QUIET = {"solver_name": "highs", "output_flag": False, "time_limit": 60}


def optimum(model):
    assert model.solve(**QUIET) == ("ok", "optimal")
    return model.objective.value


def customised(case, **options):
    problem = pgflex.build(case, **options)
    bought = problem.model.add_variables(0, 5, [problem.case.indexes["time"]], name="bought")
    problem.inject(bought, node=problem.case.node[-1])
    problem.add_cost(200 * bought.sum() + 1234)
    return problem


def test_pelp_has_its_own_cost_in_linopy_and_in_a_file(small, tmp_path):
    problem = customised(small, dt="4h")
    own, model = problem.solve("pelp"), problem.relaxation("pelp")
    model.to_file(tmp_path / "pelp.lp")
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "pelp.lp"))
    highs.run()
    assert [optimum(model), highs.getObjectiveValue()] == pytest.approx([own.cost.item()] * 2, rel=1e-5)
    assert problem.relaxation(quadratic=True)["cost_constant"].lower.item() == pytest.approx(1234)
    assert model["bought"].solution.values == pytest.approx(own.bought.values, abs=0.05)
    in_bar = highs.getColByName(f"x{model['pressure'].labels.values[0, 1]}")[1]
    assert highs.getLp().col_upper_[in_bar] == 70
    assert "cost_constant" not in problem.model.variables


@pytest.mark.slow
@pytest.mark.parametrize("method", ["pelp", "milp"])
def test_a_relaxation_has_every_law_and_integer(method):
    problem = customised(every_component())
    assert optimum(problem.relaxation(method)) == pytest.approx(problem.solve(method).cost.item(), rel=2e-4)


@pytest.mark.parametrize("quadratic", [False, True])
def test_squared_costs_are_kept_or_met_from_below(quadratic):
    """10 a + 0.3 a² + 50 (100 - a) is least at a = 200 / 3."""
    case = pgflex.from_tables(**power_tables(generation_cost_quadratic=[0.3, 0], generation_min=[7, 0]))
    model, by_hand = pgflex.build(case).relaxation(quadratic=quadratic), 5000 - 4000 / 3
    assert model.objective.is_quadratic == quadratic
    assert by_hand * (1 - 2e-6) <= optimum(model) <= by_hand * (1 + 1e-9)


def test_the_tangent_at_a_flow_is_exact_there():
    at, outlet = pgflex.solve(one_pipe(), "st"), np.sqrt(60**2 - weymouth(50, 0.5) * 50**2)
    model = pgflex.build(one_pipe(), physics="st").linearisation(at)
    assert optimum(model) == pytest.approx(3600 * 50 * 0.1)
    assert model["pressure"].solution.values == pytest.approx(np.array([[60, outlet]]), abs=1e-4)


@pytest.mark.parametrize("scenarios", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_local_optimum_is_the_optimum_of_its_linearisation(scenarios):
    case, options = every_component().assign(pressure_min=50.0, commitment_fixed=1.0), {}
    case = case.assign(generator_committable=True)
    if scenarios:
        case["gas_demand"] = case.gas_demand * xr.DataArray([1, 1.2], {"scenario": ["mild", "cold"]})
        options = {"first_stage": ["supply"]}
    problem = customised(case, **options)
    result = problem.solve()
    assert optimum(problem.linearisation(result)) == pytest.approx(result.cost.item(), rel=1e-4)


def test_a_load_of_last_resort_is_not_shed_for_its_price():
    case = one_pipe(**power_tables()).assign(power_shed_last_resort=True, power_shed_cost=1.0)
    problem = pgflex.build(case)
    for model in (problem.relaxation(), problem.linearisation(problem.solve())):
        assert optimum(model) == pytest.approx(18_000 + 1000, rel=1e-5)


def test_the_model_without_friction_says_so():
    with pytest.warns(pgflex.PgflexWarning, match="friction.*relaxation.*linearisation"):
        assert optimum(pgflex.build(one_pipe(demand=400.0)).model) == pytest.approx(3600 * 400 * 0.1)
    assert optimum(pgflex.build(pgflex.from_tables(**power_tables())).model) == pytest.approx(1000)


@pytest.mark.parametrize("semantics", ["legacy", "v1"])
@pytest.mark.filterwarnings("error::linopy.config.LinopySemanticsWarning")
def test_linopys_options_are_never_touched(monkeypatch, semantics):
    with linopy.options as options:
        options.set_value(semantics=semantics)
        changes = []
        monkeypatch.setattr(type(options), "set_value", lambda self, **given: changes.append(given))
        problem = customised(one_pipe(gas_demand=hourly(d=[20, 40])))
        problem.model.add_constraints(problem.expressions["linepack"] >= 0, name="floor")
        problem.linearisation(problem.solve("milp"))
        assert (changes, linopy.options["semantics"]) == ([], semantics)
