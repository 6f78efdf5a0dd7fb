"""Squared costs on a solver of linear programs, by tangent cuts that are refined to tolerance."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pgflex.errors import CaseError
from pgflex.solvers.call import SolverAnswer, SolverCall
from pgflex.solvers.program import MatrixProgram

_CONTINUOUS_GAP = 1e-8
_NEAR_INCUMBENT = (-0.06, -0.02, 0, 0.02, 0.06)  # of the range. Cuts there save most rounds of a search
_SEARCH_SHARE = 0.7  # of the gap; the rest is left for the error of the cuts
_MAX_ROUNDS = 60


def solve_by_tangents(
    program: MatrixProgram,
    call: SolverCall,
    solve_linear: Callable[[MatrixProgram, SolverCall], SolverAnswer],
) -> SolverAnswer:
    """Each term q x² / 2 becomes a variable that lies above its tangents. The cuts never overestimate."""
    squared = np.flatnonzero(program.quadratic.diagonal())
    curvature = program.quadratic.diagonal()[squared]
    if program.quadratic.nnz > len(squared):
        raise CaseError(
            "This solver cannot take a cost with products of two variables. Use 'scip' or 'piqp'."
        )
    width, count = len(program.linear), len(squared)
    cut = replace(program, quadratic=sp.csr_array((width, width)))
    cut = cut.plus_columns(np.ones(count), np.zeros(count), np.full(count, np.inf))

    def with_tangents(cut: MatrixProgram, points: np.ndarray, keep: np.ndarray) -> MatrixProgram:
        slopes = sp.csr_array((-curvature * points, (np.arange(count), squared)), shape=(count, width))
        rows = sp.hstack([slopes, sp.eye_array(count)], format="csr")[keep]
        return cut.plus_rows(rows, (-curvature * points**2 / 2)[keep], np.full(keep.sum(), np.inf))

    low, high = program.lower[squared].clip(-1e3), program.upper[squared].clip(max=1e3)
    for share in np.linspace(0, 1, 9):
        cut = with_tangents(cut, low + share * (high - low), np.ones(count, dtype=bool))
    mixed = program.integer.any()
    best = call.start if mixed and call.start is not None and not np.isnan(call.start).any() else None
    if best is not None:
        for share in _NEAR_INCUMBENT:
            cut = with_tangents(cut, best[squared] + share * (high - low), np.ones(count, dtype=bool))

    gap, bound = (call.gap if mixed else _CONTINUOUS_GAP), call.bound
    for _ in range(_MAX_ROUNDS):
        start = None if best is None else np.append(best, curvature * best[squared] ** 2 / 2)
        answer = solve_linear(cut, replace(call, start=start, gap=gap * _SEARCH_SHARE, bound=bound))
        bound = max(bound, answer.bound)
        if answer.x is None:
            break
        x, below = answer.x[:width], answer.x[width:]
        if best is None or not mixed or program.objective(x) < program.objective(best):
            best = x
        allowed = gap * max(abs(program.objective(best)), 1e-3)
        shortfall = curvature * x[squared] ** 2 / 2 - below
        loose = shortfall > max(allowed / count / 10, 2e-7)  # a linear solver resolves no finer
        if program.objective(best) - bound <= allowed or (answer.status == "optimal" and not loose.any()):
            return replace(answer, status="optimal", x=best, bound=bound)
        if call.seconds_left == 0 or not loose.any():
            break
        cut = with_tangents(cut, x[squared], loose)
    return (
        replace(answer, bound=bound)
        if best is None
        else SolverAnswer("limit", answer.message, best, bound=bound)
    )
