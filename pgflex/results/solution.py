"""A method's solution as a result."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from pgflex.case.time import time_step
from pgflex.case.units import SECONDS_PER_HOUR
from pgflex.mesh.initial import State
from pgflex.methods.run import Solution
from pgflex.model import Formulation
from pgflex.results.dataset import VARIABLES, make_result


def to_result(
    problem: Formulation, solution: Solution, start: State | None, settings: dict, added: Sequence[str]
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
    seconds = time_step(mesh).total_seconds()
    if "node" in mesh.dims:
        values["gas_price"] = (
            _duals(problem, solution, "gas_balance").values[:, : mesh.sizes["node"]] / seconds
        )
    if "bus" in mesh.dims:
        values["power_price"] = _duals(problem, solution, "power_balance").values * SECONDS_PER_HOUR / seconds
    result = make_result(
        mesh, values, start, settings | {"solver": solution.solver, "message": solution.message}
    )
    if solution.history:
        numbers = np.arange(1, result.sizes["iteration"] + 1)
        result = result.assign_coords(iteration=("iteration", numbers, {"long_name": "slp iteration"}))
    return result


def with_additions(
    result: xr.Dataset,
    problem: Formulation,
    solution: Solution,
    variables: Sequence[str],
    constraints: Sequence[str],
) -> xr.Dataset:
    """Add the values of a user's variables, and the duals of their constraints."""
    added = {name: _by_label(problem.model[name].labels, solution.values) for name in variables}
    added |= {f"{name}_dual": _duals(problem, solution, name) for name in constraints}
    return result.assign(
        {
            name: array.assign_attrs(units="as stated in the model", long_name=name)
            for name, array in added.items()
        }
    )


def _duals(problem: Formulation, solution: Solution, name: str) -> xr.DataArray:
    return _by_label(problem.model.constraints[name].labels, solution.duals)


def _by_label(labels: xr.DataArray, values: np.ndarray | None) -> xr.DataArray:
    found = np.nan if values is None else values[labels.values]
    coords = {dim: labels[dim].values for dim in labels.dims}
    return xr.DataArray(np.where(labels.values >= 0, found, np.nan), coords, labels.dims)
