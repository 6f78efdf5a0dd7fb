"""A model as a linopy model, and a user's version of that as a model again."""

from collections.abc import Sequence
from typing import Any

import linopy
import numpy as np
import xarray as xr
from linopy.constants import FACTOR_DIM, TERM_DIM

from pgflex.algebra.expressions import Expression
from pgflex.algebra.values import Coords
from pgflex.errors import CaseError
from pgflex.model.cost import Cost
from pgflex.model.statements import Constraints, Statement, Variables


def extend(model: linopy.Model, statements: Sequence[Statement], cost: Cost) -> linopy.Model:
    """Add the statements to a linopy model, and give it this cost."""
    for part in statements:
        if isinstance(part, Constraints):
            add_constraints(model, part)
            continue
        coords = part.variable.coords
        if isinstance(part, Variables):
            kind: dict = {"integer": True} if part.is_integer else {"scaling": part.scaling}
            lower, upper = _labelled(coords, part.lower, part.upper)
            added = model.add_variables(lower, upper, name=part.name, **kind)
            assert np.array_equal(added.labels, part.variable.labels[..., 0]), "linopy numbers them in order"
        else:
            old = model[part.name]
            lower, upper = _labelled(coords, *part.within(*_arrays(old.labels, old.lower, old.upper)))
            old.update(lower=lower, upper=upper)
    _set_cost(model, cost)
    return model


def add_constraints(model: linopy.Model, part: Constraints) -> None:
    coords, shape = part.rows.coords, part.applies.shape
    dims, terms = tuple(coords), (*coords, TERM_DIM)
    data = {"vars": (terms, part.rows.labels), "coeffs": (terms, part.rows.coefficients)}
    data |= {"sign": (dims, np.full(shape, part.sign)), "scaling": (dims, np.ones(shape))}
    constraint = linopy.Constraint(
        xr.Dataset(data | {"rhs": (dims, part.limit)}, coords), model, skip_broadcast=True
    )
    mask = None if part.applies.all() else _labelled(coords, part.applies)[0]
    model.add_constraints(constraint, name=part.name, mask=mask)


def _set_cost(model: linopy.Model, cost: Cost) -> None:
    data: dict = {"coeffs": (TERM_DIM, cost.coefficients), "vars": (TERM_DIM, cost.first), "const": 0.0}
    kind: Any = linopy.LinearExpression
    if (cost.second >= 0).any():
        kind = linopy.QuadraticExpression
        data["vars"] = (FACTOR_DIM, TERM_DIM), [cost.first, cost.second]
    model.add_objective(kind(xr.Dataset(data), model), overwrite=True, scaling=cost.scaling)


def statements_of(model: linopy.Model) -> list[Statement]:
    """Those of a linopy model, which a user may have changed in any way."""
    has_indicator = any(each.is_indicator for each in model.constraints.data.values())
    if model.sense != "min" or has_indicator or len(model.variables.sos) or len(model.semi_continuous):
        raise CaseError(
            "The model maximises, or has SOS, indicator or semi-continuous parts. "
            "Minimise, and state those parts with binary variables."
        )
    found: list[Statement] = []
    for name, each in model.variables.items():
        lower, upper, scaling = _arrays(each.labels, each.lower, each.upper, each.scaling)
        found.append(
            Variables(name, expression_of(each), lower, upper, scaling, name not in model.continuous)
        )
    for name, row in model.constraints.items():
        labels, sign, limit = _arrays(row.labels, row.labels, row.sign, row.rhs)
        columns, coefficients = _arrays(row.labels, row.vars, row.coeffs)
        rows = Expression(_coords(row.labels), columns, coefficients, -limit)
        found.append(Constraints(name, rows, sign, labels >= 0))
    return found


def expression_of(given: linopy.LinearExpression | linopy.Variable) -> Expression:
    """An entry that is absent, as after a shift or a mask, counts as zero."""
    if isinstance(given, linopy.Variable):
        labels = given.labels.values[..., None]
        return Expression(_coords(given.labels), labels, np.ones(labels.shape), np.zeros(given.labels.shape))
    labels, coefficients, constant = _arrays(given.const, given.vars, given.coeffs, given.const)
    constant = np.where(np.isnan(constant) & (labels < 0).all(axis=-1), 0, constant)
    return Expression(_coords(given.const), labels, np.where(labels >= 0, coefficients, 0), constant)


def linopy_expression(given: Expression, model: linopy.Model) -> linopy.LinearExpression:
    given, terms = given.packed(), (*given.coords, TERM_DIM)
    labels = np.where(given.coefficients != 0, given.labels, -1)
    data = {
        "vars": (terms, labels),
        "coeffs": (terms, given.coefficients),
        "const": (terms[:-1], given.constant),
    }
    return linopy.LinearExpression(xr.Dataset(data, given.coords), model)


def cost_of(model: linopy.Model, constant: float) -> Cost:
    expression = model.objective.expression
    labels = expression.vars.transpose(..., TERM_DIM).values.reshape(-1, expression.nterm)
    second, first = np.sort(np.vstack([np.full(expression.nterm, -1), labels]), axis=0)[-2:]
    coefficients = np.where(first >= 0, expression.coeffs.values.ravel(), 0)
    return Cost(first.clip(0), second, coefficients, constant, model.objective.scaling)


def _coords(array: xr.DataArray) -> Coords:
    return {str(dim): array.get_index(dim) for dim in array.dims}


def _arrays(like: xr.DataArray, *arrays: xr.DataArray) -> list[Any]:
    """Over the dimensions of `like`, in that order, and then over any others."""
    return [each.variable.set_dims({**like.sizes, **each.sizes}).values for each in arrays]


def _labelled(coords: Coords, *arrays: np.ndarray) -> list[xr.DataArray]:
    return [xr.DataArray(each, coords, tuple(coords)) for each in arrays]
