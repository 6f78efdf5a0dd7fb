"""A store of gas, without losses."""

from math import nan

from pgflex.components.base import Component, Field, Variable, in_service, place
from pgflex.components.builder import Builder, Case
from pgflex.components.levels import aim_fields

FIELDS = [
    place("storage_node", "node", "node that it is connected to"),
    Field("storage_capacity", "kg", None, "working gas when full"),
    Field("storage_initial", "kg", 0.0, "content at the start", at_most="storage_capacity"),
    Field("storage_final", "kg", nan, "least content at the end; if empty, the initial one, but for a "
          "target or a value", at_most="storage_capacity"),
    Field("storage_injection_max", "kg/s", None, "highest flow into the store", time="optional"),
    Field("storage_withdrawal_max", "kg/s", None, "highest flow out of the store", time="optional"),
    in_service("storage"),
    *aim_fields("storage", "kg"),
]  # fmt: skip
VARIABLES = [
    Variable("storage_flow", "kg/s", "flow out of the store"),
    Variable(
        "storage_level",
        "kg",
        "content at the end of the step",
        carried_to="storage_initial",
        final="storage_final",
        capacity="storage_capacity",
    ),
]


def equations(m: Builder, case: Case) -> None:
    flow = m.variable("storage_flow", lower=-case.storage_injection_max, upper=case.storage_withdrawal_max)
    m.rating("storage_flow", "storage_withdrawal_max", lower="storage_injection_max")
    level = m.level("storage_level", upper="storage_capacity")
    m.require("storage_balance", m.change(level, case.storage_initial) == -flow * m.seconds)
    m.gas.inject(flow, at="storage_node")


COMPONENT = Component("storage", "gas", FIELDS, VARIABLES, equations)
