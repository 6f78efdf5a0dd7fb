"""Read and write a case as plain tables in pgflex's own column names: CSV files or a workbook."""

import csv
from collections.abc import Callable
from difflib import get_close_matches
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.effects import warn
from pgflex.case.gas import follow_from_description
from pgflex.case.origin import Origin
from pgflex.case.schema import CASE_ATTRIBUTES, CASE_DIMS, CURVE_POINT, FIELDS, TABLES, fields_of
from pgflex.case.species import COMPOSITION_COLUMNS, shares_of
from pgflex.case.standard import check_format
from pgflex.case.tables import CURVE_COLUMNS, CURVE_TABLE, assemble, standardise_with
from pgflex.case.units import trade_hint, trade_unit
from pgflex.errors import CaseError, suggest
from pgflex.io.files import atomic_folder, files_in
from pgflex.io.tables.names import match_names, warn_of_other_formats
from pgflex.io.tables.sheet import Dialect, Sheet, escape, fold
from pgflex.io.tables.text import read_csv
from pgflex.io.tables.workbook import read_grids

_SETTINGS = "case"  # one row, with the single numbers and the attributes
OF_A_RESULT = ("summary", "contents", "single_values")  # tables that an exported result always has
_PROFILES = [field.name for field in FIELDS.values() if field.time != "never"]
_COMPOSITION = "gas_composition"
NAMES = [_SETTINGS, _COMPOSITION, *TABLES, *_PROFILES, CURVE_TABLE, "time"]


def read_folder(folder: Path, dialect: Dialect) -> xr.Dataset:
    files = {path.stem: path for path in files_in(folder).values()}
    warn_of_other_formats(folder, NAMES)
    return _read(folder, list(files), lambda title, headers: read_csv(files[title], headers, dialect))


def read_workbook(path: Path, dialect: Dialect) -> xr.Dataset:
    grids, epoch = read_grids(path)

    def sheet(title: str, headers: list[str]) -> Sheet:
        return Sheet(f"{path.name}, sheet {title}", grids[title], headers, dialect, "", epoch)

    return _read(path, list(grids), sheet)


def _read(place: Path, titles: list[str], sheet_of: Callable[[str, list[str]], Sheet]) -> xr.Dataset:
    if set(OF_A_RESULT) <= set(titles):
        raise CaseError(
            f"{place} holds the tables of a result, which are only for reading. Load its .nc file."
        )
    found, problems = match_names(place.name, titles, NAMES)
    if "node" not in found and "bus" not in found:
        message = f"{place} has no table 'node' or 'bus'. 'pgflex convert small FOLDER' writes a template."
        raise CaseError([*problems, message])
    tables: dict = {}
    attrs: dict = {}
    origin = Origin(is_file=True)
    for name in (name for name in NAMES if name in found):
        if name in _PROFILES or name == "time":
            sheet = sheet_of(found[name], ["time"])
            tables[name] = _profile(sheet, name, origin)
        elif name == _COMPOSITION:
            sheet = sheet_of(found[name], COMPOSITION_COLUMNS)
            if name in tables:
                problems.append(f"{sheet.name}: {_SETTINGS!r} has a {name} too. Keep one.")
            tables[name] = _composition(sheet)
        else:
            keys = {_SETTINGS: [*CASE_ATTRIBUTES], CURVE_TABLE: ["generator"]}.get(name, [name])
            own = [field.name for field in fields_of(None if name == _SETTINGS else name) if not field.curve]
            variables = CURVE_COLUMNS[1:] if name == CURVE_TABLE else own
            sheet = sheet_of(found[name], [*keys, *variables])
            frame = _table(sheet, keys, variables, origin)
            if name == _SETTINGS:
                attrs = _settings(sheet, frame, tables)
            elif len(frame):
                tables[name] = frame
        problems += sheet.problems
    steps = tables.pop("time", None)
    try:
        case, more = assemble(tables)
    except CaseError as error:
        raise CaseError(problems + error.problems) from None
    if steps is not None:
        times = steps.index.tz_localize(None).sort_values().values
        if "time" not in case.dims:
            case = case.assign_coords(time=times)
        elif not np.array_equal(times, case["time"].values):
            reason = "since the profiles give other times"
            warn(f"{place.name}: {found['time']!r} has no effect, {reason}. Remove it.")
    return standardise_with(case.assign_attrs(attrs), problems + more, origin)


def _table(sheet: Sheet, keys: list[str], variables: list[str], origin: Origin) -> pd.DataFrame:
    sheet.take_units(name for name in variables if not FIELDS[name].is_text)
    _check_headers(sheet, [*keys, *variables])
    columns = {key: sheet.labels(key) for key in keys if key in sheet or len(keys) == 1}
    columns |= dict(_column(sheet, name, name, origin) for name in variables if name in sheet)
    return pd.DataFrame(columns)


def _composition(sheet: Sheet) -> pd.Series | str:
    sheet.take_units(["share"])
    _check_headers(sheet, COMPOSITION_COLUMNS)
    shares = pd.Series(sheet.numbers("share", "1"), sheet.labels("component")).fillna(0)
    return "methane" if sheet.problems else shares  # a cell that was not read would spoil the sum too


def _check_headers(sheet: Sheet, known: list[str]) -> None:
    for header in sheet.headers:
        if header and fold(header) not in known and not header.startswith("#"):
            message = f"{sheet.name}: the column {header!r} is unknown. {suggest(fold(header), known)}"
            if get_close_matches(fold(header), known, cutoff=0.7):
                sheet.problems.append(f"{message} Or start its header with # to leave it out.")
            else:
                warn(f"{message} It is left out.")


