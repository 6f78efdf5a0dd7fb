"""Linear programs over the changes that keep a block of duals optimal."""

import highspy
import numpy as np
import scipy.sparse as sp

from pgflex.solvers.call import SolverCall
from pgflex.solvers.face import Face
from pgflex.solvers.highs import DUAL, PRIMAL, quiet_highs

_FAINT = 1e-6  # an entry of a basis that is only its rounding
_NO_MOVE = 1e-11  # towards a limit, for each unit of gain
_NEAREST = 3  # limits for each direction of a basis that a program starts with. The others are seldom reached
_Status = highspy.HighsModelStatus


class Changes:
    """The changes are `basis @ z`. Without a basis, z is the changes themselves.

    A basis is quicker, and surer where a change fades out along a pipe or over time.
    """

    def __init__(self, face: Face, block: np.ndarray, basis: np.ndarray | None, call: SolverCall) -> None:
        self.call, self.highs = call, quiet_highs()
        self.highs.setOptionValue("presolve", "off")  # it would not tell unbounded from infeasible
        self.highs.setOptionValue("simplex_strategy", PRIMAL)
        touched = face.touched(block)
        slopes, least, most = (
            sp.csr_array(face.slopes[block][:, touched].T),
            face.least[touched],
            face.most[touched],
        )
        self._far = np.zeros((0, 0)), np.zeros(0), np.zeros(0)  # rows that are left out, and their limits
        self._unrounded = basis
        self._stated: list[tuple[sp.csr_array, np.ndarray, np.ndarray]] = []  # to check a ray against
        if basis is None:
            self.basis = self._rows = sp.eye_array(len(block), format="csr")
            self.highs.addVars(len(block), face.lower[block], face.upper[block])
            self._stated.append((self.basis, face.lower[block], face.upper[block]))
            self.add_rows(slopes, least, most)
            return
        self.highs.setOptionValue("simplex_scale_strategy", 0)  # an orthonormal basis needs none
        self._rows = _clean(basis)  # from which rows are quicker to take
        self.basis, loose = sp.csr_array(self._rows), least < most
        self.highs.addVars(basis.shape[1], *np.outer([-np.inf, np.inf], np.ones(basis.shape[1])))
        rows = np.vstack([self._rows, _clean(slopes[loose] @ basis)])
        lower, upper = np.append(face.lower[block], least[loose]), np.append(face.upper[block], most[loose])
        counts = rows.any(axis=1) & (np.isfinite(lower) | np.isfinite(upper))
        self._far = rows[counts], lower[counts], upper[counts]
        distance = np.minimum(-lower, upper)[counts] / np.linalg.norm(rows[counts], axis=1)
        self._bring_in(distance.argsort().argsort() < _NEAREST * basis.shape[1])

    def effects(self, weights: sp.csr_array) -> sp.csr_array:
        """How these weighted sums of the changes depend on z, rounded as the limits are."""
        return weights if self._unrounded is None else sp.csr_array(_clean(weights @ self._unrounded))

    def _bring_in(self, chosen: np.ndarray) -> None:
        rows, lower, upper = self._far
        self.add_rows(sp.csr_array(rows[chosen]), lower[chosen], upper[chosen])
        self._far = rows[~chosen], lower[~chosen], upper[~chosen]

    def add_rows(self, rows: sp.csr_array, lower: np.ndarray, upper: np.ndarray) -> None:
        counts = (np.diff(rows.indptr) > 0) & (np.isfinite(lower) | np.isfinite(upper))
        rows, lower, upper = rows[counts], lower[counts], upper[counts]
        self.highs.addRows(len(lower), lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        self._stated.append((rows, lower, upper))

    def minimise(self, cost: np.ndarray) -> np.ndarray:
        """The best point. It is infinite if there is none, and NaN if time ran out."""
        while True:
            best, (rows, lower, upper) = self._minimise(cost), self._far
            is_broken = np.ones(len(rows), dtype=bool)
            if np.isfinite(best).all():
                activity = rows @ best[: rows.shape[1]]
                is_broken = (activity < lower) | (activity > upper)
            if not is_broken.any():
                return best
            self._bring_in(is_broken)

    def _minimise(self, cost: np.ndarray) -> np.ndarray:
        highs = self.highs
        if self.call.seconds_left == 0:
            return np.full(len(cost), np.nan)
        highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
        highs.setOptionValue("time_limit", highs.getRunTime() + self.call.seconds_left)
        highs.run()
        statuses = [highs.getModelStatus()]
        if statuses[0] == _Status.kUnbounded and self._has_ray(cost):
            return np.full(len(cost), np.inf)
        if statuses[0] != _Status.kOptimal:
            highs.clearSolver()
            highs.setOptionValue("simplex_strategy", DUAL)
            highs.run()
            highs.setOptionValue("simplex_strategy", PRIMAL)
            statuses.append(highs.getModelStatus())
        if statuses[-1] == _Status.kOptimal:
            return np.array(highs.getSolution().col_value)
        highs.clearSolver()
        unbounded = any(each in (_Status.kUnbounded, _Status.kUnboundedOrInfeasible) for each in statuses)
        return np.full(len(cost), np.inf if unbounded else np.nan)

    def _has_ray(self, cost: np.ndarray) -> bool:
        """The primal simplex takes a very long step for no limit. A true ray spares a solve from scratch."""
        ray = np.asarray(self.highs.getPrimalRay()[2])  # type: ignore[attr-defined]
        gain = -cost @ ray
        for rows, lower, upper in self._stated:
            move = rows @ ray[: rows.shape[1]]
            if (np.abs(move) * np.isfinite(np.where(move > 0, upper, lower)) > _NO_MOVE * gain).any():
                return False
        return bool(gain > 0)

    def largest(self, members: np.ndarray) -> np.ndarray:
        """The changes of these rows of the block, at their largest sum."""
        rows = self._rows[members]
        if not (gain := rows.sum(axis=0)).any():
            return np.zeros(len(members))
        best = self.minimise(-gain)
        return rows @ best if np.isfinite(best).all() else np.full(len(members), best[0])


def _clean(rows: np.ndarray) -> np.ndarray:
    return rows * (np.abs(rows).max(axis=1, keepdims=True, initial=0) > _FAINT)
