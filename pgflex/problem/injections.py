"""A user's own term in a balance: check its labels, and add it up at its places."""

from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from pgflex.algebra.expressions import Expression
from pgflex.case.standard import as_label
from pgflex.errors import CaseError, suggest
from pgflex.model.linear import LinearModel
from pgflex.model.to_linopy import expression_of


def injection(given: Any, place: Any, table: str, linear: LinearModel, model: linopy.Model) -> Expression:
    """The term over all steps and all rows of `table`, which is "node" or "bus"."""
    if table not in linear.mesh.dims:
        raise CaseError(f"The case has no {table}, so nothing can be injected at one. Add that network.")
    term = _on_steps(_as_expression(given, model), linear)
    own = [dim for dim in term.coords if dim not in linear.steps]
    along = _dimension_of(place, term, own)
    for dim in (dim for dim in own if dim != along):
        if "time" not in term.coords or isinstance(term.coords[dim], pd.DatetimeIndex):
            raise CaseError(
                f"The injected expression has the dimension {dim!r}. If those are its steps, state it over "
                "problem.case.time. Otherwise sum over it first."
            )
        term = term.sum(dim)
    known = linear.case.coords[table]
    if along is None:
        along, labels = "_place", [as_label(np.asarray(place).item())]
        term = term.over(term.coords | {along: pd.RangeIndex(1, name=along)})
    else:
        labels = [
            *map(as_label, place.sel({along: term.coords[along]}).values if place.indexes else place.values)
        ]
    if unknown := [label for label in labels if label not in known and (label or along == "_place")]:
        raise CaseError(f"There is no {table} {unknown[0]!r} to inject at. {suggest(unknown[0], known)}")
    return term.sum_at(along, known.get_indexer(labels), known).over(linear.steps | {table: known}).packed()


def _as_expression(given: Any, model: linopy.Model) -> Expression:
    if isinstance(given, linopy.LinearExpression | linopy.Variable):
        if given.model is not model:
            raise CaseError("The injected expression is of another model. Use problem.model's variables.")
        term = expression_of(given)
    elif isinstance(given, xr.DataArray | int | float | np.number) and np.asarray(given).dtype.kind in "iuf":
        term = Expression.of(given)
    else:
        raise CaseError(
            f"A {type(given).__name__} cannot be injected. Give a linear expression, a number or a DataArray."
        )
    if "time" in getattr(given, "coords", ()) and "time" not in term.coords:
        raise CaseError("The injected expression is for one time. State it over problem.case.time.")
    if not (np.isfinite(term.coefficients).all() and np.isfinite(term.constant).all()):
        raise CaseError("The injected expression has missing or infinite values. Fill them, as by fillna(0).")
    return term


def _on_steps(term: Expression, linear: LinearModel) -> Expression:
    for dim, wanted in linear.steps.items():
        if (index := term.coords.get(dim)) is not None:
            if not _are_the_same(index, wanted):
                raise CaseError(
                    f"The injected expression has other labels of {dim} than the model: {_span(index)}, and "
                    f"not {_span(wanted)}. State it over problem.case.{dim}."
                )
            term = term.take(dim, index.get_indexer(wanted), wanted)
    return term


def _dimension_of(place: Any, term: Expression, own: list[str]) -> str | None:
    """The dimension of the term that the places lie along, or None for one place."""
    if np.ndim(place) == 0:
        return None
    if not isinstance(place, xr.DataArray) or place.ndim > 1 or (along := str(place.dims[0])) not in own:
        raise CaseError(
            f"The place is {type(place).__name__} over {getattr(place, 'dims', 'no dimension')}. Give one "
            f"label, or a DataArray of labels over one of the expression's own dimensions, {own}."
        )
    index = term.coords[along]
    if not (_are_the_same(place.indexes[along], index) if place.indexes else len(place) == len(index)):
        raise CaseError(
            f"The places have other labels of {along} than the expression: {_span(place.get_index(along))}, "
            f"and not {_span(index)}. Give a place for each."
        )
    return along


def _are_the_same(given: pd.Index, wanted: pd.Index) -> bool:
    return len(given) == len(wanted) and given.is_unique and set(given) == set(wanted)


def _span(index: pd.Index) -> str:
    return f"{len(index)} from {index[0]} to {index[-1]}" if len(index) else "none"
