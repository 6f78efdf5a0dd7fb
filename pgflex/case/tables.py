"""Build a case from pandas tables and profiles."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.effects import warn
from pgflex.case.origin import Origin
from pgflex.case.schema import CURVE_POINT, FIELDS, TABLES, Field, fields_of
from pgflex.case.species import composition_text
from pgflex.case.standard import as_label, standardise
from pgflex.case.time import format_duration, is_even, round_times
from pgflex.case.units import ROW_UNITS
from pgflex.errors import CaseError, suggest

CURVE_TABLE = "cost_curve"
CURVE_COLUMNS = ["generator", "curve_power", "curve_cost"]
Profile: TypeAlias = pd.DataFrame | pd.Series


def from_tables(**tables: pd.DataFrame | pd.Series | Mapping | float | str) -> xr.Dataset:
    """Build a case from tables, profiles and single numbers, each under its name in the schema.

    A table (`node=`, `pipe=`, ...) has its labels in the index or in a column named like itself, and
    the schema's variables as columns. An empty cell takes the default. A profile (`gas_demand=`, ...)
    has times in its index and labels as columns; rows that it leaves out keep their table's value.
    Any name or header may end in a unit, as in `"gas_demand [MW]"`. The gas may be given by its
    `gas_composition={"methane": 0.9, ...}` and `gas_temperature`, and a pipe by its `pipe_roughness`.
    """
    return standardise_with(*assemble(tables))


def standardise_with(case: xr.Dataset, problems: list[str], origin: Origin | None = None) -> xr.Dataset:
    """Standardise a case, and report the `problems` met in reading it together with its own."""
    try:
        standard = standardise(case, allow_extra_dims=True, complete=False, origin=origin)
    except CaseError as error:
        problems = problems + error.problems
    if problems:
        raise CaseError(list(dict.fromkeys(problems)))
    return standard


def assemble(tables: Mapping) -> tuple[xr.Dataset, list[str]]:
    """Return the unchecked case that `tables` describe, and the faults of the tables themselves."""
    problems: list[str] = []
    case = xr.Dataset()
    profiles: dict[str, Profile] = {}
    singles: dict = {}
    units: dict[str, str] = {}
    for header, given in tables.items():
        name, unit = split_unit(header)
        if header in TABLES:
            case.update(_table(name, as_frame(name, given), problems))
        elif name in units:
            problems.append(f"{name} is given twice. Keep one.")
        elif name == "gas_composition" and not isinstance(given, xr.DataArray):
            try:
                singles[name] = composition_text(given)
            except ValueError as error:
                problems.append(f"{name}: {error}")
                singles[name] = "methane"  # so that nothing else is said to lack a composition
        elif name in FIELDS:
            (profiles if isinstance(given, Profile) else singles)[name], units[name] = given, unit
        elif header != CURVE_TABLE:
            problems.append(f"{header!r} is no table or variable. {suggest(name, [*TABLES, *FIELDS])}")
    case.update(singles)
    for name in filter(units.get, singles):
        case[name] = case[name].drop_attrs(deep=False).assign_attrs(units=units[name])
    if "pipe_friction" in case and "pipe_roughness" not in case:
        case["pipe_friction"] = case["pipe_friction"].fillna(FIELDS["pipe_friction"].default)
    if CURVE_TABLE in tables:
        case.update(_curves(case, as_frame(CURVE_TABLE, tables[CURVE_TABLE]), problems))
    return attach_profiles(case, profiles, problems, units), problems


def as_frame(table: str, given: object) -> pd.DataFrame:
    try:
        return pd.DataFrame(given)
    except (TypeError, ValueError) as error:
        raise CaseError(f"{table} is no table ({error}). Give a DataFrame, or a dict of columns.") from None


def split_unit(header: object) -> tuple[str, str]:
    """Split a header such as "gas_demand [MW]" into its name and its unit."""
    match = re.fullmatch(r"(.*)\[(.+)\]", as_label(header), re.DOTALL)
    return (match[1].strip(), match[2].strip()) if match else (as_label(header), "")


def _table(table: str, frame: pd.DataFrame, problems: list[str]) -> dict:
    labels = frame.get(table, frame.index)
    variables: dict = {table: (table, np.array([as_label(label) for label in labels], dtype=object))}
    names = [field.name for field in fields_of(table) if not field.curve]
    for header, column in frame.drop(columns=table, errors="ignore").items():
        name, unit = split_unit(header)
        if name not in names or name in variables:
            problems.append(f"{table}: the column {header!r} is unknown or repeated. {suggest(name, names)}")
        else:
            # A gap in the friction factors may yet be filled from a roughness.
            default = None if name == "pipe_friction" else FIELDS[name].default
            values = column.astype(object).where(column.notna(), np.nan if default is None else default)
            units = np.where(column.notna(), unit, "")  # a default is in the schema's unit
            variables[name] = (table, values.to_numpy(), {ROW_UNITS: units} if unit else {})
    _warn_of_free_output(table, frame.rename(columns=lambda header: split_unit(header)[0]), labels)
    return variables


def _warn_of_free_output(table: str, frame: pd.DataFrame, labels: pd.Series | pd.Index) -> None:
    """A gap in a column of prices is more often a slip than a source that costs nothing."""
    for name in {"supply_cost", "generation_cost"} & set(frame.columns.drop_duplicates(keep=False)):
        buys_no_gas = frame.get("generator_node", pd.Series("", frame.index)).map(as_label) == ""
        for label in map(as_label, np.asarray(labels)[frame[name].isna() & buys_no_gas][:1]):
            warn(f"{table} {label!r}: {name} is empty, so it costs nothing. Write 0 if that is meant.")


def _curves(case: xr.Dataset, frame: pd.DataFrame, problems: list[str]) -> dict:
    units = dict(map(split_unit, frame.columns))
    frame = frame.rename(columns=lambda header: split_unit(header)[0])
    if sorted(frame.columns) != sorted(CURVE_COLUMNS):
        problems.append(f"{CURVE_TABLE} has the columns {list(frame.columns)}. Give it {CURVE_COLUMNS}.")
        return {}
    labels, known = frame["generator"].map(as_label), list(case.indexes.get("generator", []))
    for label in labels[~labels.isin(known)].unique():
        problems.append(f"{CURVE_TABLE}: there is no generator {label!r}. {suggest(label, known)}")
    if frame.empty or not known:
        return {}
    points = frame.assign(generator=labels, point=labels.groupby(labels).cumcount())
    wide = points.pivot(index="generator", columns="point").reindex(known)
    return {
        name: (("generator", CURVE_POINT), wide[name].to_numpy(), {"units": units[name]})
        for name in CURVE_COLUMNS[1:]
    }


def align_profiles(profiles: dict[str, Profile]) -> tuple[np.ndarray, dict[str, Profile]]:
    """Put profiles over the same period on the shortest of their steps. Zoned times become UTC."""
    if not profiles:
        return np.array([], dtype="datetime64[ns]"), {}
    for name, profile in profiles.items():
        if not isinstance(profile.index, pd.DatetimeIndex) or profile.empty or profile.index.hasnans:
            raise CaseError(f"{name}: a profile needs rows, with times as the index. Use pandas.date_range.")
    if len({profile.index.tz is None for profile in profiles.values()}) > 1:
        raise CaseError(f"Of {', '.join(profiles)}, only some have a time zone. Give one to all or to none.")
    profiles = {name: _in_order(profile) for name, profile in profiles.items()}
    steps = {name: _even_step(name, profile.index) for name, profile in profiles.items()}
    finest = min(steps, key=lambda name: steps[name])
    times = profiles[finest].index
    for name, profile in profiles.items():
        same_end = profile.index[-1] + steps[name] == times[-1] + steps[finest]
        if profile.index[0] != times[0] or not same_end or steps[name] % steps[finest]:
            first, second = (
                f"{each} has {len(profiles[each])} steps of {format_duration(steps[each])} "
                f"from {profiles[each].index[0]}"
                for each in (finest, name)
            )
            raise CaseError(f"{first}, but {second}. Give all profiles the same period.")
    return times.values, {name: profile.reindex(times, method="ffill") for name, profile in profiles.items()}


def _in_order(profile: Profile) -> Profile:
    profile = (profile if profile.index.tz is None else profile.tz_convert(None)).sort_index(kind="stable")
    return profile if is_even(profile.index) else profile.set_axis(round_times(profile.index))


def _even_step(name: str, times: pd.DatetimeIndex) -> pd.Timedelta:
    if len(times) == 1:
        return pd.Timedelta("1h")
    steps = times[1:] - times[:-1]
    usual = steps.value_counts().index[0]
    if len(odd := np.flatnonzero((steps != usual) | (steps == pd.Timedelta(0)))):
        raise CaseError(
            f"{name}: time goes from {times[odd[0]]} to {times[odd[0] + 1]}, but steps must be equal. "
            "Fill gaps and remove repeats. If the clock changed there, give the time zone."
        )
    return usual


def attach_profiles(case: xr.Dataset, profiles: dict, problems: list[str], units: Mapping) -> xr.Dataset:
    """Set variables from profiles. The case must have no times yet, or the same ones.

    `units` has a profile's unit for the columns that state none.
    """
    times, profiles = align_profiles(profiles)
    if len(times):
        case = case.assign_coords(time=times)
    for name, profile in profiles.items():
        field, unit = FIELDS[name], units.get(name, "")
        if field.time == "never":
            problems.append(f"{name} cannot change over time. Give it as a column of its table.")
        elif field.table is None:
            columns = pd.DataFrame(profile)
            for extra in columns.columns[1:2]:
                message = f"{name} is one number for each step, so the column {extra!r} has no effect."
                warn(f"{message} Keep one column.")
            case[name] = ("time", columns.iloc[:, 0].to_numpy()) if columns.size else np.nan
            case[name].attrs["units"] = (split_unit(columns.columns[0])[1] if columns.size else "") or unit
        elif field.table not in case.dims or isinstance(profile, pd.Series):
            problems.append(
                f"{name} needs the table {field.table!r}, and a DataFrame with its labels as columns."
            )
        else:
            case[name] = _fill_columns(case, field, profile, unit, problems)
    return case


def _fill_columns(
    case: xr.Dataset, field: Field, profile: pd.DataFrame, unit: str, problems: list[str]
) -> xr.Variable:
    labels = case[field.table].values
    old = case.variables.get(field.name, xr.Variable((), np.nan if field.default is None else field.default))
    sizes = {dim: size for dim, size in old.sizes.items() if dim not in ("time", field.table)}
    sizes |= {"time": len(profile), field.table: len(labels)}
    values = old.set_dims(sizes).values.astype(object)
    units = np.full(len(labels), "", dtype=object)
    units[:] = old.attrs.get(ROW_UNITS, "")
    # A header may be in another letter case, unless that is all that tells two labels apart.
    counts = Counter(label.casefold() for label in labels)
    spelled = {label.casefold(): label for label in labels if counts[label.casefold()] == 1}
    cells = profile.astype(object).where(profile.notna(), np.nan).to_numpy()
    unset = {label: row for row, label in enumerate(labels)}
    for index, header in enumerate(map(as_label, profile.columns)):
        # A label may itself end in brackets.
        label, own_unit = (header, "") if header.casefold() in counts else split_unit(header)
        label = spelled.get(label.casefold(), label)
        if (row := unset.pop(label, None)) is None:
            fault = f"the column {label!r} is no {field.table}, or is repeated"
            problems.append(f"{field.name}: {fault}. {suggest(label, labels)}")
        else:
            values[..., row], units[row] = cells[:, index], own_unit or unit
    return xr.Variable(tuple(sizes), values, {ROW_UNITS: units})
