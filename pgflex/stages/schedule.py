"""The first stage: the cheapest schedule that a method finds."""

import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from pgflex.errors import PgflexWarning, SolveError
from pgflex.methods import solve_by
from pgflex.methods.runner import Runner, Solution
from pgflex.methods.warm import APART
from pgflex.model.linear import LinearModel
from pgflex.model.matrices import ScaledModel
from pgflex.options import METHODS, Method
from pgflex.stages.diagnosis import Diagnosis
from pgflex.stages.shedding import (
    last_resorts,
    least_of_last_resorts,
    none_for_reserve,
    sheds_last_resorts,
    spared_labels,
    without_last_resorts,
)


@dataclass(frozen=True, kw_only=True)
class Schedule(Solution):
    """A solution on its way through the stages."""

    model: LinearModel  # that it solves, with last resorts kept to what they must be
    attrs: Mapping[str, str] = field(default_factory=dict)  # what the stages record in the result
    plain: "Schedule | None" = None  # the one that `hold` replaced
    priced_by: "Schedule | None" = None  # the one whose duals give the prices, if its own do not

    @classmethod
    def of(cls, solution: Solution, model: LinearModel) -> "Schedule":
        return cls(**vars(solution), model=model)


def optimise(model: LinearModel, run: Runner, method: Method, explain: bool = True) -> Schedule:
    """The cheapest schedule that sheds no more than it must. With `explain`, a failure names the cause."""
    best = _solve(model, run, method, explain)
    for rule in (least_of_last_resorts, none_for_reserve):
        if (cap := rule(best.model, best)) is None:
            continue
        try:
            least = _solve(cap.yardstick, run.near(best, APART).within(cap.task), method, explain=False)
            if (limited := cap.imposed(best.model, best, least)) is not None:
                best = _solve(limited, run.within("At that shedding"), method, explain=False)
        except SolveError as failure:
            message = f"The schedule may shed more load than it must ({failure}, when {cap.task.lower()})."
            warnings.warn(message, PgflexWarning, stacklevel=2)
    if run.warm:
        run.warm.latest = best.optimum
    if not last_resorts(model) or sheds_last_resorts(model, best):
        return best
    # None is shed, so the solver's traces go, and other starts and the bound may shed none either.
    values = best.values.copy()
    values[spared_labels(model)] = 0
    cost = best.cost + model.cost(values) - model.cost(best.values)
    return replace(best, model=without_last_resorts(best.model), values=values, cost=cost)


def _solve(model: LinearModel, run: Runner, method: Method, explain: bool) -> Schedule:
    began, diagnosis = time.monotonic(), Diagnosis(model, run)
    try:
        found = _attempt(diagnosis, method)
    except SolveError as failure:
        error = diagnosis.explain(failure) if explain else failure
        has_no_cause = error.status == "failed" and (error.conflicts is None or error.conflicts.empty)
        if explain and has_no_cause and (second := _second_opinion(model, run, method)):
            return second
        raise error from None
    if found.duals is not None:
        return found
    # There is a schedule already, so a second one may take only as long again.
    deadline = min(run.deadline, 2 * time.monotonic() - began)
    second = _second_opinion(model, replace(run, deadline=deadline), method)
    return second if second and second.cost <= found.cost else found


def _second_opinion(model: LinearModel, run: Runner, method: Method) -> Schedule | None:
    """Where Ipopt loses its way under its own settings, the steps of slp often find the schedule."""
    is_ipopts = method.solvers[0] == "ipopt" and not (run.solver or run.solver_options)
    if not is_ipopts or not model.has_pipes or model.has_choice:
        return None
    try:
        found = solve_by(METHODS[method.partner], model, run.within("Second opinion"))
    except SolveError:
        return None
    message = f"Ipopt gave up, and {method.partner} {found.message}"
    return Schedule.of(replace(found, message=message, history={}, bound=np.nan), model)


def _attempt(diagnosis: Diagnosis, method: Method) -> Schedule:
    model, watched = diagnosis.model, replace(diagnosis.run, is_hopeless=lambda: diagnosis.is_infeasible)
    if not model.laws:  # so all methods are the same
        return Schedule.of(watched.optimise("Solving", ScaledModel(model), gap=method.gap), model)
    if not model.has_pipes:  # the other methods differ only in their friction
        method = METHODS["pelp" if method.is_relaxed else "nlp"]
    return Schedule.of(solve_by(method, model, watched), model)
