"""A store of power: a battery, pumped hydro or a reservoir."""

from math import inf, nan

import numpy as np

from pgflex.components.base import SHARES, Component, Field, Rule, Size, Variable, in_service, place
from pgflex.components.builder import Builder, Case, Expression
from pgflex.components.levels import aim_fields

FIELDS = [
    place("battery_bus", "bus", "bus that it is connected to"),
    Field("battery_capacity", "MWh", None, "energy when full"),
    Field("battery_initial", "MWh", 0.0, "energy at the start", at_most="battery_capacity"),
    Field("battery_final", "MWh", nan, "least energy at the end; if empty, the initial one, but for a "
          "target or a value", at_most="battery_capacity"),
    Field("battery_power", "MW", None, "highest charge and discharge", time="optional"),
    Field("battery_efficiency", "1", 1.0, "one-way efficiency", sign="positive", plausible=SHARES),
    in_service("battery"),
    Field("battery_charge_max", "MW", nan, "highest charge; battery_power if empty", time="optional",
          sparse=True),
    Field("battery_charge_efficiency", "1", nan, "efficiency on the way in; battery_efficiency if empty",
          time="optional", plausible=SHARES, sparse=True),
    Field("battery_discharge_efficiency", "1", nan, "efficiency on the way out; battery_efficiency if empty",
          time="optional", sign="positive", plausible=SHARES, sparse=True),
    Field("battery_standing_loss", "1", 0.0, "share of its energy that is lost in an hour", time="optional",
          plausible=SHARES, sparse=True),
    Field("battery_inflow", "MW", 0.0, "natural inflow, which may be spilled", time="optional", sparse=True),
    Field("battery_cyclic", "1", False, "whether it starts at the level that it ends with, which is chosen",
          sparse=True),
    Field("battery_cyclic_level", "MWh", nan, "that level, if it is decided already", sparse=True,
          at_most="battery_capacity"),
    Field("battery_level_min", "MWh", 0.0, "least energy at the end of a step in service", time="optional",
          at_most="battery_capacity", sparse=True),
    Field("battery_level_max", "MWh", nan, "most energy at the end of such a step; the capacity if empty",
          time="optional", sparse=True),
    Field("battery_discharge_cost", "currency/MWh", 0.0, "cost of the power given", time="optional",
          sign="any", sparse=True),
    Field("battery_charge_cost", "currency/MWh", 0.0, "cost of the power drawn, beside its price",
          time="optional", sign="any", sparse=True),
    Field("battery_spill_cost", "currency/MWh", 0.0, "cost of inflow that is spilled while in service",
          time="optional", sign="any", sparse=True),
    Field("battery_reserve_max", "MW", 0.0, "most reserve that it may hold", time="optional", sparse=True),
    Field("battery_level_cost", "currency/MWh/h", 0.0, "cost of holding energy while in service",
          time="optional", sign="any", sparse=True),
    *aim_fields("battery", "MWh"),
]  # fmt: skip
VARIABLES = [
    Variable("battery_charge", "MW", "power drawn by the battery", grows=("", "battery_charge_max")),
    Variable(
        "battery_discharge",
        "MW",
        "power given by the battery",
        capacity="battery_power",
        grows=("", "battery_power"),
    ),
    Variable(
        "battery_level",
        "MWh",
        "energy at the end of the step",
        carried_to="battery_initial",
        final="battery_final",
        grows=("", "battery_capacity"),
    ),
    Variable("battery_spill", "MW", "inflow that is not stored", needed_by=("battery_inflow",)),
    Variable("battery_reserve", "MW", "upward reserve that it holds", needed_by=("battery_reserve_max",)),
]
RULES = [
    Rule("battery_level_min", "battery_level_max", lambda a, b: a > b,
         "above battery_level_max. Lower the one or raise the other."),
]  # fmt: skip


