"""How low a linear function can go, among the points of a convex program that cost at most so much."""

import time
from dataclasses import replace

import highspy
import numpy as np
import scipy.sparse as sp

from pgflex.solvers.call import SolverAnswer
from pgflex.solvers.highs import PRIMAL, as_lp, quiet_highs
from pgflex.solvers.program import MatrixProgram
from pgflex.solvers.tangents import Tangents, is_separable

_FAR = 1e3  # in scaled units: stands in for no bound, against a slope that is only the solver's tolerance
_FLAT = 1e-6


def part_of(
    program: MatrixProgram, answer: SolverAnswer, ceiling: float, columns: np.ndarray, known: np.ndarray
) -> MatrixProgram:
    """A linear program over some `columns`, which holds that part of each point that costs at most `ceiling`.

    It has the rows that lie wholly among them. The others enter its cost at their duals in `answer`, and that
    cost can rise only by what lies between the answer's bound and the ceiling.
    """
    assert answer.x is not None and answer.duals is not None
    is_inside = abs(program.rows) @ ~columns == 0
    linear = program.linear - np.where(is_inside, 0, np.nan_to_num(answer.duals)) @ program.rows
    part = replace(
        program.with_rows(is_inside),
        linear=linear[columns],
        quadratic=program.quadratic[columns][:, columns] * is_separable(program),
        lower=program.lower[columns],
        upper=program.upper[columns],
        integer=program.integer[columns],
        rows=program.rows[is_inside][:, columns],
    )
    if not is_separable(program):  # then the cost cannot help
        return part
    cuts, x = Tangents(part), answer.x[columns]
    cuts.add_near(known[columns])
    cuts.add(x[cuts.squared])
    most = part.objective(x) - part.offset + ceiling - answer.bound
    return cuts.program.plus_rows(
        sp.csr_array(cuts.program.linear[None]), np.array([-np.inf]), np.array([most])
    )


class Extremes:
    """One linear program under many objectives. Each thread needs its own."""

    def __init__(self, program: MatrixProgram) -> None:
        self.program, self.highs = program, quiet_highs()
        self.highs.passModel(as_lp(program))

    def least(self, cost: np.ndarray, deadline: float) -> tuple[float, np.ndarray | None]:
        """A lower bound that follows from the duals alone, and the point that reaches it."""
        program, highs = self.program, self.highs
        cost = np.pad(cost, (0, len(program.linear) - len(cost)))
        highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
        highs.setOptionValue("time_limit", highs.getRunTime() + max(deadline - time.monotonic(), 0))
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()
            return -np.inf, None
        highs.setOptionValue("simplex_strategy", PRIMAL)
        solution = highs.getSolution()
        x, duals = np.array(solution.col_value), np.array(solution.row_dual)
        limits = np.where(duals > 0, program.row_lower, program.row_upper)
        duals, limits = (np.where(np.isfinite(limits), each, 0) for each in (duals, limits))
        slopes = cost - duals @ program.rows
        ends = np.where(slopes > 0, program.lower, program.upper)
        ends = np.where(np.isinf(ends) & (np.abs(slopes) < _FLAT), x - _FAR * np.sign(slopes), ends)
        return float(duals @ limits + slopes @ ends), x
