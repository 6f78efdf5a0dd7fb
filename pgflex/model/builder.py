"""What a component's equations are written with."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.schema import tables_of
from pgflex.components import COMPONENTS
from pgflex.errors import CaseError
from pgflex.mesh.bounds import with_inertia
from pgflex.mesh.initial import State
from pgflex.mesh.topology import loops, open_links, places
from pgflex.model.algebra import Expression, Relation, Square
from pgflex.model.linear import Case, Limit, LinearModel, strict_labels
from pgflex.model.scaling import choose_scales
from pgflex.model.values import Values
from pgflex.options import Settings

__all__ = ["Builder", "Case", "Horizon", "formulate"]
_VARIABLES = {variable.name: variable for each in COMPONENTS.values() for variable in each.variables}


@dataclass(frozen=True)
class Horizon:
    """How the pipes start and end. Without a `start`, the first step is steady or follows the last."""

    start: State | None = None
    periodic: bool = False
    restore: str = "none"
    goal: np.ndarray | None = None  # the mean pressures to restore, if not those of the start


@strict_labels()
def formulate(mesh: xr.Dataset, horizon: Horizon, settings: Settings) -> LinearModel:
    """State the problem (B.1) to (B.6)."""
    if settings["physics"] == "dy" and mesh.sizes.get("segment"):
        mesh = with_inertia(mesh, horizon.start.flow if horizon.start else 0.0)
    m = Builder(mesh, horizon, settings)
    for equations in dict.fromkeys(COMPONENTS[table].equations for table in tables_of(mesh)):
        equations(m, m.case)
    if not len(m.model.variables):
        raise CaseError("The case has only buses, so there is nothing to schedule. Add generators and loads.")
    for name, balance in (("gas_balance", m.gas), ("power_balance", m.power)):
        if balance.total is not None:
            m.require(name, balance.total == 0)
    m.add_cost(*m.costs, alone=True)
    return m


class Balance:
    """What flows into each gas point (B.5), or into each bus (B.3)."""

    def __init__(self, case: Case, dim: str) -> None:
        self.mesh, self.index = case.mesh, case.coords.get(dim)
        coords = {"time": case.coords["time"], dim: self.index}
        self.total = None if self.index is None else Expression.of(0.0).over(coords)

    def inject(self, flow: Expression, at: str) -> None:
        """`at` is the field that names each row's place. A row whose place is empty injects nothing."""
        if self.total is not None and self.index is not None:
            (table,) = self.mesh.variables[at].dims
            where = self.mesh[at].values if table == "segment" else places(self.mesh, at)
            self.total = (self.total + flow.sum_at(str(table), where, self.index)).packed()

    def transfer(self, flow: Expression, table: str) -> None:
        self.inject(-flow, at=f"{table}_from")
        self.inject(flow, at=f"{table}_to")


