"""What a user added to a model, as variables of a result."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.algebra.values import Values
from pgflex.case.kinds import ADDED
from pgflex.constants import INJECTIONS
from pgflex.errors import PgflexWarning
from pgflex.methods.runner import Solution
from pgflex.model.cost import Cost
from pgflex.model.linear import LinearModel

CUSTOM_COST = "custom_cost_by_step"  # the attribute by which a rolling run counts the steps that it keeps


def with_additions(
    result: xr.Dataset, solution: Solution, variables: Sequence[str], constraints: Sequence[str]
) -> xr.Dataset:
    """Add the values of a user's variables, and the duals of their constraints."""
    source = solution.source
    found: dict = {name: (source.variables[name], solution.values) for name in variables}
    found |= {f"{name}_dual": (source.constraints[name], solution.duals) for name in constraints}
    added = {}
    for name, (labels, values) in found.items():
        coords = {dim: index.values for dim, index in labels.coords.items()}
        array = xr.DataArray(by_label(labels, values), coords, attrs={"units": ADDED, "long_name": name})
        for dim in (dim for dim in coords if dim in result.indexes):
            if not (is_known := labels.coords[dim].isin(result.indexes[dim])).any():
                array = array.rename({dim: f"{name}_{dim}"})
            elif not is_known.all():
                message = (
                    f"The result has no {dim} {coords[dim][~is_known][0]}, so {name} comes back without it."
                )
                warnings.warn(f"{message} Give its dimension another name.", PgflexWarning, stacklevel=2)
        added[name] = array
    return result.assign(added) if added else result


def by_label(labels: Values, values: np.ndarray | None) -> xr.Variable:
    found = np.nan if values is None else values[labels.array]
    return xr.Variable(tuple(labels.coords), np.where(labels.array >= 0, found, np.nan))


def cost_by_step(cost: Cost, solution: Solution, model: LinearModel) -> np.ndarray:
    """Over the model's steps, without the constant. A term counts in the step of its variables."""
    steps = np.full((len(model.steps), len(solution.values) + 1), -1)
    for labels in solution.source.variables.values():
        steps[:, labels.array] = _steps_of(labels, model)
    steps[:, -1] = -1
    return _spread(
        cost.terms(solution.values), np.maximum(steps[:, cost.first], steps[:, cost.second]), model
    )


def constant_by_step(constant: Values, model: LinearModel) -> np.ndarray:
    return _spread(constant.array, _steps_of(constant, model), model)


def _steps_of(values: Values, model: LinearModel) -> np.ndarray:
    """Each entry's scenario, if there are any, and its time. -1 means none."""
    found = []
    for dim, index in model.steps.items():
        own = {dim: values.coords[dim]} if dim in values.coords else {}
        found.append(Values(index.get_indexer(own[dim]) if own else np.array(-1), own).over(values.coords))
    return np.array(found)


def _spread(amounts: np.ndarray, steps: np.ndarray, model: LinearModel) -> np.ndarray:
    """What has no time is spread evenly, and what has no scenario or period by their weights."""
    total = np.zeros([len(index) + 1 for index in model.steps.values()])
    np.add.at(total, tuple(steps), amounts)
    total = total[..., :-1] + total[..., -1:] / len(model.steps["time"])
    if len(model.steps) == 1:
        return total
    return total[:-1] + model.weights.array[:, None] / model.weights.array.sum() * total[-1]


def names_of_additions(result: xr.Dataset) -> list[str]:
    """Name a user's variables and duals, and the sums of their injections."""
    is_added = {str(name): each.attrs.get("units") == ADDED for name, each in result.variables.items()}
    return [name for name in is_added if is_added[name] or name in INJECTIONS.values()]


def joined_additions(pieces: Sequence[xr.Dataset]) -> dict[str, xr.DataArray]:
    """Those of consecutive windows. One without `time` gets the dimension `window`, by its start."""
    starts = pd.Index([piece.indexes["time"][0] for piece in pieces], name="window")
    times = np.concatenate([piece["time"].values for piece in pieces])
    by_name: dict[str, dict] = {}
    for start, piece in zip(starts, pieces, strict=True):
        for name in names_of_additions(piece):
            by_name.setdefault(name, {})[start] = piece[name].reset_coords(drop=True)
    joined = {}
    for name, arrays in by_name.items():
        first = next(iter(arrays.values()))
        along, labels = ("time", times) if "time" in first.dims else ("window", starts)
        parts = [each if along == "time" else each.expand_dims(window=[at]) for at, each in arrays.items()]
        absent = np.nan if first.attrs["units"] == ADDED else 0.0
        joined[name] = xr.concat(parts, along, join="outer").reindex({along: labels}, fill_value=absent)
    return joined
