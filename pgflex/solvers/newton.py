"""Newton steps for the last digits of feasibility."""

import numpy as np
import scipy.sparse as sp

from pgflex.solvers.derivatives import Derivatives
from pgflex.solvers.program import MatrixProgram, factorise_symmetric

_FEASIBLE = 1e-6
_MAX_STEPS = 6


def restore_feasibility(program: MatrixProgram, x: np.ndarray, allowed: np.ndarray) -> np.ndarray | None:
    """A feasible point near `x`, or None. The linear rows may be missed by as much as is `allowed`.

    Each step is the shortest that meets the linearised equations. Whatever is near a limit weighs more, and
    so stays within it.
    """
    derivatives = Derivatives(program)
    lower, upper = program.all_row_limits()
    allowed = np.append(np.minimum(allowed, _FEASIBLE), np.full(len(lower) - len(allowed), _FEASIBLE))
    worst = np.inf
    for _ in range(_MAX_STEPS):
        activity = derivatives.constraints(x)
        miss = activity.clip(lower, upper) - activity
        if (np.abs(miss) <= allowed).all():
            return x
        if (size := np.abs(miss).max()) > worst:
            break
        worst = size
        room = np.minimum(x - program.lower, program.upper - x).clip(0, 1) * ~program.integer
        row_room = np.minimum(activity - lower, upper - activity).clip(0, 1)
        near = row_room < 1
        slopes = derivatives.slopes(x)
        scaled = slopes[near] @ sp.diags_array(room)
        try:
            factors = factorise_symmetric(scaled @ scaled.T + sp.diags_array(row_room[near] ** 2 + 1e-12))
        except RuntimeError:
            break
        x = (x + room * (scaled.T @ factors.solve(miss[near]))).clip(program.lower, program.upper)
    return None
