"""Loops and islands of the two networks."""

import math
from collections.abc import Callable, Sequence

import networkx as nx
import numpy as np
import scipy.sparse as sp
import xarray as xr
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.csgraph import connected_components

from pgflex.case.columns import column, positions
from pgflex.case.modes import given_modes
from pgflex.case.schema import FIELDS, by_step

LINKS = ("short_pipe", "valve", "compressor", "control_valve")  # they join two nodes and hold no gas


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


def for_each_state(function: Callable[[np.ndarray], np.ndarray], states: np.ndarray) -> np.ndarray:
    """`function` of the last axis of `states`, which is called once for each distinct one."""
    rows = states.reshape(math.prod(states.shape[:-1]), states.shape[-1])
    keys = [row.tobytes() for row in rows]
    found = {key: function(row) for key, row in dict(zip(keys, rows, strict=True)).items()}
    stacked = np.array([found[key] for key in keys])
    return stacked.reshape(*states.shape[:-1], *stacked.shape[1:])


def loops_in_service(mesh: xr.Dataset, table: str) -> tuple[sp.coo_array, np.ndarray]:
    """Loops by rows of a table, and over (time, loop) the independent ones among the rows in service."""
    start, end = places(mesh, f"{table}_from"), places(mesh, f"{table}_to")
    matrices: list[sp.sparray] = []

    def number(in_service: np.ndarray) -> np.ndarray:
        matrices.append(
            loops(start[in_service], end[in_service]) @ sp.eye_array(len(start), format="csr")[in_service]
        )
        return np.array([len(matrices) - 1])

    state = for_each_state(number, by_step(mesh, f"{table}_in_service"))
    owner = np.repeat(np.arange(len(matrices)), [matrix.shape[0] for matrix in matrices])
    return sp.csr_array(sp.vstack(matrices)).sorted_indices().tocoo(), state == owner


def link_ends(mesh: xr.Dataset, tables: Sequence[str] = LINKS) -> tuple[np.ndarray, np.ndarray]:
    """The from-nodes and the to-nodes of the rows of these tables, one table after another."""
    start, end = (
        np.concatenate([positions(mesh, f"{table}_{side}") for table in tables]) for side in ("from", "to")
    )
    return start, end


def _are_open(mesh: xr.Dataset) -> np.ndarray:
    return np.concatenate([given_modes(mesh, table)["bypass"] for table in LINKS], axis=-1)


def open_links(mesh: xr.Dataset) -> dict[str, np.ndarray]:
    """For each table of links, by step, which carry flow at equal pressures.

    Flow round a loop of such links is arbitrary, so the link that closes one carries none.
    """
    start, end = link_ends(mesh)

    def carrying(is_open: np.ndarray) -> np.ndarray:
        found = is_open.copy()
        found[is_open] = ~closes_loop(start[is_open], end[is_open])
        return found

    firsts = np.cumsum([mesh.sizes.get(table, 0) for table in LINKS[:-1]])
    return dict(zip(LINKS, np.split(for_each_state(carrying, _are_open(mesh)), firsts, axis=-1), strict=True))


def joined_nodes(mesh: xr.Dataset) -> np.ndarray:
    """Over (time, node): the first of the nodes that short pipes, open valves and bypasses join it to."""
    start, end = link_ends(mesh)

    def firsts(is_open: np.ndarray) -> np.ndarray:
        part = parts(mesh.sizes["node"], start[is_open], end[is_open])
        return np.unique(part, return_index=True)[1][part]

    return for_each_state(firsts, _are_open(mesh))


def gates(mesh: xr.Dataset) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where a pipe can be shut: the node, the pipe's own end point, and by step whether they are joined."""
    point = np.flatnonzero(column(mesh, "point_gate") >= 0)
    in_service = by_step(mesh, "segment_in_service")
    return column(mesh, "point_gate")[point], point, in_service[..., column(mesh, "point_segment")[point]]


def places(mesh: xr.Dataset, name: str) -> np.ndarray:
    """The positions of the nodes or buses that a field names, or that stand in where it is empty."""
    field = FIELDS[name]
    if field.refers not in mesh.dims:
        return np.full(len(column(mesh, name)), -1)
    named = positions(mesh, name, str(field.refers))
    return np.where(named < 0, places(mesh, field.otherwise), named) if field.otherwise else named
