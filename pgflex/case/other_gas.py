"""Give a case another gas, and keep the energy in its demand, supply, fuel and prices."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.effects import already_warned, warn
from pgflex.case.gas import Gas, Values, default, gas_of, is_plausible
from pgflex.case.kinds import is_result
from pgflex.case.origin import Origin
from pgflex.case.real_gas import normal_volume
from pgflex.case.schema import CASE_DIMS, FIELDS, GAS_DESCRIPTION, GAS_PROPERTIES
from pgflex.case.species import composition_text
from pgflex.case.standard import standardise
from pgflex.case.units import convert
from pgflex.errors import CaseError

Numbers: TypeAlias = float | Sequence[float] | np.ndarray | xr.DataArray
Composition: TypeAlias = Mapping | pd.Series | pd.DataFrame | str

# Each argument's field, and the dimension of a list. That may not have the name of a variable.
_ARGUMENTS = {
    "composition": ("gas_composition", "composition"),
    "temperature": ("gas_temperature", "temperature"),
    "pressure": ("gas_pressure", "given_pressure"),
    "sound_speed": ("sound_speed", "given_sound_speed"),
    "heating_value": ("heating_value", "given_heating_value"),
    "hydrogen": ("hydrogen_blend", "hydrogen"),
}
# A station does not care for energy. Its kilograms go with this power of the density in the pipes: a
# compressor takes in a volume and works on it, and a valve passes a mass that goes with the root.
_BY_DENSITY = {"compressor": 1.0, "control_valve": 0.5}
_PURE_CARBON = 3.67  # kg of CO2 for each kg
_ROUNDING = 1e-12  # relative


def with_gas(
    case: xr.Dataset,
    *,
    hydrogen: Numbers | None = None,
    composition: Composition | Sequence[Composition] | xr.DataArray | None = None,
    temperature: Numbers | None = None,
    pressure: Numbers | None = None,
    sound_speed: Numbers | None = None,
    heating_value: Numbers | None = None,
) -> xr.Dataset:
    """Return the case with another gas, and the same energy in its demand, supply, fuel and prices.

    What is not given stays as it is. A list or a DataArray adds a dimension for `pgflex.sweep`.

    Args:
        case: A case with a gas network.
        hydrogen: The share of hydrogen by volume, from 0 to 1, that is blended into the gas that the other
            arguments describe. It replaces an earlier blend.
        composition: Mole shares by name or formula, as in `{"CH4": 0.9, "ethane": 0.1}`, or in percent.
        temperature: In K.
        pressure: In bar, absolute: that at which the real gas is evaluated.
        sound_speed: The isothermal √(p/ρ) in m/s. The case then has no composition or blend any more.
        heating_value: The lower one, in MJ/kg.
    """
    if is_result(case):
        raise CaseError("This is a result, and its schedule is that of its own gas. Give with_gas the case.")
    case = standardise(case, allow_extra_dims=True, complete=False)
    if (gas := gas_of(case.variables)) is None:
        raise CaseError("The case has no gas network. Couple it with one before with_gas.")
    arguments = {"composition": composition, "temperature": temperature, "pressure": pressure}
    arguments |= {"sound_speed": sound_speed, "heating_value": heating_value, "hydrogen": hydrogen}
    arrays = {name: _array(name, value, case) for name, value in arguments.items() if value is not None}
    case = _with_coords(case, arrays)
    given = {name: array.variable.to_base_variable() for name, array in arrays.items()}

    old = {name: case.variables.get(name, default(name)) for name in GAS_PROPERTIES}
    if "normal_density" not in case:
        del old["normal_density"]  # it then follows from the new gas
    gas, new = _changed(gas, old, given)
    if "sound_speed" not in given or "hydrogen" in given:
        gas.warn_beyond_range()
    # So that a gas that has not changed leaves every number as it was.
    for name in old:
        new[name] = new[name].where(abs(new[name] - old[name]) > _ROUNDING * old[name], old[name])
    values = {**_rescaled(case, old, new), **new, **gas.description}
    bare = {name: xr.Variable(value.dims, value.values) for name, value in values.items()}
    changed = case.drop_vars(GAS_DESCRIPTION, errors="ignore").assign(bare)
    with already_warned():
        return standardise(changed, allow_extra_dims=True, complete=False, origin=Origin(derived=set(values)))


def _changed(gas: Gas, values: Values, given: Values) -> tuple[Gas, Values]:
    """The new gas and its properties."""
    other = replace(gas, **{name: given[name] for name in ("temperature", "pressure") if name in given})
    if "composition" in given:
        gas = Gas(other.temperature, other.pressure, default("hydrogen_blend"), given["composition"])
        values = dict(gas.properties)
        if not is_plausible("heating_value", values["heating_value"]).all():
            raise CaseError("composition: this gas hardly burns, so it cannot carry the energy. Correct it.")
    else:
        gas, values = other, _carried(values, gas, other)
    if "sound_speed" in given:
        gas, values["sound_speed"] = gas.of_sound_speed(given["sound_speed"]), given["sound_speed"]
    if "heating_value" in given:
        emissions = values["gas_emissions"] * given["heating_value"] / values["heating_value"]
        if (emissions > _PURE_CARBON).any():
            warn(
                "With the same CO2 for its energy, this gas would emit more than pure carbon, so "
                f"gas_emissions is {_PURE_CARBON} kg/kg. Set it with case.assign, or give a composition."
            )
        values |= {"heating_value": given["heating_value"], "gas_emissions": emissions.clip(max=_PURE_CARBON)}
    if "hydrogen" in given:
        other = replace(gas, hydrogen=given["hydrogen"])
        gas, values = other, _carried(values, gas, other)
    return gas, values


def _carried(values: Values, old: Gas, new: Gas) -> Values:
    """The properties `values` of the gas `old`, at the temperature, pressure and blend of `new`.

    A case may state a property that its description would not give. That difference belongs to the gas
    without the hydrogen, and is diluted with it.
    """
    is_pure = old.hydrogen == 1
    if old.composition is None and (is_pure & (new.hydrogen < 1)).any():
        raise CaseError(
            "The gas is pure hydrogen, so nothing is known of the gas that it replaced. "
            "Start from the case before the blend, or give a composition."
        )
    kept = ((1 - new.hydrogen) / (1 - old.hydrogen).where(~is_pure)).fillna(new.hydrogen == 1)
    stated, before, after = map(_by_mole, (values, old.properties, new.properties), (old, old, new))
    mole = {name: after[name] + kept * (stated[name] - before[name]) for name in stated}
    mass = new.mixture.molar_mass
    carried = {
        "sound_speed": new.properties["sound_speed"],
        "heating_value": mole["lower_heat"] / mass,
        "heating_value_ratio": mole["higher_heat"] / mole["lower_heat"],
        "gas_emissions": mole["emissions"] / mass,
        "heat_capacity_ratio": 1 + 1 / mole["heat_capacity"],
    }
    return carried | ({"normal_density": mole["mass"] / normal_volume(new.mixture)} if "mass" in mole else {})


def _by_mole(values: Values, gas: Gas) -> Values:
    """The properties in the form in which they blend linearly."""
    mass = gas.mixture.molar_mass
    mole = {
        "lower_heat": mass * values["heating_value"],
        "higher_heat": mass * values["heating_value"] * values["heating_value_ratio"],
        "emissions": mass * values["gas_emissions"],
        "heat_capacity": 1 / (values["heat_capacity_ratio"] - 1),
    }
    if "normal_density" in values:
        mole["mass"] = values["normal_density"] * normal_volume(gas.mixture)
    return mole


def _rescaled(case: xr.Dataset, old: Values, new: Values) -> Values:
    """Each variable with kilograms of gas in its unit."""
    mass = old["heating_value"] / new["heating_value"]
    density = (old["sound_speed"] / new["sound_speed"]) ** 2
    rescaled = {}
    for name, field in FIELDS.items():
        power = 0 if name in (*GAS_PROPERTIES, *GAS_DESCRIPTION) else power_of_kilograms(field.unit)
        if power and name in case.variables:
            factor = density ** _BY_DENSITY[field.table] if field.table in _BY_DENSITY else mass
            rescaled[name] = case.variables[name] * factor**power
    return rescaled


def power_of_kilograms(unit: str) -> int:
    """Return the exponent of kg in a unit: 1 for "kg/s/MW", and -2 for "currency/kg/(kg/s)"."""
    above, *below = (
        power_of_kilograms(part[1:-1]) if part.startswith("(") else int(part == "kg")
        for part in re.findall(r"\([^()]*\)|[^/()]+", unit)
    )
    return above - sum(below)


def _array(name: str, value: object, case: xr.Dataset) -> xr.DataArray:
    """An argument, checked and in its field's unit."""
    dim = _ARGUMENTS[name][1]
    array = _compositions(value) if name == "composition" else _numbers(name, value)
    if not array.size or (array.ndim > 1 and not isinstance(value, xr.DataArray)):
        raise CaseError(f"{name} is {value!r}. Give one value, a list of some, or a DataArray.")
    if fixed := [each for each in array.dims if each in CASE_DIMS]:
        raise CaseError(
            f"{name} has the dimension {fixed[0]!r}, but the gas is the same everywhere and at all times. "
            "Give one value, or a list to sweep."
        )
    if dim in case.dims:
        raise CaseError(
            f"The case has the dimension {dim!r} already. Pick one point with case.sel, or start from the "
            "case without it."
        )
    array = array.rename({"dim_0": dim}) if array.dims == ("dim_0",) else array
    lacks_labels = array.dims == (dim,) and dim not in array.coords
    return array.assign_coords({dim: array.values}) if lacks_labels else array


