"""The reader of pandapipes' gas networks, as objects or JSON files. It never imports pandapipes."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pgflex.errors import require_choice, require_number
from pgflex.io.draft import with_notes
from pgflex.io.pandapipes.net import net_of_json, net_of_object
from pgflex.io.tables.text import read_text


def from_pandapipes(
    net: Any,
    *,
    gauge_pressure_min: float = 0.0,
    gauge_pressure_max: float | None = None,
    supply_max: float | None = None,
    supply_cost: float = 0.3,
    gas_shed_cost: float = 10.0,
    ratio_max: float | None = None,
    heating_value: float | None = None,
    friction_model: str | None = None,
) -> xr.Dataset:
    """Read a pandapipes gas network as a case of one hour. Its pressures become absolute.

    Each pipe gets the friction factor that it has in the net's own steady flow. What the case leaves out
    is named in a warning, and in its attribute `not_modelled`.

    Args:
        net: The network, which is not changed, or the path of its JSON file.
        gauge_pressure_min: At every junction, in bar above the air.
        gauge_pressure_max: By default a quarter more than the highest in the net's own flow.
        supply_max: Of each external grid, in kg/s. By default more than the pipes can carry.
        supply_cost: The price of each kg, from external grids and sources.
        gas_shed_cost: The cost of each kg that a sink does not get.
        ratio_max: Lets compressors run at any ratio from 1 to this. By default each keeps its own.
        heating_value: The lower one, in MJ/kg. By default the fluid's.
        friction_model: "nikuradse", "colebrook" or "swamee-jain" as in pandapipes, or "rough" for factors
            that do not depend on the flow. By default the net's own option, or else "nikuradse".
    """
    # Every reader is imported to load any case, and these bring networkx and scipy.
    from pgflex.io.pandapipes.case import CaseTables
    from pgflex.io.pandapipes.flow import FRICTION_MODELS, friction_name
    from pgflex.io.pandapipes.grid import Grid

    path = Path(net).expanduser() if isinstance(net, str | os.PathLike) else None
    net = net_of_json(read_text(path), str(path)) if path else net_of_object(net)
    require_number("gauge_pressure_min", gauge_pressure_min, above=-1)
    require_number("supply_cost", supply_cost)
    require_number("gas_shed_cost", gas_shed_cost, at_least=0)
    for name, value, least in (
        ("gauge_pressure_max", gauge_pressure_max, gauge_pressure_min),
        ("supply_max", supply_max, 0),
        ("ratio_max", ratio_max, 1),
        ("heating_value", heating_value, 1),
    ):
        if value is not None:
            require_number(name, value, at_least=least)
    friction_model = friction_name(friction_model or net.options.get("friction_model", "nikuradse"))
    require_choice("friction_model", friction_model, FRICTION_MODELS)

    with np.errstate(all="ignore"):  # the checks name whatever is not finite
        grid = Grid(net)
        tables = CaseTables(grid, friction_model)
        gas = tables.gas(heating_value)
        tables.add_branches(ratio_max)
        tables.add_nodes(gauge_pressure_min, gauge_pressure_max, ratio_max)
        tables.add_supply_and_demand(supply_max, supply_cost, gas_shed_cost)
    return with_notes(grid.case(gas), path.name if path else "pandapipes net", grid.counted_notes())
