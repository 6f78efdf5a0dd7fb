"""The linopy model of everything linear, shared by all methods."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import linopy
import xarray as xr

from pgflex.case.time import time_step
from pgflex.errors import CaseError
from pgflex.mesh.bounds import with_inertia
from pgflex.mesh.initial import State
from pgflex.model import coupling, gas, power, storage
from pgflex.model.cost import set_cost
from pgflex.model.draft import Draft
from pgflex.model.pipes import Pipes, add_pipes, add_restoration
from pgflex.model.scaling import Scales, choose_scales

# Each builder runs if the case has all of these tables.
_BUILDERS = [
    (gas.add_pressures, {"node"}),
    (gas.add_suppliers, {"supplier"}),
    (gas.add_gas_loads, {"gas_load"}),
    (gas.add_compressors, {"compressor"}),
    (gas.add_control_valves, {"control_valve"}),
    (gas.add_lossless_links, {"node"}),
    (storage.add_gas_storage, {"storage"}),
    (power.add_generators, {"generator"}),
    (power.add_wind, {"wind_farm"}),
    (power.add_power_loads, {"power_load"}),
    (power.add_lines, {"line"}),
    (storage.add_batteries, {"battery"}),
    (coupling.add_plant_fuel, {"generator", "node"}),
    (coupling.add_electric_drives, {"compressor", "bus"}),
    (coupling.add_electrolysers, {"electrolyser"}),
]


@dataclass(frozen=True)
class Formulation:
    """A model without its friction law, and what a method needs to add one."""

    model: linopy.Model
    mesh: xr.Dataset
    physics: str
    periodic: bool
    pipes: Pipes | None
    scales: Scales
    fixed_cost: float

    def copy(self) -> "Formulation":
        """One that a method may add to. Variables keep their labels."""
        model = self.model.copy(deep=False)
        if self.pipes is None:
            return replace(self, model=model)
        moved = {name: linopy.LinearExpression(part.data, model) for name, part in vars(self.pipes).items()}
        return replace(self, model=model, pipes=Pipes(**moved))


_LINOPY_OPTIONS = threading.RLock()  # they are global, so threads take turns


@contextmanager
def strict_labels() -> Iterator[None]:
    """Make linopy raise on labels that do not match. By default it takes them as zero coefficients."""
    with _LINOPY_OPTIONS, linopy.options as options:
        options.set_value(semantics="v1")
        yield


@strict_labels()
def formulate(
    mesh: xr.Dataset,
    physics: str,
    start: State | None,
    restore: str,
    ramps: bool,
    scaling: str,
    periodic: bool,
) -> Formulation:
    """State the problem (B.1) to (B.6)."""
    if physics == "dy" and mesh.sizes.get("segment"):
        mesh = with_inertia(mesh, time_step(mesh).total_seconds(), start.flow if start else 0.0)
    draft = Draft(mesh, choose_scales(mesh, scaling), periodic)
    for builder, tables in _BUILDERS:
        if tables <= set(mesh.dims):
            builder(draft, mesh)
    if ramps and "generator" in mesh.dims:
        power.add_ramps(draft, mesh)
    pipes = None
    if mesh.sizes.get("segment"):
        pipes = add_pipes(draft, mesh, physics, start)
        add_restoration(draft.model, mesh, pipes, start, restore)
    if not len(draft.model.variables):
        raise CaseError("The case has only buses, so there is nothing to schedule. Add generators and loads.")
    if "node" in mesh.dims:
        draft.model.add_constraints(draft.gas.total() == 0, name="gas_balance")
    if "bus" in mesh.dims:
        draft.model.add_constraints(draft.power.total() == 0, name="power_balance")
    return Formulation(draft.model, mesh, physics, periodic, pipes, draft.scales, set_cost(draft, mesh))
