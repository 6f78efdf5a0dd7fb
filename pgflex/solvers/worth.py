"""What it saves to ease a set of limits together. That is the least sum of their optimal duals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pgflex.solvers.call import SolverCall
from pgflex.solvers.changes import Changes
from pgflex.solvers.face import LARGE, NOTICEABLE, Face

_WORTHLESS = 1e-7  # a scaled dual
_FAR = 1e3  # how much further the limits give way that only follow from others


@dataclass(frozen=True)
class Sides:
    """The lower limits of all rows and then of all variables, and then their upper limits in that order."""

    face: Face

    @cached_property
    def are_reached(self) -> np.ndarray:
        face = self.face
        return np.isinf(np.concatenate([face.upper, face.least, face.lower, face.most]))

    @cached_property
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
        face, duals = self.face, self.duals
        change = sp.vstack([sp.eye_array(len(face.duals)), -face.slopes.T], format="csc")
        change = sp.vstack([change, -change], format="csc")
        is_implied = np.isin(np.arange(len(duals)), implied) & self.are_reached
        counts, is_fixed = is_implied | (room.sum(axis=0) > 0), np.ones(len(duals), dtype=bool)
        savings = np.zeros(room.shape[0])
        small = [block for block in face.blocks if len(block) < LARGE]  # one program does for all of these
        parts = [(block, face.basis(block)) for block in face.blocks if len(block) >= LARGE]
        for block, basis in parts + ([(np.concatenate(small), None)] if small else []):
            own = sp.csr_array(change[:, block])
            moves = counts & (np.abs(own @ face.directions[block]).max(axis=1) > NOTICEABLE)
            if moves.any():
                is_fixed &= ~moves
                changes = Changes(face, block, basis, call)
                savings += _least(changes, own[moves], duals[moves], room[:, moves], is_implied[moves])
        return savings + room @ (is_fixed * duals.clip(0))


def _least(
    changes: Changes, change: sp.csr_array, duals: np.ndarray, room: sp.csr_array, is_implied: np.ndarray
) -> np.ndarray:
    """Each side gets one more variable, which is at least its dual and at least zero."""
    count, width = len(duals), changes.basis.shape[1]
    changes.highs.addVars(count, np.zeros(count), np.full(count, np.inf))
    rows = sp.hstack([-change @ changes.basis, sp.eye_array(count)], format="csr")
    changes.add_rows(rows, duals, np.full(count, np.inf))
    is_worth, least = duals > _WORTHLESS, np.zeros(room.shape[0])
    for number in np.flatnonzero(room @ (is_worth | (is_worth & is_implied).any())):
        own = room[[number]].toarray().ravel()
        least[number] = (
            own @ changes.minimise(np.append(np.zeros(width), own / own.max() + _FAR * is_implied))[width:]
        )
    return least
