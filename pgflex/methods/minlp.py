"""The friction law on each side of a binary for the direction, solved to the global optimum."""

from dataclasses import replace

from pgflex.methods.runner import Runner, Solution
from pgflex.methods.split import Split
from pgflex.model.linear import LinearModel
from pgflex.options.methods import METHODS, SearchOptions

_SAME = 1e-5  # a relative difference in cost that is only the solvers' own


def solve(model: LinearModel, run: Runner, options: SearchOptions) -> Solution:
    # The overestimator cuts off no physical schedule, and it tightens the search.
    split = Split(model, overestimator=True)
    laws = (
        *(rows for side in split.sides for rows in split.pipes.exact(side)),
        *model.exact_laws(but=split.pipes),
    )
    found, first = split.search(METHODS["minlp"], run, laws, options.mip_gap), split.physical
    if first is None or first.duals is None or abs(first.cost - found.cost) > _SAME * abs(found.cost):
        return found
    if found.status == "optimal" and first.cost - found.bound > options.mip_gap * abs(first.cost):
        return found
    # The search found nothing better than nlp, whose prices take far less time to settle.
    run.note("kept the schedule of nlp, which the search did not improve")
    return replace(found, values=first.values, duals=first.duals, cost=first.cost, source=first.source)
