"""This module gathers what the script of the report needs to draw the map."""

import numpy as np
import xarray as xr

from pgflex.case.schema import tables_of
from pgflex.plot import equipment
from pgflex.plot.axes import colour_range
from pgflex.plot.bands import by_scenario, in_each
from pgflex.plot.positions import BRANCHES, Positions, flow_in

_ON_MAP = {"node": ("pressure", "gas_price"), "bus": ("power_price",), "pipe": ("linepack",)}


def map_data(result: xr.Dataset) -> dict:
    plan = Positions(result.isel(scenario=0, missing_dims="ignore"))
    branches = [name for names in BRANCHES.values() for name in names if name in tables_of(result)]
    shapes = {name: plan.ends(name) for name in branches} | plan.places
    return {
        "times": result.indexes["time"].strftime("%Y-%m-%d %H:%M:%S").tolist(),
        "scenarios": [str(each) for each in result["scenario"].values] if "scenario" in result.dims else [],
        "plants": plan.plants().round(5).tolist(),
        "tables": [
            {
                "kind": table,
                "labels": result[table].values.tolist(),
                "shapes": points.round(5).tolist(),
                "series": [_series(name, *each) for name, each in _values(result, table).items()],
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
    if table == "line" and equipment.has_loading(result):
        found["line_loading"] = equipment.line_loading(result), "% of capacity"
    if table == "compressor":
        found["compressor_ratio"] = equipment.compressor_ratio(result), ""
        if equipment.has_power(result):
            found["compressor_power"] = by_scenario(result, "compressor_power"), "MW"
    return found


def _series(name: str, values: np.ndarray, unit: str) -> dict:
    """To five digits of the largest value. JSON has neither NaN nor infinity, so those become words."""
    is_flow, known = name.endswith("_flow"), np.where(np.isfinite(values), values, 0)
    digits = max(4 - int(np.log10(max(np.abs(known).max(), 0.1)) // 1), 0)
    rounded = (known.round(digits) + 0.0).astype(object)
    rounded[np.isnan(values)], rounded[np.isinf(values)] = "unknown", "infinite"
    ends = colour_range(np.abs(values) if is_flow else values, unit)
    return {
        "name": name,
        "unit": unit,
        "isFlow": is_flow,
        "range": [round(end, digits) for end in ends],
        "values": rounded.tolist(),
    }
