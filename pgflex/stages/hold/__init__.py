"""The stage that makes a schedule hold: replay, keep away from the limits that broke, and solve again."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from pgflex.case.scenarios import scenarios_of
from pgflex.case.schema import outer_dim
from pgflex.case.sizes import without_unbuilt
from pgflex.errors import SolveError
from pgflex.methods.runner import Runner, Solution
from pgflex.model.linear import LinearModel
from pgflex.options import Method
from pgflex.results.seam import Seam
from pgflex.simulator.replay import run_replay
from pgflex.simulator.verdict import amount, holds, violation_table
from pgflex.stages.hold.calm import Preferences
from pgflex.stages.hold.margins import Margins
from pgflex.stages.hold.planner import LEAST_GAIN, Planner
from pgflex.stages.schedule import Schedule, optimise

_MAX_ROUNDS = 25
_PATIENCE, _PROGRESS = 4, 0.9  # once margins cannot be kept: rounds in which to shrink the breaches to this
_TRIMMING_ROUNDS = 4  # after the first schedule that holds
_WORTH_TRIMMING = 1e-3  # of the cost; a smaller premium is left as it is
_FREE = 1e-6  # of the cost, which is less than the solvers resolve


@dataclass(frozen=True)
class Round:
    solution: Schedule  # with the model's own cost
    margins: Margins  # within which it was found
    verdicts: list[xr.Dataset]  # the status, the violations and the attributes of each scenario's replay

    @property
    def holds(self) -> bool:
        return all(map(holds, self.verdicts))

    @property
    def verdict(self) -> xr.Dataset:
        return max(self.verdicts, key=_shortfall)

    @property
    def shortfall(self) -> tuple[bool, float]:
        """For comparing rounds that do not hold."""
        return _shortfall(self.verdict)[0], sum(_shortfall(each)[1] for each in self.verdicts)

    def describe(self) -> str:
        if (count := len(self.verdicts)) == 1:
            return self.verdict.attrs["verdict"]
        return f"Holds: no limit is broken in any of {count} {outer_dim(self.margins.model.mesh)}s."


def _shortfall(verdict: xr.Dataset) -> tuple[bool, float]:
    return verdict["status"].item() == "failed", verdict["violation_size"].values.sum()


@dataclass(frozen=True)
class Holder:
    """It replays the `result_of` each schedule of the whole `model`, on from the `seam`."""

    model: LinearModel
    method: Method
    result_of: Callable[[Solution], xr.Dataset]
    seam: Seam | None
    run: Runner

    def hold(self, plain: Schedule) -> Schedule:
        """The cheapest schedule found whose replay holds, with the verdict of that replay."""
        best = self._search(plain) if "pipe" in self.model.mesh.dims else None
        verdict = (
            best.describe() if best and best.verdicts else "Holds: there are no pipes for a replay to change."
        )
        attrs = {**plain.attrs, "verdict": verdict}
        if best is None or best.solution is plain:
            return replace(plain, attrs=attrs)
        # Only a bound can show that no cheaper schedule holds.
        held = replace(self._priced(best, plain), status="feasible", attrs=attrs, plain=plain)
        if held.cost < plain.cost and plain.model is not self.model:  # it may shed more as a last resort
            return replace(held, model=self.model, bound=np.nan)
        return replace(held, model=plain.model, bound=plain.bound)

    def _search(self, plain: Schedule, may_cut: bool = True) -> Round:
        whole_cost = max(abs(plain.cost), self.model.scales.cost)
        planner = Planner(self.method, self.run, plain, Preferences(self.model, plain, whole_cost))
        solution, margins = plain, Margins.none(self.model, whole_cost, may_cut)
        rounds: list[Round] = []
        if planner.preferences.would_calm:
            with suppress(SolveError):
                solution, margins = planner.within(margins, plain, 1)
        for number in range(1, _MAX_ROUNDS + 1):
            began = time.monotonic()
            self.run.report(f"Replaying, round {number}")
            plans = scenarios_of(without_unbuilt(self.result_of(solution), ["pipe"]))
            replays = [self._replay(plan) for plan in plans if "pipe" in plan.dims]
            rounds.append(Round(solution, margins, [each.drop_dims("time") for each in replays]))
            self.run.note(f"{'holds' if rounds[-1].holds else 'breaks limits'}: replay of round {number}")
            if costs := [each.solution.cost for each in rounds if each.holds]:
                self.run.log.costs.append(min(costs))
            if not replays or self._is_done(rounds, plain.cost + _WORTH_TRIMMING * whole_cost):
                break
            margins = margins.learn(solution, plans, replays)
            del replays  # which are large
            if not (margins.may_mend or rounds[-1].holds):
                break
            try:
                solution, margins = planner.within(margins, solution, number + 1)
            except SolveError:
                break
            if costs and (min(costs) - solution.cost < LEAST_GAIN * whole_cost or self._is_late(began)):
                break
        if holding := [each for each in rounds if each.holds]:
            return min(holding, key=lambda each: each.solution.cost)
        if margins.were_cut and time.monotonic() < self.run.deadline:  # some need the wide margin
            self.run.note("starts again with wider margins for suppliers")
            return self._search(plain, may_cut=False)
        raise self._failure(rounds)

    def _replay(self, plan: xr.Dataset) -> xr.Dataset:
        try:
            return run_replay(plan, seam=self.seam)
        except SolveError as error:
            raise SolveError(f"The schedule cannot be made to hold, as its replay fails. {error}") from None

    def _is_late(self, began: float) -> bool:
        """Whether the time that is left is needed for the prices."""
        now = time.monotonic()
        return now + 2 * (now - began) > self.run.deadline

    @staticmethod
    def _is_done(rounds: list[Round], cheap_enough: float) -> bool:
        holding = [number for number, each in enumerate(rounds) if each.holds]
        if holding:
            costs = [rounds[number].solution.cost for number in holding]
            return min(costs) <= cheap_enough or len(rounds) - holding[0] > _TRIMMING_ROUNDS
        sizes = [each.shortfall[1] for each in rounds if each.margins.are_soft]
        return len(sizes) > _PATIENCE and min(sizes[-_PATIENCE:]) > _PROGRESS * min(sizes[:-_PATIENCE])

    def _priced(self, best: Round, plain: Schedule) -> Schedule:
        """Prices are those within the same margins, but with the model's own cost alone."""
        held, priced = best.solution, plain  # margins that cost nothing have no price
        if abs(held.cost - plain.cost) > _FREE * abs(plain.cost):
            within = best.margins.kept_by(held).imposed().with_choice(held.values)
            try:
                priced = optimise(within, self.run.near(held).within("Pricing"), self.method, explain=False)
            except SolveError:
                return replace(held, duals=None, history={})
        return replace(held, duals=None, history=priced.history, priced_by=priced)

    def _failure(self, rounds: list[Round]) -> SolveError:
        nearest = min(rounds, key=lambda each: each.shortfall).verdict
        table = violation_table(nearest).rename(columns={"size": "excess"})
        lines = [
            f"  - {row.limit} at {row.where}: by {amount(row.excess, row.unit)} at {row.time:%Y-%m-%d %H:%M}"
            for row in table[:6].itertuples()
        ]
        lines += [f"  - {nearest.attrs['message']}"] if nearest["status"] == "failed" else []
        if time.monotonic() >= self.run.deadline:
            reason, remedy = "within the time limit", "Allow more time."
        else:
            reason = f"in {len(rounds)} round{'s' * (len(rounds) > 1)}"
            remedy = "Widen these limits, or solve with physics='dy' and a shorter dt and dx."
        opening = f"No schedule that holds was found {reason}. In the replay of the nearest, these break:"
        conflicts = table[["limit", "where", "time", "excess", "unit"]]
        return SolveError("\n".join([opening, *lines, remedy]), conflicts=conflicts)
