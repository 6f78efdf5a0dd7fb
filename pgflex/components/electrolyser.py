"""A plant that turns power into gas."""

from pgflex.components.base import SHARES, Component, Field, Size, Variable, in_service, place
from pgflex.components.builder import Builder, Case

FIELDS = [
    place("electrolyser_bus", "bus", "bus that it draws from"),
    place("electrolyser_node", "node", "gas node that it feeds"),
    Field("electrolyser_capacity", "MW", None, "highest power drawn", time="optional"),
    Field("electrolyser_efficiency", "1", None, "gas energy made over power drawn",
          sign="positive", plausible=SHARES),
    in_service("electrolyser"),
]  # fmt: skip
VARIABLES = [
    Variable(
        "electrolyser_power",
        "MW",
        "power turned into gas",
        capacity="electrolyser_capacity",
        grows=("", "electrolyser_capacity"),
    )
]


def equations(m: Builder, case: Case) -> None:
    """Power becomes the mass of natural gas that holds the same energy, less losses."""
    power = m.variable("electrolyser_power", upper=case.electrolyser_capacity)
    m.rating("electrolyser_power", "electrolyser_capacity")
    m.power.inject(-power, at="electrolyser_bus")
    made = power * case.electrolyser_efficiency / case.heating_value
    m.gas.inject(made, at="electrolyser_node")
    if not m.tracks_hydrogen:  # all fuel then counts as fossil, so credit the gas that this displaces
        m.emit(-made * m.seconds * case.gas_emissions / 1000)


SIZES = [Size("electrolyser", "MW", {"electrolyser_capacity": 1.0})]
COMPONENT = Component("electrolyser", "both", FIELDS, VARIABLES, equations, sizes=SIZES)
