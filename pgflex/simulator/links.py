"""Whatever joins two nodes and holds no gas: short pipes, valves, compressors and control valves."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import scipy.sparse as sp
import xarray as xr

from pgflex.case.columns import column, positions
from pgflex.mesh.topology import open_links, places, station_ends

LINKS = ("short_pipe", "valve", "compressor", "control_valve")
# Stations that set the same pressure leave their flows open. So each lets its outlet sag by this share of
# the pressure at full flow, which is too little to see, and makes them share by their size.
_DROOP = 1e-7


@dataclass(frozen=True)
class Settings:
    """What the stations are told. Arrays are over (time, station): compressors, then control valves.

    A station with an `outlet` pressure holds it while it can. Otherwise it gives `ratio * inlet - drop`.
    """

    ratio: np.ndarray
    drop: np.ndarray
    outlet: np.ndarray  # NaN where it holds none
    flow: np.ndarray  # stations in parallel share what differs from this
    holds_flow: np.ndarray  # where true, the station holds `flow` and its pressures follow


class Links:
    """The lossless links, then the stations. Each has one equation, which its position chooses."""

    def __init__(self, mesh: xr.Dataset, settings: Settings, typical_flow: float) -> None:
        start, end, carries = open_links(mesh)
        inlet, outlet = station_ends(mesh)
        self.inlet, self.outlet = np.append(start, inlet), np.append(end, outlet)
        counts = [mesh.sizes.get(table, 0) for table in LINKS]
        self.table = np.repeat(LINKS, counts)
        self.labels = np.concatenate([column(mesh, table) for table in LINKS])
        self.is_compressor = self.table == "compressor"
        self.is_station = np.arange(len(self.table)) >= len(start)

        def after_lossless(value: float | np.ndarray, of_stations: np.ndarray) -> np.ndarray:
            return np.hstack([np.broadcast_to(value, carries.shape), of_stations])

        self.ratio, self.drop = after_lossless(1.0, settings.ratio), after_lossless(0.0, settings.drop)
        self.target, self.flow = after_lossless(np.nan, settings.outlet), after_lossless(0.0, settings.flow)
        self.holds_flow = after_lossless(~carries, settings.holds_flow)
        self.has_valve = self.is_station & ~self.holds_flow
        size = np.append(np.ones(len(start)), station_limits(mesh, "flow_max"))
        sag = _DROOP * mesh.point_max.values[self.outlet] / size.clip(1e-3 * typical_flow, 10 * typical_flow)
        self.droop = sag * (self.is_station & self._in_loop(mesh))
        self.balance = self._balance(mesh)

    def _in_loop(self, mesh: xr.Dataset) -> np.ndarray:
        """Links that may have to agree with others on a pressure. All held pressures meet at -1."""
        ends = list(zip(self.inlet.tolist(), self.outlet.tolist(), strict=True))
        held = np.flatnonzero(~np.isnan(np.atleast_2d(mesh.pressure_fixed.values)).all(axis=0))
        regulates = ~np.isnan(self.target).all(axis=0)
        held = np.append(held, self.outlet[regulates])
        graph = nx.MultiGraph([*ends, *((-1, node) for node in held.tolist())])
        bridges = set(map(frozenset, nx.bridges(graph)))
        shared = np.array([frozenset((-1, outlet)) not in bridges for _, outlet in ends], dtype=bool)
        return np.array([frozenset(pair) not in bridges for pair in ends], dtype=bool) | (regulates & shared)

    def _balance(self, mesh: xr.Dataset) -> sp.coo_array:
        """What each link's flow adds to each point's balance."""
        every, one = np.arange(len(self.inlet)), np.ones(len(self.inlet))
        rows = np.concatenate([self.outlet, self.inlet, places(mesh, "compressor_fuel_node")])
        columns = np.concatenate([every, every, every[self.is_compressor]])
        values = np.concatenate([one, -one, -column(mesh, "compressor_fuel_share")])
        return sp.coo_array((values, (rows, columns)), (mesh.sizes["point"], len(every)))

    def equations(self, step: int, shut: np.ndarray, at_target: np.ndarray) -> tuple[np.ndarray, ...]:
        """a, b, c and d of `a * outlet + b * inlet + c * flow = d`, for stations in these positions."""
        sets_pressure = ~(shut | self.holds_flow[step])
        pressure = np.where(at_target, self.target[step], -self.drop[step]) + self.droop * self.flow[step]
        return (
            sets_pressure * 1.0,
            -self.ratio[step] * (sets_pressure & ~at_target),
            np.where(sets_pressure, self.droop, 1.0),
            np.where(sets_pressure, pressure, self.flow[step] * ~shut),
        )

    def delivery(self, step: int, pressure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outlet pressure of each link if gas flows, and by how much it can reach beyond its target.

        A control valve cannot raise the pressure, and a compressor cannot lower it.
        """
        passed, target = self.ratio[step] * pressure[self.inlet] - self.drop[step], self.target[step]
        reach = np.where(self.is_compressor, target - passed, passed - target)
        return np.where(reach > 0, target, passed), reach


def station_limits(mesh: xr.Dataset, name: str) -> np.ndarray:
    """`compressor_<name>`, then `control_valve_<name>`."""
    return np.append(column(mesh, f"compressor_{name}"), column(mesh, f"control_valve_{name}"))


def held_pressures(mesh: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Over (time, node): the held pressure or NaN. And which nodes have a supplier to hold them."""
    held = np.broadcast_to(mesh.pressure_fixed.values, (mesh.sizes["time"], mesh.sizes["node"]))
    return held, np.isin(np.arange(mesh.sizes["node"]), positions(mesh, "supplier_node"))
