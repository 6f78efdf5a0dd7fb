"""Keep batteries from running both ways or spilling for nothing, as an interior-point solver leaves them."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pgflex.methods.runner import Runner, Solution
from pgflex.solvers.presolve import fix_integers

_BATTERY = ("battery_charge", "battery_discharge")
_ADJUSTABLE = (*_BATTERY, "battery_level", "wind", "generation", "curve_cost_rate", "power_shed", "line_flow")
_NOTICEABLE = 1e-4  # MW
_SPILL_WEIGHT = 0.01  # small, so that no battery runs only to burn what it would spill
_GRACE = 5.0  # seconds beyond the time limit


def with_least_cycling(solution: Solution, run: Runner) -> Solution:
    """Of the schedules that cost no more and leave the gas as it is, the one that uses batteries least."""
    source = solution.source
    if source is None or _BATTERY[0] not in source.model.variables:
        return solution
    model = source.model
    wasted = np.min([solution.values[model[name].labels.values] for name in _BATTERY], axis=0)
    # A program may have a variable of its own by that name, which is then in no battery's balance.
    spills = (
        "battery_spill" in model.variables
        and np.isin(
            model["battery_spill"].labels.values, model.constraints["battery_balance"].vars.values
        ).any()
    )
    spill = ("battery_spill",) if spills else ()
    if (
        max([wasted.max(), *(solution.values[model[name].labels.values].max() for name in spill)])
        < _NOTICEABLE
    ):
        return solution

    def columns(names: tuple[str, ...]) -> np.ndarray:
        labels = [model[name].labels.values.ravel() for name in names if name in model.variables]
        return np.isin(source.column_labels, np.concatenate([[], *labels]))

    x = source.to_columns(solution.values)
    program = fix_integers(source.program, x)
    in_gas = source.rows_of(("gas_balance",) if "gas_balance" in model.constraints else ())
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
