"""The gas network's equations for one step, solved by sparse Newton iterations."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
import xarray as xr
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pgflex.case.time import time_step
from pgflex.mesh.initial import State

_MAX_ITERATIONS = 60
_LOWEST_PRESSURE = 0.5  # bar; below this the pressure has collapsed
# In kg/s for each bar. Nodes cut off from all pipes hold no gas, so without some give a rounding error in
# their flows would collapse their pressure.
_GIVE = 1e-2


@dataclass(frozen=True)
class Links:
    """Whatever sets a pressure and lets a flow follow: stations, lossless links and held nodes.

    Each link has one equation in each step: `outlet - gain * inlet = target` where it `holds` a pressure,
    and `flow = target` where it does not. Arrays are over (time, link), or over link.
    """

    inlet: np.ndarray
    outlet: np.ndarray
    balance: sp.coo_array  # what each link's flow adds to each point's balance
    holds: np.ndarray
    gain: np.ndarray
    target: np.ndarray


class Collapse(Exception):
    """No state with positive pressures meets the equations. Its argument is the point with the lowest."""


class Stepper:
    """The unknowns are the pressures at all points, then the segments' flows, then the links' flows."""

    def __init__(self, mesh: xr.Dataset, links: Links, physics: str) -> None:
        self.links, self.physics = links, physics
        self.points, segments = mesh.sizes["point"], mesh.sizes["segment"]
        self.flows = slice(self.points, self.points + segments)
        self.size = self.flows.stop + len(links.inlet)
        self.start, self.end = mesh.segment_from.values, mesh.segment_to.values
        seconds = time_step(mesh).total_seconds()
        self.packing = mesh.capacitance.values / seconds * (physics != "st")
        self.inertia = mesh.inertance.values / seconds * (physics == "dy")
        self.resistance, self.weight = mesh.resistance.values, mesh.incline.values / 2
        self.link_balance = links.balance.tocsr()
        self.give = _GIVE * ~self.anchored(self.packing > 0)

        i, j, point = self.start, self.end, np.arange(self.points)
        segment, link = np.arange(self.points, self.flows.stop), np.arange(self.flows.stop, self.size)
        # The rows and columns of the Jacobian's blocks, in the order of their values in `_jacobian`.
        blocks = [(i, segment), (j, segment), (i, i), (i, j), (j, i), (j, j)]
        blocks += [(segment, i), (segment, j), (segment, segment)]
        blocks += [(links.balance.row, link[links.balance.col]), (link, links.inlet), (link, links.outlet)]
        blocks += [(link, link), (point, point)]
        rows, columns = np.concatenate(blocks, axis=1)
        keys, self._entry = np.unique(columns * self.size + rows, return_inverse=True)
        self._matrix = sp.csc_array(
            (np.ones(len(keys)), (keys % self.size, keys // self.size)), shape=(self.size,) * 2
        )

    def anchored(self, storing: np.ndarray) -> np.ndarray:
        """Over (time, point): whether a held node or a `storing` segment sets the pressure level there."""
        links, ground = self.links, self.points
        source = np.where(links.gain[0] == 0, ground, links.inlet)
        states, state_of_step = np.unique(links.holds, axis=0, return_inverse=True)
        found = []
        for holds in states:
            one = np.concatenate([self.start, self.start[storing], source[holds]])
            other = np.concatenate([self.end, np.full(storing.sum(), ground), links.outlet[holds]])
            graph = sp.coo_array((np.ones(len(one)), (one, other)), shape=(ground + 1,) * 2)
            _, part = connected_components(graph, directed=False)
            found.append(part[:ground] == part[ground])
        return np.array(found)[state_of_step.ravel()]

    def state(self, x: np.ndarray) -> State:
        return State((x[..., self.start] + x[..., self.end]) / 2, x[..., self.flows])

    def _residual(
        self, x: np.ndarray, step: int, injection: np.ndarray, before: State, moving: float
    ) -> np.ndarray:
        now, links, link_flow = self.state(x), self.links, x[self.flows.stop :]
        half_packed = moving * self.packing * (now.pressure - before.pressure) / 2
        balance = injection + self.link_balance @ link_flow
        balance += np.bincount(self.end, now.flow - half_packed, self.points)
        balance -= np.bincount(self.start, now.flow + half_packed, self.points)
        momentum = (1 - self.weight) * x[self.start] - (1 + self.weight) * x[self.end]
        momentum -= moving * self.inertia * (now.flow - before.flow)
        momentum -= self.resistance * now.flow * np.abs(now.flow) / now.pressure
        held = np.where(links.holds[step], x[links.outlet] - links.gain[step] * x[links.inlet], link_flow)
        return np.concatenate([balance, momentum, held - links.target[step]])

    def _jacobian(self, x: np.ndarray, step: int, moving: float, least_flow: float) -> sp.csc_array:
        now, links = self.state(x), self.links
        speed = now.flow / now.pressure
        by_pressure = self.resistance * speed * np.abs(speed) / 2
        # Friction is flat at zero flow, which would leave a loop's flow undetermined.
        by_flow = 2 * self.resistance * np.maximum(np.abs(now.flow), least_flow) / now.pressure
        one, holds = np.ones(len(speed)), links.holds[step]
        values = [-one, one, *[-moving * self.packing / 4] * 4]
        values += [
            1 - self.weight + by_pressure,
            -1 - self.weight + by_pressure,
            -by_flow - moving * self.inertia,
        ]
        values += [links.balance.data, -links.gain[step] * holds, holds, ~holds]
        values.append(-self.give[step])
        self._matrix.data = np.bincount(self._entry, np.concatenate(values))
        return self._matrix

    def advance(self, x: np.ndarray, step: int, injection: np.ndarray, before: State | None) -> np.ndarray:
        """The unknowns at the end of a step, from the guess `x`. Without `before`, the step is steady."""
        moving, before = (0.0, self.state(x)) if before is None else (1.0, before)
        guess = x[: self.points]
        typical_flow = max(np.abs(injection).max(), 1.0)
        tolerance = np.full(self.size, 1e-8)
        # The balances are met to rounding, so that mass is conserved over many steps.
        tolerance[: self.points] = 1e-11 * typical_flow + 1e-13 * self.packing.max(initial=0) * guess.max()
        for iteration in range(_MAX_ITERATIONS):
            given = self.give[step] * (guess - x[: self.points])
            residual = self._residual(x, step, injection + given, before, moving)
            if (np.abs(residual) < tolerance).all():
                if x[: self.points].min() < _LOWEST_PRESSURE:
                    break
                return x
            least_flow = typical_flow * (0.1 if iteration == 0 and not x[self.flows].any() else 1e-7)
            try:
                change = splu(self._jacobian(x, step, moving, least_flow)).solve(-residual)
            except RuntimeError:
                break
            swing = np.abs(change[: self.points] / x[: self.points]).max()
            x = x + change * min(1, 0.5 / max(swing, 1e-12))  # no pressure may halve at once
        raise Collapse(int(np.argmin(x[: self.points])))
