"""The commands that schedule a case."""

from pathlib import Path
from typing import Annotated, Any

import xarray as xr
from typer import Option

import pgflex
from pgflex.cli import flags
from pgflex.cli.output import Output, write_csv
from pgflex.errors import CaseError, SolveError, suggest
from pgflex.io.netcdf import write_netcdf


def solve(source: flags.Source, output: Output, options: dict[str, Any]) -> None:
    """Find the cheapest schedule for a case."""
    output.check(source.case)
    loaded = source.load()
    from pgflex.mesh import check_mesh

    check_mesh(loaded, options["dt"], options["dx"])  # before the solvers are imported, which takes a second
    output.show(pgflex.solve(loaded, **options))


def compare(
    source: flags.Source,
    output: Output,
    options: dict[str, Any],
    methods: Annotated[str, Option(help="Methods, separated by commas.")] = "nlp,slp,pelp",
    physics: Annotated[str, Option(help="Physics, separated by commas.")] = "dy",
    replay: Annotated[bool, Option("--replay", help="Add the verdict of a replay on a fine mesh.")] = False,
) -> None:
    """Solve a case by several methods and physics, and print one table. The output is CSV."""
    output.check(source.case, ".csv")
    from pgflex.studies.compare import as_text

    table = pgflex.compare(source.load(), *map(flags.split, (methods, physics)), replay=replay, **options)
    output.say(as_text(table), runs=table)
    output.save(table, write_csv)
    if table["cost"].isna().all():
        raise SolveError("No run found a schedule.")


def sweep(
    source: flags.Source,
    output: Output,
    options: dict[str, Any],
    scale: Annotated[
        list[str] | None,
        flags.repeated("VARIABLE=FACTORS", "Multiply a variable, as in wind_available=0.5,1,1.5."),
    ] = None,
    store: flags.Store = None,
    retry: flags.Retry = False,
    warm_start: Annotated[
        bool, Option("--warm-start", help="Start nlp from the middle point's optimum.")
    ] = False,
    invest: Annotated[
        bool | None, Option(help="Make each point a plan. By default if the case asks for it.")
    ] = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
) -> None:
    """Solve a family of cases and settings.

    The case's extra dimensions are swept, and so are flags with several values, as in --physics st,dy.
    """
    for name, value in options.items():
        if isinstance(value, str) and "," in value and name != "first_stage":
            options[name] = flags.split(value)
    output.check(source.case)
    from pgflex.sweeps.pool import connect

    family = _scaled(source.load(), scale or [])
    options = _without_usual_start(options) | {"invest": invest}
    with connect(scheduler) as client:
        study = pgflex.sweep(
            family, store=store, retry=retry, warm_start=warm_start, workers=workers, client=client, **options
        )
    output.show(study)
    if study["cost"].isnull().all():
        raise SolveError("No point has a schedule.")


def rolling(
    source: flags.Source,
    output: Output,
    options: dict[str, Any],
    horizon: Annotated[str, Option(help="How far each window looks ahead.")] = "24h",
    step: Annotated[str, Option(help="How much of each window is kept.")] = "12h",
    guide: Annotated[
        str | None, Option(help="Steer the stores by a solve of the whole period at this step, as 1D.")
    ] = None,
    store: Annotated[
        Path | None, Option(help="A folder that keeps each window, so that the run can resume.")
    ] = None,
    hold_premium: Annotated[bool, Option(help="With --hold, run once more without it, to compare.")] = True,
) -> None:
    """Schedule a long horizon, one window after another."""
    output.check(source.case)
    own: dict[str, Any] = {"guide": guide, "store": store, "hold_premium": hold_premium}
    try:
        output.show(pgflex.rolling(source.load(), horizon, step, **own, **options))
    except SolveError as error:
        if error.finished is None or output.path is None:
            raise
        write_netcdf(error.finished, path := output.path.with_suffix(".finished.nc"))
        raise SolveError(f"{error}\nThe finished part was written to {path}.") from None


def invest(
    source: flags.Source,
    output: Output,
    options: dict[str, Any],
    days: Annotated[int | None, Option(help="First reduce the case to so many typical days.")] = None,
) -> None:
    """Find what to build, at the least yearly cost."""
    output.check(source.case)
    case = source.load() if days is None else pgflex.typical_days(source.load(), days)
    if days is not None and not output.as_json:
        print(case.pgflex.summary(), end="\n\n")
    output.show(pgflex.invest(case, **_without_usual_start(options)))


def _without_usual_start(options: dict[str, Any]) -> dict[str, Any]:
    """The flag has a default, which a plan would refuse."""
    return {name: value for name, value in options.items() if (name, value) != ("initial", "steady")}


def _scaled(case: xr.Dataset, scales: list[str]) -> xr.Dataset:
    for text in scales:
        name, _, factors = text.partition("=")
        numeric = [str(each) for each in case.data_vars if case[each].dtype == float]
        if name not in numeric:
            raise CaseError(f"--scale: the case has no numeric variable {name!r}. {suggest(name, numeric)}")
        try:
            values = [float(factor) for factor in flags.split(factors)]
        except ValueError:
            raise CaseError(f"--scale is {text!r}. Write it as {name}=0.5,1,1.5.") from None
        case = case.assign({name: case[name] * xr.DataArray(values, {f"{name}_scale": values})})
    return case
