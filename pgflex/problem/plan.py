"""Find what to build."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from pgflex.case.periods import standard_plan
from pgflex.errors import CaseError
from pgflex.io.files import PathLike
from pgflex.io.load import as_case
from pgflex.mesh.initial import kind_of
from pgflex.options import Options
from pgflex.problem import solve_with


def invest(
    case: xr.Dataset | PathLike, physics: str = "dy", method: str = "nlp", **options: Any
) -> xr.Dataset:
    """Find what to build, and the schedule of each period, at the least yearly cost.

    A row with a build cost, such as `battery_build_cost` or `pipe_build_cost`, may be built. The result has
    what is, as in `battery_built`. Its `cost` is yearly, and includes `build_cost`.

    Args:
        case: A case, or anything that `load_case` takes. Each label of its dimension `period` is periodic by
            itself, and counts with its `period_weight`. Without that, it is one period that fills a year.
        method: "nlp", "slp" or "pelp".
        **options: Those of `pgflex.solve`, but for `initial`, `restore` and `first_stage`.
    """
    settings = Options.of(plan_options(options | {"physics": physics, "method": method}))
    return solve_with(standard_plan(as_case(case)), settings)


def plan_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options of a solve for those of `invest`, and refuse the ones that a plan cannot follow."""
    options = {"initial": "periodic", **given}
    if kind_of(options["initial"]) != "periodic" or options.get("restore") is not None:
        raise CaseError("Each period of a plan ends as it began. Leave out initial and restore.")
    if options.get("first_stage") is not None:
        raise CaseError("The periods of a plan share only what is built. Leave out first_stage.")
    if (method := Options.of(options).method).is_integer:
        raise CaseError(
            f"invest cannot use {method.name}, whose search grows with each period. Use nlp, slp or pelp."
        )
    return options
