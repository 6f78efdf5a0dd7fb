"""The stage that settles prices: what one more unit of gas or power would cost, at each place and step."""

import json
from dataclasses import replace

import numpy as np

from pgflex.case.sizes import SIZES
from pgflex.constants import LEAST_SHEDDING
from pgflex.methods.runner import Runner, Solution
from pgflex.model.linear import LinearModel
from pgflex.model.matrices import ScaledModel
from pgflex.solvers.call import SolverCall
from pgflex.solvers.claims import allowance
from pgflex.solvers.face import dual_face
from pgflex.solvers.marginal import forward_duals
from pgflex.solvers.presolve import fix_integers
from pgflex.solvers.program import MatrixProgram
from pgflex.solvers.worth import Sides
from pgflex.stages.binding import Binding
from pgflex.stages.schedule import Schedule
from pgflex.stages.shedding import sheds_last_resorts, spared_labels

_DIRECTIONS = ("is_forward", "triangle_code")  # the methods' binaries, over time and segment first
_IDLE = 1e-4  # of the flow scale
_GRACE = 5.0  # seconds beyond the time limit, which a search may have used up


def with_prices(schedule: Schedule, run: Runner) -> Schedule:
    """The schedule with the duals of its balances at the cost of one more unit, and the limits that bind."""
    solution = schedule.priced_by or schedule
    model, source = solution.model, solution.source
    if solution.duals is None:
        return schedule
    run = replace(run, deadline=run.deadline + _GRACE)
    scale = source.row_scale / source.objective_scale
    program, x = source.program, source.to_columns(solution.values)
    duals = source.to_rows(solution.duals)
    if program.integer.any():
        program, x, duals = _without_integers(model, solution, source, duals, run)
    if not sheds_last_resorts(model, solution):  # then one more unit is not shed either, if it can be served
        is_spared = np.isin(source.column_labels, spared_labels(model))
        program = replace(program, upper=np.where(is_spared, program.lower, program.upper))
    constraints = source.constraints
    own = ["gas_balance", "power_balance", *["reserve_required"] * ("reserve_required" in model.mesh)]
    priced = [name for name in own if name in constraints]
    balances = source.rows_of(tuple(priced))
    yielding = source.rows_of((LEAST_SHEDDING,)).argmax() if LEAST_SHEDDING in constraints else -1
    face, call = dual_face(program, x, np.nan_to_num(duals)), SolverCall(deadline=run.deadline)
    # If each step that a size limits bore all of its cost, it would earn that many times over.
    face = replace(face, held=(of_sizes := _rows_of_sizes(source)))
    found = forward_duals(face, balances, call, int(yielding), together=len(of_sizes) > 0) * scale
    by_label = solution.duals.copy()
    for name in priced:
        by_label[constraints[name].array] = np.inf  # a place with nothing has no balance
    by_label[source.row_labels[balances]] = found[balances]
    binding = Binding(model, solution, source, Sides(face)).table(call)
    return replace(schedule, duals=by_label, attrs={**schedule.attrs, "binding": json.dumps(binding)})


def _rows_of_sizes(source: ScaledModel) -> np.ndarray:
    """Their duals stay as the solver shared them out. That also keeps the periods' prices apart."""
    is_size = source.columns_of(tuple(f"{name}_built" for name in SIZES)) & ~source.program.integer
    return np.flatnonzero(abs(source.program.rows) @ is_size)


def _without_integers(
    model: LinearModel, solution: Solution, source: ScaledModel, duals: np.ndarray, run: Runner
) -> tuple[MatrixProgram, np.ndarray, np.ndarray]:
    """Integers keep their values, but for the direction of an idle pipe: it must not bar the next unit."""
    program, x = source.program, source.to_columns(solution.values)
    is_open = np.zeros(len(x), dtype=bool)
    for name in set(_DIRECTIONS) & set(source.variables):
        flow = solution(model["segment_flow"])
        idle = source.variables[name].array[np.abs(flow) < _IDLE * model.scales.flow]
        is_open |= np.isin(source.column_labels, idle)
    if is_open.any():
        opened = fix_integers(replace(program, integer=program.integer & ~is_open), x)
        _, answer = run.aside().call("Pricing", opened, start=x)
        gain = np.nan if answer.x is None else program.objective(x) - opened.objective(answer.x)
        if answer.x is not None and answer.duals is not None and abs(gain) <= allowance(program, x):
            return opened, answer.x, answer.duals
    return fix_integers(program, x), x, duals
