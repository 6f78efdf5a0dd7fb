"""Demand for gas."""

import numpy as np

from pgflex.components.base import Component, Field, Variable, place
from pgflex.components.builder import Builder, Case

FIELDS = [
    place("gas_load_node", "node", "node that it draws from"),
    Field("gas_demand", "kg/s", None, "gas demand", time="always", sign="any"),
    Field("gas_shed_cost", "currency/kg", 10.0, "cost of gas not served"),
    Field("gas_shed_last_resort", "1", False, "shed only if nothing else is feasible", sparse=True),
]
VARIABLES = [Variable("gas_shed", "kg/s", "gas demand not served")]


def equations(m: Builder, case: Case) -> None:
    """Of the demand, q^O may be shed (B.4d)."""
    shed = m.variable("gas_shed", upper=np.maximum(case.gas_demand, 0))
    m.holders("gas_shed", (case.gas_demand < 0).choose("gas_demand", ""))
    m.gas.inject(shed - case.gas_demand, at="gas_load_node")
    m.pay(m.seconds * case.gas_shed_cost * shed)


COMPONENT = Component("gas_load", "gas", FIELDS, VARIABLES, equations)
