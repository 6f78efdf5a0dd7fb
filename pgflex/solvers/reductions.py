"""A smaller program with the same optimum, and the way back from its answer.

Ipopt's time goes with the number of variables and rows, however simple they are. These reductions join the
ends of short pipes and open valves, and remove dead ends, parallel lines and limits on a single variable.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from pgflex.solvers.call import SolverAnswer
from pgflex.solvers.derivatives import Derivatives
from pgflex.solvers.presolve import fix_narrow_ranges, live_rows
from pgflex.solvers.program import Affine, MatrixProgram, row_scale, scaled_rows

# What a pass must remove of the rows and variables, to pay for its time and for another path of Ipopt's.
_LEAST_GAIN, _FIRST_SHARE, _LATER_SHARE = 500, 0.08, 0.01
_PIVOT = 0.02  # of the largest coefficient in its row. A smaller one would spoil the scaling
_FILL = 24  # the most entries that replacing one variable may add
_CANCELLED = 1e-12  # what rounding leaves of terms that cancel


@dataclass(frozen=True)
class Reduction:
    """The `smaller` program has these `rows` and `columns` of the `whole` one, and all its nonlinear rows."""

    whole: MatrixProgram
    smaller: MatrixProgram
    rows: np.ndarray
    columns: np.ndarray
    expand: Callable[[np.ndarray], np.ndarray]  # gives the variables of the whole program
    # Takes the duals that are known, and the slopes that those leave. Gives the linear rows' duals.
    complete: Callable[[np.ndarray, np.ndarray], np.ndarray]

    def undo(self, answer: SolverAnswer) -> SolverAnswer:
        if answer.x is None:
            return answer
        x = self.expand(answer.x).clip(self.whole.lower, self.whole.upper)
        if answer.duals is None:
            return replace(answer, x=x)
        own, nonlinear = np.zeros(len(self.whole.row_lower)), answer.duals[len(self.rows) :]
        own[self.rows] = answer.duals[: len(self.rows)]
        derivatives = Derivatives(self.whole)
        slope = derivatives.gradient(x) - np.append(own, nonlinear) @ derivatives.slopes(x)
        return replace(answer, x=x, duals=np.append(self.complete(own, slope), nonlinear))


def reductions(program: MatrixProgram) -> list[Reduction]:
    """Each is of what the one before left. A small program gets none, and nor does a contradictory one."""
    found: list[Reduction] = []
    while (size := np.sum(free := program.lower < program.upper) + len(program.row_lower)) > _LEAST_GAIN:
        rows = sp.csr_array(abs(program.rows) @ sp.diags_array(free * 1.0))
        rows.eliminate_zeros()
        used, gone = _pivots(program, rows)
        gain = 2 * len(gone) + np.sum(np.diff(rows.indptr) == 1)
        if gain < max(_LEAST_GAIN, (_LATER_SHARE if found else _FIRST_SHARE) * size):
            break
        first = _substituted(program, used, gone)
        if (second := _rows_as_bounds(first.smaller)) is None:
            return []
        program = second.smaller
        if (program.lower == program.upper).all():  # Ipopt needs something to choose
            break
        found += [first, second]
    return found


def _pivots(program: MatrixProgram, rows: sp.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Equations, and a variable of each that is in none of the others. `rows` has only free variables."""
    entries, width = scaled_rows(rows, row_scale(rows)).tocoo(), np.diff(rows.indptr)
    row, column = entries.row, entries.col
    fill = (width[row] - 1) * (np.bincount(column)[column] - 1)
    # A variable's limits can pass to one other variable. On a sum they would be a row again.
    is_unlimited = np.isinf(program.lower) & np.isinf(program.upper)
    may = (width[row] == 2) | (is_unlimited[column] & (fill <= _FILL))
    may &= (program.row_lower == program.row_upper)[row] & (entries.data >= _PIVOT)
    may &= program.linear[column] == 0  # with a first stage's priced variables merged, Ipopt stalls
    # At random among equals, or a chain would lose only one link in a pass.
    order = np.flatnonzero(may)[np.lexsort((np.random.default_rng(0).random(may.sum()), fill[may]))]
    best = order[np.sort(np.unique(row[order], return_index=True)[1])]
    clash = sp.coo_array(rows[row[best]][:, column[best]])
    best = np.delete(best, np.maximum(clash.row, clash.col)[clash.row != clash.col])
    return row[best], column[best]


