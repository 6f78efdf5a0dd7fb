"""What certify="tight" does with each method."""

import time
import warnings
from dataclasses import replace

import numpy as np

from pgflex.errors import PgflexWarning, SolveError
from pgflex.methods.obbt import BUDGET, tighten
from pgflex.methods.runner import Runner, Solution
from pgflex.model.linear import LinearModel
from pgflex.stages.schedule import Driver

_FOR_TIGHTENING = {"pelp": 0.8, "minlp": 0.5, "milp": 0.5, "misocp": 0.5, "pwl": 0.5}  # of the time
_CLEAR = 2e-3  # of the scales. Planes that touched minlp's schedule would get a share of its prices
_GAP_SHARE = 0.9  # so that rounding cannot take the proof away again


def with_tight_bound(driver: Driver, model: LinearModel, known: Solution, run: Runner) -> Solution:
    """`known` is a physical schedule."""
    if model.pipes is None or known.cost - known.bound <= driver.gap * abs(known.cost):
        return known
    _, bound = tighten(model, run.aside(), known, _GAP_SHARE * driver.gap)
    return _at_least(known, bound)


def optimise_narrowed(driver: Driver, whole: LinearModel, run: Runner) -> tuple[LinearModel, Solution]:
    """For the other methods: narrow the ranges around nlp's schedule, and search within them."""
    if whole.pipes is None:
        return driver.optimise(whole, run)
    preparing = run.aside(_FOR_TIGHTENING[driver.method])
    try:
        model, known = Driver("nlp", {}, driver.added).optimise(whole, preparing, explain=False)
    except SolveError as error:
        found = driver.optimise(whole, run)
        warnings.warn(f"The bound is not tightened, since nlp found no schedule ({error}).", PgflexWarning, 2)
        return found
    if np.isinf(preparing.deadline):
        preparing = replace(preparing, deadline=time.monotonic() + BUDGET)
    ranges, bound = tighten(model, preparing, known, _GAP_SHARE * driver.gap)
    if driver.method == "minlp" and known.cost - bound <= driver.gap * abs(known.cost):
        message = "solved with no search: the first schedule meets the tightened bound"
        return model, replace(_at_least(known, bound), status="optimal", message=message)
    if driver.method != "pwl":  # whose grid has no use for them
        model = ranges.imposed(model, _CLEAR * (driver.method == "minlp"))
    model, solution = driver.optimise(model, run)
    return model, _at_least(solution, bound) if driver.method != "pwl" else replace(solution, bound=bound)


def _at_least(solution: Solution, bound: float) -> Solution:
    return replace(solution, bound=float(np.fmax(solution.bound, bound))) if np.isfinite(bound) else solution
