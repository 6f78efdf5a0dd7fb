"""What a component's equations are written with."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.algebra.expressions import Expression, Relation, Square
from pgflex.algebra.values import Values
from pgflex.case.hydrogen import tracked
from pgflex.case.scenarios import FIRST_STAGE, for_each_scenario
from pgflex.case.schema import FIELDS, SCENARIO, step_dims, tables_of
from pgflex.components import COMPONENTS
from pgflex.components.levels import least_level, pay_for_end
from pgflex.errors import CaseError
from pgflex.mesh.blend import highest_shares
from pgflex.mesh.bounds import with_inertia, with_light_gas
from pgflex.mesh.initial import State
from pgflex.mesh.topology import gates, loops_in_service, places
from pgflex.model.blend import track
from pgflex.model.coefficients import Case
from pgflex.model.first_stage import share_first_stage
from pgflex.model.laws.compression import Compression
from pgflex.model.laws.friction import Friction
from pgflex.model.linear import Limit, LinearModel
from pgflex.model.sizes import Sizing
from pgflex.options import ModelOptions

_VARIABLES = {variable.name: variable for each in COMPONENTS.values() for variable in each.variables}
_ROUNDING = 1e-5  # kg/s or MW, and less in a small network


def formulate(
    mesh: xr.Dataset, options: ModelOptions, start: State | None, goal: tuple[str, np.ndarray] | None = None
) -> LinearModel:
    """State the problem (B.1) to (B.6). Without a `start`, the first step is steady or follows the last.

    `goal` has the rule and the mean pressures to restore, if not the options' and those of the start.
    """
    hydrogen, lightest = tracked(mesh), 1.0
    if hydrogen and mesh.sizes.get("segment"):
        lightest = hydrogen.density(highest_shares(mesh, hydrogen, start)["segment"])
        mesh = for_each_scenario(partial(with_light_gas, density=lightest), mesh)
    if options.physics == "dy" and mesh.sizes.get("segment"):
        first_flow = start.flow if start else 0.0
        mesh = for_each_scenario(partial(with_inertia, first_flow=first_flow, density=lightest), mesh)
    m = Builder(mesh, options, start, goal)
    for equations in dict.fromkeys(COMPONENTS[table].equations for table in tables_of(mesh)):
        equations(m, m.case)
    if hydrogen:
        track(m, hydrogen, start)
    if not m.variables:
        raise CaseError("The case has only buses, so there is nothing to schedule. Add generators and loads.")
    for name, balance in (("gas_balance", m.gas), ("power_balance", m.power)):
        if balance.total is not None:
            m.require(name, balance.total == 0)
    if SCENARIO in mesh.dims:
        share_first_stage(m, has_free_start=start is None)
    m.add_cost(*(cost * m.weights for cost in m.costs), *m.build_costs, alone=True)
    return m


class Balance:
    """What flows into each gas point (B.5), or into each bus (B.3)."""

    def __init__(self, case: Case, dim: str) -> None:
        self.mesh, self.index = case.mesh, case.coords.get(dim)
        coords = {each: case.coords[each] for each in step_dims(case.mesh)} | {dim: self.index}
        self.total = None if self.index is None else Expression.of(0.0).over(coords)

    def inject(self, flow: Expression, at: str) -> None:
        """`at` is the field that names each row's place. A row whose place is empty injects nothing."""
        self.add(flow, places(self.mesh, at) if at in FIELDS else self.mesh[at].values)

    def add(self, flow: Expression, positions: np.ndarray) -> None:
        if self.total is not None and self.index is not None:
            self.total = (self.total + flow.sum_at(list(flow.coords)[-1], positions, self.index)).packed()

    def transfer(self, flow: Expression, table: str) -> None:
        self.inject(-flow, at=f"{table}_from")
        self.inject(flow, at=f"{table}_to")


