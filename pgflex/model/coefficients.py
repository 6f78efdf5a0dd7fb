"""A case as the coefficients of expressions."""

from typing import Any

import pandas as pd
import xarray as xr

from pgflex.algebra.values import Values
from pgflex.case.schema import FIELDS, filled


class Case:
    """The variables of a mesh, as coefficients."""

    def __init__(self, mesh: xr.Dataset) -> None:
        self.mesh, self.coords = mesh, {str(dim): mesh.get_index(dim) for dim in mesh.dims}

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or (name not in self.mesh.variables and name not in FIELDS):
            raise AttributeError(name)
        variable = filled(self.mesh, name)
        dims = map(str, variable.dims)
        coords = {dim: self.coords[dim] if dim in self.coords else pd.Index([], name=dim) for dim in dims}
        return Values(variable.values, coords)
