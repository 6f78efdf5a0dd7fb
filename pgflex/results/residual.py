"""By how much a result misses one equation or limit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.mesh.space import positions

TOLERANCES = {"bar": 1e-4, "kg/s": 1e-3, "MW": 1e-3, "MWh": 1e-3, "kg": 1.0}


@dataclass(frozen=True)
class Residual:
    """Errors over (time, table). Zero or less is a perfect fit. Without times, they belong to the end."""

    name: str
    unit: str
    table: str | None
    errors: np.ndarray
    tolerance: float | np.ndarray | None = None  # the unit's usual one, if None

    @property
    def allowed(self) -> float | np.ndarray:
        return TOLERANCES[self.unit] if self.tolerance is None else self.tolerance

    def locate(self, result: xr.Dataset, flat: np.ndarray) -> tuple[list[str], pd.DatetimeIndex]:
        """The place and the time of the errors at these positions."""
        rows, columns = np.unravel_index(flat, np.atleast_2d(self.errors).shape)
        times = result.indexes["time"][rows if self.errors.ndim == 2 else rows - 1]
        if self.table is None:
            return ["network"] * len(times), times
        kind, labels = ("pipe", "segment_pipe") if self.table == "segment" else (self.table, self.table)
        return [f"{kind} {label}" for label in result[labels].values[columns]], times


def at(result: xr.Dataset, name: str, place: str, table: str = "node") -> np.ndarray:
    """The variable `name` at the places that the variable `place` names."""
    return result[name].values[..., positions(result, place, table)]
