"""Continuous programs, nonlinear or not, on Ipopt through cyipopt, or on POUNCE in its place."""

import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from pgflex.interrupts import interruptible
from pgflex.solvers.call import SolverAnswer, SolverCall
from pgflex.solvers.claims import allowance, measure
from pgflex.solvers.derivatives import Derivatives
from pgflex.solvers.duality import STATIONARY, local_gap
from pgflex.solvers.installed import ipopt_package, real_name
from pgflex.solvers.ipopt_options import QUIET, check_options, set_options, supported
from pgflex.solvers.ipopt_start import first_guess, warm_options, warm_point
from pgflex.solvers.kinks import Damper
from pgflex.solvers.program import MatrixProgram
from pgflex.solvers.slack import with_slack

__all__ = ["check_options", "solve"]

_OBJECTIVE_FACTOR = 100.0
_GAP = 5e-6  # complementarity, relative to the objective
_FEASIBLE = 1e-7
_CONVEX_STATIONARY = 1e-7  # the slopes that are left add up in the bound
_FULL_STEP = 0.9  # after a shorter one, the barrier parameter says little of the cost
_WANDERING = 1e-3  # the slope below which steps only move among solutions of the same cost
_DAMPING_START, _DAMPING_GROWTH = 1e-2, 100.0  # so that two or three steps end that
_DAMPING_MOST, _DAMPING_STATIONARY = 1.0, 30.0  # more would also stop the last fall in cost
_NEARLY, _SAFETY = 1e-2, 3.0
_COMMON: dict[str, Any] = {
    **QUIET,
    "tol": 1e-9,
    "acceptable_iter": 0,
    "nlp_scaling_method": "none",
    "obj_scaling_factor": _OBJECTIVE_FACTOR,
    # Relaxed bounds let shedding go below zero, and with it the cost below the true optimum.
    "bound_relax_factor": 0.0,
    "bound_mult_init_method": "mu-based",
    "mu_init": 100.0,
    "mumps_pivot_order": 0,
    "mumps_mem_percent": 100,
}
_QUICK_ALGEBRA = {
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
    "min_refinement_steps": 0,
    "residual_ratio_max": 1e-6,
}
_MEHROTRA = _QUICK_ALGEBRA | {  # it has no line search, and hardly pivots
    "mehrotra_algorithm": "yes",
    "mu_strategy": "adaptive",
    "least_square_init_primal": "no",
    "bound_push": 0.5,
    "bound_frac": 0.05,
    "fast_step_computation": "yes",
    "mumps_pivtol": 1e-12,
    "perturb_always_cd": "yes",
}
_MONOTONE: dict[str, Any] = {"mu_strategy": "monotone"}
_CAREFUL = {"mu_strategy": "adaptive", "bound_relax_factor": 1e-10, "honor_original_bounds": "yes"}


@dataclass(frozen=True)
class _Attempt:
    name: str  # in the log
    options: Mapping[str, Any]
    convexify: bool = False
    damping: float = 0.0
    is_warm: bool = False
    is_rash: bool = False  # without a line search, so that it may diverge on a bounded problem
    slack_price: float = 0.0  # for missing a row, in multiples of the dearest variable's price


_ATTEMPTS = [  # from quick to careful
    _Attempt("", _MEHROTRA | {"max_iter": 120}, convexify=True, damping=1e-4, is_rash=True),
    _Attempt("monotone", _QUICK_ALGEBRA | _MONOTONE | {"max_iter": 400}, convexify=True, damping=1e-4),
    _Attempt("careful", _CAREFUL | {"max_iter": 1000}),
]
# For dependent rows, or no interior. A price above every dual is exact, and a lower one converges better.
# The highest is for a base that is forced to zero, where the duals have no limit. The scaling offsets it.
_ELASTIC = [
    _Attempt(f"elastic at {p:g}", _MONOTONE | {"max_iter": 300, "obj_scaling_factor": 1e3 / p}, slack_price=p)
    for p in (10.0, 1e4, 1e7)
]
_WARM = replace(_ATTEMPTS[0], name="warm", options=_MEHROTRA | {"max_iter": 60}, is_warm=True)
_KINKED_ITERATIONS = 150  # for each attempt
_STOPPING = {"tol", "mu_min", "mu_target"}
_INFEASIBLE, _DIVERGING = 2, 4  # among Ipopt's return codes
_OUTDONE = 99  # and one of pgflex's own


