"""The linear part of a model, its limits and its laws, and the way to add expressions to it."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from pgflex.algebra.expressions import Expression, Relation, Square
from pgflex.algebra.values import Values, joined
from pgflex.case.schema import FIELDS, step_dims, weights
from pgflex.case.time import time_step
from pgflex.constants import SECONDS_PER_HOUR
from pgflex.errors import CaseError
from pgflex.mesh.topology import places
from pgflex.model.coefficients import Case
from pgflex.model.cost import Cost
from pgflex.model.scaling import choose_scales
from pgflex.model.statements import Bounds, Constraints, Statement, Variables
from pgflex.options import ModelOptions
from pgflex.solvers.laws import Function
from pgflex.solvers.program import Affine, Nonlinear


@dataclass(frozen=True, eq=False)
class Limit:
    """A constraint, or a variable's bounds, that the diagnosis, `binding` and `hold` can speak of."""

    name: str  # of the constraint or the variable
    below: str | np.ndarray  # what it is called when too low; by entry if an array
    above: str | np.ndarray
    unit: str
    is_row: bool = True
    room: Any = 1.0  # how far it moves for one unit more of the case's field
    excesses: Mapping[str, Expression] = field(default_factory=dict)  # by field: what rises as that breaks
    may_conflict: bool = True  # whether it can be why there is no schedule
    is_users: bool = False
    is_implied: Any = False  # where its upper side follows from others, and so gives way with them


class Law(ABC):
    """A nonlinear equation. A method states it exactly, by its tangent or by its envelope."""

    name: str
    called: ClassVar[str]  # in a diagnosis
    unit: str
    tolerance: float  # at which slp has met it, at most a fifth of what the physics check allows

    @property
    @abstractmethod
    def arguments(self) -> tuple[Expression, ...]: ...

    @abstractmethod
    def arguments_in(self, result: xr.Dataset) -> list[np.ndarray]:
        """Their values in a result without scenarios."""

    @abstractmethod
    def steps(self) -> list[tuple[Expression, str]]:
        """What slp moves only gradually, with its unit."""

    @abstractmethod
    def exact(self) -> tuple[Nonlinear, ...]: ...

    @abstractmethod
    def missed_tangent(self, point: Sequence[np.ndarray]) -> Expression:
        """The law's value less its tangent, where the arguments have these values."""

    @abstractmethod
    def add_envelope(self, model: "LinearModel") -> tuple[str, ...]:
        """Add planes around the law, named from `envelope`. Returns those that seldom bind."""

    @property
    def envelope(self) -> str:
        return f"envelope_{self.name}_"

    def add_bounds(self, model: "LinearModel") -> None:
        """Narrow the variables' bounds to where the law can hold."""
        return

    def add_domain(self, model: "LinearModel") -> tuple[str, ...]:
        """Add the constraints that an envelope implies and a tangent does not. They seldom bind."""
        return ()


def nonlinear(function: Function, value: Expression, *arguments: Expression, cone: bool = False) -> Nonlinear:
    first, *others = (
        Affine.of(each.labels, each.coefficients, each.constant) for each in (value, *arguments)
    )
    return Nonlinear(function, first, tuple(others), cone)


