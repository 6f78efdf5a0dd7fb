"""These plots show a schedule over time: flows as steps, and states at the end of their step."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from pgflex.case.scenarios import scenarios_of
from pgflex.check.generators import Generator
from pgflex.check.segments import Segments
from pgflex.check.stations import Compressor
from pgflex.errors import require_choice
from pgflex.plot.axes import GAS, GREY, LIMIT, POWER, Labels, at_least, chosen, finish, new_axes, require
from pgflex.plot.bands import by_scenario, draw_flow, draw_state, edges, fill, in_each
from pgflex.results.measures import kinds

Layers = dict[str, tuple[np.ndarray, str]]  # by label, the values over time and the colour
_VARIABLE_COLOURS = {"wind": "#5aa469", "solar": "#f2cf3d", "hydro": "#8fcbea", "other variable": "#a9c97e"}
_OWN = "#c98ba6"  # what a user injects
_MIXED = "#7d8f3a"  # a plant of several kinds


def _total(result: xr.Dataset, name: str, weight: xr.DataArray | xr.Variable | float = 1.0) -> np.ndarray:
    if name not in result:
        return np.zeros(result.sizes["time"])
    return (result[name] * weight).transpose("time", ...).values.sum(axis=1)


def _of_compressors(result: xr.Dataset, amount: Callable[[Compressor], np.ndarray]) -> np.ndarray:
    if "compressor" not in result.dims:
        return np.zeros(result.sizes["time"])
    return amount(Compressor(result)).sum(axis=1)


def _draw_layers(ax: Axes, result: xr.Dataset, layers_of: Callable[[xr.Dataset], Layers]) -> Axes:
    """A stack, or over scenarios a band for each layer, as bands do not stack. Empty layers are left out."""
    scenarios = [layers_of(each) for each in scenarios_of(result)]
    colours = {label: colour for layers in scenarios for label, (_, colour) in layers.items()}
    nothing = np.zeros(result.sizes["time"]), ""
    found = {label: np.array([layers.get(label, nothing)[0] for layers in scenarios]) for label in colours}
    scale = max(np.abs(values).max() for values in found.values())
    tops = {1: nothing[0], -1: nothing[0]}
    for label, values in found.items():
        if np.abs(values).max() <= 1e-4 * scale:
            continue
        if len(scenarios) > 1:
            draw_flow(ax, result, values, color=colours[label], label=label)
            continue
        for sign, base in tops.items():
            tops[sign] = base + sign * (sign * values[0]).clip(0)
            style: dict = {"color": colours[label], "alpha": 0.85, "label": label if sign > 0 else None}
            fill(ax, result, base, tops[sign], **style)
    return ax


def _power_layers(result: xr.Dataset) -> Layers:
    gas_fired = result["generator_node"] != "" if "generator" in result.dims else 0
    layers = {"other plants": (_total(result, "generation", 1 - gas_fired), POWER)}
    for kind, rows in kinds(result).items():
        layers[kind] = _total(result, "wind", rows), _VARIABLE_COLOURS.get(kind, _MIXED)
    layers |= {
        "gas-fired": (_total(result, "generation", gas_fired), GAS),
        "batteries": (_total(result, "battery_discharge") - _total(result, "battery_charge"), "#8e6bb8"),
        "electrolysers": (-_total(result, "electrolyser_power"), "#3aa8a8"),
        "compressors": (-_of_compressors(result, Compressor.drawn), GREY),
        "own terms": (_total(result, "power_injection"), _OWN),
        "shed": (_total(result, "power_shed"), LIMIT),
    }
    layers["losses"] = _total(result, "power_demand") - sum(values for values, _ in layers.values()), "black"
    return layers


def dispatch(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot power by source, against demand."""
    ax = _draw_layers(new_axes(ax), result, _power_layers)
    demand = in_each(result, lambda each: _total(each, "power_demand"))
    draw_flow(ax, result, demand, color="black", lw=1.2, label="demand")
    return finish(ax, result, "power [MW]")


