"""Convex quadratic programs on PIQP."""

import os
import pickle
import subprocess
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import piqp
import scipy.sparse as sp

from pgflex.errors import CaseError, suggest
from pgflex.solvers import piqp_process
from pgflex.solvers.call import Answer, Call
from pgflex.solvers.program import Program

_SETTINGS = {
    "eps_abs": 1e-8,
    "eps_duality_gap_rel": 1e-7,
    "max_iter": 120,
    "kkt_solver": "sparse_ldlt_ineq_cond",
    # PIQP's own test calls feasible problems infeasible, and blocks the finer regularisation that they need.
    "infeasibility_threshold": 1e300,
    "preconditioner_iter": 0,
    "rho_init": 1e-9,
    "delta_init": 1e-8,
    "reg_lower_limit": 1e-13,
    "reg_finetune_lower_limit": 1e-14,
}
# PIQP heeds neither Ctrl-C nor a clock, so a program that takes over a second or so gets its own process.
_ENTRIES_IN_PROCESS = 80_000


def solve(program: Program, call: Call) -> Answer:
    equal = program.row_lower == program.row_upper
    fixed = program.lower == program.upper
    # As two bounds, a fixed variable would leave an interior-point method no room.
    pins = sp.eye_array(len(fixed), format="csr")[fixed]
    data = (
        sp.csc_matrix(program.quadratic),
        program.linear,
        sp.csc_matrix(sp.vstack([program.rows[equal], pins])),
        np.append(program.row_lower[equal], program.lower[fixed]),
        sp.csc_matrix(program.rows[~equal]),
        program.row_lower[~equal],
        program.row_upper[~equal],
        np.where(fixed, -np.inf, program.lower),
        np.where(fixed, np.inf, program.upper),
    )
    arguments = (data, {**_SETTINGS, **call.options})
    small = program.rows.nnz <= _ENTRIES_IN_PROCESS
    found = piqp_process.run(*arguments) if small else _run_apart(arguments, call)
    if found["status"] != "PIQP_SOLVED":
        return Answer("failed", found["status"], iterations=found.get("iterations", 0))
    duals = np.empty(len(equal))
    duals[equal], duals[~equal] = found["equality_duals"][: equal.sum()], found["inequality_duals"]
    bound = min(found["primal"], found["dual"]) + program.offset
    x = found["x"].clip(program.lower, program.upper)
    return Answer("optimal", "PIQP converged", x, duals, bound, found["iterations"])


def _run_apart(arguments: tuple, call: Call) -> dict[str, Any]:
    try:
        done = subprocess.run(
            [sys.executable, "-P", piqp_process.__file__],
            input=pickle.dumps(arguments),
            stdout=subprocess.PIPE,
            stderr=None if call.options.get("verbose") else subprocess.DEVNULL,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            timeout=call.seconds_left if np.isfinite(call.deadline) else None,
        )
    except subprocess.TimeoutExpired:
        return {"status": "the time limit was reached"}
    return pickle.loads(done.stdout) if done.returncode == 0 else {"status": f"PIQP exited {done.returncode}"}


def check_options(options: Mapping[str, Any]) -> dict[str, Any]:
    settings = piqp.SparseSolver().settings
    names = [name for name in dir(settings) if not name.startswith("_")]
    for name, value in options.items():
        if name not in names:
            raise CaseError(f"PIQP has no option {name!r}. {suggest(name, names)}")
        try:
            setattr(settings, name, piqp.KKTSolver.__members__[value] if name == "kkt_solver" else value)
        except (TypeError, KeyError):
            usual = _SETTINGS.get(name, getattr(settings, name))
            raise CaseError(f"PIQP's option {name} cannot be {value!r}. Give a value like {usual!r}.") from None
    return dict(options)
