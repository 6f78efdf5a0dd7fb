"""The cost of one more unit on a row's limit. That is the largest of the row's optimal duals."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from pgflex.solvers.call import SolverCall
from pgflex.solvers.changes import Changes
from pgflex.solvers.face import Face

# Decimals to which the duals of a group move alike. After a steep rise, the least difference counts.
_ALIKE, _SAME = 4, 9
_STEEP = 100.0  # in scaled units, above any price but that of shedding


def forward_duals(
    face: Face, wanted: np.ndarray, call: SolverCall, yielding: int = -1, together: bool = False
) -> np.ndarray:
    """The linear rows' duals, with each `wanted` one at its largest.

    That is infinite where no more can be had, and NaN where time ran out. The row `yielding` gives way by as
    little as it must, rather than allow no more. With `together`, the finite ones are optimal all at once,
    and their sum is at its largest.
    """
    found = face.duals.copy()
    for block in face.blocks:
        if len(asked := np.flatnonzero(np.append(wanted, False)[block.clip(max=len(wanted))])):
            for members, rise in _rises(face, block, asked, call, yielding):
                found[block[members]] += rise
        if together and len(finite := asked[np.isfinite(found[block[asked]])]) > 1:
            rise = Changes(face, block, face.basis(block), call).largest(finite)
            found[block[finite]] = np.where(
                np.isfinite(rise), face.duals[block[finite]] + rise, found[block[finite]]
            )
    return found[: len(wanted)]


def _rises(
    face: Face, block: np.ndarray, asked: np.ndarray, call: SolverCall, yielding: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Positions in the block, and how far their duals can rise."""
    whole = cache(partial(Changes, face, block, None, call))
    basis, directions = face.basis(block), face.directions[block]
    quick = whole() if basis is None else Changes(face, block, basis, call)
    groups = list(_moving_together(directions, asked[np.diff(quick.basis.indptr)[asked] > 0], _ALIKE))
    for group in groups if basis is None else _each_near_the_last(groups, basis):
        rise = quick.largest(group)
        if (np.abs(rise) < _STEEP).all():
            yield group, rise
            continue
        for members in _moving_together(directions, group, _SAME):
            rise = rise if len(members) == len(group) else quick.largest(members)
            if np.isinf(rise).any() and yielding in block:
                rise = _after_yielding(whole(), members, face, block, yielding)
            yield members, rise


def _moving_together(directions: np.ndarray, rows: np.ndarray, decimals: int) -> Iterator[np.ndarray]:
    """Rows whose duals move in proportion are all at their largest at once."""
    headings = _headings(directions[rows]).round(decimals) + 0.0
    group = np.unique(headings, axis=0, return_inverse=True)[1].ravel()
    yield from (rows[group == number] for number in range(group.max(initial=-1) + 1))


def _each_near_the_last(groups: list[np.ndarray], basis: np.ndarray) -> Iterator[np.ndarray]:
    """In this order the simplex method takes a third of the steps."""
    headings = _headings(basis[[group[0] for group in groups]])
    is_left, number = np.ones(len(groups), bool), 0
    while is_left.any():
        number = int(np.where(is_left, headings @ headings[number], -np.inf).argmax())
        is_left[number] = False
        yield groups[number]


def _headings(rows: np.ndarray) -> np.ndarray:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _after_yielding(
    whole: Changes, members: np.ndarray, face: Face, block: np.ndarray, row: int
) -> np.ndarray:
    """At a high price for giving way, the cost is linear in that price. Take it back to a price of zero."""
    column, found = int(np.flatnonzero(block == row)[0]), []
    limits = np.concatenate([face.least, face.most, face.upper])
    high = 100 * np.abs(limits[np.isfinite(limits)]).max(initial=1)
    for price in (high, 2 * high):
        whole.highs.changeColBounds(column, face.upper[row] - price, face.upper[row])
        found.append(whole.largest(members))
    whole.highs.changeColBounds(column, face.lower[row], face.upper[row])
    return np.where(np.isinf(found[0]), np.inf, 2 * found[0] - np.nan_to_num(found[1]))
