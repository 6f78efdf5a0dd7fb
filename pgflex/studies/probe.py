"""Replays of a schedule in which some plants make more or less for a while."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from pgflex.case.columns import positions
from pgflex.case.time import Duration
from pgflex.simulator.plan import simulation_of
from pgflex.simulator.verdict import excesses

_WITHIN = 0.1  # of a replay's tolerance, so that a replay of the answer holds
_COLLAPSED = 1e6  # an excess beyond any other


@dataclass(frozen=True)
class Question:
    result: xr.Dataset
    plants: np.ndarray  # positions among the generators
    steps: int  # of the schedule, for which the draw lasts
    until_end: bool
    dt: Duration
    dx: str


class Probe:
    """Replays of a schedule with the plants' output changed during one window."""

    def __init__(self, question: Question, start: int) -> None:
        result = question.result
        self.simulation = simulation_of(result, question.dt, question.dx)
        self.base, _ = self.simulation.run()
        self.replayed = self.simulation.result("replay", result.attrs["gravity"]).copy(deep=True)
        parts = len(self.base) // result.sizes["time"]
        self.window = slice(start * parts, (start + question.steps) * parts)
        self.watched = slice(self.window.start, None if question.until_end else self.window.stop)
        if not question.until_end:
            self.simulation.injection = self.simulation.injection[: self.window.stop]
        self.nodes = positions(result, "generator_node")[question.plants]
        self.rates = result["generator_fuel_rate"].values[question.plants]
        self.allowance = np.maximum(self._errors(), 0) + _WITHIN

    def _errors(self) -> np.ndarray:
        """In multiples of each limit's tolerance."""
        errors = [(limit.errors / limit.allowed)[self.watched].ravel() for limit in excesses(self.replayed)]
        return np.concatenate(errors).clip(-1e12)

    def excess(self, change: np.ndarray) -> np.ndarray:
        """Return by how much each limit is broken with so many more MW from each plant, perhaps by step."""
        extra = np.zeros_like(self.simulation.injection)
        gas = np.atleast_2d(change * self.rates)
        during = extra[self.window]
        np.subtract.at(during.T, self.nodes, np.repeat(gas, len(during) // len(gas), 0).T)
        x, collapsed = self.simulation.run(extra, self.base[: self.window.start])
        if collapsed is not None:
            return np.full(len(self.allowance), _COLLAPSED)
        for name, values in self.simulation.values(x, extra).items():
            if name in self.replayed:
                target = self.replayed[name].values
                target[: len(x)] = values[:, : target.shape[1]]
        return self._errors() - self.allowance

    def name(self, position: int) -> tuple[str, str]:
        """Return the limit at a position in `excess`, and its place."""
        for limit in excesses(self.replayed):
            if position < (size := limit.errors[self.watched].size):
                return limit.name, limit.locate(self.replayed, np.array([position]))[0][0]
            position -= size
        raise IndexError(position)
