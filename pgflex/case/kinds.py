"""Cases, schedules, simulations and sweeps are all Datasets. This tells them apart."""

import xarray as xr

ADDED = "as stated in the model"  # the unit of what a user added to a model


def is_result(dataset: object) -> bool:
    """Anything that a run made: a schedule, a simulation or a sweep."""
    return isinstance(dataset, xr.Dataset) and "status" in dataset


def is_sweep(dataset: xr.Dataset) -> bool:
    return is_result(dataset) and "settings" in dataset


def is_simulation(dataset: xr.Dataset) -> bool:
    return dataset.attrs.get("method") in ("simulation", "replay")


def without_additions(result: xr.Dataset) -> xr.Dataset:
    """A user's own variable may have a name that pgflex came to use later, and must not pass for that."""
    added = [name for name, each in result.variables.items() if each.attrs.get("units") == ADDED]
    if not added:
        return result
    result = result.drop_vars(added)
    return result.drop_dims(
        set(result.dims) - {dim for each in result.values() for dim in each.dims} - {"time"}
    )


def is_two_stage(result: xr.Dataset) -> bool:
    """With all its scenarios, and not one that was selected from it."""
    return "first_stage" in result.attrs and "scenario" in result.dims
