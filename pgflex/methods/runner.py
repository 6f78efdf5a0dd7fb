"""What every method shares: its limits, the call to a solver, and the form of its answer."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from pgflex.algebra.expressions import Expression
from pgflex.constants import DEFAULT_GAP
from pgflex.errors import SolveError
from pgflex.log import Log, Row
from pgflex.methods.warm import NEAR, Optimum, WarmStart
from pgflex.model.matrices import ScaledModel
from pgflex.progress import Report, silent
from pgflex.solvers.call import SolverAnswer, SolverCall
from pgflex.solvers.choice import check_options, choose_solver, run_solver
from pgflex.solvers.claims import judge, unless_refuted
from pgflex.solvers.installed import is_installed, real_name
from pgflex.solvers.presolve import fix_integers
from pgflex.solvers.program import MatrixProgram


@dataclass(frozen=True)
class Solution:
    """A method's answer, in the model's units. Values and duals are indexed by linopy's labels."""

    status: str  # as in a result
    message: str
    solver: str
    values: np.ndarray
    duals: np.ndarray | None
    cost: float
    source: ScaledModel  # the program that it solves
    bound: float = np.nan  # on the cost of any physical schedule
    history: Mapping[str, list[float]] = field(default_factory=dict)

    def __call__(self, expression: Expression) -> np.ndarray:
        return expression(self.values)

    @property
    def optimum(self) -> Optimum:
        return Optimum.of(self.source, self.values, self.duals)


@dataclass(frozen=True)
class Runner:
    """The user's choice of solver, the limits of the whole call, and its log."""

    solver: str | None = None
    solver_options: Mapping[str, Any] = field(default_factory=dict)
    deadline: float = np.inf
    report: Report = silent
    is_hopeless: Callable[[], bool] = lambda: False  # tries to prove that no schedule exists
    warm: WarmStart | None = None
    cutoff: float = np.inf  # a cost from which on the schedule of nlp is of no use
    log: Log = field(default_factory=Log)
    stage: str = "build"
    parts: tuple[str, ...] = ()  # of the stage, such as a round

    def aside(self, share: float = 1.0) -> "Runner":
        """For a supporting solve: the default solver, and a share of the time that is left."""
        now = time.monotonic()
        deadline = now + share * (self.deadline - now)
        return replace(self, solver=None, solver_options={}, warm=None, deadline=deadline)

    def near(self, solution: Solution, barrier: float = NEAR) -> "Runner":
        """For a model that differs little from the one of this solution."""
        return replace(self, warm=WarmStart(solution.optimum, barrier))

    def in_stage(self, stage: str) -> "Runner":
        return replace(self, stage=stage)

    def within(self, part: str) -> "Runner":
        """The same, reporting and logging as this part of its stage."""
        return replace(self, report=lambda text: self.report(f"{part}: {text}"), parts=(*self.parts, part))

    def note(self, outcome: str) -> None:
        """Log pgflex's own work, or a decision."""
        self.log.note(self.stage, self._described(outcome))

    def record(self, task: str, solver: str, answer: SolverAnswer, began: float, how: str = "") -> None:
        """Log a solver's attempt."""
        outcome, seconds = self._described(answer.status, task, how), time.monotonic() - began
        self.log.add(Row(self.stage, real_name(solver), outcome, answer.iterations, seconds))

    def _described(self, outcome: str, *details: str) -> str:
        where = ", ".join(filter(None, (*self.parts, *details))).lower().replace(":", ",")
        return f"{outcome}: {where}" if where else outcome

    def check(self, program: MatrixProgram) -> tuple[str, dict[str, Any]]:
        """The solver and its options, if they suit the program."""
        solver = choose_solver(program, self.solver)
        return solver, check_options(solver, self.solver_options)

    def call(
        self, task: str, program: MatrixProgram, lazy: np.ndarray | None = None, **search: Any
    ) -> tuple[str, SolverAnswer]:
        """Run a solver on a program. Returns the solver's name too."""
        solver, options = self.check(program)
        self.report(task)

        def report(detail: str) -> None:
            self.report(f"{task}: {detail}")

        record = partial(self.record, task)
        call = SolverCall(options, self.deadline, report, record, self.is_hopeless, **search)
        answer = run_solver(solver, program, call, lazy)
        may_switch = solver == "piqp" and self.solver is None and not options and is_installed("ipopt")
        falls_short = answer.status == "limit" and not call.rough
        if may_switch and (falls_short or (answer.status == "failed" and not self.is_hopeless())):
            second = run_solver("ipopt", program, call, lazy)
            if answer.x is None or second.status == "optimal":
                solver, answer = "ipopt", second
        return real_name(solver), answer

    def optimise(
        self,
        task: str,
        scaled: ScaledModel,
        lazy: tuple = (),
        start: Any = None,
        gap: float = DEFAULT_GAP,
        **of_ipopt: Any,
    ) -> Solution:
        """Solve a model as it stands, from values by label. The constraints named in `lazy` seldom bind."""
        x = None if start is None else scaled.to_columns(start)
        solver, answer = self.call(task, scaled.program, scaled.rows_of(lazy), start=x, gap=gap, **of_ipopt)
        if answer.x is not None and answer.duals is None:
            answer = self._with_duals(scaled.program, answer, answer.x, gap)
        return to_solution(scaled, solver, answer)

    def _with_duals(
        self, program: MatrixProgram, answer: SolverAnswer, x: np.ndarray, gap: float
    ) -> SolverAnswer:
        """Price an answer that has no duals. Without integers, those duals also bound the whole program."""
        priced = self.aside().price(program, x)
        bound = unless_refuted(answer.bound, program, x if priced.x is None else priced.x)
        bound = bound if program.integer.any() else max(bound, priced.bound)
        return judge(program, replace(answer, x=priced.x, duals=priced.duals, bound=bound), gap)

    def price(self, program: MatrixProgram, x: np.ndarray) -> SolverAnswer:
        """The best schedule with the integers of `x`, and its duals. If that fails, `x` without duals."""
        _, answer = self.call("Pricing", fix_integers(program, x), start=x)
        allowed = program.objective(x) + 1e-5 * max(abs(program.objective(x)), 1)
        # If a proven optimum is dearer, `x` owed its cost to the search's tolerances.
        if answer.x is not None and (answer.status == "optimal" or program.objective(answer.x) <= allowed):
            return answer
        return SolverAnswer("limit", "", x, bound=answer.bound)


def to_solution(scaled: ScaledModel, solver: str, answer: SolverAnswer) -> Solution:
    """A solver's answer in the model's units. Raises SolveError if it holds no schedule."""
    if answer.x is None:
        raise SolveError(answer.message, answer.status)
    overstated = answer.status == "limit" and answer.message.endswith(("optimal", "converged"))
    return Solution(
        status="feasible" if answer.status == "limit" else answer.status,
        message=answer.message + (", but only by its own tolerances" if overstated else ""),
        solver=solver,
        values=scaled.to_labels @ answer.x,
        duals=None if answer.duals is None else scaled.duals_by_label(answer.duals),
        cost=scaled.program.objective(answer.x) / scaled.objective_scale,
        bound=answer.bound / scaled.objective_scale if np.isfinite(answer.bound) else np.nan,
        source=scaled,
    )
