"""Let one solve start where a similar one ended."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np

Iterate = tuple[np.ndarray, ...]  # x, and the multipliers of rows, lower bounds and upper bounds


@dataclass
class Memory:
    """Ipopt begins at `given` if that has the program's shape, and leaves its optimum in `latest`."""

    given: Iterate | None = None
    latest: Iterate | None = None

    def fitting(self, columns: int, rows: int) -> Iterate | None:
        return (
            self.given if self.given and (len(self.given[0]), len(self.given[1])) == (columns, rows) else None
        )


current: ContextVar[Memory | None] = ContextVar("pgflex warm start", default=None)


@contextmanager
def starting_from(given: Iterate | None) -> Iterator[Memory]:
    token = current.set(memory := Memory(given))
    try:
        yield memory
    finally:
        current.reset(token)
