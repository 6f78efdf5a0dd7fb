"""Points of one structure share a linopy model, and still get the program that linopy would give them."""

import warnings

import linopy
import numpy as np
import pytest
import xarray as xr
from hand_cases import every_component, hourly, one_pipe
from random_cases import random_problem

import pgflex
from pgflex.case.columns import extended
from pgflex.methods.pelp import relax
from pgflex.model.laws.friction import pipes_of
from pgflex.model.translation import renumbered
from pgflex.solvers.scaled import translate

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


def test_a_sweep_translates_one_model(small, translations):
    pgflex.sweep(small.assign(wind_available=small.wind_available * SCALE), dt="6h", workers=0)
    assert len(translations) == 1


def test_slp_translates_its_steps_once(small, translations):
    assert pgflex.solve(small, method="slp", dt="3h", penalty_start=1e-5).sizes["iteration"] > 3
    assert len(translations) == 4  # pelp, the first step, and the exact law for Newton steps and for prices


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("wind_available", {"certify": True}),
        ("gas_demand", {"method": "slp"}),
        ("supply_cost", {"method": "pelp"}),
        ("generator_fuel_rate", {"initial": "warmup"}),
    ],
)
def test_each_point_equals_its_separate_solve_to_the_last_digit(small, name, options):
    scale = SCALE[[0, 1, 2 if name != "generator_fuel_rate" else 3]]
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
    translation, expected = translate(problem.statements.model)
    for name, found in vars(renumbered(translation, problem.statements)).items():
        if hasattr(found, "nnz"):
            assert (found != getattr(expected, name)).nnz == 0, name
        else:
            assert np.array_equal(found, getattr(expected, name)), name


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
