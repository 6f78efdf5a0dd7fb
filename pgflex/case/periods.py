"""The case of a plan: periods that count with their weights, and sizes that they share."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.effects import warn
from pgflex.case.scenarios import along_one
from pgflex.case.schema import PERIOD, SCENARIO, filled
from pgflex.case.sizes import BUILD_FIELDS, as_field, can_build, growth, sizes_of, taken_back
from pgflex.case.standard import extra_dims, standardise
from pgflex.case.time import time_step
from pgflex.errors import CaseError

YEAR = pd.Timedelta(days=365)
IN_A_PLAN, OUTSIDE_A_PLAN = "in invest, ", "investment of"  # how such notes in `not_modelled` begin


def standard_plan(case: xr.Dataset) -> xr.Dataset:
    """Return the standard case of `invest`. It has periods, and nothing that an earlier plan has built."""
    case = _with_periods(standardise(case, allow_extra_dims=True, candidates=True))
    if SCENARIO in extra_dims(case):
        raise CaseError(
            "invest takes no scenarios. Make each a period, with its probability in period_weight, or plan "
            "for each alone with pgflex.sweep."
        )
    case = with_growth(along_one(case, PERIOD))
    if problems := list(_problems(case)):
        raise CaseError(problems)
    case = taken_back(case)
    for message in _remarks(case):
        warn(message)
    return case if "storage" in case.dims else case.drop_vars("period_days", errors="ignore")


def _with_periods(case: xr.Dataset) -> xr.Dataset:
    if PERIOD not in case.dims:
        weight = case.variables.get(
            "period_weight", xr.Variable((), YEAR / time_step(case) / case.sizes["time"])
        )
        labels = [case[PERIOD].item() if PERIOD in case.coords and not case[PERIOD].ndim else "year"]
        case = case.drop_vars([PERIOD, "period_days"], errors="ignore").assign_coords({PERIOD: labels})
    elif (weight := case.variables.get("period_weight")) is None:  # type: ignore[assignment]
        raise CaseError("The case has periods but no period_weight. Give how often each comes in a year.")
    return case.assign(
        period_weight=as_field("period_weight", weight * xr.Variable(PERIOD, np.ones(case.sizes[PERIOD])))
    )


def with_growth(case: xr.Dataset) -> xr.Dataset:
    """Return the case with the usual growth spelt out, since that follows from its own steps."""
    own = ((size, limit) for size in sizes_of(case) if size.is_adjustable for limit in size.growth)
    shares = {f"{limit}_per_built": growth(case, size, limit) for size, limit in own}
    return case.assign({name: as_field(name, each) for name, each in shares.items()})


def _problems(case: xr.Dataset) -> Iterator[str]:
    for name in (name for name in BUILD_FIELDS if name in case and not name.endswith("_per_built")):
        if PERIOD in case[name].dims:
            yield f"{name} differs by period, but all periods share what is built. Give one value."
            return
    for size in (each for each in sizes_of(case) if not each.is_whole):
        cost, most = (f"{size.name}_build_{each}" for each in ("cost", "max"))
        for row in _rows(case, size.table, (filled(case, cost) <= 0) & (filled(case, most) == np.inf)):
            yield f"{row}: {cost} is not above 0, so its size has no bound. Give a cost, or {most}."
    grows = can_build(case, "generator") & (filled(case, "generator_build_max") > 0)
    for row in _rows(case, "generator", grows & filled(case, "generator_committable")):
        yield (
            f"{row}: a committable plant cannot be sized, since its least output and its starts would be a "
            "product of two choices. Empty its generator_build_cost, or add a plant that is not committable."
        )
    for row in _rows(
        case, "wind_farm", can_build(case, "wind_farm") & _is_zero(case, "wind_available_per_built")
    ):
        yield f"{row}: it has no wind to scale. Give wind_available_per_built, the MW for each MW built."
    runs_back = filled(case, "link_flow_min_per_built") < 0
    for row in _rows(case, "link", runs_back & (filled(case, "link_efficiency") < 1)):
        yield f"{row}: backwards, a link with losses would make power. Give link_flow_min_per_built 0."
    if "storage" in case.dims and "period_days" in case:
        yield from _problems_of_days(case)


def _problems_of_days(case: xr.Dataset) -> Iterator[str]:
    remedy = "Use the days as typical_days gave them, or drop period_days to make each store periodic."
    try:
        counts = np.bincount(period_of_days(case), minlength=case.sizes[PERIOD])
    except (ValueError, IndexError):
        yield f"period_days must name each day from 0 on once. {remedy}"
        return
    if not np.allclose(counts / counts.sum(), case["period_weight"] / case["period_weight"].sum(), rtol=1e-6):
        yield f"period_weight is not in proportion to period_days, so stores would make gas. {remedy}"


def period_of_days(case: xr.Dataset) -> np.ndarray:
    """Return for each day the position of the period that stands for it."""
    days = [np.array(text.split(), dtype=int) for text in np.atleast_1d(case["period_days"].values)]
    order = np.argsort(every := np.concatenate(days))
    if not np.array_equal(every[order], np.arange(len(every))):
        raise ValueError("a day is missing or repeated")
    return np.repeat(np.arange(len(days)), list(map(len, days)))[order]


def _remarks(case: xr.Dataset) -> Iterator[str]:
    notes = case.attrs.get("not_modelled", "").split("; ")
    if own := [note.removeprefix(IN_A_PLAN) for note in notes if note.startswith(IN_A_PLAN)]:
        yield f"invest does not model {'; '.join(own)}."
    power, energy = can_build(case, "battery"), can_build(case, "battery_energy")
    no_energy = ~energy & _is_zero(case, "battery_capacity") & _is_zero(case, "battery_capacity_per_built")
    for row in _rows(
        case, "battery", (power & no_energy) | (energy & ~power & _is_zero(case, "battery_power"))
    ):
        yield (
            f"{row} can gain power or energy, but has none of the other. Give both battery_build_cost and "
            "battery_energy_build_cost."
        )


def _is_zero(case: xr.Dataset, name: str) -> xr.Variable:
    values = filled(case, name).fillna(0)
    return (values == 0).all({"time", PERIOD} & set(values.dims))


def _rows(case: xr.Dataset, table: str, marked: xr.Variable) -> list[str]:
    is_marked = marked.any(set(marked.dims) - {table}).values
    return [f"{table} {label!r}" for label in np.array(case.indexes.get(table, []))[is_marked]]
