"""Make sure that a Dataset is one whole result, since xarray lets a user select from it and reorder it."""

import json
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.columns import extended, positions
from pgflex.case.kinds import is_joint, is_plan, is_result, is_two_stage, without_additions
from pgflex.case.scenarios import scenarios_of
from pgflex.case.schema import PERIOD, SCENARIO, TABLES, outer_dim, weights
from pgflex.case.sizes import without_unbuilt
from pgflex.check import largest_errors
from pgflex.check.periods import across_periods
from pgflex.check.scenarios import across_scenarios
from pgflex.errors import CaseError
from pgflex.io.files import PathLike
from pgflex.options.methods import RELAXED
from pgflex.results.load import as_result


def recorded_sizes(result: xr.Dataset) -> str:
    """The attribute `rows`, by which a later selection is noticed."""
    return json.dumps({dim: result.sizes[dim] for dim in (*TABLES, "segment") if dim in result.dims})


def whole_result(result: xr.Dataset | PathLike, purpose: str, *, all_steps: bool = True) -> xr.Dataset:
    """The result with `time` first and its segments in pipe order. A part of one is refused."""
    result = as_result(result)
    if not is_result(result) or "rows" not in result.attrs:
        raise CaseError(
            f"{purpose} needs one result of pgflex.solve. For a case, solve it first. For a sweep, "
            "take study.pgflex.point(...)."
        )
    if result["status"].ndim:
        raise CaseError(f"{purpose} needs one result, not several. Select one first.")
    if is_plan(result) and result.sizes.get(PERIOD) == 1:
        result = result.isel({PERIOD: 0})
    if is_joint(result):
        dim = outer_dim(result)
        raise CaseError(f"{purpose} needs one {dim}. Select it, as in result.isel({dim}=0).")
    result = with_own_cost(result)
    steps = result.sizes.get("time", 0)
    if (
        not steps
        or (all_steps and steps != result.attrs["steps"])
        or not result.indexes["time"].is_monotonic_increasing
    ):
        wanted = "all the steps of a result" if all_steps else "a result with a range of steps"
        raise CaseError(f"{purpose} needs {wanted}, in order. Select times afterwards.")
    for dim, size in json.loads(result.attrs["rows"]).items():
        if result.sizes.get(dim) != size:
            raise CaseError(
                f"{purpose} needs every {dim} of a result. Select afterwards, or by its arguments."
            )
    if "segment" in result.dims:
        order = np.lexsort((result["segment"].values, positions(result, "segment_pipe", "pipe")))
        result = result if (np.diff(order) > 0).all() else result.isel(segment=order)
    result = without_additions(result)
    if is_plan(result):
        result = without_unbuilt(result)
        result = result.assign_attrs(rows=recorded_sizes(result))
    return _in_order(result)


def is_selection(result: xr.Dataset, attrs: Mapping) -> bool:
    """Tell whether scenarios or periods were selected from a joint result, or from a sweep of such."""
    if "first_stage" not in attrs:
        return "periods" in attrs and result.sizes.get(PERIOD) != attrs["periods"]
    chances = result["scenario_probability"]
    return bool((abs(chances.sum(set(chances.dims) & {SCENARIO}) - 1) > 1e-5).any())


def with_own_cost(result: xr.Dataset) -> xr.Dataset:
    """Give selected scenarios or periods their own cost. The bound and the premium are of all, so they go."""
    name = "period_cost" if is_plan(result) else "scenario_cost"
    if name not in result or not ("first_stage" in result.attrs or is_plan(result)):
        return result
    if is_joint(result) and not is_selection(result, result.attrs):
        return result
    if is_two_stage(result):
        chances = result["scenario_probability"]
        result = result.assign(scenario_probability=chances.copy(data=chances.values / chances.values.sum()))
    cost = (weights(result) * result[name].variable).values.sum()
    cost += result["build_cost"].item() if is_plan(result) and is_joint(result) else 0
    own = {"cost": cost, "lower_bound": np.nan, "hold_premium": np.nan}
    return result.assign({name: result[name].copy(data=own[name]) for name in own if name in result})


def _in_order(result: xr.Dataset) -> xr.Dataset:
    order = ["time", *(dim for dim in TABLES if dim in result.dims)]
    wanted = {
        name: each.transpose(*order, ..., missing_dims="ignore")
        for name, each in result.variables.items()
        if each.ndim > 1
    }
    return extended(result, wanted)


def check(result: xr.Dataset) -> pd.DataFrame:
    if not (is_result(result) and is_joint(result)):
        result = whole_result(result, "The check")
        return largest_errors(result, result.attrs["method"] in RELAXED)
    scenarios = [whole_result(each, "The check") for each in scenarios_of(result)]
    is_relaxed = result.attrs["method"] in RELAXED
    if is_plan(result):
        return across_periods(with_own_cost(result), scenarios, is_relaxed)
    return across_scenarios(scenarios, result["cost"].item(), is_relaxed)


def broken_promises(result: xr.Dataset) -> str:
    """What the schedule breaks that its method promises, or an empty text."""
    table = check(result)
    is_broken = table["promised"].values & ~table["ok"].values
    if not is_broken.any():
        return ""
    return "; ".join(
        f"{row.Index} by {row.error:.3g} {row.unit} at {row.where}, {row.time:%Y-%m-%d %H:%M}"
        for row in table[is_broken].itertuples()
    )