def _column(sheet: Sheet, header: str, name: str, origin: Origin) -> tuple[str, np.ndarray]:
    """A header for `assemble`, and the values. It keeps a unit that depends on the gas."""
    field, title = FIELDS[name], sheet.title(header)
    if field.is_text:
        return title, sheet.labels(header)
    if trade_unit(unit := sheet.unit(header), field.unit):
        return f"{title} [{unit}]", sheet.variable(header, field, "", origin)
    return title, sheet.variable(header, field, unit, origin, trade_hint(field.unit))


def _profile(sheet: Sheet, name: str, origin: Origin) -> pd.DataFrame:
    headers = [header for header in sheet.headers if header and fold(header) != "time"]
    headers = [header for header in headers if not header.startswith("# ")]
    sheet.take_units(["time"] if name in FIELDS and FIELDS[name].is_text else [*headers, "time"])
    times = sheet.times("time")
    if name == "time" and headers:
        warn(f"{sheet.name}: the column {headers[0]!r} has no effect. Give each profile its own table.")
    if name in FIELDS and not headers:
        warn(f"{sheet.name} has only times. Add a column of values.")
    columns = [_column(sheet, header, name, origin) for header in dict.fromkeys(headers) if name in FIELDS]
    frame = pd.DataFrame(dict(enumerate(values for _, values in columns)), index=times)
    return frame.set_axis([title for title, _ in columns], axis=1)  # two titles may be the same


def _settings(sheet: Sheet, frame: pd.DataFrame, tables: dict) -> dict:
    """Put the single numbers into `tables`, and return the attributes."""
    if len(frame) > 1:
        sheet.problems.append(f"{sheet.name} has {len(frame)} rows of values. Keep one.")
    row = {name: value for name, value in frame.iloc[0].dropna().items() if value != ""} if len(frame) else {}
    tables.update({name: value for name, value in row.items() if name not in CASE_ATTRIBUTES})
    attrs = {name: value for name, value in row.items() if name in CASE_ATTRIBUTES}
    if "pgflex_format" in attrs:
        number = sheet.numbers("pgflex_format")[0]
        attrs["pgflex_format"] = int(number) if number.is_integer() else attrs["pgflex_format"]
        check_format(xr.Dataset(attrs=attrs))
    return attrs


def to_grids(case: xr.Dataset) -> dict[str, list[list]]:
    """Lay out a standard case as cells, with one grid for each file or sheet."""
    if others := [str(name) for name in case.variables if name not in FIELDS and name not in CASE_DIMS]:
        warn(f"Plain tables have no place for {', '.join(others)}. Save as netCDF to keep them.")
    # Without what follows from the description of the gas, so that this can be edited.
    case = case.drop_vars(follow_from_description(case))
    times = {"time": case.indexes["time"]}
    tables: dict = {table: {table: case[table].values} for table in TABLES if table in case.dims}
    tables[_SETTINGS] = {name: [case.attrs[name]] for name in CASE_ATTRIBUTES if name in case.attrs}
    for name, field in FIELDS.items():
        if name not in case or field.curve:
            continue
        values = np.atleast_1d(case[name].values)
        if name == _COMPOSITION:
            tables[name] = pd.DataFrame(shares_of(values[0]).items(), columns=COMPOSITION_COLUMNS)
        elif "time" not in case[name].dims:
            tables[field.table or _SETTINGS][_header(name)] = values
        elif field.table:
            headers = [f"{label} [{field.unit}]" for label in case[field.table].values]
            tables[name] = times | dict(zip(headers, values.T, strict=True))
        else:
            tables[name] = times | {_header(name): values}
    if "curve_power" in case:
        points = case[CURVE_COLUMNS[1:]].to_dataframe(["generator", CURVE_POINT]).dropna()
        tables[CURVE_TABLE] = points.reset_index()[CURVE_COLUMNS].rename(columns=_header)
    if not set(tables) & set(_PROFILES):
        tables["time"] = times
    return {name: as_grid(pd.DataFrame(tables[name])) for name in NAMES if name in tables}


def as_grid(frame: pd.DataFrame) -> list[list]:
    rows = [list(frame.columns), *frame.astype(object).to_numpy().tolist()]
    return [[_cell(value) for value in row] for row in rows]


def _header(name: str) -> str:
    return f"{name} [{FIELDS[name].unit}]" if name in FIELDS and FIELDS[name].unit != "1" else name


def _cell(value: object) -> object:
    if isinstance(value, str):
        return escape(value)
    if isinstance(value, pd.Timestamp):
        return value.to_pydatetime()
    if isinstance(value, float) and not np.isfinite(value):
        return None if np.isnan(value) else str(value)
    return value


def write_csv_folder(grids: dict[str, list[list]], folder: Path, replaceable: list[str]) -> None:
    with atomic_folder(folder, {f"{name}.csv" for name in replaceable}) as scratch:
        for name, grid in grids.items():
            # With the mark, Excel too reads the file as UTF-8.
            plain = all(cell.isascii() for row in grid for cell in row if isinstance(cell, str))
            encoding = "utf-8" if plain else "utf-8-sig"
            with (scratch / f"{name}.csv").open("w", newline="", encoding=encoding) as file:
                csv.writer(file, lineterminator="\n").writerows(grid)
