"""Linear, quadratic and mixed-integer linear programs on HiGHS."""

from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from pgflex.interrupts import interruptible
from pgflex.solvers.call import SolverAnswer, SolverCall, refusal
from pgflex.solvers.program import MatrixProgram
from pgflex.solvers.tangents import solve_by_tangents

DUAL, PRIMAL = 1, 4  # simplex strategies. The primal keeps its point when only the objective changes
_Status, _OK = highspy.HighsModelStatus, highspy.HighsStatus.kOk


def quiet_highs() -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


def release_threads() -> None:
    """The first run in a thread fixes the number of HiGHS's threads, and one that asks for another fails."""
    highspy.Highs.resetGlobalScheduler(True)


def solve(program: MatrixProgram, call: SolverCall) -> SolverAnswer:
    """HiGHS has no mixed-integer QP, and its continuous one stalls, so squared costs become tangent cuts."""
    if program.quadratic.nnz:
        return solve_by_tangents(program, call, _solve_linear)
    return _solve_linear(program, call)


def _solve_linear(program: MatrixProgram, call: SolverCall) -> SolverAnswer:
    highs = quiet_highs()
    mixed = program.integer.any()
    options = {"mip_rel_gap": call.search_gap, "time_limit": call.seconds_left}
    if mixed and np.isfinite(call.bound):
        options["objective_target"] = call.bound + call.search_gap * abs(call.bound)
    for name, value in {**options, **call.options}.items():
        highs.setOptionValue(name, value)
    if "threads" in call.options:
        release_threads()
    highs.passModel(as_lp(program))
    if mixed and call.start is not None and not np.isnan(call.start).any():
        highs.setSolution(len(call.start), np.arange(len(call.start), dtype=np.int32), call.start)
    with interruptible() as pressed:
        for hook in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt):
            hook.subscribe(lambda event: event.interrupt(pressed.is_set()))
        highs.run()

    status, info, solution = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
    message = f"HiGHS: {highs.modelStatusToString(status).lower()}"
    # HiGHS leaves these two at -1 and 0 if it never searched.
    bound = info.mip_dual_bound if mixed and info.valid and info.mip_node_count >= 0 else -np.inf
    x, steps = np.array(solution.col_value), max(info.simplex_iteration_count, 0)
    if status == _Status.kInfeasible:
        return SolverAnswer("infeasible", message)
    if not mixed and status == _Status.kOptimal and solution.dual_valid:
        duals = np.array(solution.row_dual)
        return SolverAnswer("optimal", message, x, duals, program.objective(x), steps)
    if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return SolverAnswer("failed", message, bound=bound)
    return SolverAnswer("optimal" if status == _Status.kOptimal else "limit", message, x, None, bound, steps)


def as_lp(program: MatrixProgram) -> highspy.HighsLp:
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = program.rows.shape
    lp.col_cost_, lp.offset_ = program.linear, program.offset
    lp.col_lower_, lp.col_upper_ = program.lower, program.upper
    lp.row_lower_, lp.row_upper_ = program.row_lower, program.row_upper
    matrix = sp.csc_array(program.rows)
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    if program.integer.any():
        lp.integrality_ = [highspy.HighsVarType(int(flag)) for flag in program.integer]
    return lp


def check_options(options: Mapping[str, Any]) -> dict[str, Any]:
    highs = quiet_highs()
    known = {name: highs.getOptionValue(name) for name in (*dir(highs.getOptions()), *options)}
    usual = {name: value for name, (status, value) in known.items() if status == _OK}
    for name, value in options.items():
        if not isinstance(value, str | int | float) or highs.setOptionValue(name, value) != _OK:
            raise refusal("HiGHS", name, value, usual)
    return dict(options)
