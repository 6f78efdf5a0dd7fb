"""The schedule of one round: the cheapest within the margins, found from that of the round before."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from pgflex.components import COMPONENTS
from pgflex.errors import SolveError
from pgflex.methods.runner import Runner
from pgflex.model.linear import LinearModel
from pgflex.options import Method
from pgflex.stages.hold.calm import Preferences
from pgflex.stages.hold.margins import Margins
from pgflex.stages.schedule import Schedule, optimise

LEAST_GAIN = 1e-4  # of the cost, for which another schedule is worth a solve or a replay
_POWER_TABLES = {table for table, each in COMPONENTS.items() if each.network == "power"}


@dataclass(frozen=True)
class Planner:
    method: Method
    run: Runner
    plain: Schedule
    preferences: Preferences

    def within(self, margins: Margins, last: Schedule, number: int) -> tuple[Schedule, Margins]:
        """The schedule has the model's own cost. If the margins leave none, they are passed at a price."""
        model = self.preferences.imposed(margins.imposed(), last, max(number - 1, 1))
        run = self.run.near(last).within(f"Holding, round {number}" + ", soft margins" * margins.are_soft)
        for name, attempt, must_be_free in self._attempts(model, margins, last):
            try:
                found = optimise(attempt, run.within(name) if name else run, self.method, explain=False)
            except SolveError:
                if margins.are_soft:
                    raise
                continue
            found = replace(found, cost=margins.model.cost(found.values))
            if not must_be_free or self._is_free(found, margins):
                return found, margins
        return self.within(replace(margins, are_soft=True), last, number)

    def _is_free(self, schedule: Schedule, margins: Margins) -> bool:
        return schedule.cost - self.plain.cost <= LEAST_GAIN * margins.whole_cost

    def _attempts(
        self, model: LinearModel, margins: Margins, last: Schedule
    ) -> Iterator[tuple[str, LinearModel, bool]]:
        """The fewest changes first. A large power system need not move while that costs nothing."""
        chosen = model.with_choice(last.values)
        power = {name: each for name, each in model.variables.items() if _POWER_TABLES & each.coords.keys()}
        is_large = sum(each.constant.size for each in power.values()) > model.label_count / 2
        if is_large and not margins.are_soft and self._is_free(last, margins):
            alone = chosen.copy()
            for name, variable in power.items():
                alone.bound(name, last(variable), last(variable))
            yield "Gas alone", alone, True
        yield "", chosen, False
        if model.has_choice and not margins.are_soft:
            yield "Integers anew", model, False