class Builder(LinearModel):
    def __init__(self, mesh: xr.Dataset, horizon: Horizon, settings: Settings) -> None:
        super().__init__(mesh, choose_scales(mesh, settings["scaling"]), settings, horizon.periodic)
        self.gas, self.power = Balance(self.case, "point"), Balance(self.case, "bus")
        self.costs: list[Expression | Square] = []
        start = horizon.start
        self.restore = horizon.restore if start or mesh.sizes["time"] > 1 else "none"
        self.start_pressure = start.pressure if start else None
        self.start_flow = start.flow if start else None
        self.goal_pressure = self.start_pressure if horizon.goal is None else horizon.goal

    def variable(
        self, name: str, lower: Any = 0, upper: Any = np.inf, fixed: str | None = None
    ) -> Expression:
        """A variable that the component declares. It is held at the field `fixed` where that is not empty.

        A bound that is the name of a field, or "-" and the name, is a limit that a diagnosis may blame.
        """
        declared = _VARIABLES[name]
        low, high = (self._field(bound) if isinstance(bound, str) else bound for bound in (lower, upper))
        names: list[Any] = [
            bound.lstrip("-") if isinstance(bound, str) else f"{name}_{side}"
            for bound, side in ((lower, "min"), (upper, "max"))
        ]
        held = self._field(fixed) if fixed else Values.of(np.nan, {})
        low, high = held.fillna(low), held.fillna(high)
        variable = self.add_variable(name, declared.dims[-1], low, high, declared.unit)
        if isinstance(lower, str) or isinstance(upper, str):
            self.excesses |= {names[0]: (-variable, declared.unit), names[1]: (variable, declared.unit)}
            is_held = ~np.isnan(held.over(variable.coords))
            below, above = (np.where(is_held, fixed or "", each) for each in names)
            self.limits[name] = Limit(below, above, declared.unit)
        return variable

    def level(self, name: str, upper: str) -> Expression:
        """The content of a store, which ends at least at its final level unless the horizon is periodic."""
        declared = _VARIABLES[name]
        final = self._field(str(declared.final)).fillna(self._field(str(declared.carried_to)))
        is_final = self.values(np.roll(~self.has_previous.array, -1), "time")
        level, limit = self.variable(name, is_final * final, upper), self.limits[name]
        below = np.where(is_final.over(level.coords), str(declared.final), limit.below)
        self.limits[name] = Limit(below, limit.above, limit.unit)
        return level

    def _field(self, name: str) -> Any:
        return -getattr(self.case, name[1:]) if name.startswith("-") else getattr(self.case, name)

    def limit(self, name: str, relation: Relation, unit: str, where: Any = True, rows: str = "") -> None:
        """A constraint that is a limit of the case. `rows` is its name in linopy, if that is another."""
        self.require(rows or name, relation, where)
        self.limits[rows or name] = Limit(name, name, unit)
        self.excesses[name] = relation.difference * (1 if relation.sign == "<=" else -1), unit

    def limit_range(self, name: str, least: Relation, most: Relation, meet: Any, rows: str = "") -> None:
        """The limits `name_min` and `name_max` on pressures. Where they `meet` they are one equation,
        since two inequalities would leave an interior-point solver no room.
        """
        rows = rows or name
        self.limit(f"{name}_min", least, "bar", ~meet, f"{rows}_min")
        self.limit(f"{name}_max", most, "bar", ~meet, f"{rows}_max")
        if meet.array.any():
            self.require(f"{rows}_fixed", least.difference == 0, meet)
            self.limits[f"{rows}_fixed"] = Limit(f"{name}_min", f"{name}_max", "bar")

    def pay(self, *costs: Expression | Square) -> None:
        """Add to the cost (B.1), in currency."""
        self.costs += costs

    def burn(self, gas: Expression, at: str) -> None:
        """Take gas from the network, and pay for its carbon."""
        self.gas.inject(-gas, at)
        self.pay(gas * self.seconds * self.case.gas_emissions / 1000 * self.case.carbon_price)

    def segment_pressures(self) -> list[Expression]:
        """The pressures at both ends of each segment. Those inside pipes are new variables."""
        case, nodes, points = self.case, self.mesh.sizes["node"], self.case.coords["point"]
        pressure = self["pressure"].sum_at("node", np.arange(nodes), points)
        if len(inner := np.arange(nodes, len(points))):
            index = pd.RangeIndex(len(inner), name="inner_point")
            low, high = case.point_min.array[inner], case.point_max.array[inner]
            inside = self.add_variable("inner_pressure", index, low, high, "bar")
            pressure += inside.sum_at("inner_point", inner, points)
            self.limits["inner_pressure"] = Limit("pressure_min", "pressure_max", "bar")
        ends = case.segment_from.array, case.segment_to.array
        return [pressure.packed().take("point", end, case.coords["segment"]) for end in ends]

    def carries(self, table: str) -> Values:
        """Which short pipes or valves carry flow, in each step."""
        both = np.split(open_links(self.mesh)[2], [self.mesh.sizes.get("short_pipe", 0)], axis=1)
        return self.values(both[table == "valve"], "time", table)

    def round_loops(self, along: Expression, table: str) -> Expression:
        """The sum round each independent loop of a table's rows."""
        members = loops(places(self.mesh, f"{table}_from"), places(self.mesh, f"{table}_to"))
        loop, row = members.coords
        each = along.take(table, row, pd.RangeIndex(len(row), name="member")) * members.data
        return each.sum_at("member", loop, pd.RangeIndex(members.shape[0], name="loop"))
