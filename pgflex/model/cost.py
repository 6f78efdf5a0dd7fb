"""The objective, as one sum of linear and quadratic terms."""

from dataclasses import dataclass

import numpy as np

from pgflex.algebra.expressions import Expression, Square


@dataclass(frozen=True)
class Cost:
    """Each term is a coefficient times the variables `first` and `second`. A label of -1 is no factor."""

    first: np.ndarray
    second: np.ndarray
    coefficients: np.ndarray
    constant: float  # which linopy's objective cannot hold
    scaling: float  # a solver sees the cost times this

    @classmethod
    def none(cls, scaling: float) -> "Cost":
        """linopy wants a term even where nothing has a price."""
        return cls(np.array([0]), np.array([-1]), np.array([0.0]), 0.0, scaling)

    def __call__(self, values: np.ndarray) -> float:
        """Its value, for those of the variables by label."""
        return float(self.terms(values).sum() + self.constant)

    def terms(self, values: np.ndarray) -> np.ndarray:
        return self.coefficients * values[self.first] * np.where(self.second >= 0, values[self.second], 1)

    def plus(self, *costs: Expression | Square) -> "Cost":
        """With these costs too, summed over all their dimensions."""
        parts: list[tuple] = [(self.first, self.second, self.coefficients)]
        constant = self.constant
        for cost in costs:
            if isinstance(cost, Square):
                left, right = cost.left, cost.right
                products = left.coefficients[..., None] * right.coefficients[..., None, :]
                parts.append((left.labels[..., None], right.labels[..., None, :], products))
                cost = left * right.constant + right * left.constant - left.constant * right.constant
            parts.append((cost.labels, -1, cost.coefficients))
            constant += float(cost.constant.sum())
        flat = [[array.ravel() for array in np.broadcast_arrays(*part)] for part in parts]
        first, second, coefficients = (np.concatenate(column) for column in zip(*flat, strict=True))
        used = coefficients != 0
        used[0] = True
        # One term for each pair, so that no later sum depends on the order in which it is taken.
        width = max(first.max(), second.max()) + 2
        high, low = np.maximum(first, second)[used].astype(np.int64), np.minimum(first, second)[used]
        pairs, pair = np.unique(high * width + low + 1, return_inverse=True)
        return Cost(
            pairs // width, pairs % width - 1, np.bincount(pair, coefficients[used]), constant, self.scaling
        )
