"""Every limit of the problem, checked against a result's values."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from pgflex.case.time import time_step
from pgflex.case.units import PASCAL_PER_BAR
from pgflex.results.residual import TOLERANCES, Residual, at
from pgflex.results.segments import Segments

# A variable, and the case's variables that are its lower and upper limit. "-" negates, and None is zero.
_RANGES = [
    ("pressure", "pressure_min", "pressure_max"),
    ("supply", "supply_min", "supply_max"),
    ("gas_shed", None, "gas_demand"),
    ("compressor_flow", "compressor_flow_min", "compressor_flow_max"),
    ("control_valve_flow", None, "control_valve_flow_max"),
    ("storage_flow", "-storage_injection_max", "storage_withdrawal_max"),
    ("storage_level", None, "storage_capacity"),
    ("generation", "generation_min", "generation_max"),
    ("wind", None, "wind_available"),
    ("power_shed", None, "power_demand"),
    ("line_flow", "-line_capacity", "line_capacity"),
    ("battery_charge", None, "battery_power"),
    ("battery_discharge", None, "battery_power"),
    ("battery_level", None, "battery_capacity"),
    ("electrolyser_power", None, "electrolyser_capacity"),
]


def limits(result: xr.Dataset) -> Iterator[Residual]:
    yield from _ranges(result)
    if "node" in result.dims:
        yield from _pressures(result)
    is_periodic = result.attrs["initial"] == "periodic"
    if result.attrs["ramps"] and "generation" in result:
        hours = time_step(result) / np.timedelta64(1, "h")
        before = result["generation_initial"].fillna(result["generation"].isel(time=0)).values
        before = result["generation"].values[-1] if is_periodic else before
        rise = np.diff(result["generation"].values, axis=0, prepend=before[None])
        yield Residual("ramp_up", "MW", "generator", rise - result["ramp_up"].values * hours)
        yield Residual("ramp_down", "MW", "generator", -rise - result["ramp_down"].values * hours)
    for table in ("storage", "battery"):
        if f"{table}_level" in result and not is_periodic:
            level, least = (
                result[f"{table}_level"],
                result[f"{table}_final"].fillna(result[f"{table}_initial"]),
            )
            yield Residual(f"{table}_final", level.units, table, least.values - level.values[-1])
    if "pipe" in result.dims and result.attrs["restore"] != "none":
        pipes = Segments(result)
        lost, weight = pipes.initial_linepack - pipes.linepack[-1], pipes.mass_per_pascal * PASCAL_PER_BAR
        if result.attrs["restore"] == "total":
            yield Residual("restore_linepack", "kg", None, lost.sum(), TOLERANCES["bar"] * weight.sum())
        else:
            yield Residual("restore_linepack", "bar", "segment", lost / weight)


def _ranges(result: xr.Dataset) -> Iterator[Residual]:
    for name, lower, upper in _RANGES:
        if name in result:
            values, unit, table = result[name].values, result[name].units, str(result[name].dims[-1])
            if lower is None:
                yield Residual(f"{name}_min", unit, table, -values)
                yield Residual(upper, unit, table, values - result[upper].values.clip(0))
            else:
                least = result[lower.lstrip("-")].values * (-1 if lower.startswith("-") else 1)
                yield Residual(lower.lstrip("-"), unit, table, least - values)
                yield Residual(upper, unit, table, values - result[upper].values)


def _pressures(result: xr.Dataset) -> Iterator[Residual]:
    held = result["pressure_fixed"].values
    if not np.isnan(held).all():
        yield Residual(
            "pressure_fixed",
            "bar",
            "node",
            np.where(np.isnan(held), 0, abs(result["pressure"].values - held)),
        )
    if "compressor" in result.dims:
        inlet, outlet = at(result, "pressure", "compressor_from"), at(result, "pressure", "compressor_to")
        yield _of_station(result, "ratio_min", "compressor", result["ratio_min"].values * inlet - outlet)
        yield _of_station(result, "ratio_max", "compressor", outlet - result["ratio_max"].values * inlet)
    if "control_valve" in result.dims:
        drop = at(result, "pressure", "control_valve_from") - at(result, "pressure", "control_valve_to")
        for name, sign in (("control_valve_drop_min", -1), ("control_valve_drop_max", 1)):
            yield _of_station(result, name, "control_valve", sign * (drop - result[name].values))
    if "pipe" in result.dims:
        pipes, inner = Segments(result), result["segment_pressure_from"].values
        for name, wider, sign in (("pressure_min", np.minimum, -1), ("pressure_max", np.maximum, 1)):
            limit = wider(result[name].values[pipes.start], result[name].values[pipes.end])
            yield Residual(name, "bar", "segment", np.where(pipes.is_first, -np.inf, sign * (inner - limit)))


def _of_station(result: xr.Dataset, name: str, table: str, errors: np.ndarray) -> Residual:
    """In a simulation a station can shut, and then the pressures on its two sides are free."""
    if "gas_slack" in result:
        errors = np.where(result[f"{table}_flow"].values > 0, errors, -np.inf)
    return Residual(name, "bar", table, errors)