def _gas_layers(result: xr.Dataset) -> Layers:
    burnt = Generator(result).fuel.sum(axis=1) if "generation" in result else np.zeros(result.sizes["time"])
    return {
        "loads served": (_total(result, "gas_demand") - _total(result, "gas_shed"), "#b9c4d0"),
        "gas-fired plants": (burnt, GAS),
        "compressor fuel": (_of_compressors(result, Compressor.fuel), GREY),
        "into storage": (-_total(result, "storage_flow"), "#8e6bb8"),
        "drawn by own terms": (-_total(result, "gas_injection"), _OWN),
        "shed": (_total(result, "gas_shed"), LIMIT),
    }


def _gas_supply(result: xr.Dataset) -> np.ndarray:
    gas_per_mw = result.get("electrolyser_efficiency", 0) / result["heating_value"]
    made = _total(result, "electrolyser_power", gas_per_mw)
    return _total(result, "supply") + _total(result, "gas_slack") + made


def gas_balance(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot gas supply against demand. The pipes make up the difference."""
    ax = _draw_layers(new_axes(ax), result, _gas_layers)
    draw_flow(ax, result, in_each(result, _gas_supply), color="black", lw=1.5, label="supply")
    return finish(ax, result, "gas flow [kg/s]")


def _tonnes_gained(result: xr.Dataset) -> np.ndarray:
    """By pipe, at the start and at the end of each step."""
    segments = Segments(result)
    start = segments.by_pipe(segments.initial_linepack)
    return (np.vstack([start, result["linepack"].values]) - start) / 1000


def linepack(result: xr.Dataset, pipes: Labels = None, ax: Axes | None = None) -> Axes:
    """Plot the change in linepack since the start: in total, and in the pipes where it swings most."""
    gained = in_each(result, _tonnes_gained)
    shown, ax = chosen(result, "pipe", pipes, np.abs(gained).max(axis=(0, 1))), new_axes(ax)
    for row, label in shown.items():
        draw_state(ax, result, gained[..., row], lw=1, label=f"pipe {label}")
    draw_state(ax, result, gained.sum(axis=2), color="black", lw=2, label="all pipes")
    return finish(ax, result, "change in linepack [t]")


def prices(result: xr.Dataset, carrier: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot the range and median of the nodal prices of "gas" or "power"; by default of power, if any."""
    carrier = carrier or ("power" if "power_price" in result else "gas")
    require_choice("carrier", carrier, ("gas", "power"))
    require(result, name := f"{carrier}_price", f"a schedule with a {carrier} network")
    ax, given, unit, times = new_axes(ax), by_scenario(result, name), result[name].units, edges(result)
    places, colour = ("nodes", GAS) if carrier == "gas" else ("buses", POWER)
    price = np.ma.masked_invalid(given)
    low, high = (each.filled(np.nan) for each in (price.min(axis=(0, 2)), price.max(axis=(0, 2))))
    # Over scenarios the filled band is theirs, so the range over places is only outlined.
    style: dict = {"color": colour, "alpha": 0.25}
    style = style if len(price) == 1 else {"facecolor": "none", "edgecolor": colour, "lw": 0.8, "ls": ":"}
    fill(ax, result, low, high, label=f"range over {places}", **style)
    draw_flow(ax, result, np.ma.median(price, axis=2).filled(np.nan), color=colour, label="median")
    if price.count():
        at_least(ax, np.abs(price).max(), unit)
    for words, marker, is_so in (("infinite", "^", np.isinf(given)), ("unknown", "x", np.isnan(given))):
        if (steps := is_so.any(axis=(0, 2))).any():
            middles = times[:-1][steps] + (times[1] - times[0]) / 2
            at_top: dict = {"transform": ax.get_xaxis_transform(), "clip_on": False, "color": LIMIT, "ms": 5}
            ax.plot(middles, np.ones(len(middles)), marker, label=f"{words} at some {places}", **at_top)
    ax.set_xlim(times[0], times[-1])  # even if no price is finite
    return finish(ax, result, f"{carrier} price [{unit}]")
