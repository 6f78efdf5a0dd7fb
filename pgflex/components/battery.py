"""A store of power."""

from math import nan

from pgflex.components.base import SHARES, Builder, Case, Component, Field, Variable, in_service, place

FIELDS = [
    place("battery_bus", "bus", "bus that it is connected to"),
    Field("battery_capacity", "MWh", None, "energy when full"),
    Field("battery_initial", "MWh", 0.0, "energy at the start", at_most="battery_capacity"),
    Field("battery_final", "MWh", nan, "least energy at the end; the initial one if empty",
          at_most="battery_capacity"),
    Field("battery_power", "MW", None, "highest charge and discharge", time="optional"),
    Field("battery_efficiency", "1", 1.0, "one-way efficiency", sign="positive", plausible=SHARES),
    in_service("battery"),
]  # fmt: skip
VARIABLES = [
    Variable("battery_charge", "MW", "power drawn by the battery"),
    Variable("battery_discharge", "MW", "power given by the battery"),
    Variable(
        "battery_level",
        "MWh",
        "energy at the end of the step",
        carried_to="battery_initial",
        final="battery_final",
    ),
]


def equations(m: Builder, case: Case) -> None:
    """Energy is lost once on the way in and once on the way out."""
    charge = m.variable("battery_charge", upper=case.battery_power)
    discharge = m.variable("battery_discharge", upper=case.battery_power)
    level = m.level("battery_level", upper="battery_capacity")
    stored = case.battery_efficiency * charge - discharge / case.battery_efficiency
    m.require("battery_balance", m.change(level, case.battery_initial) == stored * m.hours)
    m.power.inject(discharge - charge, at="battery_bus")


COMPONENT = Component("battery", "power", FIELDS, VARIABLES, equations)
