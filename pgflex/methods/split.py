"""Flow and friction split by direction, with one binary: the base of milp, misocp and minlp."""

from dataclasses import dataclass

import numpy as np

from pgflex.algebra.expressions import Expression
from pgflex.methods import nlp, pelp
from pgflex.methods.runner import Runner, Solution
from pgflex.methods.search import search
from pgflex.model.laws.friction import pipes_of
from pgflex.model.linear import LinearModel
from pgflex.options import Method
from pgflex.solvers.program import Nonlinear


@dataclass(frozen=True)
class Side:
    """One direction: m⁺ and R γ⁺, or m⁻ and R γ⁻, with the highest u this way and the other."""

    name: str
    flow: Expression
    loss: Expression
    speed: np.ndarray
    opposite_speed: np.ndarray


class Split:
    """A copy of a model with m = m⁺ - m⁻ and γ = γ⁺ - γ⁻, where only one side of each is in use."""

    def __init__(self, shared: LinearModel, overestimator: bool) -> None:
        self.shared, self.overestimator = shared, overestimator
        self.physical: Solution | None = None
        self.model = model = shared.bounded()
        self.pipes = pipes = pipes_of(model)
        model.add_envelopes(but=pipes)
        self.is_forward = model.add_variable("is_forward", "segment", 0, 1, "1", integer=True)
        self.sides = []
        for name, opposite, in_use in (
            ("forward", "backward", self.is_forward),
            ("backward", "forward", 1 - self.is_forward),
        ):
            parts = []
            for part, unit in (("flow", "kg/s"), ("loss", "bar")):
                most = getattr(model.case, f"{part}_{name}")
                parts.append(model.add_variable(f"{part}_{name}", "segment", 0, most, unit))
                model.require(f"{part}_{name}_switch", parts[-1] <= most * in_use)
            speeds = (getattr(model.case, f"speed_{way}").array for way in (name, opposite))
            self.sides.append(side := Side(name, parts[0], parts[1], *speeds))
            model.require(f"speed_{name}", side.flow <= side.speed * pipes.mean_pressure)
            if overestimator:
                model.require(f"overestimator_{name}", side.loss <= pipes.plane(side.flow, side.speed, 0))
        forward, backward = self.sides
        model.require("flow_split", pipes.flow == forward.flow - backward.flow)
        model.require("loss_split", pipes.loss == forward.loss - backward.loss)

    def search(self, method: Method, run: Runner, laws: tuple[Nonlinear, ...], mip_gap: float) -> Solution:
        """A physical schedule is an incumbent. With the overestimator, pelp gives a bound."""
        find_bound = self._bound if self.overestimator else None
        return search(method, self.model, run, laws, mip_gap, self._incumbent, find_bound)

    def _bound(self, run: Runner) -> Solution:
        """The choice of a model's own integers has searched pelp already."""
        return self.physical if self.physical and self.shared.has_choice else pelp.solve(self.shared, run)

    def _incumbent(self, run: Runner) -> tuple[Solution, list[tuple[Expression, np.ndarray]]]:
        self.physical = physical = nlp.solve(self.shared, run)
        flow, loss = physical(self.pipes.flow), physical(self.pipes.loss)
        added = [(self.is_forward, flow >= 0)]
        for side, sign in zip(self.sides, (1, -1), strict=True):
            in_use = (flow >= 0) == (sign > 0)
            added += [(side.flow, sign * flow * in_use), (side.loss, (sign * loss).clip(0) * in_use)]
        return physical, added
