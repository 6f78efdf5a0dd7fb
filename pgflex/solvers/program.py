"""A linopy model as scaled matrices, which is what every bridge reads."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from linopy import LinearExpression, Model, QuadraticExpression
from linopy.constants import TERM_DIM
from scipy.sparse.linalg import splu

from pgflex.errors import CaseError


@dataclass(frozen=True)
class Affine:
    """The functions `matrix @ x + constant`."""

    matrix: sp.csr_array
    constant: np.ndarray

    @classmethod
    def of(cls, expression: LinearExpression) -> "Affine":
        """An expression, flattened, as a function of the values of all of its model's labels."""
        data = expression.data.variables
        dims = data["const"].dims
        labels = data["vars"].transpose(*dims, TERM_DIM).values.reshape(data["const"].size, -1)
        coefficients = data["coeffs"].transpose(*dims, TERM_DIM).values.reshape(labels.shape)
        used = (labels >= 0) & (coefficients != 0)
        shape = (len(labels), label_count(expression.model))
        matrix = sp.csr_array((coefficients[used], (np.nonzero(used)[0], labels[used])), shape=shape)
        return cls(matrix, data["const"].values.ravel())

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.matrix @ x[: self.matrix.shape[1]] + self.constant

    def __getitem__(self, keep: np.ndarray) -> "Affine":
        return Affine(self.matrix[keep], self.constant[keep])

    def scaled(self, factor: np.ndarray) -> "Affine":
        return Affine(sp.csr_array(sp.diags_array(factor) @ self.matrix), factor * self.constant)


def label_count(model: Model) -> int:
    return max(variable.range[1] for _, variable in model.variables.items())


def evaluate(expression: LinearExpression, values: np.ndarray) -> np.ndarray:
    """An expression at `values`, which are indexed by label."""
    data = expression.data.variables
    labels = data["vars"].values
    terms = np.where(labels >= 0, data["coeffs"].values * values[labels], 0)
    return terms.sum(axis=data["vars"].get_axis_num(TERM_DIM)) + data["const"].values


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
class Squares:
    """Nonlinear rows `value = base |base| / divisor`, with a positive divisor.

    With `cone`, the base is not negative and the rows read `value >= base² / divisor`.
    """

    value: Affine
    base: Affine
    divisor: Affine
    cone: bool = False

    @classmethod
    def of(
        cls, value: LinearExpression, base: LinearExpression, divisor: LinearExpression, cone: bool = False
    ) -> "Squares":
        return cls(Affine.of(value), Affine.of(base), Affine.of(divisor), cone)

    def __len__(self) -> int:
        return len(self.value.constant)

    def residual(self, x: np.ndarray) -> np.ndarray:
        base = self.base(x)
        return self.value(x) - base * np.abs(base) / self.divisor(x)

    def in_columns(self, to_labels: sp.csr_array) -> "Squares":
        """The same rows over other variables x, where the present ones are `to_labels @ x`."""
        value, base, divisor = (
            Affine(part.matrix @ to_labels[: part.matrix.shape[1]], part.constant)
            for part in (self.value, self.base, self.divisor)
        )
        return Squares(value, base, divisor, self.cone)

    def balanced(self) -> "Squares":
        """The same rows, with the largest coefficient of each value and each divisor at 1."""
        value, divisor = _row_scale(self.value.matrix), _row_scale(self.divisor.matrix)
        base = self.base.scaled(np.sqrt(value * divisor))
        return Squares(self.value.scaled(value), base, self.divisor.scaled(divisor), self.cone)


def _row_scale(matrix: sp.csr_array) -> np.ndarray:
    largest = abs(matrix).max(axis=1).toarray().ravel() if matrix.nnz else np.zeros(matrix.shape[0])
    return 1 / np.where(largest > 0, largest, 1)


@dataclass(frozen=True)
class Program:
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
    squares: tuple[Squares, ...] = ()
    typical: float = 1.0  # a guess at the size of the optimum

    def objective(self, x: np.ndarray) -> float:
        return float(x @ (self.quadratic @ x) / 2 + self.linear @ x + self.offset)

    def violation(self, x: np.ndarray) -> float:
        """How far `x` is from meeting the worst bound or row."""
        activity = self.rows @ x
        gaps = [self.lower - x, x - self.upper, self.row_lower - activity, activity - self.row_upper]
        gaps += [-rows.residual(x) if rows.cone else np.abs(rows.residual(x)) for rows in self.squares]
        return float(np.max(np.concatenate(gaps), initial=0))

    def all_row_limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper limits of the linear rows, and then of the nonlinear rows' residuals."""
        upper = [np.full(len(rows), np.inf if rows.cone else 0.0) for rows in self.squares]
        lower = np.append(self.row_lower, np.zeros(sum(map(len, self.squares))))
        return lower, np.concatenate([self.row_upper, *upper])

    def with_rows(self, keep: np.ndarray) -> "Program":
        return replace(
            self, rows=self.rows[keep], row_lower=self.row_lower[keep], row_upper=self.row_upper[keep]
        )

    def plus_rows(self, rows: sp.sparray, lower: np.ndarray, upper: np.ndarray) -> "Program":
        return replace(
            self,
            rows=sp.vstack([self.rows, rows], format="csr"),
            row_lower=np.append(self.row_lower, lower),
            row_upper=np.append(self.row_upper, upper),
        )

    def plus_columns(self, linear: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> "Program":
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
            squares=tuple(rows.in_columns(widen) for rows in self.squares),
        )


class Translation:
    """A model's program, and the way back from the program's columns and rows to the model's labels."""

    def __init__(self, model: Model, squares: tuple[Squares, ...], offset: float, typical: float) -> None:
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
        self.row_scale = _row_scale(rows)
        limit = matrices.b * self.row_scale
        quadratic = matrices.Q
        self.program = Program(
            linear=matrices.c,
            quadratic=sp.csr_array((columns, columns) if quadratic is None else quadratic),
            offset=offset * self.objective_scale,
            lower=matrices.lb,
            upper=matrices.ub,
            integer=matrices.vtypes != "C",
            rows=sp.csr_array(sp.diags_array(self.row_scale) @ rows),
            row_lower=np.where(matrices.sense == "<", -np.inf, limit),
            row_upper=np.where(matrices.sense == ">", np.inf, limit),
            squares=tuple(part.in_columns(self.to_labels).balanced() for part in squares),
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
