"""The cost (B.1), with constant, piecewise-linear and carbon terms."""

import numpy as np
import xarray as xr

from pgflex.case.curves import corners
from pgflex.case.schema import CURVE_POINT
from pgflex.model.draft import Draft
from pgflex.model.expressions import total_cost


def set_cost(draft: Draft, mesh: xr.Dataset) -> float:
    """Set the objective. Returns its constant part, which linopy cannot hold."""
    model, seconds, hours = draft.model, draft.seconds, draft.hours
    carbon = mesh.carbon_price.values.reshape(-1, 1)
    carbon_per_kg_burnt = carbon * mesh.gas_emissions.item() / 1000
    linear, quadratic, constant = {}, {}, 0.0
    if "supplier" in mesh.dims:
        linear["supply"] = seconds * mesh.supply_cost.values
        quadratic["supply"] = seconds * mesh.supply_cost_quadratic
    if "gas_load" in mesh.dims:
        linear["gas_shed"] = seconds * mesh.gas_shed_cost.values
    if "compressor" in mesh.dims:
        linear["compressor_flow"] = seconds * carbon_per_kg_burnt * mesh.compressor_fuel_share.values
    if "power_load" in mesh.dims:
        linear["power_shed"] = hours * mesh.power_shed_cost.values
    if "generator" in mesh.dims:
        linear["generation"] = (
            hours * (mesh.generation_cost.values + carbon * mesh.generator_emissions.values)
            + seconds * carbon_per_kg_burnt * mesh.generator_fuel_rate.values
        )
        quadratic["generation"] = hours * mesh.generation_cost_quadratic
        constant = hours * mesh.sizes["time"] * mesh.generation_cost_constant.values.sum()
    if "curve_cost" in mesh:
        _add_cost_curves(draft, mesh)
        linear["curve_cost_rate"] = np.array(hours)

    linear = linear or {next(iter(model.variables)): np.array(0.0)}
    cost = total_cost(
        model, *([(price, model[name]) for name, price in part.items()] for part in (linear, quadratic))
    )
    model.add_objective(cost, scaling=1 / draft.scales.cost)
    return float(constant)


def _add_cost_curves(draft: Draft, mesh: xr.Dataset) -> None:
    """A convex curve is the highest of the lines through its pieces."""
    shape = mesh.sizes["generator"], mesh.sizes[CURVE_POINT] - 1
    slopes, offsets = np.full(shape, np.nan), np.full(shape, np.nan)
    for row, points in enumerate(zip(mesh.curve_power.values, mesh.curve_cost.values, strict=True)):
        power, cost = corners(*points)
        # A plant that is held at one output has one corner, and a level line through it.
        rises = np.zeros(1) if len(power) == 1 else np.diff(cost) / np.diff(power)
        pieces = slice(len(rises))
        slopes[row, pieces], offsets[row, pieces] = rises, cost[pieces] - rises * power[pieces]
    like = mesh.curve_power.isel({CURVE_POINT: slice(1, None)}).drop_attrs()
    slope, offset = like.copy(data=slopes), like.copy(data=offsets)
    reach = np.where(slope.notnull().any(CURVE_POINT), np.inf, 0)
    rate = draft.variable("curve_cost_rate", "generator", -reach, reach, draft.scales.cost / draft.hours)
    above = rate - draft.model["generation"] * slope.fillna(0) >= offset.fillna(0)
    draft.model.add_constraints(above, name="cost_curve", mask=slope.notnull())
