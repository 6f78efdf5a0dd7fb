"""The variables of a result, and how values become one."""

from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np
import xarray as xr

from pgflex.case.schema import FORMAT
from pgflex.mesh.bounds import relative_gap
from pgflex.mesh.initial import State
from pgflex.mesh.space import pipe_segments
from pgflex.results.cost import cost_parts
from pgflex.results.segments import Segments
from pgflex.results.whole import recorded_sizes

# name: dimensions, unit, meaning
VARIABLES: dict[str, tuple[str, str, str]] = {
    "status": ("", "1", "how the run ended"),
    "cost": ("", "currency", "total cost"),
    "cost_parts": ("cost_part", "currency", "cost by part"),
    "lower_bound": ("", "currency", "proven lower bound on the cost"),
    "hold_premium": ("", "currency", "extra cost of a schedule that holds, with hold=True"),
    "solve_time": ("", "s", "time of the whole call"),
    "pressure": ("time node", "bar", "absolute pressure"),
    "linepack": ("time pipe", "kg", "gas in the pipe"),
    "supply": ("time supplier", "kg/s", "gas supplied"),
    "gas_shed": ("time gas_load", "kg/s", "gas demand not served"),
    "compressor_flow": ("time compressor", "kg/s", "flow through the compressor"),
    "short_pipe_flow": ("time short_pipe", "kg/s", "flow through the short pipe"),
    "valve_flow": ("time valve", "kg/s", "flow through the valve"),
    "control_valve_flow": ("time control_valve", "kg/s", "flow through the control valve"),
    "resistor_flow": ("time resistor", "kg/s", "flow through the resistor"),
    "storage_flow": ("time storage", "kg/s", "flow out of the store"),
    "storage_level": ("time storage", "kg", "content at the end of the step"),
    "gas_slack": ("time node", "kg/s", "injection that holds a pressure, in a simulation"),
    "planned_pressure": ("time node", "bar", "pressure in the schedule, in a replay"),
    "linepack_shortfall": ("", "kg", "linepack missing at the end, in a replay"),
    "generation": ("time generator", "MW", "power generated"),
    "wind": ("time wind_farm", "MW", "wind power used"),
    "power_shed": ("time power_load", "MW", "power demand not served"),
    "line_flow": ("time line", "MW", "flow on the line"),
    "battery_charge": ("time battery", "MW", "power drawn by the battery"),
    "battery_discharge": ("time battery", "MW", "power given by the battery"),
    "battery_level": ("time battery", "MWh", "energy at the end of the step"),
    "electrolyser_power": ("time electrolyser", "MW", "power turned into gas"),
    "gas_price": ("time node", "currency/kg", "marginal cost of gas"),
    "power_price": ("time bus", "currency/MWh", "marginal cost of power"),
    "segment_pressure_from": ("time segment", "bar", "pressure at the from-end"),
    "segment_pressure_to": ("time segment", "bar", "pressure at the to-end"),
    "segment_inflow": ("time segment", "kg/s", "flow in at the from-end"),
    "segment_outflow": ("time segment", "kg/s", "flow out at the to-end"),
    "initial_pressure": ("segment", "bar", "mean pressure before the first step"),
    "initial_flow": ("segment", "kg/s", "mean flow before the first step"),
    "relaxation_gap": ("time segment", "1", "relative error in the friction law"),
    "friction_error": ("time segment", "bar", "error in the friction law, as a pressure"),
    "iteration_cost": ("iteration", "currency", "cost of the slp iterate"),
    "iteration_gap": ("iteration", "1", "largest relative gap of the slp iterate"),
    "iteration_penalty": ("iteration", "1", "penalty on the step of the slp iterate"),
}
_SEGMENT_VALUES = ("segment_pressure_from", "segment_pressure_to", "segment_inflow", "segment_outflow")


def variable(name: str, values: Any) -> xr.Variable:
    dims, unit, meaning = VARIABLES[name]
    data = np.array(values, dtype=object if name == "status" else float)
    return xr.Variable(dims.split(), data, {"units": unit, "long_name": meaning})


def make_result(mesh: xr.Dataset, values: dict[str, Any], start: State | None, settings: dict) -> xr.Dataset:
    """A result that carries its case. Values for segments come in the mesh's order, resistors included."""
    values = {"cost": np.nan, "lower_bound": np.nan, "solve_time": np.nan} | values
    result = mesh.drop_dims(["segment", "point"], errors="ignore")
    attrs = {**mesh.attrs, **settings, "steps": mesh.sizes["time"], "pgflex_format": FORMAT}
    result.attrs = attrs | {"versions": _versions()}
    if mesh.sizes.get("segment"):
        pipes = pipe_segments(mesh)
        if "resistor" in mesh.dims:
            values["resistor_flow"] = values["segment_inflow"][:, pipes.stop :]
        segments = {name: values.pop(name)[:, pipes] for name in _SEGMENT_VALUES}
        if pipes.stop:
            result = _with_pipes(result, mesh.isel(segment=pipes), segments, start)
    result = result.assign({name: variable(name, value) for name, value in values.items()})
    return result.assign_attrs(rows=recorded_sizes(result))


def _with_pipes(result: xr.Dataset, mesh: xr.Dataset, values: dict, start: State | None) -> xr.Dataset:
    count = mesh.sizes["segment"]
    step = -1 if result.attrs["initial"] == "periodic" else 0
    first = [values[name][step] for name in _SEGMENT_VALUES]
    values["initial_pressure"] = start.pressure[:count] if start else (first[0] + first[1]) / 2
    values["initial_flow"] = start.flow[:count] if start else (first[2] + first[3]) / 2
    result = result.assign({name: variable(name, value) for name, value in values.items()}).assign_coords(
        segment=("segment", np.arange(count), {"long_name": "segment"}),
        segment_pipe=(
            "segment",
            mesh["segment_owner"].values,
            {"units": "1", "long_name": "pipe of the segment"},
        ),
    )
    pipes = Segments(result)
    error = pipes.friction_error()
    return result.assign(
        linepack=variable("linepack", pipes.by_pipe(pipes.linepack)),
        friction_error=variable("friction_error", error),
        relaxation_gap=variable("relaxation_gap", relative_gap(mesh, error, pipes.flow)),
    )


def with_cost_parts(result: xr.Dataset, custom: float = 0.0) -> xr.Dataset:
    """Add the cost by part. `custom` is what a user's own terms cost."""
    parts = cost_parts(result) | {"custom": custom}
    names = ("cost_part", np.array(list(parts), dtype=object), {"long_name": "part of the cost"})
    return result.assign(cost_parts=variable("cost_parts", list(parts.values()))).assign_coords(
        cost_part=names
    )


@cache
def _versions() -> str:
    found = []
    for package in (
        "pgflex",
        "linopy",
        "xarray",
        "cyipopt",
        "cyipopt-wheels",
        "pounce-solver",
        "piqp",
        "highspy",
        "pyscipopt",
    ):
        try:
            found.append(f"{package} {version(package)}")
        except PackageNotFoundError:
            continue
    return ", ".join(found)