class LinearModel:
    """What every method shares. A method works on a copy, to which it adds its form of the `laws`."""

    def __init__(self, mesh: xr.Dataset, options: ModelOptions) -> None:
        self.mesh, self.case, self.options = mesh, Case(mesh), options
        self.scales = choose_scales(mesh, options.scaling)
        self.statements: list[Statement] = []
        self.cost, self.label_count = Cost.none(1 / self.scales.cost), 0
        self.variables: dict[str, Expression] = {}  # without those that a user added
        self.quantities: dict[str, list[Expression]] = {}  # that a result or a user may ask for, as summands
        self.laws: list[Law] = []
        self.limits: list[Limit] = []
        self.guesses: dict[str, Values] = {}  # by variable, where Ipopt's own would be far off
        self.states: dict[str, dict[str, Expression]] = {}  # by table and mode: 1 where that is in force
        self.has_integers, self.periodic = False, bool(options.initial == "periodic")
        self.chosen: np.ndarray | None = None  # values by label, at which the integers are fixed
        self.seconds = time_step(mesh).total_seconds()
        self.hours = self.seconds / SECONDS_PER_HOUR
        self.steps = {dim: self.case.coords[dim] for dim in step_dims(mesh)}
        self.weights = self.values(weights(mesh).values, *list(self.steps)[:-1])  # of scenarios or periods
        # Over time: whether another step comes before.
        self.has_previous = self.values((np.arange(mesh.sizes["time"]) > 0) | self.periodic, "time")

    def copy(self) -> Self:
        """One that may be added to. Variables keep their labels."""
        other = copy.copy(self)
        other.statements, other.variables = list(self.statements), dict(self.variables)
        other.limits, other.quantities = list(self.limits), dict(self.quantities)
        return other

    def bounded(self) -> Self:
        """A copy with the bounds that its laws imply."""
        other = self.copy()
        for law in self.laws:
            law.add_bounds(other)
        return other

    def exact_laws(self, but: Law | None = None) -> tuple[Nonlinear, ...]:
        return tuple(rows for law in self.laws if law is not but for rows in law.exact())

    def add_envelopes(self, but: Law | None = None) -> tuple[str, ...]:
        """Returns the constraints that seldom bind."""
        return tuple(name for law in self.laws if law is not but for name in law.add_envelope(self))

    def add_domains(self) -> tuple[str, ...]:
        return tuple(name for law in self.laws for name in law.add_domain(self))

    def first_guess(self) -> np.ndarray | None:
        """The `guesses` by label, and NaN for all other variables."""
        found = np.full(self.label_count, np.nan)
        for name, values in self.guesses.items():
            found[self[name].labels[..., 0]] = values.over(self[name].coords)
        return found if self.guesses else None

    def with_choice(self, values: np.ndarray | None) -> Self:
        """The same model, with its integers fixed at their `values`, or free again."""
        other = copy.copy(self)
        other.chosen = values
        return other

    @property
    def has_choice(self) -> bool:
        return self.chosen is None and self.has_integers

    @property
    def has_pipes(self) -> bool:
        """Whether it has pipes or resistors, and so the friction law."""
        return "segment_flow" in self.variables

    def __getitem__(self, name: str) -> Expression:
        return self.variables[name]

    def scale(self, unit: str) -> float:
        """What a solver sees as 1."""
        return self.scales.of(unit, self.seconds)

    def add_variable(
        self,
        name: str,
        over: Any,
        lower: Any,
        upper: Any,
        unit: str,
        integer: bool = False,
        once: bool = False,
    ) -> Expression:
        """A variable over a table or indexes. It has a value in each step, or just `once`, as a size has."""
        listed = over if isinstance(over, list) else [over]
        indexes = [self.case.coords[each] if isinstance(each, str) else each for each in listed]
        coords = ({} if once else self.steps) | {str(index.name): index for index in indexes}
        shape = tuple(map(len, coords.values()))
        labels = self.label_count + np.arange(math.prod(shape)).reshape(*shape, 1)
        variable = Expression(coords, labels, np.ones(labels.shape), np.zeros(shape))
        lower, upper = (Values.of(each, coords).over(coords).astype(float) for each in (lower, upper))
        self._state(Variables(name, variable, lower, upper, 1 / self.scale(unit), integer))
        self.label_count += labels.size
        self.variables[name], self.has_integers = variable, self.has_integers or bool(integer)
        return variable

    def bound(self, name: str, lower: Any = -np.inf, upper: Any = np.inf) -> None:
        """Narrow a variable's bounds."""
        coords = self[name].coords
        lower, upper = (Values.of(each, coords).over(coords) for each in (lower, upper))
        self.statements.append(Bounds(name, self[name], lower, upper))

    def require(self, name: str, relation: Relation, where: Any = True) -> None:
        """Add a constraint, for the entries at which `where` is true."""
        coords = joined(relation.difference.coords, Values.of(where, relation.difference.coords).coords)
        applies, rows = Values.of(where, coords).over(coords), relation.difference.over(coords).packed()
        if rows.constant.size:
            self._state(Constraints(name, rows, relation.sign, applies))

    def add_cost(self, *costs: Expression | Square, alone: bool = False) -> None:
        """Add costs, summed over all their dimensions, to the objective. If `alone`, they replace it."""
        scaling = 1 / self.scales.cost
        self.cost = (Cost.none(scaling) if alone else replace(self.cost, scaling=scaling)).plus(*costs)

    def _state(self, new: Variables | Constraints) -> None:
        if any(type(each) is type(new) and each.name == new.name for each in self.statements):
            raise CaseError(
                f"The method needs the name {new.name!r}, which you have added to the model. Rename yours."
            )
        self.statements.append(new)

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
        return [self.at_nodes(self["pressure"], f"{table}_{side}") for side in ("from", "to")]

    def at_nodes(self, quantity: Any, place: str) -> Any:
        """An expression or values over the nodes, for each row at the node that the field `place` names."""
        rows = places(self.mesh, place), self.case.coords[str(FIELDS[place].table)]
        return quantity.take(*rows) if isinstance(quantity, Values) else quantity.take("node", *rows)

    def by_step(self, values: Any, table: str | None = None) -> Any:
        """Values over all steps and their table, or a plain array of that shape over `table`."""
        coords = self.steps | {(table := table or list(values.coords)[-1]): self.case.coords[table]}
        return Values(Values.of(values, coords).over(coords), coords)

    def values(self, array: np.ndarray, *dims: str) -> Any:
        """An array over these dimensions of the mesh. A shorter axis gets the last of the labels."""
        sizes = zip(dims, array.shape, strict=True)
        return Values(array, {dim: self.case.coords[dim][-size:] for dim, size in sizes})
