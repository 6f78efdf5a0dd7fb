"""A short pipe that can be closed."""

from functools import partial

from pgflex.components import short_pipe
from pgflex.components.base import Component, Field, Variable, ends, in_service

FIELDS = [
    *ends("valve"),
    Field("valve_open", "1", True, "whether the valve is open; in a result, as chosen", time="optional"),
    Field(
        "valve_switchable", "1", False, "whether the optimiser sets the valve", time="optional", sparse=True
    ),
    in_service("valve"),
]
VARIABLES = [Variable("valve_flow", "kg/s", "flow through the valve")]


COMPONENT = Component("valve", "gas", FIELDS, VARIABLES, partial(short_pipe.equations, table="valve"))
