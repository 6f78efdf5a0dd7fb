"""One PIQP solve. Run as a script, it reads the arguments from standard input, so it imports no pgflex."""

import os
import pickle
import sys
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
        "primal": result.info.primal_obj,
        "dual": result.info.dual_obj,
        "iterations": result.info.iter,
    }


if __name__ == "__main__":
    reply = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a verbose solver must not write into the reply
    with reply:
        pickle.dump(run(*pickle.load(sys.stdin.buffer)), reply)
