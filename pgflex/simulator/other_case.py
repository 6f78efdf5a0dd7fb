"""The gas side of another case, for a replay of what really happened."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.schema import FIELDS
from pgflex.case.time import format_duration, time_step
from pgflex.components import COMPONENTS
from pgflex.errors import CaseError, PgflexWarning
from pgflex.mesh.steps import to_steps

_GAS_TABLES = [table for table, component in COMPONENTS.items() if component.network == "gas"]
_OF_THE_GAS = ("sound_speed", "heating_value")


def with_gas_side(case: xr.Dataset, other: xr.Dataset, dt: pd.Timedelta) -> tuple[xr.Dataset, set[str]]:
    """A schedule's case in steps of `dt` with the gas side of `other`, and the variables that differ."""
    other = to_steps(_same_rows(case, _same_period(case, other)), dt)
    fine = to_steps(case, dt)
    averaged = {name for name in FIELDS if name in case and _agree(case, other, name)}
    changed = {name for name in FIELDS if name in other} - averaged
    gas_side = [name for name, field in FIELDS.items() if field.table in _GAS_TABLES or name in _OF_THE_GAS]
    if ignored := sorted(name for name in changed - set(gas_side) if name in case):
        warnings.warn(
            f"A replay runs the gas network alone, and the plants run as scheduled. So the other case's "
            f"{', '.join(ignored)} has no effect.",
            PgflexWarning,
            stacklevel=4,
        )
    fine = fine.drop_dims("gas_load", errors="ignore")
    return fine.assign({name: other[name] for name in gas_side if name in other}), changed


def _same_period(case: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    def period(dataset: xr.Dataset) -> tuple[pd.Timestamp, pd.Timestamp]:
        return dataset.indexes["time"][0], dataset.indexes["time"][-1] + time_step(dataset)

    (start, end), (first, last) = period(case), period(other)
    if first > start or last < end:
        raise CaseError(
            f"The other case runs from {first} to {last}, but the schedule from {start} to {end}. "
            "Give a case that covers the schedule."
        )
    step = pd.Timedelta(
        int(np.gcd.reduce([each.value for each in (time_step(other), start - first, end - first)]))
    )
    other = to_steps(other, step).assign_attrs(dt=format_duration(step))
    return other.sel(time=slice(start, end - step))


def _same_rows(case: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    """`other` with its rows in the order of the schedule's. Only the gas loads may be others."""
    tables = [table for table in _GAS_TABLES if table != "gas_load"]
    remedy = "A schedule can be replayed only on its own network, though loads and limits may differ."
    for table in tables:
        ours, theirs = (set(each.indexes.get(table, [])) for each in (case, other))
        if odd := sorted(ours ^ theirs):
            raise CaseError(
                f"The other case {'lacks' if odd[0] in ours else 'adds'} {table} {odd[0]!r}. {remedy}"
            )
    other = other.sel({table: case[table].values for table in tables if table in case.dims})
    for name, field in FIELDS.items():
        if (
            field.refers == "node"
            and field.table in tables
            and name in case
            and not _agree(case, other, name)
        ):
            raise CaseError(f"The other case has another {name}. {remedy}")
    return other


def _agree(case: xr.Dataset, other: xr.Dataset, name: str) -> bool:
    """Whether the other's values, averaged over the schedule's steps, are the schedule's."""
    if name not in other:
        return False
    ours, theirs = case[name], other[name]
    if "time" in theirs.dims:
        theirs = theirs.astype(float).coarsen(time=other.sizes["time"] // case.sizes["time"]).reduce(np.mean)
        theirs = theirs.assign_coords(time=case["time"])
    try:
        ours, theirs = xr.broadcast(*xr.align(ours, theirs, join="exact"))
    except ValueError:
        return False
    if ours.dtype == object:
        return bool((ours == theirs).all())
    return bool(np.allclose(ours, theirs, rtol=1e-9, equal_nan=True))
