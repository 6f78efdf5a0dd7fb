"""Flow and friction split by direction, with one binary: the base of milp, misocp and minlp."""

from dataclasses import dataclass

import numpy as np

from pgflex.algebra.expressions import Expression
from pgflex.methods import nlp, pelp
from pgflex.methods.compression import add_power_envelope
from pgflex.methods.friction import limit_flows, pipes_of, plane
from pgflex.methods.runner import Runner, Solution
from pgflex.methods.search import search
from pgflex.model.linear import LinearModel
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
    """A copy of a problem with m = m⁺ - m⁻ and γ = γ⁺ - γ⁻, where only one side of each is in use."""

    def __init__(self, shared: LinearModel, overestimator: bool) -> None:
        self.shared, self.overestimator = shared, overestimator
        self.physical: Solution | None = None
        self.model = model = shared.copy()
        case, pipes = model.case, pipes_of(model)
        limit_flows(model)
        add_power_envelope(model)
        self.is_forward = model.add_variable("is_forward", "segment", 0, 1, "1", integer=True)
        self.sides = []
        for name, opposite, in_use in (
            ("forward", "backward", self.is_forward),
            ("backward", "forward", 1 - self.is_forward),
        ):
            parts = []
            for part, unit in (("flow", "kg/s"), ("loss", "bar")):
                most = getattr(case, f"{part}_{name}")
                parts.append(model.add_variable(f"{part}_{name}", "segment", 0, most, unit))
                model.require(f"{part}_{name}_switch", parts[-1] <= most * in_use)
            speeds = (getattr(case, f"speed_{way}").array for way in (name, opposite))
            self.sides.append(side := Side(name, parts[0], parts[1], *speeds))
            model.require(f"speed_{name}", side.flow <= side.speed * pipes.mean_pressure)
            if overestimator:
                model.require(f"overestimator_{name}", side.loss <= plane(model, side.flow, side.speed, 0))
        forward, backward = self.sides
        model.require("flow_split", pipes.flow == forward.flow - backward.flow)
        model.require("loss_split", pipes.loss == forward.loss - backward.loss)

    def search(self, name: str, run: Runner, nonlinear: tuple[Nonlinear, ...], mip_gap: float) -> Solution:
        """A physical schedule is an incumbent. With the overestimator, pelp gives a bound."""
        return search(
            name,
            self.model,
            run,
            nonlinear,
            mip_gap,
            self._incumbent,
            self._bound if self.overestimator else None,
        )

    def _bound(self, run: Runner) -> Solution:
        """The choice of a problem's own integers has searched pelp already."""
        return self.physical if self.physical and self.shared.has_choice else pelp.solve(self.shared, run)

    def _incumbent(self, run: Runner) -> tuple[Solution, list[tuple[Expression, np.ndarray]]]:
        self.physical = physical = nlp.solve(self.shared, run)
        pipes = pipes_of(self.shared)
        flow, loss = physical(pipes.flow), physical(pipes.loss)
        added = [(self.is_forward, flow >= 0)]
        for side, sign in zip(self.sides, (1, -1), strict=True):
            in_use = (flow >= 0) == (sign > 0)
            added += [(side.flow, sign * flow * in_use), (side.loss, (sign * loss).clip(0) * in_use)]
        return physical, added
