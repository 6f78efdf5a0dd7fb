"""Step a gas network through given decisions, and turn what happens into a result."""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp
import xarray as xr

from pgflex.errors import SolveError
from pgflex.mesh.initial import State
from pgflex.mesh.space import column, describe_point, positions
from pgflex.mesh.topology import closes_loop, open_links
from pgflex.results.dataset import make_result
from pgflex.results.equations import gas_surplus
from pgflex.studies.stepper import Collapse, Links, Stepper

# The decisions that put gas in or take it out.
FLOWS = {
    "supply": "supplier",
    "gas_shed": "gas_load",
    "generation": "generator",
    "storage_flow": "storage",
    "electrolyser_power": "electrolyser",
}
_LINKS = ("short_pipe", "valve", "node", "compressor", "control_valve")


@dataclass(frozen=True)
class Decisions:
    """Arrays over the mesh's steps and a table."""

    flows: dict[str, np.ndarray]  # by their names in FLOWS
    compressor_ratio: np.ndarray
    control_valve_drop: np.ndarray
    # For the stations that cannot hold a pressure, because others already set it. Zero if not given.
    station_flows: dict[str, np.ndarray] = field(default_factory=dict)
    flow_controlled: np.ndarray | bool = False  # compressors that hold their flow in any case


class Simulation:
    def __init__(self, mesh: xr.Dataset, decisions: Decisions, physics: str, start: State | None) -> None:
        self.mesh, self.decisions, self.start = mesh, decisions, start
        self.held = np.flatnonzero(
            ~np.isnan(mesh.pressure_fixed.values.reshape(-1, mesh.sizes["node"])).all(axis=0)
        )
        counts = [len(self.held) if table == "node" else mesh.sizes.get(table, 0) for table in _LINKS]
        self.parts = {
            table: slice(end - count, end)
            for table, count, end in zip(_LINKS, counts, np.cumsum(counts), strict=True)
        }
        self.stepper = Stepper(mesh, self._links(), physics)
        given = mesh.assign(
            {name: (("time", FLOWS[name]), values) for name, values in decisions.flows.items()}
        )
        self.injection = np.pad(gas_surplus(given), ((0, 0), (0, mesh.sizes["point"] - mesh.sizes["node"])))

    def _links(self) -> Links:
        mesh, decisions, parts = self.mesh, self.decisions, self.parts
        start, end, is_open = open_links(mesh)
        inlet, outlet = (
            np.concatenate(
                [lossless, self.held, *(positions(mesh, f"{table}_{side}") for table in _LINKS[3:])]
            )
            for side, lossless in (("from", start), ("to", end))
        )
        shape = (mesh.sizes["time"], len(inlet))
        holds, gain = np.ones(shape, dtype=bool), np.ones(shape)
        target, flow = np.zeros(shape), np.zeros(shape)
        holds[:, : len(start)] = is_open
        target[:, parts["node"]], gain[:, parts["node"]] = mesh.pressure_fixed.values[..., self.held], 0
        holds[:, parts["compressor"]] = ~np.asarray(decisions.flow_controlled)
        holds &= ~np.isnan(target)
        gain[:, parts["compressor"]] = decisions.compressor_ratio
        target[:, parts["control_valve"]] = -decisions.control_valve_drop
        for table, values in decisions.station_flows.items():
            flow[:, parts[table]] = values
        # A link that closes a loop of links has no pressure left to set. Held nodes meet at -1.
        source = inlet.copy()
        source[parts["node"]] = -1
        states, state_of_step = np.unique(holds, axis=0, return_inverse=True)
        for state in states:
            state[state] = ~closes_loop(source[state], outlet[state])
        holds = states[state_of_step.ravel()]

        every, stations = np.arange(len(inlet)), np.arange(len(inlet))[parts["compressor"]]
        fuel_node = positions(mesh, "compressor_fuel_node")
        rows = np.concatenate([outlet, inlet, np.where(fuel_node < 0, inlet[stations], fuel_node)])
        values = np.concatenate(
            [np.ones(len(inlet)), -1.0 * (source >= 0), -column(mesh, "compressor_fuel_share")]
        )
        balance = sp.coo_array(
            (values, (rows, np.concatenate([every, every, stations]))), (mesh.sizes["point"], len(inlet))
        )
        return Links(inlet, outlet, balance, holds, gain, np.where(holds, target, flow))

    def _first_guess(self) -> np.ndarray:
        mesh, stepper = self.mesh, self.stepper
        x = np.zeros(stepper.size)
        held = mesh.pressure_fixed.values
        x[: stepper.points] = (
            np.nanmax(held) if len(self.held) else (mesh.point_min + mesh.point_max).values / 2
        )
        if self.start is not None:
            known = self.start.pressure > 0  # resistors have no state
            x[stepper.start[known]] = x[stepper.end[known]] = self.start.pressure[known]
            x[stepper.flows] = self.start.flow
        return x

    def run(
        self, extra: np.ndarray | float = 0.0, known: np.ndarray | None = None
    ) -> tuple[np.ndarray, int | None]:
        """The unknowns in each step, and the point at which the pressure collapsed, if it did.

        `extra` is added to the injections. `known` holds the unknowns of steps that it does not touch.
        """
        rows = [] if known is None else list(known)
        injection = self.injection + extra
        x = rows[-1] if rows else self._first_guess()
        try:
            for step in range(len(rows), len(injection)):
                x = self.stepper.advance(
                    x, step, injection[step], self.stepper.state(x) if rows else self.start
                )
                rows.append(x)
        except Collapse as collapse:
            return np.reshape(rows, (-1, len(x))), collapse.args[0]
        return np.array(rows), None

    def values(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """The variables of a result, for the unknowns of the first steps."""
        mesh, stepper, steps = self.mesh, self.stepper, len(x)
        state, link_flow = stepper.state(x), x[:, stepper.flows.stop :]
        first = state.pressure[0] if self.start is None else self.start.pressure
        half_packed = stepper.packing * np.diff(state.pressure, axis=0, prepend=first[None]) / 2
        values = {name: flows[:steps] for name, flows in self.decisions.flows.items()}
        values["pressure"] = x[:, : mesh.sizes["node"]]
        if mesh.sizes["segment"]:
            values["segment_pressure_from"] = x[:, stepper.start]
            values["segment_pressure_to"] = x[:, stepper.end]
            values["segment_inflow"] = state.flow + half_packed
            values["segment_outflow"] = state.flow - half_packed
        values |= {
            f"{table}_flow": link_flow[:, part]
            for table, part in self.parts.items()
            if table in mesh.dims and table != "node"
        }
        slack = np.zeros(values["pressure"].shape)
        slack[:, self.held] = link_flow[:, self.parts["node"]]
        if "supply" in values:
            values["supply"], slack = self._share_out(values["supply"], slack)
        return values | {"gas_slack": slack}

    def _share_out(self, supply: np.ndarray, slack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The suppliers at a held node give what it takes to hold it, in proportion to their room."""
        node = positions(self.mesh, "supplier_node")
        low, high = (
            np.broadcast_to(self.mesh[name].values, (self.mesh.sizes["time"], len(node)))[: len(supply)]
            for name in ("supply_min", "supply_max")
        )
        room = np.where(slack[:, node] > 0, high - supply, supply - low).clip(1e-9)
        supply = supply + slack[:, node] * room / (room @ (node[:, None] == node))
        return supply, slack * ~np.isin(np.arange(slack.shape[1]), node)

    def result(self, method: str, gravity: bool) -> xr.Dataset:
        """Run. After a collapse the result has the steps up to it, and its status is "failed"."""
        x, collapsed = self.run()
        message = "all steps were simulated"
        if collapsed is not None:
            where, when = describe_point(self.mesh, collapsed), self.mesh.indexes["time"][len(x)]
            message = f"the pressure collapses at {where} in the step from {when}"
            if not len(x):
                raise SolveError(
                    f"In the first step already, {message}. Check that the flows can be carried."
                )
        settings = {
            "physics": self.stepper.physics,
            "method": method,
            "initial": "steady" if self.start is None else "given",
            "restore": "none",
            "ramps": 0,
            "gravity": int(gravity),
            "message": message,
        }
        values = self.values(x) | {"status": "feasible" if collapsed is None else "failed"}
        return make_result(self.mesh.isel(time=slice(len(x))), values, self.start, settings)
