"""The friction law itself, solved to a local optimum."""

from pgflex.methods.friction import exact_laws, limit_flows, limit_speeds
from pgflex.methods.runner import Runner, Solution
from pgflex.methods.states import choose
from pgflex.model.linear import LinearModel


def solve(model: LinearModel, run: Runner) -> Solution:
    if model.has_choice and run.solver != "scip":
        return choose(model, run, solve)
    model = model.copy()
    limit_flows(model)
    lazy = limit_speeds(model)
    return run.optimise("Solving nlp", model, exact_laws(model), lazy)
