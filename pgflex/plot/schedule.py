"""A schedule over time. Flows are drawn as steps, and states at the end of their step."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from pgflex.case.schema import by_step
from pgflex.check.segments import Segments
from pgflex.check.stations import Compressor
from pgflex.errors import require_choice
from pgflex.plot.axes import (
    GAS,
    GREY,
    LIMIT,
    POWER,
    WIND,
    chosen,
    closed,
    edges,
    finish,
    finite,
    new_axes,
    require,
)
from pgflex.results.measures import kinds

Labels = str | Sequence[str] | None
_VARIABLE_COLOURS = {"wind": WIND, "solar": "#f2cf3d", "hydro": "#8fcbea", "other variable": "#a9c97e"}
_MIXED = "#7d8f3a"  # a plant of several kinds


def _total(result: xr.Dataset, name: str, weight: xr.DataArray | xr.Variable | float = 1.0) -> np.ndarray:
    if name not in result:
        return np.zeros(result.sizes["time"])
    return (result[name] * weight).transpose("time", ...).values.sum(axis=1)


def _of_compressors(result: xr.Dataset, amount: Callable[[Compressor], np.ndarray]) -> np.ndarray:
    return (
        amount(Compressor(result)).sum(axis=1)
        if "compressor" in result.dims
        else np.zeros(result.sizes["time"])
    )


def _stack(ax: Axes, result: xr.Dataset, layers: dict[str, tuple[np.ndarray, str]]) -> None:
    """Stack what is positive upwards and what is negative downwards. Empty layers are left out."""
    scale = max(np.abs(values).max() for values, _ in layers.values())
    tops = {sign: np.zeros(result.sizes["time"] + 1) for sign in (1, -1)}
    for label, (values, colour) in layers.items():
        if np.abs(values).max() > 1e-4 * scale:
            for sign, base in tops.items():
                tops[sign] = base + sign * (sign * closed(values)).clip(0)
                ax.fill_between(
                    edges(result),
                    base,
                    tops[sign],
                    step="post",
                    color=colour,
                    lw=0,
                    alpha=0.85,
                    label=label if sign > 0 else None,
                )


def dispatch(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Power by source, against demand."""
    require(result, "power_price", "a schedule with a power system")
    ax = new_axes(ax)
    gas_fired = result["generator_node"] != "" if "generator" in result.dims else 0
    layers = {
        "other plants": (_total(result, "generation", 1 - gas_fired), POWER),
        **{
            kind: (_total(result, "wind", rows), _VARIABLE_COLOURS.get(kind, _MIXED))
            for kind, rows in kinds(result).items()
        },
        "gas-fired": (_total(result, "generation", gas_fired), GAS),
        "batteries": (_total(result, "battery_discharge") - _total(result, "battery_charge"), "#8e6bb8"),
        "electrolysers": (-_total(result, "electrolyser_power"), "#3aa8a8"),
        "compressors": (-_of_compressors(result, Compressor.drawn), GREY),
        "shed": (_total(result, "power_shed"), LIMIT),
    }
    layers["losses"] = _total(result, "power_demand") - sum(values for values, _ in layers.values()), "black"
    _stack(ax, result, layers)
    ax.step(
        edges(result),
        closed(_total(result, "power_demand")),
        where="post",
        color="black",
        lw=1.2,
        label="demand",
    )
    return finish(ax, "power [MW]")


