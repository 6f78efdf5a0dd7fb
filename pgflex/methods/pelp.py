"""Polyhedral envelopes: three planes under the friction law and three over it. Gives a lower bound."""

from pgflex.methods.compression import add_power_envelope
from pgflex.methods.friction import limit_flows, plane, planes_below
from pgflex.methods.runner import Runner, Solution
from pgflex.model.linear import LinearModel


def solve(problem: LinearModel, run: Runner) -> Solution:
    problem = problem.copy()
    return run.optimise("Solving pelp", problem, lazy=add_envelope(problem))


def add_envelope(problem: LinearModel) -> tuple[str, ...]:
    """The planes (C.3) to (C.5), as tangents in u. Returns the constraints that seldom bind."""
    add_power_envelope(problem)
    if (pipes := problem.pipes) is None:
        return ()
    case = problem.case
    backward, forward = problem.by_step(case.speed_backward).array, problem.by_step(case.speed_forward).array
    limit_flows(problem)
    for number, (slope, level) in enumerate(planes_below(backward, forward)):
        problem.require(f"envelope_below_{number}", pipes.loss >= plane(problem, pipes.flow, slope, level))
    # The law is odd, so the planes over it are those under its mirror image.
    for number, (slope, level) in enumerate(planes_below(forward, backward)):
        problem.require(f"envelope_above_{number}", pipes.loss <= plane(problem, pipes.flow, slope, -level))
    problem.require("loss_forward", pipes.loss <= case.loss_forward)
    problem.require("loss_backward", pipes.loss >= -case.loss_backward)
    return ("loss_forward", "loss_backward")
