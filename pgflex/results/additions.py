"""What a user added to a model, as variables of a result."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.algebra.values import Values
from pgflex.case.kinds import ADDED
from pgflex.constants import INJECTIONS
from pgflex.methods.runner import Solution
from pgflex.model.cost import Cost

CUSTOM_COST = "custom_cost_by_step"  # the attribute by which a rolling run counts the steps that it keeps


def with_additions(
    result: xr.Dataset, solution: Solution, variables: Sequence[str], constraints: Sequence[str]
) -> xr.Dataset:
    """Add the values of a user's variables, and the duals of their constraints."""
    source = solution.source
    found: dict = {name: (source.variables[name], solution.values) for name in variables}
    found |= {f"{name}_dual": (source.constraints[name], solution.duals) for name in constraints}
    added = {
        name: xr.DataArray(
            by_label(labels, values),
            {dim: index.values for dim, index in labels.coords.items()},
            attrs={"units": ADDED, "long_name": name},
        )
        for name, (labels, values) in found.items()
    }
    return result.assign(added) if added else result


def by_label(labels: Values, values: np.ndarray | None) -> xr.Variable:
    found = np.nan if values is None else values[labels.array]
    return xr.Variable(tuple(labels.coords), np.where(labels.array >= 0, found, np.nan))


def cost_by_step(cost: Cost, solution: Solution, times: pd.Index) -> np.ndarray:
    """A term counts in the step of its variable. One without a step is spread evenly, as the constant is."""
    step = np.full(len(solution.values) + 1, -1)
    for labels in solution.source.variables.values():
        if "time" in labels.coords:
            own = {"time": labels.coords["time"]}
            step[labels.array] = Values(times.get_indexer(own["time"]), own).over(labels.coords)
    step[-1] = -1
    sums = np.bincount(np.maximum(step[cost.first], step[cost.second]) + 1, cost.terms(solution.values))
    sums = np.pad(sums, (0, len(times) + 1 - len(sums)))
    return sums[1:] + (sums[0] + cost.constant) / len(times)


def joined_additions(pieces: Sequence[xr.Dataset]) -> dict[str, xr.DataArray]:
    """Those of consecutive windows. One without `time` gets the dimension `window`, by its start."""
    starts = pd.Index([piece.indexes["time"][0] for piece in pieces], name="window")
    times = np.concatenate([piece["time"].values for piece in pieces])
    by_name: dict[str, dict] = {}
    for start, piece in zip(starts, pieces, strict=True):
        for name, array in piece.items():
            if array.attrs.get("units") == ADDED or name in INJECTIONS.values():
                by_name.setdefault(str(name), {})[start] = array.reset_coords(drop=True)
    joined = {}
    for name, arrays in by_name.items():
        first = next(iter(arrays.values()))
        along, labels = ("time", times) if "time" in first.dims else ("window", starts)
        parts = [each if along == "time" else each.expand_dims(window=[at]) for at, each in arrays.items()]
        absent = np.nan if first.attrs["units"] == ADDED else 0.0
        joined[name] = xr.concat(parts, along, join="outer").reindex({along: labels}, fill_value=absent)
    return joined
