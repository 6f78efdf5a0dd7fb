"""Demand for power."""

import numpy as np

from pgflex.components.base import Component, Field, Variable, place
from pgflex.components.builder import Builder, Case
from pgflex.constants import MOST_POWER

FIELDS = [
    place("power_load_bus", "bus", "bus that it draws from"),
    Field("power_demand", "MW", None, "power demand", time="always", sign="any",
          plausible=(-MOST_POWER, MOST_POWER)),
    Field("power_shed_cost", "currency/MWh", 1000.0, "cost of power not served"),
    Field("power_shed_last_resort", "1", False, "shed only if nothing else is feasible"),
]  # fmt: skip
VARIABLES = [Variable("power_shed", "MW", "power demand not served")]


def equations(m: Builder, case: Case) -> None:
    """Of the demand, p^O may be shed (B.2c)."""
    shed = m.variable("power_shed", upper=np.maximum(case.power_demand, 0))
    m.holders("power_shed", (case.power_demand < 0).choose("power_demand", ""))
    m.power.inject(shed - case.power_demand, at="power_load_bus")
    m.pay(m.hours * case.power_shed_cost * shed)


COMPONENT = Component("power_load", "power", FIELDS, VARIABLES, equations)
