"""What a result of `invest` has beyond its periods' schedules: what is built, and what that costs."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from pgflex.case.columns import extended
from pgflex.case.schema import PERIOD
from pgflex.case.sizes import as_field, is_unbuilt, sizes_of, with_built, within_limits
from pgflex.components.base import Size
from pgflex.methods.runner import Solution
from pgflex.model.linear import LinearModel
from pgflex.results.dataset import variable

_TRACE = 1e-6  # of the yearly cost: a size that costs less is what a solver leaves of none
_PLAIN = {"1": 0.0, "MW": 1.0, "MWh": 1.0, "kg": 1e5}  # more than this is no trace, however little it costs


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
    cost = sum(_cost(result, size).sum().item() for size in sizes_of(result))
    result = result.assign(build_cost=variable("build_cost", cost)).assign_attrs(periods=result.sizes[PERIOD])
    if "pipe_built" in result:
        is_there = ~is_unbuilt(result, "pipe")
        by_segment = result["segment_pipe"].isin(result["pipe"].values[is_there.values]).variable
        pressures = ("segment_pressure_from", "segment_pressure_to", "initial_pressure")
        for name in (*pressures, "friction_error", "relaxation_gap"):
            result[name] = result[name].where(by_segment)
        result["linepack"] = result["linepack"].where(is_there, 0)
    return result


def _cost(plan: xr.Dataset, size: Size) -> xr.DataArray:
    return (plan[f"{size.name}_build_cost"] * plan[f"{size.name}_built"]).fillna(0)


def is_built(plan: xr.Dataset, size: Size) -> xr.DataArray:
    """Mark the rows of which a plan builds or gives up more than the trace that a solver leaves."""
    built, cost = plan[f"{size.name}_built"], _cost(plan, size)
    whole = abs(plan["period_weight"] * plan["period_cost"]).sum().item() + abs(plan["build_cost"].item())
    return (built != 0) & (size.is_whole | (abs(cost) > _TRACE * whole) | (abs(built) > _PLAIN[size.unit]))


def built_rows(plan: xr.Dataset) -> Iterator[tuple[str, float, str, float]]:
    """Yield what a plan builds, as its name, amount, unit and yearly cost."""
    for size in sizes_of(plan):
        built, cost = plan[f"{size.name}_built"].values, _cost(plan, size).values
        for row in np.flatnonzero(is_built(plan, size)):
            name = f"{size.name.replace('_', ' ')} {plan[size.table].values[row]}"
            yield name, built[row], "" if size.is_whole else size.unit, cost[row]
