"""Which pipes and compressors a plan builds. The relaxation is lax with friction, and so hardly knows."""

from collections.abc import Callable
from dataclasses import replace
from itertools import cycle

import numpy as np

from pgflex.case.sizes import CANDIDATES
from pgflex.model.matrices import ScaledModel
from pgflex.solvers.integers import nearest_integers
from pgflex.solvers.program import MatrixProgram


def candidate_columns(scaled: ScaledModel) -> np.ndarray:
    is_candidate = scaled.columns_of(tuple(f"{table}_built" for table in CANDIDATES))
    return np.flatnonzero(is_candidate & (scaled.program.lower < scaled.program.upper))


def with_built(
    program: MatrixProgram, columns: np.ndarray, built: np.ndarray, x: np.ndarray
) -> MatrixProgram:
    """A small program for the other integers of this choice, as near to those of `x` as they can be."""
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[columns] = upper[columns] = built
    return nearest_integers(replace(program, lower=lower, upper=upper), x)


def descend(count: int, pays: Callable[[np.ndarray], bool], best: Callable[[], np.ndarray | None]) -> None:
    """Try all and none. From the `best` so far, change one at a time until no change `pays`."""
    for value in (1, 0):
        pays(np.full(count, value))
    left = count
    for number in cycle(range(count)):
        if not left or (built := best()) is None:
            break
        left = count - 1 if pays(np.abs((np.arange(count) == number) - built.round())) else left - 1
