"""What tracking hydrogen adds to a model, once the components have stated their equations.

Pipes and passages carry volumes, and all else trades energy. Nodes, segments and stores are the well-mixed
cells. A share is by volume here, and by moles in a case and a result.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pgflex.algebra.expressions import Expression, Relation
from pgflex.case.hydrogen import Hydrogen
from pgflex.constants import HYDROGEN_LEAK
from pgflex.errors import CaseError
from pgflex.mesh.blend import cell_ends, follow_from_sources, highest_shares, pipe_ends, richest_source
from pgflex.mesh.initial import State
from pgflex.mesh.topology import PASSAGES, end_nodes, places
from pgflex.model.laws.friction import pipes_of
from pgflex.model.laws.mixing import Mixing, Portion
from pgflex.model.linear import Limit

SHARES = {"node": "hydrogen_by_volume", "segment": "segment_hydrogen_by_volume"}
SHARES["storage"] = "storage_hydrogen_by_volume"
_BEYOND = 0.05  # a bound that the law implies anyway stands this far off, to leave a solver room
_TRACE = 1e-6  # a limit of zero would leave none
_KEPT = 1e-5  # of the share, in a steady first step from a given state
Feed = tuple[np.ndarray, Expression, Expression]  # the rows that it enters, its flow and its weight


def track(m: Any, hydrogen: Hydrogen, start: State | None) -> None:
    """Add the shares and their laws to the builder `m`."""
    blend = _Blend(m, hydrogen, start)
    if not blend.may_have_any:
        return
    if "pipe_built" in m.variables or ("storage" in m.mesh.dims and m.days is not None):
        raise CaseError(
            "invest cannot track hydrogen through a candidate pipe, or in a store that carries its gas from "
            "day to day. Compare plans with and without the pipe, and drop period_days."
        )
    blend.add_sources()
    if m.has_pipes:
        blend.add_pipes()
    for table in (table for table in PASSAGES if table in m.mesh.dims):
        blend.add_passages(table)
    if "storage" in m.mesh.dims:
        blend.add_stores()
    blend.add_offtakes()
    blend.add_mixing()


class _Blend:
    def __init__(self, m: Any, hydrogen: Hydrogen, start: State | None) -> None:
        self.m, self.case, self.hydrogen, self.start = m, m.case, hydrogen, start
        self.lack = 1 - hydrogen.energy  # of energy, in a volume of hydrogen
        tables = [table for table in SHARES if m.mesh.sizes.get(table)]
        counts = np.cumsum([0, *(m.mesh.sizes[table] for table in tables)])
        self.cells = {table: np.arange(*counts[k : k + 2]) for k, table in enumerate(tables)}
        self.index, self.nodes = pd.RangeIndex(counts[-1], name="cell"), m.case.coords["node"]
        highest = highest_shares(m.mesh, hydrogen, start)
        self.most = {table: m.values(highest[table] + _TRACE, table) for table in tables}
        self.may_have_any = richest_source(m.mesh, start) > 0
        self.before = hydrogen.by_volume(start.hydrogen) if start else None
        shares = (self._share(table).sum_at(table, at, self.index) for table, at in self.cells.items())
        self.share = sum(shares, Expression.of(0.0)).packed()
        self.feeds: list[Feed] = []
        self.value = HYDROGEN_LEAK * hydrogen.slow_flow * self.share
        self.volume = Expression.of(0.0).over(m.steps | {"node": self.nodes})  # that a node's offtakes get
        self.gain = Expression.of(0.0).over(m.steps)  # of hydrogen in the pipes, in kg/s
        self.implied: list[Relation] = []

    def _share(self, table: str) -> Expression:
        """Gas in a pipe has passed one of its ends, so a limit there matters only for what is older."""
        m, case, limit = self.m, self.case, self.case.hydrogen_max
        if table == "segment":
            limit = np.maximum(*(limit.take(end, case.coords[table]) for end in pipe_ends(m.mesh)))
            matters = "time" in limit.coords or (self.start is not None and limit < self.start.hydrogen)
            limit = (matters & (case.capacitance > 0)).choose(limit, 1)
        elif table == "storage":
            limit = m.values(np.ones(m.mesh.sizes[table]), table)
        upper = (limit < 1).choose(np.maximum(self.hydrogen.by_volume(limit), _TRACE), 1 + _BEYOND)
        bounds = (-_BEYOND, upper) if self.may_have_any else (0, 0)
        share = m.add_variable(SHARES[table], table, *bounds, "share")
        if self.may_have_any and (limit < 1).array.any():
            slope = self.hydrogen.moles / (limit + self.hydrogen.moles * (1 - limit)) ** 2
            names = np.where(m.by_step(limit < 1).array, "hydrogen_max", "")
            excesses = {"hydrogen_max": share / slope} if table == "node" else {}
            implied = follow_from_sources(m.mesh) if table == "node" else False
            m.limits.append(Limit(SHARES[table], "", names, "1", False, slope, excesses, is_implied=implied))
        return share

    def _at(self, cells: np.ndarray, like: Expression) -> Expression:
        return self.share.take("cell", cells, _rows(like))

    def _feed(self, cells: np.ndarray, flow: Expression, share: Any) -> None:
        self.feeds.append((cells, flow, share - self._at(cells, flow)))

    def _pour(self, cells: np.ndarray, flow: Expression, share: Any) -> None:
        """A feed that never reverses. It is moved clear of the slow flows, and that is made up for."""
        self._feed(cells, flow + self.hydrogen.slow_flow, share)
        self.value += self.hydrogen.slow_flow * self.feeds[-1][2].sum_at(_table(flow), cells, self.index)

    def _link(self, start: np.ndarray, end: np.ndarray, flow: Expression, is_open: Any) -> None:
        """A flow between two cells. While it is shut, it is moved to where not even slow flows mix."""
        shut = Expression.of(self.hydrogen.slow_flow * (1 - is_open))
        for cells, others, inflow in ((end, start, flow), (start, end, -flow)):
            self._feed(cells, inflow - shut, self._at(others, flow))
            self._arrive(cells, inflow)

    def _arrive(self, cells: np.ndarray, volume: Expression) -> None:
        self.volume += volume.sum_at(_table(volume), np.where(cells < len(self.nodes), cells, -1), self.nodes)
        self.volume = self.volume.packed()

    def _portion(
        self, name: str, unit: str, share: Expression, base: Expression, growth: float, *limits: Any
    ) -> Expression:
        """The variable `part = share * (base + growth * part)`."""
        part = self.m.add_variable(f"_{name}", _rows(share), -np.inf, np.inf, unit)
        tolerance = Mixing.tolerance * (self.m.seconds if unit == "kg" else 1)
        self.m.laws.append(Portion(name, unit, tolerance, part, share, base + growth * part, *limits))
        return part

    def add_sources(self) -> None:
        m, case, hydrogen, sources = self.m, self.case, self.hydrogen, []
        if "supplier" in m.mesh.dims:
            sources.append(("supplier_node", m["supply"], hydrogen.by_volume(case.supplier_hydrogen)))
        if "electrolyser" in m.mesh.dims:
            made = m["electrolyser_power"] * case.electrolyser_efficiency / case.heating_value
            sources.append(("electrolyser_node", made, 1.0))
        if (case.gas_demand < 0).array.any():
            sources.append(("gas_load_node", Expression.of(m.by_step(np.maximum(-case.gas_demand, 0))), 0.0))
        for place, energy, share in sources:
            volume, nodes = energy / hydrogen.richness(share), places(m.mesh, place)
            m.gas.inject(volume - energy, at=place)
            self._pour(nodes, volume, share)
            self._arrive(nodes, volume)
            self.gain += (volume * share).sum(_table(volume))

    def add_pipes(self) -> None:
        """Friction, inertia and weight all go with the density, so it divides the drop in pressure."""
        m, case, pipes, cells = self.m, self.case, pipes_of(self.m), self.cells["segment"]
        share, (before, after) = m[SHARES["segment"]], cell_ends(m.mesh)
        is_inner, is_last = before >= len(self.nodes), np.flatnonzero(after < len(self.nodes))
        in_service, last = m.by_step(case.segment_in_service), pd.Index(is_last, name="segment")
        self._link(before, cells, pipes.inflow, in_service | is_inner)
        outflow = pipes.outflow.take("segment", is_last, last)
        self._link(cells[is_last], after[is_last], outflow, in_service.take(is_last, last))
        self.holds = (~case.segment_in_service | (m.physics != "st")) * case.capacitance
        if self.holds.array.any():
            pressure = pipes.mean_pressure - m.change(pipes.mean_pressure, m.start_pressure)
            self._pour(cells, self.holds * pressure / m.seconds, share - m.change(share, self.before))
        if "steady_start" in case.mesh and self.start:
            for side, sign in (("min", -1), ("max", 1)):
                change = sign * m.change(share, self.before).step(0)
                m.require(
                    f"steady_hydrogen_{side}", change <= _KEPT, case.steady_start & (case.capacitance > 0)
                )

        most, lightness = self.most["segment"], 1 - self.hydrogen.mass
        ends = [[each.take(end.array, _rows(share)) for end in (case.segment_from, case.segment_to)]
                for each in (case.point_lowest, case.point_highest)]  # fmt: skip
        drops = np.minimum(ends[0][0] - ends[1][1], 0), np.maximum(ends[1][0] - ends[0][1], 0)
        span = tuple(each / self.hydrogen.density(most) for each in drops)
        drop = pipes.pressure_from - pipes.pressure_to
        part = self._portion("hydrogen_drop", "bar", share, drop, lightness, most, span)
        m.laws[m.laws.index(pipes)] = replace(pipes, loss=pipes.loss + lightness * part)

    def add_passages(self, table: str) -> None:
        is_open = sum(on for mode, on in self.m.states[table].items() if mode != "closed")
        start, end = end_nodes(self.m.mesh, [table])
        self._link(start, end, self.m[f"{table}_flow"], is_open)

    def add_stores(self) -> None:
        """A store's level and flow are energy, so its volumes follow from the hydrogen in them.

        What it releases is a variable of its own. As a difference of large contents, it would be ill scaled.
        """
        m, case, share, cells = self.m, self.case, self.m[SHARES["storage"]], self.cells["storage"]
        level, first = m["storage_level"], self.hydrogen.by_volume(case.storage_hydrogen_initial)
        part = self._portion("hydrogen_stored", "kg", share, level, self.lack, self.most["storage"])
        volume, first_volume = level + self.lack * part, case.storage_initial / self.hydrogen.richness(first)
        self._pour(
            cells, (volume - m.change(volume, first_volume)) / m.seconds, share - m.change(share, first)
        )

        if not m.periodic:
            m.guesses |= {"storage_level": case.storage_initial, SHARES["storage"]: first}
            m.guesses["_hydrogen_stored"] = first * first_volume

        released = m.add_variable("_hydrogen_released", "storage", -np.inf, np.inf, "kg/s")
        flow, nodes = m["storage_flow"] + self.lack * released, places(m.mesh, "storage_node")
        self._link(cells, nodes, flow, in_service := m.by_step(case.storage_in_service))
        m.gas.inject(self.lack * released, at="storage_node")
        self.gain += released.sum("storage")
        rows, shut = np.arange(len(cells)), self.hydrogen.slow_flow * ~in_service
        feeds = [(rows, flow - shut, share), (rows, -flow - shut, -self._at(nodes, flow))]
        lost = -m.change(part, first * first_volume) / m.seconds - released
        self._mix("release", released, feeds, [lost >= 0, lost <= HYDROGEN_LEAK * self.hydrogen.slow_flow])

    def add_offtakes(self) -> None:
        """They get the energy of the blend at their node, and emit only for its fossil part."""
        m, share, most = self.m, self.m[SHARES["node"]], self.most["node"]
        taken = self._portion("hydrogen_taken", "kg/s", share, self.volume, 0, most)
        m.gas.add(-self.lack * taken, np.arange(len(self.nodes)))
        self.gain -= taken.sum("node")
        fuels = (gas.sum_at(_table(gas), places(m.mesh, place), self.nodes) for gas, place in m.burnt)
        fuel = sum(fuels, 0 * taken).packed()
        burns = (fuel.coefficients != 0).any(axis=-1) | (fuel.constant != 0)
        if len(nodes := np.flatnonzero(burns.reshape(-1, len(self.nodes)).any(axis=0))):
            share, fuel, taken = (
                each.take("node", nodes, self.nodes[nodes]) for each in (share, fuel, taken)
            )
            most = most.take(nodes, self.nodes[nodes])
            burnt = self._portion("hydrogen_burnt", "kg/s", share, fuel, self.lack, most)
            m.emit(-self.hydrogen.energy * burnt * m.seconds * self.case.gas_emissions / 1000)
            self.implied.append(burnt <= taken)

    def _balance(self) -> list[Relation]:
        """Over the whole network, hydrogen can only gather in the pipes, and they can hold only so much."""
        m, gain, leak = self.m, self.gain, HYDROGEN_LEAK * self.hydrogen.slow_flow * len(self.index)
        if not m.has_pipes or not self.holds.array.any():
            return [gain >= 0, gain <= leak]
        if m.physics == "st":  # a pipe that shuts keeps what it holds, but one that opens forgets it
            return []
        gain, leak = gain.sum("time") * m.seconds, leak * len(m.steps["time"]) * m.seconds
        room = (self.case.capacitance * self.most["segment"] * pipes_of(m).mean_pressure).sum("segment")
        if self.start:
            gain += (self.case.capacitance * (self.before * self.start.pressure)).reduced("segment", np.sum)
        least = 0 if self.start or m.periodic else -room.step(0)
        return [gain >= least, gain <= leak + (0 if m.periodic else room.step(-1))]

    def add_mixing(self) -> None:
        self._mix("mixing", self.value.packed(), self.feeds, self.implied + self._balance())

    def _mix(self, name: str, value: Expression, feeds: list[Feed], implied: list[Relation]) -> None:
        m, (rows, flows, weights) = self.m, zip(*feeds, strict=True)
        sizes = self.hydrogen.slow_flow, m.scale("kg/s") * m.scale("share")
        m.laws.append(
            Mixing(name, value, _chained(flows), _chained(weights), np.concatenate(rows), *sizes, implied)
        )


def _rows(expression: Expression) -> pd.Index:
    return list(expression.coords.values())[-1]


def _table(expression: Expression) -> str:
    return list(expression.coords)[-1]


def _chained(parts: tuple[Expression, ...]) -> Expression:
    """One after another, along the dimension `feed`."""
    ends = np.cumsum([0, *(len(_rows(each)) for each in parts)])
    index, total = pd.RangeIndex(ends[-1], name="feed"), Expression.of(0.0)
    for number, each in enumerate(parts):
        total = (total + each.sum_at(_table(each), np.arange(*ends[number : number + 2]), index)).packed()
    return total
