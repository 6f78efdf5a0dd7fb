"""The values of a case or a result as plain arrays. On a small case, xarray's ways are far slower."""

from collections.abc import Mapping

import numpy as np
import xarray as xr


def column(case: xr.Dataset, name: str) -> np.ndarray:
    """The values of a variable; none if its table is absent."""
    return case.variables[name].values if name in case.variables else np.array([])


def positions(case: xr.Dataset, name: str, table: str = "node") -> np.ndarray:
    """Where in `table` the labels of the variable `name` stand; -1 for an empty one."""
    known = {label: number for number, label in enumerate(case.variables[table].values.tolist())}
    return np.array([known.get(label, -1) for label in column(case, name).tolist()], dtype=int)


def rank_in_group(group: np.ndarray) -> np.ndarray:
    """How many earlier entries are in the same group, such as a segment's number within its pipe."""
    order, rank = np.argsort(group, kind="stable"), np.empty(len(group), dtype=int)
    rank[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return rank


def extended(dataset: xr.Dataset, variables: Mapping, coords: Mapping | None = None) -> xr.Dataset:
    """As `assign` and `assign_coords`, but twenty times as fast, since it aligns nothing."""
    if not hasattr(dataset, "_replace_with_new_dims"):  # xarray does not promise to keep it
        return dataset.assign(variables).assign_coords(coords or {})
    added = xr.Coordinates(coords or {})
    own = {
        name: each if isinstance(each, xr.Variable) else xr.Variable(*each)
        for name, each in variables.items()
    }
    return dataset._replace_with_new_dims(
        {**dataset.variables, **added.variables, **own},
        coord_names={*dataset.coords, *added},
        attrs=dict(dataset.attrs),
        indexes={**dataset.xindexes, **added.xindexes},
    )


def peak(case: xr.Dataset, name: str) -> np.ndarray:
    """The largest magnitude of a variable in each row of its table."""
    values = np.abs(column(case, name))
    return values.max(axis=tuple(range(values.ndim - 1)))
