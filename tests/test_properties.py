"""What must hold for any case, on seeded random ones."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from random_cases import random_problem

import pgflex
from pgflex.case.schema import FIELDS, TABLES
from pgflex.mesh.bounds import flow_bounds
from pgflex.model.laws.friction import planes_below

pressure_ranges = st.tuples(st.floats(1, 100), st.floats(1, 100)).map(sorted)


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(pressure_ranges, pressure_ranges, st.floats(1e-4, 10), st.sampled_from([0, 0, 0.1, -0.1]))
def test_the_envelope_contains_the_friction_law(start, end, resistance, incline):
    bounds = flow_bounds(np.array(start), np.array(end), np.array(resistance), np.array(incline))
    inlet, outlet = np.meshgrid(np.linspace(*start, 25), np.linspace(*end, 25))
    mean = (inlet + outlet) / 2
    friction = (inlet - outlet - incline * mean) / resistance
    flow = np.sign(friction) * np.sqrt(np.abs(friction) * mean)
    slack = 1e-6 * (1 + np.abs(friction).max())
    for sign, way, other in ((1, "forward", "backward"), (-1, "backward", "forward")):
        assert (sign * flow).max() <= bounds[f"flow_{way}"] + slack
        assert (sign * friction).max() <= bounds[f"loss_{way}"] / resistance + slack
        for slope, level in planes_below(bounds[f"speed_{other}"], bounds[f"speed_{way}"]):
            assert (sign * friction >= slope * sign * flow + level * mean - slack).all()


def disguised(case, rng):
    """The same system with rows shuffled, everything renamed, and pipes and lines turned round."""
    tables = [table for table in TABLES if table in case.dims]
    case = case.isel({table: rng.permutation(case.sizes[table]) for table in tables}).copy(deep=True)
    for table in {"pipe", "line"} & set(tables):
        start, end = case[f"{table}_from"], case[f"{table}_to"]
        case = case.assign({f"{table}_from": end, f"{table}_to": start})
    for name in [name for name in case.data_vars if FIELDS[name].refers]:
        case[name].values = np.array([label and f"x {label}" for label in case[name].values], dtype=object)
    return case.assign_coords({table: [f"x {label}" for label in case[table].values] for table in tables})


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", ["nlp", "pelp"])
def test_labels_order_and_direction_leave_the_cost_alone(seed, method):
    case, options = random_problem(seed, largest=8)
    other = disguised(case, np.random.default_rng(seed))
    costs = [pgflex.solve(each, method=method, **options).cost.item() for each in (case, other)]
    assert costs[1] == pytest.approx(costs[0], rel=1e-5)


@pytest.mark.parametrize(
    "seed", [*range(10, 12), *(pytest.param(s, marks=pytest.mark.slow) for s in range(12, 34))]
)
def test_nlp_and_slp_converge_and_pelp_lies_below(seed):
    case, options = random_problem(seed, largest=15)
    bound = pgflex.solve(case, method="pelp", **options).cost.item()
    for method in ("nlp", "slp"):
        result = pgflex.solve(case, method=method, **options)
        assert result.pgflex.check()["ok"].all()
        assert bound <= result.cost.item() * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_case_and_a_result_survive_netcdf(seed, tmp_path):
    case, options = random_problem(seed, largest=8)
    before = case.copy(deep=True)
    result = pgflex.solve(case, **options)
    xr.testing.assert_identical(case, before)
    case.to_netcdf(tmp_path / "case.nc")
    result.to_netcdf(tmp_path / "result.nc")
    xr.testing.assert_identical(pgflex.load_case(tmp_path / "case.nc"), case)
    xr.testing.assert_identical(pgflex.load_result(tmp_path / "result.nc"), result)
    assert xr.load_dataset(tmp_path / "result.nc").pgflex.check()["ok"].all()


@pytest.mark.parametrize(("nodes", "buses"), [(2, 0), (0, 1), (3, 1), (0, 30), (200, 100)])
def test_synthetic_cases_have_the_size_asked_for(nodes, buses):
    case = pgflex.synthetic_case(nodes, buses, hours=2, seed=3)
    assert (case.sizes.get("node", 0), case.sizes.get("bus", 0)) == (nodes, buses)
    xr.testing.assert_identical(case, pgflex.synthetic_case(nodes, buses, hours=2, seed=3))
    assert not case.equals(pgflex.synthetic_case(nodes, buses, hours=2, seed=4))
    assert pgflex.solve(case).pgflex.check()["ok"].all()
