"""Gas storage and batteries."""

import numpy as np
import xarray as xr
from linopy import LinearExpression

from pgflex.model.draft import Draft
from pgflex.model.expressions import change


def add_gas_storage(draft: Draft, mesh: xr.Dataset) -> None:
    """Positive flow leaves the store and enters the network."""
    lower, upper = -mesh.storage_injection_max, mesh.storage_withdrawal_max
    flow = draft.variable("storage_flow", "storage", lower, upper, draft.scales.flow)
    draft.inject_gas(flow, "storage_node")
    _add_level(draft, mesh, "storage", -draft.seconds * flow, draft.scales.flow * draft.seconds)


def add_batteries(draft: Draft, mesh: xr.Dataset) -> None:
    """Energy is lost once on the way in and once on the way out."""
    charge = draft.variable("battery_charge", "battery", 0, mesh.battery_power, draft.scales.power)
    discharge = draft.variable("battery_discharge", "battery", 0, mesh.battery_power, draft.scales.power)
    draft.inject_power(charge, "battery_bus", -1)
    draft.inject_power(discharge, "battery_bus")
    stored = (charge * mesh.battery_efficiency - discharge / mesh.battery_efficiency) * draft.hours
    _add_level(draft, mesh, "battery", stored, draft.scales.power * draft.hours)


def _add_level(draft: Draft, mesh: xr.Dataset, table: str, stored: LinearExpression, scale: float) -> None:
    """The content at the end of each step."""
    initial = mesh[f"{table}_initial"]
    lower = np.zeros((mesh.sizes["time"], mesh.sizes[table]))
    lower[-1] = 0 if draft.periodic else mesh[f"{table}_final"].fillna(initial)
    level = draft.variable(f"{table}_level", table, lower, mesh[f"{table}_capacity"], scale)
    draft.model.add_constraints(change(level, initial, draft.periodic) == stored, name=f"{table}_balance")
