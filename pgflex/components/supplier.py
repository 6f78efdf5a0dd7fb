"""A source of gas."""

from math import inf, nan
from typing import Any

import numpy as np

from pgflex.components import contract
from pgflex.components.base import PRESSURES, SHARES, Component, Field, Rule, Variable, in_service, place
from pgflex.components.builder import Builder, Case, Expression

FIELDS = [
    place("supplier_node", "node", "node that it feeds"),
    Field("supply_min", "kg/s", 0.0, "lowest supply", time="optional", at_most="supply_max"),
    Field("supply_max", "kg/s", None, "highest supply", time="optional"),
    Field("supply_cost", "currency/kg", 0.0, "linear cost of gas", time="optional", sign="any"),
    Field("supply_cost_quadratic", "currency/kg/(kg/s)", 0.0, "quadratic cost of gas"),
    in_service("supplier"),
    Field("supply_fixed", "kg/s", nan, "supply that is decided already; if empty, chosen", time="optional",
          at_most="supply_max", sparse=True),
    Field("supply_pressure_max", "bar", inf, "highest pressure that it can feed against", time="optional",
          sign="positive", plausible=PRESSURES, sparse=True),
    Field("supply_ramp", "kg/s/h", inf, "fastest change of the supply, either way", time="optional",
          sparse=True),
    Field("supply_initial", "kg/s", nan, "supply before the first step; if empty, free", sparse=True),
    Field("supplier_hydrogen", "1", 0.0, "share of hydrogen by moles, used with track_hydrogen=True",
          time="optional", plausible=SHARES, sparse=True),
    *contract.FIELDS,
]  # fmt: skip
RULES = [Rule("supply_fixed", "supply_min", lambda a, b: a < b, "below supply_min. Raise it or empty it.")]
VARIABLES = [Variable("supply", "kg/s", "gas supplied", capacity="supply_max")]
FEEDS = "supplier_feeds"  # the binary that is 0 while a supplier is shut against too high a pressure


def equations(m: Builder, case: Case) -> None:
    """Supply q^S between its limits (B.4a)."""
    supply = m.variable("supply", lower="supply_min", upper="supply_max", fixed="supply_fixed")
    m.gas.inject(supply, at="supplier_node")
    m.pay(m.seconds * case.supply_cost * supply, m.seconds * case.supply_cost_quadratic * supply**2)
    if "supply_pressure_max" in case.mesh:
        _limit_pressure(m, case, supply)
    if "supply_ramp" in case.mesh:
        _limit_ramp(m, case, supply)
    if contract.has_contracts(case):
        contract.keep(m, case, supply)


def _limit_pressure(m: Builder, case: Case, supply: Expression) -> None:
    """The node's pressure is within the limit, or else the supplier gives nothing."""
    most, floor = case.supply_pressure_max, case.pressure_fixed.fillna(case.pressure_min)
    lowest, highest, pressure = (
        m.at_nodes(each, "supplier_node")
        for each in (floor, case.pressure_fixed.fillna(case.pressure_max), m["pressure"])
    )
    applies = m.by_step(case.supplier_in_service & (case.supply_max > 0) & (most < highest))
    may_shut = applies & (case.supply_min == 0)
    feeds = Expression.of(applies & ~may_shut)
    if (is_chosen := may_shut & (lowest <= most)).array.any():
        feeds += m.add_variable(FEEDS, "supplier", ~is_chosen, 1, "1", integer=True) * is_chosen
    # Where these rows lapse they lie beyond the other limits, so as to take none of their worth.
    m.require("supplier_shut", supply <= 2 * case.supply_max * feeds, may_shut)
    ceiling = applies.choose(most, 0) * feeds + 1.1 * highest * (1 - feeds)
    m.limit("supply_pressure_max", pressure <= ceiling, "bar", applies, room=feeds)


def _limit_ramp(m: Builder, case: Case, supply: Expression) -> None:
    """It lapses as a supplier goes out of service, and as it returns."""
    in_service, before = m.by_step(case.supplier_in_service), case.supply_initial
    applies = in_service & m.has_previous.choose(in_service.previous(), ~np.isnan(before))
    applies = applies & (case.supply_ramp < inf)
    rise, most = m.change(supply, before.fillna(0)), applies.choose(case.supply_ramp * m.hours, 0)
    for way, change in (("up", rise), ("down", -rise)):
        m.limit("supply_ramp", change <= most, "kg/s", applies, f"supply_ramp_{way}", room=m.hours)


def state_after(past: Case, case: Case, seconds: float) -> dict[str, Any]:
    """Return the fields with which `case` goes on from the suppliers of a schedule in steps of `seconds`."""
    state = contract.state_after(past, seconds) if contract.has_contracts(case) else {}
    if "supply_ramp" in case.mesh:
        state["supply_initial"] = past.supplier_in_service.choose(np.maximum(past.supply, 0), nan).step(-1)
    return state


def state_in_effect(case: Case) -> dict[str, Any]:
    """Return the fields of `state_after`, each with a constant wherever it makes no difference."""
    has_least, has_most = case.supply_daily_min.step(0) > 0, case.supply_daily_max.step(0) < inf
    return {
        "supply_initial": (case.supply_ramp.step(0) < inf).choose(case.supply_initial, 0),
        "supply_day_elapsed": (has_least | has_most) * case.supply_day_elapsed,
        "supply_daily_owed": has_least * case.supply_daily_owed,
        "supply_daily_unused": has_most * case.supply_daily_unused,
    }


COMPONENT = Component("supplier", "gas", FIELDS, VARIABLES, equations, RULES, symbol="ring")
