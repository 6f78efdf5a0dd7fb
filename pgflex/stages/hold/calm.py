"""Weak terms in the objective that choose among schedules of the same cost."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pgflex.algebra.expressions import Expression
from pgflex.methods.runner import Solution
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

    def __init__(self, model: LinearModel, plain: Solution, whole_cost: float) -> None:
        self.swings = [
            model.change(setting) * _keeps_running(model, plain, setting)
            for setting in _settings(model, plain)
        ]
        squares = np.concatenate([[], *(plain(swing).ravel() ** 2 for swing in self.swings)])
        enough = (_CALM_ENOUGH * model.scales.pressure) ** 2
        self.would_calm = bool((squares > enough / 100).any())
        self.calm = _CALM * whole_cost / max(squares.sum(), enough * len(squares), enough)
        self.pull = _PULL * whole_cost / model.scales.pressure**2 / model["pressure"].constant.size

    def imposed(self, model: LinearModel, last: Solution, rounds: int) -> LinearModel:
        """Add to the objective of `model`, which is a copy, after so many `rounds`."""
        pull, pressure = self.pull * min(_PULL_GROWTH ** (rounds - 1), _MOST_GROWTH), model["pressure"]
        model.add_cost(
            pull * (pressure - last(pressure)) ** 2, *(self.calm * each**2 for each in self.swings)
        )
        return model


def _settings(model: LinearModel, plain: Solution) -> Iterator[Expression]:
    """In bar: how far each compressor is from its usual ratio, and each control valve's outlet pressure."""
    if "compressor" in model.mesh.dims:
        inlet, outlet = model.pressures("compressor")
        yield (
            outlet
            - (plain(outlet) / plain(inlet)).reshape(-1, model.mesh.sizes["compressor"]).mean(axis=0) * inlet
        )
    if "control_valve" in model.mesh.dims:
        yield model.pressures("control_valve")[1]


def _keeps_running(model: LinearModel, plain: Solution, setting: Expression) -> Any:
    table = list(setting.coords)[-1]
    is_active = model.by_step(plain(model.states[table]["active"]) > 0.5, table)
    return is_active & is_active.previous()
