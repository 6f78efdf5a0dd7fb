"""Modes and commitment for a local method: choose them in a relaxation, fix them, solve."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from pgflex.components.supplier import FEEDS
from pgflex.constants import DEFAULT_GAP
from pgflex.errors import SolveError
from pgflex.methods.candidates import candidate_columns, descend, with_built
from pgflex.methods.modes import Modes, binaries, choices, chosen_modes, plain_modes, steady_step
from pgflex.methods.pelp import relax
from pgflex.methods.runner import Runner, Solution
from pgflex.model.linear import LinearModel
from pgflex.model.matrices import ScaledModel
from pgflex.solvers.call import SolverAnswer
from pgflex.solvers.claims import allowance
from pgflex.solvers.diving import dives
from pgflex.solvers.duality import without_cost
from pgflex.solvers.integers import continuous, decisions, linearised, rins_neighbourhood, with_no_good_cuts
from pgflex.solvers.presolve import fix_integers
from pgflex.solvers.program import MatrixProgram
from pgflex.solvers.tangents import Tangents, is_separable

Solve = Callable[[LinearModel, Runner], Solution]

# Without a time limit: seconds, or on a large problem multiples of the time that the continuous pelp takes.
_BUDGET, _BUDGET_IN_SOLVES = 50.0, 25
_PERSISTENCE = 4  # times the budget, while there is no schedule at all
_BEFORE_A_SCHEDULE = 0.8  # of the time that is left, so that the choice can still be solved
_ONE_SOLVE, _ONE_SEARCH = 0.5, 0.3  # of the budget, so that one hard choice or neighbourhood cannot take all
_FEW_PLANES = 2500  # of more, a search keeps only those that have a price or were broken
_PRICED, _BROKEN = 1e-4, 1e-2  # in scaled units
# Choices in a row that may gain nothing. Among few decisions, that is enough to try all that could win.
_FEW_DECISIONS, _PATIENCE_WITH_FEW, _PATIENCE = 24, 64, 3
_NEARBY_GAP = 2e-4
_GAP_SHARE = 0.5  # of what the physics adds to the relaxed cost. A finer search would hardly raise the bound
# The neighbourhoods here do the work of these heuristics, in a fraction of the time.
_HIGHS = {f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")}


def choose(model: LinearModel, run: Runner, method: Solve, budget: float = 0.0) -> Solution:
    """The best schedule that `method` finds for any of the choices tried, with a bound on all choices.

    A `budget` is the seconds to search for, in place of the usual ones or the whole time limit.
    """
    search = _Search(model, run.in_stage("states"), method, budget)
    search.try_likely_modes()
    search.round_off()
    search.try_candidates()
    search.try_the_relaxations_best()
    search.improve()
    search.try_others()
    search.run.note(f"tried {len(search.tried)} of the choices")
    return search.outcome()


class _Search:
    """Points, costs and bounds are in the units of the scaled programs, which all have the same columns."""

    def __init__(self, model: LinearModel, run: Runner, method: Solve, budget: float) -> None:
        self.model, self.run, self.method, self.began = model, run, method, time.monotonic()
        relaxed, lazy = relax(model)
        self.exact, self.scaled = (
            ScaledModel(model.bounded(), model.exact_laws()).program,
            ScaledModel(relaxed),
        )
        self.pelp = self.scaled.program
        self.is_plane = self.scaled.rows_of(
            tuple(name for name in self.scaled.constraints if name.startswith("envelope_"))
        )
        self.steps = np.prod([len(each) for each in model.steps.values()])
        self.has_many_modes = (choices(model) >= 0).sum() > _FEW_DECISIONS * self.steps
        self.candidates = candidate_columns(self.scaled)
        self.has_only_candidates = 0 < len(self.candidates) >= decisions(self.pelp)
        is_one_step = self.steps == 1 and model.has_pipes
        self.can_dive = self.has_many_modes and is_one_step and is_separable(self.exact)
        # On one step the simplex method is as quick, and surer among so many switched rows.
        _, answer = replace(run.aside(), solver="highs" if self.can_dive else None).call(
            "Relaxing the integers", continuous(self.pelp), self.scaled.rows_of(lazy)
        )
        if answer.x is None:
            raise SolveError(answer.message, answer.status)
        self.fractional, self.bound = answer.x, answer.bound
        self.is_large, self.kept = False, np.ones_like(self.is_plane)
        if self.is_plane.sum() > _FEW_PLANES and answer.duals is not None:
            self.is_large, self.kept = True, ~self.is_plane | (np.abs(answer.duals) > _PRICED)
        usual = max(_BUDGET, _BUDGET_IN_SOLVES * (time.monotonic() - self.began))
        self.budget = budget or (usual if np.isinf(run.deadline) else run.deadline - self.began)
        self.short = _ONE_SEARCH * min(usual, self.budget)  # for a guess, however long the time limit
        self.tried: list[np.ndarray] = []
        self.best: Solution | None = None
        self.best_choice: np.ndarray | None = None  # the point of the relaxation that led to it
        self.failure = SolveError("the time limit was reached")
        self.longest, self.physics_adds = 0.0, 0.0

    @property
    def x(self) -> np.ndarray | None:
        return None if self.best is None else self.scaled.to_columns(self.best.values)

    @property
    def seconds_left(self) -> float:
        """Once there is a schedule, time is kept back for one more solve."""
        end = min(self.began + self.budget * (_PERSISTENCE if self.best is None else 1), self.run.deadline)
        return end - time.monotonic() - 1.5 * self.longest

    def _could_gain(self, bound: float) -> bool:
        """Whether a choice whose cost is at least `bound` could be better than the best."""
        return (x := self.x) is None or self.pelp.objective(x) - bound > allowance(self.pelp, x)

    @property
    def goes_on(self) -> bool:
        return self.seconds_left > 0 and self._could_gain(self.bound)

    def _search(
        self, program: MatrixProgram, gap: float, share: float, start: np.ndarray | None
    ) -> SolverAnswer:
        """Squared costs become tangents once, which keeps the bound valid."""
        seconds = min(
            share * self.budget, self.seconds_left * (_BEFORE_A_SCHEDULE if self.best is None else 1)
        )
        run = replace(self.run.aside(), deadline=time.monotonic() + seconds)
        if not is_separable(program):
            return run.call("Choosing the integers", program, start=start, gap=gap)[1]
        cuts, near = Tangents(program), self.fractional if self.x is None else self.x
        cuts.add_evenly(5)
        cuts.add_near(near)
        run, start = (
            replace(run, solver="highs", solver_options=_HIGHS),
            None if start is None else cuts.extended(start),
        )
        _, answer = run.call("Choosing the integers", cuts.program, start=start, gap=gap)
        return replace(answer, x=None if answer.x is None else answer.x[: cuts.width])

    def _try(self, x: np.ndarray | None, seconds: float = np.inf, cutoff: float = np.inf) -> bool:
        """Solve the true physics with the integers of `x`. Returns whether that paid."""
        if x is None or any(
            np.array_equal(*np.round([x, each])[:, self.pelp.integer]) for each in self.tried
        ):
            return False
        self.tried.append(x)
        began, aside = time.monotonic(), self.run.aside()
        seconds = min(seconds, self.budget * (_ONE_SOLVE if self.best else 1))
        run = replace(
            self.run.within(f"Choice {len(self.tried)}"),
            deadline=min(self.run.deadline, began + seconds),
            cutoff=cutoff,
            is_hopeless=cache(lambda: _is_infeasible(fix_integers(self.pelp, x), aside)),
        )
        try:
            found = self.method(self.model.with_choice(self.scaled.to_labels @ x), run)
        except SolveError as error:
            self.failure = error
            return False
        self.longest = max(self.longest, time.monotonic() - began)
        cost = found.cost * self.scaled.objective_scale
        has_paid = self._could_gain(cost)
        if self.best is None or found.cost < self.best.cost:
            self.best, self.best_choice = found, x
            if not self.run.parts:  # else it is the cost of another problem
                self.run.log.costs.append(found.cost)
            self.physics_adds = (cost - self.pelp.objective(x)) / max(abs(cost), 1e-9)
        return has_paid

    def try_likely_modes(self) -> None:
        """In a large network, the relaxation's choices seldom work, and over many steps it finds few."""
        if self.has_many_modes and self.steps > 1:
            self._steady()
        if self.goes_on:  # Ipopt is slow to give up on modes that have no schedule
            self._try_modes(plain_modes(self.model), self.short if self.can_dive else np.inf)
        if FEEDS in self.model.variables and self.goes_on:  # a relaxation can always lose pressure
            self._try_modes(plain_modes(self.model), shut=True)
        if self.can_dive and self.goes_on and self.best is None:
            self._dive()

    def _steady(self) -> None:
        steady, run = steady_step(self.model), self.run.aside(1 - _ONE_SEARCH).within("One steady step")
        with suppress(SolveError):
            found = choose(steady, run, self.method, _ONE_SEARCH * self.budget)
            wanted, seconds = chosen_modes(steady, found.values), _ONE_SOLVE * self.seconds_left
            is_on = np.isin(self.scaled.column_labels, binaries(self.model, wanted))
            x = np.where(self.pelp.integer, is_on, self.fractional)
            if self._is_whole(is_on):  # so a search has nothing to add
                self._try(x.clip(self.pelp.lower, self.pelp.upper), seconds)
            else:
                self._try_modes(wanted, seconds)

    def _is_whole(self, is_on: np.ndarray) -> bool:
        """Whether these binaries settle each choice of a mode, and there are no other integers to choose."""
        labels, options = self.scaled.column_labels, choices(self.model)
        is_other = self.pelp.integer & (self.pelp.lower < self.pelp.upper) & ~np.isin(labels, options)
        return not is_other.any() and bool(np.isin(options, labels[is_on]).any(axis=1).all())

    def _dive(self) -> None:
        labels, began = choices(self.model), time.monotonic()
        columns = np.where(labels < 0, -1, np.searchsorted(self.scaled.column_labels, labels))
        self.run.report("Diving")
        for answer in dives(self.exact, columns, began + _BEFORE_A_SCHEDULE * self.seconds_left):
            self.run.record("Diving", "highs", answer, began, answer.message)
            if answer.x is not None:
                self._try_modes(chosen_modes(self.model, self.scaled.to_labels @ answer.x))
            if not self.goes_on:
                break
            began = time.monotonic()

    def _try_modes(self, wanted: Modes, seconds: float = np.inf, shut: bool = False) -> None:
        """No supplier is shut, or else all that may be. A search gives the other integers."""
        is_wanted = np.isin(self.scaled.column_labels, binaries(self.model, wanted))
        if (is_wanted | (feeds := self.scaled.columns_of((FEEDS,)))).any():
            lower = np.where(is_wanted | (feeds & (not shut)), 1, self.pelp.lower)
            program = replace(self.pelp, lower=lower, upper=np.where(feeds, lower, self.pelp.upper))
            answer = self._search(program.with_rows(self.kept), _NEARBY_GAP, _ONE_SEARCH, None)
            self._try(answer.x if self._could_gain(answer.bound) else None, seconds)

    def round_off(self) -> None:
        """On a large problem, first search only among the integers that are fractional in the relaxation."""
        if self.is_large and self.goes_on and not self.has_only_candidates:
            nearby = rins_neighbourhood(
                self.pelp.with_rows(self.kept), self.fractional.round(), self.fractional
            )
            self._try(self._search(nearby, _NEARBY_GAP, _ONE_SEARCH, None).x)

    def try_candidates(self) -> None:
        def pays(built: np.ndarray) -> bool:
            program = with_built(
                self.pelp, self.candidates, built, self.fractional if self.x is None else self.x
            )
            x = self.run.aside().call("Choosing what to build", program)[1].x if self.goes_on else None
            return self._try(x, cutoff=self.best.cost if self.best else np.inf)

        if len(self.candidates):
            descend(len(self.candidates), pays, lambda: None if self.x is None else self.x[self.candidates])
        if self.has_only_candidates:  # a search of a large relaxation would add little
            self.budget = min(self.budget, _BUDGET)

    def try_the_relaxations_best(self) -> None:
        """This search is over all choices, so it gives the bound."""
        if self.best is not None and not self.goes_on:
            return
        gap = max(DEFAULT_GAP / 2, _GAP_SHARE * min(self.physics_adds, 0.01))
        start = self.best_choice
        answer = self._search(self.pelp.with_rows(self.kept), gap, 1 - _ONE_SEARCH, start)
        if answer.status == "infeasible" and self.best is None:
            raise SolveError(answer.message, "infeasible")
        self.bound = max(self.bound, answer.bound)
        self._try(answer.x)

    def improve(self) -> None:
        """RINS with the laws' tangents at the best schedule, which know what the gas is truly worth."""
        while self.goes_on and (x := self.x) is not None:
            program = linearised(self.exact, x)
            if decisions(program) > _FEW_DECISIONS:
                _, relaxed = self.run.aside().call("Relaxing the integers", continuous(program), start=x)
                program = program if relaxed.x is None else rins_neighbourhood(program, x, relaxed.x)
            if not self._try(self._search(program, _NEARBY_GAP, _ONE_SEARCH, x).x):
                break

    def try_others(self) -> None:
        """Try the relaxation's next best choices, by no-good cuts, until none can win or they stop paying."""
        # The relaxation lets any supplier feed, so with those most of its choices have no schedule.
        is_small = decisions(self.pelp) <= _FEW_DECISIONS and FEEDS not in self.model.variables
        patience = left = _PATIENCE_WITH_FEW if is_small else 0 if self.is_large else _PATIENCE
        while self.goes_on and self.tried and (left > 0 or self.best is None):
            self.kept |= self.is_plane & (self.pelp.row_excess(self.tried[-1]) > _BROKEN)
            count, others = len(self.tried), with_no_good_cuts(self.pelp.with_rows(self.kept), self.tried)
            answer = self._search(others, DEFAULT_GAP if is_small else _NEARBY_GAP, _ONE_SEARCH, None)
            if not self._could_gain(answer.bound):
                break
            left = patience if self._try(answer.x) else left - 1
            if len(self.tried) == count:
                break
            if left == patience and not is_small:
                self.improve()

    def outcome(self) -> Solution:
        count = f"{len(self.tried)} choice{'s' * (len(self.tried) != 1)} of the integers"
        if self.best is None:
            raise SolveError(f"{self.failure}, after {count}")
        bound = self.bound / self.scaled.objective_scale
        return replace(
            self.best,
            status="feasible" if self._could_gain(self.bound) else "optimal",
            message=f"{self.best.message}; the best of {count}",
            bound=bound if np.isfinite(bound) else np.nan,
        )


def _is_infeasible(program: MatrixProgram, run: Runner) -> bool:
    return (
        replace(run, solver="highs").call("Checking feasibility", without_cost(program))[1].status
        == "infeasible"
    )
