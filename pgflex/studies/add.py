"""Add components to a case."""

from collections.abc import Mapping
from itertools import count, islice
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.combine import on_common_times
from pgflex.case.effects import already_warned
from pgflex.case.schema import CURVE_POINT, FIELDS, TABLES, Field, fields_of
from pgflex.case.standard import standardise
from pgflex.case.tables import CURVE_TABLE, Profile, assemble, split_unit, standardise_with
from pgflex.case.units import ROW_UNITS
from pgflex.errors import CaseError
from pgflex.io.files import PathLike
from pgflex.io.load import as_case


def add(case: xr.Dataset | PathLike, **tables: pd.DataFrame | pd.Series | Mapping) -> xr.Dataset:
    """Return a case with more rows, as in `add(case, battery={"battery_bus": "1", ...})`.

    Args:
        case: A case, or anything that `load_case` takes.
        **tables: The new rows of each table, and profiles for those rows, as for `from_tables`. A dict of
            single values is one row. What a row leaves out takes its default, and a row without a label
            gets the next free number.
    """
    case = as_case(case)
    with already_warned():
        case = standardise(case, allow_extra_dims=True, complete=False)
    given = {name: _frame(case, name, each) if name in TABLES else each for name, each in tables.items()}
    for header, each in given.items():
        field = FIELDS.get(split_unit(header)[0])
        if field and not (field.table in given and isinstance(each, Profile)):
            raise CaseError(
                f"add takes new rows, and profiles for those rows. To change {field.name}, use case.assign "
                "or pgflex.with_profiles."
            )
    if not set(given) - {CURVE_TABLE}:
        raise CaseError("Give the new rows by their table, as in battery={'battery_bus': ['1'], ...}.")
    new, problems = assemble(given)
    if "time" in new.dims:
        case, new = on_common_times(case, new, ("the case", "the new profile"))
    grown = [table for table in TABLES if table in new.dims]
    labels = {table: pd.Index([*case.indexes.get(table, []), *new[table].values], object) for table in grown}
    for table in grown:
        if len(taken := labels[table][labels[table].duplicated()]):
            raise CaseError(f"There is a {table} {taken[0]!r} already. Give the new one another label.")
    fields = [field for table in grown for field in fields_of(table)]
    joined = {field.name: _joined(field, case, new) for field in fields if field.name in {*case, *new}}
    rest = case.drop_vars(joined, errors="ignore").reindex({table: labels[table].values for table in grown})
    return standardise_with(rest.assign(joined), problems)


def _frame(case: xr.Dataset, table: str, given: Any) -> pd.DataFrame:
    """Single values are one row. Rows without labels get the next free numbers."""
    is_row = isinstance(given, Mapping | pd.Series)
    is_one = is_row and not any(pd.api.types.is_list_like(value) for _, value in given.items())
    try:
        frame = pd.DataFrame([dict(given)] if is_one else given)
    except (TypeError, ValueError) as error:
        raise CaseError(f"{table} is no table ({error}). Give a DataFrame, or a dict of columns.") from None
    if table not in frame and isinstance(frame.index, pd.RangeIndex):
        taken = case.indexes.get(table, [])
        frame.index = list(islice((n for n in map(str, count(len(taken))) if n not in taken), len(frame)))
    return frame


def _joined(field: Field, case: xr.Dataset, new: xr.Dataset) -> xr.Variable:
    table = str(field.table)
    # A gap in the friction factors may yet be filled from a roughness.
    is_open = field.default is None or (field.name == "pipe_friction" and "pipe_roughness" in new)
    parts, units = [], []
    for each in (case, new):
        rows = each.sizes.get(table, 0)
        blank = xr.Variable(table, np.full(rows, np.nan if is_open else field.default, dtype=object))
        parts.append(part := each.variables.get(field.name, blank))
        units += list(part.attrs.get(ROW_UNITS, [part.attrs.get("units", "")] * rows))
    points = max(part.sizes.get(CURVE_POINT, 0) for part in parts)
    for index, part in enumerate(parts):
        if CURVE_POINT in part.dims:
            parts[index] = part.pad({CURVE_POINT: (0, points - part.sizes[CURVE_POINT])})
    others = {dim: size for part in parts for dim, size in part.sizes.items() if dim != table}
    values = [part.set_dims(others | {table: part.sizes[table]}).values.astype(object) for part in parts]
    return xr.Variable((*others, table), np.concatenate(values, axis=-1), {ROW_UNITS: np.array(units)})
