"""Upward spinning reserve, which gives way before any load does."""

from functools import partial
from math import inf
from typing import Any

import numpy as np

from pgflex.components.base import Variable
from pgflex.components.builder import Builder, Case, Expression

VARIABLES = [
    Variable(
        "reserve", "MW", "upward spinning reserve that the plant holds", needed_by=("reserve_required",)
    ),
    Variable(
        "reserve_shortfall", "MW", "reserve that is missing", ("time",), needed_by=("reserve_shortfall_cost",)
    ),
]


def hold(m: Builder, case: Case, price: Any) -> Expression:
    """Share out exactly what is required, less the shortfall. `price` is each plant's cost of a MWh."""
    reserve = m.variable("reserve", upper="reserve_max" if "reserve_max" in case.mesh else inf)
    held, cost = reserve.sum("generator"), case.reserve_shortfall_cost.fillna(_usual_cost(m, case, price))
    if "battery_reserve_max" in case.mesh:
        held += m.variable("battery_reserve", upper="battery_reserve_max").sum("battery")
    # The underscore leaves the name to a program that has a variable of its own called so.
    shortfall = m.add_variable("_reserve_shortfall", [], 0, np.isfinite(cost).choose(inf, 0), "MW")
    m.limit("reserve_required", held + shortfall == case.reserve_required, "MW")
    m.pay(m.hours * np.isfinite(cost).choose(cost, 0) * shortfall)
    if m.ramps:
        most, is_slow = case.ramp_up * m.hours, np.isfinite(case.ramp_up)
        m.limit("ramp_up", reserve <= is_slow.choose(most, 0), "MW", is_slow, "reserve_ramp", room=m.hours)
    return reserve


def _usual_cost(m: Builder, case: Case, price: Any) -> Any:
    """Half of the least that it costs to free a plant by shedding a load.

    It is infinite where more is required than plants and batteries together have, since that is a mistake.
    """
    shedding = (case.power_shed_cost > price.reduced("generator", np.min)).choose(case.power_shed_cost, inf)
    shedding = shedding.reduced("power_load", partial(np.min, initial=inf))
    saved = (price < shedding).choose(price, -inf).reduced("generator", np.max)
    most = (
        m.grows("generation_max").choose(inf, np.maximum(case.generation_max, 0)).reduced("generator", np.sum)
    )
    most = most + case.battery_reserve_max.reduced("battery", np.sum)
    return (case.reserve_required <= most).choose((shedding - saved) / 2, inf)
