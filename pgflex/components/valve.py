"""A short pipe that can be closed."""

from functools import partial

from pgflex.components import short_pipe
from pgflex.components.base import Component, Field, Variable, ends

FIELDS = [*ends("valve"), Field("valve_open", "1", True, "whether the valve is open", time="optional")]
VARIABLES = [Variable("valve_flow", "kg/s", "flow through the valve")]


COMPONENT = Component("valve", "gas", FIELDS, VARIABLES, partial(short_pipe.equations, table="valve"))
