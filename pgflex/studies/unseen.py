"""How a decision fares in scenarios that it was not made for."""

import json
import warnings
from typing import Any

import numpy as np
import xarray as xr

from pgflex.case.kinds import is_result, is_two_stage, without_additions
from pgflex.case.scenarios import FIRST_STAGE, parse_first_stage, scenarios_of, shared_rows
from pgflex.case.schema import SCENARIO, filled
from pgflex.case.standard import as_list, standardise
from pgflex.case.time import time_step
from pgflex.components.commitment import can_run
from pgflex.errors import CaseError, PgflexWarning
from pgflex.io.files import PathLike
from pgflex.io.load import as_case
from pgflex.mesh.steps import to_steps
from pgflex.model.coefficients import Case
from pgflex.model.first_stage import follows_plan, in_any_scenario
from pgflex.options import METHODS
from pgflex.results.load import as_result
from pgflex.results.seam import options_of, restarted
from pgflex.results.whole import whole_result
from pgflex.sweeps.sweep import sweep

# Under others of these, the plan's first step is not steady.
_PHYSICS = ("physics", "dt", "dx", "gravity", "track_hydrogen", "method")
_NOISE = 1e-3  # in kg/s or MW


def try_first_stage(
    result: xr.Dataset | PathLike, case: xr.Dataset | PathLike, *, first_stage: Any = None, **options: Any
) -> xr.Dataset:
    """Keep a schedule's first stage and initial state, and solve the rest anew in each scenario of `case`.

    Args:
        result: A schedule. Its options, such as its physics, mesh and method, are used unless given.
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
    kept = shared_rows(one, parse_first_stage(shared if first_stage is None else first_stage))
    if "customise" in one.attrs and "customise" not in options:
        message = f"The plan was made with customise={one.attrs['customise']}. Pass that to the trial too."
        warnings.warn(message, PgflexWarning, stacklevel=2)
    own, result = options_of(one), without_additions(result)
    own.setdefault("track_hydrogen", False)  # which an older result does not record
    if any(name in METHODS and not METHODS[name].is_local for name in as_list(options.get("method", []))):
        own.pop("hold", None)  # which such a method cannot give
    has_same_physics = all(np.array_equal(options.get(name, own[name]), own[name]) for name in _PHYSICS)
    case = restarted(case, result, has_same_physics and "initial" not in options)
    for name, rows in kept.items():
        case[f"{name}_fixed"] = _fixed(case, name, result.isel({FIRST_STAGE[name]: rows}))
    return sweep(case, **own | options)


def _decision(plan: xr.Dataset, name: str) -> xr.DataArray:
    """NaN where no scenario is bound by it, since nothing was decided there."""
    values = plan[name].where(follows_plan(Case(plan), FIRST_STAGE[name]).variable).reset_coords(drop=True)
    if SCENARIO not in values.dims:
        return values
    if ((values.max(SCENARIO) - values.min(SCENARIO)) > _NOISE).any():
        raise CaseError(
            f"The result's {name} differs by scenario. Select one, or leave it out of first_stage."
        )
    return values.mean(SCENARIO)


def _fixed(case: xr.Dataset, name: str, plan: xr.Dataset) -> xr.Variable:
    """The plan's decision, as far as the case's limits and outages allow it."""
    table = FIRST_STAGE[name]
    has_rows = plan.indexes[table].isin(case.indexes.get(table, [])).all()
    if not has_rows or not case.indexes["time"].equals(plan.indexes["time"]):
        raise CaseError(
            f"The case must have the schedule's period and each of its {table}s. Give such a case."
        )
    rows, foreseen = case.indexes[table], None
    values = _decision(plan, name).reindex({table: rows}).variable
    may_stop = filled(case, "generator_committable")
    if table == "generator":
        foreseen = in_any_scenario(can_run(Case(plan))).take(plan.indexes[table].get_indexer(rows), rows)
    if name == "commitment":
        values = values.where(may_stop)
    else:
        within = values.clip(filled(case, f"{name}_min"), filled(case, f"{name}_max"))
        values = within.where(~(may_stop & (values < _NOISE)), 0) if name == "generation" else within
    values = values.where(follows_plan(Case(case), table, foreseen).variable)
    return values.fillna(filled(case, f"{name}_fixed"))
