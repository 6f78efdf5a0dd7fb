"""Gas networks from pandapipes, as the object or its JSON file. Neither needs pandapipes."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.origin import Origin
from pgflex.case.schema import FIELDS
from pgflex.case.tables import assemble, standardise_with
from pgflex.errors import require_choice, require_number
from pgflex.io.notes import counted, with_notes
from pgflex.io.pandapipes.net import Net, net_of_json, net_of_object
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
    """A case of one hour from a pandapipes gas network. Its pressures become absolute.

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
    options = {name: value for name, value in locals().items() if name != "net"}
    if isinstance(net, str | os.PathLike):
        path = Path(net).expanduser()
        return _case(net_of_json(read_text(path), str(path)), options, path.name)
    return _case(net_of_object(net), options, "pandapipes net")


def _case(net: Net, options: dict[str, Any], title: str) -> xr.Dataset:
    # Every reader is imported to load any case, and these bring networkx and scipy.
    from pgflex.io.pandapipes.case import CaseTables
    from pgflex.io.pandapipes.flow import FRICTION_MODELS, friction_name
    from pgflex.io.pandapipes.grid import Grid

    require_number("gauge_pressure_min", options["gauge_pressure_min"], above=-1)
    require_number("supply_cost", options["supply_cost"])
    require_number("gas_shed_cost", options["gas_shed_cost"], at_least=0)
    least = {
        "gauge_pressure_max": options["gauge_pressure_min"],
        "supply_max": 0,
        "ratio_max": 1,
        "heating_value": 1,
    }
    for name, limit in least.items():
        if options[name] is not None:
            require_number(name, options[name], at_least=limit)
    friction_model = friction_name(
        options["friction_model"] or net.options.get("friction_model", "nikuradse")
    )
    require_choice("friction_model", friction_model, FRICTION_MODELS)

    with np.errstate(all="ignore"):  # the checks name whatever is not finite
        tables = CaseTables(Grid(net), friction_model)
        gas = tables.gas(options["heating_value"])
        tables.add_branches(options["ratio_max"])
        tables.add_nodes(options["gauge_pressure_min"], options["gauge_pressure_max"], options["ratio_max"])
        tables.add_supply_and_demand(options["supply_max"], options["supply_cost"], options["gas_shed_cost"])
    case, problems = assemble({name: pd.DataFrame(rows) for name, rows in tables.rows.items() if rows} | gas)
    case = standardise_with(case, problems, Origin(is_file=True, derived=set(FIELDS)))
    return with_notes(case, title, counted(tables.notes), stacklevel=3)
