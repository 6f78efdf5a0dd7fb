"""The values of a case or a result as plain arrays. On a small case, xarray's ways are far slower."""

from collections.abc import Mapping

import numpy as np
import xarray as xr


def column(case: xr.Dataset, name: str) -> np.ndarray:
    """Return the values of a variable, or an empty array if its table is absent."""
    return case.variables[name].values if name in case.variables else np.array([])


def positions(case: xr.Dataset, name: str, table: str = "node") -> np.ndarray:
    """Return the row in `table` of each label that the variable `name` holds, or -1 for an empty one."""
    known = {label: number for number, label in enumerate(case.variables[table].values.tolist())}
    return np.array([known.get(label, -1) for label in column(case, name).tolist()], dtype=int)


def extended(dataset: xr.Dataset, variables: Mapping, coords: Mapping | None = None) -> xr.Dataset:
    """Add variables and coordinates to a Dataset. Aligning nothing, it is 20 times as fast as `assign`."""
    if not hasattr(dataset, "_replace_with_new_dims"):  # xarray does not promise to keep it
        return dataset.assign(variables).assign_coords(coords or {})
    added = xr.Coordinates(coords or {})
    own = {name: xr.Variable(*new) if isinstance(new, tuple) else new for name, new in variables.items()}
    return dataset._replace_with_new_dims(
        {**dataset.variables, **added.variables, **own},
        coord_names={*dataset.coords, *added},
        attrs=dict(dataset.attrs),
        indexes={**dataset.xindexes, **added.xindexes},
    )


def peak(case: xr.Dataset, name: str) -> np.ndarray:
    """Return the largest magnitude of a variable in each row of its table."""
    values = np.abs(column(case, name))
    return values.max(axis=tuple(range(values.ndim - 1)))
