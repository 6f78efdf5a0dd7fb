"""The linopy model of everything but the friction law, and the way to add expressions to it."""

import copy
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy.constants import FACTOR_DIM, TERM_DIM

from pgflex.case.schema import step_dims
from pgflex.case.time import time_step
from pgflex.components.compressor import Compression
from pgflex.components.pipe import Pipes
from pgflex.constants import SECONDS_PER_HOUR
from pgflex.mesh.topology import places
from pgflex.model.algebra import Expression, Relation, Square
from pgflex.model.scaling import Scales
from pgflex.model.values import Case, Coords, Values, joined
from pgflex.options import Settings

_LINOPY_OPTIONS = threading.RLock()  # they are global, so threads take turns


@contextmanager
def strict_labels() -> Iterator[None]:
    """Make linopy raise on labels that do not match. By default it takes them as zero coefficients."""
    with _LINOPY_OPTIONS, linopy.options as options:
        options.set_value(semantics="v1")
        yield


@dataclass(frozen=True)
class Limit:
    """What it is called when a variable or a constraint is too low or too high; by entry if an array."""

    below: str | np.ndarray
    above: str | np.ndarray
    unit: str


class LinearModel:
    """What every method shares. A method works on a copy, to which it adds its form of the friction law."""

    def __init__(self, mesh: xr.Dataset, scales: Scales, settings: Settings, periodic: bool) -> None:
        self.model, self.mesh, self.case = linopy.Model(), mesh, Case(mesh)
        self.scales, self.settings, self.periodic = scales, settings, periodic
        self.physics = settings["physics"]
        self.seconds = time_step(mesh).total_seconds()
        self.hours = self.seconds / SECONDS_PER_HOUR
        self.steps = {dim: self.case.coords[dim] for dim in step_dims(mesh)}
        self.pipes: Pipes | None = None
        self.compression: Compression | None = None
        self.states: dict[str, dict[str, Expression]] = {}  # by table and mode: 1 where that is in force
        self.chosen: np.ndarray | None = None  # values by label, at which the integers are fixed
        self.fixed_cost = 0.0  # which linopy's objective cannot hold
        self.limits: dict[str, Limit] = {}  # by the name of the variable or the constraint
        self.ratings: dict[str, Limit] = {}  # likewise: bounds that may bind, but that no diagnosis blames
        self.rooms: dict[str, Expression] = {}  # by limit: how far its rows move for one unit of it, if not 1
        self.excesses: dict[str, tuple[Expression, str]] = {}  # by limit: what rises as it breaks, in a unit

    def copy(self) -> Self:
        """One that may be added to. Variables keep their labels."""
        other = copy.copy(self)
        other.model = self.model.copy(deep=False)
        return other

    def with_choice(self, values: np.ndarray | None) -> Self:
        """The same model, with its integers fixed at their `values`, or free again."""
        other = copy.copy(self)
        other.chosen = values
        return other

    @property
    def has_choice(self) -> bool:
        return self.chosen is None and len(self.model.binaries) + len(self.model.integers) > 0

    @property
    def is_linear(self) -> bool:
        """Whether there is no law for a method to treat."""
        return self.pipes is None and self.compression is None

    def __getitem__(self, name: str) -> Expression:
        return Expression.of(self.model[name])

    def scale(self, unit: str) -> float:
        """What a solver sees as 1."""
        scales = self.scales
        by_unit = {"bar": scales.pressure, "kg/s": scales.flow, "MW": scales.power, "1": 1.0}
        by_unit |= {"kg": scales.flow * self.seconds, "MWh": scales.power * self.hours}
        return (by_unit | {"currency/h": scales.cost / self.hours})[unit]

    def add_variable(
        self, name: str, over: str | pd.Index, lower: Any, upper: Any, unit: str, integer: bool = False
    ) -> Expression:
        """A variable over time and a table."""
        index = self.case.coords[over] if isinstance(over, str) else over
        coords = self.steps | {str(index.name): index}
        lower, upper = (_labelled(each, coords).astype(float) for each in (lower, upper))
        kind: dict = {"integer": True} if integer else {"scaling": 1 / self.scale(unit)}
        return Expression.of(self.model.add_variables(lower, upper, name=name, **kind))

    def require(self, name: str, relation: Relation, where: Any = True) -> None:
        """Add a constraint, for the entries at which `where` is true."""
        coords = joined(relation.difference.coords, Values.of(where, relation.difference.coords).coords)
        applies, rows = Values.of(where, coords).over(coords), relation.difference.over(coords).packed()
        if not rows.constant.size:
            return
        dims, terms, shape = tuple(coords), (*coords, TERM_DIM), applies.shape
        data = {"vars": (terms, rows.labels), "coeffs": (terms, rows.coefficients)}
        data |= {"sign": (dims, np.full(shape, relation.sign)), "scaling": (dims, np.ones(shape))}
        data["rhs"] = dims, np.where(applies, -rows.constant, 0)
        constraint = linopy.Constraint(xr.Dataset(data, coords), self.model, skip_broadcast=True)
        mask = None if applies.all() else _labelled(applies, coords)
        self.model.add_constraints(constraint, name=name, mask=mask)

    def add_cost(self, *costs: Expression | Square, alone: bool = False) -> None:
        """Add costs, summed over all their dimensions, to the objective. If `alone`, they replace it."""
        self.fixed_cost *= not alone
        parts: list[tuple] = []  # the labels of two factors, and their coefficient
        for cost in costs:
            if isinstance(cost, Square):
                left, right = cost.left, cost.right
                products = left.coefficients[..., None] * right.coefficients[..., None, :]
                parts.append((left.labels[..., None], right.labels[..., None, :], products))
                cost = left * right.constant + right * left.constant - left.constant * right.constant
            parts.append((cost.labels, -1, cost.coefficients))
            self.fixed_cost += float(cost.constant.sum())
        parts.append((0, -1, 0.0))  # linopy wants an objective even where nothing has a price
        flat = [[array.ravel() for array in np.broadcast_arrays(*part)] for part in parts]
        first, second, coefficients = (np.concatenate(column) for column in zip(*flat, strict=True))
        used = np.append(coefficients[:-1] != 0, True)
        data: dict = {"coeffs": (TERM_DIM, coefficients[used]), "vars": (TERM_DIM, first[used]), "const": 0.0}
        kind: Any = linopy.LinearExpression
        if (second[used] >= 0).any():
            kind, data["vars"] = (
                linopy.QuadraticExpression,
                ((FACTOR_DIM, TERM_DIM), [first[used], second[used]]),
            )
        total = kind(xr.Dataset(data), self.model)
        total = total if alone else total + self.model.objective.expression
        self.model.add_objective(total, overwrite=True, scaling=1 / self.scales.cost)

    def change(self, expression: Expression, before: Any = None) -> Expression:
        """The rise since the previous step.

        The first step follows the last if the horizon is periodic. Else it starts from `before`, or does
        not change if that is None.
        """
        if before is None:
            return self.has_previous * (expression - expression.previous())
        return (
            expression
            - self.has_previous * expression.previous()
            - ~self.has_previous * Values.of(before, expression.coords)
        )

    def pressures(self, table: str) -> list[Expression]:
        """The pressure at the from-node and at the to-node of each row of a table."""
        ends = (places(self.mesh, f"{table}_{side}") for side in ("from", "to"))
        return [self["pressure"].take("node", end, self.case.coords[table]) for end in ends]

    @property
    def has_previous(self) -> Any:
        """Over time: whether another step comes before."""
        return self.values((np.arange(self.mesh.sizes["time"]) > 0) | self.periodic, "time")

    def given(self, values: Values) -> Expression:
        return Expression.of(values)

    def by_step(self, values: Any, table: str | None = None) -> Any:
        """Values over all steps and their table, or a plain array of that shape over `table`."""
        coords = self.steps | {(table := table or list(values.coords)[-1]): self.case.coords[table]}
        return Values(Values.of(values, coords).over(coords), coords)

    def values(self, array: np.ndarray, *dims: str) -> Any:
        """An array over these dimensions of the mesh. A shorter axis gets the last of the labels."""
        sizes = zip(dims, array.shape, strict=True)
        return Values(array, {dim: self.case.coords[dim][-size:] for dim, size in sizes})


def _labelled(values: Any, coords: Coords) -> xr.DataArray:
    return xr.DataArray(Values.of(values, coords).over(coords), coords, tuple(coords))
