"""A model's variables and constraints as plain arrays. `matrices` and `to_linopy` are the two ways out."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pgflex.algebra.expressions import Expression


@dataclass(frozen=True)
class Bounds:
    """Narrower bounds on a variable. They never leave the old range, which a user may have set."""

    name: str
    variable: Expression
    lower: np.ndarray
    upper: np.ndarray

    def within(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.lower.clip(lower, upper), self.upper.clip(lower, upper)


@dataclass(frozen=True)
class Variables(Bounds):
    """A solver sees them times `scaling`."""

    scaling: Any
    is_integer: bool


@dataclass(frozen=True)
class Constraints:
    """Where they apply, `rows` are at most, at least or equal to zero, by their `sign`."""

    name: str
    rows: Expression
    sign: str | np.ndarray
    applies: np.ndarray

    @property
    def limit(self) -> np.ndarray:
        return np.where(self.applies, -self.rows.constant, 0)


Statement = Bounds | Constraints
