"""Warn of whatever a case holds that has no effect, or is unlikely to be meant."""

import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches

import numpy as np
import xarray as xr

from pgflex.case.kinds import is_result
from pgflex.case.real_gas import likely_emissions
from pgflex.case.schema import CASE_DIMS, FIELDS, GAS_DESCRIPTION, GAS_PROPERTIES, filled
from pgflex.case.sizes import SIZES
from pgflex.constants import ATMOSPHERE
from pgflex.errors import PgflexWarning

_SILENT = ContextVar("silent", default=False)  # not a filter of `warnings`, which all threads would share
# A single number, and the table that it acts on.
_NEEDS = dict.fromkeys((*GAS_PROPERTIES, *GAS_DESCRIPTION), "node") | {"base_power": "bus"}
_ONLY_WITH = {f"{table}_shortfall_cost": f"{table}_target" for table in ("storage", "battery")}
_ONLY_WITH |= dict.fromkeys(
    ("reserve_shortfall_cost", "reserve_max", "battery_reserve_max"), "reserve_required"
)
_ONLY_WITH |= {"supply_initial": "supply_ramp"} | dict.fromkeys(
    ("supply_day_elapsed", "supply_daily_owed", "supply_daily_unused"), "supply_daily_min or supply_daily_max"
)
_MOST_BURNT = 20  # MW of gas for each MW: an efficiency of 5 %
_ONLY_WITH |= {field.name: size.fields[0].name for size in SIZES.values() for field in size.fields[1:]}


@contextmanager
def already_warned() -> Iterator[None]:
    """Silence the warnings about a case, for work on parts of one that was checked as a whole."""
    token = _SILENT.set(True)
    try:
        yield
    finally:
        _SILENT.reset(token)


def warn(message: str) -> None:
    """Warn about a case or its file, at the user's own line, except within `already_warned`."""
    if not _SILENT.get():
        callers = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe())]
        level = next((n for n, name in enumerate(callers, 1) if not name.startswith("pgflex.")), 1)
        warnings.warn(message, PgflexWarning, stacklevel=level)


def warn_of_no_effect(case: xr.Dataset, *, complete: bool) -> None:
    """Warn of a standard case's idle or unlikely values. One that is not `complete` may yet gain tables."""
    if _SILENT.get() or is_result(case):  # a result holds its schedule beside its case
        return
    finders = [_unknown, _idle, _unlikely, _dearer_than_shedding, _unlikely_efficiency]
    for find in [*finders, _carbon] if complete else finders:
        for message in find(case):
            warn(message)


def _unknown(case: xr.Dataset) -> Iterator[str]:
    for name, variable in case.variables.items():
        if name in FIELDS or name in CASE_DIMS:
            continue
        typo = get_close_matches(str(name), FIELDS, n=1, cutoff=0.85)
        # Coordinates label things, and sweeps and `sel` leave some behind.
        if name in case.coords and not (typo and variable.dims and set(variable.dims) <= CASE_DIMS):
            continue
        near = typo or get_close_matches(str(name), FIELDS, n=1, cutoff=0.65)
        guess = f"Did you mean {near[0]!r}? " if near else ""
        yield (
            f"{name!r} is not a case variable and has no effect. {guess}"
            "Rename or drop it, or keep it as a note with case.set_coords."
        )
    for name in case.attrs:
        if name in FIELDS:
            yield f"The attribute {name!r} has no effect. Make it a variable, with case.assign({name}=...)."


def _idle(case: xr.Dataset) -> Iterator[str]:
    for name, table in _NEEDS.items():
        if table not in case.dims and _is_set(case, name):
            yield f"{name} has no effect, since the case has no table {table!r}. Add it, or drop {name}."
    if "compressor_bus" in case and "compressor_power_rate" in case:
        idle = (case["compressor_bus"] != "") & (case["compressor_power_rate"] == 0)
        idle = idle & filled(case, "compressor_efficiency").isnull()
        if len(labels := case["compressor"].values[idle.all(set(idle.dims) - {"compressor"}).values]):
            yield (
                f"compressor {labels[0]!r}: compressor_bus has no effect, "
                "since compressor_power_rate is 0. Give that or compressor_efficiency, or empty the bus."
            )
    for name, needed in _ONLY_WITH.items():
        if name in case and not any(each in case for each in needed.split(" or ")):
            yield f"{name} has no effect without {needed}. Give that, or drop {name}."
    for name in ("start_cost", "start_fuel", "stop_cost", "min_up_time", "min_down_time", "initial_up_time"):
        if name in case and not filled(case, "generator_committable").any() and _is_set(case, name):
            yield f"{name} has no effect, since no plant is generator_committable. Set that, or drop {name}."


