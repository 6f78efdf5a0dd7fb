"""Find everything that is wrong with a case in standard form."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.origin import Origin, stand_in
from pgflex.case.rounding import dents
from pgflex.case.schema import CURVE_POINT, FIELDS, TABLES, Field
from pgflex.components import COMPONENTS
from pgflex.constants import SAME_OUTPUT
from pgflex.errors import suggest

_MOST_OF_A_KIND = 20
_Fault = tuple[str, xr.Variable, str]  # a variable, where it is wrong, and what to say


def find_problems(case: xr.Dataset, origin: Origin) -> list[str]:
    """Return one message for each fault of a case, with its table, label, value and remedy."""
    faults: list[_Fault] = []
    for field in FIELDS.values():
        if field.name in case.variables and (field.refers or not (field.is_flag or field.is_text)):
            faults += _check_references(case, field) if field.refers else _check_numbers(case, field, origin)
    faults += _check_pairs(case, origin)
    problems = [*_check_time(case), *_check_labels(case)]
    if "reserve_required" in case and "generator" not in case.dims:
        problems.append("reserve_required is given, but no generator could hold it. Add one, or drop it.")
    curves = [name for name in ("curve_power", "curve_cost") if name in case.variables]
    if len(curves) == 1:
        remedy = "A cost curve needs curve_power and curve_cost."
        problems.append(f"generator: {curves[0]} is given alone. {remedy}")
    elif curves and origin.unread.isdisjoint(curves):
        faults += _check_curves(case)
    return problems + [message for fault in faults for message in _report(case, origin, *fault)]


def _report(case: xr.Dataset, origin: Origin, name: str, bad: xr.Variable, complaint: str) -> Iterator[str]:
    """Name each row of the variable `name` where `bad` holds, at its first bad value."""
    if name in origin.unread:
        bad = bad & case.variables[name].notnull() & (case.variables[name] != stand_in(FIELDS[name]))
    if not bad.values.any():
        return
    table, labels = FIELDS[name].table, case.indexes.get(FIELDS[name].refers)
    values = case.variables[name].set_dims(bad.sizes)
    seen: dict[int, dict] = {}
    for position in np.argwhere(bad.values):
        where = dict(zip(bad.dims, position, strict=True))
        seen.setdefault(where.get(table, 0), where)
    for row, where in list(seen.items())[:_MOST_OF_A_KIND]:
        value = values.isel(where).item()
        place = f"{table} {case[table].values[row]!r}: " if table else ""
        when = f" at {case.indexes['time'][where['time']]}" if "time" in where else ""
        hint = complaint.replace("{choices}", "" if labels is None else suggest(value, labels))
        yield f"{place}{origin.quote(name, value)}{when}, {hint}".strip()
    if len(seen) > _MOST_OF_A_KIND:
        yield f"{table}: {name} has the same problem in {len(seen) - _MOST_OF_A_KIND} more rows."


def _check_time(case: xr.Dataset) -> Iterator[str]:
    times = case.indexes["time"]
    steps = times[1:] - times[:-1]
    if times.hasnans:
        yield "time has a missing value. Give every step its start."
    elif len(steps) and len(odd := np.flatnonzero((steps != steps[0]) | (steps <= pd.Timedelta(0)))):
        yield (
            f"time goes from {times[odd[0]]} to {times[odd[0] + 1]}, but steps must be equal and forward. "
            "Sort the rows, fill gaps and remove repeats."
        )


def _check_labels(case: xr.Dataset) -> Iterator[str]:
    for table, labels in ((table, case.indexes[table]) for table in TABLES if table in case.dims):
        for label in labels[labels.duplicated()].unique():
            yield f"{table} {label!r}: the label is a duplicate. Give each {table} its own."
        if "" in labels:
            yield f"{table}: row {list(labels).index('') + 1} has no label. Give it one."


def _check_references(case: xr.Dataset, field: Field) -> Iterator[_Fault]:
    values = case.variables[field.name]
    known = {*case.indexes.get(field.refers, []), *([""] if field.default == "" else [])}
    unknown = np.array([value not in known for value in values.values.ravel()]).reshape(values.shape)
    complaint = f"but there is no such {field.refers}. Add it or correct the label. {{choices}}"
    yield field.name, values.copy(data=unknown), complaint


def _check_numbers(case: xr.Dataset, field: Field, origin: Origin) -> Iterator[_Fault]:
    variable = case.variables[field.name]
    values = variable.values
    finite = np.isfinite(values)
    may_be_empty = isinstance(field.default, float) and np.isnan(field.default)
    excused = np.isnan(values) if may_be_empty else (values == np.inf) & (field.default == np.inf)
    wrong_sign = finite & {"any": False, "positive": values <= 0, "non-negative": values < 0}[field.sign]
    low, high = field.plausible
    implausible = finite & ~wrong_sign & ((values < low) | (values > high))
    # xarray leaves gaps in the rows that it adds.
    has_default = field.table and field.default is not None and np.isnan(values).any()
    hint = " For a new row, pgflex.add fills in the defaults." if has_default and not origin.is_file else ""
    for bad, complaint in (
        (~finite & ~excused, f"but a finite number is needed. Fill it in.{hint}"),
        (wrong_sign, f"but it must be {field.sign}. Correct it."),
        (implausible, f"which suggests the wrong unit. Give {low:g} to {high:g}, in the unit {field.unit}."),
    ):
        if bad.any():
            yield field.name, variable.copy(data=bad), complaint
    if field.at_most in case.variables:
        complaint = f"above {field.at_most}. Lower the one or raise the other."
        most, may_exceed = case.variables[field.at_most], case.variables.get(field.unless, False)
        yield field.name, (variable > most) & ~((most >= 0) & may_exceed), complaint


def _check_pairs(case: xr.Dataset, origin: Origin) -> Iterator[_Fault]:
    for rule in (rule for component in COMPONENTS.values() for rule in component.rules):
        other = FIELDS[rule.other]
        if rule.name in case.variables and (other.sparse or other.name in case.variables):
            given = case.variables.get(other.name, xr.Variable((), other.default))
            if other.name not in origin.unread:
                yield rule.name, rule.clash(case.variables[rule.name], given), rule.complaint


def _check_curves(case: xr.Dataset) -> Iterator[_Fault]:
    least, most = (case.get(name, xr.DataArray(np.nan)) for name in ("generation_min", "generation_max"))
    least = least.min({"time"} & set(least.dims), skipna=False)
    most = most.max({"time"} & set(most.dims), skipna=False)
    arrays = xr.broadcast(case["curve_power"], case["curve_cost"], least, most)
    power, cost, low, high = (array.transpose(..., CURVE_POINT).variable for array in arrays)
    faults = np.full(power.shape, "", dtype=object)
    for row in map(tuple, np.argwhere((power.notnull() | cost.notnull()).any(CURVE_POINT).values)):
        reach = np.array([low.values[row][0], high.values[row][0]])
        point, complaint = _curve_fault(power.values[row], cost.values[row], reach)
        faults[row][point] = complaint
    for complaint in dict.fromkeys(faults[faults != ""]):
        yield "curve_power", power.copy(data=faults == complaint), complaint


def _curve_fault(power: np.ndarray, cost: np.ndarray, reach: np.ndarray) -> tuple[int, str]:
    """The first bad point of one curve and what is wrong there, or "". `reach` is the plant's range."""
    if (half := np.isnan(power) != np.isnan(cost)).any():
        return int(half.argmax()), "but each point needs an output and a cost. Give both."
    points = np.flatnonzero(~np.isnan(power))
    power, cost = power[points], cost[points]
    if not np.isfinite([power, cost]).all():
        return 0, ""  # reported with the other numbers
    near = SAME_OUTPUT * np.abs(power).max()
    disorder = np.append(False, (np.diff(points) > 1) | (np.diff(power) < -near))
    # One point, repeated, says all there is to say only of a plant that is held there.
    too_short = len(points) < 2 or (np.ptp(power) <= near and (np.abs(reach - power[0]) > near).any())
    if disorder.any() or too_short:
        needs = "two or more points in a row, with rising outputs"
        return points[disorder.argmax()], f"but a curve needs {needs}. Sort or complete them."
    if (bad := dents(power, cost)).any():
        complaint = "but the curve is not convex there. Make each piece at least as steep as the one before."
        return points[bad.argmax()], complaint
    return 0, ""
