"""A method's solution as a result."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from pgflex.case.columns import positions
from pgflex.case.hydrogen import tracked
from pgflex.case.modes import as_states
from pgflex.case.scenarios import scenarios_of
from pgflex.case.schema import PERIOD, by_step, filled, outer_dim, step_dims, weights
from pgflex.check.base import TOLERANCES
from pgflex.components.station import STATIONS
from pgflex.constants import EXTRA_FUELS, INJECTIONS, NO_SHEDDING_FOR_RESERVE
from pgflex.mesh.initial import State
from pgflex.methods.runner import Solution
from pgflex.model.blend import SHARES
from pgflex.model.laws.friction import pipes_of
from pgflex.model.linear import LinearModel
from pgflex.results.additions import by_label
from pgflex.results.dataset import VARIABLES, make_result
from pgflex.results.plan import as_plan, built_mesh
from pgflex.results.two_stage import joined_scenarios


def to_result(model: LinearModel, solution: Solution, start: State | None, settings: dict) -> xr.Dataset:
    """The user's own variables are left to `with_additions`."""
    mesh = built_mesh(model, solution) if PERIOD in model.steps else model.mesh
    values: dict = {"status": solution.status, "cost": solution.cost, "lower_bound": solution.bound}
    named = {name.removeprefix("_"): each for name, each in model.variables.items()}
    values |= {name: solution(each) for name, each in named.items() if name in VARIABLES}
    counted = [*INJECTIONS.values(), *["generator_fuel"] * any(name in mesh for name in EXTRA_FUELS)]
    for name in (name for name in counted if name in model.quantities):
        values[name] = sum(map(solution, model.quantities[name]))
    if "commitment" in values:
        values["commitment"] = values["commitment"].round() + 0.0
    values |= {f"iteration_{name}": series for name, series in solution.history.items()}
    if model.has_pipes:
        for name in ("pressure_from", "pressure_to", "inflow", "outflow"):
            values[f"segment_{name}"] = solution(getattr(pipes_of(model), name))
    if hydrogen := tracked(mesh):
        for name in (name for name in SHARES.values() if name in model.variables):
            values[name.replace("by_volume", "share")] = hydrogen.by_moles(solution(model[name]).clip(0, 1))
    for table, modes in model.states.items():
        states = as_states({mode: solution(on) for mode, on in modes.items()})
        if table in STATIONS:
            values[f"{table}_state"] = states
        elif table == "valve" and "valve_switchable" in mesh:
            is_open = np.where(
                by_step(mesh, "valve_switchable"), states == "bypass", by_step(mesh, "valve_open")
            )
            mesh = mesh.assign(valve_open=((*step_dims(mesh), "valve"), is_open, mesh["valve_open"].attrs))
    values |= _prices(model, solution)
    settings = settings | {"solver": solution.solver, "message": solution.message}
    results, is_capped = [], NO_SHEDDING_FOR_RESERVE in solution.source.constraints
    for number, each in enumerate(scenarios_of(mesh)):
        own = {
            name: value[number] if outer_dim(mesh) and "time" in VARIABLES[name].dims else value
            for name, value in values.items()
        }
        for carrier, table in (("gas", "node"), ("power", "bus")):
            if table in mesh.dims:
                own[f"{carrier}_price"] = _or_shed(own, each, carrier, table, is_capped)
        results.append(make_result(each, own, start, settings))
    result = joined_scenarios(results, mesh) if outer_dim(mesh) else results[0]
    if solution.history:
        numbers = np.arange(1, result.sizes["iteration"] + 1)
        result = result.assign_coords(iteration=("iteration", numbers, {"long_name": "slp iteration"}))
    return as_plan(result) if PERIOD in model.steps else result


def _prices(model: LinearModel, solution: Solution) -> dict[str, np.ndarray]:
    """In a scenario or a period, a price is what one more unit costs each time that it comes about."""
    mesh, found, weight = model.mesh, {}, weights(model.mesh)
    if "node" in mesh.dims:
        at_points = _duals(solution, "gas_balance") / weight / model.seconds
        found["gas_price"] = at_points.values[..., : mesh.sizes["node"]]
    for name, rows, needs in (
        ("power", "power_balance", "bus"),
        ("reserve", "reserve_required", "reserve_required"),
    ):
        if needs in mesh:
            found[f"{name}_price"] = (_duals(solution, rows) / weight).values / model.hours
    return found


def _or_shed(values: dict, mesh: xr.Dataset, carrier: str, table: str, is_capped: bool) -> np.ndarray:
    """One more unit of a load can always be shed. The load whose shedding is dearest speaks for its place."""
    price = values[f"{carrier}_price"]
    if f"{carrier}_load" not in mesh.dims:
        return price
    place = positions(mesh, f"{carrier}_load_{table}", table)
    cost = np.where(mesh[f"{carrier}_demand"].values >= 0, mesh[f"{carrier}_shed_cost"].values, -np.inf)
    dearest, is_spared = np.full(price.shape, -np.inf), np.zeros(price.shape[1], dtype=bool)
    np.maximum.at(dearest.T, place, cost.T)
    is_spared[place[filled(mesh, f"{carrier}_shed_last_resort").values]] = True
    if is_capped and carrier == "power":  # the reserve gives way first, whatever that costs
        is_spared = is_spared | (values["power_shed"].sum(axis=1, keepdims=True) <= TOLERANCES["MW"])
    is_shed = np.isfinite(dearest) & (price > dearest) & (np.isinf(price) | ~is_spared)
    return np.where(is_shed, dearest, price)


def remarks_on_reserve(result: xr.Dataset) -> Iterator[str]:
    """Say where the reserve is short at a cost that the user did not give, or competes with shed load."""
    if "reserve_required" not in result:
        return
    noise, held = TOLERANCES["MW"], result["reserve"].sum("generator")
    if "battery_reserve_max" in result:
        held = held + result["battery_reserve"].sum("battery")
    is_unpriced = filled(result, "reserve_shortfall_cost").isnull()
    if ((result["reserve_required"] - held > noise) & is_unpriced).any():
        yield (
            "The reserve falls short of reserve_required, since no load is shed for it; see "
            "reserve_shortfall. Give reserve_shortfall_cost to say what missing reserve costs."
        )
    shed = result["power_shed"].sum("power_load") if "power_load" in result.dims else 0
    if ((held > noise) & (result["reserve_price"] > noise) & (shed > noise) & ~is_unpriced).any():
        yield (
            "Load is shed in a step in which reserve has a price, and so perhaps for the sake of the "
            "reserve. Give a lower reserve_shortfall_cost to serve the load first."
        )


def _duals(solution: Solution, name: str) -> xr.Variable:
    return by_label(solution.source.constraints[name], solution.duals)
