"""Polyhedral envelopes: planes under each law and over it. Gives a lower bound."""

from pgflex.methods.runner import Runner, Solution
from pgflex.model.linear import LinearModel
from pgflex.model.matrices import ScaledModel


def solve(model: LinearModel, run: Runner, options: object = None) -> Solution:
    relaxed, lazy = relax(model)
    return run.optimise("Solving pelp", ScaledModel(relaxed), lazy)


def relax(model: LinearModel) -> tuple[LinearModel, tuple[str, ...]]:
    """A copy with the envelopes, and the names of those constraints that seldom bind."""
    relaxed = model.bounded()
    return relaxed, relaxed.add_envelopes()
