"""One file for each component: its fields, variables, equations, limits, state and symbol on the map."""

from importlib import import_module

from pgflex.components.base import Component

# In the order of a case's tables. Nodes come first, since the others use their pressures.
TABLES = (
    "node", "pipe", "compressor", "short_pipe", "valve", "control_valve", "resistor", "supplier", "gas_load",
    "storage", "bus", "line", "link", "generator", "wind_farm", "power_load", "battery", "electrolyser",
)  # fmt: skip
COMPONENTS: dict[str, Component] = {table: import_module(f"{__name__}.{table}").COMPONENT for table in TABLES}
