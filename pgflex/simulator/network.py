"""Step a gas network through given decisions, and turn what happens into a result."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from pgflex.case.columns import extended, positions
from pgflex.case.schema import FIELDS, by_step
from pgflex.check import surplus
from pgflex.errors import SolveError
from pgflex.mesh.initial import State
from pgflex.mesh.space import describe_point
from pgflex.mesh.topology import joined_nodes
from pgflex.results.dataset import make_result
from pgflex.simulator.equations import Equations, Step
from pgflex.simulator.newton import Stepper, Stop
from pgflex.simulator.passages import Passages
from pgflex.simulator.stations import Settings, held_pressures, holding_suppliers
from pgflex.simulator.throttles import Throttles
from pgflex.simulator.tolerances import flow_tolerance, typical_flow

# The decisions that put gas in or take it out.
FLOWS = {
    "supply": "supplier",
    "gas_shed": "gas_load",
    "generation": "generator",
    "generator_fuel": "generator",
    "storage_flow": "storage",
    "electrolyser_power": "electrolyser",
    "gas_injection": "node",
}


@dataclass(frozen=True)
class Decisions:
    """The decisions that a simulation follows, as arrays over the mesh's steps and a table."""

    flows: dict[str, np.ndarray]  # by their names in FLOWS
    stations: Settings
    # What a schedule expects: the pressures of all points, and the flows of the segments and of all PASSAGES.
    plan: np.ndarray | None = None


