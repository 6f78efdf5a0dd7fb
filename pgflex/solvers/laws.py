"""Nonlinear functions. Each brings its own values and derivatives, so the bridges need not know it."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

Arrays = tuple[np.ndarray, ...]
_POSITIVE = 1e-6  # for iterates that have not yet met the linear rows


class Function(Protocol):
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


@dataclass(frozen=True)
class PowerOfRatio:
    """weight ((top / bottom)^exponent - 1), for a positive top and bottom."""

    exponent: Any  # one number for a solver

    def _parts(self, arguments: Arrays) -> Arrays:
        weight, (top, bottom) = arguments[0], np.maximum(arguments[1:], _POSITIVE)
        return weight, top, bottom, (top / bottom) ** self.exponent

    def value(self, *arguments: np.ndarray) -> np.ndarray:
        weight, _, _, power = self._parts(arguments)
        return weight * (power - 1)

    def gradient(self, *arguments: np.ndarray) -> Arrays:
        weight, top, bottom, power = self._parts(arguments)
        rise = weight * self.exponent * power
        return power - 1, rise / top, -rise / bottom

    def curvature(self, *arguments: np.ndarray) -> list[tuple[np.ndarray, Arrays]]:
        (weight, top, bottom, power), a = self._parts(arguments), self.exponent
        across = -a * weight / (top * bottom)
        hessian = [
            [0 * top, 1 / top, -1 / bottom],
            [1 / top, (a - 1) * weight / top**2, across],
            [-1 / bottom, across, (a + 1) * weight / bottom**2],
        ]
        weights, directions = np.linalg.eigh(np.nan_to_num(a * power * np.array(hessian)).T)
        return [(weights[:, k], tuple(directions[:, :, k].T)) for k in range(3)]

    def scales(self, factor: np.ndarray, balanced: Arrays) -> Arrays:
        return factor, balanced[1], balanced[1]

    def excess(self, value: Any, *arguments: Any) -> Any:
        weight, top, bottom = arguments
        return weight * ((top / bottom) ** self.exponent - 1) - value
