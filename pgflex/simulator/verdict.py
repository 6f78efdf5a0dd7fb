"""The verdict on a simulation: the limits that it breaks, and a few lines that say so."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.columns import extended, positions
from pgflex.case.time import format_duration, time_step
from pgflex.check import limits
from pgflex.check.base import Residual, at
from pgflex.check.segments import Segments
from pgflex.constants import PASCAL_PER_BAR
from pgflex.errors import CaseError
from pgflex.results.dataset import variable
from pgflex.simulator.surprise import aftermath
from pgflex.simulator.throttles import remark_on_throttling
from pgflex.simulator.tolerances import flow_tolerance, pressure_tolerance

# The table's columns are stored as variables named violation_<column>.
_COLUMNS = {
    "limit": "the limit that is broken",
    "where": "where it is broken",
    "size": "the largest excess, in violation_unit",
    "unit": "the unit of the excess",
    "time": "start of the step with the largest excess",
    "first": "start of the first step with an excess",
    "steps": "how many steps have an excess",
}
_LEEWAY = 10  # times the tolerances of the physics check, for power
_SHARE_LEEWAY = 1e-4  # of hydrogen, so a hundredth of a percent
_SOUND_LEEWAY = 1e-3  # of the speed of sound


def excesses(result: xr.Dataset) -> Iterator[Residual]:
    """Yield the errors of every limit, with the tolerance of a simulation."""
    flow = flow_tolerance(result)
    for limit in limits(result):
        table, tolerance = limit.table, np.array(_LEEWAY * limit.allowed)
        if limit.name == "hydrogen_max":
            tolerance = np.array(_SHARE_LEEWAY)
        elif table == "segment":
            tolerance = pressure_tolerance(result["segment_pressure_from"].values)
        elif limit.unit in ("bar", "kg/s"):
            place = next(name for name in (f"{table}_to", f"{table}_node", "node") if name in result)
            node = positions(result, place)
            in_bar = limit.unit == "bar"
            tolerance = pressure_tolerance(result["pressure"].values[:, node]) if in_bar else flow[node]
        yield replace(limit, tolerance=tolerance)
    # Gas that holds a node without a supplier comes from nowhere, and gas in a sealed place goes nowhere.
    slack, is_held = np.abs(result["gas_slack"].values), ~np.isnan(result["pressure_fixed"].values)
    yield Residual("pressure_fixed", "kg/s", "node", slack * is_held, flow)
    yield Residual("gas_balance", "kg/s", "node", slack * ~is_held, flow)
    # The equations of the pipes do not hold for gas that is faster than sound.
    sound = result["sound_speed"].item()
    for table, flux, area in _fluxes(result):
        yield Residual("sound_speed", "m/s", table, flux * sound**2 / area - sound, _SOUND_LEEWAY * sound)


def _fluxes(result: xr.Dataset) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """A table, its highest flows for each pascal of pressure, and its areas."""
    if "pipe" in result.dims:
        pipes = Segments(result)
        inlet, outlet = np.abs(pipes.inflow) / pipes.pressure_from, np.abs(pipes.outflow) / pipes.pressure_to
        yield "segment", np.maximum(inlet, outlet), pipes.area
    if "resistor" in result.dims:
        lowest = np.minimum(at(result, "pressure", "resistor_from"), at(result, "pressure", "resistor_to"))
        flux = np.abs(result["resistor_flow"].values) / (lowest * PASCAL_PER_BAR)
        yield "resistor", flux, np.pi / 4 * result["resistor_diameter"].values ** 2


def with_verdict(
    result: xr.Dataset, began: float, remark: str = "", advice: str = "", surprise: pd.Timestamp | None = None
) -> xr.Dataset:
    """Add the violations, the attribute `verdict`, and the time since the run `began`.

    The `remark` always follows the verdict, and the `advice` only if the run does not hold.
    A `surprise` is the start of an outage that the schedule did not foresee.
    """
    table, message = _violations(result), result.attrs["message"]
    failed = result["status"].item() == "failed"
    if "collapse_at" in result.attrs:
        sentences = [f"Does not hold: {message}.", remark, advice]
    elif len(table):
        unfinished = f"The run ends early: {message}." if failed else ""
        sentences = [f"Does not hold: {_describe(table, time_step(result))}", unfinished, remark, advice]
        result = result if failed else result.assign(status=variable("status", "infeasible"))
    elif failed:
        sentences = [f"Undecided: {message}, and no limit is broken until then.", "Try another dt or dx."]
    else:
        sentences = ["Holds: no limit is broken.", remark]
    sentences.insert(1, remark_on_throttling(result))
    sentences.insert(1, "" if surprise is None else aftermath(table, time_step(result), surprise))
    columns: dict = {"solve_time": variable("solve_time", time.monotonic() - began)}
    for name, meaning in _COLUMNS.items():
        values = table[name].to_numpy(str if name in ("limit", "where", "unit") else None)
        units = {} if name in ("time", "first") else {"units": "1"}
        columns[f"violation_{name}"] = ("violation", values, units | {"long_name": meaning})
    return extended(result, columns).assign_attrs(verdict=" ".join(filter(None, sentences)))


def _violations(result: xr.Dataset) -> pd.DataFrame:
    """The largest first. Excesses in different units are compared in multiples of their tolerances."""
    found: list[pd.DataFrame] = []
    for limit in excesses(result):
        severity = (limit.errors / limit.allowed).ravel()
        flat = np.flatnonzero(severity > 1)
        if len(flat) or not found:
            where, times = limit.locate(result, flat)
            columns = {"limit": limit.name, "where": where, "size": limit.errors.ravel()[flat]}
            columns |= {"unit": limit.unit, "time": times, "severity": severity[flat]}
            found.append(pd.DataFrame(columns))
    steps = pd.concat([frame for frame in found if len(frame)] or found)
    steps = steps.sort_values("severity", ascending=False, kind="stable")
    of_worst = {name: (name, "first") for name in ("size", "unit", "time")}
    by_limit = steps.groupby(["limit", "where"], sort=False, as_index=False)
    return by_limit.agg(**of_worst, first=("time", "min"), steps=("time", "nunique"))


def _describe(table: pd.DataFrame, step: pd.Timedelta) -> str:
    worst = table.iloc[0]
    text = (
        f"{worst['limit']} at {worst['where']} is broken for {format_duration(worst['steps'] * step)}, by up "
        f"to {amount(worst['size'], worst['unit'])} at {worst['time']:%Y-%m-%d %H:%M}."
    )
    if worst["unit"] == "kg/s" and worst["limit"] in ("pressure_fixed", "gas_balance"):
        text += " That much gas would have to appear or vanish there."
    if len(table) > 1:
        begin = table["first"].min()
        text += f" That is the largest of {len(table)} violations, which begin at {begin:%Y-%m-%d %H:%M}."
    return text


def amount(size: float, unit: str) -> str:
    return f"{size:.3g}" if unit == "1" else f"{size:.3g} {unit}"


def holds(run: xr.Dataset) -> bool:
    return run["status"].item() == "feasible"


def violation_table(result: xr.Dataset) -> pd.DataFrame:
    if "violation_limit" not in result:
        raise CaseError(
            "Only a simulation or a replay has violations. For a schedule, use result.pgflex.check()."
        )
    return pd.DataFrame({name: result[f"violation_{name}"].values for name in _COLUMNS})
