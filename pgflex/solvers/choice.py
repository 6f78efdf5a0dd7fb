"""Which solver can take a program, and the one way to run it."""

import time
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from pgflex.errors import CaseError, suggest
from pgflex.solvers.call import SolverAnswer, SolverCall
from pgflex.solvers.claims import discount, judge, measure
from pgflex.solvers.installed import is_installed
from pgflex.solvers.presolve import fix_narrow_ranges, live_rows, settle_laws
from pgflex.solvers.program import MatrixProgram
from pgflex.solvers.reductions import reductions
from pgflex.solvers.tangents import is_separable

# The bridges that can take a program, by (has integers, has nonlinear rows). The first is the default.
_ABLE = {
    (False, False): ["piqp", "ipopt", "highs", "scip"],
    (False, True): ["ipopt", "scip"],
    (True, False): ["highs", "scip"],
    (True, True): ["scip"],
}
_BRIDGES = _ABLE[False, False]
_BROKEN = 1e-7  # as the solvers themselves meet a row
_LATE = SolverAnswer("failed", "the time limit was reached")
_CONTRADICTION = SolverAnswer("infeasible", "fixed values contradict each other")


def choose_solver(program: MatrixProgram, wanted: str | None) -> str:
    """The solver for a program. A `wanted` one that cannot take it is refused."""
    integers, nonlinear = bool(program.integer.any()), bool(program.nonlinear)
    able = [name for name in _ABLE[integers, nonlinear] if is_installed(name)]
    if nonlinear and not integers and wanted in (None, "ipopt") and "ipopt" not in able:
        raise CaseError(
            "Neither Ipopt (cyipopt) nor POUNCE can be imported. "
            "Run 'pip install pounce-solver', or use the method 'slp'."
        )
    if wanted is None:
        return "scip" if integers and not is_separable(program) else able[0]
    if wanted not in able and not nonlinear:
        able = [*able, *(name for name in import_module("linopy").available_solvers if name not in _BRIDGES)]
    if wanted not in able:
        kind = f"{'mixed-integer' if integers else 'continuous'} and {'nonlinear' if nonlinear else 'linear'}"
        raise CaseError(
            f"The solver {wanted!r} is not installed, or cannot take this problem, which is {kind}. "
            + suggest(wanted, able)
        )
    return wanted


def check_options(solver: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options as the solver takes them. linopy's own solvers judge theirs when they run."""
    if options and solver in _BRIDGES:
        return import_module(f"pgflex.solvers.{solver}").check_options(options)
    return dict(options)


def runs_apart(program: MatrixProgram) -> bool:
    """Whether the default solver takes it to another process, and leaves this one free."""
    return choose_solver(program, None) == "piqp" and import_module("pgflex.solvers.piqp").is_large(program)


def run_solver(
    solver: str, program: MatrixProgram, call: SolverCall, lazy: np.ndarray | None = None
) -> SolverAnswer:
    """Solve a program. The `lazy` rows are left out, unless the answer without them breaks one."""
    began, program = time.monotonic(), fix_narrow_ranges(program)
    live = live_rows(program)
    keep = live if lazy is None or live is None else live & ~lazy
    reduced = None if keep is None else settle_laws(program.with_rows(keep))
    if call.seconds_left == 0 or live is None or keep is None or reduced is None:
        answer = _LATE if call.seconds_left == 0 else _CONTRADICTION
        call.record(solver, answer, began, answer.message)
        return answer
    if solver == "ipopt" and (reduced.lower < reduced.upper).any():  # it measures and records each attempt
        answer = _reduced_answer(reduced, call.within(keep))
    else:
        call.record(solver, answer := _judged_answer(solver, reduced, call), began)
    if answer.x is not None and (program.row_excess(answer.x)[live & ~keep] > _BROKEN).any():
        return run_solver(
            solver, program, replace(call, record=lambda *row: call.record(*row[:3], "all rows"))
        )
    if answer.duals is None:
        return answer
    duals = np.where(live, 0.0, np.nan)
    duals[keep] = answer.duals[: keep.sum()]
    return replace(answer, duals=duals)


def _reduced_answer(program: MatrixProgram, call: SolverCall) -> SolverAnswer:
    if call.warm:  # a law that was settled has become a linear row
        duals = np.pad(call.warm.duals, (0, len(program.row_lower)))[: len(program.row_lower)]
        call = replace(call, warm=replace(call.warm, duals=duals))
    steps = reductions(program)
    for step in steps:
        call = call.within(step.rows, step.columns)
    answer = import_module("pgflex.solvers.ipopt").solve(steps[-1].smaller if steps else program, call)
    for step in reversed(steps):
        answer = step.undo(answer)
    return measure(program, answer) if steps else answer


def _judged_answer(solver: str, program: MatrixProgram, call: SolverCall) -> SolverAnswer:
    if (program.lower == program.upper).all():
        x, duals = program.lower.copy(), np.zeros(len(program.row_lower))
        return judge(
            program, SolverAnswer("optimal", "nothing is left to choose", x, duals, program.objective(x))
        )
    if solver in _BRIDGES:
        answer = import_module(f"pgflex.solvers.{solver}").solve(program, call)
    else:
        answer = import_module("pgflex.solvers.native").solve(solver, program, call)
    if program.integer.any() or program.nonlinear:
        return judge(program, discount(answer, call.options), call.gap)
    return measure(program, discount(replace(answer, bound=-np.inf), call.options))
