"""Weak terms in the objective that choose among schedules of the same cost."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pgflex.methods.runner import Solution
from pgflex.model.algebra import Expression
from pgflex.model.linear import LinearModel

# The plain schedule's swings are priced at this share of the cost. At most half of it is ever paid for calm.
_CALM = 2e-4
_CALM_ENOUGH = 0.02  # of the pressure scale, so about 0.2 bar, from one step to the next
# The share of the cost that it takes to justify moving every pressure by its scale. Without this pull, the
# pressures that cost nothing would jump from round to round, and break other limits.
_PULL = 1e-4
_PULL_GROWTH, _MOST_GROWTH = 5.0, 1e4  # from round to round, so that the schedules settle


class Preferences:
    """For settings that change little over time, and for pressures near those of the last schedule."""

    def __init__(self, problem: LinearModel, plain: Solution, whole_cost: float) -> None:
        self.swings = [
            problem.change(setting) * _keeps_running(problem, plain, setting)
            for setting in _settings(problem, plain)
        ]
        squares = np.concatenate([[], *(plain(swing).ravel() ** 2 for swing in self.swings)])
        enough = (_CALM_ENOUGH * problem.scales.pressure) ** 2
        self.would_calm = bool((squares > enough / 100).any())
        self.calm = _CALM * whole_cost / max(squares.sum(), enough * len(squares), enough)
        self.pull = _PULL * whole_cost / problem.scales.pressure**2 / problem["pressure"].constant.size

    def imposed(self, problem: LinearModel, last: Solution, rounds: int) -> LinearModel:
        """Add to the objective of `problem`, which is a copy, after so many `rounds`."""
        pull, pressure = self.pull * min(_PULL_GROWTH ** (rounds - 1), _MOST_GROWTH), problem["pressure"]
        problem.add_cost(
            pull * (pressure - last(pressure)) ** 2, *(self.calm * each**2 for each in self.swings)
        )
        return problem


def _settings(problem: LinearModel, plain: Solution) -> Iterator[Expression]:
    """In bar: how far each compressor is from its usual ratio, and each control valve's outlet pressure."""
    if "compressor" in problem.mesh.dims:
        inlet, outlet = problem.pressures("compressor")
        yield (
            outlet
            - (plain(outlet) / plain(inlet)).reshape(-1, problem.mesh.sizes["compressor"]).mean(axis=0)
            * inlet
        )
    if "control_valve" in problem.mesh.dims:
        yield problem.pressures("control_valve")[1]


def _keeps_running(problem: LinearModel, plain: Solution, setting: Expression) -> Any:
    table = list(setting.coords)[-1]
    is_active = problem.by_step(plain(problem.states[table]["active"]) > 0.5, table)
    return is_active & is_active.previous()
