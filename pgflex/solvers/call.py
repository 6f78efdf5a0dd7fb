"""What goes into a solver besides the program, and what comes out."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from pgflex.constants import DEFAULT_GAP
from pgflex.errors import CaseError, suggest
from pgflex.progress import Report, silent

# "limit" has a feasible point that is not shown to be optimal. "infeasible" is proven.
Status = Literal["optimal", "locally_optimal", "limit", "infeasible", "failed"]


@dataclass(frozen=True)
class Iterate:
    """The optimum of a similar program, from which Ipopt may start."""

    x: np.ndarray  # NaN where unknown
    duals: np.ndarray  # of the linear rows
    barrier: float  # how far to move it off its limits: the product of each distance and its dual


@dataclass(frozen=True)
class SolverCall:
    """How to run a solver."""

    options: Mapping[str, Any] = field(default_factory=dict)
    deadline: float = np.inf  # on the clock time.monotonic
    report: Report = silent
    record: Callable[..., None] = lambda *_: None  # gets each attempt's solver, answer, start and settings
    is_hopeless: Callable[[], bool] = lambda: False  # asked after a failure, before slower settings are tried
    warm: Iterate | None = None
    start: np.ndarray | None = None  # a first guess or an incumbent; NaN where unknown
    gap: float = DEFAULT_GAP  # at which a search among integers is done
    bound: float = -np.inf  # on the objective, if one is already known
    cutoff: float = np.inf  # Ipopt may give up once the objective is not going to be below this
    rough: float = 0.0  # a relative gap at which PIQP may stop early
    is_cancelled: Callable[[], bool] = lambda: False  # then no time is left

    @property
    def seconds_left(self) -> float:
        return 0.0 if self.is_cancelled() else max(self.deadline - time.monotonic(), 0.0)

    def within(self, rows: Any, columns: Any = ...) -> "SolverCall":
        """The same call, for a program that has only these of the linear rows and the variables."""
        warm = self.warm and replace(self.warm, x=self.warm.x[columns], duals=self.warm.duals[rows])
        return replace(self, start=None if self.start is None else self.start[columns], warm=warm)

    @property
    def search_gap(self) -> float:
        """What to ask of a solver. It leaves room for pricing, which may move the cost a little."""
        return 0.9 * self.gap


@dataclass(frozen=True)
class SolverAnswer:
    """What a solver found, in the program's units."""

    status: Status
    message: str
    x: np.ndarray | None = None
    duals: np.ndarray | None = None  # the rise in objective for each unit on a row's limit
    bound: float = -np.inf
    iterations: int = 0


def refusal(solver: str, name: str, value: object, usual: Mapping[str, Any]) -> CaseError:
    """The error for an option that a solver does not take. `usual` has its options' defaults."""
    if name not in usual:
        return CaseError(f"{solver} has no option {name!r}. {suggest(name, usual)}")
    return CaseError(f"{solver}'s option {name} cannot be {value!r}. Give a value like {usual[name]!r}.")
