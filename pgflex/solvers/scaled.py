"""From a linopy model to a program, and back from the program's columns and rows to the model's labels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
import xarray as xr
from linopy import Model

from pgflex.errors import CaseError
from pgflex.solvers.program import MatrixProgram, Nonlinear, row_scale, scaled_rows

_LEAST_PRECISE_SCALE = 1e-3  # solvers meet a scaled row to 1e-7


@dataclass(frozen=True)
class Translation:
    """What a translation says of every model with the same structure. `model` is the first of them."""

    model: Model
    column_labels: np.ndarray
    row_labels: np.ndarray
    integer: np.ndarray
    signs: np.ndarray

    @cached_property
    def variables(self) -> dict[str, xr.DataArray]:
        """Their labels, by name."""
        return {name: each.labels for name, each in self.model.variables.items()}

    @cached_property
    def constraints(self) -> dict[str, xr.DataArray]:
        return {name: each.labels for name, each in self.model.constraints.items()}

    @cached_property
    def label_counts(self) -> tuple[int, int]:
        """Of the variables and of the constraints."""
        variables, constraints = (
            max((each.range[1] for _, each in part.items()), default=0)
            for part in (self.model.variables, self.model.constraints)
        )
        return variables, constraints


@dataclass(frozen=True)
class Numbers:
    """A model's numbers in its translation's columns and rows. The columns and the objective are scaled."""

    column_scale: np.ndarray
    objective_scale: float
    lower: np.ndarray
    upper: np.ndarray
    rows: sp.csr_array
    limits: np.ndarray
    linear: np.ndarray
    quadratic: sp.csr_array


def translate(model: Model) -> tuple[Translation, Numbers]:
    matrices = model.matrices
    special = len(model.variables.sos) or len(matrices.indicator_b) or "S" in matrices.vtypes
    if special or model.sense != "min":
        raise CaseError(
            "The model maximises, or has SOS, indicator or semi-continuous parts. "
            "Minimise, and state those parts with binary variables."
        )
    columns = len(matrices.vlabels)
    translation = Translation(
        model, matrices.vlabels, matrices.clabels, matrices.vtypes != "C", matrices.sense
    )
    return translation, Numbers(
        matrices.var_scaling,
        model.objective.scaling,
        matrices.lb,
        matrices.ub,
        sp.csr_array((0, columns)) if matrices.A is None else matrices.A,
        matrices.b,
        matrices.c,
        sp.csr_array((columns, columns) if matrices.Q is None else matrices.Q),
    )


class ScaledModel:
    """The constraints named in `precise` are met to about 1e-4 in their own units, whatever their size."""

    def __init__(
        self,
        translation: Translation,
        numbers: Numbers,
        nonlinear: tuple[Nonlinear, ...] = (),
        offset: float = 0.0,
        typical: float = 1.0,
        precise: tuple[str, ...] = (),
    ) -> None:
        self.translation, self.variables, self.constraints = (
            translation,
            translation.variables,
            translation.constraints,
        )
        self.column_labels, self.row_labels = translation.column_labels, translation.row_labels
        self.column_scale, self.objective_scale = numbers.column_scale, numbers.objective_scale
        self.row_scale = np.maximum(row_scale(numbers.rows), _LEAST_PRECISE_SCALE * self.rows_of(precise))
        limits = numbers.limits * self.row_scale
        self.program = MatrixProgram(
            linear=numbers.linear,
            quadratic=numbers.quadratic,
            offset=offset * self.objective_scale,
            lower=numbers.lower,
            upper=numbers.upper,
            integer=translation.integer,
            rows=scaled_rows(numbers.rows, self.row_scale),
            row_lower=np.where(translation.signs == "<", -np.inf, limits),
            row_upper=np.where(translation.signs == ">", np.inf, limits),
            nonlinear=tuple(part.in_columns(self.to_labels).balanced() for part in nonlinear),
            typical=typical * self.objective_scale,
        )
        self.program.quadratic.eliminate_zeros()

    @cached_property
    def to_labels(self) -> sp.csr_array:
        """The matrix that turns the program's x into values by label."""
        columns = np.arange(len(self.column_labels))
        shape = (self.translation.label_counts[0], len(columns))
        return sp.csr_array((1 / self.column_scale, (self.column_labels, columns)), shape=shape)

    def to_columns(self, values: np.ndarray) -> np.ndarray:
        """The program's x for values by label. Labels that `values` lacks get NaN."""
        padded = np.append(values, np.full(max(self.to_labels.shape[0] - len(values), 0), np.nan))
        return padded[self.column_labels] * self.column_scale

    def duals_by_label(self, duals: np.ndarray) -> np.ndarray:
        """The rise in cost for each unit on a row's right-hand side, by label. NaN where it has none."""
        by_label = np.full(self.translation.label_counts[1], np.nan)
        by_label[self.row_labels] = duals[: len(self.row_labels)] * self.row_scale / self.objective_scale
        return by_label

    def rows_of(self, names: tuple[str, ...]) -> np.ndarray:
        """Which rows belong to those of the named constraints that the model has."""
        return _among(self.row_labels, self.constraints, names)

    def columns_of(self, names: tuple[str, ...]) -> np.ndarray:
        return _among(self.column_labels, self.variables, names)


def _among(labels: np.ndarray, by_name: dict[str, xr.DataArray], names: tuple[str, ...]) -> np.ndarray:
    named = [by_name[name].values.ravel() for name in names if name in by_name]
    return np.isin(labels, np.concatenate(named)) if named else np.zeros(len(labels), dtype=bool)
