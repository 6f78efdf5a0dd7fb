"""How far inside each limit a schedule must stay, for its replay to stay within the limit itself."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from linopy import LinearExpression

from pgflex.hold.overshoot import Overshoot, overshoots
from pgflex.methods.run import Solution
from pgflex.model import Formulation
from pgflex.model.draft import add_variable
from pgflex.model.expressions import ends, total_cost, weighted_sum
from pgflex.simulator.verdict import holds

_SURPLUS = 0.08  # on top of the overshoot, which changes a little with the schedule
_PAD = 3  # times the replay's tolerance
_ESCALATION = 1.5  # of the step inwards, each time that a limit is broken in spite of its margin
_TRIM = 0.8  # of the margin that a replay did not need
_BREACH_PRICE = 1e3  # of a step's cost, for passing a margin by a typical value. That is above any shedding
# These get a margin before they break, or the optimum would move onto them next.
_FORESEEN = ("pressure_min", "pressure_max", "ratio_min", "ratio_max")


@dataclass(frozen=True)
class Margin:
    """`value` rises by as much as a limit's excess does. Arrays are over time and the limit's table."""

    value: LinearExpression
    scale: float
    size: np.ndarray
    limit: np.ndarray  # the `value` that is on the limit itself
    breaches: np.ndarray  # how often the limit was broken in spite of a margin

    def after(self, solution: Solution, found: Overshoot, is_foreseen: bool, holding: bool) -> "Margin":
        """Margins grow until the replay holds, and then shrink towards what it needed."""
        applies = found.is_broken | (self.size > 0) | (is_foreseen & (found.size > found.tolerance))
        needed = np.where(applies, (1 + _SURPLUS) * found.size.clip(0) + _PAD * found.tolerance, 0)
        again = found.is_broken & (self.size > 0)
        breaches = self.breaches + again
        if holding:
            size = self.size - _TRIM * (self.size - needed).clip(0) if self.size.any() else needed
        else:
            size = np.maximum(needed, self.size + np.where(again, _ESCALATION**breaches * found.excess, 0))
        limit = solution(self.value) - found.planned
        return replace(self, size=size * found.is_free, limit=limit, breaches=breaches)


@dataclass(frozen=True)
class Margins:
    by_limit: dict[str, Margin]
    whole_cost: float
    are_soft: bool = False  # whether they may be passed at a price
    may_mend: bool = False  # whether one of them answers for a limit that the last replay broke

    @classmethod
    def none(cls, problem: Formulation, whole_cost: float) -> "Margins":
        blank = {
            name: Margin(value, scale, *np.zeros((3, *value.const.shape)))
            for name, value, scale in _values(problem)
        }
        return cls(blank, whole_cost)

    def learn(self, solution: Solution, plan: xr.Dataset, replayed: xr.Dataset) -> "Margins":
        """The margins after a replay, by how far it overshoots its plan."""
        found = {name: each for name, each in overshoots(plan, replayed) if name in self.by_limit}
        by_limit = {
            name: self.by_limit[name].after(solution, each, name in _FORESEEN, holds(replayed))
            for name, each in found.items()
        }
        return replace(self, by_limit=by_limit, may_mend=any(each.is_broken.any() for each in found.values()))

    def kept_by(self, solution: Solution) -> "Margins":
        """Hard margins that are no wider than a solution keeps."""
        by_limit = {
            name: replace(margin, size=np.minimum(margin.size, margin.limit - solution(margin.value)))
            for name, margin in self.by_limit.items()
        }
        return replace(self, by_limit=by_limit, are_soft=False) if self.are_soft else self

    def imposed(self, problem: Formulation) -> Formulation:
        problem = problem.copy()
        model = problem.model
        for name, margin in self.by_limit.items():
            if not (applies := margin.size > 0).any():
                continue
            value = LinearExpression(margin.value.data, model)
            like = value.const
            if self.are_soft:
                coords, upper = [like.indexes[dim] for dim in like.dims], np.where(applies, np.inf, 0)
                breach = add_variable(model, f"_breach_{name}", coords, 0, upper, margin.scale)
                price = _BREACH_PRICE * self.whole_cost / margin.scale / problem.mesh.sizes["time"]
                cost = total_cost(model, [(price, breach)], []) + model.objective.expression
                model.add_objective(cost, overwrite=True, scaling=model.objective.scaling)
                value = weighted_sum((1, value), (-1, breach))
            ceiling = like.copy(data=np.where(applies, margin.limit - margin.size, 0))
            model.add_constraints(value, "<=", ceiling, name=f"_margin_{name}", mask=like.copy(data=applies))
        return problem


def _values(problem: Formulation) -> Iterator[tuple[str, LinearExpression, float]]:
    model, mesh, scales = problem.model, problem.mesh, problem.scales
    ranged = {"pressure": scales.pressure} | dict.fromkeys(
        ("supply", "compressor_flow", "control_valve_flow"), scales.flow
    )
    for name in (name for name in ranged if name in model.variables):
        yield f"{name}_min", weighted_sum((-1, model[name])), ranged[name]
        yield f"{name}_max", weighted_sum((1, model[name])), ranged[name]
    if "compressor" in mesh.dims:
        inlet, outlet = ends(model["pressure"], mesh, "compressor")
        yield "ratio_min", weighted_sum((mesh.ratio_min, inlet), (-1, outlet)), scales.pressure
        yield "ratio_max", weighted_sum((1, outlet), (-mesh.ratio_max, inlet)), scales.pressure
    if "control_valve" in mesh.dims:
        inlet, outlet = ends(model["pressure"], mesh, "control_valve")
        yield "control_valve_drop_min", weighted_sum((1, outlet), (-1, inlet)), scales.pressure
        yield "control_valve_drop_max", weighted_sum((1, inlet), (-1, outlet)), scales.pressure
