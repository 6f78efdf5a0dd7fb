"""Any program on SCIP, which searches for the global optimum."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyscipopt
import scipy.sparse as sp
from pyscipopt.scip import Expr, ExprCons, Term

from pgflex.solvers.call import SolverAnswer, SolverCall, refusal
from pgflex.solvers.program import Affine, MatrixProgram, Nonlinear


class _Bridge:
    """A SCIP model, and the value of each of its variables at the starting point."""

    def __init__(self, program: MatrixProgram, start: np.ndarray | None) -> None:
        self.scip = pyscipopt.Model()
        self.scip.hideOutput()
        self.program = program
        self.has_start = start is not None and not np.isnan(start).any()
        self.start = np.zeros(len(program.linear)) if start is None else start
        self.starts: list[tuple[pyscipopt.Variable, float]] = []
        columns = zip(program.lower, program.upper, self.start, program.linear, program.integer, strict=True)
        self.x = [self._variable(*column) for column in columns]
        self.terms = [Term(variable) for variable in self.x]

    def _variable(
        self, lower: float, upper: float, start: float, cost: float = 0.0, integer: bool = False
    ) -> pyscipopt.Variable:
        kind = ("B" if lower >= 0 and upper <= 1 else "I") if integer else "C"
        variable = self.scip.addVar(lb=_finite(lower), ub=_finite(upper), obj=cost, vtype=kind)
        self.starts.append((variable, start))
        return variable

    def _expressions(self, matrix: sp.csr_array) -> list[Expr]:
        terms, values = [self.terms[column] for column in matrix.indices], matrix.data.tolist()
        spans = zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)
        return [Expr(dict(zip(terms[a:b], values[a:b], strict=True))) for a, b in spans]

    def _named(self, functions: Affine) -> list[pyscipopt.Variable]:
        """A variable for each function. SCIP knows a cone only when it is written in variables."""
        rising, falling = functions.matrix.maximum(0), functions.matrix.minimum(0)
        lower = rising @ self.program.lower + falling @ self.program.upper + functions.constant
        upper = rising @ self.program.upper + falling @ self.program.lower + functions.constant
        named = [self._variable(*each) for each in zip(lower, upper, functions(self.start), strict=True)]
        for variable, expression, constant in zip(
            named, self._expressions(functions.matrix), functions.constant, strict=True
        ):
            self.scip.addCons(variable - expression == constant)
        return named

    def add_rows(self) -> None:
        program = self.program
        for row, lower, upper in zip(
            self._expressions(program.rows), program.row_lower, program.row_upper, strict=True
        ):
            self.scip.addCons(ExprCons(row, lhs=_finite(lower), rhs=_finite(upper)))

    def add_laws(self, rows: Nonlinear) -> None:
        for row in zip(*(self._named(part) for part in (rows.value, *rows.arguments)), strict=True):
            self.scip.addCons(rows.law.excess(*row) <= 0 if rows.cone else rows.law.excess(*row) == 0)

    def add_quadratic_cost(self) -> None:
        """SCIP's objective is linear, so each block of the quadratic cost gets a variable above it."""
        entries = self.program.quadratic.tocoo()
        _, block_of = sp.csgraph.connected_components(self.program.quadratic, directed=False)
        blocks: dict[int, list] = {}
        for i, j, value in zip(entries.row, entries.col, entries.data / 2, strict=True):
            blocks.setdefault(block_of[i], []).append((i, j, value))
        for block in blocks.values():
            above = self._variable(
                -np.inf, np.inf, sum(v * self.start[i] * self.start[j] for i, j, v in block), 1
            )
            self.scip.addCons(pyscipopt.quicksum(v * self.x[i] * self.x[j] for i, j, v in block) <= above)

    def add_start(self) -> None:
        solution = self.scip.createSol()
        for variable, value in self.starts:
            self.scip.setSolVal(solution, variable, value)
        self.scip.addSol(solution)


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def solve(program: MatrixProgram, call: SolverCall) -> SolverAnswer:
    bridge = _Bridge(program, call.start)
    scip = bridge.scip
    bridge.add_rows()
    for rows in program.nonlinear:
        if call.seconds_left == 0:
            return SolverAnswer("failed", "the time limit was reached")
        bridge.add_laws(rows)
    bridge.add_quadratic_cost()
    scip.addObjoffset(program.offset)
    if bridge.has_start:
        bridge.add_start()
    searching = program.integer.any() or program.nonlinear
    settings = {
        "limits/gap": call.search_gap if searching else 1e-8,
        "limits/time": min(call.seconds_left, 1e20),
    }
    if np.isfinite(call.bound):
        settings["limits/primal"] = call.bound + call.search_gap * abs(call.bound)
    scip.setParams({**settings, **call.options})
    scip.hideOutput("display/verblevel" not in call.options)
    scip.optimizeNogil()

    status = scip.getStatus()
    message = f"SCIP: {status}"
    if status == "userinterrupt":  # SCIP takes Ctrl-C for itself
        raise KeyboardInterrupt
    if status == "infeasible":
        return SolverAnswer("infeasible", message)
    bound = -np.inf if scip.isInfinity(abs(scip.getDualbound())) else scip.getDualbound()
    if not scip.getNSols():
        return SolverAnswer("failed", message, bound=bound)
    best = scip.getBestSol()
    x = np.array([scip.getSolVal(best, variable) for variable in bridge.x]).clip(program.lower, program.upper)
    is_done = status in ("optimal", "gaplimit")
    return SolverAnswer("optimal" if is_done else "limit", message, x, None, bound, scip.getNLPIterations())


def check_options(options: Mapping[str, Any]) -> dict[str, Any]:
    scip = pyscipopt.Model()
    usual = scip.getParams()
    for name, value in options.items():
        try:
            scip.setParam(name, value)
        except (KeyError, TypeError, ValueError):
            raise refusal("SCIP", name, value, usual) from None
    return dict(options)
