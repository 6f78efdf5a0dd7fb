"""The one place that decides what an answer may claim. A solver's own status counts for nothing here."""

import re
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from pgflex.constants import DEFAULT_GAP
from pgflex.solvers.call import SolverAnswer
from pgflex.solvers.duality import lagrangian_bound, local_gap
from pgflex.solvers.program import MatrixProgram

_FINEST_GAP = 1e-6  # solvers resolve no finer, so mip_gap=0 means this
_FEASIBLE = 1e-5  # of the largest value; ten times the loosest of the solvers' own tolerances
_SOUND = (1e-9, 1e-6)  # tolerances between these are as good as the solvers' defaults

# A search's bound has no duals to check it by. These options only steer a search, end it or report on it.
_STEERING = re.compile(
    r"(display|limits|timing|randomization|parallel|heuristics|branching|nodeselection|memory)/.*"
    r"|(presolving|separating|propagating)/(.*/)?(max(rounds|restarts|cuts)\w*|freq)|lp/(threads|\w*algorithm)"
    r"|output_?flag|log\w*|\w*_log\w*|mip_report_level|msg|threads|parallel|(random_?)?seed|presolve|cuts"
    r"|time_?limit|sec(onds)?|tmlim|(\w+_iteration|node)_?limit|mip_max_\w+|objective_target"
    r"|(mip_)?heuristic\w*|mipfocus|method|solver|run_crossover|simplex_strategy"
    r"|mip_(rel|abs)_gap|mipgap|ratio|mip_detect_symmetry|mip_allow_restart|mip_(lp|ipm)_solver",
    re.IGNORECASE,
)


def doubtful_options(options: Mapping[str, Any]) -> list[str]:
    """The options that may change which problem a solver proves things about, such as a cutoff."""

    def is_sound(name: str, value: Any) -> bool:
        return "tol" in name.lower() and isinstance(value, Real) and _SOUND[0] <= float(value) <= _SOUND[1]

    return [
        name for name, value in options.items() if not (_STEERING.fullmatch(name) or is_sound(name, value))
    ]


def discount(answer: SolverAnswer, options: Mapping[str, Any]) -> SolverAnswer:
    """Without the proofs that rest on the solver's word, if its options put that in doubt."""
    doubtful = doubtful_options(options)
    if not doubtful or (answer.status != "infeasible" and answer.bound == -np.inf):
        return answer
    return replace(
        answer,
        status="failed" if answer.status == "infeasible" else answer.status,
        message=f"{answer.message}, which is no proof with {', '.join(doubtful)} set",
        bound=-np.inf,
    )


def allowance(program: MatrixProgram, x: np.ndarray, gap: float = DEFAULT_GAP) -> float:
    """How far the cost of `x` may lie from the optimum. The second term is for an optimum of zero."""
    return max(gap, _FINEST_GAP) * abs(program.objective(x)) + _FINEST_GAP * min(program.typical or 1, 1)


def unless_refuted(bound: float, program: MatrixProgram, x: np.ndarray) -> float:
    """A search's bound, or none if the feasible `x` costs less. Solvers' tolerances can do that."""
    return bound if bound <= program.objective(x) + allowance(program, x) else -np.inf


def judge(program: MatrixProgram, answer: SolverAnswer, gap: float = DEFAULT_GAP) -> SolverAnswer:
    """The answer with the status that its point and its bound have earned."""
    if answer.x is None:
        return answer
    if not is_feasible(program, answer.x):
        message = f"{answer.message}, but its point breaks the constraints"
        return SolverAnswer("failed", message, bound=answer.bound, iterations=answer.iterations)
    excess = program.objective(answer.x) - answer.bound
    if excess < -allowance(program, answer.x, max(gap, DEFAULT_GAP)):
        return SolverAnswer(
            "failed", f"{answer.message}, but below its own bound", iterations=answer.iterations
        )
    return replace(answer, status="optimal" if excess <= allowance(program, answer.x, gap) else "limit")


def measure(program: MatrixProgram, answer: SolverAnswer) -> SolverAnswer:
    """Judge a continuous program's answer by its duals. Without nonlinear rows they give its bound."""
    x, duals = answer.x, answer.duals
    if x is None or duals is None or not np.isfinite(x).all():
        return judge(program, replace(answer, bound=-np.inf))
    if not program.nonlinear:
        # Where nothing need cost anything, no duals at all are the exact ones.
        bound = max(lagrangian_bound(program, x, each) for each in (duals, np.zeros(len(duals))))
        return judge(program, replace(answer, bound=bound))
    answer = judge(program, replace(answer, bound=-np.inf))
    if answer.x is not None and local_gap(program, x, duals) <= allowance(program, x):
        return replace(answer, status="locally_optimal")
    return answer


def is_feasible(program: MatrixProgram, x: np.ndarray) -> bool:
    if not np.isfinite(x).all():
        return False
    whole = np.abs(x - np.round(x))[program.integer].max(initial=0) <= _FEASIBLE
    return bool(whole and program.violation(x) <= _FEASIBLE * np.abs(x).clip(1, 100).max())
