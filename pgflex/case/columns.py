"""The values of a case or a result, as plain arrays."""

import numpy as np
import pandas as pd
import xarray as xr


def column(case: xr.Dataset, name: str) -> np.ndarray:
    """The values of a variable; none if its table is absent."""
    return case.variables[name].values if name in case.variables else np.array([])


def positions(case: xr.Dataset, name: str, table: str = "node") -> np.ndarray:
    """Where in `table` the labels of the variable `name` stand; -1 for an empty one."""
    return case.indexes[table].get_indexer(column(case, name).astype(object))


def rank_in_pipe(owner: np.ndarray) -> np.ndarray:
    """Each segment's number within its pipe, from 0 at the from-node."""
    return pd.Series(owner).groupby(owner, sort=False).cumcount().to_numpy()


def peak(case: xr.Dataset, name: str) -> np.ndarray:
    """The largest magnitude of a variable in each row of its table."""
    values = np.abs(column(case, name))
    return values.max(axis=tuple(range(values.ndim - 1)))
