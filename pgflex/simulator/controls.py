"""The rules for which stations can hold an outlet pressure, and for how a schedule sets each of them."""

from functools import partial

import networkx as nx
import numpy as np
import xarray as xr

from pgflex.case.columns import positions
from pgflex.case.schema import by_step, edges
from pgflex.mesh.topology import end_nodes, for_each_state, joined_nodes, parts
from pgflex.simulator.stations import Settings, Stations, held_pressures
from pgflex.simulator.tolerances import flow_tolerance

# A setting within this share of its limit is left as planned, so that stations in a loop still agree exactly.
_ROUNDING = 2e-6
_IDLE = 1e-3  # of the tolerance on flows; a solver leaves such a trace in a station that is off


def planned_settings(mesh: xr.Dataset, pressure: np.ndarray, flow: np.ndarray) -> Settings:
    """Return the settings that give planned pressures, over (time, node), and flows, over both tables.

    A compressor holds its ratio, and a control valve its outlet pressure, wherever they can.
    """
    stations, group = Stations(mesh), joined_nodes(mesh)
    inlet, outlet, is_compressor = stations.inlet, stations.outlet, stations.is_compressor
    flow = flow[:, stations.column] * stations.sign
    pressure = _equalised(mesh, pressure, group)
    before = pressure[:, inlet] - stations.loss("in") * stations.runs
    after = pressure[:, outlet] + stations.loss("out") * stations.runs
    planned_ratio = np.where(is_compressor, after / before, 1)
    planned_drop = np.where(is_compressor, 0, before - after)
    least_ratio, most_ratio = (stations.field(f"ratio_{end}", otherwise=1) for end in ("min", "max"))
    least_drop, most_drop = (stations.field(f"control_valve_drop_{end}") for end in ("min", "max"))
    # While a valve's switch works its way through, the pressures may ask more than a station can do.
    ratio = planned_ratio.clip(least_ratio - _ROUNDING, most_ratio + _ROUNDING)
    drop = np.maximum(planned_drop, least_drop - _ROUNDING * pressure[:, outlet])
    is_cut_short = (ratio != planned_ratio) | (drop != planned_drop)

    ends = np.where(stations.runs, group[:, inlet], -1), group[:, outlet]
    in_circle, in_pumped_circle = for_each_state(partial(_circles, is_compressor), *ends).swapaxes(0, 1)
    holds_flow = (
        ~stations.runs
        | (stations.field("compressor_flow_min") == stations.flow_max)
        | ((least_ratio < most_ratio) & _is_only_way_out(mesh)[:, inlet])
        | (group[:, inlet] == group[:, outlet])
        | (in_pumped_circle & ~is_compressor)
        | (in_circle & is_cut_short)
    )
    wanted = (least_drop < most_drop) | ~np.isnan(outlets_to_hold(mesh))
    holds_outlet = wanted & ~holds_flow & ~in_circle
    holds_outlet &= has_gas_behind(mesh, holds_outlet, holds_flow)
    return Settings(
        ratio=np.where(holds_outlet, np.minimum(ratio, 1), ratio),
        drop=np.where(holds_outlet, np.minimum(drop, least_drop), drop),
        outlet=np.where(holds_outlet, pressure[:, outlet], np.nan),
        flow=flow * (flow > _IDLE * flow_tolerance(mesh)[outlet]),
        holds_flow=holds_flow,
    )


def outlets_to_hold(mesh: xr.Dataset) -> np.ndarray:
    """Return over (time, station) the pressure of a held outlet that no supplier holds, or NaN."""
    (held, has_supplier), group = held_pressures(mesh), joined_nodes(mesh)
    by_group = np.full(held.shape, np.nan)
    for is_supplied in (False, True):
        steps, node = np.nonzero(~np.isnan(held) & (has_supplier == is_supplied))
        by_group[steps, group[steps, node]] = np.nan if is_supplied else held[steps, node]
    return np.take_along_axis(by_group, group[:, Stations(mesh).outlet], axis=1)


def has_gas_behind(mesh: xr.Dataset, holds_outlet: np.ndarray, holds_flow: np.ndarray) -> np.ndarray:
    """Say over (time, station) whether a pipe or a held node can give whatever flow the outlet needs."""
    inlet, outlet = (stations := Stations(mesh)).inlet, stations.outlet
    pipe_ends, resistor_ends = end_nodes(mesh, ["pipe"]), end_nodes(mesh, ["resistor"])

    def is_fed(*state: np.ndarray) -> np.ndarray:
        group, held, regulating, fixed, open_pipes, open_resistors = state
        piped, resistors = pipe_ends[:, open_pipes].ravel(), resistor_ends[:, open_resistors]
        tied = np.array([inlet, outlet])[:, ~(regulating | fixed)]
        fed = np.zeros(len(inlet), dtype=bool)
        # A resistor may bring the gas, unless it brings it from the station's own outlet.
        for ties in (tied, np.hstack([tied, resistors])):
            part = parts(len(group), *group[ties])[group]
            graph = nx.DiGraph(list(zip(part[inlet[regulating]], part[outlet[regulating]], strict=True)))
            graph.add_node(-1)
            graph.add_edges_from((-1, source) for source in np.append(part[piped], part[held]))
            fed |= np.isin(part[inlet], list(nx.descendants(graph, -1))) & (part[inlet] != part[outlet])
        return fed

    is_held = ~np.isnan(held_pressures(mesh)[0])
    in_service = (by_step(mesh, f"{table}_in_service") for table in ("pipe", "resistor"))
    return for_each_state(is_fed, joined_nodes(mesh), is_held, holds_outlet, holds_flow, *in_service)


def _equalised(mesh: xr.Dataset, pressure: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Exactly one pressure for nodes that lossless passages join: the held one, if there is any."""
    held, pressure = held_pressures(mesh)[0], pressure.copy()
    steps, node = np.nonzero(~np.isnan(held))
    pressure[steps, group[steps, node]] = held[steps, node]
    return np.take_along_axis(pressure, group, axis=1)


def _is_only_way_out(mesh: xr.Dataset) -> np.ndarray:
    """Held nodes with one passage. A compressor there holds its flow, since that holds the node's supply."""
    degree = np.bincount(end_nodes(mesh, edges("node")).ravel(), minlength=mesh.sizes["node"])
    held, has_supplier = held_pressures(mesh)
    has_lost_supply = np.isin(np.arange(len(degree)), positions(mesh, "supplier_node")) & ~has_supplier
    return (degree == 1) & ~np.isnan(held).any(axis=0) & ~has_lost_supply


def _circles(is_compressor: np.ndarray, inlet: np.ndarray, outlet: np.ndarray) -> np.ndarray:
    """For each station: whether stations lead its gas straight back, and whether a compressor helps.

    A station in such a circle has no hold on its outlet pressure.
    """
    found = np.zeros((2, len(inlet)), dtype=bool)
    for circle in nx.strongly_connected_components(nx.DiGraph(list(zip(inlet, outlet, strict=True)))):
        within = np.isin(inlet, list(circle)) & np.isin(outlet, list(circle)) & (inlet != outlet)
        found |= np.array([within, within & (within & is_compressor).any()])
    return found
