"""Everything that takes the options of a solve follows their one declaration."""

import inspect
import json

import pytest
import typer.main
from hand_cases import one_pipe

import pgflex
from pgflex.cli import app
from pgflex.options import METHODS, OPTIONS, ModelOptions, SolverOptions, StageOptions


@pytest.mark.parametrize(
    ("function", "records"),
    [
        (pgflex.solve, [ModelOptions, StageOptions, SolverOptions]),
        (pgflex.build, [ModelOptions]),
        (pgflex.Problem.solve, [StageOptions, SolverOptions]),
    ],
)
def test_the_signatures_are_the_declaration(function, records):
    parameters = list(inspect.signature(function).parameters.values())[1:]
    defaults = {each.name: each.default for each in parameters if each.kind is not each.VAR_KEYWORD}
    defaults.pop("customise", None)  # a function, and so no option with a default to declare
    assert defaults == {name: value for record in records for name, value in vars(record()).items()}


@pytest.mark.parametrize("command", ["solve", "compare", "sweep"])
def test_each_option_has_a_flag(command):
    flags = {flag for each in typer.main.get_command(app).commands[command].params for flag in each.opts}
    wanted = {f"--{name.replace('_', '-')}" for name in OPTIONS}
    assert wanted - flags == ({"--method"} if command == "compare" else set())


@pytest.mark.parametrize("name", [name for name in OPTIONS if name != "initial"])
def test_each_option_refuses_nonsense_and_is_explained(name):
    with pytest.raises(pgflex.CaseError, match="nonsense"):
        pgflex.solve(one_pipe(), **{name: "nonsense"})
    assert f"{name}: {OPTIONS[name].help}" in pgflex.solve.__doc__


def test_a_result_records_its_options():
    attrs = pgflex.solve(one_pipe(), "qd", "milp", dx="20km", gravity=True, mip_gap=0.01).attrs
    wanted = {"physics": "qd", "method": "milp", "dt": "1h", "dx": "20km", "gravity": 1, "ramps": 0}
    assert attrs.items() >= (wanted | {"initial": "steady", "restore": "total", "scaling": "auto"}).items()
    assert (
        json.loads(attrs["options"]).items()
        >= {"mip_gap": 0.01, "overestimator": True, "certify": False}.items()
    )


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


@pytest.mark.parametrize("method", METHODS.values(), ids=list(METHODS))
def test_a_method_runs_on_the_solvers_of_its_record(method):
    for solver in method.solvers:
        linear = {"penalty_norm": "l1"} if solver == "highs" and method.takes("penalty_norm") else {}
        result = pgflex.solve(one_pipe(), "st", method.name, solver=solver, **linear)
        assert (result.attrs["solver"], result.cost.item()) == (solver, pytest.approx(18_000, rel=1e-4))
