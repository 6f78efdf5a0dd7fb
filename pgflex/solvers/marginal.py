"""The cost of one more unit on a row's limit, where the solver's dual is only one of many.

That cost is the largest value that the row's dual can take at the optimum. The duals can move only in
directions that leave the slope of every variable between its limits at zero, and seldom are there any.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import highspy
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pgflex.solvers.call import SolverCall
from pgflex.solvers.derivatives import Derivatives
from pgflex.solvers.laws import Arrays, SignedSquare
from pgflex.solvers.program import MatrixProgram

# In scaled units. An interior-point solver stays further from a limit the less that limit is worth.
_ON_LIMIT, _NEAR_LIMIT = 1e-6, 1e-3
_SHIFT = 1e-12  # rows count as dependent where their smallest singular value is about the root of this
_NOTICEABLE = 1e-9  # a share of a free direction
_PROBES = 3  # random directions, which tell apart the rows whose duals move differently
_LEAST_SLOPE = 1e-3  # too small to move a price, and far above the solvers' tolerances
_DUAL, _PRIMAL = 1, 4  # among the simplex strategies of HiGHS
_Status = highspy.HighsModelStatus


class _NeverFlat(SignedSquare):
    """The law is flat at zero, but no finite step from there leaves its value as it is."""

    def gradient(self, *arguments: np.ndarray) -> Arrays:
        by_base, by_divisor = super().gradient(*arguments)
        return np.maximum(by_base, _LEAST_SLOPE), by_divisor


@dataclass(frozen=True)
class _Face:
    """The changes δ that keep duals optimal: `lower <= δ <= upper`, `least <= slopes.T @ δ <= most`."""

    slopes: sp.csr_array
    lower: np.ndarray
    upper: np.ndarray
    least: np.ndarray
    most: np.ndarray


def forward_duals(
    program: MatrixProgram,
    x: np.ndarray,
    duals: np.ndarray,
    wanted: np.ndarray,
    call: SolverCall,
    yielding: int = -1,
) -> np.ndarray:
    """`duals`, with each `wanted` one at its largest. It is infinite where no more can be had, and NaN
    where time ran out. The row `yielding` gives way by as little as it must, rather than allow no more.
    """
    found = np.nan_to_num(duals)
    face = _dual_face(program, x, found)
    directions = _free_directions(face)
    rows = np.flatnonzero(np.abs(directions).max(axis=1) > _NOTICEABLE)
    for block in _blocks(face.slopes, rows):
        asked = np.flatnonzero(np.isin(block, np.flatnonzero(wanted)))
        if not len(asked):
            continue
        highs = _as_highs(face, block)
        for group in _moving_together(directions[block[asked]]):
            members = asked[group]
            rise = _largest(highs, members, call)
            if np.isinf(rise).any() and yielding in block:
                rise = _after_yielding(highs, members, call, face, block, yielding)
            found[block[members]] += rise
    return np.where(wanted, found, duals)


def _dual_face(program: MatrixProgram, x: np.ndarray, duals: np.ndarray) -> _Face:
    laws = (_NeverFlat() if isinstance(rows.law, SignedSquare) else rows.law for rows in program.nonlinear)
    steep = tuple(replace(rows, law=law) for rows, law in zip(program.nonlinear, laws, strict=True))
    derivatives = Derivatives(replace(program, nonlinear=steep))
    row_lower, row_upper = program.all_row_limits()
    slopes = derivatives.slopes(x)
    reduced = derivatives.gradient(x) - program.rows.T @ duals
    if program.nonlinear:
        # The nonlinear rows' duals are those that best flatten the variables between their limits.
        room = np.minimum(x - program.lower, program.upper - x).clip(0, 1)
        nonlinear = slopes[len(duals) :]
        weighted = nonlinear @ sp.diags_array(room)
        own = _factorise(weighted @ weighted.T).solve(weighted @ (room * reduced))
        reduced, duals = reduced - nonlinear.T @ own, np.append(duals, own)
    at_lower, at_upper = _on_limits(x, program.lower, program.upper, reduced)
    above, below = _on_limits(derivatives.constraints(x), row_lower, row_upper, duals)
    return _Face(
        slopes,
        lower=np.where(below, -np.inf, np.where(above, -duals.clip(0), 0)),
        upper=np.where(above, np.inf, np.where(below, -duals.clip(max=0), 0)),
        least=np.where(at_lower, -np.inf, np.where(at_upper, reduced.clip(max=0), 0)),
        most=np.where(at_upper, np.inf, np.where(at_lower, reduced.clip(0), 0)),
    )


def _on_limits(
    value: np.ndarray, lower: np.ndarray, upper: np.ndarray, worth: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    meet = upper - lower < _ON_LIMIT
    return (
        meet | (value - lower < worth.clip(_ON_LIMIT, _NEAR_LIMIT)),
        meet | (upper - value < (-worth).clip(_ON_LIMIT, _NEAR_LIMIT)),
    )


def _factorise(normal: sp.sparray) -> "sp.linalg.SuperLU":
    shifted = sp.csc_array(normal + _SHIFT * sp.eye_array(normal.shape[0]))
    return splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def _free_directions(face: _Face) -> np.ndarray:
    """Over (row, probe): random changes of the duals that the variables between their limits allow."""
    binding = np.flatnonzero(face.lower < face.upper)
    slopes = face.slopes[binding][:, face.least == face.most]
    directions = np.zeros((len(face.lower), _PROBES))
    if len(binding):
        factors = _factorise(slopes @ slopes.T)
        kept = np.random.default_rng(0).standard_normal((len(binding), _PROBES))
        for _ in range(4):  # each pass leaves what no variable constrains, and all but removes the rest
            kept = _SHIFT * factors.solve(kept)
        directions[binding] = kept
    return directions


def _blocks(slopes: sp.csr_array, rows: np.ndarray) -> Iterator[np.ndarray]:
    """The `rows` in sets that share no variable."""
    pattern = abs(slopes[rows])
    count, block = connected_components(pattern @ pattern.T, directed=False)
    yield from np.split(rows[np.argsort(block, kind="stable")], np.cumsum(np.bincount(block))[:-1])[:count]


def _moving_together(directions: np.ndarray) -> Iterator[np.ndarray]:
    """Rows whose duals move in proportion are all at their largest at once."""
    headings = (directions / np.linalg.norm(directions, axis=1, keepdims=True)).round(4) + 0.0
    group = np.unique(headings, axis=0, return_inverse=True)[1].ravel()
    yield from (np.flatnonzero(group == number) for number in range(group.max() + 1))


def _as_highs(face: _Face, block: np.ndarray) -> highspy.Highs:
    slopes = face.slopes[block]
    touched = np.unique(slopes.indices)
    matrix = sp.csr_array(slopes[:, touched].T)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")  # it would not tell an unbounded program from an infeasible one
    highs.setOptionValue("simplex_strategy", _PRIMAL)  # since only the objective changes
    highs.addVars(len(block), face.lower[block], face.upper[block])
    limits = face.least[touched], face.most[touched]
    highs.addRows(len(touched), *limits, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    return highs


def _largest(highs: highspy.Highs, members: np.ndarray, call: SolverCall) -> np.ndarray:
    if call.seconds_left == 0:
        return np.full(len(members), np.nan)
    count = highs.getNumCol()
    highs.changeColsCost(count, np.arange(count), np.where(np.isin(np.arange(count), members), -1.0, 0.0))
    highs.run()
    if highs.getModelStatus() != _Status.kOptimal:  # the primal simplex takes a very long step for no limit
        highs.clearSolver()
        highs.setOptionValue("simplex_strategy", _DUAL)
        highs.run()
        highs.setOptionValue("simplex_strategy", _PRIMAL)
    if (status := highs.getModelStatus()) == _Status.kOptimal:
        return np.array(highs.getSolution().col_value)[members]
    highs.clearSolver()
    unbounded = status in (_Status.kUnbounded, _Status.kUnboundedOrInfeasible)
    return np.full(len(members), np.inf if unbounded else np.nan)


def _after_yielding(
    highs: highspy.Highs, members: np.ndarray, call: SolverCall, face: _Face, block: np.ndarray, row: int
) -> np.ndarray:
    """At a high price for giving way, the cost is linear in that price. Take it back to a price of zero."""
    column, found = int(np.flatnonzero(block == row)[0]), []
    limits = np.concatenate([face.least, face.most, face.upper])
    high = 100 * np.abs(limits[np.isfinite(limits)]).max(initial=1)
    for price in (high, 2 * high):
        highs.changeColBounds(column, face.upper[row] - price, face.upper[row])
        found.append(_largest(highs, members, call))
    highs.changeColBounds(column, face.lower[row], face.upper[row])
    return np.where(np.isinf(found[0]), np.inf, 2 * found[0] - np.nan_to_num(found[1]))
