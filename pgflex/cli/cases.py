"""Commands that list, describe and convert cases."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from pgflex.case.kinds import is_result
from pgflex.cli import flags


def cases() -> None:
    """List the cases that have a name."""
    from pgflex.io.load import BUNDLED
    from pgflex.io.published import PUBLISHED

    for name, description in BUNDLED.items():
        print(f"{name:<17}{'bundled':<12}{description}")
    for name, (_, description) in PUBLISHED.items():
        print(f"{name:<17}{'download':<12}{description}")


def info(case: flags.Case, read: flags.Read = None) -> None:
    """Check a case, or a saved result, and describe it."""
    from pgflex.io.netcdf import read_netcdf

    saved = read_netcdf(case) if case.lower().endswith(".nc") and not read else None
    print((saved if saved is not None and is_result(saved) else flags.load(case, read)).pgflex.summary())


def convert(
    case: flags.Case,
    target: Annotated[Path, Argument(help="A .nc file, a .xlsx workbook, or a folder for CSV files.")],
    read: flags.Read = None,
) -> None:
    """Write a case as netCDF, a workbook or a folder of CSV files."""
    from pgflex.io.load import refuse_saved_result, save_case

    if Path(case).resolve() == target.resolve() or target.suffix:
        flags.check_output(target, case, ".xlsx" if target.suffix.lower() == ".xlsx" else ".nc")
    refuse_saved_result(case)
    save_case(flags.load(case, read), target)
    print(f"wrote {target}")
