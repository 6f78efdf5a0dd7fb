"""A short cut where the only choice is whether suppliers shut, to let their nodes pass their own limits."""

from collections.abc import Callable

import numpy as np

from pgflex.components.supplier import FEEDS
from pgflex.errors import SolveError
from pgflex.methods.runner import Runner, Solution
from pgflex.model.linear import LinearModel
from pgflex.model.statements import Variables

_NEAR = 1e-4  # of the scales


def with_all_feeding(
    model: LinearModel, run: Runner, method: Callable[[LinearModel, Runner], Solution]
) -> Solution | None:
    """The local optimum with no supplier shut, unless shutting one is likely to pay."""
    if {each.name for each in model.statements if isinstance(each, Variables) and each.is_integer} != {FEEDS}:
        return None
    try:
        found = method(model.with_choice(np.ones(model.label_count)), run)
    except SolveError:
        return None
    (limit,) = (each for each in model.limits if each.name == "supply_pressure_max")
    is_reached = found(limit.excesses[limit.name]) > -_NEAR * model.scale("bar")
    is_idle = found(model["supply"]) < _NEAR * model.scale("kg/s")
    sheds = any(
        found(model[name]).max() > _NEAR * model.scale(unit)
        for name, unit in (("gas_shed", "kg/s"), ("power_shed", "MW"))
        if name in model.variables
    )
    return None if (is_reached & (is_idle | sheds)).any() else found
