"""A method's solution as a result."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from pgflex.case.columns import positions
from pgflex.case.kinds import ADDED
from pgflex.case.modes import as_states
from pgflex.case.time import time_step
from pgflex.components.station import STATIONS
from pgflex.constants import SECONDS_PER_HOUR
from pgflex.mesh.initial import State
from pgflex.methods.runner import Solution
from pgflex.model.linear import LinearModel
from pgflex.results.dataset import VARIABLES, make_result


def to_result(
    problem: LinearModel, solution: Solution, start: State | None, settings: dict, added: Sequence[str]
) -> xr.Dataset:
    """`added` names the user's variables, which are left to `with_additions`."""
    model, mesh, pipes = problem.model, problem.mesh, problem.pipes
    values: dict = {"status": solution.status, "cost": solution.cost, "lower_bound": solution.bound}
    values |= {
        name: solution.values[model[name].labels.values]
        for name in model.variables
        if name in VARIABLES and name not in added
    }
    values |= {f"iteration_{name}": series for name, series in solution.history.items()}
    if pipes is not None:
        for name in ("pressure_from", "pressure_to", "inflow", "outflow"):
            values[f"segment_{name}"] = solution(getattr(pipes, name))
    for table, modes in problem.states.items():
        states = as_states({mode: solution(on) for mode, on in modes.items()})
        if table in STATIONS:
            values[f"{table}_state"] = states
        elif table == "valve" and "valve_switchable" in mesh:
            is_open = np.where(mesh["valve_switchable"], states == "bypass", mesh["valve_open"])
            mesh = mesh.assign(valve_open=(("time", "valve"), is_open, mesh["valve_open"].attrs))
    seconds = time_step(mesh).total_seconds()
    if "node" in mesh.dims:
        price = _duals(problem, solution, "gas_balance").values[:, : mesh.sizes["node"]] / seconds
        values["gas_price"] = _or_shed(price, mesh, "gas", "node")
    if "bus" in mesh.dims:
        price = _duals(problem, solution, "power_balance").values * SECONDS_PER_HOUR / seconds
        values["power_price"] = _or_shed(price, mesh, "power", "bus")
    result = make_result(
        mesh, values, start, settings | {"solver": solution.solver, "message": solution.message}
    )
    if solution.history:
        numbers = np.arange(1, result.sizes["iteration"] + 1)
        result = result.assign_coords(iteration=("iteration", numbers, {"long_name": "slp iteration"}))
    return result


def _or_shed(price: np.ndarray, mesh: xr.Dataset, carrier: str, table: str) -> np.ndarray:
    """One more unit of a load can always be shed. The load whose shedding is dearest speaks for its place."""
    if f"{carrier}_load" not in mesh.dims:
        return price
    place = positions(mesh, f"{carrier}_load_{table}", table)
    cost = np.where(mesh[f"{carrier}_demand"].values >= 0, mesh[f"{carrier}_shed_cost"].values, -np.inf)
    dearest, is_spared = np.full(price.shape, -np.inf), np.zeros(price.shape[1], dtype=bool)
    np.maximum.at(dearest.T, place, cost.T)
    if carrier == "power":
        is_spared[place[mesh["power_shed_last_resort"].values]] = True
    is_shed = np.isfinite(dearest) & (price > dearest) & (np.isinf(price) | ~is_spared)
    return np.where(is_shed, dearest, price)


def with_additions(
    result: xr.Dataset,
    problem: LinearModel,
    solution: Solution,
    variables: Sequence[str],
    constraints: Sequence[str],
) -> xr.Dataset:
    """Add the values of a user's variables, and the duals of their constraints."""
    added = {name: _by_label(problem.model[name].labels, solution.values) for name in variables}
    added |= {f"{name}_dual": _duals(problem, solution, name) for name in constraints}
    return result.assign(
        {name: array.assign_attrs(units=ADDED, long_name=name) for name, array in added.items()}
    )


def _duals(problem: LinearModel, solution: Solution, name: str) -> xr.DataArray:
    return _by_label(problem.model.constraints[name].labels, solution.duals)


def _by_label(labels: xr.DataArray, values: np.ndarray | None) -> xr.DataArray:
    found = np.nan if values is None else values[labels.values]
    coords = {dim: labels[dim].values for dim in labels.dims}
    return xr.DataArray(np.where(labels.values >= 0, found, np.nan), coords, labels.dims)
