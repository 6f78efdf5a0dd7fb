"""The rest of a plan's horizon, from the plan's own state at one of its steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pgflex.case.schema import filled
from pgflex.case.standard import standardise
from pgflex.components.levels import AIMS
from pgflex.io.load import case_of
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
    def of(cls, plan: xr.Dataset, step: int, options: dict[str, Any], previous: xr.Dataset) -> "Rest":
        plan = _without_cycles(plan)
        case = standardise(case_of(plan).isel(time=slice(step, None)))
        if not step:
            return cls(case, Seam(_before_first_step(plan), plan), options, None)
        seam = Seam(plan.isel(time=slice(step)), plan)
        return cls(seam.continued(case), seam, options, previous.isel(time=slice(step)))

    def solve(self, additions: Sequence[Callable[[LinearModel], None]] = ()) -> xr.Dataset:
        options = Options.of(self.options | {"progress": False})
        return solve_with(self.case, options, self.seam, previous=self.previous, additions=additions)


def _without_cycles(plan: xr.Dataset) -> xr.Dataset:
    """The plan as a run from a given state. What ends as it began must end with at least that much."""
    is_periodic = plan.attrs["initial"] == "periodic"
    if is_periodic:
        wrapped = Seam(plan, plan).continued(case_of(plan))
        plan = plan.assign({name: wrapped[name] for name in wrapped if name not in _OF_THE_DAY})
        plan = plan.assign_attrs(restore="none" if plan.attrs["physics"] == "st" else "segment")
    for table in (table for table in ("storage", "battery") if table in plan.dims):
        last = plan[f"{table}_level"][-1].variable.clip(0, plan[f"{table}_capacity"].variable)
        wraps = is_periodic | (filled(plan, "battery_cyclic") if table == "battery" else False)
        ends = f"{table}_initial", f"{table}_final"
        plan = plan.assign({name: xr.where(wraps, last, plan[name].variable) for name in ends})
        aims = [name for aim in AIMS if (name := f"{table}_{aim}") in plan]  # a cycle has no end to aim at
        plan = plan.assign({name: plan[name].where(np.logical_not(wraps)) for name in aims})
    return plan.drop_vars(["battery_cyclic", "battery_cyclic_level", "steady_start"], errors="ignore")


def _before_first_step(plan: xr.Dataset) -> xr.Dataset:
    """A past that ends with the pipes as the plan found them."""
    if "pipe" not in plan.dims:
        return plan
    pressures = dict.fromkeys(("segment_pressure_from", "segment_pressure_to"), plan["initial_pressure"])
    return plan.assign(pressures | dict.fromkeys(("segment_inflow", "segment_outflow"), plan["initial_flow"]))
