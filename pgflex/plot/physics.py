"""These plots look inside a pipe, a method or a study."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pgflex.case.columns import positions
from pgflex.case.scenarios import scenarios_of
from pgflex.case.time import time_step
from pgflex.plot.axes import GAS, LIMIT, POWER, chosen, finish, names_of, new_axes
from pgflex.plot.bands import draw_flow, edges, expected
from pgflex.results import measures


def pipe(result: xr.Dataset, pipe: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot the pressure along a pipe over time; by default along the longest."""
    ax, ((row, name),) = new_axes(ax), chosen(result, "pipe", pipe, result["pipe_length"], 1).items()
    own = result.isel(segment=result["segment_pipe"].values == result["pipe"].values[row], pipe=row)
    pressure = np.column_stack([own["segment_pressure_from"], own["segment_pressure_to"][:, -1]])
    share, mesh = np.linspace(0, 1, 101), np.linspace(0, 1, pressure.shape[1])
    # Between two points of the mesh, friction makes the squared pressure fall evenly.
    along = np.transpose([np.interp((share[1:] + share[:-1]) / 2, mesh, each**2) ** 0.5 for each in pressure])
    times = edges(result) + time_step(result) / 2  # a cell lies around the end of its step
    cells = ax.pcolormesh(times, share * own["pipe_length"].item(), along, rasterized=True)
    ax.figure.colorbar(cells, ax=ax, label="pressure [bar]")
    ax.set_title(f"pipe {name}", loc="left", fontsize="medium")
    start = names_of(result, "node")[positions(result, "pipe_from")[row]]
    finish(ax, result, f"distance from node {start} [km]").grid(False)
    return ax


def inertia(result: xr.Dataset, pipe: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot inertia against friction (A.7); by default in the pipe where inertia is largest."""
    terms = xr.concat([measures.inertia(each) for each in scenarios_of(result)], "scenario")
    steps = ("scenario", "time")
    score = terms["matters"].sum(steps) + abs(terms["inertia"]).max(steps) / 1e9
    ax, ((row, name),) = new_axes(ax), chosen(result, "pipe", pipe, score, 1).items()
    terms, times = terms.isel(pipe=row), edges(result)
    draw_flow(ax, result, terms["friction"].values, color=GAS, label="friction β")
    draw_flow(ax, result, terms["inertia"].values, color=POWER, label="inertia α")
    ax.axhspan(-50, 50, color="black", alpha=0.08, lw=0, label="within 50 Pa/km")
    if (matters := terms["matters"].values.any(axis=0)).any():
        middles = times[:-1][matters] + time_step(result) / 2
        heights = expected(result, terms["inertia"].values)[matters]
        ax.plot(middles, heights, "o", color=LIMIT, ms=4, label="inertia matters")
    ax.set_yscale("symlog", linthresh=100)
    ax.yaxis.set_major_formatter("{x:,.0f}")
    ax.set_title(f"pipe {name}", loc="left", fontsize="medium")
    return finish(ax, result, "pressure drop [Pa/km]")


def convergence(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot the gap, the cost and the penalty of each slp iteration."""
    ax, number, cost = new_axes(ax), result["iteration"].values, result["iteration_cost"].values
    distance = np.abs(cost[:-1] - cost[-1]) / max(abs(cost[-1]), 1e-9)
    gap, distance = (np.log10(each.clip(1e-16)) for each in (result["iteration_gap"].values, distance))
    ax.plot(number, gap, "o-", color=GAS, label="largest relaxation gap")
    ax.plot(number[:-1], distance, "s-", color=POWER, label="relative distance from final cost")
    ax.plot(number, np.log10(result["iteration_penalty"]), ":", color="black", label="penalty δ")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.yaxis.set(major_locator=MaxNLocator(integer=True), major_formatter="1e{x:.0f}")
    ax.set_xlabel("iteration [count]")
    return finish(ax, result, "size [1]", over_time="")


def flexibility(found: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot the band within which the gas-fired plants can move, by the start of the change."""
    ax, found = new_axes(ax), found.sortby("time")
    times, scheduled = found.indexes["time"], found["scheduled_power"]
    for direction, colour in (("up", GAS), ("down", POWER)):
        edge = scheduled + found["extra_power"].sel(direction=direction)
        label = f"{direction}, for {found.attrs['duration']}"
        ax.fill_between(times, scheduled, edge, color=colour, alpha=0.4, label=label)
    ax.plot(times, scheduled, ".-", color="black", label="schedule")
    finish(ax, found, "output of the plants [MW]", over_time="start of the change")
    return ax
