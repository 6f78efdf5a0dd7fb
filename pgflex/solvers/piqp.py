"""Convex quadratic programs on PIQP."""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any

import numpy as np
import piqp
import scipy.sparse as sp

from pgflex.solvers import piqp_process
from pgflex.solvers.call import SolverAnswer, SolverCall, refusal
from pgflex.solvers.program import MatrixProgram

_SETTINGS = {
    "eps_abs": 1e-8,
    "eps_duality_gap_rel": 1e-7,
    "max_iter": 120,
    # PIQP's own test calls feasible problems infeasible, and blocks the finer regularisation that they need.
    "infeasibility_threshold": 1e300,
}
_NARROWEST = 1e-6  # PIQP stalls on ranges near its tolerance, so those get a smaller unit
# PIQP heeds neither Ctrl-C nor a clock, so a program that takes over a second or so gets its own process.
_ENTRIES_IN_PROCESS = 50_000
_idle: dict[int, subprocess.Popen] = {}  # by the owner's process id, so that a fork starts its own


def solve(program: MatrixProgram, call: SolverCall) -> SolverAnswer:
    # PIQP takes no first guess. But measured from one, a heavily penalised step keeps its digits.
    free = program.lower < program.upper
    origin = np.where(free, 0 if call.start is None else np.nan_to_num(call.start), program.lower)
    offset, activity = program.objective(origin), program.rows @ origin
    unit = ((program.upper - program.lower)[free] / _NARROWEST).clip(max=1)
    columns = sp.eye_array(len(free), format="csc")[:, free] @ sp.diags_array(unit)
    rows, equal = program.rows @ columns, program.row_lower == program.row_upper
    data = (
        sp.csc_matrix(columns.T @ program.quadratic @ columns),
        (program.linear + program.quadratic @ origin) @ columns,
        sp.csc_matrix(rows[equal]),
        (program.row_lower - activity)[equal],
        sp.csc_matrix(rows[~equal]),
        (program.row_lower - activity)[~equal],
        (program.row_upper - activity)[~equal],
        (program.lower - origin)[free] / unit,
        (program.upper - origin)[free] / unit,
    )
    gap = {"eps_duality_gap_abs": _SETTINGS["eps_duality_gap_rel"] * max(abs(offset), 0.1)}
    early = {"eps_abs": call.rough, "eps_duality_gap_rel": call.rough} if call.rough else {}
    arguments = (data, {**_SETTINGS, **gap, **early, **call.options})
    found = _run_apart(arguments, call) if is_large(program) else piqp_process.run(*arguments)
    if found["status"] != "PIQP_SOLVED":
        return SolverAnswer("failed", found["status"], iterations=found.get("iterations", 0))
    duals = np.empty(len(equal))
    duals[equal], duals[~equal] = found["equality_duals"], found["inequality_duals"]
    origin[free] += unit * found["x"]
    allowed = 1e-3 * max(abs(program.objective(origin)), 1)
    if not call.rough and _room_to_improve(program, origin, duals) > allowed:
        return SolverAnswer("failed", "PIQP stopped short of the optimum", iterations=found["iterations"])
    x = origin.clip(program.lower, program.upper)
    return SolverAnswer("optimal", "PIQP converged", x, duals, iterations=found["iterations"])


def is_large(program: MatrixProgram) -> bool:
    return program.rows.nnz > _ENTRIES_IN_PROCESS


def _room_to_improve(program: MatrixProgram, x: np.ndarray, duals: np.ndarray) -> float:
    """What moving each variable to its better bound would gain. Slopes within tolerance can add up."""
    slope = program.quadratic @ x + program.linear - program.rows.T @ duals
    distance = np.abs(np.where(slope > 0, program.lower, program.upper) - x)
    return float(np.abs(slope) @ np.where(np.isfinite(distance), distance, np.abs(x)))


def _run_apart(arguments: tuple, call: SolverCall) -> dict[str, Any]:
    """Solve in a process that can be killed. It is kept for the next call, since it is slow to start."""
    process = _idle.pop(os.getpid(), None)
    if process is None or process.poll() is not None:
        process = _start()
    with ThreadPoolExecutor(1) as pool:
        reply = pool.submit(_exchange, process, arguments, call)
        try:
            # In short waits, since polars makes a blocked read carry on through Ctrl-C.
            while call.seconds_left and not wait([reply], 0.1).done:
                pass
        finally:
            if not (finished := reply.done()):
                process.kill()
    if not finished or reply.exception():
        _stop(process)
        return {"status": "PIQP's process died" if call.seconds_left else "the time limit was reached"}
    if _idle.setdefault(os.getpid(), process) is not process:  # another thread was quicker
        _stop(process)
    return reply.result()


def _start() -> subprocess.Popen:
    """Linux ends the process with the thread that started it, so that thread must outlive it."""
    started: Future[subprocess.Popen] = Future()
    folders = [each for each in sys.path if each and isinstance(each, str)]  # Python passes over the rest

    def keep() -> None:
        try:
            process = subprocess.Popen(
                [sys.executable, "-P", piqp_process.__file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={**os.environ, "PYTHONPATH": os.pathsep.join(folders)},
            )
        except Exception as error:
            started.set_exception(error)
        else:
            started.set_result(process)
            process.wait()

    threading.Thread(target=keep, name="pgflex PIQP", daemon=True).start()
    return started.result()


def _exchange(process: subprocess.Popen, arguments: tuple, call: SolverCall) -> dict[str, Any]:
    assert process.stdin and process.stdout
    pickle.dump(arguments, process.stdin)
    process.stdin.flush()
    call.report("in a process of its own")
    return pickle.load(process.stdout)


def _stop(process: subprocess.Popen) -> None:
    with suppress(OSError), process:
        process.kill()


@atexit.register
def _stop_idle() -> None:
    if process := _idle.pop(os.getpid(), None):
        _stop(process)


def check_options(options: Mapping[str, Any]) -> dict[str, Any]:
    settings = piqp.SparseSolver().settings
    usual = {name: getattr(settings, name) for name in dir(settings) if not name.startswith("_")} | _SETTINGS
    for name, value in options.items():
        try:
            setattr(settings, name, piqp.KKTSolver.__members__[value] if name == "kkt_solver" else value)
        except (AttributeError, TypeError, KeyError):
            raise refusal("PIQP", name, value, usual) from None
    return dict(options)
