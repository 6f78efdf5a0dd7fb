"""Passages join two points and hold no gas: short pipes, valves, stations, and the ends of a shut pipe."""

import networkx as nx
import numpy as np
import scipy.sparse as sp
import xarray as xr

from pgflex.case.columns import column, positions
from pgflex.components import compressor
from pgflex.components.station import STATIONS
from pgflex.mesh.topology import PASSAGES, end_nodes, gates, open_passages
from pgflex.model.coefficients import Case
from pgflex.simulator.stations import Settings, Stations

# Stations that set the same pressure leave their flows open. So each lets its outlet sag by this share of
# the pressure at full flow, which is too little to see, and makes them share by their size.
DROOP = 1e-7


class Passages:
    """The lossless passages, then the stations. Each has one equation, which its position chooses."""

    def __init__(self, mesh: xr.Dataset, settings: Settings, typical_flow: float) -> None:
        self.mesh, stations = mesh, Stations(mesh)
        carries = np.hstack(list(open_passages(mesh).values()))
        lossless, (node, point, is_joined) = np.flatnonzero(carries.any(axis=0)), gates(mesh)
        carries = np.hstack([carries[:, lossless], is_joined])
        start, end = end_nodes(mesh)[:, lossless]
        self.inlet = np.concatenate([start, node, stations.inlet])
        self.outlet = np.concatenate([end, point, stations.outlet])
        self.table = np.repeat(PASSAGES, [mesh.sizes.get(table, 0) for table in PASSAGES])
        rows = sp.eye_array(len(self.table), format="csr")
        turned = sp.diags_array(stations.sign) @ rows[np.isin(self.table, STATIONS)][stations.column]
        # Over (passage, row of all PASSAGES): the sign with which its flow counts there.
        of_gates = sp.csr_array((len(node), len(self.table)))
        self._rows = sp.vstack([rows[lossless], of_gates, turned], format="csr")
        self._columns = self._rows.T

        def after_lossless(value: float | np.ndarray, of_stations: np.ndarray) -> np.ndarray:
            shape = (*of_stations.shape[:-1], carries.shape[1])
            return np.concatenate([np.broadcast_to(value, shape), of_stations], axis=-1)

        self.is_station = after_lossless(False, np.ones(len(stations.inlet), dtype=bool))
        self.is_compressor = after_lossless(False, stations.is_compressor)
        drop = settings.drop + settings.ratio * stations.loss("in") + stations.loss("out")
        self.ratio, self.drop = after_lossless(1.0, settings.ratio), after_lossless(0.0, drop)
        self.target = after_lossless(np.nan, np.where(stations.runs, settings.outlet, np.nan))
        self.flow = after_lossless(0.0, settings.flow * stations.runs)
        self.holds_flow = after_lossless(~carries, settings.holds_flow | ~stations.runs)
        self.has_valve = self.is_station & ~self.holds_flow
        size = after_lossless(1.0, stations.flow_max.max(axis=0))
        sag = DROOP * mesh.point_max.values[self.outlet] / size.clip(1e-3 * typical_flow, 10 * typical_flow)
        self.droop = sag * (self.is_station & self._in_loop(mesh))
        self._add_drives(stations)

    def _add_drives(self, stations: Stations) -> None:
        case, own = Case(self.mesh), stations.column[stations.is_compressor]
        self._drives = np.flatnonzero(self.is_compressor)
        named = positions(self.mesh, "compressor_fuel_node")[own]
        fuelled, every = np.where(named < 0, self.inlet[self._drives], named), np.arange(len(self.inlet))
        # The points and the passages of the terms in `weights`.
        self.points = np.concatenate([self.outlet, self.inlet, fuelled])
        self.terms = np.concatenate([every, every, self._drives])
        self._weights = np.append(np.repeat([1.0, -1.0], len(every)), -case.compressor_fuel_share.array[own])
        self._work = compressor.work_per_flow(case).array[own]
        self._fuel = compressor.fuel_per_power(case).array[own]
        self._losses = [stations.loss(side)[stations.is_compressor] for side in ("in", "out")]
        self._exponent = 1 - 1 / case.heat_capacity_ratio.array

    def _power_per_flow(self, pressure: np.ndarray) -> np.ndarray:
        inlet, outlet = (pressure[..., ends[self._drives]] for ends in (self.inlet, self.outlet))
        ratio = (outlet + self._losses[1]) / (inlet - self._losses[0])
        return self._work * (np.abs(ratio) ** self._exponent - 1)

    def weights(self, pressure: np.ndarray) -> np.ndarray:
        """Return what the flow of each of `terms` adds to the balance of its point."""
        if not self._work.any():
            return self._weights
        weights = np.tile(self._weights, (*pressure.shape[:-1], 1))
        weights[..., -len(self._drives) :] -= self._fuel * self._power_per_flow(pressure)
        return weights

    def fuel(self, pressure: np.ndarray, flow: np.ndarray, nodes: int) -> np.ndarray:
        """Return the gas that the compressors burn at each node, in one step."""
        drives = slice(2 * len(self.inlet), None)
        return np.bincount(self.points[drives], -self.weights(pressure)[drives] * flow[self._drives], nodes)

    def by_row(self, flow: np.ndarray) -> np.ndarray:
        """Return the flows of the rows of all PASSAGES, in one step."""
        return self._columns @ flow

    def variables(self, pressure: np.ndarray, flow: np.ndarray) -> dict[str, np.ndarray]:
        """Return the passages' variables for a result, over time."""
        power = np.zeros(flow.shape)
        power[:, self._drives] = flow[:, self._drives] * self._power_per_flow(pressure)
        flows = flow @ self._rows
        found = {f"{table}_flow": flows[:, self.table == table] for table in PASSAGES if table in self.table}
        shaft = (power @ abs(self._rows))[:, self.table == "compressor"]
        return found | ({"compressor_power": shaft} if self._work.any() else {})

    def as_planned(self, flows: np.ndarray) -> np.ndarray:
        """Return the passages' flows, from those of the rows of all PASSAGES."""
        return flows @ self._rows.T * np.where(self.holds_flow, self.flow != 0, 1)

    def describe(self, passage: int) -> str:
        labels = np.concatenate([column(self.mesh, table) for table in PASSAGES])
        (row,) = self._rows[[passage]].indices
        return f"{self.table[row]} {labels[row]!r}"

    def _in_loop(self, mesh: xr.Dataset) -> np.ndarray:
        """Passages that may have to agree with others on a pressure. All held pressures meet at -1."""
        ends = list(zip(self.inlet.tolist(), self.outlet.tolist(), strict=True))
        held = np.flatnonzero(~np.isnan(np.atleast_2d(mesh.pressure_fixed.values)).all(axis=0))
        regulates = ~np.isnan(self.target).all(axis=0)
        held = np.append(held, self.outlet[regulates])
        graph = nx.MultiGraph([*ends, *((-1, node) for node in held.tolist())])
        bridges = set(map(frozenset, nx.bridges(graph)))
        shared = np.array([frozenset((-1, outlet)) not in bridges for _, outlet in ends], dtype=bool)
        return np.array([frozenset(pair) not in bridges for pair in ends], dtype=bool) | (regulates & shared)

    def equations(self, step: int, shut: np.ndarray, at_target: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return a, b, c and d of `a * outlet + b * inlet + c * flow = d`, for these positions."""
        sets_pressure = ~(shut | self.holds_flow[step])
        pressure = np.where(at_target, self.target[step], -self.drop[step]) + self.droop * self.flow[step]
        return (
            sets_pressure * 1.0,
            -self.ratio[step] * (sets_pressure & ~at_target),
            np.where(sets_pressure, self.droop, 1.0),
            np.where(sets_pressure, pressure, self.flow[step] * ~shut),
        )

    def delivery(self, step: int, pressure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each passage's outlet pressure if gas flows, and how far it can reach beyond its target.

        A control valve cannot raise the pressure, and a compressor cannot lower it.
        """
        passed, target = self.ratio[step] * pressure[self.inlet] - self.drop[step], self.target[step]
        reach = np.where(self.is_compressor, target - passed, passed - target)
        return np.where(reach > 0, target, passed), reach
