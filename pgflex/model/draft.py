"""A model under construction, with the sums that builders add to."""

import numpy as np
import xarray as xr
from linopy import Model, Variable

from pgflex.case.time import time_step
from pgflex.case.units import SECONDS_PER_HOUR
from pgflex.mesh.space import positions
from pgflex.model.expressions import Factor, Linear, Sums
from pgflex.model.scaling import Scales


class Draft:
    """The linopy model, the flows into each gas point, and the flows into each bus."""

    def __init__(self, mesh: xr.Dataset, scales: Scales, periodic: bool) -> None:
        self.periodic = periodic
        self.model = Model()
        self.mesh = mesh
        self.scales = scales
        self.seconds = time_step(mesh).total_seconds()
        self.hours = self.seconds / SECONDS_PER_HOUR
        time = mesh.indexes["time"]
        self.gas = Sums(self.model, time, mesh.indexes.get("point"))
        self.power = Sums(self.model, time, mesh.indexes.get("bus"))

    def variable(self, name: str, table: str, lower: Factor, upper: Factor, scale: float) -> Variable:
        """A variable over time and a table, which solvers see in multiples of `scale`."""
        coords = [self.mesh.indexes["time"], self.mesh.indexes[table]]
        return add_variable(self.model, name, coords, lower, upper, scale)

    def inject_gas(self, linear: Linear, at: str, factor: Factor = 1.0) -> None:
        """Add `factor * linear` to the balances of the nodes that the case variable `at` names."""
        self.gas.add(linear, positions(self.mesh, at), factor)

    def inject_power(self, linear: Linear, at: str, factor: Factor = 1.0) -> None:
        """Add `factor * linear` to the balances of the buses that the case variable `at` names."""
        self.power.add(linear, positions(self.mesh, at, "bus"), factor)


def add_variable(
    model: Model, name: str, coords: list, lower: Factor, upper: Factor, scale: float
) -> Variable:
    shape = [len(index) for index in coords]
    lower, upper = (
        xr.DataArray(np.full(shape, np.asarray(bound), float), coords) for bound in (lower, upper)
    )
    return model.add_variables(lower, upper, name=name, scaling=1 / scale)
