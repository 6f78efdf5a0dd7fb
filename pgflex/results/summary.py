"""Describe a case, a result or a sweep in a few lines."""

import json
from collections.abc import Iterator
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.hydrogen import tracked
from pgflex.case.kinds import is_joint, is_plan, is_result, is_sweep, is_two_stage, without_additions
from pgflex.case.modes import has_free_modes
from pgflex.case.periods import IN_A_PLAN, OUTSIDE_A_PLAN
from pgflex.case.scenarios import FIRST_STAGE, scenarios_of
from pgflex.case.schema import FIELDS, PERIOD, TABLES, by_step, filled, outer_dim
from pgflex.case.sizes import can_build, sizes_of, without_unbuilt
from pgflex.case.standard import standardise
from pgflex.case.time import format_duration, time_step
from pgflex.check.base import TOLERANCES
from pgflex.components.station import MODES, STATIONS
from pgflex.results import measures
from pgflex.results.plan import built_rows
from pgflex.results.whole import check, whole_result, with_own_cost

_MOST_BUILT = 30


class Summary(str):
    """A summary is text for a terminal, which a notebook shows as a table."""

    html: str

    def __new__(cls, text: str, html: str = "") -> "Summary":
        made = super().__new__(cls, text)
        made.html = html
        return made

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


def summary(dataset: xr.Dataset) -> Summary:
    if is_sweep(dataset):
        return _sweep(dataset)
    rows = summary_rows(dataset)
    width = max(len(name) for name, _ in rows)
    cell = '<{0} style="text-align: left; white-space: pre-wrap">{1}</{0}>'.format
    html = "".join(f"<tr>{cell('th', escape(name))}{cell('td', escape(text))}</tr>" for name, text in rows)
    return Summary("\n".join(f"{name:<{width}}  {text}" for name, text in rows), f"<table>{html}</table>")


def summary_rows(dataset: xr.Dataset) -> list[tuple[str, str]]:
    """Return the lines of a result's or a case's summary, as (name, text)."""
    if is_result(dataset):
        return result_rows(dataset)
    return _case_rows(standardise(dataset, allow_extra_dims=True, candidates=True))


def points_of(study: xr.Dataset) -> pd.DataFrame:
    """Return a table with a row for each point of a sweep."""
    points = study[["status", "cost", "solve_time", "message"]].reset_coords(drop=True)
    return (points if points["cost"].ndim else points.expand_dims(point=[1])).to_dataframe()


def _sweep(study: xr.Dataset) -> Summary:
    """A line for each point, and the reasons for those without a schedule."""
    table = points_of(study)
    failed = table.loc[table["cost"].isna(), "message"]
    reasons = [f"{label}: {message}" for label, message in failed.head(5).items()]
    shown = table.drop(columns="message").rename(columns={"solve_time": "time [s]"}).reset_index()
    formats = {"cost": amount, "time [s]": "{:.1f}".format}
    style: dict = {"index": False, "formatters": formats, "na_rep": "-", "max_rows": 60}
    notes = "".join(f"<p>{escape(reason)}</p>" for reason in reasons)
    return Summary("\n".join([shown.to_string(**style), *reasons]), shown.to_html(**style) + notes)


def amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value + 0.0:,.6g}"


def _horizon(dataset: xr.Dataset) -> str:
    step, start = format_duration(time_step(dataset)), dataset.indexes["time"][0]
    return f"{dataset.sizes['time']} × {step} from {start:%Y-%m-%d %H:%M}"


def _count(case: xr.Dataset, table: str) -> tuple[str, str]:
    if table == "wind_farm" and set(kinds := measures.kinds(case)) != {"wind"}:
        counts = (f"{own.sum(table).values.max()} {kind}" for kind, own in kinds.items())
        return "variable plant", ", ".join(counts)
    return table.replace("_", " "), str(case.sizes[table])


