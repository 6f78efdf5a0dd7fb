"""The bound of pelp, for a method that finds its own schedule. On a large problem it runs beside that."""

import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cached_property
from typing import Self

from pgflex.constants import DEFAULT_GAP
from pgflex.methods.pelp import relax
from pgflex.methods.runner import Runner, Solution, to_solution
from pgflex.model.linear import LinearModel
from pgflex.model.matrices import ScaledModel
from pgflex.solvers.call import SolverAnswer, SolverCall
from pgflex.solvers.choice import run_solver, runs_apart

# PIQP takes half of its iterations for the last digits of a large pelp.
_FOR_A_BOUND = DEFAULT_GAP / 5  # so that a schedule can still be proven optimal
_FOR_A_START = 1e-2


class Relaxation:
    """Within `with`, another process works on the bound if that pays. Leaving the block stops it."""

    def __init__(self, model: LinearModel, run: Runner) -> None:
        relaxed, self.lazy = relax(model)
        self.run, self._scaled = run, ScaledModel(relaxed)
        self._beside: Future[SolverAnswer] | None = None
        self._is_over = threading.Event()

    def __enter__(self) -> Self:
        if self.run.solver or self.run.solver_options or not runs_apart(self._scaled.program):
            return self
        is_under_way, self._pool = threading.Event(), ThreadPoolExecutor(1, "pgflex bound")
        call = SolverCall(
            deadline=self.run.deadline,
            report=lambda _: is_under_way.set(),
            rough=_FOR_A_BOUND,
            is_cancelled=self._is_over.is_set,
        )
        self._beside = self._pool.submit(
            run_solver, "piqp", self._scaled.program, call, self._scaled.rows_of(self.lazy)
        )
        self._beside.add_done_callback(lambda _: is_under_way.set())
        try:
            is_under_way.wait()  # once Ipopt runs, another thread hardly gets a turn
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._is_over.set()
        if self._beside:
            self._pool.shutdown()

    @cached_property
    def _optimum(self) -> Solution:
        return self.run.optimise("Solving pelp", self._scaled, self.lazy)

    def start(self) -> Solution:
        """A point at or near the optimum."""
        if not self._beside:
            return self._optimum
        scaled = self._scaled
        found = self.run.call("Solving pelp", scaled.program, scaled.rows_of(self.lazy), rough=_FOR_A_START)
        return to_solution(scaled, *found)

    def bound(self) -> float:
        if self._beside:
            self.run.report("Solving pelp")
            began = time.monotonic()
            while not wait([self._beside], 0.1).done:  # in short waits, for Ctrl-C
                pass
            self.run.record("the wait for pelp", "piqp", answer := self._beside.result(), began)
            if answer.status == "optimal":
                return answer.bound / self._scaled.objective_scale
        return self._optimum.bound
