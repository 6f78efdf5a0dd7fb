"""certify="tight", and the best of several starts."""

import json
import time
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hand_cases import committed, hourly, one_pipe, weymouth
from random_cases import random_problem

import pgflex
from pgflex.cli import main
from pgflex.methods import nlp
from pgflex.methods.obbt import tighten
from pgflex.methods.ranges import Ranges
from pgflex.methods.runner import Runner


def gap(result):
    return 1 - (result.lower_bound / result.cost).item()


def test_no_plane_cuts_the_law_within_its_range():
    low, known, high = np.sort(np.random.default_rng(0).normal(size=(3, 2000)), axis=0)
    u = low + np.linspace(0, 1, 41)[:, None] * (high - low)
    planes = Ranges(low, high, known).planes_below()
    highest = np.max(
        [np.where(is_used, slope * u + level, -np.inf) for slope, level, is_used in planes], axis=0
    )
    assert (highest <= u * abs(u) + 1e-12).all()
    assert highest[[0, -1]] == pytest.approx((u * abs(u))[[0, -1]])


@pytest.mark.parametrize("method", ["nlp", "slp", "pelp", "milp", "minlp"])
def test_the_bound_reaches_a_cost_by_hand(method):
    """The pipe carries √((60² - 30²) / K), and the rest is shed. The plain envelope lets more through."""
    case = one_pipe(demand=400.0)
    flow = np.sqrt((60**2 - 30**2) / weymouth(50, 0.5))
    cost = 3600 * (0.1 * flow + 10 * (400 - flow))
    assert pgflex.solve(case, "st", "pelp", dx="20km").cost < 0.999 * cost
    result = pgflex.solve(case, "st", method, dx="20km", certify="tight", time_limit=30)
    assert (1 - 1e-4) * cost <= result.lower_bound.item() <= (1 + 1e-6) * cost
    assert result.status == "optimal"


@pytest.mark.slow
@pytest.mark.parametrize(("name", "most"), [("small", 5e-4), ("case-a", 1.5e-3)])
def test_the_named_cases_are_proven(shared, name, most):
    assert gap(pgflex.solve(name, dt="1h", certify="tight", time_limit=60)) <= most


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 11, 12, 18])
def test_a_tightened_bound_never_exceeds_a_checked_schedule(seed):
    """The ranges are narrowed around a poor schedule, and must keep the good one that they do not know of."""
    case, options = random_problem(seed)
    problem, good = pgflex.build(case, **options)._linear, pgflex.solve(case, **options)
    pulled = problem.copy()
    weight = 0.02 * good.cost.item() / problem.scales.pressure**2 / good.pressure.size
    pulled.add_cost(weight * problem["pressure"] ** 2)
    poor = nlp.solve(pulled, Runner())
    poor = replace(poor, cost=problem.cost(poor.values))
    ranges, bound = tighten(problem, Runner(deadline=time.monotonic() + 4), poor, 0)
    assert pgflex.solve(case, method="pelp", **options).cost.item() * (1 - 1e-5) <= bound
    assert bound <= good.cost.item() * (1 + 1e-6)
    speed = (good.segment_inflow + good.segment_outflow) / (
        good.segment_pressure_from + good.segment_pressure_to
    )
    if good.cost.item() <= poor.cost:
        assert ((ranges.low - 1e-5 <= speed.values) & (speed.values <= ranges.high + 1e-5)).all()


@pytest.mark.slow
def test_it_works_with_hold_scenarios_and_commitment(small):
    plain = pgflex.solve(small, dt="4h").cost.item()
    held = pgflex.solve(small, dt="4h", hold=True, certify="tight")
    assert held.lower_bound.item() == pytest.approx(plain, rel=1e-4) and held.status == "feasible"
    windy = small.assign(wind_available=small.wind_available * xr.DataArray([0.8, 1.2], dims="scenario"))
    assert gap(pgflex.solve(windy, dt="4h", first_stage=["supply"], certify="tight", time_limit=20)) < 1e-3
    loose, tight = (
        pgflex.solve(committed(small), dt="4h", certify=how, time_limit=8) for how in (True, "tight")
    )
    assert loose.lower_bound - 1 <= tight.lower_bound <= loose.cost


@pytest.mark.parametrize("flag", ["--certify=tight", "--certify tight", "--tight"])
def test_the_flag(flag, tmp_path):
    pgflex.save_case(one_pipe(), tmp_path / "case.nc")
    with pytest.raises(SystemExit, match="^0$"):
        main(["solve", str(tmp_path / "case.nc"), *flag.split(), "-o", str(tmp_path / "day.nc")])
    assert json.loads(pgflex.load_result(tmp_path / "day.nc").attrs["options"])["certify"] == "tight"


@pytest.mark.slow
def test_four_starts_find_the_better_optimum_of_demo():
    result = pgflex.solve("demo", dt="1h", starts=4)
    costs = json.loads(result.attrs["costs_of_starts"])
    assert len(costs) == 4 and result.cost.item() == pytest.approx(min(costs), rel=1e-6)
    assert result.cost.item() <= 3_595_500


def test_starts_are_reproducible_and_in_the_summary():
    case = one_pipe(gas_demand=hourly(d=[50, 60]), supply_cost=hourly(s=[0.1, 0.1]))
    first, second = (pgflex.solve(case, "st", starts=3) for _ in range(2))
    assert first.attrs["costs_of_starts"] == second.attrs["costs_of_starts"]
    assert "3 of 3 found a schedule, at costs of 39,600 to 39,600" in first.pgflex.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"starts": 0}, "whole number"),
        ({"starts": 2.5}, "whole number"),
        ({"starts": 2, "method": "pelp"}, "no local optima"),
        ({"certify": "tighter"}, "or 'tight'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(pgflex.CaseError, match=message):
        pgflex.solve(one_pipe(), **options)
