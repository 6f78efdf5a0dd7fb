"""The power system, (B.2) and (B.3)."""

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.mesh.space import positions
from pgflex.mesh.topology import loops
from pgflex.model.draft import Draft
from pgflex.model.expressions import Sums, change, pick


def add_generators(draft: Draft, mesh: xr.Dataset) -> None:
    """Output p^G between its limits (B.2a)."""
    lower, upper = mesh.generation_min, mesh.generation_max
    generation = draft.variable("generation", "generator", lower, upper, draft.scales.power)
    draft.inject_power(generation, "generator_bus")


def add_ramps(draft: Draft, mesh: xr.Dataset) -> None:
    """Limit the change in output from one step to the next."""
    rise = change(draft.model["generation"], mesh.generation_initial.fillna(0), draft.periodic)
    has_past = (mesh.time > mesh.time.values[0]) | mesh.generation_initial.notnull() | draft.periodic
    for name, sign in (("ramp_up", 1), ("ramp_down", -1)):
        limited = np.isfinite(mesh[name])
        limit = mesh[name].where(limited, 0) * draft.hours
        draft.model.add_constraints(sign * rise <= limit, name=name, mask=has_past & limited)


def add_wind(draft: Draft, mesh: xr.Dataset) -> None:
    """Wind power p^W up to what is available (B.2b)."""
    wind = draft.variable("wind", "wind_farm", 0, mesh.wind_available, draft.scales.power)
    draft.inject_power(wind, "wind_farm_bus")


def add_power_loads(draft: Draft, mesh: xr.Dataset) -> None:
    """Demand, of which p^O may be shed (B.2c)."""
    demand = mesh.power_demand.values
    shed = draft.variable("power_shed", "power_load", 0, demand.clip(0), draft.scales.power)
    draft.inject_power(shed, "power_load_bus")
    draft.power.add_constant(-demand, positions(mesh, "power_load_bus", "bus"))


def add_lines(draft: Draft, mesh: xr.Dataset) -> None:
    """DC power flow f (B.2d) within each line's capacity (B.2e).

    The angle differences add up to zero round each loop. That needs no angles, and so no reference bus.
    """
    flow = draft.variable("line_flow", "line", -mesh.line_capacity, mesh.line_capacity, draft.scales.power)
    draft.inject_power(flow, "line_from", -1)
    draft.inject_power(flow, "line_to")
    members = loops(positions(mesh, "line_from", "bus"), positions(mesh, "line_to", "bus"))
    if not members.nnz:
        return
    loop, line = members.coords
    radians_per_megawatt = (mesh.line_reactance.values * mesh.line_tap.values)[line] / mesh.base_power.item()
    shift = np.radians(mesh.line_shift.values)[line]
    angles = Sums(draft.model, mesh.indexes["time"], pd.RangeIndex(members.shape[0], name="loop"))
    member_flow = pick([flow], line, pd.RangeIndex(len(line), name="member"))
    angles.add(member_flow, loop, members.data * radians_per_megawatt)
    angles.add_constant(np.tile(members.data * shift, (mesh.sizes["time"], 1)), loop)
    draft.model.add_constraints(angles.total() == 0, name="voltage_law")
