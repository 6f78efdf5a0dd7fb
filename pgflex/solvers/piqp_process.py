"""The call to PIQP. As a script it serves calls from standard input, so it imports nothing of pgflex."""

import ctypes
import os
import pickle
import signal
import sys
from contextlib import suppress
from typing import Any

import piqp


def run(data: tuple, settings: dict[str, Any]) -> dict[str, Any]:
    solver = piqp.SparseSolver()
    for name, value in settings.items():
        setattr(solver.settings, name, piqp.KKTSolver.__members__[value] if name == "kkt_solver" else value)
    solver.setup(*data)
    status = solver.solve()
    result = solver.result
    return {
        "status": status.name,
        "x": result.x.copy(),
        "equality_duals": -result.y,
        "inequality_duals": result.z_l - result.z_u,
        "iterations": result.info.iter,
    }


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent sees Ctrl-C too, and decides
    if sys.platform == "linux":  # PR_SET_PDEATHSIG, so that a killed parent leaves no solve running
        ctypes.CDLL(None).prctl(1, signal.SIGKILL)
    reply = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a verbose solver must not write into the reply
    with suppress(EOFError, BrokenPipeError), reply:
        while True:
            pickle.dump(run(*pickle.load(sys.stdin.buffer)), reply)
            reply.flush()
