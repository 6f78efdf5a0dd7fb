"""One step of the network by Newton's method, while its stations and throttles change position."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
from scipy.sparse.linalg import splu

from pgflex.errors import CaseError
from pgflex.simulator.equations import Equations, Regime, Step
from pgflex.simulator.throttles import OPEN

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
    """The reason why a step has no state, and the point at which that shows."""

    reason: Literal["collapse", "no convergence"]
    point: int
    state: np.ndarray | None = None  # the unknowns, if only the gas of a place that is cut off is missing


class Stepper:
    """The solver of one step. A point's `negligible` flow counts as none; `limits` are those on pressure."""

    def __init__(
        self, equations: Equations, typical_flow: float, negligible: np.ndarray, limits: tuple[float, float]
    ) -> None:
        self.equations, self.passages = equations, equations.passages
        self.typical_flow, self.negligible = typical_flow, negligible
        lowest, highest = limits
        self.floor = min(_LOWEST_PRESSURE, lowest / 2)
        self._backflow = -_BACKFLOW * negligible[self.passages.outlet]
        self._contradiction = _CONTRADICTION * highest
        self._tolerance = np.full(equations.size, _ACCURACY * highest)
        self._tolerance[equations.flows] *= 10  # only stations need the last digit, to share their flow
        # The balances are met to rounding, so that mass is conserved over many steps.
        packed = highest * equations.packing.max(initial=0)
        self._tolerance[: equations.points] = 1e-11 * max(typical_flow, 1) + 1e-13 * packed
        self._factored: Regime | None = None

    def advance(self, step: Step, guess: np.ndarray, last: np.ndarray) -> np.ndarray:
        """Return the unknowns at the end of a step. `last` is the state before, or else a guess."""
        x = self._newton(step, guess)
        if x is None or x[: self.equations.points].min() < self.floor:
            x = self._by_strides(step, last)
        return x

    def _by_strides(self, step: Step, last: np.ndarray) -> np.ndarray:
        """Go from the last state to this one in parts. That tells a collapse from a poor first guess."""
        equations, points = self.equations, self.equations.points
        now = equations.state(last)
        flow, drop = equations.surplus(last, step, now), equations.momentum(last, step, now)
        x, done, stride = last, 0.0, 0.5
        while done < 1 and stride >= _SMALLEST_STRIDE:
            goal = min(done + stride, 1.0)
            self._factored = None
            eased = replace(step, excused_flow=(1 - goal) * flow, excused_drop=(1 - goal) * drop)
            if (found := self._newton(eased, x)) is None:
                stride /= 4
            elif found[:points].min() < self.floor:
                raise Stop("collapse", int(np.argmin(found[:points])))
            else:
                x, done, stride = found, goal, 2 * stride
        if done < 1:
            left = x[:points] / last[:points]
            raise Stop("collapse" if left.min() < _CHOKED else "no convergence", int(np.argmin(left)))
        return x

    def _newton(self, step: Step, x: np.ndarray) -> np.ndarray | None:
        passages, points = self.passages, self.equations.points
        pressure, reach = passages.delivery(step.number, x)
        idle = passages.has_valve[step.number] & (x[self.equations.passage_flows] == 0)
        throttles = self.equations.throttles.position(step.number, x[self.equations.cuts])
        regime = self.equations.regime(step, idle & (x[passages.outlet] > pressure), reach > 0, throttles)
        terms = self.equations.terms(step, regime)
        level = np.where(np.isnan(step.held), step.resting, step.held)
        moves, previous = 0, np.inf
        for _ in range(_MAX_ITERATIONS):
            residual = self.equations.residual(x, step, terms)
            residual[regime.pinned] = x[regime.pinned] - level[regime.pinned]
            error = (np.abs(residual) / self._tolerance).max()
            settled = error <= 1
            anew = not settled and (self._factored is not regime or error > _CONTRACTION * previous)
            if anew and not self._factorise(step, x, regime, terms):
                break
            ahead, previous = x if settled else x - self._solve(residual), error
            if settled or (anew and moves < _MOVES_AHEAD):
                moved = self._move_stations(step, ahead, regime, moves >= _MOVES_TOGETHER)
                moved = self._move_throttles(step, ahead, regime) if moved is regime else moved
                if moved is not regime:
                    regime, moves, previous = moved, moves + 1, np.inf
                    terms = self.equations.terms(step, regime)
                    continue
                self._refuse_contradiction(step, ahead)
            if settled:
                return self._finished(step, x, regime)
            swing = np.abs(ahead[:points] / x[:points] - 1).max()
            x = ahead if swing <= 0.5 else x + (ahead - x) * 0.5 / swing  # no pressure may halve at once
        self._factored = None
        return None

    def _factorise(self, step: Step, x: np.ndarray, regime: Regime, terms: tuple) -> bool:
        least_flow = self.typical_flow * (1e-7 if x[self.equations.flows].any() else 0.1)
        jacobian = self.equations.jacobian(x, step, regime, terms, least_flow)
        try:
            # SuperLU solves three times as fast with the factors of the transpose, and without padding them.
            self._solve = partial(splu(jacobian.T.tocsc(), relax=1).solve, trans="T")
        except RuntimeError:
            return False
        self._factored = regime
        return True

    def _move_stations(self, step: Step, x: np.ndarray, regime: Regime, singly: bool) -> Regime:
        """The positions that the stations take at `x`."""
        passages, flow = self.passages, x[self.equations.passage_flows]
        if not passages.is_station.any():
            return regime
        pressure, reach = passages.delivery(step.number, x)
        slack = 10 * _ACCURACY * np.abs(pressure)
        pushes = pressure + passages.droop * passages.flow[step.number] - x[passages.outlet] > slack
        shut = np.where(regime.shut, ~pushes, flow < self._backflow) & passages.has_valve[step.number]
        at_target = np.where(regime.at_target, reach > -slack, reach > slack)
        if len(regime.adrift):
            # A place that holds no gas cannot wait for its pressure to move: its balance decides.
            surplus = self._left_over(step, x, regime)
            spare, lacking = surplus > self.negligible, surplus < -self.negligible
            backwards = surplus[passages.inlet] - surplus[passages.outlet] < self._backflow
            needed = lacking[passages.outlet] | spare[passages.inlet]
            shut = np.where(regime.shut, (shut | backwards) & ~needed, shut)
            fed = np.isin(regime.part[passages.inlet], regime.part[passages.outlet[regime.shut]])
            at_target &= ~(lacking[passages.inlet] & ~passages.is_compressor & ~fed)
        moving = (shut != regime.shut) | (at_target != regime.at_target)
        if not moving.any():
            return regime
        if singly:
            waits = np.cumsum(moving) > 1
            shut, at_target = np.where(waits, [regime.shut, regime.at_target], [shut, at_target])
        return self.equations.regime(step, shut, at_target, regime.throttles)

    def _move_throttles(self, step: Step, x: np.ndarray, regime: Regime) -> Regime:
        throttles = self.equations.throttles
        if not len(node := throttles.node):
            return regime
        above = x[node] - throttles.limit[step.number]
        if len(regime.adrift):  # where nothing holds gas, a surplus raises the pressure at once
            surplus = self._left_over(step, x, regime)[node]
            above = np.where(np.abs(surplus) > self.negligible[node], np.copysign(np.inf, surplus), above)
        moved = throttles.moved(step.number, regime.throttles, above, x[self.equations.cuts])
        if (moved == regime.throttles).all():
            return regime
        return self.equations.regime(step, regime.shut, regime.at_target, moved)

    def _left_over(self, step: Step, x: np.ndarray, regime: Regime) -> np.ndarray:
        """At each point of a part that is adrift, the part's gas that has nowhere to go, or is missing."""
        surplus = self.equations.surplus(x, step, self.equations.state(x))[regime.adrift]
        return np.bincount(regime.part[regime.adrift], surplus, regime.part.max() + 1)[regime.part]

    def _finished(self, step: Step, x: np.ndarray, regime: Regime) -> np.ndarray:
        if len(regime.adrift):
            lacking = self._left_over(step, x, regime) < -self.negligible
            if (draws := lacking & (step.injection < 0)).any() or lacking[regime.adrift].any():
                raise Stop("collapse", int((draws if draws.any() else lacking).argmax()), x)
        x = x.copy()
        x[self.equations.passage_flows][regime.shut] = 0.0
        x[self.equations.cuts][regime.throttles == OPEN] = 0.0
        return x

    def _refuse_contradiction(self, step: Step, x: np.ndarray) -> None:
        """A station that pushes against a pressure which others hold would pass gas without end."""
        passages = self.passages
        sag = passages.droop * (x[self.equations.passage_flows] - passages.flow[step.number])
        if (beyond := sag > self._contradiction).any():
            raise CaseError(
                f"The setting of {passages.describe(int(beyond.argmax()))} cannot be met, because other "
                "stations, open valves or held nodes set the same pressure. Make them agree."
            )
