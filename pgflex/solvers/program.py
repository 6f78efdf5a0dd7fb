"""A linopy model as scaled matrices, which is what every bridge reads."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from linopy import LinearExpression, Model, QuadraticExpression
from linopy.constants import TERM_DIM
from scipy.sparse.linalg import splu

from pgflex.errors import CaseError
from pgflex.solvers.laws import Law

_LEAST_PRECISE_SCALE = 1e-3  # solvers meet a scaled row to 1e-7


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
        return Affine(sp.csr_array(sp.diags_array(factor) @ self.matrix), factor * self.constant)


def label_count(model: Model) -> int:
    return max(variable.range[1] for _, variable in model.variables.items())


def evaluate_cost(expression: LinearExpression | QuadraticExpression, values: np.ndarray) -> float:
    """An objective at `values`, which are indexed by label."""
    labels = expression.vars.transpose(..., TERM_DIM).values.reshape(-1, expression.nterm)
    products = np.where(labels >= 0, values[labels], 1).prod(axis=0)
    used = (labels >= 0).any(axis=0)
    return float(expression.coeffs.values.ravel()[used] @ products[used])


def is_convex(expression: LinearExpression | QuadraticExpression) -> bool:
    if not isinstance(expression, QuadraticExpression):
        return True
    matrix = sp.csc_array(expression.to_matrix())
    # Without pivoting, a symmetric matrix has as many negative pivots as negative eigenvalues.
    shifted = matrix + 1e-9 * (abs(matrix).max() or 1) * sp.eye_array(matrix.shape[0], format="csc")
    factors = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return bool((factors.U.diagonal() > 0).all())


@dataclass(frozen=True)
class Nonlinear:
    """Rows `value = law(*arguments)`. With `cone`, the law is convex there and `value` may be higher."""

    law: Law
    value: Affine
    arguments: tuple[Affine, ...]
    cone: bool = False

    def __len__(self) -> int:
        return len(self.value.constant)

    def at(self, x: np.ndarray) -> list[np.ndarray]:
        return [argument(x) for argument in self.arguments]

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
        factor = _row_scale(self.value.matrix)
        scales = self.law.scales(factor, tuple(_row_scale(argument.matrix) for argument in self.arguments))
        return replace(
            self, value=self.value.scaled(factor), arguments=tuple(map(Affine.scaled, self.arguments, scales))
        )


def _row_scale(matrix: sp.csr_array) -> np.ndarray:
    largest = abs(matrix).max(axis=1).toarray().ravel() if matrix.nnz else np.zeros(matrix.shape[0])
    return 1 / np.where(largest > 0, largest, 1)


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

    def objective(self, x: np.ndarray) -> float:
        return float(x @ (self.quadratic @ x) / 2 + self.linear @ x + self.offset)

    def violation(self, x: np.ndarray) -> float:
        """How far `x` is from meeting the worst bound or row."""
        activity = self.rows @ x
        gaps = [self.lower - x, x - self.upper, self.row_lower - activity, activity - self.row_upper]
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


class ScaledModel:
    """A model's program, and the way back from the program's columns and rows to the model's labels.

    The constraints named in `precise` are met to about 1e-4 in their own units, whatever their coefficients.
    """

    def __init__(
        self,
        model: Model,
        nonlinear: tuple[Nonlinear, ...],
        offset: float,
        typical: float,
        precise: tuple[str, ...] = (),
    ) -> None:
        matrices = model.matrices
        special = len(model.variables.sos) or len(matrices.indicator_b) or "S" in matrices.vtypes
        if special or model.sense != "min":
            raise CaseError(
                "The model maximises, or has SOS, indicator or semi-continuous parts. "
                "Minimise, and state those parts with binary variables."
            )
        self.model = model
        self.column_labels, self.row_labels = matrices.vlabels, matrices.clabels
        self.column_scale = matrices.var_scaling
        self.objective_scale = model.objective.scaling
        columns = len(self.column_labels)
        rows = sp.csr_array((0, columns)) if matrices.A is None else matrices.A
        self.row_scale = np.maximum(_row_scale(rows), _LEAST_PRECISE_SCALE * self.rows_of(precise))
        limit = matrices.b * self.row_scale
        quadratic = matrices.Q
        self.program = MatrixProgram(
            linear=matrices.c,
            quadratic=sp.csr_array((columns, columns) if quadratic is None else quadratic),
            offset=offset * self.objective_scale,
            lower=matrices.lb,
            upper=matrices.ub,
            integer=matrices.vtypes != "C",
            rows=sp.csr_array(sp.diags_array(self.row_scale) @ rows),
            row_lower=np.where(matrices.sense == "<", -np.inf, limit),
            row_upper=np.where(matrices.sense == ">", np.inf, limit),
            nonlinear=tuple(part.in_columns(self.to_labels).balanced() for part in nonlinear),
            typical=typical * self.objective_scale,
        )
        self.program.quadratic.eliminate_zeros()

    @cached_property
    def to_labels(self) -> sp.csr_array:
        """The matrix that turns the program's x into values by label."""
        columns = np.arange(len(self.column_labels))
        shape = (label_count(self.model), len(columns))
        return sp.csr_array((1 / self.column_scale, (self.column_labels, columns)), shape=shape)

    def to_columns(self, values: np.ndarray) -> np.ndarray:
        """The program's x for values by label. Labels that `values` lacks get NaN."""
        padded = np.append(values, np.full(max(self.to_labels.shape[0] - len(values), 0), np.nan))
        return padded[self.column_labels] * self.column_scale

    def duals_by_label(self, duals: np.ndarray) -> np.ndarray:
        """The rise in cost for each unit on a row's right-hand side, by label. NaN where it has none."""
        count = max((rows.range[1] for _, rows in self.model.constraints.items()), default=0)
        by_label = np.full(count, np.nan)
        by_label[self.row_labels] = duals[: len(self.row_labels)] * self.row_scale / self.objective_scale
        return by_label

    def rows_of(self, names: tuple[str, ...]) -> np.ndarray:
        """Which rows belong to the named constraints."""
        chosen = np.zeros(len(self.row_labels), dtype=bool)
        for name in names:
            first, end = self.model.constraints[name].range
            chosen |= (self.row_labels >= first) & (self.row_labels < end)
        return chosen
