"""These commands list, describe and convert cases."""

from pathlib import Path
from typing import Annotated

from typer import Argument

import pgflex
from pgflex.cli.flags import Source
from pgflex.cli.output import Json, Output
from pgflex.errors import CaseError


def cases(as_json: Json = False) -> None:
    """List the cases that have a name."""
    from pgflex.io.load import BUNDLED
    from pgflex.io.published import PUBLISHED

    rows = [(name, "bundled", description) for name, description in BUNDLED.items()]
    rows += [(name, "download", description) for name, (_, description) in PUBLISHED.items()]
    text = "\n".join(f"{name:<17}{source:<12}{description}" for name, source, description in rows)
    records = [dict(zip(("name", "source", "description"), row, strict=True)) for row in rows]
    Output(as_json=as_json).say(text, cases=records)


def info(source: Source, as_json: Json = False) -> None:
    """Check a case, or a saved result, and describe it."""
    from pgflex.io.load import is_saved_result

    is_as_saved = not source.is_changed() and is_saved_result(source.case)
    Output(as_json=as_json).show(pgflex.load_result(source.case) if is_as_saved else source.load())


def convert(
    source: Source,
    target: Annotated[Path, Argument(help="A .nc file, a .xlsx workbook, or a folder for CSV files.")],
) -> None:
    """Write a case or a result as netCDF, a workbook or a folder of CSV files."""
    from pgflex.io.load import is_saved_result

    case, output = source.case, Output(target)
    if Path(case).resolve() == target.resolve() or target.suffix:
        output.check(case, ".xlsx" if target.suffix.lower() == ".xlsx" else ".nc")
    if not is_saved_result(case):
        output.save(source.load(), pgflex.save_case)
    elif source.is_changed():
        raise CaseError(f"{case} is a result, whose schedule would not fit a changed case. Solve that anew.")
    else:
        output.save(case, pgflex.save_result)
