"""Squared costs as linear ones, for a model that leaves pgflex. HiGHS stalls on squares, or refuses them.

For u from 0 to 1, let g₁ = min(2u, 2 - 2u), g₂ the same of g₁, and so on. Then u - Σ gⱼ / 4ʲ joins points of
u² by chords, and each further level has a quarter of the error. A least cost pushes each gⱼ up to that
value, so inequalities will do. This is the sawtooth relaxation of Beach, Hildebrand and Huchette.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from pgflex.algebra.expressions import Expression
from pgflex.model.linear import LinearModel
from pgflex.model.matrices import ScaledModel

_ERROR = 1e-6  # of a low guess at the whole cost
_MOST_LEVELS = 14  # more would drown in the solvers' tolerances


def flatten_squares(model: LinearModel) -> None:
    """Put linear terms just below the squares of the cost. Products and very wide ranges stay as they are."""
    cost, scaled = model.cost.plus(), ScaledModel(model)
    is_square = cost.second >= 0
    labels, weight = cost.first[is_square], cost.coefficients[is_square]
    low, high = ((scaled.to_labels @ each)[labels] for each in (scaled.program.lower, scaled.program.upper))
    if not len(labels) or (labels != cost.second[is_square]).any():
        return
    allowed = _ERROR * (model.scales.total_cost or model.scales.cost)
    levels = np.ceil(np.log(max(weight @ (high - low) ** 2 / allowed / 4, 4)) / np.log(4))
    if levels > _MOST_LEVELS:
        return
    index = pd.RangeIndex(len(labels), name="square")
    x = Expression({"square": index}, labels[:, None], np.ones((len(index), 1)), np.zeros(len(index)))
    tooth, width = x - low, high - low  # in the unit of x
    below = (low + high) * x - low * high - width**2 / 4 ** (levels + 1)
    for level in range(1, int(levels) + 1):
        before, tooth = tooth, model.add_variable(f"square_tooth_{level}", index, 0, width, "1", once=True)
        model.require(f"square_rising_{level}", tooth <= 2 * before)
        model.require(f"square_falling_{level}", tooth <= 2 * (width - before))
        below -= width * tooth / 4**level
    model.cost = replace(cost, coefficients=cost.coefficients * ~is_square).plus(weight * below)