def _case_rows(case: xr.Dataset) -> list[tuple[str, str]]:
    rows = [("case", str(case.attrs.get("name", "unnamed"))), ("time", _horizon(case))]
    rows += [_count(case, table) for table in TABLES if table in case.dims]
    if "pipe" in case.dims:
        rows.append(("total pipe length", f"{case['pipe_length'].sum('pipe').max().item():,.0f} km"))
    for field in (field for field in FIELDS.values() if field.time == "always" and field.name in case):
        parts = {field.name.replace("_", " "): case[field.name].variable}
        if field.name == "wind_available":
            kinds = measures.kinds(case)
            parts = {f"{kind} available": case[field.name].variable * own for kind, own in kinds.items()}
        for name, part in parts.items():
            total = part.sum(field.table).values
            rows.append((name, f"{total.min():,.1f} to {total.max():,.1f} {field.unit}"))
    offers = (
        f"{size.name.replace('_', ' ')} {can_build(case, size.name).sum(size.table).values.max()}"
        for size in sizes_of(case)
    )
    rows += [("invest may build", text)] if (text := ", ".join(offers)) else []
    rows += [_periods(case)] if outer_dim(case) == PERIOD and case["period_weight"].ndim == 1 else []
    rows += _off_the_year(case) if {"sum_error", "peak_error", "profile"} <= set(case.coords) else []
    notes = (key for key in ("source", "not_modelled") if key in case.attrs)
    return rows + [(key.replace("_", " "), case.attrs[key]) for key in notes]


def _periods(dataset: xr.Dataset) -> tuple[str, str]:
    often = some([amount(each) for each in dataset["period_weight"].values], 8)
    return "periods", f"{dataset.sizes[PERIOD]}, with weights of {often} a year"


def _off_the_year(days: xr.Dataset) -> Iterator[tuple[str, str]]:
    """For each field, how far the typical days are off in its worst row."""
    errors = days[["sum_error", "peak_error"]].to_dataframe()[["sum_error", "peak_error"]]
    for name, own in errors.groupby(lambda profile: profile.partition(" ")[0], sort=False):
        total, peak = (max(own[each], key=abs) for each in own)
        yield f"{name} is off", f"by up to {total:+.1%} in its sum, and {peak:+.1%} in its peak"


def result_rows(result: xr.Dataset) -> list[tuple[str, str]]:
    """Return the lines of a result's summary, as (name, text)."""
    result = (
        with_own_cost(without_additions(result)) if is_joint(result) else whole_result(result, "A summary")
    )
    figures = measures.figures(result)
    settings = result.attrs
    run = [settings["method"], _horizon(result)]
    run += [f"physics {settings['physics']}", f"dx {settings['dx']}"] if "pipe" in result.dims else []
    rows = [
        ("case", str(settings.get("name", "unnamed"))),
        ("run", ", ".join(run)),
        ("status", f"{result['status'].item()} ({settings['message']})"),
    ]
    if is_two_stage(result):
        spread = _spread(result["scenario_cost"].values)
        rows.append(("scenarios", f"{result.sizes['scenario']} that share {_shared(result)}, {spread}"))
    if is_yearly := is_plan(result) and is_joint(result):
        rows.append(_periods(result))
    if costs := json.loads(settings.get("costs_of_starts", "[]")):
        found = [cost for cost in costs if cost is not None]
        rows.append(("starts", f"{len(found)} of {len(costs)} found a schedule, {_spread(found)}"))
    rows += [("verdict", settings["verdict"])] if "verdict" in settings else []
    if np.isfinite(cost := result["cost"].item()):
        title = "yearly cost" if is_yearly else "expected cost" if is_two_stage(result) else "cost"
        rows.append((title, f"{amount(cost)} currency"))
        for name, part in measures.cost_by_part(result).items():
            rows += [(f"  {name.replace('_', ' ')}", amount(part))] if abs(part) > 1e-6 * abs(cost) else []
        if "verdict" in settings and np.isfinite(premium := result["hold_premium"].item()):
            share = 100 * premium / max(abs(cost - premium), 1e-9)
            rows.append(("hold premium", f"{amount(premium)} currency, {share:.3f} % on a plain solve"))
        bound = result["lower_bound"].item()
        known = f"{amount(bound)} currency, gap {100 * figures['optimality_gap']:.4f} %"
        rows.append(("lower bound", known if np.isfinite(bound) else "not computed"))
    rows += _built(result) if is_plan(result) else []
    shed = [f"{abs(figures['gas_shed']):,.0f} kg of gas"] if "gas_shed" in result else []
    shed += [f"{abs(figures['power_shed']):,.1f} MWh of power"] if "power_shed" in result else []
    rows += [("shedding", ", ".join(shed) + _doubt_of_shedding(result))] if shed else []
    for kind, lost in measures.curtailed(result).items():
        rows.append((f"{kind} curtailed", f"{abs(lost):,.1f} MWh"))
    if "pressure" in result:
        rows.append(("pressure", f"{result['pressure'].min():.2f} to {result['pressure'].max():.2f} bar"))
        rows.append(("linepack used", f"{figures['linepack_used']:,.0f} kg"))
    rows += [("hydrogen", _hydrogen(result))] if tracked(result) else []
    rows += [*_switching(without_unbuilt(result)), ("physics error", _largest_error(result))]
    rows += [*_without_price(result), *_unused(result)]
    return [*rows, ("time", f"{result['solve_time'].item():.1f} s")]


