"""The optimum of one model, as the start of nlp on a similar one."""

from dataclasses import dataclass

import numpy as np

from pgflex.algebra.values import Values
from pgflex.model.matrices import ScaledModel
from pgflex.solvers.call import Iterate

# Barrier parameters: for other limits or weak terms, for another objective, and for other data.
NEAR, APART, FAR = 1e-5, 1e-4, 1e-2


@dataclass(frozen=True)
class Optimum:
    """By the names of the variables and the constraints, since another model may have other labels."""

    values: dict[str, np.ndarray]
    duals: dict[str, np.ndarray]

    @classmethod
    def of(cls, source: ScaledModel, values: np.ndarray, duals: np.ndarray | None) -> "Optimum":
        by_name = {} if duals is None else _by_name(source.constraints, duals)
        return cls(_by_name(source.variables, values), by_name)


@dataclass
class WarmStart:
    """nlp begins at `given`. The optimum that any method then finds is left in `latest`."""

    given: Optimum | None = None
    barrier: float = FAR
    latest: Optimum | None = None
    shift: int = 0  # the steps by which `given` began earlier. Those come again at the end

    def iterate(self, scaled: ScaledModel) -> Iterate | None:
        """None if the model is of another network or mesh."""
        if self.given is None:
            return None
        values, shared = self.given.values, self.given.values.keys() & scaled.variables.keys()
        if any(values[name].shape != scaled.variables[name].array.shape for name in shared):
            return None
        x = scaled.to_columns(_by_label(scaled.variables, values, scaled.label_count, self.shift))
        duals = _by_label(scaled.constraints, self.given.duals, scaled.row_count, self.shift)
        return Iterate(x, np.nan_to_num(scaled.to_rows(duals)), self.barrier)


def _by_name(labels: dict[str, Values], by_label: np.ndarray) -> dict[str, np.ndarray]:
    padded = np.append(by_label, np.nan)
    return {name: padded[each.array] for name, each in labels.items()}


def _by_label(
    labels: dict[str, Values], by_name: dict[str, np.ndarray], count: int, shift: int
) -> np.ndarray:
    found = np.full(count + 1, np.nan)
    for name, each in labels.items():
        if name in by_name and by_name[name].shape == each.array.shape:
            axes = tuple(axis for axis, dim in enumerate(each.coords) if dim == "time")
            found[each.array] = np.roll(by_name[name], -shift, axes) if axes else by_name[name]
    return found[:-1]
