"""A case with some of its components out of service."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.schema import FIELDS, TABLES, filled
from pgflex.case.standard import as_label, standardise
from pgflex.case.time import format_duration, parse_moment, period, time_step
from pgflex.errors import CaseError, suggest
from pgflex.io.files import PathLike
from pgflex.io.load import as_case


def outage(
    case: xr.Dataset | PathLike, *, start: Any = None, end: Any = None, **components: Any
) -> xr.Dataset:
    """Return the case with components out of service, as in `outage(case, pipe="5", start="12:00")`.

    Args:
        case: A case, or anything that `load_case` takes. Its other outages stay.
        start, end: The outage lasts from `start` up to `end`; by default throughout. Each is the start of a
            step or the end of the horizon. A time of day alone is the next such time.
        **components: For each table, a label or a list of labels.
    """
    case = standardise(as_case(case), allow_extra_dims=True, complete=False)
    if not components:
        raise CaseError(
            f"Name what is out of service, as in pipe='5'. {suggest('', tables_with_outages(case))}"
        )
    during = xr.Variable("time", _during(case, start, end))
    for table, given in components.items():
        labels = labels_of(case, table, given)
        is_out = xr.Variable(table, case.indexes[table].isin(labels))
        name = f"{table}_in_service"
        case[name] = filled(case, name) & ~(is_out if during.all() else during & is_out)
    return standardise(case, allow_extra_dims=True, complete=False)


def tables_with_outages(case: xr.Dataset) -> list[str]:
    return [table for table in TABLES if table in case.dims and f"{table}_in_service" in FIELDS]


def labels_of(case: xr.Dataset, table: str, given: Any) -> list[str]:
    """Return one label or several as a list, if the case has such rows and they can be out of service."""
    if table not in (tables := tables_with_outages(case)):
        raise CaseError(
            f"The case has no table {table!r} that can be out of service. {suggest(table, tables)}"
        )
    given = given.values if isinstance(given, xr.DataArray) else given
    labels = list(map(as_label, given if isinstance(given, set) else np.ravel(np.array(given, object))))
    known = case.indexes[table]
    if unknown := [label for label in labels if label not in known]:
        raise CaseError(f"The case has no {table} {unknown[0]!r}. {suggest(unknown[0], known)}")
    return labels


def _during(case: xr.Dataset, start: Any, end: Any) -> np.ndarray:
    times, step = case.indexes["time"], time_step(case)
    opening, close = period(case)
    first = opening if start is None else parse_moment(start, opening)
    last = close if end is None else parse_moment("00:00" if end == "24:00" else end, first + pd.Timedelta(1))
    for name, moment in (("start", first), ("end", last)):
        if not opening <= moment <= close or (moment - opening) % step:
            raise CaseError(
                f"{name} is {moment}. Give a time from {opening} to {close}, on the case's steps of "
                f"{format_duration(step)}."
            )
    if last <= first:
        raise CaseError(f"The outage from {first} up to {last} covers no step. Give an end after the start.")
    return (times >= first) & (times < last)