class _Watched(Derivatives):
    """Derivatives, and the rule that ends a run.

    Whole families of solutions often cost the same, and Ipopt would wander among them. So once the cost
    is settled the steps are damped, which leaves Newton steps towards feasibility.
    """

    def __init__(
        self, program: MatrixProgram, attempt: _Attempt, call: SolverCall, pressed: threading.Event
    ) -> None:
        super().__init__(program, attempt.convexify, attempt.damping)
        self.attempt, self.call, self.pressed = attempt, call, pressed
        self.iterations, self.converged = 0, False
        self.factor = (
            abs({**attempt.options, **call.options}.get("obj_scaling_factor", 0)) or _OBJECTIVE_FACTOR
        )
        self.stationary = STATIONARY if program.nonlinear else _CONVEX_STATIONARY
        free, loose = program.lower < program.upper, program.row_lower < program.row_upper
        limits = [
            program.lower[free],
            program.upper[free],
            program.row_lower[loose],
            program.row_upper[loose],
        ]
        self.pairs = max(np.isfinite(np.concatenate(limits)).sum(), 1)
        self.least_mu = min(self._mu_for(program.typical) / 2, 1e-7 * self.factor)
        self.aimed_too_high = self.is_outdone = False
        is_damped = program.is_kinked and attempt.convexify
        self.damper = Damper(attempt.damping, self._is_optimal) if is_damped else None

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, objective_factor: float) -> np.ndarray:
        self._latest = x, -multipliers / (objective_factor or 1)
        return super().hessian(x, multipliers, objective_factor)

    def _is_optimal(self) -> bool:
        """By the iterate before, since Ipopt shows no other. So it takes half of what is allowed."""
        return local_gap(self.program, *self._latest) <= allowance(self.program, self._latest[0]) / 2

    def _mu_for(self, objective: float) -> float:
        """The barrier parameter at which the objective is settled."""
        return float(_GAP * max(abs(objective), 1e-2) * self.factor / self.pairs)

    def intermediate(
        self,
        restoring: int,
        iteration: int,
        objective: float,
        primal: float,
        dual: float,
        mu: float,
        *step: float,
    ) -> bool:
        self.iterations = iteration
        self.call.report(f"iteration {iteration}, infeasibility {primal:.0e}")
        full_step = iteration > 0 and min(step[2:4]) > _FULL_STEP
        settled = mu <= self._mu_for(objective)
        in_charge = not restoring and full_step and not _STOPPING & set(self.call.options)
        self.aimed_too_high = in_charge and not settled and mu <= 1.01 * self.least_mu and primal < 1e-3
        may_fall = _SAFETY * mu * self.pairs / self.factor  # the gap that is left, once the rows nearly hold
        self.is_outdone = (
            self.attempt.is_rash and primal < _NEARLY and objective - may_fall > self.call.cutoff
        )
        if self.damper:
            is_feasible = primal <= _FEASIBLE and not restoring
            self.converged = self.damper.ends(
                iteration, objective, primal, is_feasible, settled and iteration > 0
            )
            self.damping = self.damper.damping
        elif in_charge and settled:
            slope = dual / self.factor
            self.converged = primal <= _FEASIBLE and slope <= self.stationary
            most = _DAMPING_STATIONARY if slope <= STATIONARY else _DAMPING_MOST
            wanders = slope <= _WANDERING and self.program.nonlinear
            raised = max(_DAMPING_GROWTH * self.damping, _DAMPING_START)
            self.damping = min(raised, most) if wanders else self.attempt.damping
        is_over = self.converged or self.aimed_too_high or self.is_outdone
        return not (is_over or self.pressed.is_set() or self.call.seconds_left == 0)


