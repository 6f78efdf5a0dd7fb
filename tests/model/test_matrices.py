"""A model becomes matrices without linopy, and they are those that linopy would give."""

import warnings

import linopy
import numpy as np
import pytest
import xarray as xr
from hand_cases import every_component, hourly, one_pipe, power_tables
from random_cases import random_problem

import pgflex
from pgflex.case.columns import extended
from pgflex.methods.pelp import relax
from pgflex.methods.runner import Runner
from pgflex.model.laws.friction import pipes_of
from pgflex.model.matrices import ScaledModel
from pgflex.model.to_linopy import cost_of, extend, statements_of
from pgflex.solvers.program import scaled_rows

SCALE = xr.DataArray([1.0, 0.5, 0.0, 1.2], dims="scale")


@pytest.fixture
def translations(monkeypatch):
    calls, real = [], linopy.Model.matrices
    monkeypatch.setattr(linopy.Model, "matrices", property(lambda model: calls.append(1) or real.fget(model)))
    return calls


def assert_equal_to_separate_solves(case, **options):
    study = pgflex.sweep(case, workers=0, **options)
    for number in range(study.sizes["scale"]):
        alone = pgflex.solve(case.isel(scale=number), **options)
        alone = alone.drop_vars("solve_time").drop_dims("iteration", errors="ignore")
        point = study.pgflex.point(scale=number)
        xr.testing.assert_equal(point.drop_vars("solve_time"), alone)
        assert point.attrs.get("binding") == alone.attrs.get("binding")


def test_a_sweep_needs_no_matrices_from_linopy(small, translations):
    pgflex.sweep(small.assign(wind_available=small.wind_available * SCALE), dt="6h", workers=0)
    assert len(translations) == 0


def test_nor_do_the_steps_of_slp_on_a_users_model(small, translations):
    assert pgflex.build(small, dt="3h").solve("slp", penalty_start=1e-5).sizes["iteration"] > 3
    assert len(translations) == 0


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("wind_available", {"certify": True}),
        ("gas_demand", {"method": "slp"}),
        ("supply_cost", {"method": "pelp"}),
        ("generator_fuel_rate", {"initial": "warmup"}),
    ],
)
@pytest.mark.slow
def test_each_point_equals_its_separate_solve_to_the_last_digit(small, name, options):
    scale = SCALE[:3] if name != "generator_fuel_rate" else xr.DataArray([1.0, 0.7, 1.2], dims="scale")
    assert_equal_to_separate_solves(small.assign({name: small[name] * scale}), dt="8h", **options)


def test_points_whose_constraints_differ_do_not_share_them(small):
    """Limits that meet are one equation, and a longer pipe has more segments."""
    meet, longer = (xr.DataArray(each, dims="scale") for each in ([False, True, False], [1, 1, 2]))
    case = small.assign(
        ratio_min=xr.where(meet, small.ratio_max, small.ratio_min), pipe_length=small.pipe_length * longer
    )
    assert_equal_to_separate_solves(case, dt="8h", physics="st")


def test_cases_that_differ_only_in_their_labels_keep_their_own():
    case = one_pipe(gas_demand=hourly(d=[40, 20])).assign(supply_max=25.0)
    study = pgflex.sweep({"a": case, "b": case.assign_coords(supplier=["other"])}, workers=0)
    alone = pgflex.solve(case.assign_coords(supplier=["other"]))
    assert "supplier other" in set(alone.pgflex.binding()["where"])
    assert study.pgflex.point(case="b").pgflex.binding().equals(alone.pgflex.binding())


@pytest.mark.parametrize("seed", [None, 0, 1, 2])
def test_the_numbers_are_those_of_linopy(seed):
    case, options = (every_component(), {"ramps": True}) if seed is None else random_problem(seed)
    with warnings.catch_warnings(action="ignore"):
        problem = pgflex.build(case, **options)._linear
    problem, _ = relax(problem)
    problem.add_cost((pipes_of(problem).mean_pressure - 50) ** 2)
    model = extend(linopy.Model(), problem.statements, problem.cost)
    expected, read_back = model.matrices, problem.copy()
    read_back.statements, read_back.cost = statements_of(model), cost_of(model, 0)
    for scaled in map(ScaledModel, (problem, read_back)):
        program, limits = scaled.program, expected.b * scaled.row_scale
        for found, wanted in (
            (scaled.column_scale, expected.var_scaling),
            (scaled.column_labels, expected.vlabels),
            (scaled.row_labels, expected.clabels),
            (scaled.objective_scale, model.objective.scaling),
            (program.lower, expected.lb),
            (program.upper, expected.ub),
            (program.integer, expected.vtypes != "C"),
            (program.linear, expected.c),
            (program.row_lower, np.where(expected.sense == "<", -np.inf, limits)),
            (program.row_upper, np.where(expected.sense == ">", np.inf, limits)),
        ):
            assert np.array_equal(found, wanted)
        assert (program.rows != scaled_rows(expected.A, scaled.row_scale)).nnz == 0
        assert (program.quadratic != expected.Q).nnz == 0


def test_the_quick_way_to_extend_a_dataset_equals_that_of_xarray(small):
    variables, coords = (
        {"rank": ("new", [3.0, 4.0]), "sound_speed": xr.Variable((), 1.0)},
        {"new": ["x", "y"]},
    )
    before = small.copy(deep=True)
    found = extended(small, variables, coords)
    xr.testing.assert_identical(found, small.assign(variables).assign_coords(coords))
    found.attrs["dt"] = "changed"
    xr.testing.assert_identical(small, before)


def test_a_variable_may_lack_time():
    """For both hours, a MW of the cheap plant costs 45, and saves 40 in each hour that can use it."""
    model = pgflex.build(one_pipe(**power_tables(), power_demand=hourly(d=[100, 40])))._linear.copy()
    size = model.add_variable("size", "generator", 0, np.inf, "MW", once=True)
    model.require("within_size", model["generation"] <= size)
    model.add_cost(size * np.array([45.0, 0]))
    assert list(size.coords) == ["generator"]
    assert Runner().optimise("", ScaledModel(model))(size)[0] == pytest.approx(40, abs=1e-3)
