"""The gas network's equations for one step, and their derivatives."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
import xarray as xr

from pgflex.case.time import time_step
from pgflex.mesh.initial import State
from pgflex.mesh.topology import parts
from pgflex.simulator.links import Links


@dataclass(frozen=True)
class Step:
    """What is given in one step. Arrays are over the points."""

    number: int
    injection: np.ndarray
    held: np.ndarray  # pressures; NaN where the pressure follows
    resting: np.ndarray  # the pressure that a place keeps when nothing sets it
    before: State | None  # None for a steady state


@dataclass(frozen=True)
class Layout:
    """The position of each station, and the parts of the network whose pressure nothing then sets."""

    shut: np.ndarray
    at_target: np.ndarray
    part: np.ndarray  # of each point
    adrift: np.ndarray  # one point of each such part
    pinned: np.ndarray  # those and the held nodes, whose balance gives way to their pressure


class Equations:
    """The unknowns are the pressures at all points, then the segments' flows, then the links' flows."""

    def __init__(self, mesh: xr.Dataset, links: Links, physics: str) -> None:
        self.links, self.physics = links, physics
        self.points, segments = mesh.sizes["point"], mesh.sizes["segment"]
        self.flows = slice(self.points, self.points + segments)
        self.size = self.flows.stop + len(links.inlet)
        self.link_flows = slice(self.flows.stop, self.size)
        self.start, self.end = mesh.segment_from.values, mesh.segment_to.values
        seconds = time_step(mesh).total_seconds()
        stores = ~mesh.segment_in_service.values | (physics != "st")
        self.packing = mesh.capacitance.values / seconds * stores  # over (time, segment)
        self.inertia = mesh.inertance.values / seconds * (physics == "dy")
        self.resistance, self.weight = mesh.resistance.values, mesh.incline.values / 2
        self._layouts: dict[bytes, Layout] = {}

        i, j, point = self.start, self.end, np.arange(self.points)
        segment, link = np.arange(self.points, self.flows.stop), np.arange(self.flows.stop, self.size)
        # The rows and columns of the Jacobian's blocks, in the order of their values in `jacobian`.
        blocks = [(i, segment), (j, segment), (i, i), (i, j), (j, i), (j, j)]
        blocks += [(segment, i), (segment, j), (segment, segment)]
        blocks += [(links.points, link[links.terms])]
        blocks += [(link, links.outlet), (link, links.inlet), (link, link), (point, point)]
        self._rows, columns = np.concatenate(blocks, axis=1)
        keys, self._entry = np.unique(columns * self.size + self._rows, return_inverse=True)
        self._matrix = sp.csc_array(
            (np.ones(len(keys)), (keys % self.size, keys // self.size)), shape=(self.size,) * 2
        )

    def state(self, x: np.ndarray) -> State:
        return State((x[..., self.start] + x[..., self.end]) / 2, x[..., self.flows])

    def layout(self, step: Step, shut: np.ndarray, at_target: np.ndarray) -> Layout:
        """The same object for the same positions, so that a factorised Jacobian can be kept."""
        links, is_held = self.links, ~np.isnan(step.held)
        is_open = ~(shut | links.holds_flow[step.number])
        key = b"".join(
            [bytes([step.before is None]), *(each.tobytes() for each in (shut, is_open, at_target, is_held))]
        )
        if key not in self._layouts:
            tied = is_open & ~at_target
            part = parts(
                self.points, np.append(self.start, links.inlet[tied]), np.append(self.end, links.outlet[tied])
            )
            storing = self.start[(self.packing[step.number] > 0) & (step.before is not None)]
            anchors = np.concatenate([np.flatnonzero(is_held), storing, links.outlet[is_open & at_target]])
            numbers, first = np.unique(part, return_index=True)
            adrift = first[~np.isin(numbers, part[anchors])]
            pinned = np.append(np.flatnonzero(is_held), adrift)
            self._layouts[key] = Layout(shut, at_target, part, adrift, pinned)
        return self._layouts[key]

    def surplus(self, x: np.ndarray, step: Step, now: State) -> np.ndarray:
        """What flows into each point less what flows out (B.5), with the mass of each segment (B.6a)."""
        links, packing = self.links, self.packing[step.number]
        half_packed = 0.0 if step.before is None else packing * (now.pressure - step.before.pressure) / 2
        return (
            step.injection
            + np.bincount(links.points, links.weights(x) * x[self.link_flows][links.terms], self.points)
            + np.bincount(self.end, now.flow - half_packed, self.points)
            - np.bincount(self.start, now.flow + half_packed, self.points)
        )

    def momentum(self, x: np.ndarray, step: Step, now: State) -> np.ndarray:
        """The pressure drop that weight, inertia and friction do not explain (B.6b, B.7)."""
        drop = (1 - self.weight) * x[self.start] - (1 + self.weight) * x[self.end]
        if step.before is not None:
            drop -= self.inertia * (now.flow - step.before.flow)
        return drop - self.resistance * now.flow * np.abs(now.flow) / now.pressure

    def jacobian(
        self, x: np.ndarray, step: Step, layout: Layout, link_terms: tuple, least_flow: float
    ) -> sp.csc_array:
        now, moving = self.state(x), step.before is not None
        speed = now.flow / now.pressure
        by_pressure = self.resistance * speed * np.abs(speed) / 2
        # Friction is flat at zero flow, which would leave a loop's flow undetermined.
        by_flow = 2 * self.resistance * np.maximum(np.abs(now.flow), least_flow) / now.pressure
        one, is_pinned = np.ones(len(speed)), np.zeros(self.size, dtype=bool)
        is_pinned[layout.pinned] = True
        blocks = [-one, one, *[-moving * self.packing[step.number] / 4] * 4]
        blocks += [1 - self.weight + by_pressure, -1 - self.weight + by_pressure]
        # A compressor's fuel hardly changes with the pressures, so that slope is left out.
        blocks += [-by_flow - moving * self.inertia, self.links.weights(x), *link_terms[:3]]
        values = np.concatenate(blocks)
        values[is_pinned[self._rows[: len(values)]]] = 0
        self._matrix.data = np.bincount(self._entry, np.append(values, is_pinned[: self.points]))
        return self._matrix
