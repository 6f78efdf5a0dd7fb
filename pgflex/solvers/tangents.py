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


class Tangents:
    """A linear `program` in which each term q x² / 2 is a variable above its tangents, and so no higher."""

    def __init__(self, program: MatrixProgram) -> None:
        self.squared = np.flatnonzero(program.quadratic.diagonal())
        self.curvature, self.width = program.quadratic.diagonal()[self.squared], len(program.linear)
        if not is_separable(program):
            raise CaseError(
                "This solver cannot take a cost with products of two variables. Use 'scip' or 'piqp'."
            )
        count, linear = len(self.squared), replace(program, quadratic=sp.csr_array(program.quadratic.shape))
        self.program = linear.plus_columns(np.ones(count), np.zeros(count), np.full(count, np.inf))
        self.low, self.high = (
            program.lower[self.squared].clip(-1e3),
            program.upper[self.squared].clip(max=1e3),
        )

    def add(self, points: np.ndarray, keep: np.ndarray | slice = slice(None)) -> None:
        count = len(points)
        slopes = sp.csr_array(
            (-self.curvature * points, (np.arange(count), self.squared)), shape=(count, self.width)
        )
        rows, lower = sp.hstack([slopes, sp.eye_array(count)], format="csr"), -self.curvature * points**2 / 2
        self.program = self.program.plus_rows(rows[keep], lower[keep], np.full(count, np.inf)[keep])

    def add_evenly(self, count: int) -> None:
        for share in np.linspace(0, 1, count):
            self.add(self.low + share * (self.high - self.low))

    def add_near(self, x: np.ndarray) -> None:
        for share in _NEAR_INCUMBENT:
            self.add(x[self.squared] + share * (self.high - self.low))

    def extended(self, x: np.ndarray) -> np.ndarray:
        return np.append(x, self.curvature * x[self.squared] ** 2 / 2)


def is_separable(program: MatrixProgram) -> bool:
    return program.quadratic.nnz == np.count_nonzero(program.quadratic.diagonal())


def solve_by_tangents(
    program: MatrixProgram,
    call: SolverCall,
    solve_linear: Callable[[MatrixProgram, SolverCall], SolverAnswer],
) -> SolverAnswer:
    cuts, mixed = Tangents(program), program.integer.any()
    cuts.add_evenly(9)
    best = call.start if mixed and call.start is not None and not np.isnan(call.start).any() else None
    if best is not None:
        cuts.add_near(best)

    gap, bound = (call.gap if mixed else _CONTINUOUS_GAP), call.bound
    for _ in range(_MAX_ROUNDS):
        start = None if best is None else cuts.extended(best)
        answer = solve_linear(cuts.program, replace(call, start=start, gap=gap * _SEARCH_SHARE, bound=bound))
        bound = max(bound, answer.bound)
        if answer.x is None:
            break
        x = answer.x[: cuts.width]
        if best is None or not mixed or program.objective(x) < program.objective(best):
            best = x
        allowed = gap * max(abs(program.objective(best)), 1e-3)
        shortfall = (cuts.extended(x) - answer.x)[cuts.width :]
        loose = shortfall > max(allowed / len(shortfall) / 10, 2e-7)  # a linear solver resolves no finer
        if program.objective(best) - bound <= allowed or (answer.status == "optimal" and not loose.any()):
            return replace(answer, status="optimal", x=best, bound=bound)
        if call.seconds_left == 0 or not loose.any():
            break
        cuts.add(x[cuts.squared], loose)
    return (
        replace(answer, bound=bound)
        if best is None
        else SolverAnswer("limit", answer.message, best, bound=bound)
    )
