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
    return result.drop_vars(added) if added else result
