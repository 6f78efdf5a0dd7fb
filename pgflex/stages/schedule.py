"""The first stage: the cheapest schedule that a method finds."""

import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pgflex.case.schema import SCENARIO
from pgflex.errors import PgflexWarning, SolveError
from pgflex.methods import solve_by
from pgflex.methods.runner import Runner, Solution
from pgflex.model.linear import LinearModel
from pgflex.model.matrices import ScaledModel
from pgflex.options import METHODS, Method
from pgflex.stages.diagnosis import Diagnosis

LEAST_SHEDDING = "_least_shedding"  # the constraint that keeps shedding to what it must be
_SHEDDING_ROOM = 2e-7  # above the least shedding, for the solver's tolerances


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
    """With `explain`, a failure names the limits that conflict."""
    if not last_resorts(model):
        return _solve(model, run, method, explain)
    strict = Diagnosis(model.copy(), run.within("Without last resorts"))
    for carrier, is_spared in last_resorts(model).items():
        strict.model.bound(f"{carrier}_shed", upper=is_spared.choose(0, np.inf))
    try:
        return _attempt(strict, method)
    except SolveError as failure:
        if failure.status != "infeasible" and not strict.is_infeasible:
            spared = " or ".join(last_resorts(model))
            message = f"No schedule was found without shedding {spared} ({failure}), but one may exist."
            warnings.warn(message, PgflexWarning, stacklevel=2)
    return _shed_least(model, run, method, explain)


def last_resorts(model: LinearModel) -> dict:
    """For power and for gas, the loads that are shed only if nothing else is feasible, if there are any."""
    flags = {carrier: getattr(model.case, f"{carrier}_shed_last_resort") for carrier in ("power", "gas")}
    return {carrier: each for carrier, each in flags.items() if each.array.any()}


def _shed_least(model: LinearModel, run: Runner, method: Method, explain: bool) -> Schedule:
    spared, heat = last_resorts(model), model.case.heating_value
    in_megawatts = {"power": (1, model.scales.power), "gas": (heat, model.scales.flow * heat.array.max())}
    scale = max(in_megawatts[carrier][1] for carrier in spared)
    shed: Any = sum(
        (model[f"{carrier}_shed"] * flags * in_megawatts[carrier][0]).sum(f"{carrier}_load").sum("time")
        for carrier, flags in spared.items()
    )
    if SCENARIO in shed.coords:
        shed = (shed * model.case.scenario_probability).sum(SCENARIO)
    cheapest = _solve(model, run.within("With last resorts"), method, explain)
    sparing = model.copy()
    sparing.add_cost(shed * model.scales.cost / scale, alone=True)
    allowed = float(_solve(sparing, run.within("Shedding least"), method, explain)(shed))
    allowed += _SHEDDING_ROOM * (allowed + scale)
    if cheapest(shed) <= allowed:
        return cheapest
    limited = model.copy()
    limited.require(LEAST_SHEDDING, shed <= allowed)
    return _solve(limited, run.within("At the least shedding"), method, explain)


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