def _built(plan: xr.Dataset) -> list[tuple[str, str]]:
    """The dearest first."""
    found = sorted(built_rows(plan), key=lambda row: -abs(row[-1]))
    rows = [("built", f"for {amount(plan['build_cost'].item())} currency a year" if found else "nothing")]
    for name, size, unit, cost in found[:_MOST_BUILT]:
        rows.append((f"  {name}", f"{amount(size)} {unit}, " * bool(unit) + f"for {amount(cost)}"))
    return rows + [("  and", f"{len(found) - _MOST_BUILT} more")] * (len(found) > _MOST_BUILT)


def _hydrogen(result: xr.Dataset) -> str:
    """`restore` keeps a volume, so say what energy the pipes lose as hydrogen takes the place of gas."""
    share = result["hydrogen_share"]
    richest = share.max(set(share.dims) - {"node"}).to_series()
    text = f"up to {100 * richest.max():.2f} % by moles, at node {richest.idxmax()}"
    if "pipe" not in result.dims or result.attrs["physics"] == "st":
        return text
    lost = max(map(measures.energy_lost, scenarios_of(result)))
    return text + f"; the pipes end with {lost:,.0f} MWh less than they began" * bool(lost >= 1)


def _doubt_of_shedding(result: xr.Dataset) -> str:
    trace = TOLERANCES["MW"]  # and as much in kg/s
    sheds = any(name in result and result[name].max() > trace for name in ("gas_shed", "power_shed"))
    if not sheds or result["status"].item() == "optimal" or not has_free_modes(result):
        return ""
    return ". Other states of the valves and stations may serve it, since these are not proven the best"


def _shared(result: xr.Dataset) -> str:
    parts = []
    for name, labels in json.loads(result.attrs["first_stage"]).items():
        is_in = filled(result, f"{FIRST_STAGE[name]}_in_service")
        is_in = is_in if labels is None else is_in[..., result.indexes[FIRST_STAGE[name]].isin(labels)]
        parts.append(
            name + (f" of {some(labels)}" if labels else "") + " while in service" * (not is_in.all())
        )
    has_state = "pipe" in result.dims and result.attrs["physics"] != "st"
    return "; ".join(parts) or ("the initial state" if has_state else "no decision")


def _spread(costs: Any) -> str:
    return f"at costs of {amount(min(costs))} to {amount(max(costs))}"


def _switching(result: xr.Dataset) -> Iterator[tuple[str, str]]:
    """What is out of service or in another mode than active, and when; and how many plants are on."""
    flags = {table: ~result[name] for table in TABLES if (name := f"{table}_in_service") in result}
    if out := [f"{table} {text}" for table, flag in flags.items() for text in _when(result, flag, table)]:
        yield "out of service", some(out, between="; ")
    states = {table: result[f"{table}_state"] for table in STATIONS if f"{table}_state" in result}
    for mode in MODES[1:]:
        if found := [text for table, state in states.items() for text in _when(result, state == mode, table)]:
            yield f"stations: {mode}", some(found, between="; ")
    if "commitment" in result:
        count = result["commitment"].sum("generator")
        yield "plants on", f"{count.min():.0f} to {count.max():.0f} of {result.sizes['generator']}"


