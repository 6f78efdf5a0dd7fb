"""The stage that keeps batteries from running both ways, as an interior-point solver may leave them."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pgflex.methods.runner import Runner
from pgflex.solvers.presolve import fix_integers
from pgflex.stages.schedule import Schedule
from pgflex.stages.shedding import spared_labels

_BATTERY, _SPILL = ("battery_charge", "battery_discharge"), "battery_spill"
_ADJUSTABLE = (*_BATTERY, _SPILL, "battery_level", "wind", "generation", "curve_cost_rate", "power_shed")
_NOTICEABLE = 1e-4  # MW
_SPILL_WEIGHT = 0.01  # small, so that no battery runs only to burn what it would spill
_GRACE = 5.0  # seconds beyond the time limit


def with_least_cycling(solution: Schedule, run: Runner) -> Schedule:
    """Of the schedules that cost no more and leave the gas as it is, one that uses batteries least.

    Lines tie a whole step together, which is slow. So their flows change only where nothing else helps.
    """
    if _wastes(solution).any():
        solution = _settled(solution, run, np.array(False))
    if "line" in solution.model.mesh.dims and (steps := _wastes(solution)).any():
        solution = _settled(solution, run.within("With lines"), steps)
    return solution


def _wastes(solution: Schedule) -> np.ndarray:
    """By step, whether any battery runs both ways or spills."""
    model = solution.model
    wasted = np.min([solution(model[name]) for name in _BATTERY], axis=0)
    spilt = solution(model[_SPILL]) if _SPILL in model.variables else 0
    return (np.maximum(wasted, spilt) >= _NOTICEABLE).any(axis=-1, keepdims=True)


def _settled(solution: Schedule, run: Runner, with_lines: np.ndarray) -> Schedule:
    source = (solution.priced_by or solution).source  # a round of hold may have fixed the power system
    columns = source.columns_of
    x = source.to_columns(solution.values)
    program = fix_integers(source.program, x)
    in_gas = source.rows_of(("gas_balance",))
    lines = np.where(with_lines, source.variables["line_flow"].array, -1) if with_lines.any() else -1
    # A strictly convex cost leaves its variable no choice.
    free = (
        (columns(_ADJUSTABLE) | np.isin(source.column_labels, lines))
        & ~np.isin(source.column_labels, spared_labels(solution.model))
        & (in_gas @ abs(program.rows) == 0)
        & (abs(program.quadratic).sum(axis=0) == 0)
    )
    activity = program.rows @ x
    program = replace(
        program,
        linear=columns(_BATTERY) + _SPILL_WEIGHT * columns((_SPILL,)),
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
    # Among so many fixed values, the presolve's rounding can leave no solution. Only lines need it.
    options = {} if with_lines.any() else {"presolve": "off"}
    aside = replace(run.aside(), solver="highs", solver_options=options, deadline=run.deadline + _GRACE)
    _, answer = aside.call("Settling the batteries", program)
    if answer.x is None:
        return solution
    saved = price @ (x - answer.x) / source.objective_scale
    return replace(solution, values=source.to_labels @ answer.x, cost=solution.cost - saved)
