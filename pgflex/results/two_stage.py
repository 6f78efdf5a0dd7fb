"""A joint result, which holds a whole result for each scenario or for each period of a plan."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from pgflex.case.kinds import is_two_stage
from pgflex.case.scenarios import scenarios_of, stacked
from pgflex.case.schema import PERIOD, SCENARIO, outer_dim, weights
from pgflex.check.base import TOLERANCES
from pgflex.results.dataset import VARIABLES, variable, with_cost_parts

_OF_PIPES = ("sound_speed", "pipe_length", "pipe_diameter", "pipe_friction", "pipe_in_service")


def joined_scenarios(results: list[xr.Dataset], mesh: xr.Dataset) -> xr.Dataset:
    dim, own = outer_dim(mesh), {name for name, each in VARIABLES.items() if "time" in each.dims}
    own |= {str(name) for name, each in mesh.items() if dim in each.dims}
    if dim == PERIOD or results[0].attrs["physics"] == "st":  # then no state is shared
        own |= {"initial_pressure", "initial_flow", "initial_hydrogen_share"}
    joined, name = stacked(results, own, mesh[dim].variable), f"{dim}_cost"
    return joined.assign({name: variable(name, np.full(len(results), np.nan))})


def with_costs(result: xr.Dataset, custom: np.ndarray) -> xr.Dataset:
    """Add the cost by part. `custom` is what a user's own terms add, by scenario or period."""
    if (dim := outer_dim(result)) is None:
        return with_cost_parts(result, float(custom))
    own = zip(scenarios_of(result), custom / weights(result).values, strict=True)
    by_part, name = xr.concat([with_cost_parts(*each)["cost_parts"] for each in own], dim), f"{dim}_cost"
    return result.assign({"cost_parts": by_part, name: variable(name, by_part.sum("cost_part"))})


def remarks_on_first_step(result: xr.Dataset) -> Iterator[str]:
    """Say where the pipes' common state, which the optimiser picks, cannot suit all scenarios."""
    start, physics = result.attrs["initial"], result.attrs["physics"]
    if not is_two_stage(result) or "pipe" not in result.dims or start == "given" or physics == "st":
        return
    step = result.isel(time=0 if start == "steady" else -1)
    causes = [
        f"they differ in {name}"
        for name in _OF_PIPES
        if name in step and (step[name] != step[name].isel({SCENARIO: 0}, missing_dims="ignore")).any()
    ]
    if start == "steady" and "gas_load" in result.dims and result.sizes["time"] > 1:
        shed = result["gas_shed"].sum("gas_load")
        if (shed.isel(time=0) > shed.isel(time=slice(1, None)).max("time") + 10 * TOLERANCES["kg/s"]).any():
            causes.append("most gas is shed in that step")
    if causes:
        which = "first" if start == "steady" else "last"
        yield (
            f"All scenarios share the pipes' pressures and flows in the {which} step, "
            f"and {causes[0]}. That may have raised the cost. Give initial a state to start from."
        )
