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
        face, count = self.face, len(self.duals)
        is_implied = np.isin(np.arange(count), implied) & self.are_reached
        may_flip = is_implied | np.roll(self.are_reached, count // 2)  # where the other side is reached too
        sides = np.flatnonzero(is_implied | (room.sum(axis=0) > 0))
        change = sp.vstack([sp.eye_array(len(face.duals)), -face.slopes.T], format="csr")
        change = sp.vstack([change, -change], format="csr")[sides].tocsc()
        savings, is_fixed = np.zeros(room.shape[0]), np.ones(count, dtype=bool)
        small = [block for block in face.blocks if len(block) < LARGE]  # one program does for all of these
        parts = [(block, face.basis(block)) for block in face.blocks if len(block) >= LARGE]
        for block, basis in parts + ([(np.concatenate(small), None)] if small else []):
            own = sp.csr_array(change[:, block])
            moves = np.abs(own @ face.directions[block]).max(axis=1) > NOTICEABLE
            if len(moving := sides[moves]):
                is_fixed[moving] = False
                facts = self.duals[moving], room[:, moving], is_implied[moving], may_flip[moving]
                savings += _least(Changes(face, block, basis, call), own[moves], *facts)
        return savings + room @ (is_fixed * self.duals.clip(0))


def _least(
    changes: Changes,
    change: sp.csr_array,
    duals: np.ndarray,
    room: sp.csr_array,
    is_implied: np.ndarray,
    may_flip: np.ndarray,
) -> np.ndarray:
    """A side whose dual may flip its sign gets one more variable, which is at least that dual and zero."""
    effects, count = changes.effects(change), int(may_flip.sum())
    changes.highs.addVars(count, np.zeros(count), np.full(count, np.inf))
    rows = sp.hstack([-effects[may_flip], sp.eye_array(count)], format="csr")
    changes.add_rows(rows, duals[may_flip], np.full(count, np.inf))
    is_worth, least = duals > _WORTHLESS, np.zeros(room.shape[0])
    for number in np.flatnonzero(room @ (is_worth | (is_worth & is_implied).any())):
        own = room[[number]].toarray().ravel()
        weights = own / own.max() + _FAR * is_implied
        best = changes.minimise(np.append((weights * ~may_flip) @ effects, weights[may_flip]))
        least[number] = (
            own @ (duals + effects @ best[: effects.shape[1]]).clip(0) if np.isfinite(best).all() else np.nan
        )
    return least
