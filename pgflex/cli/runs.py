"""Commands that schedule a case."""

from pathlib import Path
from typing import Annotated, Any

import xarray as xr
from typer import Option

from pgflex.cli import flags
from pgflex.cli.output import print_json, save, show, wrote
from pgflex.errors import CaseError, SolveError, suggest


@flags.with_solve_flags
def solve(
    case: flags.Case,
    options: dict[str, Any],
    output: flags.Output = None,
    read: flags.Read = None,
    settings: flags.Set = None,
    outages: flags.Outage = None,
    as_json: flags.Json = False,
) -> None:
    """Find the cheapest schedule for a case."""
    flags.check_output(output, case)
    loaded = flags.load(case, read, settings, outages)
    from pgflex.mesh import check_mesh

    check_mesh(loaded, options["dt"], options["dx"])  # before the seconds that importing linopy takes
    from pgflex import problem

    result = problem.solve(loaded, **options)
    show(result, as_json)
    save(result, output, as_json)


@flags.with_solve_flags
def compare(
    case: flags.Case,
    options: dict[str, Any],
    output: flags.Output = None,
    methods: Annotated[str, Option(help="Methods, separated by commas.")] = "nlp,slp,pelp",
    physics: Annotated[str, Option(help="Physics, separated by commas.")] = "dy",
    replay: Annotated[bool, Option("--replay", help="Add the verdict of a replay on a fine mesh.")] = False,
    read: flags.Read = None,
    settings: flags.Set = None,
    outages: flags.Outage = None,
    as_json: flags.Json = False,
) -> None:
    """Solve a case by several methods and physics, and print one table. The output is CSV."""
    flags.check_output(output, case, ".csv")
    from pgflex.io.files import atomic
    from pgflex.studies import compare as study

    table = study.compare(
        flags.load(case, read, settings, outages),
        flags.split(methods),
        flags.split(physics),
        replay=replay,
        **options,
    )
    if as_json:
        print_json({"runs": table})
    else:
        print(study.as_text(table))
    if output is not None:
        with atomic(output) as scratch:
            table.to_csv(scratch)
        wrote(output, as_json)
    if table["cost"].isna().all():
        raise SolveError("No run found a schedule.")


@flags.with_solve_flags
def sweep(
    case: flags.Case,
    options: dict[str, Any],
    output: flags.Output = None,
    scale: Annotated[
        list[str] | None,
        Option(
            metavar="VARIABLE=FACTORS",
            help="Multiply a variable, as in wind_available=0.5,1,1.5; may be repeated.",
        ),
    ] = None,
    store: Annotated[
        Path | None, Option(help="A folder that keeps each point, so that the sweep can resume.")
    ] = None,
    retry: Annotated[bool, Option("--retry", help="Solve again the store's failed points.")] = False,
    warm_start: Annotated[
        bool, Option("--warm-start", help="Start nlp from the middle point's optimum.")
    ] = False,
    workers: flags.Workers = None,
    scheduler: Annotated[str | None, Option(help="The address of a dask scheduler to use.")] = None,
    read: flags.Read = None,
    settings: flags.Set = None,
    outages: flags.Outage = None,
    as_json: flags.Json = False,
) -> None:
    """Solve a family of cases and settings.

    The case's extra dimensions are swept, and so are flags with several values, as in --physics st,dy.
    """
    options |= {
        name: flags.split(value)
        for name, value in options.items()
        if isinstance(value, str) and "," in value and name != "first_stage"
    }
    flags.check_output(output, case)
    from pgflex.sweeps.pool import connect
    from pgflex.sweeps.sweep import sweep as run

    family = _scaled(flags.load(case, read, settings, outages), scale or [])
    with connect(scheduler) as client:
        study = run(
            family, store=store, retry=retry, warm_start=warm_start, workers=workers, client=client, **options
        )
    show(study, as_json)
    save(study, output, as_json)
    if study["cost"].isnull().all():
        raise SolveError("No point has a schedule.")


@flags.with_solve_flags
def rolling(
    case: flags.Case,
    options: dict[str, Any],
    output: flags.Output = None,
    horizon: Annotated[str, Option(help="How far each window looks ahead.")] = "24h",
    step: Annotated[str, Option(help="How much of each window is kept.")] = "12h",
    read: flags.Read = None,
    settings: flags.Set = None,
    outages: flags.Outage = None,
    as_json: flags.Json = False,
) -> None:
    """Schedule a long horizon, one window after another."""
    flags.check_output(output, case)
    from pgflex.studies.rolling import rolling as run

    result = run(flags.load(case, read, settings, outages), horizon, step, **options)
    show(result, as_json)
    save(result, output, as_json)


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
