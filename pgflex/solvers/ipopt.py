"""Continuous programs, nonlinear or not, on Ipopt through cyipopt."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import cyipopt
import numpy as np
from threadpoolctl import threadpool_limits

from pgflex.solvers import warm
from pgflex.solvers.call import Answer, Call, interruptible
from pgflex.solvers.derivatives import Derivatives
from pgflex.solvers.ipopt_options import check_options, set_options
from pgflex.solvers.program import Program

__all__ = ["check_options", "solve"]

_OBJECTIVE_FACTOR = 100.0
_GAP = 5e-6  # complementarity, relative to the objective
_FEASIBLE = 1e-7
_STATIONARY = 2e-4 * _OBJECTIVE_FACTOR
_COMMON: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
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


@dataclass(frozen=True)
class _Attempt:
    options: Mapping[str, Any]
    convexify: bool
    damping: float


# From quick to careful. The first has no line search and hardly pivots.
_ATTEMPTS = [
    _Attempt(
        _QUICK_ALGEBRA
        | {
            "mehrotra_algorithm": "yes",
            "mu_strategy": "adaptive",
            "least_square_init_primal": "no",
            "bound_push": 0.5,
            "bound_frac": 0.05,
            "fast_step_computation": "yes",
            "mumps_pivtol": 1e-12,
            "perturb_always_cd": "yes",
            "max_iter": 120,
        },
        convexify=True,
        damping=1e-4,
    ),
    _Attempt(_QUICK_ALGEBRA | {"mu_strategy": "monotone", "max_iter": 400}, convexify=True, damping=1e-4),
    _Attempt(
        {
            "mu_strategy": "adaptive",
            "bound_relax_factor": 1e-10,
            "honor_original_bounds": "yes",
            "max_iter": 1000,
        },
        convexify=False,
        damping=0.0,
    ),
]
# An optimum lies on its bounds, and the next solve must be pushed well off them to move.
_WARM = {"warm_start_init_point": "yes", "warm_start_mult_bound_push": 0.3} | {
    f"warm_start_{name}": 1e-2
    for name in ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac")
}
_STOPPING = {"tol", "mu_min", "mu_target"}
_INFEASIBLE, _DIVERGING = 2, 4  # among Ipopt's return codes


class _Watched(Derivatives):
    """Derivatives, and the rule that ends a run.

    Whole families of solutions often cost the same, and Ipopt would wander among them. So once the cost
    is settled the steps are damped, which leaves Newton steps towards feasibility.
    """

    def __init__(self, program: Program, attempt: _Attempt, call: Call, pressed: threading.Event) -> None:
        super().__init__(program, attempt.convexify, attempt.damping)
        self.attempt, self.call, self.pressed = attempt, call, pressed
        self.iterations, self.converged = 0, False
        free, loose = program.lower < program.upper, program.row_lower < program.row_upper
        limits = [
            program.lower[free],
            program.upper[free],
            program.row_lower[loose],
            program.row_upper[loose],
        ]
        self.pairs = max(np.isfinite(np.concatenate(limits)).sum(), 1)
        self.least_mu = min(self._mu_for(program.typical) / 2, 1e-5)
        self.aimed_too_high = False

    def _mu_for(self, objective: float) -> float:
        """The barrier parameter at which the objective is settled."""
        return float(_GAP * max(abs(objective), 1e-2) * _OBJECTIVE_FACTOR / self.pairs)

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
        full_step = iteration > 0 and min(step[2:4]) > 0.9
        settled = mu <= self._mu_for(objective)
        in_charge = not restoring and full_step and not _STOPPING & set(self.call.options)
        self.aimed_too_high = in_charge and not settled and mu <= 1.01 * self.least_mu and primal < 1e-3
        if in_charge and settled:
            self.converged = primal <= _FEASIBLE and dual <= _STATIONARY
            most = 30.0 if dual <= _STATIONARY else 1.0
            self.damping = min(max(100 * self.damping, 1e-2), most) if dual <= 1e-1 else self.attempt.damping
        return not (
            self.converged or self.aimed_too_high or self.pressed.is_set() or self.call.seconds_left == 0
        )


def solve(program: Program, call: Call) -> Answer:
    """Try each setting in turn until one converges."""
    iterations = 0
    for attempt in _ATTEMPTS:
        answer, code = _run(program, call, attempt)
        iterations += answer.iterations
        if answer.status in ("optimal", "locally_optimal") or call.seconds_left == 0:
            break
        if answer.x is None and call.is_hopeless():
            return Answer("infeasible", answer.message, iterations=iterations)
        if code == _INFEASIBLE and attempt is not _ATTEMPTS[0]:
            break
    return replace(answer, iterations=iterations)


def _run(program: Program, call: Call, attempt: _Attempt) -> tuple[Answer, int]:
    upper = [np.full(len(rows), np.inf if rows.cone else 0.0) for rows in program.squares]
    row_upper = np.concatenate([program.row_upper, *upper])
    row_lower = np.append(program.row_lower, np.zeros(len(row_upper) - len(program.row_lower)))
    memory = warm.current.get() or warm.Memory()
    restart = memory.fitting(len(program.linear), len(row_upper)) if attempt is _ATTEMPTS[0] else None
    with interruptible() as pressed, np.errstate(all="ignore"), threadpool_limits(1):
        watched = _Watched(program, attempt, call, pressed)
        problem = cyipopt.Problem(
            len(program.linear), len(row_upper), watched, program.lower, program.upper, row_lower, row_upper
        )
        adaptive = attempt.options["mu_strategy"] == "adaptive" and "tol" not in call.options
        floor = {"mu_min": watched.least_mu} if adaptive else {}
        set_options(
            problem, {**_COMMON, **attempt.options, **floor, **(_WARM if restart else {}), **call.options}
        )
        x, info = problem.solve(*restart or [_first_guess(program, call.start)])
        feasible = program.violation(x) <= 10 * _FEASIBLE and info["status"] != _DIVERGING
    if watched.aimed_too_high and abs(program.objective(x)) < program.typical:
        return _run(replace(program, typical=abs(program.objective(x)) / 2), call, attempt)
    duals = -info["mult_g"][: len(program.row_lower)]
    if watched.converged or info["status"] == 0:
        memory.latest = x, info["mult_g"], info["mult_x_L"], info["mult_x_U"]
        if any(not rows.cone for rows in program.squares):
            return Answer("locally_optimal", "Ipopt converged", x, duals, iterations=watched.iterations), 0
        objective = program.objective(x)
        # Under a user's own stopping rule, the distance to the optimum is unknown.
        bound = -np.inf if _STOPPING & set(call.options) else objective - _GAP * max(abs(objective), 1e-2)
        return Answer("optimal", "Ipopt converged", x, duals, bound, watched.iterations), 0
    message = (
        "the time limit was reached" if call.seconds_left == 0 else f"Ipopt: {info['status_msg'].decode()}"
    )
    answer = Answer("limit", message, x) if feasible else Answer("failed", message.rstrip("."))
    return replace(answer, iterations=watched.iterations), info["status"]


def _first_guess(program: Program, start: np.ndarray | None) -> np.ndarray:
    """The middle of each range, but zero for what is very dear, as shedding is, or all but unlimited."""
    bounded = np.isfinite(program.lower) & np.isfinite(program.upper)
    middle = (np.where(bounded, program.lower, 0) + np.where(bounded, program.upper, 0)) / 2
    # For whatever can flow both ways, zero is also nearer the answer than the middle.
    guess = np.where((program.linear > 10) | (program.lower < 0) | (middle > 1e3), 0, middle)
    guess = guess if start is None else np.where(np.isnan(start), guess, start)
    return guess.clip(program.lower, program.upper)
