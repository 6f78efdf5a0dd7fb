"""A program as scaled matrices, which is what every bridge reads."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from pgflex.solvers.laws import Function


@dataclass(frozen=True)
class Affine:
    """The functions `matrix @ x + constant`."""

    matrix: sp.csr_array
    constant: np.ndarray

    @classmethod
    def of(cls, labels: np.ndarray, coefficients: np.ndarray, constant: np.ndarray) -> "Affine":
        """Sums over the last axis, flattened, as functions of the values of the variables by label."""
        labels, coefficients = (each.reshape(constant.size, -1) for each in (labels, coefficients))
        used = (labels >= 0) & (coefficients != 0)
        entries = coefficients[used], (np.nonzero(used)[0], labels[used])
        return cls(sp.csr_array(entries, (len(labels), labels.max(initial=0) + 1)), constant.ravel())

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.matrix @ x[: self.matrix.shape[1]] + self.constant

    def __getitem__(self, keep: np.ndarray) -> "Affine":
        return Affine(self.matrix[keep], self.constant[keep])

    def scaled(self, factor: np.ndarray) -> "Affine":
        return Affine(scaled_rows(self.matrix, factor), factor * self.constant)


@dataclass(frozen=True)
class Nonlinear:
    """Rows `value = law(*arguments)`. With `cone`, the law is convex there and `value` may be higher."""

    law: Function
    value: Affine
    arguments: tuple[Affine, ...]
    cone: bool = False
    scale: float = 0.0  # of a row, if its value does not tell

    def __len__(self) -> int:
        return len(self.value.constant)

    def at(self, x: np.ndarray) -> list[np.ndarray]:
        return [argument(x) for argument in self.arguments]

    def terms(self, arguments: Sequence) -> list[Sequence]:
        """The arguments, or their values, for each term of a law that is a sum of like terms."""
        size = self.law.arity
        return [arguments[first : first + size] for first in range(0, len(arguments), size)]

    def residual(self, x: np.ndarray) -> np.ndarray:
        return self.value(x) - self.law.value(*self.at(x))

    def mapped(self, change: Callable[[Affine], Affine]) -> "Nonlinear":
        return replace(self, value=change(self.value), arguments=tuple(map(change, self.arguments)))

    def in_columns(self, to_labels: sp.csr_array) -> "Nonlinear":
        """The same rows over other variables x, where the present ones are `to_labels @ x`."""
        return self.mapped(
            lambda part: Affine(part.matrix @ to_labels[: part.matrix.shape[1]], part.constant)
        )

    def balanced(self) -> "Nonlinear":
        """The same rows, with the largest coefficient of each value at 1."""
        factor = np.full(len(self), 1 / self.scale) if self.scale else row_scale(self.value.matrix)
        scales = self.law.scales(factor, tuple(row_scale(argument.matrix) for argument in self.arguments))
        return replace(
            self, value=self.value.scaled(factor), arguments=tuple(map(Affine.scaled, self.arguments, scales))
        )


def row_scale(matrix: sp.csr_array) -> np.ndarray:
    """The factors that bring each row's largest coefficient to 1."""
    largest = np.zeros(matrix.shape[0])
    np.maximum.at(largest, np.repeat(np.arange(len(largest)), np.diff(matrix.indptr)), np.abs(matrix.data))
    return 1 / np.where(largest > 0, largest, 1)


def factorise_symmetric(matrix: sp.sparray) -> SuperLU:
    """With pivots from the diagonal alone, which keeps the factors sparse."""
    options = {"SymmetricMode": True}
    return splu(sp.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, panel_size=1, options=options)


def scaled_rows(matrix: sp.csr_array, factor: np.ndarray) -> sp.csr_array:
    return sp.csr_array(sp.diags_array(factor) @ matrix)


@dataclass(frozen=True)
class MatrixProgram:
    """Minimise `½ xᵀ quadratic x + linear x + offset` with `row_lower <= rows @ x <= row_upper`."""

    linear: np.ndarray
    quadratic: sp.csr_array
    offset: float
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    rows: sp.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    nonlinear: tuple[Nonlinear, ...] = ()
    typical: float = 1.0  # a guess at the size of the optimum

    @property
    def is_kinked(self) -> bool:
        return any(rows.law.is_kinked for rows in self.nonlinear)

    def objective(self, x: np.ndarray) -> float:
        return float(x @ (self.quadratic @ x) / 2 + self.linear @ x + self.offset)

    def row_excess(self, x: np.ndarray) -> np.ndarray:
        """How far each linear row is beyond its limits; negative within them."""
        activity = self.rows @ x
        return np.maximum(self.row_lower - activity, activity - self.row_upper)

    def violation(self, x: np.ndarray) -> float:
        """How far `x` is from meeting the worst bound or row."""
        gaps = [self.lower - x, x - self.upper, self.row_excess(x)]
        gaps += [-rows.residual(x) if rows.cone else np.abs(rows.residual(x)) for rows in self.nonlinear]
        return float(np.max(np.concatenate(gaps), initial=0))

    def all_row_limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper limits of the linear rows, and then of the nonlinear rows' residuals."""
        upper = [np.full(len(rows), np.inf if rows.cone else 0.0) for rows in self.nonlinear]
        lower = np.append(self.row_lower, np.zeros(sum(map(len, self.nonlinear))))
        return lower, np.concatenate([self.row_upper, *upper])

    def with_rows(self, keep: np.ndarray) -> "MatrixProgram":
        return replace(
            self, rows=self.rows[keep], row_lower=self.row_lower[keep], row_upper=self.row_upper[keep]
        )

    def plus_rows(self, rows: sp.sparray, lower: np.ndarray, upper: np.ndarray) -> "MatrixProgram":
        return replace(
            self,
            rows=sp.vstack([self.rows, rows], format="csr"),
            row_lower=np.append(self.row_lower, lower),
            row_upper=np.append(self.row_upper, upper),
        )

    def plus_columns(self, linear: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> "MatrixProgram":
        """With more continuous variables, which no row uses yet."""
        widen = sp.eye_array(len(self.linear), len(self.linear) + len(linear), format="csr")
        return replace(
            self,
            linear=np.append(self.linear, linear),
            quadratic=sp.csr_array(widen.T @ self.quadratic @ widen),
            lower=np.append(self.lower, lower),
            upper=np.append(self.upper, upper),
            integer=np.append(self.integer, np.zeros(len(linear), dtype=bool)),
            rows=self.rows @ widen,
            nonlinear=tuple(rows.in_columns(widen) for rows in self.nonlinear),
        )
