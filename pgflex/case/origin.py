"""What a reader knows of its file, so that a message quotes nothing that the file lacks."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from pgflex.case.schema import FIELDS
from pgflex.case.units import convert


@dataclass
class Origin:
    """Where the values of a case came from. Each collection goes by the names of variables."""

    is_file: bool = False
    units: dict[str, str] = field(default_factory=dict)  # those that the input gave
    derived: set[str] = field(default_factory=set)  # worked out from other figures
    unread: set[str] = field(default_factory=set)  # with cells that were reported, and hold a `stand_in`
    # For each unit that a variable came in: the unit, the values as given, and what they became.
    conversions: dict[str, list[tuple[str, np.ndarray, np.ndarray]]] = field(default_factory=dict)

    def quote(self, name: str, value: float | str) -> str:
        """The start of a sentence that gives a variable's value as the input has it."""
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
        if name in self.derived:
            return f"{name} works out at {_with_unit(value, known.unit)}"
        unit = self.units.get(name) or known.unit
        zero, one = convert(np.array([0.0, 1.0]), unit, known.unit, known.is_difference)
        return f"{name} is {_with_unit((value - zero) / (one - zero), unit)}"

    def note_unit(self, name: str, unit: str) -> None:
        """Record the unit of one column. Where a variable's columns differ, no one unit can be quoted."""
        unit = unit or FIELDS[name].unit
        if self.units.setdefault(name, unit) != unit:
            self.derived.add(name)

    def note_conversion(
        self, name: str, unit: str, rows: xr.Variable, given: xr.Variable, converted: xr.Variable
    ) -> None:
        """Record the values of some `rows`. No formula leads back to them where the gas is swept."""
        chosen, values = (each.set_dims(converted.sizes).values for each in (rows, given))
        self.conversions.setdefault(name, []).append((unit, values[chosen], converted.values[chosen]))


def stand_in(name: str) -> float:
    """What takes the place of a cell that could not be read."""
    default = FIELDS[name].default
    return float(default) if isinstance(default, float | bool) else np.nan


def _with_unit(value: float, unit: str) -> str:
    return f"{value:,.10g}" if unit == "1" else f"{value:,.10g} {unit}"
