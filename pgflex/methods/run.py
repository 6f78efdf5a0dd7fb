"""What every method shares: its limits, the call to a solver, and the form of its answer."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from linopy import LinearExpression

from pgflex.errors import SolveError
from pgflex.model import Formulation
from pgflex.progress import Report, silent
from pgflex.solvers.call import Answer, Call
from pgflex.solvers.choice import check_options, choose_solver, run_solver
from pgflex.solvers.claims import judge, unless_refuted
from pgflex.solvers.installed import is_installed, real_name
from pgflex.solvers.presolve import fix_integers
from pgflex.solvers.program import Program, Squares, Translation, evaluate


@dataclass(frozen=True)
class Solution:
    """A method's answer, in the model's units. Values and duals are indexed by linopy's labels."""

    status: str  # as in a result
    message: str
    solver: str
    values: np.ndarray
    duals: np.ndarray | None
    cost: float
    bound: float = np.nan  # on the cost of any physical schedule
    history: Mapping[str, list[float]] = field(default_factory=dict)
    source: Translation | None = None  # the program that it solves

    def __call__(self, expression: LinearExpression) -> np.ndarray:
        return evaluate(expression, self.values)


@dataclass(frozen=True)
class Run:
    """The user's choice of solver, and the limits of the whole call."""

    solver: str | None = None
    solver_options: Mapping[str, Any] = field(default_factory=dict)
    deadline: float = np.inf
    report: Report = silent
    is_hopeless: Callable[[], bool] = lambda: False  # tries to prove that no schedule exists
    solver_seconds: list[float] = field(default_factory=list)

    def aside(self, share: float = 1.0) -> "Run":
        """For a supporting solve: the default solver, and a share of the time that is left."""
        now = time.monotonic()
        return replace(self, solver=None, solver_options={}, deadline=now + share * (self.deadline - now))

    def check(self, program: Program) -> tuple[str, dict[str, Any]]:
        """The solver and its options, if they suit the program."""
        solver = choose_solver(program, self.solver)
        return solver, check_options(solver, self.solver_options)

    def call(
        self, stage: str, program: Program, lazy: np.ndarray | None = None, **search: Any
    ) -> tuple[str, Answer]:
        """Run a solver on a program. Returns the solver's name too."""
        solver, options = self.check(program)
        self.report(stage)

        def report(detail: str) -> None:
            self.report(f"{stage}: {detail}")

        call = Call(options, self.deadline, report, is_hopeless=self.is_hopeless, **search)
        began = time.monotonic()
        answer = run_solver(solver, program, call, lazy)
        may_switch = solver == "piqp" and self.solver is None and not options and is_installed("ipopt")
        if may_switch and (
            answer.status == "limit" or (answer.status == "failed" and not self.is_hopeless())
        ):
            second = run_solver("ipopt", program, call, lazy)
            if answer.x is None or second.status == "optimal":
                solver, answer = "ipopt", second
        self.solver_seconds.append(time.monotonic() - began)
        return real_name(solver), answer

    def optimise(
        self,
        stage: str,
        problem: Formulation,
        squares: tuple[Squares, ...] = (),
        lazy: tuple[str, ...] = (),
        start: np.ndarray | None = None,
    ) -> Solution:
        """Solve a model as it stands. The constraints named in `lazy` seldom bind."""
        translation = translate(problem, squares)
        x = None if start is None else translation.to_columns(start)
        solver, answer = self.call(stage, translation.program, translation.rows_of(lazy), start=x)
        if answer.x is not None and answer.duals is None:
            answer = self._with_duals(translation.program, answer, answer.x)
        return to_solution(translation, solver, answer)

    def _with_duals(self, program: Program, answer: Answer, x: np.ndarray) -> Answer:
        """Price an answer that has no duals. Without integers, those duals also bound the whole program."""
        priced = self.aside().price(program, x)
        bound = unless_refuted(answer.bound, program, x if priced.x is None else priced.x)
        bound = bound if program.integer.any() else max(bound, priced.bound)
        return judge(program, replace(answer, x=priced.x, duals=priced.duals, bound=bound))

    def price(self, program: Program, x: np.ndarray) -> Answer:
        """The best schedule with the integers of `x`, and its duals. If that fails, `x` without duals."""
        _, answer = self.call("Pricing", fix_integers(program, x), start=x)
        allowed = program.objective(x) + 1e-5 * max(abs(program.objective(x)), 1)
        # If a proven optimum is dearer, `x` owed its cost to the search's tolerances.
        if answer.x is not None and (answer.status == "optimal" or program.objective(answer.x) <= allowed):
            return answer
        return Answer("limit", "", x, bound=answer.bound)


def translate(problem: Formulation, squares: tuple[Squares, ...] = ()) -> Translation:
    return Translation(problem.model, squares, problem.fixed_cost, problem.scales.total_cost)


def to_solution(translation: Translation, solver: str, answer: Answer) -> Solution:
    """A solver's answer in the model's units. Raises SolveError if it holds no schedule."""
    if answer.x is None:
        raise SolveError(answer.message, answer.status)
    overstated = answer.status == "limit" and answer.message.endswith(("optimal", "converged"))
    return Solution(
        status="feasible" if answer.status == "limit" else answer.status,
        message=answer.message + (", but only by its own tolerances" if overstated else ""),
        solver=solver,
        values=translation.to_labels @ answer.x,
        duals=None if answer.duals is None else translation.duals_by_label(answer.duals),
        cost=translation.program.objective(answer.x) / translation.objective_scale,
        bound=answer.bound / translation.objective_scale if np.isfinite(answer.bound) else np.nan,
        source=translation,
    )
