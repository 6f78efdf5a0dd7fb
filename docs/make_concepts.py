"""Draw the pictures of concepts.md: python docs/make_concepts.py"""

from functools import partial
from io import BytesIO
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from PIL import Image

import pgflex
from pgflex.model.laws.friction import planes_below

BLUE, ORANGE, GREY, RED = "#0072b2", "#e69f00", "#555555", "#c1272d"
STYLE = {"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False, "font.size": 11}
solve = partial(pgflex.solve, time_limit=60, progress=False)


def edges(result):
    """The hours of the day at which steps start, and at which the last one ends."""
    times = result.indexes["time"]
    starts = ((times - times[0].normalize()) / pd.Timedelta("1h")).to_numpy()
    return np.append(starts, 2 * starts[-1] - starts[-2])


def panels(columns, **options):
    return plt.subplots(1, columns, figsize=(8.4, 3.3), layout="constrained", **options)


def linepack():
    result = solve("small", dt="30min", initial="periodic")
    hours, supply = edges(result), result.supply.sum("supplier").values
    stored = result.linepack.sum("pipe").values
    stored = np.append(stored[-1], stored)
    offtake = supply - np.diff(stored) / 1800
    figure, (left, right) = panels(2, sharex=True)
    left.stairs(supply, hours, baseline=None, color="black", lw=1.5, label="supply")
    left.stairs(offtake, hours, baseline=None, color=GREY, ls=":", lw=1.5, label="offtake")
    for side, color, label in ((np.maximum, BLUE, "pipes fill"), (np.minimum, ORANGE, "pipes drain")):
        left.stairs(
            side(supply, offtake), hours, baseline=offtake, fill=True, color=color, alpha=0.5, label=label
        )
    left.set(ylabel="gas flow, kg/s", xlabel="hour", xticks=range(0, 25, 6))
    left.legend(loc="upper left", ncols=2, columnspacing=1, handlelength=1.4)
    left.set_ylim(0, 105)
    right.plot(hours, stored / 1000, color="black")
    right.set(ylabel="linepack, t", xlabel="hour")
    return figure


def physics():
    figure, (left, right) = panels(2, sharex=True)
    for name, style in (
        ("st", {"color": ORANGE, "lw": 2}),
        ("qd", {"color": BLUE, "lw": 4, "alpha": 0.45}),
        ("dy", {"color": "black", "lw": 1.2, "ls": "--"}),
    ):
        result = solve("line", name, dt="5min", dx="25km")
        hours = edges(result)
        left.stairs(result.supply.sum("supplier"), hours, baseline=None, label=name, **style)
        right.plot(hours[1:], result.pressure.sel(node="2"), **style)
    left.set(ylabel="supply, kg/s", xlabel="hour")
    left.legend()
    right.set(ylabel="pressure at the load, bar", xlabel="hour")
    return figure


def mesh():
    figure, (left, right) = panels(2)
    for dt, dx, color, marker in (("5min", "10km", BLUE, "."), ("1h", "100km", ORANGE, "o")):
        result = solve("line", dt=dt, dx=dx)
        last = result.isel(time=-1)
        along = np.append(last.segment_pressure_from, last.segment_pressure_to[-1])
        style = {"color": color, "marker": marker}
        left.plot(np.linspace(0, 200, len(along)), along, label=f'dt="{dt}", dx="{dx}"', **style)
        right.plot(edges(result)[1:], result.pressure.sel(node="2"), **style)
    left.set(title="Along the line, at the end", xlabel="km", ylabel="pressure, bar")
    left.legend()
    right.set(title="At the load, over time", xlabel="hour")
    return figure


def relaxation():
    u = np.linspace(-1, 1, 401)
    below = np.max([slope * u + level for slope, level in planes_below(np.array(1.0), np.array(1.0))], axis=0)
    figure, (left, right) = panels(2)
    left.fill_between(u, below, -below[::-1], color=ORANGE, alpha=0.5, lw=0, label="what pelp allows")
    left.plot(u, u * np.abs(u), color=BLUE, lw=2, label="the friction law")
    ticks = [-1, 0, 1]
    left.set(xlabel="flow, as a share of its limit", ylabel="loss, as a share of its limit")
    left.set(title="One pipe segment", xticks=ticks, yticks=ticks)
    left.legend()

    bound, cost = (solve("small", method=method, dt="2h").cost.item() / 1000 for method in ("pelp", "nlp"))
    right.axhspan(bound, cost, color=GREY, alpha=0.12, lw=0)
    right.text(
        0.5, (bound + cost) / 2, "the cheapest physical schedule\nlies in here", ha="center", va="center"
    )
    right.axhline(cost, color=BLUE, lw=2)
    right.text(0.5, cost + 0.3, "nlp: a physical schedule", ha="center", va="bottom")
    right.axhline(bound, color=ORANGE, lw=2)
    right.text(0.5, bound - 0.3, "pelp: a lower bound", ha="center", va="top")
    right.set(
        title='A day of the case "small"', ylabel="cost, thousands", xticks=[], ylim=(bound - 2, cost + 2)
    )
    right.spines["bottom"].set_visible(False)
    return figure


def holds():
    figure, axes = panels(2, sharey=True)
    for ax, hold in zip(axes, (False, True), strict=True):
        result = solve("small", dt="2h", hold=hold)
        plan, replayed = result.sel(node="station"), pgflex.replay(result).sel(node="station")
        hours, limit = edges(replayed)[1:], plan.pressure_max.max().item()
        ax.axhline(limit, color=RED, lw=1, ls="--", label="limit")
        ax.plot(edges(plan)[1:], plan.pressure, "o", color="black", ms=4, label="schedule", zorder=3)
        ax.plot(hours, replayed.pressure, color=BLUE, label="replay")
        ax.fill_between(hours, limit, np.maximum(replayed.pressure, limit), color=RED, alpha=0.4, lw=0)
        ax.set(title="hold=True" if hold else "A plain solve", xlabel="hour", xticks=range(0, 25, 6))
    axes[0].set(ylabel="pressure at node station, bar")
    axes[0].legend(loc="lower center")
    return figure


def save(figure, name):
    """With few colours, which makes the file a third of the size."""
    figure.savefig(drawn := BytesIO(), dpi=110)
    picture = Image.open(drawn).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE)
    picture.save(Path(__file__).parent / "pictures" / f"concept-{name}.png", optimize=True)


if __name__ == "__main__":
    with plt.rc_context(STYLE):
        for draw in (linepack, physics, mesh, relaxation, holds):
            save(draw(), draw.__name__)
