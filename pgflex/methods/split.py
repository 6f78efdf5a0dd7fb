"""Flow and friction split by direction, with one binary: the base of milp, misocp and minlp."""

from dataclasses import dataclass

import numpy as np
from linopy import Variable

from pgflex.methods import nlp, pelp
from pgflex.methods.friction import above_plane, limit_flows, pipes_of
from pgflex.methods.run import Run, Solution
from pgflex.methods.search import search
from pgflex.model import Formulation
from pgflex.model.draft import add_variable
from pgflex.model.expressions import weighted_sum
from pgflex.solvers.program import Squares


@dataclass(frozen=True)
class Side:
    """One direction: m⁺ and R γ⁺, or m⁻ and R γ⁻, with the highest u this way and the other."""

    name: str
    flow: Variable
    loss: Variable
    speed: np.ndarray
    opposite_speed: np.ndarray


class Split:
    """A copy of a problem with m = m⁺ - m⁻ and γ = γ⁺ - γ⁻, where only one side of each is in use."""

    def __init__(self, shared: Formulation, overestimator: bool) -> None:
        self.shared, self.overestimator = shared, overestimator
        self.problem = problem = shared.copy()
        model, mesh, pipes = problem.model, problem.mesh, pipes_of(problem)
        coords = [mesh.indexes["time"], mesh.indexes["segment"]]
        limit_flows(problem)
        self.is_forward = model.add_variables(coords=coords, name="is_forward", binary=True)
        self.sides = []
        for name, opposite, sign in (("forward", "backward", 1), ("backward", "forward", -1)):
            parts = []
            for part, scale in (("flow", problem.scales.flow), ("loss", problem.scales.pressure)):
                most = mesh[f"{part}_{name}"]
                parts.append(add_variable(model, f"{part}_{name}", coords, 0, most, scale))
                switched = weighted_sum((1, parts[-1]), (-sign * most, self.is_forward))
                model.add_constraints(switched, "<=", most * (sign < 0), name=f"{part}_{name}_switch")
            side = Side(
                name, parts[0], parts[1], mesh[f"speed_{name}"].values, mesh[f"speed_{opposite}"].values
            )
            self.sides.append(side)
            within = weighted_sum((1, side.flow), (-side.speed, pipes.mean_pressure))
            model.add_constraints(within, "<=", 0, name=f"speed_{name}")
            if overestimator:
                above = above_plane(problem, side.loss, side.flow, side.speed, 0 * side.speed)
                model.add_constraints(above, "<=", 0, name=f"overestimator_{name}")
        forward, backward = self.sides
        model.add_constraints(pipes.flow - forward.flow + backward.flow == 0, name="flow_split")
        model.add_constraints(pipes.loss - forward.loss + backward.loss == 0, name="loss_split")

    def search(self, name: str, run: Run, squares: tuple[Squares, ...], mip_gap: float) -> Solution:
        """A physical schedule is an incumbent. With the overestimator, pelp gives a bound."""
        bound = (lambda aside: pelp.solve(self.shared, aside)) if self.overestimator else None
        return search(name, self.problem, run, squares, mip_gap, self._incumbent, bound)

    def _incumbent(self, run: Run) -> tuple[Solution, list[tuple[Variable, np.ndarray]]]:
        physical = nlp.solve(self.shared, run)
        pipes = pipes_of(self.shared)
        flow, loss = physical(pipes.flow), physical(pipes.loss)
        added = [(self.is_forward, flow >= 0)]
        for side, sign in zip(self.sides, (1, -1), strict=True):
            in_use = (flow >= 0) == (sign > 0)
            added += [(side.flow, sign * flow * in_use), (side.loss, (sign * loss).clip(0) * in_use)]
        return physical, added