def _compositions(value: object) -> xr.DataArray:
    try:
        if isinstance(value, xr.DataArray):
            return value.copy(data=np.vectorize(composition_text, [object])(value.values.astype(object)))
        is_list = isinstance(value, list | tuple)
        texts = list(map(composition_text, value)) if is_list else composition_text(value)  # type: ignore[call-overload]
    except ValueError as error:
        raise CaseError(f"composition: {error}") from None
    return xr.DataArray(np.array(texts, dtype=object))


def _numbers(name: str, value: object) -> xr.DataArray:
    field = FIELDS[_ARGUMENTS[name][0]]
    unit = "as a share by volume: 0.2 for 20 %" if name == "hydrogen" else f"in {field.unit}"
    remedy = f"Give {field.plausible[0]:g} to {field.plausible[1]:g}, {unit}."
    try:
        array = value if isinstance(value, xr.DataArray) else xr.DataArray(np.array(value))
        if array.dtype.kind not in "iuf":
            raise TypeError
        stated = str(array.attrs.get("units", ""))
        converted = array.copy(data=convert(array.values.astype(float), stated, field.unit))
    except (TypeError, ValueError):
        raise CaseError(f"{name} is {value!r}. {remedy}") from None
    except KeyError:
        raise CaseError(f"{name} has the unit {stated!r}, which is not known for it. {remedy}") from None
    if len(bad := array.values[~is_plausible(field.name, converted.variable)]):
        raise CaseError(f"{name} is {bad[0]:g} {stated}".strip() + f". {remedy}")
    return converted


def _with_coords(case: xr.Dataset, arrays: dict[str, xr.DataArray]) -> xr.Dataset:
    """The case with the labels of the new dimensions, and without one that `sel` left of an earlier gas."""
    case = case.drop_vars([dim for name in arrays if (dim := _ARGUMENTS[name][1]) in case.coords])
    try:
        xr.align(case, *arrays.values(), join="exact", copy=False)
    except ValueError:
        raise CaseError(
            f"The labels of {', '.join(arrays)} differ from the case's or from each other's. "
            "Give a shared dimension the same labels."
        ) from None
    coords = {name: each for array in arrays.values() for name, each in array.coords.variables.items()}
    return case.assign_coords({name: each for name, each in coords.items() if each.dims})
