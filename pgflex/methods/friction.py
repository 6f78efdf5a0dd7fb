"""The friction law (B.7) and its tangent planes, written for the pressure loss R γ in bar."""

from typing import Any

import numpy as np

from pgflex.algebra.expressions import Expression
from pgflex.components.pipe import Pipes
from pgflex.methods.compression import power_laws
from pgflex.model.linear import LinearModel
from pgflex.solvers.laws import SignedSquare
from pgflex.solvers.program import Affine, Nonlinear

# A line from (-a, -a²) touches the parabola u² at this share of a.
TOUCH = np.sqrt(2) - 1


def pipes_of(model: LinearModel) -> Pipes:
    assert model.pipes is not None, "a method runs only where there are pipes"
    return model.pipes


def friction_law(model: LinearModel, side: Any = None, cone: bool = False) -> Nonlinear:
    """loss = R m |m| / π̄, or at least that with `cone`, for the pipes or for one `side` of their flow."""
    pipes = pipes_of(model)
    loss, flow = (side or pipes).loss, (side or pipes).flow
    parts = loss, np.sqrt(model.case.resistance) * flow, pipes.mean_pressure
    value, *arguments = (Affine.of(part.labels, part.coefficients, part.constant) for part in parts)
    return Nonlinear(SignedSquare(), value, tuple(arguments), cone)


def exact_laws(model: LinearModel) -> tuple[Nonlinear, ...]:
    return (*([friction_law(model)] if model.pipes else []), *power_laws(model))


def plane(model: LinearModel, flow: Expression, slope: np.ndarray, level: np.ndarray | float) -> Expression:
    """The plane that stands in for R m |m| / π̄."""
    return model.case.resistance * (slope * flow + level * pipes_of(model).mean_pressure)


def tangent(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Slope and level of the plane that touches the law along m = u π̄."""
    return 2 * np.abs(u), -u * np.abs(u)


def planes_below(backward: np.ndarray, forward: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Three planes that lie under u |u| for every u from -backward to forward, as (slope, level)."""
    first = TOUCH * backward
    # Where even the first tangent would touch beyond the range, only the chord is valid.
    chord_slope = (backward**2 + forward**2) / np.maximum(backward + forward, np.finfo(float).tiny)
    chord = chord_slope, forward**2 - chord_slope * forward
    planes = [np.where(first < forward, tangent(u), chord) for u in (first, (first + forward) / 2, forward)]
    return [(slope, level) for slope, level in planes]


def limit_flows(model: LinearModel) -> None:
    """Bounds on the flow m (B.6h)."""
    if model.pipes:
        model.bound("segment_flow", -model.case.flow_backward, model.case.flow_forward)


def limit_speeds(model: LinearModel) -> tuple[str, ...]:
    """Bounds on u = m / π̄, which imply (B.6i). Only inertia can reach them. Returns their names."""
    if model.physics != "dy" or model.pipes is None:
        return ()
    pipes, case = pipes_of(model), model.case
    model.require("speed_forward", pipes.flow <= case.speed_forward * pipes.mean_pressure)
    model.require("speed_backward", -pipes.flow <= case.speed_backward * pipes.mean_pressure)
    return ("speed_forward", "speed_backward")