class Simulation:
    def __init__(self, mesh: xr.Dataset, decisions: Decisions, physics: str, start: State | None) -> None:
        self.mesh, self.start = mesh, start
        self.flows = {
            name: values * by_step(mesh, outage)
            if (outage := f"{FLOWS[name]}_in_service") in FIELDS
            else values
            for name, values in decisions.flows.items()
        }
        given = extended(mesh, {name: (("time", FLOWS[name]), values) for name, values in self.flows.items()})
        inner = (0, mesh.sizes["point"] - mesh.sizes["node"])
        self.injection = np.pad(surplus(given, "node"), ((0, 0), inner))
        typical = typical_flow(given)
        self.passages = Passages(mesh, decisions.stations, typical)
        self.throttles = Throttles(mesh, self.flows.get("supply", np.zeros((mesh.sizes["time"], 0))))
        self.equations = Equations(mesh, self.passages, self.throttles, physics)
        self.plan = decisions.plan
        if self.plan is not None:
            states, through_passages = np.split(self.plan, [self.equations.flows.stop], axis=1)
            self.plan = np.hstack(
                [states, self.passages.as_planned(through_passages), 0 * self.throttles.limit]
            )
        self.held = np.pad(self._held(), ((0, 0), inner), constant_values=np.nan)
        self.supplier_node, self._holds_pressure = positions(mesh, "supplier_node"), holding_suppliers(mesh)
        self.supply_range = [by_step(mesh, name) for name in ("supply_min", "supply_max")]
        self._is_held_by_supply = held_pressures(mesh)[1] & ~np.isnan(self.held[:, : mesh.sizes["node"]])
        negligible = np.pad(flow_tolerance(given), inner, mode="minimum")
        limits = mesh.point_min.values.min(), mesh.point_max.values.max()
        self.stepper = Stepper(self.equations, typical, negligible, limits)

    def _held(self) -> np.ndarray:
        """Of held nodes that lossless passages join, one holds all: by a supplier, or else a station."""
        held, has_supplier = held_pressures(self.mesh)
        held, group = held.copy(), joined_nodes(self.mesh)
        by_station = np.zeros(held.shape, dtype=bool)
        steps, passage = np.nonzero(~np.isnan(self.passages.target) & ~self.passages.holds_flow)
        by_station[steps, group[steps, self.passages.outlet[passage]]] = True
        taken, every = np.zeros(held.shape, dtype=bool), np.arange(len(held))
        ever_held = np.flatnonzero(~np.isnan(held).all(axis=0))
        for node in sorted(ever_held, key=lambda node: ~has_supplier[:, node].any()):
            place = every, group[:, node]
            held[taken[place] | (by_station[place] & ~has_supplier[:, node]), node] = np.nan
            taken[place] |= ~np.isnan(held[:, node])
        return held

    def first_guess(self) -> np.ndarray:
        mesh, equations = self.mesh, self.equations
        if self.plan is not None:
            return self.plan[0]
        x = np.zeros(equations.size)
        low, high = mesh.point_min.values, mesh.point_max.values
        held = self.held[0][~np.isnan(self.held[0])]
        x[: equations.points] = held.max().clip(low, high) if len(held) else (low + high) / 2
        # Each set pressure is met from the start, or a search by strides could not begin from here.
        target = self.passages.target[0]
        x[self.passages.outlet[~np.isnan(target)]] = target[~np.isnan(target)]
        x[np.flatnonzero(~np.isnan(self.held[0]))] = held
        if self.start is not None:
            known = self.start.pressure > 0  # resistors have no state
            x[equations.start[known]] = x[equations.end[known]] = self.start.pressure[known]
            x[equations.flows] = self.start.flow
        return x

    def _guess(self, rows: list[np.ndarray], is_calm: bool) -> np.ndarray:
        """Go on as in the last three steps if nothing has changed in those, and else as the plan does."""
        plan, number = self.plan, len(rows)
        if is_calm:
            guess = 3 * (rows[-1] - rows[-2]) + rows[-3]
        else:
            guess = rows[-1] + (0 if plan is None else plan[number] - plan[number - 1])
        return guess if guess[: self.equations.points].min() > 0 else rows[-1]

    def step(self, number: int, injection: np.ndarray, last: np.ndarray) -> Step:
        resting = (last if self.plan is None else self.plan[number])[: self.equations.points]
        before = self.equations.state(last) if number else self.start
        return Step(number, injection, self.held[number], resting, before)

    def advance(self, step: Step, guess: np.ndarray, last: np.ndarray) -> np.ndarray:
        return self.stepper.advance(step, guess, last)

    def run(
        self, extra: np.ndarray | float = 0.0, known: np.ndarray | None = None
    ) -> tuple[np.ndarray, Stop | None]:
        """Return the unknowns in each step, and why they end early, if they do.

        `extra` is added to the injections. `known` holds the unknowns of steps that it does not touch.
        """
        rows = [] if known is None else list(known)
        injection = self.injection + extra
        is_calm = np.append(False, (injection[1:] == injection[:-1]).all(axis=1))
        x = rows[-1] if rows else self.first_guess()
        for number in range(len(rows), len(injection)):
            guess = self._guess(rows, all(is_calm[max(number - 2, 0) : number + 1])) if rows else x
            try:
                x = self.advance(self.step(number, injection[number], x), guess, x)
            except Stop as stop:
                return np.reshape(rows, (-1, len(x))), stop
            rows.append(x)
        return np.array(rows), None

    def values(self, x: np.ndarray, extra: np.ndarray | float = 0.0) -> dict[str, np.ndarray]:
        """Return the variables of a result, for the unknowns of the first steps."""
        mesh, equations, steps = self.mesh, self.equations, len(x)
        state, passage_flow = equations.state(x), x[:, equations.passage_flows]
        first = state.pressure[0] if self.start is None else self.start.pressure
        half_packed = equations.packing[:steps] * np.diff(state.pressure, axis=0, prepend=first[None]) / 2
        inflow, outflow = state.flow + half_packed, state.flow - half_packed
        values = {name: flows[:steps] for name, flows in self.flows.items()}
        values["pressure"] = x[:, : mesh.sizes["node"]]
        if mesh.sizes["segment"]:
            values["segment_pressure_from"] = x[:, equations.start]
            values["segment_pressure_to"] = x[:, equations.end]
            values |= {"segment_inflow": inflow, "segment_outflow": outflow}
        values |= self.passages.variables(x, passage_flow)
        balance = (self.injection + extra)[:steps].T
        through = self.passages.weights(x) * passage_flow[:, self.passages.terms]
        inflows = np.hstack([through, outflow, -inflow, -x[:, equations.cuts]])
        balance += sp.eye_array(equations.points, format="csc")[:, equations.places] @ inflows.T
        slack = -balance.T[:, : mesh.sizes["node"]]
        slack[np.abs(slack) < 1e-9 * self.stepper.typical_flow] = 0.0
        if "supply_pressure_max" in mesh:
            cut = values["supply_throttled"] = np.zeros(values["supply"].shape)
            cut[:, self.throttles.suppliers] = x[:, equations.cuts]
            values["supply"] = values["supply"] - cut
        if "supply" in values:
            values["supply"], slack = self.share_out(values["supply"], slack, slice(steps))
        return values | {"gas_slack": slack}

    def share_out(self, supply: np.ndarray, slack: np.ndarray, steps: slice) -> tuple[np.ndarray, np.ndarray]:
        """The suppliers at a held node give what it takes to hold it, in proportion to their room."""
        node, (low, high) = self.supplier_node, (each[steps] for each in self.supply_range)
        supplied, is_on = slack * self._is_held_by_supply[steps], self._holds_pressure[steps]
        room = np.where(supplied[:, node] > 0, high - supply, supply - low).clip(1e-9) * is_on
        at_node = (room @ (node[:, None] == node)).clip(1e-9)
        return supply + supplied[:, node] * room / at_node, slack - supplied

    def result(self, method: str, gravity: bool, surprised: bool = False) -> xr.Dataset:
        """Run and return the result. If a step has no state, it has the steps up to that and is "failed".

        If it is `surprised` by an outage that cuts a load off, that step is kept, to show what is missing.
        """
        x, stop = self.run()
        message, collapse = "all steps were simulated", {}
        if stop is not None:
            where, when = describe_point(self.mesh, stop.point), self.mesh.indexes["time"][len(x)]
            collapse = {"collapse_at": where, "collapse_time": str(when)} if stop.reason == "collapse" else {}
            what = f"the pressure collapses at {where}" if collapse else "the simulator finds no state"
            message = f"{what} in the step from {when}"
            if surprised and stop.state is not None:
                x = np.vstack([x, stop.state])
            if not len(x):
                raise SolveError(
                    f"In the first step already, {message}. Check that the flows can be carried.",
                    conflicts=pd.DataFrame({"limit": ["collapse"], "where": where}) if collapse else None,
                )
        settings = {
            "physics": self.equations.physics,
            "method": method,
            "initial": "steady" if self.start is None else "given",
            "restore": "none",
            "ramps": 0,
            "gravity": int(gravity),
            "message": message,
        }
        values = self.values(x) | {"status": "feasible" if stop is None else "failed"}
        return make_result(self.mesh.isel(time=slice(len(x))), values, self.start, settings | collapse)
