"""The stage that bounds the cost from below, and what certify="tight" does with each method."""

import time
import warnings
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

import numpy as np

from pgflex.constants import DEFAULT_GAP
from pgflex.errors import PgflexWarning, SolveError
from pgflex.methods.bound import Relaxation
from pgflex.methods.obbt import BUDGET, tighten
from pgflex.methods.runner import Runner
from pgflex.model.linear import LinearModel
from pgflex.options import METHODS, Method
from pgflex.stages.schedule import Schedule, optimise
from pgflex.stages.shedding import last_resorts

_FOR_OBBT, _FOR_OBBT_BEFORE_A_SEARCH = 0.8, 0.5  # of the time
_CLEAR = 2e-3  # of the scales. Planes that touched a physical schedule would get a share of its prices
_GAP_SHARE = 0.9  # so that rounding cannot take the proof away again


def bound_beside(
    model: LinearModel, run: Runner, method: Method, certify: bool | str
) -> AbstractContextManager:
    """Start on the bound now, if it is sure to be needed and to be that of this very model."""
    is_needed = certify is True and method.is_local and not method.finds_bound and bool(model.laws)
    is_sure = not model.has_choice and not last_resorts(model)
    return Relaxation(model, run.in_stage("bound").aside()) if is_needed and is_sure else nullcontext()


def with_bound(
    schedule: Schedule, run: Runner, method: Method, is_tight: bool, begun: Relaxation | None
) -> Schedule:
    """The schedule with a lower bound, and with the status "optimal" if that meets its cost."""
    model, known = schedule.model, min(schedule.plain or schedule, schedule, key=lambda each: each.cost)
    is_open = not known.cost - known.bound <= method.gap * abs(known.cost)
    if is_tight and method.is_local and model.has_pipes and is_open:
        schedule = _at_least(schedule, tighten(model, run.aside(), known, _GAP_SHARE * method.gap)[1])
    if np.isnan(schedule.bound) and model.laws:
        try:
            schedule = replace(schedule, bound=(begun or Relaxation(model, run.aside())).bound())
        except SolveError as error:
            warnings.warn(f"No lower bound was found ({error}).", PgflexWarning, stacklevel=2)
        if method.is_relaxed:  # it may cost less than pelp's bound
            return schedule
    is_proven = method.gap >= DEFAULT_GAP and schedule.cost - schedule.bound <= _tolerance(schedule)
    return replace(above_its_bound(schedule), status="optimal" if is_proven else schedule.status)


def above_its_bound(schedule: Schedule) -> Schedule:
    """The schedule with a bound that is at most its cost. More than the solvers' tolerance is an error."""
    cost, bound = schedule.cost, schedule.bound
    if bound > cost + _tolerance(schedule):
        raise SolveError(f"The cost {cost:g} is below its lower bound {bound:g}, so a solver erred.")
    return replace(schedule, bound=np.minimum(bound, cost))


def _tolerance(schedule: Schedule) -> float:
    return DEFAULT_GAP * abs(schedule.cost) + 1e-6 * schedule.model.scales.cost


def optimise_narrowed(whole: LinearModel, run: Runner, method: Method) -> Schedule:
    """For a method that is not local: narrow the ranges around nlp's schedule, and search within them."""
    preparing = run.aside(_FOR_OBBT_BEFORE_A_SEARCH if method.is_integer else _FOR_OBBT).in_stage("bound")
    try:
        known = optimise(whole, preparing, METHODS["nlp"], explain=False)
    except SolveError as error:
        found = optimise(whole, run, method)
        warnings.warn(f"The bound is not tightened, since nlp found no schedule ({error}).", PgflexWarning, 2)
        return found
    if np.isinf(preparing.deadline):
        preparing = replace(preparing, deadline=time.monotonic() + BUDGET)
    ranges, bound = tighten(known.model, preparing, known, _GAP_SHARE * method.gap)
    if not method.is_relaxed and known.cost - bound <= method.gap * abs(known.cost):
        message = "solved with no search: the first schedule meets the tightened bound"
        return replace(_at_least(known, bound), status="optimal", message=message)
    if not method.finds_bound:  # an approximation has no use for the ranges
        return replace(optimise(known.model, run, method), bound=bound)
    narrowed = ranges.imposed(known.model, 0 if method.is_relaxed else _CLEAR)
    return _at_least(optimise(narrowed, run, method), bound)


def _at_least(schedule: Schedule, bound: float) -> Schedule:
    return replace(schedule, bound=float(np.fmax(schedule.bound, bound))) if np.isfinite(bound) else schedule
