"""Programs on the other solvers that linopy drives, such as Gurobi, CPLEX, CBC and GLPK."""

import math
import re

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy.constants import TERM_DIM
from linopy.solver_capabilities import SolverFeature, solver_supports

from pgflex.errors import CaseError
from pgflex.solvers.call import SolverAnswer, SolverCall
from pgflex.solvers.program import MatrixProgram
from pgflex.solvers.tangents import is_separable, solve_by_tangents

# What each solver calls its time limit and its relative gap.
_LIMITS = {
    "cbc": ("sec", "ratio"),
    "copt": ("TimeLimit", "RelGap"),
    "cplex": ("timelimit", "mip.tolerances.mipgap"),
    "glpk": ("tmlim", "mipgap"),
    "gurobi": ("TimeLimit", "MIPGap"),
    "mosek": ("MSK_DPAR_OPTIMIZER_MAX_TIME", "MSK_DPAR_MIO_TOL_REL_GAP"),
    "xpress": ("timelimit", "miprelstop"),
}


def solve(name: str, program: MatrixProgram, call: SolverCall) -> SolverAnswer:
    separable = is_separable(program)
    if program.quadratic.nnz and not (separable and solver_supports(name, SolverFeature.QUADRATIC_OBJECTIVE)):
        return solve_by_tangents(program, call, lambda cut, call: solve(name, cut, call))
    options: dict[str, float] = {}
    if name in _LIMITS:
        seconds, gap = _LIMITS[name]
        options |= {seconds: math.ceil(call.seconds_left) or 1} if np.isfinite(call.deadline) else {}
        options |= {gap: call.search_gap} if program.integer.any() else {}
    elif np.isfinite(call.deadline):
        raise CaseError(f"time_limit cannot be passed to {name}. Give its own limit in solver_options.")
    model, labels = _as_model(program)
    _, condition = model.solve(name, progress=False, **{**options, **call.options})
    message = f"{name}: {condition}"
    if condition == "infeasible":
        return SolverAnswer("infeasible", message)
    if model.status != "ok":
        return SolverAnswer("failed", message)
    matrices = model.matrices
    x = matrices.sol[np.searchsorted(matrices.vlabels, labels)]
    if condition != "optimal":
        return SolverAnswer("limit", message, x)
    objective = program.objective(x)
    if program.integer.any():
        # The solver's bound is not always reported, but it stopped within the gap that it was given.
        known = name in _LIMITS and not any(re.search("gap|ratio|target", key, re.I) for key in call.options)
        bound = objective - call.search_gap * abs(objective - program.offset)
        return SolverAnswer("optimal", message, x, bound=bound if known else -np.inf)
    if not len(program.row_lower):
        return SolverAnswer("optimal", message, x, np.zeros(0), objective)
    rows = model.constraints["rows"]
    return SolverAnswer("optimal", message, x, rows.dual.values if "dual" in rows.data else None, objective)


def _as_model(program: MatrixProgram) -> tuple[linopy.Model, np.ndarray]:
    """The scaled program as a flat linopy model, and the label of each column. Rows have one side each."""
    model = linopy.Model()
    labels = np.empty(len(program.linear), dtype=int)
    costs = []
    for name, chosen in (("continuous", ~program.integer), ("integer", program.integer)):
        if chosen.any():
            index = pd.RangeIndex(chosen.sum(), name=f"{name}_column")
            lower, upper, linear, curvature = (
                xr.DataArray(values[chosen], [index])
                for values in (program.lower, program.upper, program.linear, program.quadratic.diagonal())
            )
            x = model.add_variables(lower, upper, name=name, integer=name == "integer")
            labels[chosen] = x.labels.values
            costs.append((x * linear).sum())
            costs += [(x * (curvature / 2) * x).sum()] if curvature.any() else []
    model.add_objective(sum(costs[1:], costs[0]))
    if not len(program.row_lower):
        return model, labels

    entries = program.rows.tocoo()
    slot = np.arange(entries.nnz) - program.rows.indptr[entries.row]
    variables = np.full((entries.shape[0], slot.max() + 1), -1)
    coefficients = np.zeros(variables.shape)
    variables[entries.row, slot], coefficients[entries.row, slot] = labels[entries.col], entries.data
    index = pd.RangeIndex(len(variables), name="row")
    terms = {"vars": (("row", TERM_DIM), variables), "coeffs": (("row", TERM_DIM), coefficients)}
    has_lower = np.isfinite(program.row_lower)
    sign = np.where(program.row_lower == program.row_upper, "=", np.where(has_lower, ">=", "<="))
    model.add_constraints(
        linopy.LinearExpression(xr.Dataset(terms, {"row": index}), model),
        xr.DataArray(sign, [index]),
        xr.DataArray(np.where(has_lower, program.row_lower, program.row_upper), [index]),
        name="rows",
    )
    return model, labels
