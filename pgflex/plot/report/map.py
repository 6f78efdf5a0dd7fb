"""Gather what the script of the report needs to draw the map."""

from typing import Any

import numpy as np
import xarray as xr

from pgflex.case.scenarios import scenarios_of
from pgflex.case.schema import outer_dim, tables_of
from pgflex.plot import equipment
from pgflex.plot.axes import colour_range
from pgflex.plot.bands import by_scenario, edges, in_each
from pgflex.plot.positions import BRANCHES, Positions, flow_in

_ON_MAP: dict[str, tuple[str, ...]] = {
    "node": ("pressure", "gas_price"),
    "bus": ("power_price",),
    "pipe": ("linepack",),
}
_ON_MAP |= {"generator": ("generation",)}
_DECIMALS = {"currency/MWh": 2, "currency/kg": 4, "% of capacity": 1, "% by moles": 2}  # more would be noise
_NOISE_SHARE, _MOST_NOISE = 1e-4, 0.01  # of the largest flow in that unit; in MW or kg/s


def map_data(result: xr.Dataset) -> dict:
    plan = Positions(scenarios_of(result)[0])
    branches = [name for names in BRANCHES.values() for name in names if name in tables_of(result)]
    shapes = {name: plan.ends(name) for name in branches} | plan.places
    rows: dict[str, Any] = dict.fromkeys(shapes, slice(None))
    if len(plants := plan.plants()):
        shapes["generator"], rows["generator"] = plants, plan.dataset["generator_node"].values != ""
    found = {table: _values(result, table) for table in shapes}
    noise = dict.fromkeys(("MW", "kg/s"), 0.0)
    for values, unit in (each for table in found.values() for each in table.values() if each[1] in noise):
        noise[unit] = max(noise[unit], min(_NOISE_SHARE * _largest(values), _MOST_NOISE))
    times = edges(result)
    return {
        "times": times.strftime("%Y-%m-%d %H:%M:%S" if any(times.second) else "%Y-%m-%d %H:%M").tolist(),
        "scenarios": [str(each) for each in result[dim].values] if (dim := outer_dim(result)) else [],
        "tables": [
            {
                "kind": table,
                "labels": result[table].values[rows[table]].tolist(),
                "shapes": points.round(5).tolist(),
                "series": [
                    _series(name, values[..., rows[table]], unit, noise.get(unit, 0))
                    for name, (values, unit) in found[table].items()
                ],
            }
            for table, points in shapes.items()
        ],
    }


def _values(result: xr.Dataset, table: str) -> dict[str, tuple[np.ndarray, str]]:
    """By name, the values over (scenario, time, row) and their unit."""
    found = {}
    if table == "pipe":
        found["pipe_flow"] = in_each(result, lambda each: flow_in(each, "pipe")), "kg/s"
    for name in _ON_MAP.get(table, (f"{table}_flow",)):
        if name in result:
            found[name] = by_scenario(result, name), result[name].units
    if table == "node" and "hydrogen_share" in result:
        found["hydrogen_share"] = 100 * by_scenario(result, "hydrogen_share"), "% by moles"
    if table == "line" and equipment.has_loading(result):
        found["line_loading"] = equipment.line_loading(result), "% of capacity"
    if table == "compressor":
        found["compressor_ratio"] = equipment.compressor_ratio(result), ""
        if equipment.has_power(result):
            found["compressor_power"] = by_scenario(result, "compressor_power"), "MW"
    return found


def _largest(values: np.ndarray) -> float:
    return np.abs(values[np.isfinite(values)]).max(initial=0)


def decimals(values: np.ndarray) -> int:
    """Count the decimals that give the largest value five digits."""
    return max(4 - int(np.log10(max(_largest(values), 0.1)) // 1), 0)


def _usual(prices: np.ndarray) -> np.ndarray:
    """The steps whose prices lie near those of most steps. A steady first step often has extreme ones."""
    known = np.ma.masked_invalid(prices)
    lows, highs = known.min(axis=(0, 2)), known.max(axis=(0, 2))
    if (count := lows.count()) < 2:
        return prices
    spare = -(-count // 10) if count > 2 else 0
    low, high = np.sort(lows.compressed())[spare], np.sort(highs.compressed())[-1 - spare]
    reach = 1.5 * (high - low)
    return prices[:, ((lows >= low - reach) & (highs <= high + reach)).filled(False)]


def _series(name: str, values: np.ndarray, unit: str, noise: float) -> dict:
    """JSON has neither NaN nor infinity, so those become words."""
    is_flow, digits = name.endswith("_flow"), _DECIMALS.get(unit, decimals(values))
    values = np.where(np.abs(values) < noise, 0, values).round(digits) + 0.0
    shown = values.astype(object)
    shown[np.isnan(values)], shown[np.isinf(values)] = "unknown", "infinite"
    scaled = np.abs(values) if is_flow else _usual(values) if name.endswith("_price") else values
    ends = [round(end, digits) for end in colour_range(scaled, unit)]
    return {"name": name, "unit": unit, "isFlow": is_flow, "range": ends, "values": shown.tolist()}
