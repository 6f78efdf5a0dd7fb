"""All the duals that are optimal at a solution. A solver returns only one of them.

The duals can move only in directions that leave the slope of every variable between its limits at zero, and
seldom are there any.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pgflex.solvers.derivatives import Derivatives
from pgflex.solvers.laws import Arrays, SignedSquare
from pgflex.solvers.program import MatrixProgram, factorise_symmetric

# In scaled units. An interior-point solver stays further from a limit the less that limit is worth.
_ON_LIMIT, _NEAR_LIMIT = 1e-6, 1e-3
_SHIFT = 1e-12  # rows count as dependent where their smallest singular value is about the root of this
NOTICEABLE = 1e-9  # a share of a free direction
_PROBES = 3  # random directions, which tell apart the rows whose duals move differently
LARGE = 100  # rows in a block, from which it pays to look for a basis
_BASIS_PROBES = (16, 24, 32, 40, 48, 64, 96, 128, 192, 256)  # more are drawn until the basis is whole
_SPARE_PROBES = 8  # it is if so many probes add nothing to it
_LEAST_SQUARE = 1e-6  # of a direction's length in the probes. A free one has about 1 or more
_LEAST_SLOPE = 1e-3  # too small to move a price, and far above the solvers' tolerances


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
    held: np.ndarray | tuple = ()  # rows whose duals do not move

    @cached_property
    def directions(self) -> np.ndarray:
        """Over (row, probe): a few random changes."""
        directions = np.zeros((len(self.lower), _PROBES))
        if len(binding := np.setdiff1d(np.flatnonzero(self.lower < self.upper), self.held)):
            directions[binding] = next(self._random_changes(binding, [_PROBES]))
        return directions

    def _random_changes(self, rows: np.ndarray, counts: Sequence[int]) -> Iterator[np.ndarray]:
        """More and more changes of these rows' duals that the variables between their limits allow."""
        slopes = self.slopes[rows][:, self.least == self.most]
        factors = _factorise(slopes @ slopes.T)
        changes, random = np.zeros((len(rows), 0)), np.random.default_rng(0)
        for count in counts:
            kept = random.standard_normal((len(rows), count - changes.shape[1]))
            for _ in range(4):  # each pass leaves what no variable constrains, and all but removes the rest
                kept = _SHIFT * factors.solve(kept)
            yield (changes := np.hstack([changes, kept]))

    @cached_property
    def blocks(self) -> list[np.ndarray]:
        """The rows whose duals can move, in sets that share no variable."""
        rows = np.flatnonzero(np.abs(self.directions).max(axis=1, initial=0) > NOTICEABLE)
        pattern = abs(self.slopes[rows])
        count, block = connected_components(pattern @ pattern.T, directed=False)
        return np.split(rows[np.argsort(block, kind="stable")], np.cumsum(np.bincount(block))[:-1])[:count]

    def touched(self, block: np.ndarray) -> np.ndarray:
        """The variables in these rows."""
        return np.flatnonzero(np.bincount(self.slopes[block].indices))

    @cached_property
    def _bases(self) -> dict[int, np.ndarray | None]:
        return {}

    def basis(self, block: np.ndarray) -> np.ndarray | None:
        """Orthonormal columns that span the changes of a large block, if a few do."""
        if len(block) >= LARGE and block[0] not in self._bases:
            self._bases[block[0]] = None
            fewest = len(block) - np.sum((self.least == self.most)[self.touched(block)])
            counts = [each for each in _BASIS_PROBES if fewest <= min(each, len(block)) / 2]
            for changes in self._random_changes(block, counts) if counts else ():
                squares, mixes = np.linalg.eigh(changes.T @ changes)
                if (is_free := squares > _LEAST_SQUARE).sum() <= len(squares) - _SPARE_PROBES:
                    self._bases[block[0]] = changes @ (mixes[:, is_free] / np.sqrt(squares[is_free]))
                    break
        return self._bases.get(block[0])


def dual_face(program: MatrixProgram, x: np.ndarray, duals: np.ndarray) -> Face:
    laws = (_NeverFlat() if isinstance(rows.law, SignedSquare) else rows.law for rows in program.nonlinear)
    steep = tuple(replace(rows, law=law) for rows, law in zip(program.nonlinear, laws, strict=True))
    derivatives = Derivatives(replace(program, nonlinear=steep))
    row_lower, row_upper = program.all_row_limits()
    slopes = derivatives.slopes(x)
    if program.is_kinked:  # a weight that is zero but for noise leaves slopes on which HiGHS fails
        slopes.data[np.abs(slopes.data) < _ON_LIMIT] = 0
        slopes.eliminate_zeros()
    reduced = derivatives.gradient(x) - program.rows.T @ duals
    own = law_duals(program, x, slopes[len(duals) :], reduced)
    reduced, duals = reduced - own @ slopes[len(duals) :], np.append(duals, own)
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


def law_duals(program: MatrixProgram, x: np.ndarray, slopes: sp.csr_array, left: np.ndarray) -> np.ndarray:
    """The duals of rows with these `slopes` that best flatten what is `left` of the cost's, within limits."""
    room = np.minimum(x - program.lower, program.upper - x).clip(0, 1)
    weighted = slopes @ sp.diags_array(room)
    return _factorise(weighted @ weighted.T).solve(weighted @ (room * left)) if slopes.shape[0] else x[:0]


def _on_limits(
    value: np.ndarray, lower: np.ndarray, upper: np.ndarray, worth: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    meet = upper - lower < _ON_LIMIT
    return (
        meet | (value - lower < worth.clip(_ON_LIMIT, _NEAR_LIMIT)),
        meet | (upper - value < (-worth).clip(_ON_LIMIT, _NEAR_LIMIT)),
    )


def _factorise(normal: sp.sparray) -> "sp.linalg.SuperLU":
    return factorise_symmetric(normal + _SHIFT * sp.eye_array(normal.shape[0]))
