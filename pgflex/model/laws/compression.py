"""The law of compressor power: power = work ((outlet / inlet)^exponent - 1)."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np
import xarray as xr

from pgflex.algebra.expressions import Expression
from pgflex.components.compressor import work_per_flow
from pgflex.components.station import Machine
from pgflex.mesh.topology import end_nodes, places
from pgflex.model.coefficients import Case
from pgflex.model.linear import Law, LinearModel, nonlinear
from pgflex.solvers.laws import PowerOfRatio
from pgflex.solvers.program import Nonlinear


@dataclass(frozen=True, eq=False)
class Compression(Law):
    """Over time and compressor, where it `applies`."""

    power: Expression
    machine: Machine
    work_per_flow: Any
    exponent: Any
    applies: Any

    name, called, unit, tolerance = "power", "compressor_power", "MW", 2e-4

    @property
    def work(self) -> Expression:
        return self.work_per_flow * self.machine.flow

    @property
    def arguments(self) -> tuple[Expression, ...]:
        return tuple(
            each.over(self.power.coords) for each in (self.work, self.machine.outlet, self.machine.inlet)
        )

    def arguments_in(self, result: xr.Dataset) -> list[np.ndarray]:
        """A machine that stands still is taken at a ratio of 1."""
        state = result["compressor_state"].values
        start, end = (result["pressure"].values[:, each] for each in end_nodes(result, ["compressor"]))
        inlet, outlet = np.where(state == "reverse", [end, start], [start, end])
        runs = np.isin(state, ("active", "reverse"))
        work = work_per_flow(Case(result)).array * np.abs(result["compressor_flow"].values)
        return [work * runs, np.where(runs, outlet, inlet), inlet]

    def steps(self) -> list[tuple[Expression, str]]:
        lift = self.machine.outlet - self.machine.inlet
        return [(self.machine.flow * self.applies, "kg/s"), (lift * self.applies, "bar")]

    def exact(self) -> tuple[Nonlinear, ...]:
        applies, exponents = (each.over(self.power.coords).ravel() for each in (self.applies, self.exponent))
        return tuple(
            nonlinear(PowerOfRatio(exponent), self.power, *self.arguments).mapped(
                itemgetter(applies & (exponents == exponent))
            )
            for exponent in np.unique(exponents[applies]).tolist()
        )

    def missed_tangent(self, point: Sequence[np.ndarray]) -> Expression:
        function = PowerOfRatio(self.exponent.over(self.power.coords))
        tangent = Expression.of(function.value(*point), self.power.coords)
        for slope, argument, value in zip(function.gradient(*point), self.arguments, point, strict=True):
            tangent += slope * (argument - value)
        return (self.power - tangent) * self.applies

    def add_envelope(self, model: LinearModel) -> tuple[str, ...]:
        """McCormick's planes for work times head, h = r^exponent - 1, with planes for h in the pressures."""
        case, inlet, outlet = model.case, self.machine.inlet, self.machine.outlet
        lowest, highest = _inlet_range(model)
        low, high = case.ratio_min, case.ratio_max
        least_head, most_head = low**self.exponent - 1, high**self.exponent - 1
        # The head is concave in the ratio r, and r - low = (outlet - low inlet) / inlet.
        chord = (most_head - least_head) / np.maximum(high - low, np.finfo(float).tiny)
        under = [
            least_head + chord / highest * (outlet - low * inlet),
            most_head - chord / lowest * (high * inlet - outlet),
        ]
        over = least_head + self.exponent * low ** (self.exponent - 1) / lowest * (outlet - low * inlet)
        least = self.work_per_flow * case.compressor_flow_min * ~self.machine.runs.is_chosen
        is_limited = np.isfinite(case.compressor_flow_max)
        most = self.work_per_flow * is_limited.choose(case.compressor_flow_max, 0)

        def require(name: str, excess: Expression, where: Any = True) -> None:
            model.require(self.envelope + name, excess <= 0, where=self.applies & where)

        require("least", self.work * least_head - self.power)
        require("most", self.power - self.work * most_head)
        for number, head in enumerate(under):
            require(
                f"below_{number}",
                self.work * least_head + least * (head - least_head) - self.power,
                least > 0,
            )
            require(
                f"below_{number + 2}",
                self.work * most_head + most * (head - most_head) - self.power,
                is_limited,
            )
        require("above_0", self.power - self.work * most_head - least * (over - most_head), least > 0)
        require("above_1", self.power - self.work * least_head - most * (over - least_head), is_limited)
        return ()


def _inlet_range(model: LinearModel) -> tuple[Any, Any]:
    """Over both ends, since either may be the inlet."""
    case, index = model.case, model.case.coords["compressor"]
    ends = [places(model.mesh, f"compressor_{side}") for side in ("from", "to")]
    lowest, highest = (
        [each.take(end, index) for end in ends] for each in (case.point_lowest, case.point_highest)
    )
    low = np.minimum(*lowest)
    # The loss may take all of a low limit, but the machine must still reach the outlet's.
    behind_loss = np.maximum(low - case.compressor_pressure_loss_in, low / np.maximum(case.ratio_max, 1))
    return behind_loss, np.maximum(*highest)
