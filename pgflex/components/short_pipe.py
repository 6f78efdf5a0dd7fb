"""A pipe too short to lose pressure or hold gas."""

from math import inf

from pgflex.components.base import Builder, Case, Component, Variable, ends

FIELDS = [*ends("short_pipe")]
VARIABLES = [Variable("short_pipe_flow", "kg/s", "flow through the short pipe")]


def equations(m: Builder, case: Case, table: str = "short_pipe") -> None:
    """Any flow at equal pressures. A link that is closed, or that closes a loop of such links, has none."""
    carries = m.carries(table)
    flow = m.variable(f"{table}_flow", lower=carries.choose(-inf, 0), upper=carries.choose(inf, 0))
    inlet, outlet = m.pressures(table)
    m.require(f"{table}_pressure", inlet == outlet, where=carries)
    m.gas.transfer(flow, table)


COMPONENT = Component("short_pipe", "gas", FIELDS, VARIABLES, equations)
