"""Exact sparse first and second derivatives of a program, on a fixed pattern."""

import numpy as np
import scipy.sparse as sp

from pgflex.solvers.program import Affine, Program


class _Pattern:
    """A sparse matrix whose entries are a constant plus a linear map of some weights."""

    def __init__(self, constant: sp.coo_array, terms: list[tuple], count: int) -> None:
        """Each term is (row, column, coefficient, index), and the terms have `count` weights each."""
        row, column, coefficient = (np.concatenate([term[k] for term in terms]) for k in range(3))
        weight = np.concatenate([term[3] + k * count for k, term in enumerate(terms)])
        width = constant.shape[1]
        rows, columns = np.append(constant.row, row).astype(np.int64), np.append(constant.col, column)
        keys, entry = np.unique(rows * width + columns, return_inverse=True)
        self.structure = np.divmod(keys, width)
        self.constant = np.bincount(entry[: constant.nnz], constant.data, len(keys))
        shape = (len(keys), count * len(terms))
        self.map = sp.csr_array((coefficient, (entry[constant.nnz :], weight)), shape=shape)


def _products(left: sp.csr_array, right: sp.csr_array) -> tuple[np.ndarray, ...]:
    """The lower triangles of the outer products of two matrices' rows, row by row."""
    first = left.tocoo()
    repeats = np.diff(right.indptr)[first.row]
    within = np.arange(repeats.sum()) - np.repeat(np.cumsum(repeats) - repeats, repeats)
    index, row = np.repeat(first.row, repeats), np.repeat(first.col, repeats)
    entry = right.indptr[index] + within
    column, coefficient = right.indices[entry], np.repeat(first.data, repeats) * right.data[entry]
    lower = row >= column
    return row[lower], column[lower], coefficient[lower], index[lower]


class Derivatives:
    """The callbacks that cyipopt asks for. The nonlinear rows follow the linear ones.

    With u = base / divisor, a nonlinear row is value - divisor u |u|. Its Hessian has rank one:
    -2 sign(u) / divisor times the outer product of (∇base - u ∇divisor) with itself.
    `convexify` drops its negative part, and `damping` adds to the diagonal. Both change only the steps.
    """

    def __init__(self, program: Program, convexify: bool = False, damping: float = 0.0) -> None:
        self.program, self.convexify, self.damping = program, convexify, damping
        width = len(program.linear)
        self.value, self.base, self.divisor = (
            _stack([getattr(rows, part) for rows in program.squares], width)
            for part in ("value", "base", "divisor")
        )
        self.first = program.rows.shape[0]
        count = len(self.value.constant)
        base, divisor = self.base.matrix, self.divisor.matrix
        slopes = [(m.row + self.first, m.col, m.data, m.row) for m in (base.tocoo(), divisor.tocoo())]
        self._jacobian = _Pattern(sp.vstack([program.rows, self.value.matrix]).tocoo(), slopes, count)
        pairs = [(base, base), (base, divisor), (divisor, base), (divisor, divisor)]
        cost, every = sp.tril(program.quadratic).tocoo(), np.arange(width)
        entries = (np.append(cost.row, every), np.append(cost.col, every))
        with_diagonal = sp.coo_array((np.append(cost.data, np.zeros(width)), entries), shape=cost.shape)
        self._hessian = _Pattern(with_diagonal, [_products(*pair) for pair in pairs], count)
        self._diagonal = np.equal(*self._hessian.structure)

    def objective(self, x: np.ndarray) -> float:
        return self.program.objective(x)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.program.quadratic @ x + self.program.linear

    def constraints(self, x: np.ndarray) -> np.ndarray:
        base = self.base(x)
        return np.append(self.program.rows @ x, self.value(x) - base * np.abs(base) / self.divisor(x))

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self._jacobian.structure

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        u = self.base(x) / self.divisor(x)
        return self._jacobian.constant + self._jacobian.map @ np.append(-2 * np.abs(u), u * np.abs(u))

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self._hessian.structure

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, objective_factor: float) -> np.ndarray:
        divisor = self.divisor(x)
        u = self.base(x) / divisor
        curvature = -2 * multipliers[self.first :] * np.sign(u) / divisor
        if self.convexify:
            curvature = np.maximum(curvature, 0)
        weights = np.concatenate([curvature, -curvature * u, -curvature * u, curvature * u**2])
        exact = objective_factor * self._hessian.constant + self._hessian.map @ weights
        return exact + self.damping * self._diagonal


def _stack(parts: list[Affine], width: int) -> Affine:
    matrix = sp.vstack([sp.csr_array((0, width)), *(part.matrix for part in parts)], format="csr")
    return Affine(matrix, np.concatenate([[], *(part.constant for part in parts)]))
