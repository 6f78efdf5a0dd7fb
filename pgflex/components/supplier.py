"""A source of gas."""

from math import nan

from pgflex.components.base import Component, Field, Rule, Variable, in_service, place
from pgflex.components.builder import Builder, Case

FIELDS = [
    place("supplier_node", "node", "node that it feeds"),
    Field("supply_min", "kg/s", 0.0, "lowest supply", time="optional", at_most="supply_max"),
    Field("supply_max", "kg/s", None, "highest supply", time="optional"),
    Field("supply_cost", "currency/kg", 0.0, "linear cost of gas", time="optional", sign="any"),
    Field("supply_cost_quadratic", "currency/kg/(kg/s)", 0.0, "quadratic cost of gas"),
    in_service("supplier"),
    Field("supply_fixed", "kg/s", nan, "supply that is decided already; if empty, chosen", time="optional",
          at_most="supply_max", sparse=True),
]  # fmt: skip
RULES = [Rule("supply_fixed", "supply_min", lambda a, b: a < b, "below supply_min. Raise it or empty it.")]
VARIABLES = [Variable("supply", "kg/s", "gas supplied", capacity="supply_max")]


def equations(m: Builder, case: Case) -> None:
    """Supply q^S between its limits (B.4a)."""
    supply = m.variable("supply", lower="supply_min", upper="supply_max", fixed="supply_fixed")
    m.gas.inject(supply, at="supplier_node")
    m.pay(m.seconds * case.supply_cost * supply, m.seconds * case.supply_cost_quadratic * supply**2)


COMPONENT = Component("supplier", "gas", FIELDS, VARIABLES, equations, RULES, symbol="ring")
