"""Weak terms in the objective that choose among schedules of the same cost."""

from dataclasses import replace

import numpy as np
from linopy import LinearExpression

from pgflex.methods.run import Solution
from pgflex.model import Formulation
from pgflex.model.expressions import Factor, Linear, change, ends, total_cost, weighted_sum

# The plain schedule's swings are priced at this share of the cost. At most half of it is ever paid for calm.
_CALM = 2e-4
_CALM_ENOUGH = 0.02  # of the pressure scale, so about 0.2 bar, from one step to the next
# The share of the cost that it takes to justify moving every pressure by its scale. Without this pull, the
# pressures that cost nothing would jump from round to round, and break other limits.
_PULL = 1e-4
_PULL_GROWTH, _MOST_GROWTH = 5.0, 1e4  # from round to round, so that the schedules settle


class Preferences:
    """For settings that change little over time, and for pressures near those of the last schedule."""

    def __init__(self, problem: Formulation, plain: Solution, whole_cost: float) -> None:
        self.swings = [change(setting, None, problem.periodic) for setting in _settings(problem, plain)]
        squares = np.concatenate([[], *(plain(swing).ravel() ** 2 for swing in self.swings)])
        enough = (_CALM_ENOUGH * problem.scales.pressure) ** 2
        self.would_calm = bool((squares > enough / 100).any())
        self.calm = _CALM * whole_cost / max(squares.sum(), enough * len(squares), enough)
        self.pull = _PULL * whole_cost / problem.scales.pressure**2 / problem.model["pressure"].size

    def imposed(self, problem: Formulation, last: Solution, rounds: int) -> Formulation:
        """Add to the objective of `problem`, which is a copy, after so many `rounds`."""
        model, pull = problem.model, self.pull * min(_PULL_GROWTH ** (rounds - 1), _MOST_GROWTH)
        pressure = weighted_sum((1, model["pressure"]))
        squared: list[tuple[Factor, Linear]] = [(self.calm, swing) for swing in self.swings]
        cost = total_cost(model, [(-2 * pull * last(pressure), pressure)], [*squared, (pull, pressure)])
        model.add_objective(
            cost + model.objective.expression, overwrite=True, scaling=model.objective.scaling
        )
        return replace(problem, fixed_cost=problem.fixed_cost + pull * np.sum(last(pressure) ** 2))


def _settings(problem: Formulation, plain: Solution) -> list[LinearExpression]:
    """In bar: how far each compressor is from its usual ratio, and each control valve's outlet pressure."""
    pressure, mesh, settings = problem.model["pressure"], problem.mesh, []
    if "compressor" in mesh.dims:
        inlet, outlet = ends(pressure, mesh, "compressor")
        usual_ratio = (plain(outlet) / plain(inlet)).mean(axis=0)
        settings.append(weighted_sum((1, outlet), (-usual_ratio, inlet)))
    if "control_valve" in mesh.dims:
        settings.append(ends(pressure, mesh, "control_valve")[1])
    return settings
