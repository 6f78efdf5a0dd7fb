"""A smaller program with the same optimum, and the way back from its answer.

Ipopt's time goes with the number of variables and rows, however simple they are. These reductions join the
ends of short pipes, of open valves and of lines that cannot fill, and then what costs the same at one place.
They remove dead ends, parallel lines and limits on a single variable.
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
_LEAST_GAIN, _FIRST_SHARE, _LATER_SHARE = 500, 0.22, 0.03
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
        if (second.smaller.lower == second.smaller.upper).all():  # Ipopt needs something to choose
            break
        found += [first, second, _twins_joined(second.smaller)]
        program = found[-1].smaller
    return found


def _pivots(program: MatrixProgram, rows: sp.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Equations, and a variable of each that is in none of the others. `rows` has only free variables."""
    entries, width = scaled_rows(rows, row_scale(rows)).tocoo(), np.diff(rows.indptr)
    row, column = entries.row, entries.col
    fill = (width[row] - 1) * (np.bincount(column)[column] - 1)
    # A variable's limits can pass to one other variable. On a sum they would be a row again.
    may = (width[row] == 2) | (_needs_no_limits(program, row, column) & (fill <= _FILL))
    may &= (program.row_lower == program.row_upper)[row] & (entries.data >= _PIVOT)
    may &= program.linear[column] == 0  # with a first stage's priced variables merged, Ipopt stalls
    # At random among equals, or a chain would lose only one link in a pass.
    order = np.flatnonzero(may)[np.lexsort((np.random.default_rng(0).random(may.sum()), fill[may]))]
    best = order[np.sort(np.unique(row[order], return_index=True)[1])]
    clash = sp.coo_array(rows[row[best]][:, column[best]])
    best = np.delete(best, np.maximum(clash.row, clash.col)[clash.row != clash.col])
    return row[best], column[best]


def _needs_no_limits(program: MatrixProgram, row: np.ndarray, column: np.ndarray) -> np.ndarray:
    """For these entries: whether the variable has none, or the row's other variables keep it within them."""
    least, most = _reach(program)
    with np.errstate(invalid="ignore"):  # in a row that is no equation
        overshoot = np.maximum(most - program.row_lower, program.row_upper - least)[row]
    span = np.abs(program.rows[row, column]) * (program.upper - program.lower)[column]
    is_unlimited = np.isinf(program.lower) & np.isinf(program.upper)
    return is_unlimited[column] | (np.isfinite(span) & (overshoot <= span))


def _reach(program: MatrixProgram) -> np.ndarray:
    """The least and the most that each row can be, by the limits of its variables."""
    entries = program.rows.tocoo()
    terms = np.sort(entries.data * np.array([program.lower, program.upper])[:, entries.col], axis=0)
    return np.array([np.bincount(entries.row, each, entries.shape[0]) for each in terms])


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
    expand = Affine(matrix, origin)

    def complete(duals: np.ndarray, slope: np.ndarray) -> np.ndarray:
        duals[used] += (slope[gone] - duals[used]) / pivots
        return duals

    return Reduction(
        program, _in_terms_of(stated, kept, expand), np.append(others, used), kept, expand, complete
    )


def _twins_joined(program: MatrixProgram) -> Reduction:
    """Variables with the same cost and entries follow the widest, at the same share of their range."""
    count, width = len(program.linear), program.upper - program.lower
    in_laws = [part.matrix for each in program.nonlinear for part in (each.value, *each.arguments)]
    is_curved = np.bincount(sp.vstack([program.quadratic, *in_laws]).indices, minlength=count) > 0
    may = np.flatnonzero(np.isfinite(width) & (width > 0) & ~is_curved)
    may = may[np.argsort(-width[may], kind="stable")]
    # A random sum of its entries tells one column from another.
    marks = np.random.default_rng(0).random(len(program.row_lower)) @ program.rows + 1j * program.linear
    _, first, group = np.unique(marks[may], return_index=True, return_inverse=True)
    leader, share = np.arange(count), np.ones(count)
    leader[may] = may[first][group]
    share[may] = width[may] / width[leader[may]]
    kept, column = np.unique(leader, return_inverse=True)
    origin = np.zeros(count)
    origin[may] = program.lower[may] - share[may] * program.lower[leader[may]]
    expand = Affine(sp.csr_array((share, (np.arange(count), column))), origin)
    rows = np.arange(len(program.row_lower))
    return Reduction(program, _in_terms_of(program, kept, expand), rows, kept, expand, lambda duals, _: duals)


def _in_terms_of(program: MatrixProgram, kept: np.ndarray, expand: Affine) -> MatrixProgram:
    """The program over the variables `kept`, from which `expand` gives all."""
    matrix, origin = expand.matrix, expand.constant
    rows, activity = program.rows @ matrix, program.rows @ origin
    rows.data[np.abs(rows.data) < _CANCELLED] = 0
    rows.eliminate_zeros()
    return replace(
        program,
        linear=(program.linear + program.quadratic @ origin) @ matrix,
        quadratic=sp.csr_array(matrix.T @ program.quadratic @ matrix),
        offset=program.objective(origin),
        lower=program.lower[kept],
        upper=program.upper[kept],
        integer=program.integer[kept],
        rows=rows,
        row_lower=program.row_lower - activity,
        row_upper=program.row_upper - activity,
        nonlinear=tuple(
            each.mapped(lambda part: Affine(part.matrix @ matrix, part(origin))) for each in program.nonlinear
        ),
    )


def _rows_as_bounds(program: MatrixProgram) -> Reduction | None:
    """Without the rows that cannot be broken or have one variable. None if they contradict the others."""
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
    least, most = _reach(narrowed)
    can_break = (least < program.row_lower - _CANCELLED) | (most > program.row_upper + _CANCELLED)
    keep = live & ~is_single & can_break

    def complete(duals: np.ndarray, slope: np.ndarray) -> np.ndarray:
        return duals + lenders[0] @ slope.clip(0) + lenders[1] @ slope.clip(max=0)

    columns = np.arange(len(lower))
    return Reduction(program, narrowed.with_rows(keep), np.flatnonzero(keep), columns, np.asarray, complete)
