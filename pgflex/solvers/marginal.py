"""The cost of one more unit on a row's limit. That is the largest of the row's optimal duals."""

from collections.abc import Iterator

import highspy
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pgflex.solvers.call import SolverCall
from pgflex.solvers.face import Face, as_highs, minimise


def forward_duals(face: Face, wanted: np.ndarray, call: SolverCall, yielding: int = -1) -> np.ndarray:
    """The linear rows' duals, with each `wanted` one at its largest.

    That is infinite where no more can be had, and NaN where time ran out. The row `yielding` gives way by as
    little as it must, rather than allow no more.
    """
    found = face.duals.copy()
    for block in _blocks(face.slopes, face.free_rows):
        asked = np.flatnonzero(np.isin(block, np.flatnonzero(wanted)))
        if not len(asked):
            continue
        highs = as_highs(face, block)
        for group in _moving_together(face.directions[block[asked]]):
            members = asked[group]
            rise = _largest(highs, members, call)
            if np.isinf(rise).any() and yielding in block:
                rise = _after_yielding(highs, members, call, face, block, yielding)
            found[block[members]] += rise
    return found[: len(wanted)]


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


def _largest(highs: highspy.Highs, members: np.ndarray, call: SolverCall) -> np.ndarray:
    return minimise(highs, np.where(np.isin(np.arange(highs.getNumCol()), members), -1.0, 0.0), call)[members]


def _after_yielding(
    highs: highspy.Highs, members: np.ndarray, call: SolverCall, face: Face, block: np.ndarray, row: int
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
