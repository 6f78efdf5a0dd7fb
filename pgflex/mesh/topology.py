"""Loops and islands of the two networks."""

import networkx as nx
import numpy as np
import scipy.sparse as sp
import xarray as xr
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.csgraph import connected_components

from pgflex.case.columns import column, positions
from pgflex.case.schema import FIELDS


def closes_loop(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Which edges join two places that earlier edges already connect."""
    joined = DisjointSet([*start, *end])
    return np.array([not joined.merge(a, b) for a, b in zip(start, end, strict=True)], dtype=bool)


def loops(start: np.ndarray, end: np.ndarray) -> sp.coo_array:
    """Independent loops by edges: 1 where a loop runs along an edge, and -1 where against it."""
    graph = nx.Graph()
    found = []
    for edge, (a, b) in enumerate(zip(start.tolist(), end.tolist(), strict=True)):
        # The shortest way back over earlier edges keeps the loops small, and so the matrix sparse.
        found.append((edge, _shortest_path(graph, b, a)))
        if not graph.has_edge(a, b):
            graph.add_edge(a, b, index=edge)
    closing = [(edge, path) for edge, path in found if path]
    matrix = sp.lil_array((len(closing), len(start)))
    for loop, (edge, path) in enumerate(closing):
        matrix[loop, edge] = 1
        for a, b in nx.utils.pairwise(path):
            step = graph.edges[a, b]["index"]
            matrix[loop, step] = 1 if start[step] == a else -1
    return matrix.tocoo()


def _shortest_path(graph: nx.Graph, source: int, target: int) -> list[int]:
    try:
        return nx.bidirectional_shortest_path(graph, source, target)
    except (nx.NodeNotFound, nx.NetworkXNoPath):
        return []


def parts(count: int, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """For each of `count` places, the number of the connected part that it is in."""
    graph = sp.coo_array((np.ones(len(start)), (start, end)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def _lossless_links(mesh: xr.Dataset) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The ends of short pipes and valves, which are open in each period, and each step's period."""
    start = np.append(positions(mesh, "short_pipe_from"), positions(mesh, "valve_from"))
    end = np.append(positions(mesh, "short_pipe_to"), positions(mesh, "valve_to"))
    is_open = np.ones((mesh.sizes["time"], len(start)), dtype=bool)
    is_open[:, mesh.sizes.get("short_pipe", 0) :] = column(mesh, "valve_open")
    changes = np.append(True, (is_open[1:] != is_open[:-1]).any(axis=1))
    return start, end, is_open[changes], np.cumsum(changes) - 1


def open_links(mesh: xr.Dataset) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ends of the short pipes and then the valves, and by step which of them carry flow.

    Flow round a loop of lossless links is arbitrary, so the link that closes one carries none.
    """
    start, end, states, state_of_step = _lossless_links(mesh)
    for state in states:
        state[state] = ~closes_loop(start[state], end[state])
    return start, end, states[state_of_step]


def joined_nodes(mesh: xr.Dataset) -> np.ndarray:
    """Over (time, node): the first of the nodes that short pipes and open valves join it to."""
    start, end, states, state_of_step = _lossless_links(mesh)
    found = [parts(mesh.sizes["node"], start[state], end[state]) for state in states]
    return np.array([np.unique(part, return_index=True)[1][part] for part in found])[state_of_step]


def station_ends(mesh: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The inlets and the outlets of the compressors and then the control valves."""
    inlet, outlet = (
        np.append(positions(mesh, f"compressor_{side}"), positions(mesh, f"control_valve_{side}"))
        for side in ("from", "to")
    )
    return inlet, outlet


def places(mesh: xr.Dataset, name: str) -> np.ndarray:
    """The positions of the nodes or buses that a field names, or that stand in where it is empty."""
    field = FIELDS[name]
    if field.refers not in mesh.dims:
        return np.full(len(column(mesh, name)), -1)
    named = positions(mesh, name, str(field.refers))
    return np.where(named < 0, places(mesh, field.otherwise), named) if field.otherwise else named
