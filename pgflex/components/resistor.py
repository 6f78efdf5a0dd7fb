"""A loss of pressure in one spot. In the mesh it is a segment with friction and no length."""

from pgflex.components import pipe
from pgflex.components.base import DIAMETERS, Component, Field, Variable, ends, in_service

FIELDS = [
    *ends("resistor"),
    Field("resistor_drag", "1", None, "drag factor", sign="positive"),
    Field("resistor_diameter", "m", None, "inner diameter", sign="positive", plausible=DIAMETERS),
    in_service("resistor"),
]
VARIABLES = [Variable("resistor_flow", "kg/s", "flow through the resistor")]


COMPONENT = Component("resistor", "gas", FIELDS, VARIABLES, pipe.equations)
