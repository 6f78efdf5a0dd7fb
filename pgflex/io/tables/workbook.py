"""Read the cells of a workbook as its author saw them, and write workbooks."""

import datetime
import re
import traceback
import zipfile
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import Any

from pgflex.errors import CaseError
from pgflex.io.files import MAX_FILE_BYTES, atomic, read_bytes
from pgflex.io.tables.numbers import Percent

_MAX_CELLS = 20_000_000
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s[^>]*?ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')  # the parts of a number format that do not change the number
_LONGEST_CLOCK = 366  # days. A date this close to a workbook's epoch is a time of day that ran past midnight


def read_grids(path: Path) -> tuple[dict[str, list[list]], datetime.datetime]:
    """Read the cells of each sheet that has any, and the day from which the workbook counts its dates."""
    import openpyxl

    data = read_bytes(path)
    try:
        if sum(part.file_size for part in zipfile.ZipFile(BytesIO(data)).infolist()) > 8 * MAX_FILE_BYTES:
            raise CaseError(f"{path} unpacks to over {8 * MAX_FILE_BYTES // 2**20} MiB. Use netCDF.")
        values, formulas = (
            openpyxl.load_workbook(BytesIO(data), read_only=True, data_only=only) for only in (True, False)
        )
        grids: dict[str, list[list]] = {}
        room = _MAX_CELLS
        for sheet in values.worksheets:
            grid = _grid(path, sheet, formulas[sheet.title], room)
            room -= sum(len(row) + 1 for row in grid)
            if any(cell is not None for row in grid for cell in row):
                grids[sheet.title] = _with_merged_cells(grid, sheet)
    except CaseError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise CaseError(f"{path} is not a complete workbook ({error}). Save it again as .xlsx.") from None
    return grids, values.epoch


def _grid(path: Path, sheet: Any, written: Any, room: int) -> list[list]:
    """A formula gives the value that the spreadsheet saved with it."""
    sheet.reset_dimensions()  # some programs state the wrong size
    written.reset_dimensions()
    grid = []
    for row, sources in zip(sheet.iter_rows(), written.iter_rows(), strict=True):
        if (room := room - len(row) - 1) < 0:
            raise CaseError(f"{path} has over {_MAX_CELLS:,} cells. Use netCDF.")
        for cell, source in zip(row, sources, strict=True):
            if source.data_type == "f" and cell.value is None and cell.data_type == "n":
                raise CaseError(
                    f"{path}, sheet {sheet.title}, cell {source.coordinate}: the formula has no "
                    "saved value. Open the file in a spreadsheet program and save it."
                )
        grid.append([_value(cell, sheet.parent.epoch) for cell in row])
    return grid


def _value(cell: Any, epoch: datetime.datetime) -> object:
    value = cell.value
    if isinstance(value, datetime.datetime) and value.year <= epoch.year + 2:
        from openpyxl.utils.datetime import to_excel

        days = to_excel(value, epoch)
        return datetime.timedelta(days=days) if 0 <= days < _LONGEST_CLOCK else value
    if value is not None and cell.data_type == "n" and "%" in (shown := cell.number_format):
        if "%" in _LITERAL.sub("", shown):
            return Percent(value)
        if re.search(r'" ?%"|\\%', shown):  # only a sign after the number: 5 shows as 5%
            return Percent(value / 100)
    return value


def _with_merged_cells(grid: list[list], sheet: Any) -> list[list]:
    """Give the value of a merged range to all its cells, but for rows and columns that are only padding."""
    from openpyxl.utils import range_boundaries

    # A sheet that is read as a stream does not list its merged ranges.
    with sheet._get_source() as source:
        ranges = [range_boundaries(found.decode()) for found in _MERGED.findall(source.read())]
    if not ranges:
        return grid
    used = {column for row in grid for column, cell in enumerate(row) if cell is not None}
    for left, top, right, bottom in ranges:
        rows = grid[top - 1 : bottom]
        if not rows or len(rows[0]) < left:
            continue
        value, columns = rows[0][left - 1], used.intersection(range(left - 1, right))
        for row in (row for row in rows if any(cell is not None for cell in row)):
            for column in columns:
                row += [None] * (column + 1 - len(row))
                row[column] = value
    return grid


def write_grids(grids: dict[str, list[list]], path: Path) -> None:
    """Write a sheet for each grid, whose first row is its header."""
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, grid in grids.items():
        if len(grid) > 2**20 or len(grid[0]) > 2**14:
            raise CaseError(f"{name} has more rows or columns than a sheet can hold. Save as CSV or netCDF.")
        sheet = book.create_sheet(name)
        for row in grid:
            sheet.append(row)
        for cell in (cell for row in sheet.iter_rows() for cell in row):
            if isinstance(cell.value, float):
                # openpyxl would round to 16 digits, one short of what a float needs.
                cell.value, cell.data_type = repr(cell.value), "n"
            elif isinstance(cell.value, str):
                cell.data_type = "s"
        for cell in sheet[1]:
            sheet.column_dimensions[cell.column_letter].width = max(len(cell.value) + 2, 19)
        sheet.freeze_panes = "B2"
    with atomic(path) as scratch:
        scratch.write_bytes(_packed(book))


def _packed(book: Any) -> bytes:
    """The file's bytes. On a full disk openpyxl leaves streams open, which later print tracebacks."""
    from openpyxl.worksheet._writer import WorksheetWriter
    from openpyxl.writer.excel import ExcelWriter

    packed = BytesIO()
    try:
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
            ExcelWriter(book, archive).save()
    except OSError as error:  # each sheet goes through a temporary file
        for frame, _ in traceback.walk_tb(error.__traceback__):
            if isinstance(writer := frame.f_locals.get("writer"), WorksheetWriter):
                with suppress(OSError):
                    writer.close()
                writer.cleanup()
        raise
    return packed.getvalue()
