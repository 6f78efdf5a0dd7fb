"""Commands that start from a saved schedule."""

from typing import Annotated

from typer import Exit, Option

from pgflex.cli import flags
from pgflex.cli.output import print_json, save, wrote


def replay(
    result: flags.Result,
    output: flags.Output = None,
    dt: Annotated[str | None, Option(help="The step. By default 1min.")] = None,
    dx: Annotated[str | None, Option(help="The longest pipe segment. By default 5km.")] = None,
    case: Annotated[
        str | None, Option(help="A case with other gas demand or outages, to run the schedule against.")
    ] = None,
    strict: Annotated[bool, Option("--strict", help="Exit with 1 unless the schedule holds.")] = False,
    read: flags.Read = None,
    settings: flags.Set = None,
    outages: flags.Outage = None,
    as_json: flags.Json = False,
) -> None:
    """Run a schedule through the dynamic physics on a fine mesh, and say whether it holds.

    What --set and --outage change comes as a surprise.
    """
    flags.check_output(output, result)
    flags.check_output(output, case or result)
    from pgflex.results.load import load_result
    from pgflex.simulator.replay import replay as run
    from pgflex.simulator.verdict import holds

    schedule = load_result(result)
    other = flags.load(case or result, read, settings, outages) if case or settings or outages else None
    replayed = run(schedule, dt, dx, case=other)
    verdict, violations = replayed.attrs["verdict"], replayed.pgflex.violations()
    if as_json:
        print_json({"holds": holds(replayed), "verdict": verdict, "violations": violations})
    else:
        print(verdict)
        if len(violations):
            print(violations.to_string(index=False, max_rows=20, float_format="{:.3g}".format))
    save(replayed, output, as_json)
    if strict and not holds(replayed):
        raise Exit(1)


def flexibility(
    result: flags.Result,
    output: flags.Output = None,
    duration: Annotated[str, Option(help="How long the change lasts.")] = "2h",
    plants: Annotated[
        str | None, Option(help="Gas-fired plants, separated by commas. By default all.")
    ] = None,
    starts: Annotated[str | None, Option(help="Start times, as in 08:00,18:00. By default all.")] = None,
    until: Annotated[str, Option(help="Limits hold to the end of the horizon, or of the draw.")] = "horizon",
    dt: Annotated[str | None, Option(help="The step. By default the schedule's.")] = None,
    dx: Annotated[str | None, Option(help="The longest pipe segment. By default the schedule's.")] = None,
    workers: flags.Workers = None,
    as_json: flags.Json = False,
) -> None:
    """Find how much more or less gas the plants could draw than a schedule says."""
    flags.check_output(output, result)
    from pgflex.studies.flexibility import flexibility as run

    chosen, times = (None if text is None else flags.split(text) for text in (plants, starts))
    found = run(result, duration, plants=chosen, starts=times, until=until, dt=dt, dx=dx, workers=workers)
    table = found.drop_dims("generator").to_dataframe(["direction", "time"])
    units = {name: unit for name in table if (unit := found[name].attrs.get("units", "1")) != "1"}
    if as_json:
        print_json({"duration": found.attrs["duration"], "units": units, "flexibility": table})
    else:
        table = table.rename(columns={name: f"{name} [{unit}]" for name, unit in units.items()})
        print(table.reset_index().to_string(index=False, float_format="{:,.1f}".format))
    save(found, output, as_json)


def report(result: flags.Result, output: flags.Output = None) -> None:
    """Write a result as one HTML page, by default beside it."""
    output = output or result.with_suffix(".html")
    flags.check_output(output, result, ".html")
    from pgflex.results.load import load_result

    load_result(result).pgflex.report(output)
    wrote(output)
