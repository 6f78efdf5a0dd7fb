"""The gas network's equations for one step, and their derivatives."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
import xarray as xr

from pgflex.case.time import time_step
from pgflex.mesh.initial import State
from pgflex.mesh.topology import parts
from pgflex.simulator.passages import Passages
from pgflex.simulator.throttles import THROTTLED, Throttles


@dataclass(frozen=True)
class Step:
    """The inputs of one step. Arrays are over the points."""

    number: int
    injection: np.ndarray
    held: np.ndarray  # pressures; NaN where the pressure follows
    resting: np.ndarray  # the pressure that a place keeps when nothing sets it
    before: State | None  # None for a steady state
    # By how much the points' balances and the segments' momentum may miss, on the way from the last state.
    excused_flow: np.ndarray | float = 0.0
    excused_drop: np.ndarray | float = 0.0
    lightness: np.ndarray | float = 1.0  # in each segment, the density of the gas over that of its blend


@dataclass(frozen=True)
class Regime:
    """The position of each station and throttle, and the parts whose pressure nothing then sets."""

    shut: np.ndarray
    at_target: np.ndarray
    throttles: np.ndarray
    part: np.ndarray  # of each point
    adrift: np.ndarray  # one point of each such part
    pinned: np.ndarray  # those and the held nodes, whose balance gives way to their pressure


class Equations:
    """The equations of a step. The unknowns: pressures, flows of segments and of passages, and cuts."""

    def __init__(self, mesh: xr.Dataset, passages: Passages, throttles: Throttles, physics: str) -> None:
        self.passages, self.throttles, self.physics = passages, throttles, physics
        self.points, segments = mesh.sizes["point"], mesh.sizes["segment"]
        self.flows = slice(self.points, self.points + segments)
        self.passage_flows = slice(self.flows.stop, self.flows.stop + len(passages.inlet))
        self.size = self.passage_flows.stop + len(throttles.node)
        self.cuts = slice(self.passage_flows.stop, self.size)
        self.start, self.end = mesh.segment_from.values, mesh.segment_to.values
        seconds = time_step(mesh).total_seconds()
        stores = ~mesh.segment_in_service.values | (physics != "st")
        self.packing = mesh.capacitance.values / seconds * stores  # over (time, segment)
        self.inertia = mesh.inertance.values / seconds * (physics == "dy")
        self.resistance, self.incline = mesh.resistance.values, mesh.incline.values
        self.places = np.concatenate([passages.points, self.end, self.start, throttles.node])  # in `surplus`
        self._regimes: dict[bytes, Regime] = {}

        i, j, point = self.start, self.end, np.arange(self.points)
        segment, passage, cut = (np.r_[each] for each in (self.flows, self.passage_flows, self.cuts))
        # The rows and columns of the Jacobian's blocks, in the order of their values in `jacobian`.
        blocks = [(i, segment), (j, segment), (i, i), (i, j), (j, i), (j, j)]
        blocks += [(segment, i), (segment, j), (segment, segment)]
        blocks += [(passages.points, passage[passages.terms])]
        blocks += [(passage, passages.outlet), (passage, passages.inlet), (passage, passage)]
        blocks += [(throttles.node, cut), (cut, throttles.node), (cut, cut), (point, point)]
        self._rows, columns = np.concatenate(blocks, axis=1)
        keys, self._entry = np.unique(columns * self.size + self._rows, return_inverse=True)
        cells = keys % self.size, keys // self.size
        self._matrix = sp.csc_array((np.ones(len(keys)), cells), shape=(self.size, self.size))

    def state(self, x: np.ndarray) -> State:
        return State((x.take(self.start, -1) + x.take(self.end, -1)) / 2, x[..., self.flows])

    def regime(self, step: Step, shut: np.ndarray, at_target: np.ndarray, throttles: np.ndarray) -> Regime:
        """Return the regime of these positions: always the same object, so that its Jacobian can be kept."""
        passages, is_held = self.passages, ~np.isnan(step.held)
        is_open = ~(shut | passages.holds_flow[step.number])
        key = np.concatenate([[step.before is None], shut, is_open, at_target, is_held]).tobytes()
        key += throttles.tobytes()
        if key not in self._regimes:
            tied = is_open & ~at_target
            start, end = (
                np.append(self.start, passages.inlet[tied]),
                np.append(self.end, passages.outlet[tied]),
            )
            part = parts(self.points, start, end)
            storing = self.start[(self.packing[step.number] > 0) & (step.before is not None)]
            anchors = np.concatenate([np.flatnonzero(is_held), storing, passages.outlet[is_open & at_target]])
            anchors = np.append(anchors, self.throttles.node[throttles == THROTTLED])
            numbers, first = np.unique(part, return_index=True)
            adrift = first[~np.isin(numbers, part[anchors])]
            pinned = np.append(np.flatnonzero(is_held), adrift)
            self._regimes[key] = Regime(shut, at_target, throttles, part, adrift, pinned)
        return self._regimes[key]

    def terms(self, step: Step, regime: Regime) -> tuple[np.ndarray, ...]:
        """Return the coefficients of the passages' equations, and then those of the throttles'."""
        passages = self.passages.equations(step.number, regime.shut, regime.at_target)
        return *passages, *self.throttles.equations(step.number, regime.throttles)

    def surplus(self, x: np.ndarray, step: Step, now: State) -> np.ndarray:
        """Return what flows into each point less what flows out (B.5), with each segment's mass (B.6a)."""
        passages, packing = self.passages, self.packing[step.number]
        half_packed = 0.0 if step.before is None else packing * (now.pressure - step.before.pressure) / 2
        through = passages.weights(x) * x[self.passage_flows][passages.terms]
        inflows = np.concatenate([through, now.flow - half_packed, -now.flow - half_packed, -x[self.cuts]])
        return step.injection + np.bincount(self.places, inflows, self.points) - step.excused_flow

    def momentum(self, x: np.ndarray, step: Step, now: State) -> np.ndarray:
        """Return the pressure drop that weight, inertia and friction do not explain (B.6b, B.7)."""
        drop = step.lightness * (x[self.start] - x[self.end]) - self.incline * now.pressure
        if step.before is not None:
            drop -= self.inertia * (now.flow - step.before.flow)
        return drop - self.resistance * now.flow * np.abs(now.flow) / now.pressure - step.excused_drop

    def residual(self, x: np.ndarray, step: Step, terms: tuple) -> np.ndarray:
        """Return by how much `x` misses each equation."""
        passages, now, (a, b, c, d, e, f, g) = self.passages, self.state(x), terms
        passage_misses = a * x[passages.outlet] + b * x[passages.inlet] + c * x[self.passage_flows] - d
        misses = passage_misses, e * x[self.throttles.node] + f * x[self.cuts] - g
        return np.concatenate([self.surplus(x, step, now), self.momentum(x, step, now), *misses])

    def jacobian(
        self, x: np.ndarray, step: Step, regime: Regime, terms: tuple, least_flow: float
    ) -> sp.csc_array:
        now, moving = self.state(x), step.before is not None
        speed = now.flow / now.pressure
        by_pressure = (self.resistance * speed * np.abs(speed) - self.incline) / 2
        # Friction is flat at zero flow, which would leave a loop's flow undetermined.
        by_flow = 2 * self.resistance * np.maximum(np.abs(now.flow), least_flow) / now.pressure
        one, is_pinned = np.ones(len(speed)), np.zeros(self.size, dtype=bool)
        is_pinned[regime.pinned] = True
        blocks = [-one, one, *[-moving * self.packing[step.number] / 4] * 4]
        blocks += [step.lightness + by_pressure, -step.lightness + by_pressure]
        # A compressor's fuel hardly changes with the pressures, so that slope is left out.
        blocks += [-by_flow - moving * self.inertia, self.passages.weights(x), *terms[:3]]
        blocks += [-np.ones(len(self.throttles.node)), *terms[4:6]]
        values = np.concatenate(blocks)
        values[is_pinned[self._rows[: len(values)]]] = 0
        self._matrix.data = np.bincount(self._entry, np.append(values, is_pinned[: self.points]))
        return self._matrix
