"""Remove what fixed variables have already settled. Interior-point solvers stumble over such rows."""

from dataclasses import replace
from operator import itemgetter

import numpy as np
import scipy.sparse as sp

from pgflex.solvers.laws import PowerOfRatio, SignedSquare
from pgflex.solvers.program import MatrixProgram

_TOLERANCE = 1e-7
_NARROW = 1e-9  # limits this close differ only by rounding


def fix_narrow_ranges(program: MatrixProgram) -> MatrixProgram:
    """Fix each variable whose limits meet but for rounding. Ipopt crashes if it cannot start between them."""
    value = np.where(np.abs(program.lower) < np.abs(program.upper), program.lower, program.upper)
    narrow = np.abs(program.upper - program.lower) < _NARROW * np.maximum(np.abs(value), 1)
    lower, upper = (np.where(narrow, value, limit) for limit in (program.lower, program.upper))
    return replace(program, lower=lower, upper=upper)


def live_rows(program: MatrixProgram) -> np.ndarray | None:
    """Which rows have a variable that is not fixed. None if one of the others is violated."""
    fixed = program.lower == program.upper
    live = abs(program.rows) @ ~fixed > 0
    activity = program.rows @ np.where(fixed, program.lower, 0)
    broken = (activity < program.row_lower - _TOLERANCE) | (activity > program.row_upper + _TOLERANCE)
    return None if (broken & ~live).any() or (program.lower > program.upper).any() else live


def settle_laws(program: MatrixProgram) -> MatrixProgram | None:
    """With linear rows for the nonlinear ones that fixed variables have made so. None if one is violated.

    At a base of zero a nonlinear row has no slope, so it would have no dual either.
    """
    free = program.lower < program.upper
    fixed = np.where(free, 0, program.lower)
    nonlinear, first = [], len(program.row_lower)
    for rows in program.nonlinear:
        if isinstance(rows.law, PowerOfRatio):
            is_zero = (abs(rows.arguments[0].matrix) @ free == 0) & (rows.arguments[0](fixed) == 0)
            limit = -rows.value.constant[is_zero]
            program = program.plus_rows(rows.value.matrix[is_zero], limit, limit)
            rows = rows.mapped(itemgetter(~is_zero))
        if not isinstance(rows.law, SignedSquare):
            nonlinear.append(rows)
            continue
        value, (base, divisor) = rows.value(fixed), rows.at(fixed)
        value[np.abs(value) < _NARROW] = 0  # the root of a rounding error is no longer small
        has_value, has_base, has_divisor = (
            abs(part.matrix) @ free == 0 for part in (rows.value, *rows.arguments)
        )
        gives_value = has_base & (has_divisor | (base == 0))
        gives_base = (
            has_value & (has_divisor | (value == 0)) & ~gives_value & ((value >= 0) | (not rows.cone))
        )
        divisor, room = np.where(has_divisor, divisor, 1), np.inf if rows.cone else 0
        for part, chosen, target, below, above in (
            (rows.value, gives_value, base * np.abs(base) / divisor, 0, room),
            (rows.arguments[0], gives_base, np.sign(value) * np.sqrt(np.abs(value * divisor)), room, 0),
        ):
            limit = (target - part.constant)[chosen]
            program = program.plus_rows(part.matrix[chosen], limit - below, limit + above)
        nonlinear.append(rows.mapped(itemgetter(~(gives_value | gives_base))))
    if len(program.row_lower) == first:
        return program
    live = live_rows(program)
    return None if live is None else replace(program.with_rows(live), nonlinear=tuple(nonlinear))


def fix_integers(program: MatrixProgram, x: np.ndarray) -> MatrixProgram:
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
    switched = program.with_rows(abs(program.rows) @ program.integer > 0)
    fixed = _fix_pinched(replace(switched, lower=lower, upper=upper))
    return replace(program, lower=fixed.lower, upper=fixed.upper, integer=np.zeros_like(program.integer))


def _fix_pinched(program: MatrixProgram) -> MatrixProgram:
    """Fix each variable that is left one value by the rows in which it alone is free."""
    free = program.lower < program.upper
    entries = sp.coo_array(program.rows @ sp.diags_array(free * 1.0))
    entries.eliminate_zeros()
    alone = np.bincount(entries.row, minlength=entries.shape[0])[entries.row] == 1
    row, column = entries.row[alone], entries.col[alone]
    rest = program.rows @ np.where(free, 0, program.lower)
    low, high = np.sort(
        [(limit - rest)[row] / entries.data[alone] for limit in (program.row_lower, program.row_upper)], 0
    )
    lower, upper = program.lower.copy(), program.upper.copy()
    np.maximum.at(lower, column, low)
    np.minimum.at(upper, column, high)
    meet, value = np.abs(upper - lower) < _NARROW, lower.clip(program.lower, program.upper)
    return replace(
        program, lower=np.where(meet, value, program.lower), upper=np.where(meet, value, program.upper)
    )
