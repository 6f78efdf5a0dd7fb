"""Put the variables of a case into the schema's units. Those of the gas trade need the case's gas."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from pgflex.case.effects import warn
from pgflex.case.gas import Values, default, derive_gas, gas_of, is_plausible
from pgflex.case.origin import Origin
from pgflex.case.schema import FIELDS, Field
from pgflex.case.units import ROW_UNITS, TradeUnit, accepted_units, convert, trade_hint, trade_unit


def to_schema_units(variables: Values, case: xr.Dataset, problems: list[str], origin: Origin) -> None:
    """Convert `variables` in place, from the units that `case` states, and work out the gas on the way."""
    stated = [(name, *each) for name in variables for each in _stated_units(case, FIELDS[name])]
    given, of_trade = dict(variables), []

    def replace(name: str, unit: str, rows: xr.Variable, converted: xr.Variable) -> None:
        old = variables[name]
        new = converted.where(rows, old).transpose(..., *old.dims)
        variables[name] = xr.Variable(new.dims, np.array(new.values), old.attrs)
        chosen, values = (each.set_dims(new.sizes).values for each in (rows, given[name]))
        origin.note_conversion(name, unit, values[chosen], new.values[chosen])

    for name, unit, rows in stated:
        field = FIELDS[name]
        if trade := trade_unit(unit, field.unit):
            of_trade.append((name, unit, rows, trade))
        elif name in variables:
            try:
                values = convert(given[name].values, unit, field.unit, field.is_difference)
                replace(name, unit, rows, given[name].copy(data=values))
            except KeyError:
                remedy = f"Give one of: {', '.join(accepted_units(field.unit))}.{trade_hint(field.unit)}"
                problems.append(f"{name}: the unit {unit!r} is not known for it. {remedy}")
                del variables[name]
    derive_gas(variables, case.variables, origin)
    by_volume = [name for name, *_, trade in of_trade if trade.density]
    density = _normal_density(variables, by_volume[0]) if by_volume else xr.Variable((), 1.0)
    for name, unit, rows, trade in of_trade:  # in the order of the schema, so the heating value comes first
        if name in variables:
            replace(name, unit, rows, given[name] * _size(trade, variables, density))


def _stated_units(case: xr.Dataset, field: Field) -> Iterator[tuple[str, xr.Variable]]:
    """Each unit other than the schema's that a variable comes in, and the rows that have it."""
    is_on_map = field.name.endswith(("_x", "_y"))  # a map has any scale
    if field.name in case.variables and not (field.is_text or field.is_flag or is_on_map):
        attrs = case.variables[field.name].attrs
        units = np.array(attrs.get(ROW_UNITS, str(attrs.get("units", ""))), dtype=object)
        for unit in dict.fromkeys(map(str, units.ravel())):
            if unit not in ("", field.unit):
                yield unit, xr.Variable(field.table if units.ndim else (), units == unit)


def _size(unit: TradeUnit, variables: Values, density: xr.Variable) -> xr.Variable:
    size = xr.Variable((), unit.size)
    for name, power in (("heating_value", unit.heat), ("heating_value_ratio", unit.ratio)):
        if power:
            size = size * _usable(name, variables.get(name, default(name))) ** power
    return size * density**unit.density if unit.density else size


def _usable(name: str, value: xr.Variable) -> xr.Variable:
    """A bad property is reported by its own check, and must not spoil what is converted with it."""
    return value.copy(data=np.where(is_plausible(name, value), value.values, FIELDS[name].plausible[1]))


def _normal_density(variables: Values, needed_by: str) -> xr.Variable:
    if "normal_density" in variables:
        return _usable("normal_density", variables["normal_density"])
    if (gas := gas_of(variables)) is None:
        return xr.Variable((), 1.0)  # the checks will refuse the case
    density = gas.properties["normal_density"]
    warn(
        f"{needed_by} is given by normal volume, but the case has neither gas_composition nor "
        f"normal_density. From its speed of sound, the gas is taken to have {density.values.flat[0]:.3f} "
        "kg/Nm³. Give one of them."
    )
    return density
