"""MATPOWER's rows of costs."""

import numpy as np
import pandas as pd

from pgflex.case.standard import as_label
from pgflex.case.tables import CURVE_COLUMNS
from pgflex.components.curves import corners

_CURVE, _POLYNOMIAL = 1, 2


def cost_terms(row: np.ndarray, name: str, problems: list[str]) -> np.ndarray:
    """A polynomial's coefficients, the highest first, or a curve's points as rows of output and cost."""
    model, count, data = row[0], row[3], row[4:]
    needed = float(count) * (2 if model == _CURVE else 1)
    is_whole = model in (_CURVE, _POLYNOMIAL) and count.is_integer() and 0 <= needed <= len(data)
    if not is_whole or np.isnan(data[: int(needed)]).any():
        problems.append(
            f"{name} has model {model:g} and {count:g} terms, but not their values. Complete the row."
        )
        return np.zeros(0)
    return data[: int(needed)].reshape(-1, 2) if model == _CURVE else data[: int(needed)]


def generator_costs(
    rows: np.ndarray, numbers: pd.Index, problems: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Polynomial coefficients for each generator, and the points of piecewise-linear costs."""
    names = ["generation_cost_quadratic", "generation_cost", "generation_cost_constant"]
    polynomials = np.zeros((len(numbers), 3))
    points = []
    for index, number in enumerate(numbers):
        terms = cost_terms(rows[number - 1], f"generator '{number}': mpc.gencost", problems)
        if terms.ndim == 2:
            points += [(as_label(number), power, cost) for power, cost in terms]
        elif terms[:-3].any():
            problems.append(
                f"generator '{number}': the cost is of a degree above two. Give a quadratic or a curve."
            )
        else:
            polynomials[index] = [0, 0, 0, *terms][-3:]
    return pd.DataFrame(polynomials, numbers, names), pd.DataFrame(points, columns=CURVE_COLUMNS)


def shed_cost(gen: pd.DataFrame, costs: pd.DataFrame, curves: pd.DataFrame) -> float:
    """A cost of shedding far above any marginal cost, so that once it is unavoidable it stays small."""
    marginal = costs["generation_cost"] + 2 * costs["generation_cost_quadratic"] * gen["max"]
    slopes = marginal.to_numpy(float)
    for _, points in curves.groupby("generator"):
        with np.errstate(invalid="ignore"):  # the checks name a point that is not finite
            power, cost = corners(points["curve_power"].to_numpy(), points["curve_cost"].to_numpy())
            slopes = np.append(slopes, np.diff(cost) / np.diff(power))
    return float(100 * np.max(slopes[np.isfinite(slopes)], initial=100))