class Builder(Sizing):
    """The model while the components state their equations. `components.builder` lists what they use."""

    def __init__(self, mesh: xr.Dataset, options: ModelOptions, start: State | None, goal: Any) -> None:
        super().__init__(mesh, options)
        self.gas, self.power = Balance(self.case, "point"), Balance(self.case, "bus")
        self.physics, self.ramps = options.physics, options.ramps
        self.costs: list[Expression | Square] = []
        self.tracks_hydrogen = options.track_hydrogen
        self.burnt: list[tuple[Expression, str]] = []  # each fuel, and the field that names its nodes
        self._modes = {}
        self.restore = goal[0] if goal else options.restore if start or mesh.sizes["time"] > 1 else "none"
        self.start_pressure = start.pressure if start else None
        self.start_flow = start.flow if start else None
        self.goal_pressure = goal[1] if goal else self.start_pressure

    def variable(
        self, name: str, lower: Any = 0, upper: Any = np.inf, fixed: str = "", only: Any = None, room: Any = 1
    ) -> Expression:
        """A variable that the component declares. It is held at the field `fixed` where that is not empty.

        A bound that is the name of a field, or "-" and the name, is a limit that a diagnosis may blame.
        The variable is zero but where `only` is true, and that is by default while its row is in service.
        """
        declared = _VARIABLES[name]
        low, high = (self._field(bound) if isinstance(bound, str) else bound for bound in (lower, upper))
        names: list[Any] = [
            bound.lstrip("-") if isinstance(bound, str) else f"{name}_{side}"
            for bound, side in ((lower, "min"), (upper, "max"))
        ]
        outage = f"{declared.dims[-1]}_in_service"
        once = "time" not in declared.dims
        if only is None:
            only = self._field(outage) if outage in FIELDS and not once else True
        held = Values.of(only, {}).choose(self._field(fixed) if fixed else np.nan, 0)
        own_bounds = -np.inf if lower is None else low, high
        low, high = self.lifted(declared, *own_bounds)
        # A decision that an earlier solve made carries its rounding, and the balances must still close.
        give = _ROUNDING * min(self.scale(declared.unit) / 10, 1) if name in FIRST_STAGE else 0
        down, up = (np.minimum(np.maximum(gap, 0), give) * only for gap in (held - low, high - held))
        low, high = (held - down).fillna(low), (held + up).fillna(high)
        variable = self.add_variable(name, declared.dims[-1], low, high, declared.unit, once=once)
        self.limit_by_size(declared, own_bounds, only)
        if isinstance(lower, str) or isinstance(upper, str):
            excesses = {names[0]: -variable, names[1]: variable}
            is_held = ~np.isnan(held.over(variable.coords))
            holder = np.where(Values.of(only, {}).over(variable.coords), fixed, outage)
            blamed = names[1:] * 2 if lower is None else names
            below, above = (np.where(is_held, holder, each) for each in blamed)
            self.limits.append(Limit(name, below, above, declared.unit, False, room, excesses))
        return variable

    def rating(self, name: str, upper: Any, lower: str = "") -> None:
        """Name the fields behind a variable's bounds, where they cannot be why there is no schedule."""
        declared = _VARIABLES[name]
        in_service = self.by_step(self._field(f"{declared.dims[-1]}_in_service")).array
        below, above = (np.where(in_service, each, "") for each in (lower, upper))
        self.limits.append(Limit(name, below, above, declared.unit, is_row=False, may_conflict=False))

    def holders(self, name: str, fields: Any) -> None:
        """Name the fields that hold a variable where it is not free, for a diagnosis alone."""
        if ((names := self.by_step(fields).array) != "").any():
            self.limits.append(Limit(name, names, names, _VARIABLES[name].unit, is_row=False, room=0))

    def level(self, name: str, upper: str, wraps: Any = False) -> Expression:
        """The content of a store. It has no end if it `wraps`, and no level to reach if it is never used."""
        table, unit = _VARIABLES[name].dims[-1], _VARIABLES[name].unit
        is_last = self.values(np.roll(~self.has_previous.array, -1), "time") & np.logical_not(wraps)
        is_used = self.by_step(self._field(f"{table}_in_service")).any("time")
        least, field = least_level(self.case, table)
        level, limit = self.variable(name, (is_last & is_used) * least, upper, only=True), self.limits.pop()
        below = np.where((is_last & is_used).over(level.coords), field.over(level.coords), limit.below)
        self.limits.append(replace(limit, below=below))
        pay_for_end(self, self.case, level, unit, is_last, is_used)
        return level

    def _field(self, name: str) -> Any:
        return -getattr(self.case, name[1:]) if name.startswith("-") else getattr(self.case, name)

    def limit(
        self, name: str, relation: Relation, unit: str, where: Any = True, rows: str = "", room: Any = 1
    ) -> None:
        """A constraint that is a limit of the case. `rows` is its name in linopy, if that is another."""
        self.require(rows or name, relation, where)
        excess = relation.difference * (1 if relation.sign == "<=" else -1)
        self.limits.append(Limit(rows or name, name, name, unit, room=room, excesses={name: excess}))

    def limit_range(
        self,
        name: str,
        sides: Sequence[Relation],
        meet: Any,
        where: Any,
        unit: str,
        rows: str = "",
        room: Any = 1,
    ) -> None:
        """The limits `name_min` and `name_max`. Where they `meet` they are one equation, since two
        inequalities would leave an interior-point solver no room. `where` and `room` may be pairs.
        """
        rows = rows or name
        where, room = (each if isinstance(each, tuple) else (each, each) for each in (where, room))
        for side, relation, applies, own in zip(("min", "max"), sides, where, room, strict=True):
            self.limit(f"{name}_{side}", relation, unit, applies & ~meet, f"{rows}_{side}", own)
        if (where[1] & meet).array.any():
            self.require(f"{rows}_fixed", sides[0].difference == 0, where[1] & meet)
            self.limits.append(Limit(f"{rows}_fixed", f"{name}_min", f"{name}_max", unit, room=room[1]))

    def friction_law(self, *parts: Any) -> None:
        self.laws.append(Friction(*parts))

    def power_law(self, *parts: Any) -> None:
        self.laws.append(Compression(*parts))

    def pay(self, *costs: Expression | Square) -> None:
        """Add to the cost (B.1), in currency."""
        self.costs += costs

    def burn(self, gas: Expression, at: str) -> None:
        """Take gas from the network, and pay for its carbon."""
        self.gas.inject(-gas, at)
        self.burnt.append((gas, at))
        self.emit(gas * self.seconds * self.case.gas_emissions / 1000)

    def emit(self, tonnes: Expression) -> None:
        """Count tonnes of CO2, over time and a table, and pay for them."""
        self.count("emissions", tonnes.sum(list(tonnes.coords)[-1]))
        self.pay(tonnes * self.case.carbon_price)

    def count(self, name: str, amount: Expression) -> None:
        """Add to a quantity that `Problem.expressions` offers."""
        self.quantities.setdefault(name, []).append(amount)

    def segment_pressures(self) -> list[Expression]:
        """The pressures at both ends of each segment. Those inside pipes are new variables."""
        case, nodes, points = self.case, self.mesh.sizes["node"], self.case.coords["point"]
        pressure = self["pressure"].sum_at("node", np.arange(nodes), points)
        if len(inner := np.arange(nodes, len(points))):
            index = pd.RangeIndex(len(inner), name="inner_point")
            lower, upper = self.inner_limits(index)
            inside = self.add_variable("inner_pressure", index, lower, upper, "bar")
            pressure = (pressure + inside.sum_at("inner_point", inner, points)).packed()
            self.limits.append(Limit("inner_pressure", "pressure_min", "pressure_max", "bar", is_row=False))
        self._join_gates(pressure)
        ends = case.segment_from.array, case.segment_to.array
        return [pressure.packed().take("point", end, case.coords["segment"]) for end in ends]

    def _join_gates(self, pressure: Expression) -> None:
        """While a pipe is built and in service, its own end points are one with their nodes."""
        node, point, in_service = gates(self.mesh)
        if len(point):
            index = pd.Index(point, name="point")
            is_open = Values(in_service, self.steps | {"point": index})
            flow = self.add_variable(
                "gate_flow", index, is_open.choose(-np.inf, 0), is_open.choose(np.inf, 0), "kg/s"
            )
            outside, inside = (pressure.take("point", each, index) for each in (node, point))
            built = self.segments_built(self.case.point_segment.array[point], index)
            span = 2 * self.case.point_max.take(point, index)
            self.require(
                "gate_pressure", outside == inside + self.release("gate_release", built, span), where=is_open
            )
            self.gas.add(-flow, node)
            self.gas.add(flow, point)

    def round_loops(self, along: Expression, table: str) -> tuple[Expression, Values]:
        """The sum round each loop of a table's rows, and the steps in which the loop counts."""
        members, counts = loops_in_service(self.mesh, table)
        (loop, row), index = members.coords, pd.RangeIndex(members.shape[0], name="loop")
        each = along.take(table, row, pd.RangeIndex(len(row), name="member")) * members.data
        return each.sum_at("member", loop, index), Values(counts, self.steps | {"loop": index})
