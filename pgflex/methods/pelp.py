"""Polyhedral envelopes: three planes under the friction law and three over it. Gives a lower bound."""

from pgflex.methods.friction import above_plane, limit_flows, pipes_of, planes_below
from pgflex.methods.run import Run, Solution
from pgflex.model import Formulation


def solve(problem: Formulation, run: Run) -> Solution:
    problem = problem.copy()
    return run.optimise("Solving pelp", problem, lazy=add_envelope(problem))


def add_envelope(problem: Formulation) -> tuple[str, ...]:
    """The planes (C.3) to (C.5), as tangents in u. Returns the constraints that seldom bind."""
    pipes, mesh, model = pipes_of(problem), problem.mesh, problem.model
    backward, forward = mesh.speed_backward.values, mesh.speed_forward.values
    limit_flows(problem)
    for number, (slope, level) in enumerate(planes_below(backward, forward)):
        above = above_plane(problem, pipes.loss, pipes.flow, slope, level)
        model.add_constraints(above, ">=", 0, name=f"envelope_below_{number}")
    # The law is odd, so the planes over it are those under its mirror image.
    for number, (slope, level) in enumerate(planes_below(forward, backward)):
        above = above_plane(problem, pipes.loss, pipes.flow, slope, -level)
        model.add_constraints(above, "<=", 0, name=f"envelope_above_{number}")
    model.add_constraints(pipes.loss, "<=", mesh.loss_forward, name="loss_forward")
    model.add_constraints(pipes.loss, ">=", -mesh.loss_backward, name="loss_backward")
    return ("loss_forward", "loss_backward")
