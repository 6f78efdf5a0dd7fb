"""How far inside each limit a schedule must stay, for its replay to stay within the limit itself."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from pgflex.algebra.expressions import Expression
from pgflex.components.station import END_LIMITS, STATIONS
from pgflex.methods.runner import Solution
from pgflex.model.linear import Limit, LinearModel
from pgflex.simulator.verdict import holds
from pgflex.stages.hold.overshoot import Overshoot, overshoots

_SURPLUS = 0.08  # on top of the overshoot, which changes a little with the schedule
_PAD = 3  # times the replay's tolerance
_ESCALATION = 1.5  # of the step inwards, each time that a limit is broken in spite of its margin
_RESTLESS = 4  # rounds in which a limit breaks at the same place
# Of a supplier's range. A wider margin would throw it to its other limit, and such jumps are what overshoots.
_WIDEST = 0.48
_NEARLY_ALL = 0.999
_TRIM = 0.8  # of the margin that a replay did not need
_BREACH_PRICE = 1e3  # of a step's cost, for passing a margin by a typical value. That is above any shedding
# These get a margin before they break, or the optimum would move onto them next.
# A control valve's least drop never breaks in a replay, but a valve that is wide open lets its outlet fall.
_FORESEEN = ("pressure_min", "pressure_max", "ratio_min", "ratio_max", "control_valve_drop_min", *END_LIMITS)


@dataclass(frozen=True)
class Margin:
    """`value` rises by as much as a limit's excess does. Arrays are over time and the limit's table."""

    value: Expression
    declared: Limit
    size: np.ndarray
    limit: np.ndarray  # the `value` that is on the limit itself
    breaches: np.ndarray  # how often the limit was broken in spite of a margin
    rounds_broken: np.ndarray  # at each place, in any step

    def after(self, solution: Solution, found: Overshoot, is_foreseen: bool, holding: bool) -> "Margin":
        """Margins grow until the replay holds, and then shrink towards what it needed."""
        applies = found.is_broken | (self.size > 0) | (is_foreseen & (found.size > found.tolerance))
        needed = np.where(applies, (1 + _SURPLUS) * found.size.clip(0) + _PAD * found.tolerance, 0)
        again = found.is_broken & (self.size > 0)
        breaches = self.breaches + again
        rounds_broken = self.rounds_broken + found.is_broken.any(axis=-2, keepdims=True)
        if holding:
            size = self.size - _TRIM * (self.size - needed).clip(0) if self.size.any() else needed
        else:
            size = np.maximum(needed, self.size + np.where(again, _ESCALATION**breaches * found.excess, 0))
            # Where a breach only moves on to the next step, one margin for all steps ends that.
            is_restless = rounds_broken >= _RESTLESS
            size = np.maximum(
                size, is_restless * np.where(found.is_broken, size, 0).max(axis=-2, keepdims=True)
            )
        limit = solution(self.value) - found.planned
        return replace(
            self, size=size * found.is_free, limit=limit, breaches=breaches, rounds_broken=rounds_broken
        )


@dataclass(frozen=True)
class Margins:
    model: LinearModel
    by_limit: dict[str, Margin]
    whole_cost: float
    are_soft: bool = False  # whether they may be passed at a price
    may_mend: bool = False  # whether one of them answers for a limit that the last replay broke
    may_cut: bool = True  # whether those of suppliers are cut to their widest
    were_cut: bool = False

    @classmethod
    def none(cls, model: LinearModel, whole_cost: float, may_cut: bool) -> "Margins":
        blank = {
            name: Margin(value, limit, *np.zeros((4, *value.constant.shape)))
            for limit in model.limits
            for name, value in limit.excesses.items()
        }
        return cls(model, blank, whole_cost, may_cut=may_cut)

    def learn(self, solution: Solution, plans: list[xr.Dataset], replays: list[xr.Dataset]) -> "Margins":
        """The margins after each scenario's replay, by how far it overshoots its plan."""
        margins, early = dict(self.by_limit), {}
        for name, each in margins.items():
            value = each.declared.excesses[name]
            if each.declared.unit == "bar" and (table := list(value.coords)[-1]) in STATIONS:
                value, starts = _before_a_start(self.model, solution, value, table)
                margins[name] = replace(each, value=value)
                early[name] = np.where(starts, solution(value), np.nan).reshape(
                    len(plans), *starts.shape[-2:]
                )
        by_scenario = [
            dict(overshoots(plan, replayed, {name: each[number] for name, each in early.items()}))
            for number, (plan, replayed) in enumerate(zip(plans, replays, strict=True))
        ]
        found = {
            name: Overshoot.stacked([each[name] for each in by_scenario], self.by_limit[name].size.shape)
            for name in by_scenario[0]
            if name in self.by_limit
        }
        by_limit = {
            name: margins[name].after(solution, each, name in _FORESEEN, all(map(holds, replays)))
            for name, each in found.items()
        }
        were_cut = self.were_cut
        if "supply_max" in by_limit and self.may_cut:
            widest = _WIDEST * (by_limit["supply_min"].limit + by_limit["supply_max"].limit)
            for name in ("supply_min", "supply_max"):
                were_cut |= bool((by_limit[name].size > widest).any())
                by_limit[name] = replace(by_limit[name], size=by_limit[name].size.clip(max=widest))
        if share := by_limit.get("hydrogen_max"):  # which cannot fall below zero
            by_limit["hydrogen_max"] = replace(
                share, size=share.size.clip(max=_NEARLY_ALL * share.limit.clip(0))
            )
        may_mend = any(each.is_broken.any() for each in found.values())
        return replace(self, by_limit=by_limit, may_mend=may_mend, were_cut=were_cut)

    def kept_by(self, solution: Solution) -> "Margins":
        """Hard margins that are no wider than a solution keeps."""
        by_limit = {
            name: replace(margin, size=np.minimum(margin.size, margin.limit - solution(margin.value)))
            for name, margin in self.by_limit.items()
        }
        return replace(self, by_limit=by_limit, are_soft=False) if self.are_soft else self

    def imposed(self) -> LinearModel:
        model = self.model.copy()
        for name, margin in self.by_limit.items():
            if not (applies := margin.size > 0).any():
                continue
            value, ceiling = margin.value, np.where(applies, margin.limit - margin.size, 0)
            rows, unit = f"_margin_{name}", margin.declared.unit
            if self.are_soft:
                table, upper = list(value.coords)[-1], np.where(applies, np.inf, 0)
                breach = model.add_variable(f"_breach_{name}", table, 0, upper, unit)
                cost_of_step = self.whole_cost / model.mesh.sizes["time"]
                model.add_cost(_BREACH_PRICE * cost_of_step * breach / model.scale(unit))
                value -= breach
            model.require(rows, value <= ceiling, where=applies)
            model.limits.append(Limit(rows, name, name, unit, room=margin.declared.room, may_conflict=False))
        return model


def _before_a_start(
    model: LinearModel, solution: Solution, value: Expression, table: str
) -> tuple[Expression, np.ndarray]:
    """A station starts at the pressures of the step before. There, take its next limit at those pressures."""
    modes, times = model.states[table], model.steps["time"]
    following = np.roll(np.arange(len(times)), -1)
    runs_next = solution((modes["active"] + modes["reverse"]).take("time", following, times)) > 0.5
    starts = runs_next & (solution(modes["closed"]) > 0.5) & model.has_previous.array[following, None]
    earlier = np.append(np.arange(model.label_count), -1)
    earlier[model["pressure"].labels] = model["pressure"].previous().labels
    ahead = value.take("time", following, times)
    return (value * ~starts + replace(ahead, labels=earlier[ahead.labels]) * starts).packed(), starts
