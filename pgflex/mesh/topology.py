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

PASSAGES = ("short_pipe", "valve", "compressor", "control_valve")  # they join two nodes and hold no gas


def closes_loop(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Say which edges join two places that earlier edges already connect."""
    joined = DisjointSet([*start, *end])
    return np.array([not joined.merge(a, b) for a, b in zip(start, end, strict=True)], dtype=bool)


def loops(start: np.ndarray, end: np.ndarray) -> sp.coo_array:
    """Return independent loops by edges: 1 where a loop runs along an edge, and -1 where against it."""
    graph, closes, loop = nx.empty_graph([*start.tolist(), *end.tolist()]), closes_loop(start, end), 0
    matrix = sp.lil_array((closes.sum(), len(start)))
    for edge, (a, b) in enumerate(zip(start.tolist(), end.tolist(), strict=True)):
        if closes[edge]:
            matrix[loop, edge] = 1
            # The shortest way back over earlier edges keeps the loops small, and so the matrix sparse.
            for here, there in nx.utils.pairwise(nx.bidirectional_shortest_path(graph, b, a)):
                step = graph.edges[here, there]["index"]
                matrix[loop, step] = 1 if start[step] == here else -1
            loop += 1
        if not graph.has_edge(a, b):
            graph.add_edge(a, b, index=edge)
    return matrix.tocoo()


def parts(count: int, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Number the connected part that each of `count` places is in."""
    graph = sp.coo_array((np.ones(len(start)), (start, end)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def for_each_state(function: Callable[..., np.ndarray], *states: np.ndarray) -> np.ndarray:
    """Apply `function` along the last axis of the `states`, with one call for each distinct step."""
    steps = states[0].shape[:-1]
    flat = [each.reshape(math.prod(steps), each.shape[-1]) for each in states]
    is_new = np.append(True, np.any([(each[1:] != each[:-1]).any(axis=1) for each in flat], axis=0))
    rows = list(zip(*(each[is_new] for each in flat), strict=True))
    keys = [b"".join(each.tobytes() for each in row) for row in rows]
    found = {key: function(*row) for key, row in dict(zip(keys, rows, strict=True)).items()}
    stacked = np.array([found[key] for key in keys])[is_new.cumsum() - 1]
    return stacked.reshape(*steps, *stacked.shape[1:])


def loops_in_service(mesh: xr.Dataset, table: str) -> tuple[sp.coo_array, np.ndarray]:
    """Return the loops by rows of a table, and over (time, loop) the independent ones in service."""
    start, end = places(mesh, f"{table}_from"), places(mesh, f"{table}_to")
    matrices: list[sp.sparray] = []

    def number(in_service: np.ndarray) -> np.ndarray:
        rows = sp.eye_array(len(start), format="csr")[in_service]
        matrices.append(loops(start[in_service], end[in_service]) @ rows)
        return np.array([len(matrices) - 1])

    state = for_each_state(number, by_step(mesh, f"{table}_in_service"))
    owner = np.repeat(np.arange(len(matrices)), [matrix.shape[0] for matrix in matrices])
    return sp.csr_array(sp.vstack(matrices)).sorted_indices().tocoo(), state == owner


def end_nodes(mesh: xr.Dataset, tables: Sequence[str] = PASSAGES) -> np.ndarray:
    """Return the from-nodes and the to-nodes of the rows of these tables, one table after another."""
    return np.hstack([[positions(mesh, f"{table}_{side}") for side in ("from", "to")] for table in tables])


def in_mode(mesh: xr.Dataset, mode: str, tables: Sequence[str] = PASSAGES) -> np.ndarray:
    """Say where `mode` is the only one allowed, over time and the rows of these tables."""
    return np.concatenate([given_modes(mesh, table)[mode] for table in tables], axis=-1)


def open_passages(mesh: xr.Dataset) -> dict[str, np.ndarray]:
    """Say for each table of passages, by step, which of them carry flow at equal pressures.

    Flow round a loop of such passages is arbitrary, so the passage that closes one carries none.
    """
    start, end = end_nodes(mesh)

    def carrying(is_open: np.ndarray) -> np.ndarray:
        found = is_open.copy()
        found[is_open] = ~closes_loop(start[is_open], end[is_open])
        return found

    firsts = np.cumsum([mesh.sizes.get(table, 0) for table in PASSAGES[:-1]])
    carries = for_each_state(carrying, in_mode(mesh, "bypass"))
    return dict(zip(PASSAGES, np.split(carries, firsts, axis=-1), strict=True))


def joined_nodes(mesh: xr.Dataset) -> np.ndarray:
    """Return over (time, node) the first node that short pipes, open valves and bypasses join it to."""
    start, end = end_nodes(mesh)

    def firsts(is_open: np.ndarray) -> np.ndarray:
        part = parts(mesh.sizes["node"], start[is_open], end[is_open])
        return np.unique(part, return_index=True)[1][part]

    return for_each_state(firsts, in_mode(mesh, "bypass"))


def gates(mesh: xr.Dataset) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return where pipes can be shut: the node, the pipe's own end point, and by step if they are joined."""
    point = np.flatnonzero(column(mesh, "point_gate") >= 0)
    in_service = by_step(mesh, "segment_in_service")
    return column(mesh, "point_gate")[point], point, in_service[..., column(mesh, "point_segment")[point]]


def places(mesh: xr.Dataset, name: str) -> np.ndarray:
    """Return the positions of the nodes or buses that a field names, or that stand in where it is empty."""
    field = FIELDS[name]
    if field.refers not in mesh.dims:
        return np.full(len(column(mesh, name)), -1)
    named = positions(mesh, name, str(field.refers))
    return np.where(named < 0, places(mesh, field.otherwise), named) if field.otherwise else named
