"""All the duals that are optimal at a solution. A solver returns only one of them.

The duals can move only in directions that leave the slope of every variable between its limits at zero, and
seldom are there any.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import highspy
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from pgflex.solvers.call import SolverCall
from pgflex.solvers.derivatives import Derivatives
from pgflex.solvers.laws import Arrays, SignedSquare
from pgflex.solvers.program import MatrixProgram

# In scaled units. An interior-point solver stays further from a limit the less that limit is worth.
_ON_LIMIT, _NEAR_LIMIT = 1e-6, 1e-3
_SHIFT = 1e-12  # rows count as dependent where their smallest singular value is about the root of this
NOTICEABLE = 1e-9  # a share of a free direction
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
class Face:
    """The changes δ that keep `duals` optimal: `lower <= δ <= upper`, `least <= slopes.T @ δ <= most`."""

    slopes: sp.csr_array
    duals: np.ndarray  # of the linear rows, and then of the nonlinear ones
    reduced: np.ndarray  # the duals of the variables' bounds
    lower: np.ndarray
    upper: np.ndarray
    least: np.ndarray
    most: np.ndarray

    @cached_property
    def directions(self) -> np.ndarray:
        """Over (row, probe): random changes of the duals that the variables between their limits allow."""
        binding = np.flatnonzero(self.lower < self.upper)
        slopes = self.slopes[binding][:, self.least == self.most]
        directions = np.zeros((len(self.lower), _PROBES))
        if len(binding):
            factors = _factorise(slopes @ slopes.T)
            kept = np.random.default_rng(0).standard_normal((len(binding), _PROBES))
            for _ in range(4):  # each pass leaves what no variable constrains, and all but removes the rest
                kept = _SHIFT * factors.solve(kept)
            directions[binding] = kept
        return directions

    @property
    def free_rows(self) -> np.ndarray:
        return np.flatnonzero(np.abs(self.directions).max(axis=1, initial=0) > NOTICEABLE)


def dual_face(program: MatrixProgram, x: np.ndarray, duals: np.ndarray) -> Face:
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
    return Face(
        slopes,
        duals,
        reduced,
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


def as_highs(face: Face, block: np.ndarray) -> highspy.Highs:
    """A linear program without a cost, over the changes in the duals of these rows."""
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


def minimise(highs: highspy.Highs, cost: np.ndarray, call: SolverCall) -> np.ndarray:
    """The best point. It is infinite if there is none, and NaN if time ran out."""
    if call.seconds_left == 0:
        return np.full(len(cost), np.nan)
    highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
    highs.run()
    if highs.getModelStatus() != _Status.kOptimal:  # the primal simplex takes a very long step for no limit
        highs.clearSolver()
        highs.setOptionValue("simplex_strategy", _DUAL)
        highs.run()
        highs.setOptionValue("simplex_strategy", _PRIMAL)
    if (status := highs.getModelStatus()) == _Status.kOptimal:
        return np.array(highs.getSolution().col_value)
    highs.clearSolver()
    unbounded = status in (_Status.kUnbounded, _Status.kUnboundedOrInfeasible)
    return np.full(len(cost), np.inf if unbounded else np.nan)
