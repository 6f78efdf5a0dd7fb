"""Which stations can hold an outlet pressure, and how a schedule sets each of them."""

import networkx as nx
import numpy as np
import xarray as xr

from pgflex.mesh.space import column, positions
from pgflex.mesh.topology import joined_nodes, parts, station_ends
from pgflex.results.equations import PASSAGES
from pgflex.simulator.links import Settings, held_pressures, station_limits
from pgflex.simulator.tolerances import flow_tolerance

# A ratio within this of its limit is left as planned, so that stations in a loop still agree exactly.
_RATIO_ROUNDING = 2e-6
_IDLE = 1e-3  # of the tolerance on flows; a solver leaves such a trace in a station that is off


def planned_settings(mesh: xr.Dataset, pressure: np.ndarray, flow: np.ndarray) -> Settings:
    """The settings that give planned pressures, over (time, node), and flows, over (time, station).

    A compressor holds its ratio, and a control valve its outlet pressure, wherever they can.
    """
    inlet, outlet = station_ends(mesh)
    is_compressor = np.arange(len(inlet)) < mesh.sizes.get("compressor", 0)
    group = joined_nodes(mesh)
    pressure = _equalised(mesh, pressure, group)
    ratio, drop = np.ones(flow.shape), (pressure[:, inlet] - pressure[:, outlet]) * ~is_compressor
    ratio[:, is_compressor] = (pressure[:, outlet] / pressure[:, inlet])[:, is_compressor].clip(
        column(mesh, "ratio_min") - _RATIO_ROUNDING, column(mesh, "ratio_max") + _RATIO_ROUNDING
    )
    least_drop, most_drop = (
        np.append(np.zeros(is_compressor.sum()), column(mesh, f"control_valve_drop_{end}"))
        for end in ("min", "max")
    )
    least_flow = np.append(column(mesh, "compressor_flow_min"), np.zeros((~is_compressor).sum()))
    has_range = np.zeros(flow.shape, dtype=bool)
    has_range[:, is_compressor] = column(mesh, "ratio_min") < column(mesh, "ratio_max")
    holds_flow = (
        (least_flow == station_limits(mesh, "flow_max"))
        | (has_range & _is_only_way_out(mesh)[inlet])
        | _without_effect(group, inlet, outlet, is_compressor)
    )
    wanted = (least_drop < most_drop) | ~np.isnan(outlets_to_hold(mesh))
    holds_outlet = wanted & ~holds_flow
    holds_outlet &= has_gas_behind(mesh, holds_outlet, holds_flow)
    return Settings(
        ratio=np.where(holds_outlet, np.minimum(ratio, 1), ratio),
        drop=np.where(holds_outlet, np.minimum(drop, least_drop), drop),
        outlet=np.where(holds_outlet, pressure[:, outlet], np.nan),
        flow=flow * (flow > _IDLE * flow_tolerance(mesh)[outlet]),
        holds_flow=holds_flow,
    )


def outlets_to_hold(mesh: xr.Dataset) -> np.ndarray:
    """Over (time, station): the pressure of a held outlet that has no supplier to hold it, or NaN."""
    (held, has_supplier), group = held_pressures(mesh), joined_nodes(mesh)
    by_group = np.full(held.shape, np.nan)
    for chosen, values in ((~has_supplier, held), (has_supplier, np.full(held.shape, np.nan))):
        steps, node = np.nonzero(~np.isnan(held) & chosen)
        by_group[steps, group[steps, node]] = values[steps, node]
    return np.take_along_axis(by_group, group[:, station_ends(mesh)[1]], axis=1)


def has_gas_behind(mesh: xr.Dataset, holds_outlet: np.ndarray, holds_flow: np.ndarray) -> np.ndarray:
    """Over (time, station): whether a pipe or a held node can give whatever flow the outlet needs."""
    inlet, outlet = station_ends(mesh)
    ends = [positions(mesh, f"resistor_{side}") for side in ("from", "to")]
    piped = np.append(positions(mesh, "pipe_from"), positions(mesh, "pipe_to"))
    is_held, found = ~np.isnan(held_pressures(mesh)[0]), {}
    rows = list(zip(joined_nodes(mesh), is_held, holds_outlet, holds_flow, strict=True))
    keys = [b"".join(each.tobytes() for each in row) for row in rows]
    for key, (group, held, regulating, fixed) in dict(zip(keys, rows, strict=True)).items():
        tied = ~(regulating | fixed)
        start, end = np.append(ends[0], inlet[tied]), np.append(ends[1], outlet[tied])
        part = parts(len(group), group[start], group[end])[group]
        graph = nx.DiGraph(list(zip(part[inlet[regulating]], part[outlet[regulating]], strict=True)))
        graph.add_node(-1)
        graph.add_edges_from((-1, source) for source in np.append(part[piped], part[held]))
        found[key] = np.isin(part[inlet], list(nx.descendants(graph, -1)))
    return np.array([found[key] for key in keys])


def _equalised(mesh: xr.Dataset, pressure: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Exactly one pressure for nodes that lossless links join: the held one, if there is any."""
    held, pressure = held_pressures(mesh)[0], pressure.copy()
    steps, node = np.nonzero(~np.isnan(held))
    pressure[steps, group[steps, node]] = held[steps, node]
    return np.take_along_axis(pressure, group, axis=1)


def _is_only_way_out(mesh: xr.Dataset) -> np.ndarray:
    """Held nodes with one link. A compressor there holds its flow, since that holds the node's supply."""
    ends = [positions(mesh, f"{table}_{side}") for table in ("pipe", *PASSAGES) for side in ("from", "to")]
    degree = np.bincount(np.concatenate(ends), minlength=mesh.sizes["node"])
    return (degree == 1) & ~np.isnan(held_pressures(mesh)[0]).any(axis=0)


def _without_effect(
    group: np.ndarray, inlet: np.ndarray, outlet: np.ndarray, is_compressor: np.ndarray
) -> np.ndarray:
    """Stations beside an open valve, and control valves whose gas a compressor brings straight back."""
    states, state_of_step = np.unique(
        np.hstack([group[:, inlet], group[:, outlet]]), axis=0, return_inverse=True
    )
    found = []
    for start, end in (np.split(state, 2) for state in states):
        circling = start == end
        for circle in nx.strongly_connected_components(nx.DiGraph(list(zip(start, end, strict=True)))):
            within = np.isin(start, list(circle)) & np.isin(end, list(circle)) & (start != end)
            circling |= within & ~is_compressor & (within & is_compressor).any()
        found.append(circling)
    return np.array(found)[state_of_step.ravel()]
