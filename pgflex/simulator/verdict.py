"""Which limits a simulation breaks, and a few lines that say so."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.columns import positions
from pgflex.case.time import format_duration, time_step
from pgflex.check import limits
from pgflex.check.base import Residual, at
from pgflex.check.segments import Segments
from pgflex.constants import PASCAL_PER_BAR
from pgflex.errors import CaseError
from pgflex.results.dataset import variable
from pgflex.simulator.network import COLLAPSE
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
_SOUND_LEEWAY = 1e-3  # of the speed of sound


def excesses(result: xr.Dataset) -> Iterator[Residual]:
    """Every limit, with the tolerance of a simulation."""
    flow = flow_tolerance(result)
    for limit in limits(result):
        table, tolerance = limit.table, np.array(_LEEWAY * limit.allowed)
        if table == "segment":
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
    for limit in speeds(result):
        yield replace(limit, tolerance=_SOUND_LEEWAY * result["sound_speed"].item())


def speeds(result: xr.Dataset) -> Iterator[Residual]:
    """How much faster than sound the gas is. The equations of the pipes do not hold there."""
    sound = result["sound_speed"].item()
    if "pipe" in result.dims:
        pipes = Segments(result)
        flux = np.maximum(
            np.abs(pipes.inflow) / pipes.pressure_from, np.abs(pipes.outflow) / pipes.pressure_to
        )
        yield Residual("sound_speed", "m/s", "segment", flux * sound**2 / pipes.area - sound)
    if "resistor" in result.dims:
        lowest = np.minimum(at(result, "pressure", "resistor_from"), at(result, "pressure", "resistor_to"))
        area = np.pi / 4 * result["resistor_diameter"].values ** 2
        flux = np.abs(result["resistor_flow"].values) / (lowest * PASCAL_PER_BAR)
        yield Residual("sound_speed", "m/s", "resistor", flux * sound**2 / area - sound)


def with_verdict(
    result: xr.Dataset,
    remark: str = "",
    advice: str = "",
    sequel: Callable[[pd.DataFrame, pd.Timedelta], str] | None = None,
) -> xr.Dataset:
    """Add the violations, one for each limit and place, and the attribute `verdict`.

    The `remark` always follows the verdict, and the `advice` only if the run does not hold.
    A `sequel` gives a second sentence from the violations and the step.
    """
    table, message = _violations(result), result.attrs["message"]
    failed = result["status"].item() == "failed"
    if failed and message.startswith(COLLAPSE):
        sentences = [f"Does not hold: {message}.", remark, advice]
    elif len(table):
        unfinished = f"The run ends early: {message}." if failed else ""
        sentences = [f"Does not hold: {_describe(table, time_step(result))}", unfinished, remark, advice]
        result = result if failed else result.assign(status=variable("status", "infeasible"))
    elif failed:
        sentences = [f"Undecided: {message}, and no limit is broken until then.", "Try another dt or dx."]
    else:
        sentences = ["Holds: no limit is broken.", remark]
    sentences.insert(1, sequel(table, time_step(result)) if sequel else "")
    columns = {}
    for name, meaning in _COLUMNS.items():
        values = table[name].to_numpy(str if name in ("limit", "where", "unit") else None)
        units = {} if name in ("time", "first") else {"units": "1"}
        columns[f"violation_{name}"] = ("violation", values, units | {"long_name": meaning})
    return result.assign(columns).assign_attrs(verdict=" ".join(filter(None, sentences)))


def _violations(result: xr.Dataset) -> pd.DataFrame:
    """The largest first. Excesses in different units are compared in multiples of their tolerances."""
    found: list[pd.DataFrame] = []
    for limit in excesses(result):
        severity = (limit.errors / limit.allowed).ravel()
        flat = np.flatnonzero(severity > 1)
        if len(flat) or not found:
            where, times = limit.locate(result, flat)
            columns = {"limit": limit.name, "where": where, "size": limit.errors.ravel()[flat]}
            found.append(
                pd.DataFrame(columns | {"unit": limit.unit, "time": times, "severity": severity[flat]})
            )
    steps = pd.concat([frame for frame in found if len(frame)] or found)
    by_limit = steps.sort_values("severity", ascending=False, kind="stable").groupby(
        ["limit", "where"], sort=False, as_index=False
    )
    return by_limit.agg(
        size=("size", "first"),
        unit=("unit", "first"),
        time=("time", "first"),
        first=("time", "min"),
        steps=("time", "nunique"),
    )


def _describe(table: pd.DataFrame, step: pd.Timedelta) -> str:
    worst = table.iloc[0]
    text = (
        f"{worst['limit']} at {worst['where']} is broken for {format_duration(worst['steps'] * step)}, by up "
        f"to {worst['size']:.3g} {worst['unit']} at {worst['time']:%Y-%m-%d %H:%M}."
    )
    if worst["unit"] == "kg/s" and worst["limit"] in ("pressure_fixed", "gas_balance"):
        text += " That much gas would have to appear or vanish there."
    if len(table) > 1:
        begin = table["first"].min()
        text += f" That is the largest of {len(table)} violations, which begin at {begin:%Y-%m-%d %H:%M}."
    return text


def holds(run: xr.Dataset) -> bool:
    return run["status"].item() == "feasible"


def violation_table(result: xr.Dataset) -> pd.DataFrame:
    if "violation_limit" not in result:
        raise CaseError(
            "Only a simulation or a replay has violations. For a schedule, use result.pgflex.check()."
        )
    return pd.DataFrame({name: result[f"violation_{name}"].values for name in _COLUMNS})
