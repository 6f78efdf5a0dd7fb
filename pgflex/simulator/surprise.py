"""Outages that a schedule did not foresee."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.columns import positions
from pgflex.case.schema import FIELDS, by_step
from pgflex.case.time import format_duration
from pgflex.components import COMPONENTS
from pgflex.mesh.topology import PASSAGES, end_nodes, for_each_state, in_mode, parts
from pgflex.simulator.network import Decisions
from pgflex.simulator.stations import Stations, held_pressures


def first_surprise(mesh: xr.Dataset, schedule: xr.Dataset) -> pd.Timestamp | None:
    """Return when the first outage begins that the mesh has and the schedule has not."""
    is_new, steps = np.zeros(mesh.sizes["time"], dtype=bool), mesh.sizes["time"] // schedule.sizes["time"]
    for name in (f"{table}_in_service" for table in COMPONENTS if f"{table}_in_service" in mesh):
        is_new |= (np.repeat(by_step(schedule, name), steps, axis=0) & ~by_step(mesh, name)).any(axis=1)
    return mesh.indexes["time"][is_new.argmax()] if is_new.any() else None


def has_power_outage(case: xr.Dataset) -> bool:
    tables = [table for table, component in COMPONENTS.items() if component.network != "gas"]
    return any(not case[name].all() for table in tables if (name := f"{table}_in_service") in case)


def with_stranded_suppliers(
    mesh: xr.Dataset, decisions: Decisions, schedule: xr.Dataset
) -> tuple[xr.Dataset, Decisions]:
    """Let a supplier that an outage cuts off from every pipe hold its pressure and give what is taken.

    A held node that loses its suppliers is no longer held.
    """
    if first_surprise(mesh, schedule) is None or "supplier" not in mesh.dims or decisions.plan is None:
        return mesh, decisions
    steps, node = mesh.sizes["time"] // schedule.sizes["time"], positions(mesh, "supplier_node")
    held, has_supplier = held_pressures(mesh)
    held = np.where(np.repeat(held_pressures(schedule)[1], steps, axis=0) & ~has_supplier, np.nan, held)
    site = _sites(mesh)
    is_cut_off = (site > 0) & (np.repeat(_sites(schedule), steps, axis=0) == 0)
    supply = np.where(is_cut_off[:, node], 0, decisions.flows["supply"])
    for each in node:
        is_held = ((site == site[:, [each]]) & ~np.isnan(held)).any(axis=1)
        takes_over = is_cut_off[:, each] & has_supplier[:, each] & ~is_held
        held[takes_over, each] = decisions.plan[takes_over, each]
    follows = is_cut_off[:, Stations(mesh).inlet]
    stations = replace(decisions.stations, holds_flow=decisions.stations.holds_flow & ~follows)
    mesh = mesh.assign(pressure_fixed=(("time", "node"), held, FIELDS["pressure_fixed"].attrs))
    return mesh, replace(decisions, flows=decisions.flows | {"supply": supply}, stations=stations)


def _sites(case: xr.Dataset) -> np.ndarray:
    """Over (time, node): 0 where a pipe can be reached, and else a number for each part that is cut off."""
    pipe_ends = end_nodes(case, ["pipe"]).ravel() + 1
    ends = np.hstack([end_nodes(case, (*PASSAGES, "resistor")) + 1, [pipe_ends, 0 * pipe_ends]])
    is_open = ~in_mode(case, "closed", (*PASSAGES, "resistor", "pipe", "pipe"))
    return for_each_state(lambda on: parts(case.sizes["node"] + 1, *ends[:, on])[1:], is_open)


def aftermath(table: pd.DataFrame, step: pd.Timedelta, began: pd.Timestamp) -> str:
    """Say how long after an outage the first limit breaks, and where."""
    table = table.sort_values("first", kind="stable")
    after, opening = table[table["first"] >= began], f"The outage begins at {began:%Y-%m-%d %H:%M}"
    earlier = f" {len(table) - len(after)} of the violations begin before it." * (len(after) < len(table))
    if after.empty:
        return f"{opening}.{earlier}"
    first = after.iloc[0]
    wait = format_duration(first["first"] + step - began)
    return f"{opening}, and within {wait} {first['limit']} breaks at {first['where']}.{earlier}"
