"""The gas side of another case, for a replay of what really happened."""

import math
import warnings

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.columns import column
from pgflex.case.modes import allowed_modes, as_states
from pgflex.case.schema import FIELDS, GAS_DESCRIPTION, GAS_PROPERTIES, by_step, filled
from pgflex.case.time import period, time_step
from pgflex.components import COMPONENTS
from pgflex.components.station import STATIONS
from pgflex.errors import CaseError, PgflexWarning
from pgflex.mesh.steps import to_steps

_GAS_TABLES = [table for table, component in COMPONENTS.items() if component.network == "gas"]
_ALSO = (*GAS_PROPERTIES, *GAS_DESCRIPTION, "generator_in_service", "electrolyser_in_service")


def with_gas_side(case: xr.Dataset, other: xr.Dataset, dt: pd.Timedelta) -> tuple[xr.Dataset, set[str]]:
    """Return a schedule's case in steps of `dt` with the gas side of `other`, and the names that differ."""
    other = to_steps(_same_rows(case, _same_period(case, other)), dt)
    shared = [name for name, field in FIELDS.items() if field.table in (None, *case.dims)]
    changed = {name for name in shared if name in other and not _agree(case, other, name)}
    gas_side = [name for name, field in FIELDS.items() if field.table in _GAS_TABLES or name in _ALSO]
    if ignored := sorted(changed - set(gas_side)):
        warnings.warn(
            f"A replay runs the gas network alone, and the plants run as scheduled. So the other case's "
            f"{', '.join(ignored)} has no effect.",
            PgflexWarning,
            stacklevel=4,
        )
    # A choice that the other case says nothing of stays open, for the schedule to settle.
    of_tables = [name for name in gas_side if FIELDS[name].table in _GAS_TABLES]
    stated = [name for name in of_tables if not name.endswith(("_mode", "_switchable"))]
    fine = to_steps(case, dt).drop_dims("gas_load", errors="ignore").drop_vars(stated, errors="ignore")
    for table in ("generator", "electrolyser"):
        if (name := f"{table}_in_service") in other:
            outages = other[name].reindex({table: column(case, table)}, fill_value=True)
            fine = fine.assign({name: outages & filled(fine, name)} if table in case.dims else {})
    taken = [name for name in gas_side if name in other and FIELDS[name].table in (None, *_GAS_TABLES)]
    return fine.assign({name: other[name] for name in taken}), changed


def as_scheduled(case: xr.Dataset, result: xr.Dataset) -> xr.Dataset:
    """Return the case with the modes and valve states that the schedule chose, wherever it allows those."""
    parts, settled = case.sizes["time"] // result.sizes["time"], {}
    for table in (table for table in STATIONS if f"{table}_mode" in case):
        name = f"{table}_state"
        state = np.repeat(result[name].values, parts, axis=0) if name in result else "active"
        allowed = allowed_modes(case, table)
        preferred = {mode: where * (1 + (state == mode)) for mode, where in allowed.items()}
        settled[f"{table}_mode"] = ("time", table), as_states(preferred)
    if "valve_switchable" in case:
        chosen = np.repeat(by_step(result, "valve_open"), parts, axis=0)
        is_open = np.where(case["valve_switchable"], chosen, case["valve_open"])
        settled["valve_open"] = ("time", "valve"), is_open
    return case.assign(settled).drop_vars("valve_switchable", errors="ignore")


def _same_period(case: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    (start, end), (first, last) = period(case), period(other)
    if first > start or last < end:
        raise CaseError(
            f"The other case runs from {first} to {last}, but the schedule from {start} to {end}. "
            "Give a case that covers the schedule."
        )
    step = pd.Timedelta(math.gcd(time_step(other).value, (start - first).value, (end - first).value))
    return to_steps(other, step).sel(time=slice(start, end - step))


def _same_rows(case: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    """`other` with its rows in the order of the schedule's. Only the gas loads may be others."""
    tables = [table for table in _GAS_TABLES if table != "gas_load"]
    remedy = "A schedule can be replayed only on its own network, though loads and limits may differ."
    for table in tables:
        ours, theirs = (set(each.indexes.get(table, [])) for each in (case, other))
        if odd := sorted(ours ^ theirs):
            verb = "lacks" if odd[0] in ours else "adds"
            raise CaseError(f"The other case {verb} {table} {odd[0]!r}. {remedy}")
    other = other.sel({table: case[table].values for table in tables if table in case.dims})
    for name in (name for name, field in FIELDS.items() if field.refers == "node" and field.table in tables):
        if name in case and not _agree(case, other, name):
            raise CaseError(f"The other case has another {name}. {remedy}")
    return other


def _agree(case: xr.Dataset, other: xr.Dataset, name: str) -> bool:
    """Whether the other's values, averaged over the schedule's steps, are the schedule's."""
    field = FIELDS[name]
    if (field.choices and field.time != "never") or (name not in case and not field.sparse):
        return False
    ours, theirs = (case if name in case else case.assign({name: filled(case, name)}))[name], other[name]
    if ours.equals(theirs):  # as most are, and what follows is slow
        return True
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
