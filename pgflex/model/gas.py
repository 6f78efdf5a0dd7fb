"""Everything in the gas network but its pipes, (B.4) and (B.5)."""

import numpy as np
import xarray as xr
from linopy import LinearExpression

from pgflex.mesh.space import positions
from pgflex.mesh.topology import fuel_nodes, open_links
from pgflex.model.draft import Draft
from pgflex.model.expressions import Factor, ends, weighted_sum


def add_pressures(draft: Draft, mesh: xr.Dataset) -> None:
    """Keep each node's pressure π in its range (B.4b), or at its held value (B.4c)."""
    held = mesh.pressure_fixed.values
    lower = np.where(np.isnan(held), mesh.pressure_min.values, held)
    upper = np.where(np.isnan(held), mesh.pressure_max.values, held)
    draft.variable("pressure", "node", lower, upper, draft.scales.pressure)


def add_suppliers(draft: Draft, mesh: xr.Dataset) -> None:
    """Supply q^S between its limits (B.4a)."""
    supply = draft.variable("supply", "supplier", mesh.supply_min, mesh.supply_max, draft.scales.flow)
    draft.inject_gas(supply, "supplier_node")


def add_gas_loads(draft: Draft, mesh: xr.Dataset) -> None:
    """Demand, of which q^O may be shed (B.4d)."""
    shed = draft.variable("gas_shed", "gas_load", 0, mesh.gas_demand.values.clip(0), draft.scales.flow)
    draft.inject_gas(shed, "gas_load_node")
    draft.gas.add_constant(-mesh.gas_demand.values, positions(mesh, "gas_load_node"))


def add_compressors(draft: Draft, mesh: xr.Dataset) -> None:
    """One-way flow q^C (B.4e), an outlet pressure within the ratio range (B.4f), and fuel."""
    _add_passage(draft, "compressor", mesh.compressor_flow_min, mesh.compressor_flow_max)
    inlet, outlet = ends(draft.model["pressure"], mesh, "compressor")
    above_min = weighted_sum((1, outlet), (-mesh.ratio_min, inlet))
    above_max = weighted_sum((1, outlet), (-mesh.ratio_max, inlet))
    _add_range(draft, "compression", above_min, above_max, mesh.ratio_min == mesh.ratio_max)
    draft.gas.add(draft.model["compressor_flow"], fuel_nodes(mesh), -mesh.compressor_fuel_share)


def add_control_valves(draft: Draft, mesh: xr.Dataset) -> None:
    """One-way flow, and a pressure drop within its range."""
    _add_passage(draft, "control_valve", 0, mesh.control_valve_flow_max)
    inlet, outlet = ends(draft.model["pressure"], mesh, "control_valve")
    drop, least = inlet - outlet, mesh.control_valve_drop_min
    most = mesh.control_valve_drop_max.clip(max=least + 2 * mesh.pressure_max.max())
    _add_range(draft, "control_valve_drop", drop - least, drop - most, least == most)


def add_lossless_links(draft: Draft, mesh: xr.Dataset) -> None:
    """Short pipes and open valves carry any flow at equal pressures. Closed valves carry none."""
    *_, carries = open_links(mesh)
    by_table = np.split(carries, [mesh.sizes.get("short_pipe", 0)], axis=1)
    for table, is_open in zip(("short_pipe", "valve"), by_table, strict=True):
        if table in mesh.dims:
            _add_passage(draft, table, np.where(is_open, -np.inf, 0), np.where(is_open, np.inf, 0))
            inlet, outlet = ends(draft.model["pressure"], mesh, table)
            mask = xr.DataArray(is_open, [mesh.indexes["time"], mesh.indexes[table]])
            draft.model.add_constraints(inlet == outlet, name=f"{table}_pressure", mask=mask)


def _add_passage(draft: Draft, table: str, lower: Factor, upper: Factor) -> None:
    flow = draft.variable(f"{table}_flow", table, lower, upper, draft.scales.flow)
    draft.inject_gas(flow, f"{table}_from", -1)
    draft.inject_gas(flow, f"{table}_to")


def _add_range(
    draft: Draft, name: str, above_min: LinearExpression, above_max: LinearExpression, pinned: xr.DataArray
) -> None:
    if not pinned.any():
        draft.model.add_constraints(above_min >= 0, name=f"{name}_min")
        draft.model.add_constraints(above_max <= 0, name=f"{name}_max")
        return
    # Two inequalities that meet leave an interior-point solver no room.
    pinned = pinned.broadcast_like(above_min.const)
    draft.model.add_constraints(above_min >= 0, name=f"{name}_min", mask=~pinned)
    draft.model.add_constraints(above_max <= 0, name=f"{name}_max", mask=~pinned)
    draft.model.add_constraints(above_min == 0, name=f"{name}_fixed", mask=pinned)
