"""Newton steps for the last digits of feasibility."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from pgflex.solvers.derivatives import Derivatives
from pgflex.solvers.program import MatrixProgram

_FEASIBLE = 1e-6
_MAX_STEPS = 6


def restore_feasibility(program: MatrixProgram, x: np.ndarray, allowed: np.ndarray) -> np.ndarray | None:
    """A feasible point near `x`, or None. The linear rows may be missed by as much as is `allowed`.

    Each step is the shortest that meets the linearised equations. Whatever is near a limit weighs more, and
    so stays within it.
    """
    derivatives = Derivatives(program)
    zeros = np.zeros(sum(map(len, program.nonlinear)))
    lower, upper = np.append(program.row_lower, zeros), np.append(program.row_upper, zeros)
    allowed = np.append(np.minimum(allowed, _FEASIBLE), zeros + _FEASIBLE)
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
        normal = sp.csc_array(scaled @ scaled.T + sp.diags_array(row_room[near] ** 2 + 1e-12))
        try:
            factors = splu(normal, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError:
            break
        x = (x + room * (scaled.T @ factors.solve(miss[near]))).clip(program.lower, program.upper)
    return None
