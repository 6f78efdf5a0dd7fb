"""Bring any Dataset that describes a case into its standard form."""

import re
from copy import deepcopy
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.checks import find_problems
from pgflex.case.conversion import to_schema_units
from pgflex.case.effects import warn_of_no_effect
from pgflex.case.friction import derive_friction
from pgflex.case.origin import Origin
from pgflex.case.rounding import snap_to_limits
from pgflex.case.schema import (
    CASE_DIMS,
    CURVE_POINT,
    DEFAULT_START,
    FIELDS,
    FORMAT,
    GAS_DESCRIPTION,
    TABLES,
    WEIGHTS,
    Field,
)
from pgflex.case.sizes import without_unbuilt
from pgflex.case.species import composition_text
from pgflex.case.time import format_duration, is_even, round_times, time_step
from pgflex.errors import CaseError, suggest


def standardise(
    case: xr.Dataset,
    *,
    allow_extra_dims: bool = False,
    complete: bool = True,
    candidates: bool = False,
    origin: Origin | None = None,
) -> xr.Dataset:
    """Return a checked copy with string labels, the schema's units and dimensions, and all defaults.

    Tables without rows are left out. Variables outside the schema are kept as they are.
    Raises one CaseError that lists every problem, and warns of what has no effect. A case that is only
    being read, built or saved is not `complete`. A complete one loses what is not built, unless it keeps its
    `candidates`.
    """
    if not isinstance(case, xr.Dataset):
        raise CaseError(f"A case is an xarray.Dataset, not {type(case).__name__}. Use pgflex.load_case.")
    check_format(case)
    if not allow_extra_dims and (extra := extra_dims(case)):
        raise CaseError(
            f"The case has the extra dimension {', '.join(map(repr, extra))}. "
            "Solve every point with pgflex.sweep, or pick one with case.sel."
            + " For one decision across all scenarios, give first_stage." * ("scenario" in extra)
            + " For a year of these periods, use pgflex.invest." * ("period" in extra)
        )
    tables = [table for table in TABLES if case.sizes.get(table)]
    if "node" not in tables and "bus" not in tables:
        raise CaseError("The case has neither gas nodes nor buses. Give it a 'node' or a 'bus' table.")

    if all("time" in case.get(name, xr.DataArray()).dims for name in ("sound_speed", "base_power")):
        raise CaseError(
            "Every variable has the dimension time, as after resample or where. Pass dt= for longer steps, "
            "and select with case.sel."
        )

    case = _with_gaps_filled(case)
    problems: list[str] = []
    origin = deepcopy(origin) or Origin()
    coords = {"time": _time(case, problems)}
    for each in tables:
        coords[each] = xr.Variable(each, _as_labels(case[each].values), {"long_name": each.replace("_", " ")})
    sizes = dict(case.sizes) | {"time": coords["time"].size}
    variables = {}
    for field in FIELDS.values():
        if field.table is None or field.table in tables:
            if (variable := _variable(case, field, sizes, problems)) is not None:
                variables[field.name] = variable
                if field.refers in coords:
                    variable.values = match_labels(variable.values, coords[field.refers].values)
        elif field.name in case.variables and case[field.name].size:
            problems.append(
                f"{field.name} is given, but the case has no dimension {field.table!r}. "
                f"Select with a list, as in case.sel({field.table}=[...]), or add the table."
            )
    to_schema_units(variables, case, problems, origin)
    derive_friction(variables, case, problems, origin)
    snap_to_limits(variables)
    empty = {name for name, size in case.sizes.items() if size == 0}
    for name, other in case.variables.items():
        if name not in FIELDS and name not in CASE_DIMS and not empty & set(other.dims):
            (coords if name in case.coords else variables)[str(name)] = other.to_base_variable().copy()
    standard = xr.Dataset(variables, coords, attrs={**case.attrs, "pgflex_format": FORMAT})
    warn_of_no_effect(standard, complete=complete)
    if problems := problems + find_problems(standard, origin):
        raise CaseError(problems)
    if standard.sizes["time"] > 1:  # so that one step, once selected, still knows its length
        standard.attrs["dt"] = format_duration(time_step(standard))
    standard = standard if candidates or not complete else without_unbuilt(standard)
    return standard.drop_vars("pipe_roughness", errors="ignore")


def _with_gaps_filled(case: xr.Dataset) -> xr.Dataset:
    """`xarray.concat` leaves a field empty in the cases that lack it, where it is at its default."""
    if set(case.coords) <= CASE_DIMS and set(case.dims) <= CASE_DIMS:  # no family, nor one picked from it
        return case
    filled = {}
    for name, field in FIELDS.items():
        if field.sparse and name in case.variables and name not in WEIGHTS.values():
            given = case.variables[name]
            if (is_absent := given.isnull().all(CASE_DIMS & set(given.dims))).any():
                filled[name] = given.astype(object).where(~is_absent, field.default)
    # Only some of the gases are described. The model needs no more than their properties, which all have.
    if "sound_speed" in case and {"gas_composition", "molar_mass"} & set(filled):
        return case.assign(filled).drop_vars(GAS_DESCRIPTION, errors="ignore")
    return case.assign(filled) if filled else case


