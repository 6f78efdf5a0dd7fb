"""A record of how the input gave its values, so that a message can quote them as written."""

from dataclasses import dataclass, field

import numpy as np

from pgflex.case.schema import FIELDS, Field


@dataclass
class Origin:
    """A record of where the values of a case came from. Each collection goes by the names of variables."""

    is_file: bool = False
    derived: set[str] = field(default_factory=set)  # worked out from other figures
    unread: set[str] = field(default_factory=set)  # with cells that were reported, and hold a `stand_in`
    # For each unit that a variable came in: the unit, the values as given, and what they became.
    conversions: dict[str, list[tuple[str, np.ndarray, np.ndarray]]] = field(default_factory=dict)

    def quote(self, name: str, value: float | str) -> str:
        """Return the start of a sentence that gives a variable's value as the input has it."""
        known = FIELDS[name]
        if isinstance(value, str):
            return f"{name} is {value!r}"
        if self.is_file and np.isnan(value):
            return f"{name} is missing"
        if value == known.default:
            return f"{name} is at its default of {_with_unit(value, known.unit)}"
        for unit, given, converted in self.conversions.get(name, []):
            # Close and not equal, since the value may have been put on a limit.
            if len(same := given[np.isclose(converted, value, rtol=1e-7, atol=0, equal_nan=True)]):
                return f"{name} is {_with_unit(same[0], unit)}"
        return f"{name} {'works out at' if name in self.derived else 'is'} {_with_unit(value, known.unit)}"

    def note_conversion(self, name: str, unit: str, given: np.ndarray, converted: np.ndarray) -> None:
        """Record values that came in another unit. No formula leads back to them where the gas is swept."""
        self.conversions.setdefault(name, []).append((unit, given, converted))


def stand_in(known: Field) -> float:
    """Return the value that takes the place of a cell that could not be read."""
    return float(known.default) if isinstance(known.default, float | bool) else np.nan


def _with_unit(value: float, unit: str) -> str:
    return f"{value:,.10g}" if unit == "1" else f"{value:,.10g} {unit}"
