"""Draw the marks on the map. Their sizes follow from how crowded it is."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba

from pgflex.case.columns import positions
from pgflex.case.schema import tables_of
from pgflex.components import COMPONENTS
from pgflex.plot.axes import GAS, GREY, POWER, names_of, write
from pgflex.plot.positions import BRANCHES, Positions, flow_in

Paint = dict[str, np.ndarray]  # the colours of the rows, for each table that has any

_MOST_LABELS = 60  # places; beyond that they also lose their outlines, which would hide their colours
_MOST_NAMED = 20  # compressors
_STATION = "#e0218a"  # in neither colour scale of the gas network
_ARROW = 0.016  # half the length of an arrowhead, on a map that is about 1 high
_USUAL_WIDTH = 1.7
_STILL = 1e-4  # of the largest flow: below this, the sign of a flow is noise
_LABEL_ROOM = 0.25, 0.06  # the width and height that a compressor's label needs
_CLUSTER = 0.04  # compressors that are closer than this share one label


def _size(plan: Positions, kind: str) -> float:
    """The area of a marker, in square points."""
    return float(np.clip(500 / np.sqrt(len(plan.places[kind])) - 5, 4, 80))


def draw_branches(ax: Axes, plan: Positions, kind: str, paint: Paint) -> None:
    scale = min(_size(plan, kind) / 40, 1) ** 0.3
    for table in tables_of(plan.dataset):
        component = COMPONENTS[table]
        if component.joins != kind:
            continue
        style: dict = {"linestyles": "--", "label": table} if component.symbol == "dashed" else {}
        style |= {"colors": paint.get(table, GREY), "linewidths": (3.2 if table in paint else 1.4) * scale}
        ax.add_collection(LineCollection(list(plan.ends(table)), **style))
        if component.symbol == "triangle":
            _draw_stations(ax, plan, kind, table)


def _draw_stations(ax: Axes, plan: Positions, kind: str, table: str) -> None:
    """On top of all else and of one size, since a large network has few and they are what one looks for."""
    ends = plan.ends(table)
    middles = ends.mean(axis=1)
    style: dict = {"c": _STATION, "edgecolors": "white", "linewidths": 0.7}
    for (x, y), (across, up) in zip(middles, ends[:, 1] - ends[:, 0], strict=True):
        ax.scatter(x, y, 130, marker=(3, 0, np.degrees(np.arctan2(up, across)) - 90), zorder=6, **style)
    ax.scatter([], [], 70, marker=">", label=table, **style)
    # On a roomy map, the labels of its two nodes already say which one it is.
    if len(plan.places[kind]) <= _MOST_LABELS or len(ends) > _MOST_NAMED:
        return
    first_near = (np.linalg.norm(middles[:, None] - middles, axis=2) < _CLUSTER).argmax(axis=1)
    for first in np.unique(first_near):
        # To the left if the label would cover another station on the right.
        across, up = (middles[first_near != first] - middles[first]).T
        is_left = ((across > 0) & (across < _LABEL_ROOM[0]) & (np.abs(up) < _LABEL_ROOM[1])).any()
        names = "\n".join(names_of(plan.dataset, table)[first_near == first])
        write(ax, names, middles[first], (-16 if is_left else 16, 14), lead=0.6, color=_STATION, zorder=7)


def draw_places(ax: Axes, plan: Positions, kind: str, paint: Paint) -> None:
    dataset, places, size = plan.dataset, plan.places[kind], _size(plan, kind)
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
        for label, place in zip(names_of(dataset, kind), places, strict=True):
            write(ax, label, place, (5, 6), zorder=7)
    elif kind in paint:
        ax.scatter(x, y, s=size, c=paint[kind], marker=marker, linewidths=0, zorder=4)
    else:  # small and beneath the branches, whose colours may be what matters
        ax.scatter(x, y, s=size / 2, c=GREY if paint else colour, marker=marker, linewidths=0, zorder=1)
    ax.scatter([], [], 45, "white", label=name, **outline)


def draw_arrows(ax: Axes, plan: Positions, kind: str, step: int | None, paint: Paint) -> None:
    """Draw an arrowhead on each branch with room for one. Where they crowd, the largest flows get them."""
    rows = []
    for table in (table for table in BRANCHES[kind] if table in tables_of(plan.dataset)):
        if (given := flow_in(plan.dataset, table)) is not None:
            flow = given.values.mean(axis=0) if step is None else given.values[step]  # net, without a step
            is_free = np.full(len(flow), COMPONENTS[table].symbol != "triangle")
            colours = paint.get(table, np.tile(to_rgba(GREY), (len(flow), 1)))
            rows.append((plan.ends(table), flow, is_free, colours))
    if not rows:
        return
    ends, flow, is_free, colours = map(np.concatenate, zip(*rows, strict=True))
    size = _ARROW if len(plan.places[kind]) <= _MOST_LABELS else 0.65 * _ARROW
    size *= max(1, plan.width / _USUAL_WIDTH)  # a wider map is drawn smaller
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
    style: dict = {"facecolors": colours[kept], "linewidths": 0, "zorder": 3}
    ax.add_collection(PolyCollection(list(heads), label=f"_{kind} arrows", **style))
