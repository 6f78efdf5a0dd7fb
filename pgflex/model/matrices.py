"""A model as a program of scaled matrices, and the way back from its columns and rows to the labels."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pgflex.algebra.values import Values
from pgflex.model.cost import Cost
from pgflex.model.linear import LinearModel
from pgflex.model.statements import Bounds, Constraints, Variables
from pgflex.solvers.presolve import fix_integers
from pgflex.solvers.program import MatrixProgram, Nonlinear, row_scale, scaled_rows

# Solvers meet a scaled row to 1e-7. At steps of seconds, the linepack's coefficients would hide an error.
_LEAST_SCALE_OF_GAS_BALANCE = 1e-3


class ScaledModel:
    """`variables` and `constraints` have the labels by name, and -1 where an entry does not exist."""

    def __init__(self, model: LinearModel, nonlinear: tuple[Nonlinear, ...] = ()) -> None:
        self.variables: dict[str, Values] = {}
        self.constraints: dict[str, Values] = {}
        self.label_count, self.objective_scale = model.label_count, model.cost.scaling
        scale, lower, upper, integer = self._columns([s for s in model.statements if isinstance(s, Bounds)])
        rows, limits, signs = self._rows([s for s in model.statements if isinstance(s, Constraints)], scale)
        linear, quadratic = _objective(model.cost, scale)
        used = self.column_labels
        self.column_scale, rows = scale[used], rows[:, used]
        least = _LEAST_SCALE_OF_GAS_BALANCE * self.rows_of(("gas_balance",))
        self.row_scale = np.maximum(row_scale(rows), least)
        self.program = MatrixProgram(
            linear=linear[used],
            quadratic=quadratic[used][:, used],
            offset=model.cost.constant * self.objective_scale,
            lower=(lower * scale)[used],
            upper=(upper * scale)[used],
            integer=integer[used],
            rows=scaled_rows(rows, self.row_scale),
            row_lower=np.where(signs == "<=", -np.inf, limits * self.row_scale),
            row_upper=np.where(signs == ">=", np.inf, limits * self.row_scale),
            nonlinear=tuple(part.in_columns(self.to_labels).balanced() for part in nonlinear),
            typical=model.scales.total_cost * self.objective_scale,
        )
        if model.chosen is not None and self.program.integer.any():
            self.program = fix_integers(self.program, self.to_columns(model.chosen))

    def _columns(self, parts: list[Bounds]) -> tuple[np.ndarray, ...]:
        """By label: the scale, the bounds and whether it is whole. The last place is that of label -1."""
        scale, lower, upper = (np.full(self.label_count + 1, each) for each in (1.0, -np.inf, np.inf))
        exists, integer = np.zeros((2, self.label_count + 1), dtype=bool)
        for part in parts:
            labels = part.variable.labels[..., 0]
            lower[labels], upper[labels] = part.within(lower[labels], upper[labels])
            if isinstance(part, Variables):
                self.variables[part.name] = Values(labels, part.variable.coords)
                scale[labels] = 1 if part.is_integer else part.scaling
                exists[labels], integer[labels] = True, part.is_integer
        self.column_labels = np.flatnonzero(exists[:-1])
        return scale, lower, upper, integer

    def _rows(
        self, parts: list[Constraints], scale: np.ndarray
    ) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
        """The matrix over all labels, the limits and the signs. As in linopy, an empty row is dropped."""
        self.row_count, found = 0, [(np.zeros(0, dtype=int),) * 5 + (np.zeros(0, dtype=str),)]
        for part in parts:
            rows, labels = (
                part.rows,
                self.row_count + np.arange(part.applies.size).reshape(part.applies.shape),
            )
            self.constraints[part.name] = Values(np.where(part.applies, labels, -1), rows.coords)
            self.row_count += labels.size
            is_row = part.applies & (rows.labels >= 0).any(axis=-1)
            is_term = (rows.labels >= 0) & (rows.coefficients != 0) & is_row[..., None]
            by_row = is_term.sum(axis=-1), labels, part.limit, np.broadcast_to(part.sign, labels.shape)
            found.append((rows.coefficients[is_term], rows.labels[is_term], *(a[is_row] for a in by_row)))
        data, columns, counts, self.row_labels, limits, signs = map(np.concatenate, zip(*found, strict=True))
        matrix = sp.csr_array((data * 1.0, columns, np.append(0, counts.cumsum())), (len(counts), len(scale)))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        matrix.data /= scale[matrix.indices]
        return matrix, limits, signs

    @cached_property
    def to_labels(self) -> sp.csr_array:
        """The matrix that turns the program's x into values by label."""
        columns = np.arange(len(self.column_labels))
        shape = (self.label_count, len(columns))
        return sp.csr_array((1 / self.column_scale, (self.column_labels, columns)), shape=shape)

    def to_columns(self, values: np.ndarray) -> np.ndarray:
        """The program's x for values by label. Labels that `values` lacks get NaN."""
        padded = np.append(values, np.full(max(self.label_count - len(values), 0), np.nan))
        return padded[self.column_labels] * self.column_scale

    def to_rows(self, duals: np.ndarray) -> np.ndarray:
        """The program's duals for those by label. Labels that `duals` lacks get 0."""
        return np.pad(duals, (0, self.row_count))[self.row_labels] * self.objective_scale / self.row_scale

    def duals_by_label(self, duals: np.ndarray) -> np.ndarray:
        """The rise in cost for each unit on a row's right-hand side, by label. NaN where it has none."""
        by_label = np.full(self.row_count, np.nan)
        by_label[self.row_labels] = duals[: len(self.row_labels)] * self.row_scale / self.objective_scale
        return by_label

    def rows_of(self, names: tuple[str, ...]) -> np.ndarray:
        """Which rows belong to those of the named constraints that the model has."""
        return _among(self.row_labels, self.constraints, names)

    def columns_of(self, names: tuple[str, ...]) -> np.ndarray:
        return _among(self.column_labels, self.variables, names)


def _among(labels: np.ndarray, by_name: dict[str, Values], names: tuple[str, ...]) -> np.ndarray:
    named = [by_name[name].array.ravel() for name in names if name in by_name]
    return np.isin(labels, np.concatenate(named)) if named else np.zeros(len(labels), dtype=bool)


def _objective(cost: Cost, scale: np.ndarray) -> tuple[np.ndarray, sp.csr_array]:
    """c and Q of ½ xᵀQx + cᵀx."""
    first, second, coefficients, is_linear = cost.first, cost.second, cost.coefficients, cost.second < 0
    linear = np.bincount(
        first[is_linear], (coefficients / scale[first] * cost.scaling)[is_linear], len(scale)
    )
    row, column = np.append(
        [first[~is_linear], second[~is_linear]], [second[~is_linear], first[~is_linear]], axis=1
    )
    values = np.tile(coefficients[~is_linear], 2) * (1 / scale[row]) * (1 / scale[column]) * cost.scaling
    quadratic = sp.csr_array((values, (row, column)), (len(scale), len(scale)))
    quadratic.eliminate_zeros()
    return linear, quadratic
