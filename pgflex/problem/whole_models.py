"""A model with linear forms of its laws, which linopy can solve and write without pgflex."""

import linopy
import numpy as np
import xarray as xr

from pgflex.case.kinds import is_joint, is_plan
from pgflex.case.scenarios import scenarios_of
from pgflex.errors import CaseError, require_flags
from pgflex.io.files import PathLike
from pgflex.methods import milp, pelp
from pgflex.model.linear import LinearModel
from pgflex.model.to_linopy import extend
from pgflex.problem.squares import flatten_squares
from pgflex.results.load import as_result
from pgflex.results.whole import whole_result
from pgflex.stages.shedding import without_last_resorts

_CONSTANT = "cost_constant"
_PRESSURES = ("segment_pressure_from", "segment_pressure_to")


def relaxed(linear: LinearModel, method: str, overestimator: bool) -> LinearModel:
    if method not in ("pelp", "milp"):
        raise CaseError(
            f"The method {method!r} has no relaxation that linopy can hold. Give 'pelp' or 'milp', or use "
            "problem.linearisation(result) for the linear problem of slp."
        )
    is_split = method == "milp" and linear.has_pipes
    # One model cannot first find the least shedding.
    return without_last_resorts(
        milp.relax(linear, overestimator).model if is_split else pelp.relax(linear)[0]
    )


def linearised(linear: LinearModel, given: xr.Dataset | PathLike) -> LinearModel:
    result = as_result(given)
    parts = scenarios_of(result) if isinstance(result, xr.Dataset) and is_joint(result) else [result]
    parts = [whole_result(each, "linearisation") for each in parts]
    if is_plan(result):  # a pipe that is not built has no flow, and so the same tangent at any pressure
        parts = scenarios_of(
            result.assign({name: result[name].fillna(1) for name in _PRESSURES if name in result})
        )
    _require_same_mesh(linear, result, parts[0])
    model = linear.bounded()
    model.add_domains()
    for law in model.laws:
        by_scenario = zip(*(law.arguments_in(each) for each in parts), strict=True)
        point = [np.reshape(each, law.arguments[0].constant.shape) for each in by_scenario]
        model.require(f"tangent_{law.name}", law.missed_tangent(point) == 0)
    return without_last_resorts(model, result)


def _require_same_mesh(linear: LinearModel, result: xr.Dataset, part: xr.Dataset) -> None:
    mesh = linear.mesh
    dims = ("time", "node", "pipe", "resistor", "compressor", "gas_load", "power_load", *linear.steps)
    odd = [dim for dim in dims if list(mesh.indexes.get(dim, ())) != list(result.indexes.get(dim, ()))]
    if "pipe" in mesh.dims and not odd:
        owners = mesh["segment_owner"].values[: mesh.sizes["segment"] - mesh.sizes.get("resistor", 0)]
        odd = [] if np.array_equal(owners, part["segment_pipe"].values) else ["segment"]
    if odd or is_joint(result) != (len(linear.steps) > 1):
        raise CaseError(
            f"The result has other labels of {[*odd, 'scenario'][0]} than the problem. Give a result of the "
            "same case, with the same dt, dx and first_stage."
        )


def as_linopy(linear: LinearModel, users: linopy.Model, known: int, quadratic: bool) -> linopy.Model:
    """The user's model, whose statements are the `known` first ones, with the others and without scaling."""
    require_flags(quadratic=quadratic)
    if not quadratic:
        flatten_squares(linear)
    # linopy's objective cannot hold a constant, so a fixed variable carries it.
    constant = linear.cost.constant
    linear.add_cost(linear.add_variable(_CONSTANT, [], constant, constant, "1", once=True))
    model = extend(users.copy(), linear.statements[known:], linear.cost)
    for _, variable in model.variables.items():
        variable.scaling = 1.0
    model.objective.scaling = 1.0
    return model
