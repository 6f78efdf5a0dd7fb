"""Find the positions on the map of nodes, buses and the branches between them."""

import networkx as nx
import numpy as np
import xarray as xr

from pgflex.case.columns import positions
from pgflex.case.schema import edges
from pgflex.check.segments import Segments
from pgflex.components import COMPONENTS

BRANCHES = {place: edges(place) for place in ("node", "bus")}


class Positions:
    """A map has the gas network on the left and the power system on the right."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self.dataset, left = dataset, 0.0
        self.places: dict[str, np.ndarray] = {}  # for "node" and "bus", over (label, xy)
        for table in (table for table in BRANCHES if table in dataset.dims):
            xy = np.column_stack([dataset[f"{table}_x"], dataset[f"{table}_y"]])
            xy = xy if np.isfinite(xy).all() and np.ptp(xy, axis=0).any() else _automatic(dataset, table)
            size = np.ptp(xy, axis=0)
            xy = (xy - xy.min(axis=0) - [0, size[1] / 2]) / (max(size[0] / 1.3, size[1]) or 1)
            self.places[table] = xy * (0.8 if left else 1) + [left, 0]
            left = self.places[table][:, 0].max() + 0.2
        self.width, self.height = np.ptp(np.concatenate(list(self.places.values())), axis=0)

    def ends(self, table: str) -> np.ndarray:
        """Return the two ends of each row of a table, over (label, end, xy)."""
        return self.places[str(COMPONENTS[table].joins)][_joined(self.dataset, table)]

    def plants(self) -> np.ndarray:
        """Return the ends of a line from each gas-fired plant's node to its bus."""
        if len(self.places) < 2:
            return np.zeros((0, 2, 2))
        node, bus = positions(self.dataset, "generator_node"), positions(self.dataset, "generator_bus", "bus")
        return np.stack([self.places["node"][node], self.places["bus"][bus]], axis=1)[node >= 0]


def _joined(dataset: xr.Dataset, table: str) -> np.ndarray:
    kind = str(COMPONENTS[table].joins)
    return np.column_stack([positions(dataset, f"{table}_{side}", kind) for side in ("from", "to")])


def _automatic(dataset: xr.Dataset, table: str) -> np.ndarray:
    graph = nx.empty_graph(dataset.sizes[table])
    for branch in BRANCHES[table]:
        graph.add_edges_from(_joined(dataset, branch))
    # A loose thread between islands keeps them from drifting far apart.
    nx.add_path(graph, [min(island) for island in nx.connected_components(graph)], weight=2)
    found = nx.kamada_kawai_layout(graph) if len(graph) <= 400 else nx.spring_layout(graph, seed=0)
    xy = np.array([found[place] for place in range(len(graph))])
    xy -= xy.mean(axis=0)
    return xy @ np.linalg.svd(xy)[2].T if len(xy) > 1 else xy  # with the long side across


def flow_in(result: xr.Dataset, table: str) -> xr.DataArray | None:
    """Return the flow in each row of a table of branches, if the result has it."""
    if table != "pipe":
        return result.get(f"{table}_flow")
    # The mean over the segments, since a result of the first release lacks `pipe_flow`.
    segments = Segments(result)
    mean = segments.by_pipe(segments.flow) / np.bincount(segments.pipe)
    return xr.DataArray(mean, dims=("time", "pipe"), attrs={"units": "kg/s"})
