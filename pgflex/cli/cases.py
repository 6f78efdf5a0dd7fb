"""Commands that list, describe and convert cases."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from pgflex.cli import flags
from pgflex.cli.output import print_json, show, wrote
from pgflex.errors import CaseError


def cases(as_json: flags.Json = False) -> None:
    """List the cases that have a name."""
    from pgflex.io.load import BUNDLED
    from pgflex.io.published import PUBLISHED

    rows = [(name, "bundled", description) for name, description in BUNDLED.items()]
    rows += [(name, "download", description) for name, (_, description) in PUBLISHED.items()]
    if as_json:
        print_json(
            {"cases": [dict(zip(("name", "source", "description"), row, strict=True)) for row in rows]}
        )
    else:
        print("\n".join(f"{name:<17}{source:<12}{description}" for name, source, description in rows))


def info(
    case: flags.Case,
    read: flags.Read = None,
    settings: flags.Set = None,
    outages: flags.Outage = None,
    as_json: flags.Json = False,
) -> None:
    """Check a case, or a saved result, and describe it."""
    from pgflex.io.load import is_saved_result
    from pgflex.results.load import load_result

    is_as_saved = not (read or settings or outages) and is_saved_result(case)
    show(load_result(case) if is_as_saved else flags.load(case, read, settings, outages), as_json)


def convert(
    case: flags.Case,
    target: Annotated[Path, Argument(help="A .nc file, a .xlsx workbook, or a folder for CSV files.")],
    read: flags.Read = None,
    settings: flags.Set = None,
    outages: flags.Outage = None,
) -> None:
    """Write a case or a result as netCDF, a workbook or a folder of CSV files."""
    from pgflex.io.load import is_saved_result, save_case

    if Path(case).resolve() == target.resolve() or target.suffix:
        flags.check_output(target, case, ".xlsx" if target.suffix.lower() == ".xlsx" else ".nc")
    if not is_saved_result(case):
        save_case(flags.load(case, read, settings, outages), target)
    elif read or settings or outages:
        raise CaseError(f"{case} is a result, whose schedule would not fit a changed case. Solve that anew.")
    else:
        from pgflex.studies.export import save_result

        save_result(case, target)
    wrote(target)
