"""Wind power, which may be curtailed."""

from pgflex.components.base import Builder, Case, Component, Field, Variable, in_service, place

FIELDS = [
    place("wind_farm_bus", "bus", "bus that it feeds"),
    Field("wind_available", "MW", None, "available wind power", time="always", plausible=(0, 1e6)),
    in_service("wind_farm"),
]
VARIABLES = [Variable("wind", "MW", "wind power used")]


def equations(m: Builder, case: Case) -> None:
    """Wind power p^W up to what is available (B.2b)."""
    m.power.inject(m.variable("wind", upper=case.wind_available), at="wind_farm_bus")


COMPONENT = Component("wind_farm", "power", FIELDS, VARIABLES, equations)
