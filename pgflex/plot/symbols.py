"""The marks on the map. Their sizes follow from how crowded it is."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba

from pgflex.case.columns import positions
from pgflex.case.schema import tables_of
from pgflex.components import COMPONENTS
from pgflex.plot.axes import GAS, GREY, HALO, POWER
from pgflex.plot.layout import Layout

Paint = dict[str, np.ndarray]  # the colours of the rows, for each table that has any

_MOST_LABELS = 60  # places; beyond that they also lose their outlines, which would hide their colours
_MOST_NAMED = 20  # compressors
_STATION = "#e0218a"  # in neither colour scale of the gas network
_ARROW = 0.016  # half the length of an arrowhead, on a map that is about 1 high
_USUAL_WIDTH = 1.7
_STILL = 1e-4  # of the largest flow: below this, the sign of a flow is noise
_LABEL_ROOM = 0.25, 0.06  # the width and height that a compressor's label needs
_CLUSTER = 0.04  # compressors that are closer than this share one label


def _size(layout: Layout, kind: str) -> float:
    """The area of a marker, in square points."""
    return float(np.clip(500 / np.sqrt(len(layout.places[kind])) - 5, 4, 80))


def draw_plants(ax: Axes, layout: Layout) -> None:
    if len(plants := layout.plants()):
        ax.add_collection(
            LineCollection(list(plants), colors=GAS, linestyles=":", linewidths=0.9, label="gas-fired plant")
        )


def draw_links(ax: Axes, layout: Layout, kind: str, paint: Paint) -> None:
    scale = min(_size(layout, kind) / 40, 1) ** 0.3
    for table in tables_of(layout.dataset):
        component = COMPONENTS[table]
        if component.joins != kind:
            continue
        style: dict = {"linestyles": "--", "label": table} if component.symbol == "dashed" else {}
        style |= {"colors": paint.get(table, GREY), "linewidths": (3.2 if table in paint else 1.4) * scale}
        ax.add_collection(LineCollection(list(layout.links(table)), **style))
        if component.symbol == "triangle":
            _draw_stations(ax, layout, kind, table)


def _draw_stations(ax: Axes, layout: Layout, kind: str, table: str) -> None:
    """On top of all else and of one size, since a large network has few and they are what one looks for."""
    ends = layout.links(table)
    middles = ends.mean(axis=1)
    style: dict = {"c": _STATION, "edgecolors": "white", "linewidths": 0.7}
    for (x, y), (across, up) in zip(middles, ends[:, 1] - ends[:, 0], strict=True):
        ax.scatter(x, y, 130, marker=(3, 0, np.degrees(np.arctan2(up, across)) - 90), zorder=6, **style)
    ax.scatter([], [], 70, marker=">", label=table, **style)
    # On a roomy map, the labels of its two nodes already say which one it is.
    if len(layout.places[kind]) <= _MOST_LABELS or len(ends) > _MOST_NAMED:
        return
    first_near = (np.linalg.norm(middles[:, None] - middles, axis=2) < _CLUSTER).argmax(axis=1)
    for first in np.unique(first_near):
        # To the left if the label would cover another station on the right.
        across, up = (middles[first_near != first] - middles[first]).T
        is_left = ((across > 0) & (across < _LABEL_ROOM[0]) & (np.abs(up) < _LABEL_ROOM[1])).any()
        ax.annotate(
            "\n".join(layout.dataset[table].values[first_near == first]),
            middles[first],
            xytext=(-16 if is_left else 16, 14),
            ha="right" if is_left else "left",
            textcoords="offset points",
            color=_STATION,
            fontsize=7.5,
            arrowprops={"arrowstyle": "-", "color": _STATION, "lw": 0.6, "relpos": (float(is_left), 0)},
            path_effects=HALO,
            zorder=7,
        )


def draw_places(ax: Axes, layout: Layout, kind: str, paint: Paint) -> None:
    dataset, places, size = layout.dataset, layout.places[kind], _size(layout, kind)
    marker, colour, name = ("o", GAS, "gas node") if kind == "node" else ("s", POWER, "bus")
    is_roomy = len(places) <= _MOST_LABELS
    for table in tables_of(dataset):
        component = COMPONENTS[table]
        if component.fields[0].refers == kind and component.symbol == "ring":
            x, y = places[positions(dataset, component.fields[0].name, kind)].T
            ring: dict = {"edgecolors": "black", "linewidths": 1 if is_roomy else 0.6, "zorder": 3}
            ax.scatter(x, y, max(size * 2.6, 45), "none", label=table, **ring)
    outline: dict = {"marker": marker, "edgecolors": GREY if kind in paint else colour}
    x, y = places.T
    if is_roomy:
        ax.scatter(x, y, s=size, c=paint.get(kind, "white"), linewidths=1, zorder=4, **outline)
        text: dict = {"textcoords": "offset points", "fontsize": 7.5, "color": "#333333", "zorder": 7}
        for label, place in zip(dataset[kind].values, places, strict=True):
            ax.annotate(label, place, xytext=(5, 6), path_effects=HALO, **text)
    elif kind in paint:
        ax.scatter(x, y, s=size, c=paint[kind], marker=marker, linewidths=0, zorder=4)
    else:  # small and beneath the links, whose colours may be what matters
        ax.scatter(x, y, s=size / 2, c=GREY if paint else colour, marker=marker, linewidths=0, zorder=1)
    ax.scatter([], [], 45, "white", label=name, **outline)


def draw_arrows(ax: Axes, layout: Layout, kind: str, flows: dict[str, np.ndarray], paint: Paint) -> None:
    """An arrowhead on each link that has room for one. Where they would crowd, the largest flows get them."""
    if not flows:
        return
    ends = np.concatenate([layout.links(table) for table in flows])
    flow = np.concatenate(list(flows.values()))
    is_free = np.concatenate(
        [np.full(len(each), COMPONENTS[table].symbol != "triangle") for table, each in flows.items()]
    )
    size = _ARROW if len(layout.places[kind]) <= _MOST_LABELS else 0.65 * _ARROW
    width = np.ptp(np.concatenate(list(layout.places.values()))[:, 0])
    size *= max(1, width / _USUAL_WIDTH)  # a wider map is drawn smaller
    along, middles = (ends[:, 1] - ends[:, 0]) * np.sign(flow)[:, None], ends.mean(axis=1)
    length = np.linalg.norm(along, axis=1)
    fits = is_free & (length > 3 * size) & (np.abs(flow) > max(_STILL * np.abs(flow).max(), 1e-6))
    kept: list[int] = []
    for row in sorted(np.flatnonzero(fits), key=lambda row: -abs(flow[row])):
        if (np.linalg.norm(middles[kept] - middles[row], axis=1) > 3 * size).all():
            kept.append(int(row))
    ahead = size * along[kept] / length[kept, None]
    aside, tails = ahead[:, ::-1] * [0.75, -0.75], middles[kept] - ahead
    heads = np.stack([middles[kept] + ahead, tails + aside, middles[kept] - ahead / 2, tails - aside], axis=1)
    colours = np.concatenate(
        [paint.get(table, np.tile(to_rgba(GREY), (len(each), 1))) for table, each in flows.items()]
    )
    style: dict = {"facecolors": colours[kept], "linewidths": 0, "zorder": 3}
    ax.add_collection(PolyCollection(list(heads), label=f"_{kind} arrows", **style))