def _substituted(program: MatrixProgram, used: np.ndarray, gone: np.ndarray) -> Reduction:
    """Without the fixed variables and those `gone`. The equations `used` become rows for their limits."""
    is_fixed = program.lower == program.upper
    kept = np.setdiff1d(np.flatnonzero(~is_fixed), gone)
    equations, origin = program.rows[used], np.where(is_fixed, program.lower, 0)
    pivots, identity = equations[:, gone].diagonal(), sp.eye_array(len(origin), format="csr")
    origin[gone] = (program.row_lower[used] - equations @ origin) / pivots
    matrix = sp.csr_array(identity[kept].T + identity[gone].T @ scaled_rows(equations[:, kept], -1 / pivots))
    others = np.delete(np.arange(len(program.row_lower)), used)
    stated = program.with_rows(others).plus_rows(identity[gone], program.lower[gone], program.upper[gone])
    rows, activity = stated.rows @ matrix, stated.rows @ origin
    rows.data[np.abs(rows.data) < _CANCELLED] = 0
    rows.eliminate_zeros()
    smaller = replace(
        program,
        linear=(program.linear + program.quadratic @ origin) @ matrix,
        quadratic=sp.csr_array(matrix.T @ program.quadratic @ matrix),
        offset=program.objective(origin),
        lower=program.lower[kept],
        upper=program.upper[kept],
        integer=program.integer[kept],
        rows=rows,
        row_lower=stated.row_lower - activity,
        row_upper=stated.row_upper - activity,
        nonlinear=tuple(
            each.mapped(lambda part: Affine(part.matrix @ matrix, part(origin))) for each in program.nonlinear
        ),
    )

    def complete(duals: np.ndarray, slope: np.ndarray) -> np.ndarray:
        duals[used] += (slope[gone] - duals[used]) / pivots
        return duals

    return Reduction(program, smaller, np.append(others, used), kept, Affine(matrix, origin), complete)


def _rows_as_bounds(program: MatrixProgram) -> Reduction | None:
    """Without the rows that have no limit or at most one variable. None if they contradict the others."""
    is_single = np.diff(program.rows.indptr) == 1
    row, first = np.flatnonzero(is_single), program.rows.indptr[:-1][is_single]
    column, factor = program.rows.indices[first], program.rows.data[first]
    low, high = np.sort([program.row_lower[row] / factor, program.row_upper[row] / factor], axis=0)
    lower, upper, lenders = program.lower.copy(), program.upper.copy(), []
    for limit, lent, sign in ((lower, low, 1), (upper, high, -1)):
        order = np.argsort(-sign * lent, kind="stable")
        best = order[np.unique(column[order], return_index=True)[1]]
        best = best[sign * lent[best] > sign * limit[column[best]]]
        limit[column[best]] = lent[best]
        lenders.append(sp.csr_array((1 / factor[best], (row[best], column[best])), program.rows.shape))
    narrowed = fix_narrow_ranges(replace(program, lower=lower, upper=upper))
    if (live := live_rows(narrowed)) is None:
        return None
    keep = live & ~is_single & (np.isfinite(program.row_lower) | np.isfinite(program.row_upper))

    def complete(duals: np.ndarray, slope: np.ndarray) -> np.ndarray:
        return duals + lenders[0] @ slope.clip(0) + lenders[1] @ slope.clip(max=0)

    columns = np.arange(len(lower))
    return Reduction(program, narrowed.with_rows(keep), np.flatnonzero(keep), columns, np.asarray, complete)
