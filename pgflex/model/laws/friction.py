"""The friction law (B.7), written for the pressure loss R γ in bar: loss = R m |m| / π̄."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pgflex.algebra.expressions import Expression
from pgflex.mesh.topology import end_nodes
from pgflex.model.linear import Law, LinearModel, nonlinear
from pgflex.solvers.laws import SignedSquare
from pgflex.solvers.program import Nonlinear

TOUCH = np.sqrt(2) - 1  # a line from (-a, -a²) touches the parabola u² at this share of a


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


@dataclass(frozen=True, eq=False)
class Friction(Law):
    """Expressions over time and segment. Only end pressures and `flow` are variables; the rest follows."""

    resistance: Any  # R
    pressure_from: Expression
    pressure_to: Expression
    mean_pressure: Expression  # π̄
    flow: Expression  # m
    inflow: Expression
    outflow: Expression
    loss: Expression  # R γ: the part of the pressure drop that friction must explain
    # For flows and mean pressures, the slope, level and offset of a plane to take instead of the tangent.
    stand_in: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, ...]] | None = None

    name, called, unit, tolerance = "friction", "friction law", "bar", 2e-5

    @property
    def arguments(self) -> tuple[Expression, ...]:
        return self.flow, self.mean_pressure

    def arguments_in(self, result: xr.Dataset) -> list[np.ndarray]:
        flows, pressures = [], []
        if "pipe" in result.dims:
            flows.append((result["segment_inflow"].values + result["segment_outflow"].values) / 2)
            pressures.append(
                (result["segment_pressure_from"].values + result["segment_pressure_to"].values) / 2
            )
        if "resistor" in result.dims:
            flows.append(result["resistor_flow"].values)
            pressures.append(result["pressure"].values[:, end_nodes(result, ["resistor"])].mean(axis=1))
        return [np.hstack(flows), np.hstack(pressures)]

    def steps(self) -> list[tuple[Expression, str]]:
        return [(self.flow, "kg/s"), (self.mean_pressure, "bar")]

    def exact(self, side: Any = None, cone: bool = False) -> tuple[Nonlinear, ...]:
        """With `cone` the loss may be higher. A `side` has the flow and the loss of one direction."""
        loss, flow = (side or self).loss, (side or self).flow
        return (
            nonlinear(SignedSquare(), loss, np.sqrt(self.resistance) * flow, self.mean_pressure, cone=cone),
        )

    def plane(self, flow: Expression, slope: np.ndarray, level: np.ndarray | float) -> Expression:
        """The plane that stands in for R m |m| / π̄."""
        return self.resistance * (slope * flow + level * self.mean_pressure)

    def missed_tangent(self, point: Sequence[np.ndarray]) -> Expression:
        slope, level, offset = self.stand_in(*point) if self.stand_in else (*tangent(point[0] / point[1]), 0)
        return self.loss - self.plane(self.flow, slope, level) - offset * self.resistance.array

    def add_bounds(self, model: LinearModel) -> None:
        """On the flow m (B.6h)."""
        model.bound("segment_flow", -model.case.flow_backward, model.case.flow_forward)

    def add_domain(self, model: LinearModel) -> tuple[str, ...]:
        """Limits on u = m / π̄, which imply (B.6i). Only inertia can reach them."""
        if model.options.physics != "dy":
            return ()
        model.require("speed_forward", self.flow <= model.case.speed_forward * self.mean_pressure)
        model.require("speed_backward", -self.flow <= model.case.speed_backward * self.mean_pressure)
        return ("speed_forward", "speed_backward")

    def add_envelope(self, model: LinearModel) -> tuple[str, ...]:
        """The planes (C.3) to (C.5), as tangents in u."""
        case, rows = model.case, self.envelope
        backward, forward = (model.by_step(each).array for each in (case.speed_backward, case.speed_forward))
        for number, (slope, level) in enumerate(planes_below(backward, forward)):
            model.require(f"{rows}below_{number}", self.loss >= self.plane(self.flow, slope, level))
        # The law is odd, so the planes over it are those under its mirror image.
        for number, (slope, level) in enumerate(planes_below(forward, backward)):
            model.require(f"{rows}above_{number}", self.loss <= self.plane(self.flow, slope, -level))
        model.require(f"{rows}forward", self.loss <= case.loss_forward)
        model.require(f"{rows}backward", self.loss >= -case.loss_backward)
        return (f"{rows}forward", f"{rows}backward")


def pipes_of(model: LinearModel) -> Friction:
    """The friction law of a model that `has_pipes`."""
    return next(law for law in model.laws if isinstance(law, Friction))
