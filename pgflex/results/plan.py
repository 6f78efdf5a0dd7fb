"""What a result of `invest` has beyond its periods' schedules: what is built, and what that costs."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from pgflex.case.columns import extended
from pgflex.case.schema import PERIOD
from pgflex.case.sizes import as_field, is_unbuilt, sizes_of, with_built, within_limits
from pgflex.methods.runner import Solution
from pgflex.model.linear import LinearModel
from pgflex.results.dataset import variable

_TRACE = 1e-6  # of the yearly cost: a size that costs less is what a solver leaves of none


def built_mesh(model: LinearModel, solution: Solution) -> xr.Dataset:
    """Return the mesh with what a solution builds, and with the stores as their periods begin."""
    mesh, built = model.mesh, {}
    for size in sizes_of(mesh):
        values = solution(model[f"{size.name}_built"])
        built[size.name] = xr.Variable(size.table, values.round() + 0.0 if size.is_whole else values)
    fields = {f"{name}_built": each for name, each in built.items()}
    for start in model.quantities.get("storage_initial", ()):
        fields["storage_initial"] = xr.Variable(list(start.coords), solution(start).clip(0))
    mesh = extended(mesh, {name: as_field(name, each) for name, each in fields.items()})
    return within_limits(with_built(mesh, built))


def as_plan(result: xr.Dataset) -> xr.Dataset:
    """Add the cost of what is built, and empty the pipes that are not."""
    cost = sum(each.sum().item() for _, _, each in _costs(result))
    result = result.assign(build_cost=variable("build_cost", cost)).assign_attrs(periods=result.sizes[PERIOD])
    if "pipe_built" in result:
        is_there = ~is_unbuilt(result, "pipe")
        by_segment = result["segment_pipe"].isin(result["pipe"].values[is_there.values]).variable
        pressures = ("segment_pressure_from", "segment_pressure_to", "initial_pressure")
        for name in (*pressures, "friction_error", "relaxation_gap"):
            result[name] = result[name].where(by_segment)
        result["linepack"] = result["linepack"].where(is_there, 0)
    return result


def _costs(result: xr.Dataset) -> Iterator[tuple]:
    for size in sizes_of(result):
        built = result[f"{size.name}_built"]
        yield size, built, (result[f"{size.name}_build_cost"] * built).fillna(0)


def built_rows(result: xr.Dataset) -> Iterator[tuple[str, float, str, float]]:
    """Yield what a plan builds, as its name, amount, unit and yearly cost."""
    noise = _TRACE * np.abs(
        (result["period_weight"] * result["period_cost"]).sum().item() + result["build_cost"].item()
    )
    for size, built, cost in _costs(result):
        is_shown = built > 0 if size.is_whole else (abs(cost) > noise) | ((cost == 0) & (abs(built) > 0))
        for row in np.flatnonzero(is_shown):
            name = f"{size.name.replace('_', ' ')} {built[size.table].values[row]}"
            yield name, built.values[row], "" if size.is_whole else size.unit, cost.values[row]
