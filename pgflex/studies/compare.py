"""Methods and physics side by side."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr

from pgflex.case.effects import already_warned
from pgflex.case.scenarios import scenarios_of, standard_for
from pgflex.case.standard import as_list
from pgflex.errors import CaseError, SolveError
from pgflex.io.files import PathLike
from pgflex.io.load import as_case
from pgflex.options import Options
from pgflex.problem import solve
from pgflex.results.measures import cost_by_part, figures
from pgflex.results.summary import amount
from pgflex.simulator.replay import replay as replay_schedule
from pgflex.simulator.verdict import holds
from pgflex.sweeps.points import checked_options

_MEASURES = ["gap_max", "gap_rms", "linepack_used", "gas_shed", "power_shed"]
_PART = "cost_"
_UNITS = {"linepack_used": "kg", "gas_shed": "kg", "power_shed": "MWh", "solve_time": "s"}


def compare(
    case: xr.Dataset | PathLike,
    methods: str | Sequence[str] = ("nlp", "slp", "pelp"),
    physics: str | Sequence[str] = "dy",
    *,
    replay: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Solve a case in several ways, one after another, and return a row for each.

    The columns are status, cost, lower_bound, gap_max and gap_rms (the relaxation gap), linepack_used (kg),
    gas_shed (kg), power_shed (MWh), solve_time (s) and message. With `replay`, there is also the verdict of
    `pgflex.replay`, and with `hold` that and hold_premium. The parts of the cost come last, as in
    cost_gas_shedding.
    The options are those of `pgflex.solve`; `time_limit` holds for each row.
    """
    case = standard_for(as_case(case), options.get("first_stage"))
    runs = {
        (each, method): checked_options(case, options | {"physics": each, "method": method})
        for each in as_list(physics)
        for method in as_list(methods)
    }
    columns = ["status", "cost", "lower_bound", *_MEASURES, "solve_time", "message"]
    columns += ["hold_premium", "verdict"] if options.get("hold") else ["verdict"] * replay
    index = pd.MultiIndex.from_tuples(runs, names=["physics", "method"])
    with already_warned():
        rows = [_row(case, run, replay) for run in runs.values()]
    parts = dict.fromkeys(name for row in rows for name in row if name.startswith(_PART))
    return pd.DataFrame(rows, index, [*columns, *parts])


def as_text(table: pd.DataFrame) -> str:
    """A comparison for the terminal. Verdicts, and the reasons for missing schedules, go below the table."""
    formats = dict.fromkeys(("cost", "lower_bound", "hold_premium"), amount) | dict.fromkeys(
        ("gap_max", "gap_rms"), "{:.1e}".format
    )
    formats |= dict.fromkeys(_UNITS, "{:,.1f}".format) | {"status": str}
    cells = {name: table[name].map(formats[name], na_action="ignore") for name in table if name in formats}
    shown = pd.DataFrame(cells).rename(columns={name: f"{name} [{unit}]" for name, unit in _UNITS.items()})
    notes = pd.concat(
        [table.loc[table["cost"].isna(), "message"], table.get("verdict", table["message"].head(0)).dropna()]
    )
    lines = [f"{physics} {method}: {note}" for (physics, method), note in notes.items()]
    parts = table.filter(regex=f"^{_PART}").rename(columns=lambda name: name.removeprefix(_PART))
    parts = parts.loc[:, (parts.abs() > 1e-6 * table["cost"].abs().max()).any()].dropna(how="all")
    if parts.size:
        lines = ["", "cost by part", parts.map(amount).reset_index().to_string(index=False), *lines]
    return "\n".join([shown.reset_index().fillna("-").to_string(index=False), *lines])


def _row(case: xr.Dataset, options: dict[str, Any], replay: bool) -> dict[str, Any]:
    if options.get("hold") or options.get("track_hydrogen"):
        try:
            Options.of(options).require_fit()
        except CaseError as error:  # the other rows may still work
            return {"status": "failed", "message": str(error)}
    try:
        result = solve(case, **options)
    except SolveError as error:
        return {"status": error.status, "message": str(error)}
    found = figures(result)
    row = {name: result[name].item() for name in ("status", "cost", "lower_bound", "solve_time")}
    row |= {name: found[name] for name in _MEASURES} | {"message": result.attrs["message"]}
    row |= {_PART + name: part for name, part in cost_by_part(result).items()}
    if options.get("hold"):
        row |= {"hold_premium": result["hold_premium"].item(), "verdict": result.attrs["verdict"]}
    elif replay and "pipe" in result.dims:
        try:
            row["verdict"] = min(map(replay_schedule, scenarios_of(result)), key=holds).attrs["verdict"]
        except SolveError as error:
            row["verdict"] = f"Does not hold: {error}"
    return row
