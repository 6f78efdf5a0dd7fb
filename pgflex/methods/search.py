"""The search among integers that the mixed-integer methods share."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pgflex.algebra.expressions import Expression
from pgflex.errors import CaseError, SolveError
from pgflex.methods.runner import Runner, Solution, to_solution
from pgflex.model.linear import LinearModel
from pgflex.model.matrices import ScaledModel
from pgflex.options import Method
from pgflex.solvers.claims import judge, unless_refuted
from pgflex.solvers.program import Nonlinear

_PREPARING, _PRICING = 0.7, 0.5  # of the time that is left, at most, so that some remains for the search
_FINISHING = 7  # times as long as the first pricing: two more such solves, and settling their duals
_ROUNDING = 1e-5  # in scaled units: a smaller gain or violation is the solvers' own
# Looks for a schedule, and gives the values that the method's own variables take at it.
Incumbent = Callable[[Runner], tuple[Solution, list[tuple[Expression, np.ndarray]]]]


def search(
    method: Method,
    model: LinearModel,
    run: Runner,
    nonlinear: tuple[Nonlinear, ...],
    mip_gap: float,
    find_incumbent: Incumbent,
    find_bound: Callable[[Runner], Solution] | None,
) -> Solution:
    """Start from an incumbent and a bound, search unless the two already meet, then price the schedule."""
    scaled = ScaledModel(model, nonlinear)
    program = scaled.program
    solver, _ = run.check(program)
    best = _start(scaled, find_incumbent, run.aside(_PREPARING))
    bound = (
        -np.inf if find_bound is None else _bound(find_bound, run.aside(_PREPARING)) * scaled.objective_scale
    )

    began = time.monotonic()
    settled = None if best is None else run.aside(_PRICING).price(program, best)
    best = None if settled is None else settled.x
    message = "solved with no search: the first schedule meets the bound from pelp"
    if settled is None or judge(program, replace(settled, bound=bound), mip_gap).status != "optimal":
        # Keep back the time to price a better schedule, and for a solver that is slow to stop.
        spare = min(_FINISHING * (time.monotonic() - began) + 0.5, (run.deadline - time.monotonic()) / 2)
        stopping = replace(run, deadline=run.deadline - spare if np.isfinite(run.deadline) else np.inf)
        _, found = stopping.call(f"Solving {method.name}", program, start=best, gap=mip_gap, bound=bound)
        if best is None and found.x is None:
            raise SolveError(found.message, found.status if method.finds_bound else "failed")
        if found.x is not None and (
            best is None or program.objective(found.x) < program.objective(best) - _ROUNDING
        ):
            priced = run.aside().price(program, found.x)
            if best is None or (
                priced.x is not None and program.objective(priced.x) < program.objective(best)
            ):
                settled = priced
        assert settled is not None and settled.x is not None
        bound, message = max(bound, unless_refuted(found.bound, program, settled.x)), found.message
    answer = judge(program, replace(settled, message=message, bound=bound), mip_gap)
    return to_solution(scaled, solver, answer)


def _start(scaled: ScaledModel, find_incumbent: Incumbent, run: Runner) -> np.ndarray | None:
    try:
        solution, added = find_incumbent(run)
    except (SolveError, CaseError):
        return None  # the search may still find one
    values = np.zeros(scaled.to_labels.shape[0])
    known = min(len(values), len(solution.values))
    values[:known] = solution.values[:known]
    for variable, value in added:
        values[variable.labels[..., 0]] = value
    x = scaled.to_columns(values)
    return x if scaled.program.violation(x) <= _ROUNDING else None


def _bound(find_bound: Callable[[Runner], Solution], run: Runner) -> float:
    try:
        return float(np.nan_to_num(find_bound(run).bound, nan=-np.inf))
    except SolveError:
        return -np.inf
