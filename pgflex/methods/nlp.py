"""The laws themselves, solved to a local optimum."""

from pgflex.methods.feeding import with_all_feeding
from pgflex.methods.runner import Runner, Solution
from pgflex.methods.states import choose
from pgflex.model.linear import LinearModel
from pgflex.model.matrices import ScaledModel


def solve(model: LinearModel, run: Runner, options: object = None) -> Solution:
    if model.has_choice and run.solver != "scip":
        return with_all_feeding(model, run, solve) or choose(model, run, solve)
    model = model.bounded()
    lazy = model.add_domains()
    scaled = ScaledModel(model, model.exact_laws())
    warm = run.warm.iterate(scaled) if run.warm else None
    start = None if run.solver == "scip" else model.first_guess()  # it takes only whole points
    return run.optimise(
        "Solving nlp", scaled, lazy, start, warm=warm, cutoff=run.cutoff * scaled.objective_scale
    )
