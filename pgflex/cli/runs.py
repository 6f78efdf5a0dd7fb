"""Commands that solve, simulate and report."""

from pathlib import Path
from typing import Annotated, Any

import xarray as xr
from typer import Exit, Option

from pgflex.cli import flags
from pgflex.errors import CaseError, SolveError, suggest


def _save(dataset: xr.Dataset, output: Path | None) -> None:
    from pgflex.io.netcdf import write_netcdf

    if output is not None:
        write_netcdf(dataset, output)
        print(f"wrote {output}")


@flags.with_solve_flags
def solve(
    case: flags.Case, options: dict[str, Any], output: flags.Output = None, read: flags.Read = None
) -> None:
    """Find the cheapest schedule for a case."""
    flags.check_output(output, case)
    loaded = flags.load(case, read)
    from pgflex.mesh import check_mesh

    check_mesh(loaded, options["dt"], options["dx"])  # before the seconds that importing linopy takes
    from pgflex import problem

    result = problem.solve(loaded, **options)
    print(result.pgflex.summary())
    _save(result, output)


@flags.with_solve_flags
def compare(
    case: flags.Case,
    options: dict[str, Any],
    output: flags.Output = None,
    methods: Annotated[str, Option(help="Methods, separated by commas.")] = "nlp,slp,pelp",
    physics: Annotated[str, Option(help="Physics, separated by commas.")] = "dy",
    replay: Annotated[bool, Option("--replay", help="Add the verdict of a replay on a fine mesh.")] = False,
    read: flags.Read = None,
) -> None:
    """Solve a case by several methods and physics, and print one table. The output is CSV."""
    flags.check_output(output, case, ".csv")
    from pgflex.io.files import atomic
    from pgflex.studies import compare as study

    table = study.compare(
        flags.load(case, read), flags.split(methods), flags.split(physics), replay=replay, **options
    )
    print(study.as_text(table))
    if output is not None:
        with atomic(output) as scratch:
            table.to_csv(scratch)
        print(f"wrote {output}")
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
    workers: Annotated[int | None, Option(help="Local processes. By default one for each core.")] = None,
    scheduler: Annotated[str | None, Option(help="The address of a dask scheduler to use.")] = None,
    read: flags.Read = None,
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

    family = _scaled(flags.load(case, read), scale or [])
    with connect(scheduler) as client:
        study = run(
            family, store=store, retry=retry, warm_start=warm_start, workers=workers, client=client, **options
        )
    print(study.pgflex.summary())
    _save(study, output)
    if study["cost"].isnull().all():
        raise SolveError("No point has a schedule.")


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


def replay(
    result: flags.Result,
    output: flags.Output = None,
    dt: Annotated[str | None, Option(help="The step. By default 1min.")] = None,
    dx: Annotated[str | None, Option(help="The longest pipe segment. By default 5km.")] = None,
    case: Annotated[
        str | None, Option(help="A case with other gas demand, to run the schedule against.")
    ] = None,
    strict: Annotated[bool, Option("--strict", help="Exit with 1 unless the schedule holds.")] = False,
    read: flags.Read = None,
) -> None:
    """Run a schedule through the dynamic physics on a fine mesh, and say whether it holds."""
    flags.check_output(output, result)
    flags.check_output(output, case or result)
    from pgflex.results.load import load_result
    from pgflex.simulator.replay import replay as run
    from pgflex.simulator.verdict import holds

    replayed = run(load_result(result), dt, dx, case=None if case is None else flags.load(case, read))
    print(replayed.attrs["verdict"])
    if len(violations := replayed.pgflex.violations()):
        print(violations.to_string(index=False, max_rows=20, float_format="{:.3g}".format))
    _save(replayed, output)
    if strict and not holds(replayed):
        raise Exit(1)


def report(result: flags.Result, output: flags.Output = None) -> None:
    """Write a result as one HTML page, by default beside it."""
    output = output or result.with_suffix(".html")
    flags.check_output(output, result, ".html")
    from pgflex.results.load import load_result

    load_result(result).pgflex.report(output)
    print(f"wrote {output}")