def _when(result: xr.Dataset, condition: xr.DataArray, table: str) -> Iterator[str]:
    """Each row that ever meets the condition, with the times, and the scenarios unless it is so in all."""
    times, step = result.indexes["time"], time_step(result)
    clock = "%H:%M" if times[0].date() == times[-1].date() else "%Y-%m-%d %H:%M"
    bounds = times.append(times[-1:] + step)
    is_met = by_step(result, condition.variable).reshape(-1, len(times), result.sizes[table])
    for row in np.flatnonzero(is_met.any(axis=(0, 1))):
        for steps in (each for each in np.unique(is_met[..., row], axis=0) if each.any()):
            changes = bounds[np.diff(steps, prepend=False, append=False)].strftime(clock)
            spans = [f"{start} to {end}" for start, end in zip(changes[::2], changes[1::2], strict=True)]
            text = "throughout" if steps.all() else f"from {some(spans, 3)}"
            if not (is_same := (is_met[..., row] == steps).all(axis=1)).all():
                dim = outer_dim(result)
                text += f" in {dim} {some([str(each) for each in result[dim].values[is_same]])}"
            yield f"{result[table].values[row]} {text}"


def _ever(condition: xr.DataArray, table: str) -> list[str]:
    return condition[table].values[condition.any(set(condition.dims) - {table}).values].tolist()


def some(labels: list[str], most: int = 5, between: str = ", ") -> str:
    return between.join(labels[:most]) + (f" and {len(labels) - most} more" if len(labels) > most else "")


def _largest_error(result: xr.Dataset) -> str:
    table = check(result).drop(["cost", "expected_cost", "yearly_cost", "build_cost"], errors="ignore")
    name = (table["error"] / table["tolerance"]).idxmax()
    worst = table.loc[name]
    verdict = "within tolerance" if worst["ok"] else "above tolerance"
    verdict += "" if worst["ok"] or worst["promised"] else ", so the schedule is not physical"
    return f"{worst['error']:.2g} {worst['unit']} in {name} at {worst['where']}, {verdict}"


def _without_price(result: xr.Dataset) -> Iterator[tuple[str, str]]:
    for carrier, table in (("gas", "node"), ("power", "bus")):
        if (name := f"{carrier}_price") in result and (cut_off := result[name] == np.inf).any():
            steps = f"in {len(_ever(cut_off, 'time'))} of {result.sizes['time']} steps"
            places = f"{table} {some(_ever(cut_off, table))}"
            yield f"{carrier} price", f"infinite {steps}: no more can be delivered to {places}"


def _unused(result: xr.Dataset) -> list[tuple[str, str]]:
    """Data that the settings left out of the case, or the case out of its file."""
    has_ramps = "ramp_up" in result and (np.minimum(result["ramp_up"], result["ramp_down"]) < np.inf).any()
    has_slopes = "pipe" in result.dims and np.ptp(result["node_elevation"].values) > 0
    unused = ["ramp limits (use ramps)"] if has_ramps and not result.attrs["ramps"] else []
    unused += ["elevation (use gravity)"] if has_slopes and not result.attrs["gravity"] else []
    unused += ["hydrogen_max (use track_hydrogen)"] * (
        "hydrogen_max" in result and "hydrogen_share" not in result
    )
    notes = [note for note in result.attrs.get("not_modelled", "").split("; ") if "gravity=True" not in note]
    notes = [note for note in notes if not note.startswith(OUTSIDE_A_PLAN if is_plan(result) else IN_A_PLAN)]
    rows = [("not applied", ", ".join(unused)), ("not modelled", "; ".join(notes))]
    return [row for row in rows if row[1]]
