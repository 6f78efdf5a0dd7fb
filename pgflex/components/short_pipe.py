"""A pipe too short to lose pressure or hold gas."""

from math import inf

from pgflex.components.base import Component, Variable, ends, in_service
from pgflex.components.builder import Builder, Case, Expression

FIELDS = [*ends("short_pipe"), in_service("short_pipe")]
VARIABLES = [Variable("short_pipe_flow", "kg/s", "flow through the short pipe")]


def equations(m: Builder, case: Case, table: str = "short_pipe") -> None:
    m.gas.transfer(passage(m, table, f"{table}_flow"), table)


def passage(m: Builder, table: str, name: str) -> Expression:
    """Any flow at equal pressures while it is open. One that closes a loop of such links carries none."""
    is_open, carries = m.modes(table)["bypass"], m.carries(table)
    most = carries.choose(inf, is_open.is_chosen * m.most_flow(table))
    flow = m.switched(name, is_open, -most, most, "kg/s")
    inlet, outlet = m.pressures(table)
    difference = m.release(f"{table}_difference", is_open, m.pressure_span(table))
    m.require(f"{table}_pressure", inlet == outlet + difference, where=carries | is_open.is_chosen)
    return flow


COMPONENT = Component("short_pipe", "gas", FIELDS, VARIABLES, equations)