def gas_balance(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Gas supply against demand. The pipes make up the difference."""
    require(result, "pressure", "a result with a gas network")
    ax = new_axes(ax)
    layers = {
        "loads served": (_total(result, "gas_demand") - _total(result, "gas_shed"), "#b9c4d0"),
        "gas-fired plants": (_total(result, "generation", result.get("generator_fuel_rate", 0)), GAS),
        "compressor fuel": (_of_compressors(result, Compressor.fuel), GREY),
        "into storage": (-_total(result, "storage_flow"), "#8e6bb8"),
        "shed": (_total(result, "gas_shed"), LIMIT),
    }
    _stack(ax, result, layers)
    made = _total(
        result, "electrolyser_power", result.get("electrolyser_efficiency", 0) / result["heating_value"]
    )
    supply = _total(result, "supply") + _total(result, "gas_slack") + made
    ax.step(edges(result), closed(supply), where="post", color="black", lw=1.5, label="supply")
    return finish(ax, "gas flow [kg/s]")


def _tightest(result: xr.Dataset, nodes: Labels, most: int = 6) -> list[str]:
    """By default the nodes that come nearest to a limit, lower before upper, each with a distinct line."""
    pressure = result["pressure"]
    margin = (pressure - result["pressure_min"]).clip(max=result["pressure_max"] - pressure + 1)
    score = -margin.where(result["pressure_fixed"].isnull(), np.inf).min("time")
    if nodes is not None:
        return chosen(result, "node", nodes, score)
    shown: list[int] = []
    for node in np.argsort(-score.values, kind="stable"):
        apart = np.abs(pressure.values[:, shown] - pressure.values[:, [node]]).max(axis=0) > 1
        shown += [node] if apart.all() and len(shown) < most else []
    return list(result["node"].values[sorted(shown)])


def _draw_limits(ax: Axes, result: xr.Dataset, nodes: list[str]) -> None:
    limits = [
        by_step(result, name)[:, result.indexes["node"].get_indexer(nodes)]
        for name in ("pressure_min", "pressure_max")
    ]
    for number, level in enumerate(np.unique(np.hstack(limits), axis=1).T):
        style: dict = {"color": "black", "ls": ":", "lw": 1, "label": None if number else "limits"}
        if np.ptp(level):
            ax.plot(edges(result)[1:], level, **style)
        else:
            ax.axhline(level[0], **style)


def pressure(result: xr.Dataset, nodes: Labels = None, ax: Axes | None = None) -> Axes:
    """Pressures against their limits. By default the tightest nodes are in colour, and the rest in grey."""
    require(result, "pressure", "a result with a gas network")
    ax, shown, ends = new_axes(ax), _tightest(result, nodes), edges(result)[1:]
    if nodes is None and result.sizes["node"] > len(shown):
        ax.plot(ends, result["pressure"].drop_sel(node=shown), color=GREY, lw=0.6, alpha=0.45)
    for node in shown:
        ax.plot(ends, result["pressure"].sel(node=node), marker="o" * (len(ends) == 1), label=f"node {node}")
    _draw_limits(ax, result, shown)
    return finish(ax, "pressure [bar]")


def replay(result: xr.Dataset, nodes: Labels = None, ax: Axes | None = None) -> Axes:
    """Planned against replayed pressure, by default at the three tightest nodes."""
    require(result, "planned_pressure", "what pgflex.replay returns")
    ax, shown, ends = new_axes(ax), _tightest(result, nodes, 3), edges(result)[1:]
    for node in shown:
        (line,) = ax.plot(ends, result["pressure"].sel(node=node), label=f"node {node}, replayed")
        ax.plot(
            ends,
            result["planned_pressure"].sel(node=node),
            "--",
            color=line.get_color(),
            lw=1,
            label=f"node {node}, planned",
        )
    _draw_limits(ax, result, shown)
    return finish(ax, "pressure [bar]")


def linepack(result: xr.Dataset, pipes: Labels = None, ax: Axes | None = None) -> Axes:
    """The change in linepack since the start: in total, and in the pipes where it swings most."""
    require(result, "linepack", "a result with pipes")
    ax, segments = new_axes(ax), Segments(result)
    gained = (result["linepack"] - segments.by_pipe(segments.initial_linepack)) / 1000
    for pipe in chosen(result, "pipe", pipes, abs(gained).max("time")):
        ax.plot(edges(result), np.append(0, gained.sel(pipe=pipe)), lw=1, label=f"pipe {pipe}")
    ax.plot(edges(result), np.append(0, gained.sum("pipe")), color="black", lw=2, label="all pipes")
    return finish(ax, "change in linepack [t]")


def prices(result: xr.Dataset, carrier: str | None = None, ax: Axes | None = None) -> Axes:
    """The range and the median of the nodal prices of "gas" or "power"; by default power, if there is any."""
    carrier = carrier or ("power" if "power_price" in result else "gas")
    require_choice("carrier", carrier, ("gas", "power"))
    require(result, f"{carrier}_price", f"a schedule with a {carrier} network")
    ax, price = new_axes(ax), finite(result[f"{carrier}_price"])
    table, places, colour = ("node", "nodes", GAS) if carrier == "gas" else ("bus", "buses", POWER)
    band = closed(price.min(table)), closed(price.max(table))
    ax.fill_between(
        edges(result), *band, step="post", color=colour, alpha=0.25, lw=0, label=f"range over {places}"
    )
    ax.step(edges(result), closed(price.median(table)), where="post", color=colour, label="median")
    ax.ticklabel_format(axis="y", useOffset=False)
    return finish(ax, f"{carrier} price [{price.units}]")
