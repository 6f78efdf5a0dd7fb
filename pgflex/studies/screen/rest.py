"""The rest of a plan's horizon, from the plan's own state at one of its steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from pgflex.case.schema import filled
from pgflex.case.standard import standardise
from pgflex.components.levels import AIMS
from pgflex.io.load import case_of
from pgflex.mesh.initial import load_initial
from pgflex.model.linear import LinearModel
from pgflex.options import Options
from pgflex.problem import solve_with
from pgflex.results.seam import Seam

# A cycle does not carry these round: the day of a contract begins with the horizon.
_OF_THE_DAY = ("supply_day_elapsed", "supply_daily_owed", "supply_daily_unused")


@dataclass(frozen=True)
class Rest:
    """A case that goes on from a `seam`. `previous` is the plan until then, for a user's own equations."""

    case: xr.Dataset
    seam: Seam
    options: dict[str, Any]
    previous: xr.Dataset | None

    @classmethod
    def of(cls, plan: xr.Dataset, steps: range, options: dict[str, Any], previous: xr.Dataset) -> "Rest":
        plan, until_then = _with_plain_ends(plan, steps.stop), slice(steps.start)
        case = standardise(case_of(plan).isel(time=slice(steps.start, steps.stop)))
        goal = _goal(plan, steps.stop)
        if not steps.start:
            return cls(case, Seam(_before_first_step(plan.isel(time=[0])), goal), options, None)
        seam = Seam(plan.isel(time=until_then), goal)
        return cls(seam.continued(case), seam, options, previous.isel(time=until_then))

    def solve(self, additions: Sequence[Callable[[LinearModel], None]] = ()) -> xr.Dataset:
        options = Options.of(self.options | {"progress": False})
        return solve_with(self.case, options, self.seam, previous=self.previous, additions=additions)


def _with_plain_ends(plan: xr.Dataset, stop: int) -> xr.Dataset:
    """The plan as a run from a given state. In a cycle, or if it is cut short, stores must end as planned."""
    carried = {"storage_initial": plan["storage_initial"]} if "storage_day_level" in plan else {}  # in a year
    if is_periodic := plan.attrs["initial"] == "periodic":
        wrapped = Seam(plan, plan).continued(case_of(plan))
        plan = plan.assign({name: wrapped[name] for name in wrapped if name not in _OF_THE_DAY})
    for table in (table for table in ("storage", "battery") if table in plan.dims):
        level = plan[f"{table}_level"].variable.clip(0, plan[f"{table}_capacity"].variable)
        wraps = xr.Variable((), is_periodic) | (table == "battery" and filled(plan, "battery_cyclic"))
        has_own_end = ~(wraps | (stop < plan.sizes["time"]))
        fields = {
            f"{table}_initial": plan[f"{table}_initial"].where(~wraps, level[-1]),
            f"{table}_final": plan[f"{table}_final"].where(has_own_end, level[stop - 1]),
        }
        aims = [name for aim in AIMS if (name := f"{table}_{aim}") in plan]
        plan = plan.assign(fields | {name: plan[name].where(has_own_end) for name in aims})
    return plan.assign(carried).drop_vars(
        ["battery_cyclic", "battery_cyclic_level", "steady_start"], errors="ignore"
    )


def _goal(plan: xr.Dataset, stop: int) -> xr.Dataset:
    """A result whose initial linepack is the one to end with, by its rule `restore`."""
    goal = plan.isel(time=[0])
    if "pipe" not in plan.dims or plan.attrs["physics"] == "st":
        return goal
    rule = "segment" if plan.attrs["initial"] == "periodic" else plan.attrs["restore"]
    if stop < plan.sizes["time"]:
        goal, rule = starting_at(plan, range(stop, stop + 1)), "total" if rule == "none" else rule
    return goal.assign_attrs(restore=rule)


def starting_at(plan: xr.Dataset, steps: range) -> xr.Dataset:
    """Return some steps of a plan, with the state of the pipes before those as the initial one."""
    part = plan.isel(time=slice(steps.start, steps.stop))
    if not steps.start:
        return part
    state = load_initial(plan.isel(time=steps.start - 1))
    initial = {"initial_pressure": state["pressure_bar"], "initial_flow": state["flow_kg_s"]}
    if "hydrogen_share" in state:
        initial["initial_hydrogen_share"] = state["hydrogen_share"]
    if "storage_hydrogen_share" in plan:
        part = part.assign(storage_hydrogen_initial=plan["storage_hydrogen_share"].variable[steps.start - 1])
    part = part.assign({name: part[name].copy(data=values.to_numpy()) for name, values in initial.items()})
    return part.assign_attrs(initial="given")


def _before_first_step(plan: xr.Dataset) -> xr.Dataset:
    """A past that ends with the pipes as the plan found them."""
    if "pipe" not in plan.dims:
        return plan
    pressures = dict.fromkeys(("segment_pressure_from", "segment_pressure_to"), plan["initial_pressure"])
    if "initial_hydrogen_share" in plan:
        plan = plan.assign(segment_hydrogen_share=plan["initial_hydrogen_share"])
    return plan.assign(pressures | dict.fromkeys(("segment_inflow", "segment_outflow"), plan["initial_flow"]))