def solve(program: MatrixProgram, call: SolverCall) -> SolverAnswer:
    """Try each setting in turn, until the answer of one is measured to be optimal."""
    lower, upper = program.all_row_limits()
    # With no more unknowns than equations, Ipopt ignores the cost, or frees the fixed variables and crashes.
    has_freedom = np.sum(program.lower < program.upper) > np.sum(lower == upper)
    attempts = [*[_WARM] * bool(call.warm), *_ATTEMPTS, *_ELASTIC] if has_freedom else [*_ELASTIC]
    answers = []
    while attempts:
        attempt, began = attempts.pop(0), time.monotonic()
        answer, code = (_run_elastic if attempt.slack_price else _run)(program, call, attempt)
        answers.append(answer := measure(program, answer))
        call.record("ipopt", answer, began, answer.message if code == _OUTDONE else attempt.name)
        if answer.status in ("optimal", "locally_optimal") or call.seconds_left == 0 or code == _OUTDONE:
            break
        if program.is_kinked and answer.duals is not None:  # at a kink, no setting would prove more
            return answer
        if answer.x is None and not attempt.is_warm and call.is_hopeless():
            return SolverAnswer("infeasible", answer.message)
        if code == _DIVERGING and not attempt.is_rash:  # unbounded, so no point is an answer
            answers, attempts = [answer], [each for each in attempts if not each.slack_price]
        if code == _INFEASIBLE and attempt is _ATTEMPTS[1]:
            attempts = [*_ELASTIC]
    if answer.status not in ("optimal", "locally_optimal"):
        answer = min(reversed(answers), key=lambda a: np.inf if a.x is None else program.objective(a.x))
    return answer


def _run_elastic(program: MatrixProgram, call: SolverCall, attempt: _Attempt) -> tuple[SolverAnswer, int]:
    """Let every row be missed at a price. The answer counts only if none is."""
    price = attempt.slack_price * np.abs(program.linear).max(initial=1)
    elastic, _ = with_slack(program, np.full(len(program.all_row_limits()[0]), price))
    width = len(program.linear)
    start = np.append(first_guess(program, call.start), np.zeros(len(elastic.linear) - width))
    answer, code = _run(elastic, replace(call, start=start), attempt)
    if answer.x is not None and program.violation(answer.x[:width]) > 10 * _FEASIBLE:
        message = f"{_title()} found no point that meets the constraints"
        return SolverAnswer("failed", message, iterations=answer.iterations), code
    return replace(answer, x=None if answer.x is None else answer.x[:width]), code


def _run(program: MatrixProgram, call: SolverCall, attempt: _Attempt) -> tuple[SolverAnswer, int]:
    row_lower, row_upper = program.all_row_limits()
    warm = call.warm if attempt.is_warm else None
    with interruptible() as pressed, np.errstate(all="ignore"), _thread_pools().limit(limits=1):
        watched = _Watched(program, attempt, call, pressed)
        problem = ipopt_package().Problem(
            len(program.linear), len(row_upper), watched, program.lower, program.upper, row_lower, row_upper
        )
        adaptive = attempt.options["mu_strategy"] == "adaptive" and "tol" not in call.options
        floor = {"mu_min": watched.least_mu} if adaptive else {}
        pushes = warm_options(warm, watched.factor) if warm else {}
        options = supported({**_COMMON, **attempt.options, **floor, **pushes})
        options |= {"max_iter": _KINKED_ITERATIONS} if program.is_kinked else {}
        options |= call.options
        if options.get("fixed_variable_treatment") == "relax_bounds":  # with no room, Ipopt would crash
            options["bound_relax_factor"] = max(options["bound_relax_factor"], 1e-10)
        set_options(problem, options)
        x, info = problem.solve(*warm_point(program, warm) if warm else [first_guess(program, call.start)])
        feasible = program.violation(x) <= 10 * _FEASIBLE and info["status"] != _DIVERGING
    if watched.aimed_too_high and abs(program.objective(x)) < program.typical:
        answer, code = _run(replace(program, typical=abs(program.objective(x)) / 2), call, attempt)
        return replace(answer, iterations=watched.iterations + answer.iterations), code
    if watched.converged or info["status"] == 0:
        return SolverAnswer(
            "limit", f"{_title()} converged", x, -info["mult_g"], iterations=watched.iterations
        ), 0
    if watched.is_outdone:
        return SolverAnswer("failed", "dearer than the best", iterations=watched.iterations), _OUTDONE
    reason = info["status_msg"]
    message = f"{_title()}: {reason.decode() if isinstance(reason, bytes) else reason}"
    message = "the time limit was reached" if call.seconds_left == 0 else message
    answer = SolverAnswer("limit", message, x) if feasible else SolverAnswer("failed", message.rstrip("."))
    return replace(answer, iterations=watched.iterations), info["status"]


@cache
def _thread_pools() -> ThreadpoolController:
    """Finding them takes as long as a small solve."""
    ipopt_package()  # it brings its own
    return ThreadpoolController()


def _title() -> str:
    return "POUNCE" if real_name("ipopt") == "pounce" else "Ipopt"