def equations(m: Builder, case: Case) -> None:
    """Energy is lost on the way in and out, and while it stands. Inflow and that loss go on in an outage."""
    charge = m.variable("battery_charge", upper=case.battery_charge_max.fillna(case.battery_power))
    discharge = m.variable("battery_discharge", upper=case.battery_power)
    has_own_rating = ~np.isnan(m.by_step(case.battery_charge_max).array)
    m.rating("battery_charge", np.where(has_own_rating, "battery_charge_max", "battery_power"))
    m.rating("battery_discharge", "battery_power")
    level = m.level("battery_level", upper="battery_capacity", wraps=case.battery_cyclic)
    stored = case.battery_charge_efficiency.fillna(case.battery_efficiency) * charge
    stored -= discharge / case.battery_discharge_efficiency.fillna(case.battery_efficiency)
    if "battery_inflow" in case.mesh:
        spill = m.variable("battery_spill", upper=case.battery_inflow, only=True)
        stored += case.battery_inflow - spill
        m.pay(m.hours * case.battery_spill_cost * case.battery_in_service * spill)
    follows = m.has_previous | case.battery_cyclic
    before = follows * level.previous() + ~follows * case.battery_initial
    kept = (1 - case.battery_standing_loss) ** m.hours
    m.require("battery_balance", level - kept * before == stored * m.hours)
    m.power.inject(discharge - charge, at="battery_bus")
    m.pay(m.hours * (case.battery_discharge_cost * discharge + case.battery_charge_cost * charge))
    m.pay(m.hours * case.battery_level_cost * case.battery_in_service * level)
    if "battery_level_min" in case.mesh or "battery_level_max" in case.mesh:
        _limit_level(m, case, level)
    if "battery_reserve_max" in case.mesh and "reserve_required" in case.mesh:
        _back_reserve(m, case, discharge - charge, before, level)
    if "battery_cyclic_level" in case.mesh:
        given, is_cyclic = case.battery_cyclic_level, case.battery_cyclic
        m.require("battery_cyclic_level", level.step(-1) == given.fillna(0), is_cyclic & ~np.isnan(given))
    if "scenario" in m.steps and "battery_cyclic" in case.mesh and not m.periodic:
        _share_start(m, case, level)


def _limit_level(m: Builder, case: Case, level: Expression) -> None:
    full = m.grows("battery_capacity").choose(inf, case.battery_capacity)
    least, most = case.battery_level_min, np.fmin(case.battery_level_max, full)
    applies = m.by_step(case.battery_in_service & ((least > 0) | (most < full)))
    sides = level >= least, level <= (most < inf).choose(most, 0)
    m.limit_range("battery_level", sides, least == most, (applies, applies & (most < inf)), "MWh")


def _back_reserve(m: Builder, case: Case, output: Expression, before: Expression, level: Expression) -> None:
    """It has the power for its reserve, and all through the step the energy to give it for an hour."""
    reserve, holds = m["battery_reserve"], case.battery_in_service & (case.battery_reserve_max > 0)
    most = case.battery_power + m.grown("battery_power")
    m.limit("battery_power", output + reserve <= most, "MW", holds, "battery_headroom")
    needed = reserve / case.battery_discharge_efficiency.fillna(case.battery_efficiency)
    floor, follows = (
        m.by_step(case.battery_level_min * case.battery_in_service),
        m.has_previous | case.battery_cyclic,
    )
    first = np.minimum(floor, follows.choose(floor.previous(), case.battery_initial))
    for when, stored, least in (("start", before, first), ("end", level, floor)):
        rows = f"battery_reserve_at_{when}"
        m.limit("battery_level_min", stored - needed >= least, "MWh", holds, rows, room=least == floor)


def _share_start(m: Builder, case: Case, level: Expression) -> None:
    """The level to start from is chosen before the scenario is known."""
    always_cyclic = ~m.by_step(~case.battery_cyclic).step(0).any("scenario")
    is_later = m.values(np.arange(len(m.steps["scenario"])) > 0, "scenario")
    start = level.step(-1)
    m.require("common_battery_level", start == start.take("scenario", 0), where=is_later & always_cyclic)


SIZES = [
    Size(
        "battery",
        "MW",
        {"battery_power": 1.0, "battery_charge_max": "battery_power", "battery_capacity": 0.0},
    ),
    Size("battery", "MWh", {"battery_capacity": 1.0}, part="energy"),
]
COMPONENT = Component("battery", "power", FIELDS, VARIABLES, equations, RULES, sizes=SIZES)
