"""What duals prove about a program, whichever solver gave them and however it ended."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from pgflex.solvers.derivatives import Derivatives
from pgflex.solvers.program import MatrixProgram

_ROUNDING = 1e-11  # a slope this small, next to the terms that it sums, is zero
_FAR = 1e3  # scaled values are near 1, so a limit this far away multiplies the duals' error too much
_MAX_REPAIRS = 8  # one or two are usual; more are needed only where a repair tips other slopes over
STATIONARY = 2e-4  # a slope that a local optimum may keep, in scaled units
_NEARBY = 10.0  # how far a local optimum must hold along a steeper slope: about a variable's whole range


def lagrangian_bound(program: MatrixProgram, x: np.ndarray, duals: np.ndarray) -> float:
    """A lower bound on the cost under the linear rows: the Lagrangian's minimum over the variables' box.

    It holds for any duals and any `x`, where the convex cost is replaced by its tangent. A variable without
    a limit needs a slope of zero, which no solver gives exactly, so the duals are first moved to make it so.
    """
    bound, held = -np.inf, np.zeros(len(x), dtype=bool)
    duals, sizes = duals[: len(program.row_lower)], abs(program.rows).T
    for _ in range(_MAX_REPAIRS):
        duals = _with_valid_signs(duals, program.row_lower, program.row_upper)
        slope = program.quadratic @ x + program.linear - program.rows.T @ duals
        flat = np.abs(slope) <= _ROUNDING * (1 + np.abs(program.linear) + sizes @ np.abs(duals))
        step = _best_step(program, x, np.where(flat, 0, slope))
        gain = slope @ step + _own_curvature(program) @ np.where(np.isfinite(step), step, 0) ** 2 / 2
        room = _priced_room(program.rows @ x, duals, program.row_lower, program.row_upper)
        bound = max(bound, program.objective(x) + gain - room)
        far = np.abs(step) > _FAR
        if not far.any():
            break
        held = far | (held & flat) | ((x - program.lower > _FAR) & (program.upper - x > _FAR))
        x, duals = _flatten(program, x, duals, slope, held)
    return float(bound)


def infeasibility(program: MatrixProgram, x: np.ndarray, duals: np.ndarray) -> float:
    """The least by which any point misses the rows, weighted by `duals`. Above zero, none meets them all."""
    return lagrangian_bound(without_cost(program), x, duals)


def without_cost(program: MatrixProgram) -> MatrixProgram:
    width = len(program.linear)
    nothing = sp.csr_array((width, width))
    return replace(program, linear=np.zeros(width), quadratic=nothing, offset=0.0, typical=1.0)


def local_gap(program: MatrixProgram, x: np.ndarray, duals: np.ndarray) -> float:
    """What a move from `x` could still save, to first order. `duals` covers the nonlinear rows too."""
    derivatives = Derivatives(program)
    lower, upper = program.all_row_limits()
    duals = _with_valid_signs(duals, lower, upper)
    jacobian = derivatives.slopes(x)
    slope = derivatives.gradient(x) - jacobian.T @ duals
    distance = np.where(slope > 0, x - program.lower, program.upper - x).clip(0, _NEARBY)
    room = _priced_room(derivatives.constraints(x), duals * (lower < upper), lower, upper)
    return float((np.abs(slope) - STATIONARY).clip(0) @ distance + room)


def _with_valid_signs(duals: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Only a limit that exists can have a price."""
    return np.where(np.isfinite(duals) & np.isfinite(np.where(duals > 0, lower, upper)), duals, 0)


def _priced_room(activity: np.ndarray, duals: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> float:
    """How far the rows are from the limits that have a price, at that price."""
    return float(duals @ np.where(duals == 0, 0, activity - np.where(duals > 0, lower, upper)))


def _own_curvature(program: MatrixProgram) -> np.ndarray:
    """The cost's curvature in the variables that are in no product with another, and else zero."""
    return np.where(np.diff(program.quadratic.indptr) == 1, program.quadratic.diagonal(), 0)


def _best_step(program: MatrixProgram, x: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """From `x` to where the Lagrangian is least. It is infinite where a slope meets no limit."""
    with np.errstate(divide="ignore", invalid="ignore"):
        step = np.where(slope == 0, 0, -slope / _own_curvature(program))
    return step.clip(program.lower - x, program.upper - x)


def _flatten(
    program: MatrixProgram, x: np.ndarray, duals: np.ndarray, slope: np.ndarray, held: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The nearest `x` and duals at which the `held` variables have no slope."""
    # An inequality's dual moves in proportion to its size, and so keeps its sign.
    freedom = np.where(program.row_lower == program.row_upper, 1, np.sqrt(np.abs(duals).clip(0, 1)))
    levers = sp.vstack([sp.diags_array(freedom) @ program.rows, -program.quadratic], format="csc")[:, held]
    normal = levers.T @ levers
    # The shift lets the slopes depend on each other, and refinement takes its error out again.
    shift = sp.diags_array(1e-12 * normal.diagonal() + 1e-30)
    factors = splu(sp.csc_array(normal + shift), "MMD_AT_PLUS_A")
    move = np.zeros(levers.shape[0])
    for _ in range(3):
        move += levers @ factors.solve(slope[held] - levers.T @ move)
    return x + move[len(duals) :], duals + freedom * move[: len(duals)]
