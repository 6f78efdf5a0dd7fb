"""The coupled network as a map."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from pgflex.case.columns import positions
from pgflex.case.kinds import is_result
from pgflex.case.schema import tables_of
from pgflex.case.standard import standardise
from pgflex.case.time import parse_moment
from pgflex.components import COMPONENTS
from pgflex.errors import CaseError, require_choice
from pgflex.plot.axes import GAS, GREY, POWER, edges, finite, new_axes, require
from pgflex.plot.layout import Layout, pipe_flow
from pgflex.results.measures import measures

_MOST_LABELS = 60


def _colouring(result: xr.Dataset, color: str, time: object) -> dict[str, tuple[np.ndarray, str]]:
    """For each table that is coloured, its values and their label."""
    require_choice("color", color, ("pressure", "flow", "price", "gap"))
    require(
        result,
        {"pressure": "pressure", "gap": "relaxation_gap"}.get(color, "status"),
        f"a result with a {color}",
    )
    if color == "gap" and time is None:
        return {"pipe": (100 * measures(result)["pipe_gap_rms"].values, "RMS relaxation gap [%]")}
    found = {}
    if color == "pressure":
        found["node"] = result["pressure"], "pressure [bar]"
    if color == "gap":
        gap = (
            abs(result["relaxation_gap"])
            .groupby("segment_pipe")
            .max()
            .sel(segment_pipe=result["pipe"].values)
        )
        found["pipe"] = 100 * gap, "largest relaxation gap [%]"
    if color == "flow" and "pipe" in result.dims:
        found["pipe"] = abs(pipe_flow(result)), "gas flow [kg/s]"
    if color == "flow" and "line_flow" in result:
        found["line"] = abs(result["line_flow"]), "power flow [MW]"
    for table, name in (("node", "gas_price"), ("bus", "power_price")):
        if color == "price" and name in result:
            found[table] = finite(result[name]), f"{name.replace('_', ' ')} [{result[name].units}]"
    if time is None:
        return {
            table: (values.mean("time").values, f"mean {label}") for table, (values, label) in found.items()
        }
    steps = edges(result)
    moment = parse_moment(time, steps[0])
    if not steps[0] <= moment < steps[-1]:
        raise CaseError(f"time is {time!r}. Give one from {steps[0]} to {steps[-2]}.")
    step = steps.searchsorted(moment, side="right") - 1
    return {
        table: (values.isel(time=step).values, f"{label} at {steps[step]:%H:%M}")
        for table, (values, label) in found.items()
    }


def network(
    dataset: xr.Dataset, color: str | None = None, time: object = None, ax: Axes | None = None
) -> Axes:
    """The map of a case or a result, laid out automatically where there are no coordinates.

    `color` is "pressure", "flow", "price" or "gap", at a `time` or over the whole horizon.
    """
    if not is_result(dataset):
        dataset = standardise(dataset)
    elif color is None:
        color = "pressure" if "pressure" in dataset else "price"
    colouring = _colouring(dataset, color, time) if color else {}
    layout = Layout.of(dataset)
    width, height = np.ptp(np.concatenate(list(layout.places.values())), axis=0)
    ax = new_axes(ax, (10, float(np.clip(9 * height / max(width, 0.1), 1, 6)) + 1.7))
    paint = {}
    for number, (table, (values, label)) in enumerate(colouring.items()):
        low, high = np.nan_to_num([np.fmin.reduce(values), np.fmax.reduce(values)])
        spread = max(1e-3 * abs(high), 1e-3)  # so that rounding errors get no colours of their own
        scale = ScalarMappable(
            Normalize(low, max(high, low + spread)), "viridis" if table in ("node", "pipe") else "plasma"
        )
        paint[table] = scale.to_rgba(values)
        thickness = 0.012 * (width + 0.16) / (height + 0.16)
        place = ax.inset_axes(
            (0.3 if len(colouring) == 1 else 0.05 + 0.5 * number, -thickness, 0.4, thickness)
        )
        ax.figure.colorbar(scale, cax=place, orientation="horizontal", label=label, format="{x:.5g}")

    if len(plants := layout.plants()):
        ax.add_collection(
            LineCollection(list(plants), colors=GAS, linestyles=":", linewidths=0.9, label="gas-fired plant")
        )
    for kind, marker, colour in (("node", "o", GAS), ("bus", "s", POWER)):
        if kind in layout.places:
            _draw_network(ax, layout, kind, marker, colour, paint)
    ax.set(aspect="equal", xticks=[], yticks=[], frame_on=False)
    ax.set(xlim=(-0.06, width + 0.1), ylim=(-height / 2 - 0.08, height / 2 + 0.08))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=7, frameon=False, fontsize="small")
    return ax


def _draw_network(ax: Axes, layout: Layout, kind: str, marker: str, colour: str, paint: dict) -> None:
    dataset, places = layout.dataset, layout.places[kind]
    size = float(np.clip(2800 / len(places), 4, 80))
    for table in tables_of(dataset):
        component = COMPONENTS[table]
        if component.joins == kind:
            ends, width = layout.links(table), (3.2 if table in paint else 1.4) * min(size / 40, 1) ** 0.4
            style: dict = {"linestyles": "--", "label": table} if component.symbol == "dashed" else {}
            ax.add_collection(
                LineCollection(list(ends), colors=paint.get(table, GREY), linewidths=width, **style)
            )
        if component.joins == kind and component.symbol == "triangle":
            for (x, y), (across, up) in zip(ends.mean(axis=1), ends[:, 1] - ends[:, 0], strict=True):
                heading = np.degrees(np.arctan2(up, across)) - 90
                ax.scatter(x, y, size * 1.3, "black", marker=(3, 0, heading), zorder=2)
            ax.scatter([], [], 50, "black", marker=">", label=table)
        if component.fields[0].refers == kind and component.symbol == "ring":
            x, y = places[positions(dataset, component.fields[0].name, kind)].T
            ax.scatter(x, y, size * 2.6, "none", edgecolors="black", linewidths=1, label=table, zorder=3)
    outline: dict = {"marker": marker, "edgecolors": GREY if kind in paint else colour}
    ax.scatter(
        places[:, 0], places[:, 1], size, c=paint.get(kind, "white"), linewidths=1, zorder=4, **outline
    )
    ax.scatter([], [], 45, "white", label="gas node" if kind == "node" else "bus", **outline)
    if len(places) <= _MOST_LABELS:
        text: dict = {"textcoords": "offset points", "fontsize": 7.5, "color": "#333333", "zorder": 5}
        for label, place in zip(dataset[kind].values, places, strict=True):
            ax.annotate(label, place, xytext=(5, 6), **text)
