"""The result of a two-stage problem, which holds a whole result for each scenario."""

import numpy as np
import xarray as xr

from pgflex.case.scenarios import scenarios_of, stacked
from pgflex.case.schema import SCENARIO
from pgflex.results.dataset import VARIABLES, variable, with_cost_parts


def joined_scenarios(results: list[xr.Dataset], mesh: xr.Dataset) -> xr.Dataset:
    own = {name for name, each in VARIABLES.items() if "time" in each.dims}
    own |= {str(name) for name, each in mesh.items() if SCENARIO in each.dims}
    if results[0].attrs["physics"] == "st":  # it has no state for the scenarios to share
        own |= {"initial_pressure", "initial_flow"}
    joined = stacked(results, own, mesh[SCENARIO].variable)
    return joined.assign(scenario_cost=variable("scenario_cost", np.full(len(results), np.nan)))


def with_costs(result: xr.Dataset, custom: np.ndarray) -> xr.Dataset:
    """Add the cost by part. `custom` is what a user's own terms add to the expected cost, by scenario."""
    if "scenario_cost" not in result:
        return with_cost_parts(result, float(custom))
    own = zip(scenarios_of(result), custom / result["scenario_probability"].values, strict=True)
    parts = [with_cost_parts(*each)["cost_parts"] for each in own]
    by_part = xr.concat(parts, SCENARIO)
    return result.assign(
        cost_parts=by_part, scenario_cost=variable("scenario_cost", by_part.sum("cost_part"))
    )
