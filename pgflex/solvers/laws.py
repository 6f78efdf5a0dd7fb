"""Nonlinear laws. Each brings its own values and derivatives, so the bridges need not know it."""

from typing import Any, Protocol

import numpy as np

Arrays = tuple[np.ndarray, ...]


class Law(Protocol):
    """A function of a few arguments, each an array with an entry for each row."""

    def value(self, *arguments: np.ndarray) -> np.ndarray: ...

    def gradient(self, *arguments: np.ndarray) -> Arrays: ...

    def curvature(self, *arguments: np.ndarray) -> list[tuple[np.ndarray, Arrays]]:
        """The Hessian, as a sum of weights times the outer products of directions with themselves."""

    def scales(self, factor: np.ndarray, balanced: Arrays) -> Arrays:
        """Factors on the arguments that multiply the value by `factor`, if possible the `balanced` ones."""

    def excess(self, value: Any, *arguments: Any) -> Any:
        """In SCIP's variables: an expression with the sign of the law's value less `value`."""


class SignedSquare:
    """base |base| / divisor, for a positive divisor."""

    def value(self, *arguments: np.ndarray) -> np.ndarray:
        base, divisor = arguments
        return base * np.abs(base) / divisor

    def gradient(self, *arguments: np.ndarray) -> Arrays:
        u = np.divide(*arguments)
        return 2 * np.abs(u), -u * np.abs(u)

    def curvature(self, *arguments: np.ndarray) -> list[tuple[np.ndarray, Arrays]]:
        base, divisor = arguments
        return [(2 * np.sign(base) / divisor, (np.ones(len(base)), -base / divisor))]

    def scales(self, factor: np.ndarray, balanced: Arrays) -> Arrays:
        return np.sqrt(factor * balanced[1]), balanced[1]

    def excess(self, value: Any, *arguments: Any) -> Any:
        base, divisor = arguments
        return (base * base if base.getLbOriginal() >= 0 else base * abs(base)) - value * divisor
