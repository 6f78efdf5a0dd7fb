"""Remove what fixed variables have already settled. Interior-point solvers stumble over such rows."""

from dataclasses import replace

import numpy as np

from pgflex.solvers.program import Affine, Program, Squares

_TOLERANCE = 1e-7


def live_rows(program: Program) -> np.ndarray | None:
    """Which rows have a variable that is not fixed. None if one of the others is violated."""
    fixed = program.lower == program.upper
    live = abs(program.rows) @ ~fixed > 0
    activity = program.rows @ np.where(fixed, program.lower, 0)
    broken = (activity < program.row_lower - _TOLERANCE) | (activity > program.row_upper + _TOLERANCE)
    return None if (broken & ~live).any() or (program.lower > program.upper).any() else live


def live_squares(program: Program) -> Program:
    """Without the nonlinear rows whose value and base are both fixed at zero."""
    reach = (program.lower != 0) | (program.upper != 0)

    def prune(rows: Squares) -> Squares:
        keep = np.zeros(len(rows), dtype=bool)
        for part in (rows.value, rows.base):
            keep |= (abs(part.matrix) @ reach > 0) | (part.constant != 0)
        value, base, divisor = (
            Affine(part.matrix[keep], part.constant[keep]) for part in (rows.value, rows.base, rows.divisor)
        )
        return Squares(value, base, divisor, rows.cone)

    return replace(program, squares=tuple(prune(rows) for rows in program.squares))


def fix_integers(program: Program, x: np.ndarray) -> Program:
    """The continuous program that is left when the integers keep their values in `x`."""
    lower = np.where(program.integer, np.round(x), program.lower)
    upper = np.where(program.integer, np.round(x), program.upper)
    # A row that a fixed integer has shut forces its other variables to their lower bounds.
    entries = program.rows.tocoo()
    least = np.where(entries.data > 0, lower[entries.col], upper[entries.col]) * entries.data
    count = program.rows.shape[0]
    shut = np.bincount(entries.row, least, count) >= program.row_upper - 1e-12
    shut &= np.isinf(program.row_lower) & (abs(program.rows) @ program.integer > 0)
    forced = entries.col[shut[entries.row] & (entries.data > 0)]
    upper[forced] = lower[forced]
    return replace(program, lower=lower, upper=upper, integer=np.zeros_like(program.integer))
