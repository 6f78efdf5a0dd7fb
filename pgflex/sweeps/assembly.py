"""The results of many points as one Dataset, and one point back out of it."""

import json
import math
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.columns import extended
from pgflex.case.kinds import ADDED, is_sweep
from pgflex.case.schema import CURVE_POINT, FIELDS
from pgflex.case.time import parse_duration, time_step
from pgflex.errors import CaseError, suggest
from pgflex.results.dataset import VARIABLES
from pgflex.sweeps.pool import Failure

_TEXTS = {
    "status": VARIABLES["status"].meaning,
    "message": "what the solver said, or why there is no schedule",
    "settings": "the attributes of the point's result, as JSON",
}
_HAS = "has_"  # and a table: whether a point has each row, where the points' cases differ in that


@dataclass(frozen=True)
class Slot:
    """One variable's shape at each point."""

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    attrs: dict
    dtype: type
    ragged: dict[str, pd.Index] = field(default_factory=dict)  # all labels of dimensions that differ by point

    def fit(self, read: Callable[[str], Any]) -> np.ndarray:
        """Return one point's values, held over the shared steps, at their labels and padded with NaN.

        `read` gives a variable of that point by its name, or None.
        """
        fitted: np.ndarray = np.full(self.shape, "" if self.dtype is object else np.nan, dtype=self.dtype)
        is_presence = self.name.startswith(_HAS) and self.name.removeprefix(_HAS) in self.ragged
        if (values := read(self.dims[0] if is_presence else self.name)) is None:
            return np.zeros(self.shape) if is_presence else fitted
        values = np.ones(len(values)) if is_presence else np.asarray(values, dtype=self.dtype)
        if "time" in self.dims:
            axis = self.dims.index("time")
            values = values if values.ndim == len(self.dims) else np.expand_dims(values, axis)
            values = np.repeat(values, self.shape[axis] // values.shape[axis], axis=axis)
        places = [
            self.ragged[dim].get_indexer(np.asarray(read(dim))) if dim in self.ragged else np.arange(size)
            for dim, size in zip(self.dims, values.shape, strict=True)
        ]
        cells: Any = (*np.ix_(*places), ...)
        fitted[cells] = values
        return np.nan_to_num(fitted) if is_presence else fitted


def text_of(name: str, outcome: Failure | Mapping) -> str | None:
    """Return the message, the settings, or a failure's status. A result is given by its attributes."""
    if isinstance(outcome, Failure):
        return getattr(outcome, name, None)
    return outcome[name] if name == "message" else json.dumps(outcome, default=lambda value: value.item())


def shared_slots(index: xr.Dataset, results: Iterable[xr.Dataset]) -> tuple[dict, list[Slot]]:
    """Return the coordinates and variables that all points get. `results` has one of each shape."""
    trimmed = (each.drop_dims("iteration", errors="ignore") for each in results)
    examples = list({_shape(each): each for each in trimmed}.values())
    coords: dict = {name: each.variables[name] for each in examples for name in each.coords}
    coords = {name: coord for name, coord in coords.items() if name not in index.coords}
    if examples:
        step = pd.Timedelta(math.gcd(*(parse_duration(example.attrs["dt"]).value for example in examples)))
        count = examples[0].sizes["time"] * parse_duration(examples[0].attrs["dt"]) // step
        times = pd.date_range(coords["time"].values[0], periods=count, freq=step, unit="ns")
        coords["time"] = xr.Variable("time", times, coords["time"].attrs)
    if len({tuple(example["segment_pipe"].values) for example in examples if "segment" in example.dims}) > 1:
        del coords["segment_pipe"]
        coords["segment"] = max((example["segment"].variable for example in examples), key=len)
    ragged = _ragged(examples, set(coords) - {"time", "segment"})
    for dim, labels in ragged.items():
        coords[dim] = xr.Variable(dim, labels.to_numpy(object), coords[dim].attrs)
    sizes = {name: coord.size for name, coord in (coords | dict(index.coords)).items()}
    sizes[CURVE_POINT] = max((example.sizes.get(CURVE_POINT, 0) for example in examples), default=0)

    def slot(name: str, dims: tuple, attrs: dict, dtype: type = float) -> Slot:
        own = {dim: ragged[dim] for dim in dims if dim in ragged}
        return Slot(name, dims, tuple(sizes[dim] for dim in dims), attrs, dtype, own)

    slots = {name: slot(name, (), {"units": "1", "long_name": text}, object) for name, text in _TEXTS.items()}
    slots |= {name: slot(name, (), VARIABLES[name].attrs) for name in ("cost", "lower_bound", "solve_time")}
    for example in examples:
        for key, variable in example.variables.items():
            name, kind = str(key), object if variable.dtype.kind in "OUT" else float
            if variable.attrs.get("units") == ADDED and name in (*index.variables, *_TEXTS):
                raise CaseError(f"The added variable {name!r} has a name that the sweep needs. Rename it.")
            if variable.attrs.get("units") == ADDED and slots.get(name, variable).dims != variable.dims:
                raise CaseError(
                    f"The added variable {name!r} has other dimensions at other points. Use two names."
                )
            is_widest = len(variable.dims) >= len(slots.get(name, variable).dims)
            if is_widest and name not in (*index.variables, *coords):
                slots[name] = slot(name, variable.dims, variable.attrs, kind)
    for dim in ragged:
        attrs = {"units": "1", "long_name": f"1 if the point has the {dim}"}
        slots[_HAS + dim] = slot(_HAS + dim, (dim,), attrs)
    return coords, list(slots.values())


def _shape(result: xr.Dataset) -> tuple:
    labels = (tuple(each.values.ravel().tolist()) for each in result.coords.variables.values())
    return *((name, each.dims, each.shape) for name, each in result.variables.items()), *labels


def stack(index: xr.Dataset, coords: dict, slots: list[Slot], gather: Callable[[Slot], Any]) -> xr.Dataset:
    """Build the sweep's Dataset. `gather` gives a variable at all points."""
    swept = index["point_key"].dims
    variables = {slot.name: ((*swept, *slot.dims), gather(slot), slot.attrs) for slot in slots}
    return index.drop_vars(["point_key", "point_layout"]).assign_coords(coords).assign(variables)


def _ragged(examples: list[xr.Dataset], dims: set[str]) -> dict[str, pd.Index]:
    """All the labels of those dimensions that are not the same in all results."""
    found = {dim: [tuple(example.indexes.get(dim, ())) for example in examples] for dim in sorted(dims)}
    return {dim: pd.Index([*chain(*each)]).unique() for dim, each in found.items() if len(set(each)) > 1}


def stack_in_memory(index: xr.Dataset, outcomes: dict[str, xr.Dataset | Failure]) -> xr.Dataset:
    keys = index["point_key"].values

    def value(outcome: xr.Dataset | Failure, name: str) -> Any:
        if isinstance(outcome, Failure):
            return text_of(name, outcome)
        is_text = name in ("message", "settings")
        return text_of(name, outcome.attrs) if is_text else outcome.variables.get(name)

    def gather(slot: Slot) -> np.ndarray:
        fitted = [slot.fit(partial(value, outcomes[key])) for key in keys.flat]
        return np.stack(fitted).reshape(keys.shape + slot.shape)

    solved = {key: outcome for key, outcome in outcomes.items() if isinstance(outcome, xr.Dataset)}
    examples = [solved[key] for key in one_of_each_shape(index, solved)]
    return stack(index, *shared_slots(index, examples), gather)


def one_of_each_shape(index: xr.Dataset, solved: Container[str]) -> list[str]:
    """Return keys of solved points, enough to show every variable and every mesh of the sweep."""
    points = zip(index["point_layout"].values.flat, index["point_key"].values.flat, strict=True)
    return list({shape: key for shape, key in points if key in solved}.values())


def point_of(study: xr.Dataset, labels: dict[str, Any]) -> xr.Dataset:
    """Return one point of a sweep, on its own steps and segments."""
    if not is_sweep(study):
        raise CaseError("point needs what pgflex.sweep returns.")
    swept = study["status"].dims
    if set(labels) != set(swept):
        raise CaseError(f"Give one label for each of {', '.join(map(str, swept))}, and no others.")
    for dim, label in labels.items():
        if label not in study.indexes[dim]:
            raise CaseError(f"The sweep has no {dim} {label!r}. {suggest(label, study.indexes[dim])}")
    point = study.sel(labels, drop=True).compute()
    if not point["settings"].item():
        raise CaseError(f"This point has no schedule. {point['message'].item()}")
    attrs = json.loads(point["settings"].item())
    point.attrs, horizon = attrs, attrs["steps"] * parse_duration(attrs["dt"])
    if not point.sizes.get("time") or point.sizes["time"] * time_step(point) != horizon:
        raise CaseError("point needs all the steps of a sweep. Select times afterwards.")
    own_steps = slice(None, None, point.sizes["time"] // attrs["steps"])
    point = point.drop_vars(["settings", "message"]).isel(time=own_steps)
    if "segment_pipe" in point.data_vars:
        point = point.isel(segment=point["segment_pipe"].values != "").set_coords("segment_pipe")
    point = _own_rows(point)
    flags = [name for name in point.data_vars if name in FIELDS and FIELDS[name].is_flag]
    return extended(point, {name: point.variables[name].astype(bool) for name in flags})


def _own_rows(point: xr.Dataset) -> xr.Dataset:
    """Without the rows and the variables that only other points have."""
    for dim in [str(dim) for dim in point.dims if f"{_HAS}{dim}" in point]:
        point = point.isel({dim: point[_HAS + dim].values > 0}).drop_vars(_HAS + dim)
    point = point.drop_dims([dim for dim, size in point.sizes.items() if not size])
    optional = [name for name, each in FIELDS.items() if each.sparse or each.curve]
    optional += [name for name, each in VARIABLES.items() if each.needed_by or each.is_text]
    optional = [name for name in optional if name in point and name != "compressor_power"]
    optional += [
        str(name) for name, each in point.data_vars.variables.items() if each.attrs.get("units") == ADDED
    ]
    values = {name: point.variables[name].values for name in optional}
    return point.drop_vars([name for name, each in values.items() if (pd.isna(each) | (each == "")).all()])
