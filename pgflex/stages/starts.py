"""The stage that takes the best of several local optima."""

import json
import time
from dataclasses import replace

import numpy as np

from pgflex.errors import SolveError
from pgflex.methods import nlp, solve_by
from pgflex.methods.runner import Runner, Solution
from pgflex.methods.warm import WarmStart
from pgflex.model.linear import LinearModel
from pgflex.options import METHODS, Method
from pgflex.stages.schedule import Schedule

_PULL = 0.02  # of the cost, for missing every random pressure by its scale
_GAIN = 1e-6  # of the cost. A smaller one is the solvers' tolerance, and the earlier start stays


def best_of_starts(first: Schedule, run: Runner, method: Method, count: int) -> Schedule:
    """The cheapest schedule, with the cost of each start. The second start is the other local method's."""
    best, model = first, first.model
    costs: list[float | None] = [first.cost]
    for number in range(2, count + 1 if model.has_pipes else 0):
        if time.monotonic() >= run.deadline:
            break
        part = run.aside().within(f"Start {number}")
        try:
            if number == 2:
                found = solve_by(METHODS[method.partner], model, part)
            else:
                found = _from_random(model.with_choice(best.values), abs(best.cost), number, part)
        except SolveError:
            costs.append(None)
            continue
        costs.append(found.cost)
        if found.duals is not None and found.cost < best.cost - _GAIN * abs(best.cost):
            status = "feasible" if model.has_choice and number > 2 else found.status
            message = f"{found.message}, in start {number}"
            best = Schedule.of(
                replace(found, status=status, message=message, bound=first.bound, history={}), model
            )
            run.log.costs.append(best.cost)
    return replace(best, attrs={"costs_of_starts": json.dumps(costs)})


def _from_random(model: LinearModel, cost: float, seed: int, run: Runner) -> Solution:
    """Solve with a pull towards random pressures, and then without it from where that ends."""
    pulled, pressure = model.copy(), model["pressure"]
    low, high = (model.by_step(each).array for each in (model.case.pressure_min, model.case.pressure_max))
    aim = low + np.random.default_rng(seed).random(low.shape) * (high - low)
    weight = _PULL * max(cost, model.scales.cost) / model.scales.pressure**2 / aim.size
    pulled.add_cost(weight * (pressure - aim) ** 2)
    return nlp.solve(model, replace(run, warm=WarmStart(nlp.solve(pulled, run).optimum)))
