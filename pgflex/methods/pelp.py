"""Polyhedral envelopes: three planes under the friction law and three over it. Gives a lower bound."""

from pgflex.methods.compression import add_power_envelope
from pgflex.methods.friction import limit_flows, plane, planes_below
from pgflex.methods.runner import Runner, Solution
from pgflex.model.linear import LinearModel


def solve(model: LinearModel, run: Runner) -> Solution:
    model = model.copy()
    return run.optimise("Solving pelp", model, lazy=add_envelope(model))


def add_envelope(model: LinearModel) -> tuple[str, ...]:
    """The planes (C.3) to (C.5), as tangents in u. Returns the constraints that seldom bind."""
    add_power_envelope(model)
    if (pipes := model.pipes) is None:
        return ()
    case = model.case
    backward, forward = model.by_step(case.speed_backward).array, model.by_step(case.speed_forward).array
    limit_flows(model)
    for number, (slope, level) in enumerate(planes_below(backward, forward)):
        model.require(f"envelope_below_{number}", pipes.loss >= plane(model, pipes.flow, slope, level))
    # The law is odd, so the planes over it are those under its mirror image.
    for number, (slope, level) in enumerate(planes_below(forward, backward)):
        model.require(f"envelope_above_{number}", pipes.loss <= plane(model, pipes.flow, slope, -level))
    model.require("loss_forward", pipes.loss <= case.loss_forward)
    model.require("loss_backward", pipes.loss >= -case.loss_backward)
    return ("loss_forward", "loss_backward")
