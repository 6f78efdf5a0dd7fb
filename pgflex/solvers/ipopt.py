"""Continuous programs, nonlinear or not, on Ipopt through cyipopt."""

import re
import tempfile
import threading
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import cyipopt
import numpy as np
from threadpoolctl import threadpool_limits

from pgflex.errors import CaseError, suggest
from pgflex.solvers.call import Answer, Call, interruptible
from pgflex.solvers.derivatives import Derivatives
from pgflex.solvers.program import Program

_OBJECTIVE_FACTOR = 100.0
_GAP = 5e-6  # complementarity, relative to the objective
_FEASIBLE = 1e-7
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
            "bound_push": 0.05,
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
_INFEASIBLE = 2  # Ipopt's code for a point of local infeasibility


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
        in_charge = (
            not restoring and full_step and not {"tol", "mu_min", "mu_target"} & set(self.call.options)
        )
        self.aimed_too_high = in_charge and not settled and mu <= 1.01 * self.least_mu and primal < 1e-3
        if in_charge and settled:
            self.converged = primal <= _FEASIBLE and dual <= 1e-2
            self.damping = min(max(100 * self.damping, 1e-2), 1.0) if dual <= 1e-1 else self.attempt.damping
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
    with interruptible() as pressed, np.errstate(all="ignore"), threadpool_limits(1):
        watched = _Watched(program, attempt, call, pressed)
        problem = cyipopt.Problem(
            len(program.linear), len(row_upper), watched, program.lower, program.upper, row_lower, row_upper
        )
        adaptive = attempt.options["mu_strategy"] == "adaptive" and "tol" not in call.options
        floor = {"mu_min": watched.least_mu} if adaptive else {}
        _set_options(problem, {**_COMMON, **attempt.options, **floor, **call.options})
        x, info = problem.solve(_first_guess(program, call.start))
        feasible = program.violation(x) <= 10 * _FEASIBLE
    if watched.aimed_too_high and abs(program.objective(x)) < program.typical:
        return _run(replace(program, typical=abs(program.objective(x)) / 2), call, attempt)
    duals = -info["mult_g"][: len(program.row_lower)]
    if watched.converged or info["status"] == 0:
        if any(not rows.cone for rows in program.squares):
            return Answer("locally_optimal", "Ipopt converged", x, duals, iterations=watched.iterations), 0
        objective = program.objective(x)
        bound = objective - _GAP * max(abs(objective), 1e-2)
        return Answer("optimal", "Ipopt converged", x, duals, bound, watched.iterations), 0
    message = (
        "the time limit was reached" if call.seconds_left == 0 else f"Ipopt: {info['status_msg'].decode()}"
    )
    answer = Answer("limit", message, x) if feasible else Answer("failed", message.rstrip("."))
    return replace(answer, iterations=watched.iterations), info["status"]


def _first_guess(program: Program, start: np.ndarray | None) -> np.ndarray:
    """The middle of each range, or its cheap end where the variable has a price."""
    bounded = np.isfinite(program.lower) & np.isfinite(program.upper)
    middle = (np.where(bounded, program.lower, 0) + np.where(bounded, program.upper, 0)) / 2
    # Zero lies in the range of whatever can flow both ways, and is nearer the answer than the middle.
    guess = np.where((program.linear > 10) | (program.lower < 0), 0, middle)
    guess = guess if start is None else np.where(np.isnan(start), guess, start)
    return guess.clip(program.lower, program.upper)


def _blank_problem() -> cyipopt.Problem:
    class Nothing:
        objective = staticmethod(lambda x: 0.0)
        gradient = staticmethod(np.zeros_like)

    return cyipopt.Problem(1, 0, Nothing())


def _set_options(problem: cyipopt.Problem, options: Mapping[str, Any]) -> None:
    for name, value in options.items():
        problem.add_option(name, value)


def check_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options with the types that Ipopt wants. An unknown name or a bad value is refused."""
    manual = _manual()
    checked = {}
    for name, value in options.items():
        if name not in manual:
            raise CaseError(f"Ipopt has no option {name!r}. {suggest(name, manual)}")
        checked[name] = float(value) if type(value) is int and "this real option" in manual[name] else value
        try:
            _set_options(_blank_problem(), {name: checked[name]})
        except TypeError:
            allowed = re.search(r"The valid range.*|Possible values.*", manual[name], re.DOTALL)
            advice = " ".join(re.sub("<[a-z/]+>", "", allowed[0]).split())[:300] if allowed else ""
            raise CaseError(f"Ipopt's option {name} cannot be {value!r}. {advice}") from None
    return checked


def _manual() -> dict[str, str]:
    """What the installed Ipopt says of each of its options."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "options.txt")
        problem = _blank_problem()
        listing = {"print_options_documentation": "yes", "print_options_mode": "doxygen"}
        to_file = {"output_file": str(path), "file_print_level": 5, "print_advanced_options": "yes"}
        _set_options(problem, {"print_level": 0, "sb": "yes"} | listing | to_file)
        problem.solve([0.0])
        problem.close()
        parts = re.split(r"\\anchor OPT_(\w+)", path.read_text())
    return dict(zip(parts[1::2], parts[2::2], strict=True))
