"""The friction law on each side of a binary for the direction, solved to the global optimum."""

from dataclasses import replace

from pgflex.methods.compression import power_laws
from pgflex.methods.friction import friction_law
from pgflex.methods.runner import Runner, Solution
from pgflex.methods.split import Split
from pgflex.model.linear import LinearModel
from pgflex.solvers.call import DEFAULT_GAP

_SAME = 1e-5  # a relative difference in cost that is only the solvers' own


def solve(model: LinearModel, run: Runner, *, mip_gap: float = DEFAULT_GAP) -> Solution:
    # The overestimator cuts off no physical schedule, and it tightens the search.
    split = Split(model, overestimator=True)
    laws = tuple(friction_law(split.model, side) for side in split.sides) + power_laws(split.model)
    found, first = split.search("minlp", run, laws, mip_gap), split.physical
    if first is None or first.duals is None or abs(first.cost - found.cost) > _SAME * abs(found.cost):
        return found
    if found.status == "optimal" and first.cost - found.bound > mip_gap * abs(first.cost):
        return found
    # The search found nothing better than nlp, whose prices take far less time to settle.
    return replace(found, values=first.values, duals=first.duals, cost=first.cost, source=first.source)
