"""This plot follows the share of hydrogen along a route."""

from collections.abc import Sequence
from itertools import pairwise

import networkx as nx
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from pgflex.case.columns import positions
from pgflex.case.schema import edges as tables_between
from pgflex.case.time import time_step
from pgflex.errors import CaseError
from pgflex.mesh.topology import end_nodes
from pgflex.plot.axes import chosen, colour_range, finish, names_of, new_axes
from pgflex.plot.bands import edges

_REACHED = 0.05  # of the highest share
_MOST_NAMES = 12  # of nodes beside the plot


def hydrogen(result: xr.Dataset, route: Sequence[str] | None = None, ax: Axes | None = None) -> Axes:
    """Plot the share of hydrogen over time, along the shortest way through the nodes of `route`.

    By default it leads from the node with most hydrogen to the furthest one that this reaches.
    """
    graph = _graph(result)
    path = _path(result, graph, route)
    owner, shares = positions(result, "segment_pipe", "pipe"), 100 * result["segment_hydrogen_share"].values
    segments, lengths, marks = [], [0.0], {0.0: path[0]}
    for start, end in pairwise(path):
        if (step := graph.edges[start, end])["length"]:
            own = np.flatnonzero(owner == step["pipe"])[:: 1 if step["start"] == start else -1]
            segments += own.tolist()
            lengths += [step["length"] / len(own)] * len(own)
        marks[sum(lengths)] = end
    if not segments:
        raise CaseError("No pipe lies on that route. Name two nodes that are further apart.")
    ax, along, names = new_axes(ax), shares[:, segments].T, names_of(result, "node")
    times = edges(result) + time_step(result) / 2  # a cell lies around the end of its step
    top = colour_range(np.append(along, [0, 0.1]), "%")[1]
    cells = ax.pcolormesh(times, np.cumsum(lengths), along, vmin=0, vmax=top, rasterized=True)
    ax.figure.colorbar(cells, ax=ax, label="hydrogen [% by moles]")
    shown = [0.0]
    for distance in marks:
        shown += [distance] * bool(distance - shown[-1] > sum(lengths) / _MOST_NAMES)
    ax.secondary_yaxis("right").set_yticks(shown, [names[marks[each]] for each in shown])
    ax.set_title(f"from node {names[path[0]]} to node {names[path[-1]]}", loc="left", fontsize="medium")
    finish(ax, result, "distance [km]").grid(False)
    return ax


def _graph(result: xr.Dataset) -> nx.Graph:
    """Of several ways between two nodes, it has the shortest."""
    graph, lengths = nx.empty_graph(result.sizes["node"]), result["pipe_length"].values
    ends = end_nodes(result, ["pipe"]).T.tolist()
    for pipe in np.argsort(-lengths):
        start, end = ends[pipe]
        graph.add_edge(start, end, length=lengths[pipe], pipe=pipe, start=start)
    others = [table for table in tables_between("node") if table != "pipe"]
    graph.add_edges_from(end_nodes(result, others).T.tolist(), length=0.0)
    return graph


def _path(result: xr.Dataset, graph: nx.Graph, route: Sequence[str] | None) -> list[int]:
    if route is None:
        share = result["hydrogen_share"].values.mean(axis=0)
        piped = [node for node in graph if any(length for *_, length in graph.edges(node, "length"))]
        distances, paths = nx.single_source_dijkstra(graph, max(piped, key=share.item), weight="length")
        ends = [node for node in paths if distances[node]] or list(paths)
        return paths[max(ends, key=lambda node: (share[node] >= _REACHED * share.max(), distances[node]))]
    stops = [int(*chosen(result, "node", [each], None)) for each in np.ravel(np.array(route, object))]
    path = stops[:1]
    for start, end in pairwise(stops):
        if not nx.has_path(graph, start, end):
            first, second = result["node"].values[[start, end]]
            raise CaseError(
                f"No route leads from node {first!r} to node {second!r}. Name nodes that are joined."
            )
        path += nx.shortest_path(graph, start, end, weight="length")[1:]
    if len(path) < 2:
        raise CaseError(f"route is {route!r}. Give a list of at least two nodes.")
    return path