def _carbon(case: xr.Dataset) -> Iterator[str]:
    burners = ("generator_fuel_rate", "compressor_fuel_share", "compressor_efficiency")
    burns = any(_is_set(case, name) for name in burners)
    emits = _is_set(case, "generator_emissions") or (
        (burns or "electrolyser" in case.dims) and np.any(case.get("gas_emissions", 0))
    )
    if _is_set(case, "carbon_price") and not emits:
        yield (
            "carbon_price has no effect, since nothing in the case emits CO2. "
            "Give generator_emissions, or plants or compressors that burn the network's gas."
        )
    if "node" not in case.dims or "heating_value" not in case or "gas_emissions" not in case:
        return
    stated, likely = case.variables["gas_emissions"], likely_emissions(case.variables["heating_value"])
    is_derived = any(name in case for name in GAS_DESCRIPTION) or (stated == likely).all()
    if _is_set(case, "gas_emissions") and not (burns or is_derived or "electrolyser" in case.dims):
        yield "gas_emissions has no effect, since no plant or compressor burns gas. Add one or drop it."
    is_stale = (stated == FIELDS["gas_emissions"].default) & (stated != likely)
    if burns and "gas_composition" not in case and (where := _first(is_stale)) is not None:
        heat, fitting = _at(where, case.variables["heating_value"], likely)
        yield (
            f"gas_emissions is the default, but a gas of {heat:.4g} MJ/kg emits about {fitting:.3g} kg/kg. "
            "Set it, or change the gas with pgflex.with_gas."
        )


def _unlikely(case: xr.Dataset) -> Iterator[str]:
    if {"generator_committable", "generation_max"} <= set(case.variables):
        never = (case["generation_min"] > case["generation_max"]) & case["generator_committable"]
        if never.ndim == 1 and len(labels := case["generator"].values[never.values]):
            yield f"generator {labels[0]!r} can never run: its generation_min is above its generation_max."
    if "pressure_max" in case and 0 < (highest := case["pressure_max"].min().item()) < ATMOSPHERE:
        yield (
            f"pressure_max is {highest:g} bar at a node, which is below the atmosphere. Pressures are "
            f"absolute: if these are gauge pressures, add {ATMOSPHERE} bar or give them the unit 'barg'."
        )


def _dearer_than_shedding(case: xr.Dataset) -> Iterator[str]:
    """Compared with the dearest load, since one that may be interrupted cheaply is no mistake."""
    if "supply_cost" not in case or "gas_shed_cost" not in case:
        return
    price, shedding = case.variables["supply_cost"], case.variables["gas_shed_cost"]
    shedding = shedding.reduce(np.max, "gas_load")
    # The checks refuse an infinite price and a negative cost of shedding.
    if where := _first((price > shedding) & (price < np.inf) & (shedding >= 0)):
        cost, limit = _at(where, price, shedding)
        yield (
            f"supplier {case['supplier'].values[where['supplier']]!r}: supply_cost comes to {cost:.4g} "
            f"currency/kg, above the gas_shed_cost of {limit:.4g}, so shedding is cheaper than its gas. "
            "If the price is for a MWh or an MMBtu, state that unit, as in 'supply_cost [EUR/MWh]'. "
            "Otherwise raise gas_shed_cost."
        )


def _unlikely_efficiency(case: xr.Dataset) -> Iterator[str]:
    if "generator_fuel_rate" not in case or "heating_value" not in case or "node" not in case.dims:
        return
    rate = case.variables["generator_fuel_rate"]
    burnt = rate * case.variables["heating_value"]  # MW of gas for each MW
    if where := _first((burnt > 0) & (burnt < np.inf) & ((burnt < 1 - 1e-9) | (burnt > _MOST_BURNT))):
        given, heat = _at(where, rate, burnt)
        yield (
            f"generator {case['generator'].values[where['generator']]!r}: a generator_fuel_rate of "
            f"{given:.4g} kg/s/MW is an efficiency of {1 / heat:,.1%}, which no plant has. "
            "Correct it, or state its unit, as in 'generator_fuel_rate [MWh/MWh]'."
        )


def _first(marked: xr.Variable) -> dict | None:
    """The position of the first value that is true."""
    found = np.argwhere(marked.values)
    return dict(zip(marked.dims, found[0], strict=True)) if len(found) else None


def _at(where: dict, *variables: xr.Variable) -> list[float]:
    return [each.isel(where, missing_dims="ignore").values.item() for each in variables]


def _is_set(case: xr.Dataset, name: str) -> bool:
    given = case.variables.get(name)
    return given is not None and bool(((given != FIELDS[name].default) & given.notnull()).any())
