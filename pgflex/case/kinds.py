"""Cases, schedules, simulations and sweeps are all Datasets. This tells them apart."""

import xarray as xr


def is_result(dataset: object) -> bool:
    """Anything that a run made: a schedule, a simulation or a sweep."""
    return isinstance(dataset, xr.Dataset) and "status" in dataset


def is_sweep(dataset: xr.Dataset) -> bool:
    return is_result(dataset) and "settings" in dataset


def is_simulation(dataset: xr.Dataset) -> bool:
    return dataset.attrs.get("method") in ("simulation", "replay")
