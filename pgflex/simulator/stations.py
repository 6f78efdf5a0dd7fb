"""The stations as the simulator sees them, and what they are told."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from pgflex.case.columns import positions
from pgflex.case.schema import FIELDS, by_step
from pgflex.check.base import TOLERANCES
from pgflex.components.station import STATIONS
from pgflex.mesh.topology import end_nodes, in_mode


class Stations:
    """The compressors, the control valves, and then again those that ever run in reverse, turned round."""

    def __init__(self, mesh: xr.Dataset) -> None:
        self.mesh = mesh
        active, reverse = in_mode(mesh, "active", STATIONS), in_mode(mesh, "reverse", STATIONS)
        turned = np.flatnonzero(reverse.any(axis=0))
        self.column = np.append(np.arange(active.shape[1]), turned)  # among the rows of both tables
        self.sign = np.append(np.ones(active.shape[1]), -np.ones(len(turned)))
        self.runs = np.hstack([active, reverse[:, turned]])
        ends = end_nodes(mesh, STATIONS)[:, self.column]
        self.inlet, self.outlet = np.where(self.sign > 0, ends, ends[::-1])
        self.is_compressor = self.column < mesh.sizes.get("compressor", 0)
        self.flow_max = self.field("compressor_flow_max", "control_valve_flow_max")

    def loss(self, side: str) -> np.ndarray:
        """Return over (station) the pressure that is lost on the side "in" or "out" of the machine."""
        return self.field(*(f"{table}_pressure_loss_{side}" for table in STATIONS))[0]

    def field(self, *names: str, otherwise: float = 0.0) -> np.ndarray:
        """Return over (time, station) the field of its own table among `names`, if there is one."""
        own = np.repeat(STATIONS, [self.mesh.sizes.get(table, 0) for table in STATIONS])
        values = np.full((self.mesh.sizes["time"], len(own)), float(otherwise))
        for name in names:
            values[:, own == FIELDS[name].table] = by_step(self.mesh, name)
        return values[:, self.column]


@dataclass(frozen=True)
class Settings:
    """The settings of the `Stations`, over (time, station).

    A station with an `outlet` pressure holds it while it can. Otherwise its machine, which lies
    inside the station's losses, gives `ratio * inlet - drop`.
    """

    ratio: np.ndarray
    drop: np.ndarray
    outlet: np.ndarray  # NaN where it holds none
    flow: np.ndarray  # stations in parallel share what differs from this
    holds_flow: np.ndarray  # where true, the station holds `flow` and its pressures follow


def held_pressures(mesh: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Return over (time, node) the held pressure or NaN, and whether a supplier is there to hold it."""
    is_at = positions(mesh, "supplier_node")[:, None] == np.arange(mesh.sizes["node"])
    return by_step(mesh, "pressure_fixed"), _can_feed(mesh) * 1.0 @ is_at > 0


def holding_suppliers(mesh: xr.Dataset) -> np.ndarray:
    """Say over (time, supplier) whether it gives whatever keeps the pressure of its node."""
    return _can_feed(mesh) & ~np.isnan(by_step(mesh, "pressure_fixed")[:, positions(mesh, "supplier_node")])


def _can_feed(mesh: xr.Dataset) -> np.ndarray:
    held = by_step(mesh, "pressure_fixed")[:, positions(mesh, "supplier_node")]
    is_too_weak = held > by_step(mesh, "supply_pressure_max") + TOLERANCES["bar"]
    return by_step(mesh, "supplier_in_service") & ~is_too_weak
