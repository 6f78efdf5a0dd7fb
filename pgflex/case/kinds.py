"""Tell apart the kinds of Dataset: cases, schedules, simulations and sweeps."""

import xarray as xr

ADDED = "as stated in the model"  # the unit of what a user added to a model


def is_result(dataset: object) -> bool:
    """Tell whether a run made this Dataset, as a schedule, a simulation or a sweep."""
    return isinstance(dataset, xr.Dataset) and "status" in dataset


def is_sweep(dataset: xr.Dataset) -> bool:
    return is_result(dataset) and "settings" in dataset


def is_simulation(dataset: xr.Dataset) -> bool:
    return dataset.attrs.get("method") in ("simulation", "replay")


def without_additions(result: xr.Dataset) -> xr.Dataset:
    """Drop a user's own variables from a result, since pgflex may have come to use one of their names."""
    added = [name for name, each in result.variables.items() if each.attrs.get("units") == ADDED]
    if not added:
        return result
    result = result.drop_vars(added)
    used = {dim for each in result.values() for dim in each.dims}
    return result.drop_dims(set(result.dims) - used - {"time"})


def is_two_stage(result: xr.Dataset) -> bool:
    """Tell whether a result has a first stage and still has all its scenarios."""
    return "first_stage" in result.attrs and "scenario" in result.dims


def is_plan(result: xr.Dataset) -> bool:
    """Tell whether a result is from `invest`, with all its periods or some."""
    return "periods" in result.attrs


def is_joint(result: xr.Dataset) -> bool:
    """Tell whether a result still has the scenarios or the periods that were solved together."""
    return is_two_stage(result) or (is_plan(result) and "period" in result.dims)
