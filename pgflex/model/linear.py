"""The model of everything but the friction law, and the way to add expressions to it."""

import copy
import math
from dataclasses import dataclass, replace
from typing import Any, Self

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from pgflex.algebra.expressions import Expression, Relation, Square
from pgflex.algebra.values import Values, joined
from pgflex.case.schema import step_dims
from pgflex.case.time import time_step
from pgflex.components.compressor import Compression
from pgflex.components.pipe import Pipes
from pgflex.constants import SECONDS_PER_HOUR
from pgflex.mesh.topology import places
from pgflex.model.coefficients import Case
from pgflex.model.cost import Cost
from pgflex.model.scaling import Scales
from pgflex.model.statements import Bounds, Constraints, Statements, Variables
from pgflex.options import Settings


@dataclass(frozen=True)
class Limit:
    """What it is called when a variable or a constraint is too low or too high; by entry if an array."""

    below: str | np.ndarray
    above: str | np.ndarray
    unit: str


class LinearModel:
    """What every method shares. A method works on a copy, to which it adds its form of the friction law."""

    def __init__(self, mesh: xr.Dataset, scales: Scales, settings: Settings, periodic: bool) -> None:
        self.statements, self.mesh, self.case = Statements(Cost.none(1 / scales.cost)), mesh, Case(mesh)
        self.variables: dict[str, Expression] = {}  # without those that a user added
        self.has_integers = False
        self.translations: dict = {}  # of the programs that linopy has translated, by structure. Copies share them
        self.scales, self.settings, self.periodic = scales, settings, periodic
        self.physics = settings["physics"]
        self.seconds = time_step(mesh).total_seconds()
        self.hours = self.seconds / SECONDS_PER_HOUR
        self.steps = {dim: self.case.coords[dim] for dim in step_dims(mesh)}
        self.pipes: Pipes | None = None
        self.compression: Compression | None = None
        self.states: dict[str, dict[str, Expression]] = {}  # by table and mode: 1 where that is in force
        self.chosen: np.ndarray | None = None  # values by label, at which the integers are fixed
        self.limits: dict[str, Limit] = {}  # by the name of the variable or the constraint
        self.ratings: dict[str, Limit] = {}  # likewise: bounds that may bind, but that no diagnosis blames
        self.rooms: dict[str, Expression] = {}  # by limit: how far its rows move for one unit of it, if not 1
        self.excesses: dict[str, tuple[Expression, str]] = {}  # by limit: what rises as it breaks, in a unit

    def copy(self) -> Self:
        """One that may be added to. Variables keep their labels."""
        other = copy.copy(self)
        other.statements, other.variables = self.statements.copy(), dict(self.variables)
        return other

    def changed_to(self, model: linopy.Model, constant: float) -> Self:
        """The same with a user's version of its linopy model, and a constant more in the cost."""
        other = copy.copy(self)
        other.statements = Statements(Cost.of(model, self.cost.constant + constant), model)
        other.has_integers = len(model.binaries) + len(model.integers) > 0
        return other

    @property
    def cost(self) -> Cost:
        return self.statements.cost

    def with_choice(self, values: np.ndarray | None) -> Self:
        """The same model, with its integers fixed at their `values`, or free again."""
        other = copy.copy(self)
        other.chosen = values
        return other

    @property
    def has_choice(self) -> bool:
        return self.chosen is None and self.has_integers

    @property
    def is_linear(self) -> bool:
        """Whether there is no law for a method to treat."""
        return self.pipes is None and self.compression is None

    def __getitem__(self, name: str) -> Expression:
        return self.variables[name]

    def scale(self, unit: str) -> float:
        """What a solver sees as 1."""
        scales = self.scales
        by_unit = {"bar": scales.pressure, "kg/s": scales.flow, "MW": scales.power, "1": 1.0}
        by_unit |= {"kg": scales.flow * self.seconds, "MWh": scales.power * self.hours}
        return (by_unit | {"currency/h": scales.cost / self.hours})[unit]

    def add_variable(
        self, name: str, over: Any, lower: Any, upper: Any, unit: str, integer: bool = False
    ) -> Expression:
        """A variable over time and a table, or over time and a list of indexes."""
        indexes = (
            [self.case.coords[over]]
            if isinstance(over, str)
            else [over]
            if isinstance(over, pd.Index)
            else over
        )
        coords = self.steps | {str(index.name): index for index in indexes}
        shape = tuple(map(len, coords.values()))
        labels = self.statements.label_count + np.arange(math.prod(shape)).reshape(*shape, 1)
        variable = Expression(coords, labels, np.ones(labels.shape), np.zeros(shape))
        lower, upper = (Values.of(each, coords).over(coords).astype(float) for each in (lower, upper))
        self.statements.add(Variables(name, variable, lower, upper, 1 / self.scale(unit), integer))
        self.variables[name], self.has_integers = variable, self.has_integers or bool(integer)
        return variable

    def bound(self, name: str, lower: Any = -np.inf, upper: Any = np.inf) -> None:
        """Narrow a variable's bounds."""
        coords = self[name].coords
        lower, upper = (Values.of(each, coords).over(coords) for each in (lower, upper))
        self.statements.add(Bounds(name, self[name], lower, upper))

    def require(self, name: str, relation: Relation, where: Any = True) -> None:
        """Add a constraint, for the entries at which `where` is true."""
        coords = joined(relation.difference.coords, Values.of(where, relation.difference.coords).coords)
        applies, rows = Values.of(where, coords).over(coords), relation.difference.over(coords).packed()
        if rows.constant.size:
            self.statements.add(Constraints(name, rows, relation.sign, applies))

    def add_cost(self, *costs: Expression | Square, alone: bool = False) -> None:
        """Add costs, summed over all their dimensions, to the objective. If `alone`, they replace it."""
        scaling = 1 / self.scales.cost
        self.statements.add(
            (Cost.none(scaling) if alone else replace(self.cost, scaling=scaling)).plus(*costs)
        )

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
