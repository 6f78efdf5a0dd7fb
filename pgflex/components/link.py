"""A controllable line, such as HVDC."""

from math import inf

from pgflex.components.base import SHARES, Component, Field, Rule, Size, Variable, ends, in_service
from pgflex.components.builder import Builder, Case

FIELDS = [
    *ends("link", "bus"),
    Field("link_flow_min", "MW", 0.0, "lowest flow; negative if it may run backwards", time="optional",
          sign="any", at_most="link_flow_max"),
    Field("link_flow_max", "MW", inf, "highest flow", time="optional", sign="any"),
    Field("link_efficiency", "1", 1.0, "share of the flow that arrives", sign="positive", plausible=SHARES),
    Field("link_cost", "currency/MWh", 0.0, "cost of the flow; backwards it is a gain", time="optional",
          sign="any"),
    in_service("link"),
]  # fmt: skip
VARIABLES = [
    Variable(
        "link_flow",
        "MW",
        "power that the link takes from its from-bus",
        capacity="link_flow_max",
        grows=("link_flow_min", "link_flow_max"),
    )
]
RULES = [
    Rule("link_flow_min", "link_efficiency", lambda a, b: (a < 0) & (b < 1),
         "but backwards a link with losses would make power. Give it 0, and add a link for the other way."),
]  # fmt: skip


def equations(m: Builder, case: Case) -> None:
    """The flow is chosen, and does not follow the voltage law."""
    flow = m.variable("link_flow", lower="link_flow_min", upper="link_flow_max")
    m.power.inject(-flow, at="link_from")
    m.power.inject(case.link_efficiency * flow, at="link_to")
    m.pay(m.hours * case.link_cost * flow)


SIZES = [Size("link", "MW", {"link_flow_max": 1.0, "link_flow_min": lambda least: -1.0 * (least < 0)})]
COMPONENT = Component(
    "link", "power", FIELDS, VARIABLES, equations, RULES, symbol="dashed", since=2, sizes=SIZES
)
