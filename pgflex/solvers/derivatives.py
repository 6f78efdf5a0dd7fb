"""Exact sparse first and second derivatives of a program, on a fixed pattern."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pgflex.solvers.program import MatrixProgram, Nonlinear, scaled_rows


class _Pattern:
    """A sparse matrix whose entries are a constant plus a linear map of some weights."""

    def __init__(self, constant: sp.coo_array, terms: list[tuple]) -> None:
        """Each term is (row, column, coefficient, index of the weight, number of weights)."""
        offsets = np.cumsum([0, *(term[4] for term in terms)])
        none = np.zeros(0, dtype=int)
        row, column, coefficient = (np.concatenate([none, *(term[k] for term in terms)]) for k in range(3))
        weight = np.concatenate(
            [none, *(term[3] + offset for term, offset in zip(terms, offsets, strict=False))]
        )
        width = constant.shape[1]
        rows, columns = np.append(constant.row, row).astype(np.int64), np.append(constant.col, column)
        keys, entry = np.unique(rows * width + columns, return_inverse=True)
        self.structure = np.divmod(keys, width)
        self.constant = np.bincount(entry[: constant.nnz], constant.data, len(keys))
        self.map = sp.csr_array((coefficient, (entry[constant.nnz :], weight)), (len(keys), offsets[-1]))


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

    `convexify` drops the negative part of their Hessians, and `damping` adds to the diagonal. Both change
    only the steps.
    """

    def __init__(self, program: MatrixProgram, convexify: bool = False, damping: float = 0.0) -> None:
        self.program, self.convexify, self.damping = program, convexify, damping
        self.firsts = np.cumsum([program.rows.shape[0], *map(len, program.nonlinear)])

    @cached_property
    def _jacobian(self) -> _Pattern:
        program, slopes = self.program, []
        for rows, first in zip(program.nonlinear, self.firsts, strict=False):
            entries = (argument.matrix.tocoo() for argument in rows.arguments)
            slopes += [(each.row + first, each.col, each.data, each.row, len(rows)) for each in entries]
        linear = sp.vstack([program.rows, *(rows.value.matrix for rows in program.nonlinear)])
        return _Pattern(linear.tocoo(), slopes)

    @cached_property
    def _hessian(self) -> _Pattern:
        program, products = self.program, []
        for rows in program.nonlinear:
            for term in (each[: self._curved(rows)] for each in rows.terms(rows.arguments)):
                products += [(*_products(a.matrix, b.matrix), len(rows)) for a in term for b in term]
        cost, every = sp.tril(program.quadratic).tocoo(), np.arange(len(program.linear))
        entries = (np.append(cost.row, every), np.append(cost.col, every))
        return _Pattern(sp.coo_array((np.append(cost.data, 0.0 * every), entries), cost.shape), products)

    def _curved(self, rows: Nonlinear) -> int:
        """How many arguments of each term are in the Hessian."""
        return rows.law.steered if self.convexify and rows.law.steered is not None else rows.law.arity

    def objective(self, x: np.ndarray) -> float:
        return self.program.objective(x)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.program.quadratic @ x + self.program.linear

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([self.program.rows @ x, *(rows.residual(x) for rows in self.program.nonlinear)])

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self._jacobian.structure

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        slopes = [slope for rows in self.program.nonlinear for slope in rows.law.gradient(*rows.at(x))]
        return self._jacobian.constant - self._jacobian.map @ np.concatenate([[], *slopes])

    def slopes(self, x: np.ndarray) -> sp.csr_array:
        """The Jacobian as a matrix. For one point, that is quicker than finding its pattern."""
        parts = [self.program.rows]
        for rows in self.program.nonlinear:
            slopes = zip(rows.arguments, rows.law.gradient(*rows.at(x)), strict=True)
            parts.append(rows.value.matrix - sum(scaled_rows(each.matrix, slope) for each, slope in slopes))
        return sp.vstack(parts, format="csr")

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self._hessian.structure

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, objective_factor: float) -> np.ndarray:
        weights = [np.zeros(0)]
        for rows, own in zip(self.program.nonlinear, np.split(multipliers, self.firsts)[1:], strict=False):
            for term in rows.terms(rows.at(x)):
                total = np.zeros((self._curved(rows), self._curved(rows), len(rows)))
                for weight, direction in (rows.law.steering if self.convexify else rows.law.curvature)(*term):
                    weight = np.maximum(-own * weight, 0) if self.convexify else -own * weight
                    total += weight * np.array(direction) * np.array(direction)[:, None]
                weights.append(total.ravel())
        exact = objective_factor * self._hessian.constant + self._hessian.map @ np.concatenate(weights)
        return exact + self.damping * np.equal(*self._hessian.structure)
