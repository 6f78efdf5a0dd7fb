"""Linear expressions that linopy has no quick way to write: picking by position and summing by place."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Model, QuadraticExpression, Variable
from linopy.constants import FACTOR_DIM, TERM_DIM

from pgflex.mesh.space import positions

Linear = Variable | LinearExpression
Factor = float | np.ndarray | xr.DataArray


@dataclass(frozen=True)
class Terms:
    """An expression as arrays over (time, item, term), and its constant over (time, item)."""

    labels: np.ndarray
    coefficients: np.ndarray
    constant: np.ndarray

    @classmethod
    def of(cls, linear: Linear, factor: Factor = 1.0) -> "Terms":
        """The terms of `factor * linear`. A factor runs over items, or over time and items."""
        if isinstance(linear, Variable):
            labels = linear.labels.values[..., None]
            coefficients, constant = np.ones(labels.shape), np.zeros(labels.shape[:2])
        else:
            data = linear.data.variables
            labels, coefficients, constant = (
                data[name].transpose("time", ...).values for name in ("vars", "coeffs", "const")
            )
        factor = np.asarray(factor, dtype=float)
        return cls(labels, coefficients * factor[..., None], constant * factor)

    def __getitem__(self, key: tuple) -> "Terms":
        return Terms(self.labels[key], self.coefficients[key], self.constant[key])

    def over(self, model: Model, time: pd.Index, items: pd.Index) -> LinearExpression:
        dims = ("time", items.name, TERM_DIM)
        data = {"vars": (dims, self.labels), "coeffs": (dims, self.coefficients)}
        coords = {"time": time, items.name: items}
        return LinearExpression(xr.Dataset(data | {"const": (dims[:2], self.constant)}, coords), model)


def _like(terms: Terms, linear: Linear) -> LinearExpression:
    indexes = linear.indexes
    items = next(indexes[dim] for dim in indexes if dim != "time")
    return terms.over(linear.model, indexes["time"], items)


def weighted_sum(*products: tuple[Factor, Linear]) -> LinearExpression:
    """The sum of factor times expression, all over the same two dimensions, built in one pass."""
    parts = [Terms.of(linear, factor) for factor, linear in products]
    terms = Terms(
        np.concatenate([part.labels for part in parts], axis=2),
        np.concatenate([part.coefficients for part in parts], axis=2),
        np.sum([part.constant for part in parts], axis=0),
    )
    return _like(terms, products[0][1])


def total_cost(
    model: Model, linear: Sequence[tuple[Factor, Linear]], squared: Sequence[tuple[Factor, Linear]]
) -> LinearExpression | QuadraticExpression:
    """The sum of price times expression and of price times squared expression. Constants are left out."""
    parts: list[tuple] = []  # the labels of two factors, and their coefficient
    for price, expression in linear:
        terms = Terms.of(expression, price)
        parts.append((terms.labels, -1, terms.coefficients))
    for price, expression in squared:
        left, right = Terms.of(expression, price), Terms.of(expression)
        products = left.coefficients[..., None] * right.coefficients[..., None, :]
        parts.append((left.labels[..., None], right.labels[..., None, :], products))
    flat = [[array.ravel() for array in np.broadcast_arrays(*part)] for part in parts]
    first, second, coefficients = (np.concatenate(column) for column in zip(*flat, strict=True))
    used = coefficients != 0
    used[0] = True  # linopy wants an objective even where nothing has a price
    data = {"coeffs": (TERM_DIM, coefficients[used]), "const": 0.0}
    if (second[used] < 0).all():
        return LinearExpression(xr.Dataset(data | {"vars": (TERM_DIM, first[used])}), model)
    labels = ((FACTOR_DIM, TERM_DIM), np.stack([first[used], second[used]]))
    return QuadraticExpression(xr.Dataset(data | {"vars": labels}), model)


def pick(variables: list[Variable], where: np.ndarray, items: pd.Index) -> LinearExpression:
    """For each item, the variable at a position among `variables` laid end to end."""
    labels = np.concatenate([variable.labels.values for variable in variables], axis=1)[:, where, None]
    terms = Terms(labels, np.ones(labels.shape), np.zeros(labels.shape[:2]))
    return terms.over(variables[0].model, variables[0].indexes["time"], items)


def ends(pressure: Variable, mesh: xr.Dataset, table: str) -> tuple[LinearExpression, LinearExpression]:
    """The pressure at the from-node and at the to-node of each row of a table."""
    items = mesh.indexes[table]
    start, end = positions(mesh, f"{table}_from"), positions(mesh, f"{table}_to")
    return pick([pressure], start, items), pick([pressure], end, items)


def change(linear: Linear, before: Factor | None, periodic: bool = False) -> LinearExpression:
    """The rise since the previous step.

    The first step follows the last if `periodic`. Else it starts from `before`, or does not change if None.
    """
    now = Terms.of(linear)
    previous = now[np.arange(len(now.labels)) - 1, ...]
    coefficients = np.concatenate([now.coefficients, -previous.coefficients], axis=2)
    constant = now.constant - previous.constant
    if not periodic and before is None:
        coefficients[0], constant[0] = 0, 0
    elif not periodic:
        coefficients[0, :, now.labels.shape[2] :] = 0
        constant[0] = now.constant[0] - np.asarray(before)
    labels = np.concatenate([now.labels, previous.labels], axis=2)
    return _like(Terms(labels, coefficients, constant), linear)


@dataclass
class Sums:
    """Sums at places, such as the flows into each node, gathered from one builder after another."""

    model: Model
    time: pd.Index
    places: pd.Index
    _parts: list[tuple[Terms, np.ndarray]] = field(default_factory=list)

    def add(self, linear: Linear, at: np.ndarray, factor: Factor = 1.0) -> None:
        """Add `factor * linear`, each item at its position in `at`. An item at -1 goes nowhere."""
        self._parts.append((Terms.of(linear, factor)[:, at >= 0], at[at >= 0]))

    def add_constant(self, values: np.ndarray, at: np.ndarray) -> None:
        nothing = np.zeros((*values.shape, 0))
        self._parts.append((Terms(nothing.astype(int), nothing, values), at))

    def total(self) -> LinearExpression:
        steps = len(self.time)
        constant = np.zeros((steps, len(self.places)))
        filled = np.zeros(len(self.places), dtype=int)
        slots = []
        for terms, at in self._parts:
            np.add.at(constant.T, at, terms.constant.T)
            place = np.repeat(at, terms.labels.shape[2])
            slots.append((place, filled[place] + pd.Series(place).groupby(place).cumcount().to_numpy()))
            filled += np.bincount(place, minlength=len(filled))
        shape = (*constant.shape, max(filled.max(), 1))
        labels, coefficients = np.full(shape, -1), np.zeros(shape)
        for (terms, _), (place, slot) in zip(self._parts, slots, strict=True):
            labels[:, place, slot] = terms.labels.reshape(steps, -1)
            coefficients[:, place, slot] = terms.coefficients.reshape(steps, -1)
        return Terms(labels, coefficients, constant).over(self.model, self.time, self.places)
