"""Write a result as tables that a colleague can read without Python."""

import os
import re
from contextlib import suppress
from pathlib import Path

import pandas as pd
import xarray as xr

from pgflex.case.kinds import is_result, is_sweep
from pgflex.case.schema import FIELDS
from pgflex.errors import CaseError
from pgflex.io.files import PathLike
from pgflex.io.netcdf import write_netcdf
from pgflex.io.tables.plain import OF_A_RESULT, as_grid, write_csv_folder
from pgflex.io.tables.text import read_frame
from pgflex.io.tables.workbook import write_grids
from pgflex.log import LOG
from pgflex.results.additions import CUSTOM_COST
from pgflex.results.load import as_result
from pgflex.results.summary import points_of, summary_rows
from pgflex.results.whole import with_own_cost

_SUMMARY, _CONTENTS, _VALUES = OF_A_RESULT
_RECORDS = ("binding", LOG, CUSTOM_COST)  # tables as JSON, which no cell can hold
_OVERVIEW = (_SUMMARY, _CONTENTS, "statistics", "binding", "violations", _VALUES)
_LONGEST_TITLE = 31  # in Excel


def save_result(result: xr.Dataset | PathLike, path: PathLike) -> None:
    """Write a result, atomically: as netCDF (.nc), a workbook (.xlsx) or a folder of CSV files (no suffix).

    A workbook or a folder has a table for each variable under its name, with units in its headers. It opens
    with the summary, a list of contents, the statistics and the limits that bind. Only netCDF is read back.

    Args:
        result: What `solve`, `rolling`, `replay`, `simulate`, `sweep` or `flexibility` returns, or its file.
        path: Where to write.
    """
    if not isinstance(path, str | os.PathLike):
        raise CaseError("save_result takes the result first and then the path. Check the order.")
    result = as_result(result)
    if not (is_result(result) or (isinstance(result, xr.Dataset) and "extra_gas" in result)):
        raise CaseError("This is no result. Solve it first, or write a case with pgflex.save_case.")
    path = Path(path).expanduser()
    suffix = "" if path.is_dir() else path.suffix.lower()
    if suffix not in (".nc", ".xlsx", ""):
        raise CaseError(f"Cannot write {path}. Give a .nc or .xlsx file, or a folder name without a suffix.")
    if suffix == ".nc":
        write_netcdf(result, path)
        return
    grids = {title: as_grid(frame) for title, frame in _tables(result.compute()).items()}
    if suffix:
        write_grids(grids, path)
    else:
        write_csv_folder(grids, path, _earlier_tables(path))


def _earlier_tables(folder: Path) -> list[str]:
    """Those of a result that was written there. Nothing else may be replaced."""
    if not (contents := folder / f"{_CONTENTS}.csv").is_file():
        return []
    return [*_OVERVIEW, *read_frame(contents, ["table"], [])["table"]]


def _tables(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    tables, contents, result = _overview(result), [], with_own_cost(result)
    for name, variable in result.variables.items():
        if name in result.dims or name == "settings":
            continue
        unit, title = variable.attrs.get("units", "1"), _title(str(name), {*tables, *_OVERVIEW, *result.dims})
        array, header = result[name].reset_coords(drop=True), _header(name, unit)
        if not array.ndim:
            title, row = _VALUES, pd.DataFrame({"variable": [name], "value": [array.item()], "unit": unit})
            tables[title] = pd.concat([tables.get(title), row.astype(object)])
        elif array.ndim == 1 and (name in FIELDS or name in result.coords) and array.dims != ("time",):
            title = str(array.dims[0])  # the case's data go together, as in its own tables
            tables.setdefault(title, pd.DataFrame({title: array[title].values}))[header] = array.values
        else:
            tables[title] = _wide(array, header, unit)
        contents.append((name, title, unit, variable.attrs.get("long_name", "")))
    tables[_CONTENTS] = pd.DataFrame(contents, columns=["variable", "table", "unit", "meaning"])
    order = [*_OVERVIEW, *(name for name in tables if name not in (*FIELDS, *result.dims)), *tables]
    return {title: tables[title] for title in order if title in tables}


def _overview(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    """As much as this kind of result has. A part of a result has only its variables."""
    settings = [each for each in result.attrs.items() if each[0] not in _RECORDS]
    tables = {_SUMMARY: pd.DataFrame(settings, columns=["name", "value"]).astype(str)}
    with suppress(CaseError):
        if is_sweep(result):
            tables[_SUMMARY] = points_of(result).reset_index()
        elif is_result(result):
            tables[_SUMMARY] = pd.DataFrame(summary_rows(result), columns=["name", "value"])
    with suppress(CaseError):
        statistics = result.pgflex.statistics()
        headers = {name: _header(name, unit) for name, unit in statistics.attrs["units"].items()}
        tables["statistics"] = statistics.rename(columns=headers).reset_index()
    for name in ("binding", "violations"):
        with suppress(CaseError):
            tables[name] = getattr(result.pgflex, name)()
    return tables


def _wide(array: xr.DataArray, header: str, unit: str) -> pd.DataFrame:
    """With the last dimension across, unless it is time or the only one."""
    labels = {dim: array[dim].values for dim in array.dims}
    across = labels.pop(array.dims[-1]) if array.ndim > 1 and array.dims[-1] != "time" else None
    headers = [header] if across is None else [f"{label} [{unit}]" for label in across]
    rows = pd.MultiIndex.from_product(labels.values(), names=labels)
    return pd.DataFrame(array.values.reshape(len(rows), len(headers)), rows, headers).reset_index()


def _header(name: object, unit: str) -> str:
    return str(name) if unit == "1" else f"{name} [{unit}]"


def _title(name: str, taken: set) -> str:
    """A user's variable may have any name, but a sheet or a file may not."""
    title = stem = re.sub(r"[^\w -]", "_", name)[:_LONGEST_TITLE]
    number = 1
    while title.casefold() in {str(each).casefold() for each in taken}:
        title = f"{stem[: _LONGEST_TITLE - 4]}_{(number := number + 1)}"
    return title