def extra_dims(case: xr.Dataset) -> list[str]:
    """Name the dimensions of a case's variables that make it a family of cases."""
    dims = (str(dim) for name in FIELDS if name in case.variables for dim in case.variables[name].dims)
    return [dim for dim in dict.fromkeys(dims) if dim not in CASE_DIMS]


def check_format(dataset: xr.Dataset) -> None:
    """Refuse a case or a result that a later release wrote."""
    number = dataset.attrs.get("pgflex_format", FORMAT)
    if not isinstance(number, int | np.integer) or number < 1:
        raise CaseError(f"pgflex_format is {number!r}. It must be a whole number from 1 to {FORMAT}.")
    if number > FORMAT:
        raise CaseError(f"The data has format {number}; this pgflex reads up to {FORMAT}. Upgrade pgflex.")


def as_label(value: object) -> str:
    """Return a label as text: 7, 7.0 and b"7" all name the row "7". A missing value is ""."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, bytes):
        return value.decode("utf-8", errors="replace").strip()
    if pd.isna(value):
        return ""
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    return str(value)


def as_list(values: Any) -> list:
    """Return one value or several as a list."""
    return list(values) if pd.api.types.is_list_like(values) else [values]


def match_labels(references: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Let "4.0" refer to "4", and the reverse. A column of numbers with gaps is often saved that way."""
    whole = partial(re.compile(r"^(\d+)[.,]0+$").sub, r"\1")
    known = {whole(label): label for label in labels} | {label: label for label in labels}
    matched = [known.get(text, known.get(whole(text), text)) for text in references.ravel()]
    return np.array(matched, dtype=object).reshape(references.shape)


def _as_labels(values: np.ndarray) -> np.ndarray:
    return np.array([as_label(value) for value in values.ravel()], dtype=object).reshape(values.shape)


def _time(case: xr.Dataset, problems: list[str]) -> xr.Variable:
    times = np.atleast_1d(case["time"].values) if "time" in case.variables else None
    if times is None or times.dtype.kind != "M" or times.size == 0:
        if "time" in case.dims or times is not None:
            problems.append(
                "time must hold the start of each step as datetimes without a time zone, at least one. "
                "Set it with case.assign_coords(time=pandas.date_range(...))."
            )
        times = pd.date_range(DEFAULT_START, periods=case.sizes.get("time", 1), freq="h").values
    index = pd.DatetimeIndex(times.astype("datetime64[ns]"))
    index = index if is_even(index) else round_times(index)
    return xr.Variable("time", index.values, {"long_name": "start of the step"})


def _variable(case: xr.Dataset, field: Field, sizes: dict, problems: list[str]) -> xr.Variable | None:
    if field.name in case.variables:
        given = case.variables[field.name].to_base_variable()
    elif field.default is None:
        problems.append(f"{field.table}: {field.name} ({field.meaning}) is missing. Add it to the case.")
        return None
    elif field.curve or field.sparse:
        return None
    else:
        given = xr.Variable((), field.default)

    allowed = ("time", *field.dims) if field.time == "optional" else field.dims
    wrong = [dim for dim in given.dims if dim in CASE_DIMS and dim not in allowed]
    if wrong or (field.curve and CURVE_POINT not in given.dims):
        problems.append(f"{field.name} has the dimensions {given.dims}. Give it {field.dims}.")
        return None
    try:
        values = _texts(given.values, field) if field.is_text else _numbers(given.values, field)
    except ValueError as error:
        problems.append(f"{field.name}: {error}")
        return None
    dims = [dim for dim in given.dims if dim not in CASE_DIMS]
    dims += [dim for dim in allowed if dim in field.dims or dim in given.dims]
    full = xr.Variable(given.dims, values).set_dims({dim: sizes[dim] for dim in dims})
    return xr.Variable(dims, np.array(full.values), field.attrs)


def _texts(values: np.ndarray, field: Field) -> np.ndarray:
    """Labels as they are, and choices in one spelling and order."""

    def spelled(text: str) -> str:
        words = {word.strip() for word in (text.casefold() or str(field.default)).split("|")}
        if unknown := sorted(words - set(field.choices)):
            raise ValueError(
                f"{unknown[0]!r} is not known. {suggest(unknown[0], field.choices)} Join several by '|'."
            )
        return "|".join(word for word in field.choices if word in words)

    if field.name == "gas_composition":
        return np.vectorize(composition_text, [object])(values.astype(object))
    labels = _as_labels(values)
    return np.vectorize(cache(spelled), [object])(labels) if field.choices else labels


def _numbers(values: np.ndarray, field: Field) -> np.ndarray:
    if values.dtype == np.float32:
        # Through text, so that 0.1 stays 0.1 and limits that were equal stay equal.
        values = values.astype(str)
    try:
        if values.dtype.kind in "mMc":
            raise TypeError(f"its type is {values.dtype}")
        values = values.astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{error}. Give numbers, in {field.unit}.") from None
    if field.is_flag and len(odd := values[~np.isin(values, (0, 1))]):
        fault = "a value is missing" if np.isnan(odd).any() else f"{odd[0]:g} is not a state"
        raise ValueError(f"{fault}. Give True or False.")
    return values.astype(bool) if field.is_flag else values
