"""Cases with scenarios, and the first stage, which is the decision that they share."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from pgflex.case.schema import FIELDS, SCENARIO, outer_dim
from pgflex.case.standard import as_label, extra_dims, standardise
from pgflex.errors import CaseError, suggest

FIRST_STAGE = {"supply": "supplier", "commitment": "generator", "generation": "generator"}
FirstStage = dict[str, list[str] | None]  # the labels that share each variable, or None for all
_SUM_ERROR = 1e-6


def parse_first_stage(given: Any) -> FirstStage:
    """Read a first stage from names, texts such as "generation:coal", dicts of labels, or a list of those."""
    entries = given.split(",") if isinstance(given, str) else [given] if isinstance(given, Mapping) else given
    if not isinstance(entries, list | tuple | set):
        raise CaseError(f"first_stage is {given!r}. Give names, as in ['supply', 'generation:coal'].")
    found: FirstStage = {}
    for entry in entries:
        text, _, label = str(entry).strip().partition(":")
        for name, labels in entry.items() if isinstance(entry, Mapping) else [(text, label or None)]:
            if name not in FIRST_STAGE:
                raise CaseError(f"first_stage has the unknown name {name!r}. {suggest(name, FIRST_STAGE)}")
            if labels is None or (earlier := found.get(name, [])) is None:
                found[name] = None
            else:
                found[name] = [*earlier, *map(as_label, np.ravel(np.array(labels, object)))]
    return found


def shared_rows(case: xr.Dataset, first_stage: FirstStage) -> dict[str, np.ndarray]:
    """Mark, for each variable of the first stage, the rows of its table that share it."""
    rows = {}
    for name, labels in first_stage.items():
        table = FIRST_STAGE[name]
        if (needed := "generator_committable" if name == "commitment" else table) not in case:
            raise CaseError(
                f"first_stage has {name!r}, but the case has no {needed}. Add it, or leave that out."
            )
        known = case.indexes[table]
        if unknown := [label for label in labels or [] if label not in known]:
            raise CaseError(f"first_stage: there is no {table} {unknown[0]!r}. {suggest(unknown[0], known)}")
        rows[name] = known.isin(known if labels is None else labels)
    return rows


def standard_for(case: xr.Dataset, first_stage: Any) -> xr.Dataset:
    """Return the standard case of one solve. With a first stage it has scenarios and their probabilities."""
    if first_stage is None:
        return standardise(case)
    case = standardise(case, allow_extra_dims=True)
    if SCENARIO not in case.dims:
        raise CaseError(
            "first_stage needs a case with the dimension 'scenario'. Give it to what is uncertain."
        )
    case = along_one(case, SCENARIO)
    count = case.sizes[SCENARIO]
    probability = np.broadcast_to(case.get("scenario_probability", 1 / count), count)
    if abs(probability.sum() - 1) > _SUM_ERROR:
        raise CaseError(
            f"scenario_probability sums to {probability.sum():g}. Divide it by that, so that it sums to 1."
        )
    shared_rows(case, parse_first_stage(first_stage))
    return case.assign(scenario_probability=(SCENARIO, probability, FIELDS["scenario_probability"].attrs))


def along_one(case: xr.Dataset, dim: str) -> xr.Dataset:
    """Return a standard case whose only extra dimension is `dim`, with labels and one network for all."""
    if others := [each for each in extra_dims(case) if each != dim]:
        raise CaseError(f"The case also has the dimension {others[0]!r}. Solve its points with pgflex.sweep.")
    case = case.assign_coords({dim: case[dim].variable})
    if not case.indexes[dim].is_unique:
        raise CaseError(f"Two {dim}s have the same label. Give each its own.")
    for name in (name for name, field in FIELDS.items() if field.refers and name in case):
        if dim in case[name].dims:
            if (case[name] != case[name].isel({dim: 0})).any():
                raise CaseError(f"{name} differs by {dim}, but all share one network. Use outages instead.")
            case[name] = case[name].isel({dim: 0}, drop=True)
    return case


def scenarios_of(dataset: xr.Dataset) -> list[xr.Dataset]:
    """Return the scenarios, or a plan's periods. Any other Dataset is its own only one."""
    dim = outer_dim(dataset)
    return [dataset.isel({dim: number}) for number in range(dataset.sizes[dim])] if dim else [dataset]


def for_each_scenario(function: Callable[[xr.Dataset], xr.Dataset], dataset: xr.Dataset) -> xr.Dataset:
    """Apply a function to each of `scenarios_of`. A variable gets their dimension if it had it or differs."""
    parts = [function(each) for each in scenarios_of(dataset)]
    if (dim := outer_dim(dataset)) is None:
        return parts[0]
    had = [name for name, each in dataset.data_vars.items() if dim in each.dims]
    first = parts[0].data_vars.variables
    differ = [name for name in first if not all(first[name].equals(part.variables[name]) for part in parts)]
    return stacked(parts, {*had, *differ}, dataset[dim].variable)


def stacked(parts: list[xr.Dataset], names: set, labels: xr.Variable) -> xr.Dataset:
    """Join parts into one Dataset, in which the variables with these `names` have the labels' dimension."""
    (dim,) = labels.dims
    first = parts[0].drop_vars([dim], errors="ignore")
    by_part = {
        name: ((dim, *each.dims), np.stack([part.variables[name].values for part in parts]), each.attrs)
        for name, each in first.data_vars.variables.items()
        if name in names
    }
    return first.assign(by_part).assign_coords({dim: labels})
