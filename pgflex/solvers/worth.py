"""What it saves to ease a set of limits together. That is the least sum of their optimal duals."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pgflex.solvers.call import SolverCall
from pgflex.solvers.face import NOTICEABLE, Face, as_highs, minimise

_WORTHLESS = 1e-7  # a scaled dual
_FAR = 1e3  # how much further the limits give way that only follow from others


@dataclass(frozen=True)
class Sides:
    """The lower limits of all rows and then of all variables, and then their upper limits in that order."""

    face: Face

    @property
    def are_reached(self) -> np.ndarray:
        face = self.face
        return np.isinf(np.concatenate([face.upper, face.least, face.lower, face.most]))

    @property
    def duals(self) -> np.ndarray:
        """The saving for one unit more room, by the solver's own duals. Negative means none."""
        lower = np.append(self.face.duals, self.face.reduced)
        return np.append(lower, -lower)

    def position(self, index: np.ndarray, is_row: bool, is_upper: bool) -> np.ndarray:
        rows, columns = self.face.slopes.shape
        return index + (not is_row) * rows + is_upper * (rows + columns)

    def savings(self, room: sp.csr_array, implied: np.ndarray, call: SolverCall) -> np.ndarray:
        """For each row of `room`, which says how far each side gives way. NaN where time ran out.

        The sides `implied` follow from the others, and so must not stand in their way.
        """
        face, duals, free = self.face, self.duals, self.face.free_rows
        change = sp.vstack([sp.eye_array(len(face.duals)), -face.slopes.T], format="csr")[:, free]
        change = sp.vstack([change, -change], format="csr")
        is_implied = np.isin(np.arange(len(duals)), implied) & self.are_reached
        moves = np.abs(change @ face.directions[free]).max(axis=1) > NOTICEABLE
        moves &= is_implied | (room.sum(axis=0) > 0)
        savings = room @ np.where(moves, 0, duals.clip(0))
        if not moves.any():
            return savings

        # One more variable for each side, which is at least its dual and at least zero.
        duals, room, is_implied, count = duals[moves], room[:, moves], is_implied[moves], int(moves.sum())
        highs = as_highs(face, free)
        highs.addVars(count, np.zeros(count), np.full(count, np.inf))
        rows = sp.hstack([-change[moves], sp.eye_array(count)], format="csr")
        highs.addRows(
            count, duals, np.full(count, np.inf), rows.nnz, rows.indptr[:-1], rows.indices, rows.data
        )
        is_worth = duals > _WORTHLESS
        for number in np.flatnonzero(room @ (is_worth | (is_worth & is_implied).any())):
            own = room[[number]].toarray().ravel()
            cost = np.append(np.zeros(len(free)), own / own.max() + _FAR * is_implied)
            savings[number] += own @ minimise(highs, cost, call)[len(free) :]
        return savings
