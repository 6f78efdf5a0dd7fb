"""The commands that start from a saved schedule."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import pgflex
from pgflex.case.schema import TABLES
from pgflex.cli import flags
from pgflex.cli.output import Output, Target, write_csv
from pgflex.errors import CaseError


def replay(
    result: flags.Result,
    output: Output,
    changes: flags.Changes,
    dt: Annotated[str | None, Option(help="The step. By default 1min.")] = None,
    dx: Annotated[str | None, Option(help="The longest pipe segment. By default 5km.")] = None,
    case: Annotated[
        str | None, Option(help="A case with other gas demand or outages, to run the schedule against.")
    ] = None,
    track_hydrogen: Annotated[
        bool | None, Option(help="By default if the schedule does, or there is a hydrogen_max.")
    ] = None,
    strict: Annotated[bool, Option("--strict", help="Exit with 1 unless the schedule holds.")] = False,
) -> None:
    """Run a schedule through the dynamic physics on a fine mesh, and say whether it holds.

    What --set and --outage change comes as a surprise.
    """
    output.check(result)
    output.check(case or result)
    from pgflex.simulator.verdict import holds

    schedule = pgflex.load_result(result)
    other = changes.applied_to(case or result) if case or changes.settings or changes.outages else None
    replayed = pgflex.replay(schedule, dt, dx, case=other, track_hydrogen=track_hydrogen)
    verdict, violations = replayed.attrs["verdict"], replayed.pgflex.violations()
    table = violations.to_string(index=False, max_rows=20, float_format="{:.3g}".format)
    text = f"{verdict}\n{table}" if len(violations) else verdict
    output.say(text, holds=holds(replayed), verdict=verdict, violations=violations)
    output.save(replayed)
    if strict and not holds(replayed):
        raise Exit(1)


def screen(
    result: flags.Result,
    output: Output,
    outage: Annotated[
        list[str] | None,
        flags.repeated("TABLE[=LABELS]", "What to take out, as in pipe or pipe=5,6. By default everything."),
    ] = None,
    start: Annotated[str | None, Option(help="When the outages begin. By default in the first step.")] = None,
    horizon: Annotated[str | None, Option(help="How far to look. By default to the end.")] = None,
    method: Annotated[str | None, Option(help="The method of the reactions. By default the plan's.")] = None,
    hold: Annotated[bool, Option("--hold", help="Find reactions whose replays hold.")] = False,
    time_limit: Annotated[float | None, Option(help="Seconds for each reaction.")] = None,
    customise: Annotated[
        str | None, Option(metavar="FILE:FUNCTION", help="The function that the plan was solved with.")
    ] = None,
    store: flags.Store = None,
    retry: flags.Retry = False,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
) -> None:
    """Take components out of a schedule one at a time, and rank the outages. The output is CSV."""
    output.check(result, ".csv")
    from pgflex.sweeps.pool import connect

    options: dict[str, Any] = {
        "method": method,
        "time_limit": time_limit,
        "customise": customise and flags.function_of(customise),
    }
    given = {name: value for name, value in options.items() if value is not None} | _rows(outage or [])
    with connect(scheduler) as client:
        table = pgflex.screen(
            result,
            start,
            horizon,
            hold=hold,
            store=store,
            retry=retry,
            workers=workers,
            client=client,
            **given,
        )
    formats = {"survives": "{:.2f}", "extra_cost": "{:,.2f}", "gas_shed": "{:,.0f}", "power_shed": "{:,.1f}"}
    units = {"survives": "survives [h]", "gas_shed": "gas_shed [kg]", "power_shed": "power_shed [MWh]"}
    shown = table.assign(**{name: table[name].map(form.format, "ignore") for name, form in formats.items()})
    text = shown.drop(columns="message").rename(columns=units).to_string(index=False, na_rep="")
    remarks = [f"{row.table} {row.label}: {row.message}" for row in table.itertuples() if row.message]
    output.say("\n".join([text, *remarks]), outages=table)
    output.save(table, write_csv)


def _rows(texts: list[str]) -> dict[str, Any]:
    """Read --outage: for each table, its labels, or True for all."""
    rows: dict[str, Any] = {}
    for table, equals, labels in (map(str.strip, text.partition("=")) for text in texts):
        if table not in TABLES:
            raise CaseError(f"--outage: there is no table {table!r}. Write it as pipe, or as pipe=5,6.")
        rows[table] = not equals or rows.get(table) is True or [*rows.get(table, []), *flags.split(labels)]
    return rows


def flexibility(
    result: flags.Result,
    output: Output,
    duration: Annotated[str, Option(help="How long the change lasts.")] = "2h",
    plants: Annotated[
        str | None, Option(help="Gas-fired plants, separated by commas. By default all.")
    ] = None,
    starts: Annotated[str | None, Option(help="Start times, as in 08:00,18:00. By default all.")] = None,
    until: Annotated[str, Option(help="Limits hold to the end of the horizon, or of the draw.")] = "horizon",
    dt: Annotated[str | None, Option(help="The step. By default the schedule's.")] = None,
    dx: Annotated[str | None, Option(help="The longest pipe segment. By default the schedule's.")] = None,
    workers: flags.Workers = None,
) -> None:
    """Find how much more or less gas the plants could draw than a schedule says."""
    output.check(result)
    chosen, times = (None if text is None else flags.split(text) for text in (plants, starts))
    found = pgflex.flexibility(
        result, duration, plants=chosen, starts=times, until=until, dt=dt, dx=dx, workers=workers
    )
    table = found.drop_dims("generator").to_dataframe(["direction", "time"])
    units = {name: unit for name in table if (unit := found[name].attrs.get("units", "1")) != "1"}
    shown = table.rename(columns={name: f"{name} [{unit}]" for name, unit in units.items()})
    text = shown.reset_index().to_string(index=False, float_format="{:,.1f}".format)
    output.say(text, duration=found.attrs["duration"], units=units, flexibility=table)
    output.save(found)


def statistics(
    result: Annotated[Path, Argument(help="A saved result or sweep, or the folder of a stored sweep.")],
    output: Output,
    by: Annotated[str | None, Option(help="A period as pandas names it: D for days, MS for months.")] = None,
) -> None:
    """Tabulate energy, money and emissions by component, and perhaps write that as CSV."""
    output.check(result, ".csv")
    table = (pgflex.open_sweep if result.is_dir() else pgflex.load_result)(result).pgflex.statistics(by)
    units = table.attrs["units"]
    shown = table.rename(columns={name: f"{name} [{unit}]" for name, unit in units.items() if unit != "1"})
    text = shown.round(2).add(0.0).to_string(float_format="{:,.2f}".format, na_rep="-")
    output.say(text, units=units, statistics=table)
    output.save(shown, write_csv)


def report(result: flags.Result, path: Target = None) -> None:
    """Write a result as one HTML page, by default beside it."""
    output = Output(path or result.with_suffix(".html"))
    output.check(result, ".html")
    from pgflex.plot.report import write_report

    output.save(pgflex.load_result(result), write_report)
