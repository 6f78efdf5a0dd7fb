"""This plot shows the coupled network as a map."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from pgflex.case.kinds import is_result
from pgflex.case.standard import standardise
from pgflex.case.time import parse_moment
from pgflex.errors import CaseError, require_choice
from pgflex.plot import symbols
from pgflex.plot.axes import GAS, colour_range, new_axes, require
from pgflex.plot.bands import edges
from pgflex.plot.equipment import line_loading, require_loading
from pgflex.plot.positions import Positions, flow_in
from pgflex.results.measures import measures

_STATES = ("pressure", "hydrogen")


def _step(result: xr.Dataset, time: object, color: str | None) -> int | None:
    """The step in which the time lies. A state is that at a step's end, so there the end counts to it."""
    if time is None:
        return None
    steps, at_end = edges(result), color in _STATES
    moment, last = parse_moment(time, steps[0]), steps[-1 if at_end else -2]
    if not (steps[0] <= moment < steps[-1] or moment == last):
        raise CaseError(f"time is {time!r}. Give one from {steps[0]} to {last}.")
    return max(int(steps.searchsorted(moment, side="left" if at_end else "right")) - 1, 0)


def _colouring(result: xr.Dataset, color: str, time: object) -> dict[str, tuple[np.ndarray, str, str]]:
    """For each table that is coloured, its values, their label and their unit."""
    require_choice("color", color, ("pressure", "flow", "loading", "price", "gap", "hydrogen"))
    needed = {"pressure": "pressure", "gap": "relaxation_gap"}.get(color, "status")
    require(result, needed, f"a result with a {color}")
    if color == "hydrogen":
        require(result, "hydrogen_share", "a result with track_hydrogen=True")
    if color == "gap" and time is None:
        return {"pipe": (100 * measures(result)["pipe_gap_rms"].values, "RMS relaxation gap [%]", "%")}
    found = {}
    if color == "pressure":
        found["node"] = result["pressure"], "pressure", "bar"
    if color == "hydrogen":
        found["node"] = 100 * result["hydrogen_share"], "share of hydrogen", "%"
    if color == "gap":
        gap = abs(result["relaxation_gap"]).groupby("segment_pipe").max()
        found["pipe"] = 100 * gap.sel(segment_pipe=result["pipe"].values), "largest relaxation gap", "%"
    for table, words in (("pipe", "gas flow"), ("line", "power flow")):
        if color == "flow" and table in result.dims and (flow := flow_in(result, table)) is not None:
            found[table] = abs(flow), words, flow.units
    if color == "loading":
        require_loading(result)
        loading = xr.DataArray(line_loading(result)[0], dims=("time", "line"))
        found["line"] = loading, "line loading", "% of capacity"
    for table, name in (("node", "gas_price"), ("bus", "power_price")):
        if color == "price" and name in result:
            price = result[name].where(np.isfinite(result[name]))  # infinite at a place that is cut off
            found[table] = price, name.replace("_", " "), result[name].units
    step, colouring = _step(result, time, color), {}
    for table, (values, words, unit) in found.items():
        if step is not None:
            moment = edges(result)[step + (color in _STATES)]
            values, label = values.isel(time=step), f"{words} [{unit}] at {moment:%H:%M}"
        elif color in ("loading", "hydrogen"):  # a limit counts in each step, whatever the mean
            values, label = values.max("time"), f"highest {words} [{unit}]"
        else:
            values, label = values.mean("time"), f"mean {words} [{unit}]"
        colouring[table] = values.values, label, unit
    return colouring


def network(
    dataset: xr.Dataset, color: str | None = None, time: object = None, ax: Axes | None = None
) -> Axes:
    """Draw the map of a case or a result, laid out automatically where there are no coordinates.

    `color` is "pressure", "flow", "loading", "price", "gap" or "hydrogen", at a `time` or over all steps.
    A pressure is that at `time` if a step ends then, and otherwise at the next end. Arrows show the flow.
    """
    if not is_result(dataset):
        dataset = standardise(dataset)
    elif color is None:
        color = "pressure" if "pressure" in dataset else "price"
    colouring = _colouring(dataset, color, time) if color else {}
    plan = Positions(dataset)
    width, height = plan.width, plan.height
    ax = new_axes(ax, (10, float(np.clip(9 * height / max(width, 0.1), 1, 6)) + 1.7))
    paint = {}
    for number, (table, (values, label, unit)) in enumerate(colouring.items()):
        shades = colormaps["viridis" if table in ("node", "pipe") else "plasma"].with_extremes(bad="#c9cdd3")
        scale = ScalarMappable(Normalize(*colour_range(values, unit)), shades)
        paint[table] = scale.to_rgba(values)
        left = 0.3 if len(colouring) == 1 else 0.05 + 0.5 * number
        thickness = 0.012 * (width + 0.16) / (height + 0.16)
        place = ax.inset_axes((left, -thickness, 0.4, thickness))
        ax.figure.colorbar(scale, cax=place, orientation="horizontal", label=label, format="{x:.5g}")

    if plants := list(plan.plants()):
        ax.add_collection(LineCollection(plants, colors=GAS, ls=":", lw=0.9, label="gas-fired plant"))
    for kind in plan.places:
        symbols.draw_branches(ax, plan, kind, paint)
        symbols.draw_places(ax, plan, kind, paint)
        if is_result(dataset):
            symbols.draw_arrows(ax, plan, kind, _step(dataset, time, color), paint)
    ax.set(aspect="equal", xticks=[], yticks=[], frame_on=False)
    ax.set(xlim=(-0.06, width + 0.1), ylim=(-height / 2 - 0.08, height / 2 + 0.08))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=7, frameon=False, fontsize="small")
    return ax
