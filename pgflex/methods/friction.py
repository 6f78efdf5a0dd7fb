"""The friction law (B.7) and its tangent planes, written for the pressure loss R γ in bar."""

import numpy as np
from linopy import LinearExpression

from pgflex.model import Formulation
from pgflex.model.expressions import Linear, weighted_sum
from pgflex.model.pipes import Pipes
from pgflex.solvers.program import Squares

# A line from (-a, -a²) touches the parabola u² at this share of a.
TOUCH = np.sqrt(2) - 1


def pipes_of(problem: Formulation) -> Pipes:
    assert problem.pipes is not None, "a method runs only where there are pipes"
    return problem.pipes


def friction_law(problem: Formulation, loss: Linear, flow: Linear, cone: bool = False) -> Squares:
    """loss = R m |m| / π̄, or at least that with `cone`."""
    base = weighted_sum((np.sqrt(problem.mesh.resistance.values), flow))
    return Squares.of(weighted_sum((1, loss)), base, pipes_of(problem).mean_pressure, cone)


def above_plane(
    problem: Formulation, loss: Linear, flow: Linear, slope: np.ndarray, level: np.ndarray
) -> LinearExpression:
    """How far `loss` lies above the plane R (slope m + level π̄)."""
    resistance, mean_pressure = problem.mesh.resistance.values, pipes_of(problem).mean_pressure
    return weighted_sum((1, loss), (-resistance * slope, flow), (-resistance * level, mean_pressure))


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


def limit_flows(problem: Formulation) -> None:
    """Bounds on the flow m (B.6h)."""
    mesh = problem.mesh
    problem.model["segment_flow"].update(lower=-mesh.flow_backward, upper=mesh.flow_forward)


def limit_speeds(problem: Formulation) -> tuple[str, ...]:
    """Bounds on u = m / π̄, which imply (B.6i). Only inertia can reach them. Returns their names."""
    if problem.physics != "dy":
        return ()
    pipes, mesh = pipes_of(problem), problem.mesh
    for name, sign in (("speed_forward", 1), ("speed_backward", -1)):
        excess = weighted_sum((sign, pipes.flow), (-mesh[name], pipes.mean_pressure))
        problem.model.add_constraints(excess, "<=", 0, name=name)
    return ("speed_forward", "speed_backward")
