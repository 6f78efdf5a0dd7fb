"""A schedule that holds: solve, replay, keep further from the limits that broke, and go round again."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import pandas as pd
import xarray as xr

from pgflex.errors import CaseError, SolveError
from pgflex.hold.calm import Preferences
from pgflex.hold.margins import Margins
from pgflex.methods.runner import Runner, Solution
from pgflex.model.linear import LinearModel
from pgflex.optimiser.driver import Driver
from pgflex.optimiser.prices import with_prices
from pgflex.simulator.plan import Past
from pgflex.simulator.replay import run_replay
from pgflex.simulator.verdict import holds, violation_table
from pgflex.solvers.program import evaluate_cost

_MAX_ROUNDS = 25
_PATIENCE = 4  # rounds without progress, once the margins cannot all be kept
_TRIMMING_ROUNDS = 4  # after the first schedule that holds
_WORTH_TRIMMING = 1e-3  # of the cost; a smaller premium is left as it is
_LEAST_GAIN = 1e-4  # of the cost, for which a trimmed schedule is worth a replay


def require_physical(method: str) -> None:
    if method not in ("nlp", "slp"):
        reason = "each round would be a global search" if method == "minlp" else "it misses the friction law"
        raise CaseError(f"hold=True cannot use {method}, since {reason}. Use nlp or slp.")


@dataclass(frozen=True)
class Round:
    solution: Solution  # with the problem's own cost
    margins: Margins  # within which it was found
    replayed: xr.Dataset


@dataclass(frozen=True)
class Holder:
    """`as_result` turns a solution of the problem into a result."""

    problem: LinearModel
    driver: Driver
    as_result: Callable[[Solution], xr.Dataset]
    run: Runner
    past: Past | None = None

    def hold(self, plain: Solution) -> tuple[Solution, str]:
        """The cheapest solution found whose replay holds, with its prices, and the verdict of that replay."""
        if "pipe" not in self.problem.mesh.dims:
            return with_prices(
                self.problem, plain, self.run
            ), "Holds: there are no pipes, so a finer mesh changes nothing."
        best = self._search(plain)
        if best.solution is plain:
            return with_prices(self.problem, plain, self.run), best.replayed.attrs["verdict"]
        # Only a bound can show that no cheaper schedule holds.
        return replace(self._priced(best), status="feasible", bound=plain.bound), best.replayed.attrs[
            "verdict"
        ]

    def _search(self, plain: Solution) -> Round:
        whole_cost = max(abs(plain.cost), self.problem.scales.cost)
        preferences = Preferences(self.problem, plain, whole_cost)
        solution, margins = plain, Margins.none(self.problem, whole_cost)
        rounds: list[Round] = []
        for number in range(1, _MAX_ROUNDS + 1):
            began = time.monotonic()
            self.run.report(f"Replaying: round {number}")
            plan = self.as_result(solution)
            rounds.append(Round(solution, margins, self._replay(plan)))
            if number == 1 and holds(rounds[0].replayed) and not preferences.would_calm:
                break
            if number > 1 and self._is_done(rounds, plain.cost + _WORTH_TRIMMING * whole_cost):
                break
            margins = margins.learn(solution, plan, rounds[-1].replayed)
            if not (margins.may_mend or holds(rounds[-1].replayed)):
                break
            try:
                solution, margins = self._solve_within(margins, preferences, rounds)
            except SolveError:
                break
            costs = [each.solution.cost for each in rounds[1:] if holds(each.replayed)]
            if costs and (min(costs) - solution.cost < _LEAST_GAIN * whole_cost or self._is_late(began)):
                break
        # The plain schedule has the cost of the calm ones, so it is the last choice.
        holding = [each for each in rounds[1:] if holds(each.replayed)]
        if not holding and not holds(rounds[0].replayed):
            raise self._failure(rounds)
        return min(holding or rounds[:1], key=lambda each: each.solution.cost)

    def _replay(self, plan: xr.Dataset) -> xr.Dataset:
        try:
            return run_replay(plan, past=self.past)
        except SolveError as error:
            raise SolveError(f"The schedule cannot be made to hold, as its replay fails. {error}") from None

    def _is_late(self, began: float) -> bool:
        """Whether the time that is left is needed for the prices."""
        now = time.monotonic()
        return now + 2 * (now - began) > self.run.deadline

    @staticmethod
    def _is_done(rounds: list[Round], cheap_enough: float) -> bool:
        holding = [number for number, each in enumerate(rounds) if number and holds(each.replayed)]
        if holding:
            costs = [rounds[number].solution.cost for number in holding]
            return min(costs) <= cheap_enough or len(rounds) - holding[0] > _TRIMMING_ROUNDS
        sizes = [each.replayed["violation_size"].values.sum() for each in rounds if each.margins.are_soft]
        return len(sizes) > _PATIENCE and min(sizes[-_PATIENCE:]) > 0.9 * min(sizes[:-_PATIENCE])

    def _solve_within(
        self, margins: Margins, preferences: Preferences, rounds: list[Round]
    ) -> tuple[Solution, Margins]:
        """Where the margins leave no schedule, they may be passed at a high price."""
        problem = preferences.imposed(margins.imposed(self.problem), rounds[-1].solution, len(rounds))
        try:
            _, solution = self.driver.optimise(problem, self._stage("Holding"), explain=False)
        except SolveError:
            if margins.are_soft:
                raise
            return self._solve_within(replace(margins, are_soft=True), preferences, rounds)
        cost = evaluate_cost(self.problem.model.objective.expression, solution.values)
        return replace(solution, cost=cost + self.problem.fixed_cost), margins

    def _priced(self, best: Round) -> Solution:
        """Prices come from a solve within the same margins, but with the problem's own cost alone."""
        margins = best.margins.kept_by(best.solution)
        try:
            problem, priced = self.driver.optimise(
                margins.imposed(self.problem), self._stage("Pricing"), explain=False
            )
        except SolveError:
            return replace(best.solution, duals=None, history={})
        return replace(
            best.solution, duals=with_prices(problem, priced, self.run).duals, history=priced.history
        )

    def _stage(self, name: str) -> Runner:
        return replace(self.run, report=lambda message: self.run.report(f"{name}: {message}"))

    def _failure(self, rounds: list[Round]) -> SolveError:
        nearest = min(
            rounds,
            key=lambda each: (
                each.replayed["status"] == "failed",
                each.replayed["violation_size"].values.sum(),
            ),
        ).replayed
        table = violation_table(nearest).rename(columns={"size": "excess"})
        lines = [
            f"  - {row.limit} at {row.where}: by {row.excess:.3g} {row.unit} at {row.time:%Y-%m-%d %H:%M}"
            for row in table[:6].itertuples()
        ]
        lines += [f"  - {nearest.attrs['message']}"] if nearest["status"] == "failed" else []
        if time.monotonic() >= self.run.deadline:
            reason, remedy = "within the time limit", "Allow more time."
        else:
            reason = f"in {len(rounds)} round{'s' * (len(rounds) > 1)}"
            remedy = "Widen these limits, or solve with physics='dy' and a shorter dt and dx."
        opening = f"No schedule that holds was found {reason}. In the replay of the nearest, these break:"
        conflicts: pd.DataFrame = table[["limit", "where", "time", "excess", "unit"]]
        return SolveError("\n".join([opening, *lines, remedy]), conflicts=conflicts)
