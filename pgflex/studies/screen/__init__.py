"""An N-1 study: the outages of single components, ranked by what they do to a plan."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from pgflex.case.effects import already_warned
from pgflex.case.kinds import ADDED, is_simulation
from pgflex.case.time import Duration, format_duration, parse_duration, parse_moment, time_step
from pgflex.constants import INJECTIONS
from pgflex.errors import CaseError, SolveError, require_flags
from pgflex.io.files import PathLike
from pgflex.options import METHODS, OPTIONS, ModelOptions, Options, StageOptions
from pgflex.results.additions import CUSTOM_COST
from pgflex.results.load import as_result
from pgflex.results.seam import options_of
from pgflex.results.whole import whole_result
from pgflex.simulator.replay import with_standard_case
from pgflex.studies.outage import labels_of, tables_with_outages
from pgflex.studies.screen.findings import INTACT, Findings, Outage
from pgflex.studies.screen.reaction import react
from pgflex.studies.screen.rest import Rest
from pgflex.studies.screen.survival import Surprise, touches_gas
from pgflex.sweeps.points import for_workers
from pgflex.sweeps.pool import Failure, attempt, run_points, runs_here


def screen(
    result: xr.Dataset | PathLike,
    start: Any = None,
    horizon: Duration | None = None,
    *,
    store: PathLike | None = None,
    retry: bool = False,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    **components: Any,
) -> pd.DataFrame:
    """Take components out one at a time, as in `screen(result, "12:00", pipe=True)`, and rank the outages.

    Each outage comes by surprise, finds the system as the plan has it at `start`, and lasts to the end.

    Args:
        result: The plan: a schedule from `solve` or `rolling`.
        start: The start of one of its steps; by default the first.
        horizon: How far to look beyond `start`, as in "24h"; by default to the end of the plan.
        store, retry, workers, client, progress: As in `pgflex.sweep`.
        **components: For each table, True for all its rows, a label, or a list of labels. By default all
            that can be out of service. Options of `solve` that keep the model, such as `time_limit`,
            `method`, `hold` or `customise`, may be given too.

    Returns:
        A row for each outage, worst first, with its `table` and `label`. If nobody reacts, the gas network
        `survives` for so many hours, until `limit` breaks at `where`. The best reaction has an `extra_cost`
        over the best without the outage, and `gas_shed` in kg and `power_shed` in MWh. Its `status` is as
        in a result. Where there is no schedule, `message` says why.
    """
    require_flags(retry=retry)
    given = as_result(result)
    plan = with_standard_case(whole_result(given, "screen", all_steps=False))
    if plan.sizes["time"] != plan.attrs["steps"]:
        raise CaseError("screen needs all the steps of a plan. Choose a part of it by start and horizon.")
    if is_simulation(plan):
        raise CaseError("screen needs a schedule, from pgflex.solve or pgflex.rolling, and no simulation.")
    known = {*OPTIONS, "customise", *(name for each in METHODS.values() for name in vars(each.options))}
    named = {name: components.pop(name) for name in list(components) if name not in known}
    outages, steps, options = _outages(plan, named), _steps(plan, start, horizon), _options(given, components)
    call = _call if runs_here(workers, client) else for_workers(_call, [options.get("customise")])
    findings = Findings(plan, steps, options, outages, store, retry)

    replayed = [
        each for each in outages if touches_gas(plan, *each) and not findings.recall(("survival", each))
    ]
    with already_warned():
        rest = Rest.of(plan, steps, options, given)
        needs_replay = replayed or (options["hold"] and "pipe" in plan.dims)
        surprise = attempt(Surprise.of, plan, steps) if needs_replay else None
        if isinstance(surprise, Surprise) and surprise.seam:  # a reaction that holds goes on from there
            rest = replace(rest, seam=replace(rest.seam, replayed=surprise.seam.replayed))
        intact = findings.recall(("reaction", INTACT)) or _intact(rest, findings)
    tasks: list[tuple] = [
        (("reaction", each), (react, rest, intact, *each))
        for each in outages
        if not findings.recall(("reaction", each))
    ]
    tasks += [(("survival", each), (_survival, surprise, *each)) for each in replayed]
    run_points(call, tasks, len(tasks), findings.keep, workers, client, progress)
    return findings.table()


def _call(function: Callable, *arguments: Any) -> xr.Dataset:
    with already_warned():
        return function(*arguments)


def _survival(surprise: Surprise | Failure, table: str, label: str) -> xr.Dataset:
    if isinstance(surprise, Failure):
        raise SolveError(f"The plan's own replay fails. {surprise.message}")
    return surprise.survival(table, label)


def _intact(rest: Rest, findings: Findings) -> xr.Dataset:
    """Not the plan itself, which may be dearer than need be, as one that holds or one of `rolling` is."""
    try:
        intact = rest.solve()
    except SolveError as error:
        message = f"Even without an outage, no schedule was found to go on from the plan at start. {error}"
        raise SolveError(message, error.status, error.conflicts) from None
    findings.keep(("reaction", INTACT), intact)
    return intact


def _outages(plan: xr.Dataset, named: dict[str, Any]) -> list[Outage]:
    outages = [
        (table, label)
        for table, rows in (named or dict.fromkeys(tables_with_outages(plan), True)).items()
        if rows is not False and rows is not None
        for label in labels_of(plan, table, plan.indexes.get(table, ()) if rows is True else rows)
    ]
    if not outages:
        raise CaseError("There is no outage to screen. Name what to take out, as in pipe=True or pipe=['5'].")
    return list(dict.fromkeys(outages))


def _steps(plan: xr.Dataset, start: Any, horizon: Duration | None) -> range:
    times, step = plan.indexes["time"], time_step(plan)
    moment = times[0] if start is None else parse_moment(start, times[0])
    if moment not in times:
        raise CaseError(
            f"start is {moment}. Give a time from {times[0]} to {times[-1]}, on the plan's steps of "
            f"{format_duration(step)}."
        )
    steps = range(times.get_loc(moment), len(times))
    count = len(steps) if horizon is None else parse_duration(horizon, "horizon") / step
    if count % 1 or count > len(steps):
        raise CaseError(
            f"horizon is {horizon!r}. Give a multiple of {format_duration(step)}, and at most the "
            f"{format_duration(len(steps) * step)} that the plan has left."
        )
    return steps[: int(count)]


def _options(plan: xr.Dataset, given: dict[str, Any]) -> dict[str, Any]:
    """The plan's own, but for `hold`, and those that the user gives."""
    if fixed := sorted(given.keys() & vars(ModelOptions())):
        raise CaseError(
            f"screen takes {fixed[0]} from the plan, so that costs compare. Solve the plan with it."
        )
    is_custom = {"customise", CUSTOM_COST} & plan.attrs.keys() or any(
        name in INJECTIONS.values() or each.attrs.get("units") == ADDED for name, each in plan.items()
    )
    if is_custom and "customise" not in given:
        raise CaseError(
            "The plan has equations of your own. Pass the function that adds them as customise, or "
            "customise=None to react without them."
        )
    own: dict[str, Any] = options_of(plan) | {"hold": False, "initial": "steady"}  # the seam gives the state
    if (method := StageOptions.among(own | given).method) != own["method"]:
        foreign = {"starts", *vars(METHODS[own["method"]].options)}
        own = {name: value for name, value in own.items() if name not in foreign} | {"method": method}
    Options.of(options := own | given).require_fit()
    return options
