"""Variants of a mixed-integer program, with which to look for good values of its integers."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pgflex.solvers.derivatives import Derivatives
from pgflex.solvers.duality import without_cost
from pgflex.solvers.program import MatrixProgram

_AGREE = 1e-3  # an interior-point solver ends about this near a whole number


def continuous(program: MatrixProgram) -> MatrixProgram:
    return replace(program, integer=np.zeros_like(program.integer))


def linearised(program: MatrixProgram, x: np.ndarray) -> MatrixProgram:
    """With the tangents at `x` in place of the nonlinear rows."""
    slopes = Derivatives(program).slopes(x)[len(program.row_lower) :]
    level = slopes @ x - np.concatenate([[], *(rows.residual(x) for rows in program.nonlinear)])
    return replace(program, nonlinear=()).plus_rows(slopes, level, level)


def rins_neighbourhood(program: MatrixProgram, whole: np.ndarray, other: np.ndarray) -> MatrixProgram:
    """RINS: fix the integers on which two points agree, but for those in an equation with a disputed one."""
    is_free = program.integer & (np.abs(whole - other) > _AGREE)
    equations = abs(program.rows[program.row_lower == program.row_upper])
    is_fixed = program.integer & ~is_free & (equations.T @ (equations @ is_free) == 0)
    lower, upper = (np.where(is_fixed, whole.round(), limit) for limit in (program.lower, program.upper))
    return replace(program, lower=lower, upper=upper)


def nearest_integers(program: MatrixProgram, x: np.ndarray) -> MatrixProgram:
    """The program of the binaries alone, whose optimum differs from `x` in the fewest of them."""
    is_binary = program.integer & (program.lower >= 0) & (program.upper <= 1)
    own = without_cost(program.with_rows(abs(program.rows) @ ~is_binary == 0))
    lower, upper = (np.where(is_binary, limit, x) for limit in (program.lower, program.upper))
    return replace(own, linear=is_binary * (1 - 2 * x.round()), lower=lower, upper=upper, integer=is_binary)


def with_no_good_cuts(program: MatrixProgram, points: list[np.ndarray]) -> MatrixProgram:
    """With a no-good cut for each point, which at least one binary must differ from."""
    is_binary = program.integer & (program.lower == 0) & (program.upper == 1)
    signs = np.reshape([np.where(x > 0.5, -1.0, 1.0) * is_binary for x in points], (-1, len(is_binary)))
    return program.plus_rows(sp.csr_array(signs), 1.0 - (signs < 0).sum(axis=1), np.full(len(signs), np.inf))


def decisions(program: MatrixProgram) -> int:
    """How many integers are free. Two that an equation ties to each other count as one."""
    is_free = program.integer & (program.lower < program.upper)
    rows = abs(program.rows).sign()
    ties = rows[(program.row_lower == program.row_upper) & (rows.sum(axis=1) == 2)][:, is_free]
    return connected_components(ties.T @ ties, directed=False)[0]
