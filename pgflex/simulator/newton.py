"""One step of the network by Newton's method, while its stations shut, open and reach their limits."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.sparse.linalg import splu

from pgflex.errors import CaseError
from pgflex.simulator.equations import Equations, Layout, Step

_MAX_ITERATIONS = 80
_LOWEST_PRESSURE = 0.5  # bar; below this the pressure has collapsed
_ACCURACY = 1e-9  # of the pressure
_CONTRACTION = 0.1  # an old factorisation is kept while each iteration gains at least this factor
# Stations all move at once at first. Where that goes round in circles they move one at a time, and at last
# only once the flows have settled.
_MOVES_TOGETHER, _MOVES_AHEAD = 8, 24
_SMALLEST_STRIDE = 1e-4  # of the way from the last state to this one
_CHOKED = 0.25  # of a pressure. Where the strides end below this, a pipe chokes: it falls ever faster
_BACKFLOW = 1e-3  # of the negligible flow, at which a station shuts
_CONTRADICTION = 1e-5  # of the highest limit: a droop that a hundred times the full flow would cause


@dataclass(frozen=True)
class Stop(Exception):
    """Why a step has no state, and the point at which that shows."""

    reason: Literal["collapse", "no convergence"]
    point: int
    state: np.ndarray | None = None  # the unknowns, if only the gas of a place that is cut off is missing


class Stepper:
    """`negligible` is, for each point, the flow that counts as none. `limits` are those on pressure."""

    def __init__(
        self, equations: Equations, typical_flow: float, negligible: np.ndarray, limits: tuple[float, float]
    ) -> None:
        self.equations, self.links = equations, equations.links
        self.typical_flow, self.negligible = typical_flow, negligible
        lowest, highest = limits
        self.floor = min(_LOWEST_PRESSURE, lowest / 2)
        self._backflow = -_BACKFLOW * negligible[self.links.outlet]
        self._contradiction = _CONTRADICTION * highest
        self._tolerance = np.full(equations.size, _ACCURACY * highest)
        self._tolerance[equations.flows] *= 10  # only stations need the last digit, to share their flow
        # The balances are met to rounding, so that mass is conserved over many steps.
        packed = highest * equations.packing.max(initial=0)
        self._tolerance[: equations.points] = 1e-11 * max(typical_flow, 1) + 1e-13 * packed
        self._factored: Layout | None = None

    def advance(self, step: Step, guess: np.ndarray, last: np.ndarray) -> np.ndarray:
        """The unknowns at the end of a step. `last` is the state before, or a guess if there is none."""
        points = self.equations.points
        x = self._newton(step, guess)
        if x is None or x[:points].min() < self.floor:
            x = self._by_strides(step, last)
        return x

    def _by_strides(self, step: Step, last: np.ndarray) -> np.ndarray:
        """Go from the last state to this one in parts. That tells a collapse from a poor first guess."""
        equations, points = self.equations, self.equations.points
        now = equations.state(last)
        misses = np.append(equations.surplus(last, step, now), equations.momentum(last, step, now))
        x, done, stride = last, 0.0, 0.5
        while done < 1 and stride >= _SMALLEST_STRIDE:
            goal = min(done + stride, 1.0)
            self._factored = None
            found = self._newton(step, x, (1 - goal) * misses)
            if found is None:
                stride /= 4
            elif found[:points].min() < self.floor:
                raise Stop("collapse", int(np.argmin(found[:points])))
            else:
                x, done, stride = found, goal, 2 * stride
        if done < 1:
            left = x[:points] / last[:points]
            raise Stop("collapse" if left.min() < _CHOKED else "no convergence", int(np.argmin(left)))
        return x

    def _newton(self, step: Step, x: np.ndarray, excused: np.ndarray | None = None) -> np.ndarray | None:
        links, points = self.links, self.equations.points
        layout = self._first_layout(step, x)
        terms = links.equations(step.number, layout.shut, layout.at_target)
        level = np.where(np.isnan(step.held), step.resting, step.held)
        moves, previous = 0, np.inf
        for _ in range(_MAX_ITERATIONS):
            residual = self._residual(x, step, excused, terms)
            residual[layout.pinned] = x[layout.pinned] - level[layout.pinned]
            error = (np.abs(residual) / self._tolerance).max()
            settled = error <= 1
            anew = not settled and (self._factored is not layout or error > _CONTRACTION * previous)
            if anew and not self._factorise(step, x, layout, terms):
                break
            ahead, previous = x if settled else x - self._solve(residual), error
            if settled or (anew and moves < _MOVES_AHEAD):
                moved = self._move_stations(step, ahead, layout, excused, moves >= _MOVES_TOGETHER)
                if moved is not layout:
                    layout, moves, previous = moved, moves + 1, np.inf
                    terms = links.equations(step.number, layout.shut, layout.at_target)
                    continue
                self._refuse_contradiction(step, ahead)
            if settled:
                return self._finished(step, x, layout, excused)
            swing = np.abs(ahead[:points] / x[:points] - 1).max()
            x = ahead if swing <= 0.5 else x + (ahead - x) * 0.5 / swing  # no pressure may halve at once
        self._factored = None
        return None

    def _factorise(self, step: Step, x: np.ndarray, layout: Layout, terms: tuple) -> bool:
        least_flow = self.typical_flow * (1e-7 if x[self.equations.flows].any() else 0.1)
        try:
            self._solve = splu(self.equations.jacobian(x, step, layout, terms, least_flow)).solve
        except RuntimeError:
            return False
        self._factored = layout
        return True

    def _residual(self, x: np.ndarray, step: Step, excused: np.ndarray | None, terms: tuple) -> np.ndarray:
        equations, links, now = self.equations, self.links, self.equations.state(x)
        a, b, c, d = terms
        link_misses = a * x[links.outlet] + b * x[links.inlet] + c * x[equations.link_flows] - d
        residual = np.concatenate(
            [equations.surplus(x, step, now), equations.momentum(x, step, now), link_misses]
        )
        if excused is not None:
            residual[: len(excused)] -= excused
        return residual

    def _first_layout(self, step: Step, x: np.ndarray) -> Layout:
        pressure, reach = self.links.delivery(step.number, x)
        idle = self.links.has_valve[step.number] & (x[self.equations.link_flows] == 0)
        return self.equations.layout(step, idle & (x[self.links.outlet] > pressure), reach > 0)

    def _move_stations(
        self, step: Step, x: np.ndarray, layout: Layout, excused: np.ndarray | None, singly: bool
    ) -> Layout:
        """The positions that the stations take at `x`."""
        links, flow = self.links, x[self.equations.link_flows]
        if not links.is_station.any():
            return layout
        pressure, reach = links.delivery(step.number, x)
        slack = 10 * _ACCURACY * np.abs(pressure)
        pushes = pressure + links.droop * links.flow[step.number] - x[links.outlet] > slack
        shut = np.where(layout.shut, ~pushes, flow < self._backflow) & links.has_valve[step.number]
        at_target = np.where(layout.at_target, reach > -slack, reach > slack)
        if len(layout.adrift):
            # A place that holds no gas cannot wait for its pressure to move: its balance decides.
            surplus = self._left_over(step, x, layout, excused)
            spare, lacking = surplus > self.negligible, surplus < -self.negligible
            backwards = surplus[links.inlet] - surplus[links.outlet] < self._backflow
            needed = lacking[links.outlet] | spare[links.inlet]
            shut = np.where(layout.shut, (shut | backwards) & ~needed, shut)
            fed = np.isin(layout.part[links.inlet], layout.part[links.outlet[layout.shut]])
            at_target &= ~(lacking[links.inlet] & ~links.is_compressor & ~fed)
        moving = (shut != layout.shut) | (at_target != layout.at_target)
        if not moving.any():
            return layout
        if singly:
            moving &= np.cumsum(moving) == 1
        return self.equations.layout(
            step, np.where(moving, shut, layout.shut), np.where(moving, at_target, layout.at_target)
        )

    def _left_over(self, step: Step, x: np.ndarray, layout: Layout, excused: np.ndarray | None) -> np.ndarray:
        """At each point of a part that is adrift, the part's gas that has nowhere to go, or is missing."""
        surplus = self.equations.surplus(x, step, self.equations.state(x))[layout.adrift]
        surplus -= 0 if excused is None else excused[layout.adrift]
        return np.bincount(layout.part[layout.adrift], surplus, layout.part.max() + 1)[layout.part]

    def _finished(self, step: Step, x: np.ndarray, layout: Layout, excused: np.ndarray | None) -> np.ndarray:
        if len(layout.adrift):
            lacking = self._left_over(step, x, layout, excused) < -self.negligible
            if (draws := lacking & (step.injection < 0)).any() or lacking[layout.adrift].any():
                raise Stop("collapse", int((draws if draws.any() else lacking).argmax()), x)
        x = x.copy()
        x[self.equations.link_flows][layout.shut] = 0.0
        return x

    def _refuse_contradiction(self, step: Step, x: np.ndarray) -> None:
        """A station that pushes against a pressure which others hold would pass gas without end."""
        links = self.links
        sag = links.droop * (x[self.equations.link_flows] - links.flow[step.number])
        if (beyond := sag > self._contradiction).any():
            link = int(beyond.argmax())
            raise CaseError(
                f"The setting of {links.describe(link)} cannot be met, because other "
                "stations, open valves or held nodes set the same pressure. Make them agree."
            )
