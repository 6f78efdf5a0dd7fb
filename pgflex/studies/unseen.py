"""How a decision fares in scenarios that it was not made for."""

import json
from typing import Any

import numpy as np
import xarray as xr

from pgflex.case.kinds import is_result, is_two_stage
from pgflex.case.scenarios import FIRST_STAGE, parse_first_stage, scenarios_of, shared_rows
from pgflex.case.schema import SCENARIO, filled
from pgflex.case.standard import standardise
from pgflex.case.time import time_step
from pgflex.errors import CaseError
from pgflex.io.files import PathLike
from pgflex.io.load import as_case
from pgflex.mesh.initial import first_state
from pgflex.mesh.steps import to_steps
from pgflex.results.load import as_result
from pgflex.results.whole import whole_result
from pgflex.sweeps.sweep import sweep


def try_first_stage(
    result: xr.Dataset | PathLike, case: xr.Dataset | PathLike, *, first_stage: Any = None, **options: Any
) -> xr.Dataset:
    """Keep a schedule's first stage and initial state, and solve the rest anew in each scenario of `case`.

    Args:
        result: A schedule. Its physics and mesh are used unless given.
        case: The same network over the same period, with `scenario` or any other extra dimensions.
        first_stage: What to keep, as for `pgflex.solve`; by default what the result's scenarios shared.
        **options: Those of `pgflex.sweep`, whose result this returns.
    """
    result = as_result(result)
    one = whole_result(
        scenarios_of(result)[0] if is_result(result) and is_two_stage(result) else result, "try_first_stage"
    )
    shared = json.loads(one.attrs.get("first_stage", "null"))
    if first_stage is None and shared is None:
        raise CaseError(
            "The result was solved without first_stage. Name what to keep, as in first_stage=['supply']."
        )
    if one.attrs["initial"] == "periodic":
        raise CaseError(
            "A periodic schedule has no start to go on from. Solve it from a steady or a given state."
        )
    case = to_steps(standardise(as_case(case), allow_extra_dims=True), time_step(one))
    for name, rows in shared_rows(
        one, parse_first_stage(shared if first_stage is None else first_stage)
    ).items():
        case = _fixed(case, name, _decision(result.isel({FIRST_STAGE[name]: rows}), name))
    if "battery_cyclic" in case and "battery_level" in one:  # the level that it chose to start from stays
        start, is_cyclic = one["battery_level"].isel(time=-1, drop=True).variable, case["battery_cyclic"]
        start = start.clip(0, case["battery_capacity"].variable)
        levels = {name: case[name].where(~is_cyclic, start) for name in ("battery_initial", "battery_final")}
        case = case.assign(levels).drop_vars("battery_cyclic")
    settings = {name: one.attrs[name] for name in ("physics", "dt", "dx", "restore")}
    settings |= {name: bool(one.attrs[name]) for name in ("ramps", "gravity")}
    return sweep(case, **settings | ({"initial": first_state(one)} if "pipe" in one.dims else {}) | options)


def _decision(result: xr.Dataset, name: str) -> xr.DataArray:
    """NaN where the row was out of service, since nothing was decided there."""
    values = result[name].where(filled(result, f"{FIRST_STAGE[name]}_in_service")).reset_coords(drop=True)
    if SCENARIO not in values.dims:
        return values
    if ((values.max(SCENARIO) - values.min(SCENARIO)) > 1e-3).any():
        raise CaseError(
            f"The result's {name} differs by scenario. Select one, or leave it out of first_stage."
        )
    return values.mean(SCENARIO)


def _fixed(case: xr.Dataset, name: str, values: xr.DataArray) -> xr.Dataset:
    table = FIRST_STAGE[name]
    if (
        not case.indexes["time"].equals(values.indexes["time"])
        or not values.indexes[table].isin(case.indexes.get(table, [])).all()
    ):
        raise CaseError(
            f"The case must have the schedule's period and each of its {table}s. Give such a case."
        )
    values = values.reindex({table: case[table]})
    is_free = values.isnull()
    if name == "commitment":  # the minimum times are met already, and an outage may break them
        times = {
            each: case[each].where(is_free.all("time"), 0)
            for each in ("min_up_time", "min_down_time")
            if each in case
        }
        on = values.where(filled(case, "generator_committable"))
        return case.assign(times, commitment_fixed=on.fillna(case.get("commitment_fixed", np.nan)))
    least, most = case[f"{name}_min"], case[f"{name}_max"]
    is_off = filled(case, "generator_committable") & (values == 0).variable if name == "generation" else False
    values = values.clip(least.where(np.logical_not(is_off), 0), most)
    fixed = {f"{name}_min": values.fillna(least), f"{name}_max": values.fillna(most)}
    if name == "generation" and "generator_committable" in case:
        on = (values > 0).where(~is_free & case["generator_committable"])
        fixed["commitment_fixed"] = on.fillna(case.get("commitment_fixed", np.nan))
    return case.assign(fixed)
