"""The stage that keeps batteries from running both ways, as an interior-point solver may leave them."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pgflex.methods.runner import Runner
from pgflex.solvers.presolve import fix_integers
from pgflex.stages.schedule import Schedule

_BATTERY = ("battery_charge", "battery_discharge")
_ADJUSTABLE = (*_BATTERY, "battery_level", "wind", "generation", "curve_cost_rate", "power_shed", "line_flow")
_NOTICEABLE = 1e-4  # MW
_SPILL_WEIGHT = 0.01  # small, so that no battery runs only to burn what it would spill
_GRACE = 5.0  # seconds beyond the time limit


def with_least_cycling(solution: Schedule, run: Runner) -> Schedule:
    """Of the schedules that cost no more and leave the gas as it is, the one that uses batteries least."""
    model = solution.model
    spill = ("battery_spill",) * ("battery_spill" in model.variables)
    wasted = np.min([solution(model[name]) for name in _BATTERY], axis=0)
    if np.max([wasted, *(solution(model[name]) for name in spill)]) < _NOTICEABLE:
        return solution
    source, columns = solution.source, solution.source.columns_of
    x = source.to_columns(solution.values)
    program = fix_integers(source.program, x)
    in_gas = source.rows_of(("gas_balance",))
    # A strictly convex cost leaves its variable no choice.
    free = (
        columns(_ADJUSTABLE + spill)
        & (in_gas @ abs(program.rows) == 0)
        & (abs(program.quadratic).sum(axis=0) == 0)
    )
    activity = program.rows @ x
    program = replace(
        program,
        linear=columns(_BATTERY) + _SPILL_WEIGHT * columns(spill),
        quadratic=sp.csr_array(program.quadratic.shape),
        offset=0.0,
        typical=1.0,
        lower=np.where(free, program.lower, x),
        upper=np.where(free, program.upper, x),
        row_lower=np.minimum(program.row_lower, activity),
        row_upper=np.maximum(program.row_upper, activity),
        nonlinear=(),
    )
    price = source.program.linear * free
    program = program.plus_rows(sp.csr_array(price[None]), np.array([-np.inf]), np.array([price @ x]))
    aside = replace(run.aside(), solver="highs", deadline=run.deadline + _GRACE)
    _, answer = aside.call("Settling the batteries", program)
    if answer.x is None:
        return solution
    saved = price @ (x - answer.x) / source.objective_scale
    return replace(solution, values=source.to_labels @ answer.x, cost=solution.cost - saved)
