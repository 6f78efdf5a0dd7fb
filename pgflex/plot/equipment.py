"""These plots show how hard the plants, the lines and the compressors work."""

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from pgflex.check.stations import Compressor
from pgflex.errors import CaseError, require_choice
from pgflex.plot.axes import GAS, GREY, POWER, Labels, at_least, backdrop, chosen, finish, new_axes, require
from pgflex.plot.bands import by_scenario, closed, draw_flow, edges, expected, fill, in_each
from pgflex.plot.limits import draw_limits
from pgflex.results.summary import amount

_MOST_PLANTS = 15
_LANE = 0.82  # of the distance between two plants' baselines
_NEAR = 0.8  # a compressor's limit is drawn once it has used this share of it


def _say_if_cut(ax: Axes, labels: Labels, shown: int, count: int, what: str) -> None:
    if labels is None and shown < count:
        ax.set_title(f"the {shown} of {count} {what}", loc="left", fontsize="small")


def generation(result: xr.Dataset, generators: Labels = None, ax: Axes | None = None) -> Axes:
    """Plot each plant's output in a lane, shaded while it is on; by default for the 15 that make most."""
    output, capacity = by_scenario(result, "generation"), by_scenario(result, "generation_max")
    energy = np.abs(expected(result, output)).sum(axis=0)
    shown = chosen(result, "generator", generators, energy, _MOST_PLANTS)
    ax = new_axes(ax, (8, max(3.8, 1 + 0.33 * len(shown))))
    is_out = ~by_scenario(result, "generator_in_service").astype(bool)
    states: dict = {"out of service": (is_out, {"facecolor": "none", "edgecolor": GREY, "hatch": "////"})}
    if "commitment" in result:
        states["on"] = by_scenario(result, "commitment"), {"color": "#dde1e6"}
    names = []
    legend: dict[str, Artist] = {}  # one entry for each kind of mark, not for each lane
    for lane, (row, label) in enumerate(shown.items()):
        base, own = len(shown) - 1 - lane, output[..., row]
        size = max(np.nan_to_num(capacity[..., row], posinf=0).max(), np.abs(own).max())
        heights = base + _LANE * own / (size or 1)
        for name, (state, style) in states.items():
            # Over scenarios, the shade is as high as the state is likely.
            if (share := expected(result, state[..., row])).any():
                legend[name] = fill(ax, result, base, base + _LANE * share, **style)
        kind, colour = ("gas-fired", GAS) if result["generator_node"].values[row] else ("other plant", POWER)
        if len(own) == 1:
            legend[kind] = fill(ax, result, base, heights[0], color=colour)
        else:
            legend[kind] = draw_flow(ax, result, heights, color=colour, lw=1.2)
        ax.axhline(base, color=GREY, lw=0.5)
        names.append(f"{label} ({amount(size)} MW)")
    for name, artist in legend.items():
        artist.set_label(name)
    ax.set_yticks(np.arange(len(shown))[::-1] + _LANE / 2, names, fontsize="small")
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(min(ax.dataLim.y0, 0), len(shown))
    _say_if_cut(ax, generators, len(shown), result.sizes["generator"], "plants that make most")
    finish(ax, result, "output, from 0 to capacity [MW]").grid(False, axis="y")
    ax.tick_params(axis="x", labelsize="x-small")  # the names leave the times little room
    return ax


def line_loading(result: xr.Dataset) -> np.ndarray:
    """Return the flow in % of the capacity, over (scenario, time, line), or NaN without a limit or room."""
    capacity = by_scenario(result, "line_capacity")
    rated = np.where(np.isfinite(capacity) & (capacity > 0), capacity, np.nan)
    return 100 * np.abs(by_scenario(result, "line_flow")) / rated


def has_loading(result: xr.Dataset) -> bool:
    return "line_flow" in result and not np.isnan(line_loading(result)).all()


def require_loading(result: xr.Dataset) -> None:
    require(result, "line_flow", "a schedule with lines")
    if not has_loading(result):
        raise CaseError("No line has a line_capacity, so none has a loading. Plot line_flow instead.")


def loading(result: xr.Dataset, lines: Labels = None, ax: Axes | None = None) -> Axes:
    """Plot the flow on lines as a share of their capacity. By default the fullest are in colour."""
    require_loading(result)
    values = line_loading(result)
    # Of the lines that are full at some time, those that stay so for longest come first.
    score = np.fmax.reduce(values, axis=(0, 1)).round(1) + np.nan_to_num(values).mean(axis=(0, 1)) / 1e4
    shown = chosen(result, "line", lines, score, min(6, np.isfinite(score).sum()))
    if unrated := [result["line"].values[row] for row in shown if np.isnan(score[row])]:
        raise CaseError(f"Line {unrated[0]!r} has no line_capacity, so it has no loading.")
    ax = new_axes(ax)
    if lines is None and result.sizes["line"] > len(shown):
        others = closed(np.delete(expected(result, values), list(shown), axis=1))
        ax.step(edges(result), others, where="post", **backdrop(others.shape[1]))
    for row, label in shown.items():
        draw_flow(ax, result, values[..., row], label=f"line {label}")
    ax.axhline(100, color="black", ls="--", lw=1, label="capacity", zorder=1.9)
    ax.set_ylim(bottom=0)
    _say_if_cut(ax, lines, len(shown), result.sizes["line"], "lines that are fullest")
    return finish(ax, result, "line loading [%]")


def compressor_ratio(result: xr.Dataset) -> np.ndarray:
    """Compute the ratio over (scenario, time, compressor), since a file of the first release lacks it."""

    def ratio(each: xr.Dataset) -> np.ndarray:
        machines = Compressor(each)
        inlet, outlet = machines.sides()
        return np.where(machines.state == "closed", np.nan, outlet / inlet)

    return in_each(result, ratio)


def has_power(result: xr.Dataset) -> bool:
    return "compressor_power" in result and bool(result["compressor_power"].notnull().any())


def compressors(
    result: xr.Dataset, quantity: str = "ratio", compressors: Labels = None, ax: Axes | None = None
) -> Axes:
    """Plot the "ratio" or the "power" of compressors, with the limits they come near; by default of six."""
    require_choice("quantity", quantity, ("ratio", "power"))
    if quantity == "ratio":
        values, limit, idle = compressor_ratio(result), "ratio_max", 1.0
    elif has_power(result):
        values, limit, idle = by_scenario(result, "compressor_power"), "compressor_power_max", 0.0
    else:
        raise CaseError("The power of compressors is not modelled. Give the case a compressor_efficiency.")
    score = np.fmax.reduce(values, axis=(0, 1))
    shown = chosen(result, "compressor", compressors, score)
    ax, room, near = new_axes(ax), by_scenario(result, limit) - idle, {}
    for row, label in shown.items():
        remark = "" if np.isfinite(score[row]) else ", closed" if quantity == "ratio" else ", not modelled"
        line = draw_flow(ax, result, values[..., row], label=f"compressor {label}{remark}")
        if (values[..., row] - idle >= _NEAR * room[..., row]).any():
            near[row] = line.get_color()
    draw_limits(ax, result, limit, near)
    ax.update_datalim([(0, idle)], updatex=False)
    at_least(ax, 2.0)  # a large ratio, or a small machine's power
    _say_if_cut(ax, compressors, len(shown), result.sizes["compressor"], "compressors that work hardest")
    return finish(ax, result, "compressor ratio [1]" if quantity == "ratio" else "shaft power [MW]")
