"""The description of a case's gas, and the properties that follow from it.

The model reads only the properties. A standard case keeps the description beside them, for `with_gas`,
and only while the two agree.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from pgflex.case import real_gas
from pgflex.case.effects import warn
from pgflex.case.origin import Origin
from pgflex.case.rounding import snap_to_limits
from pgflex.case.schema import FIELDS, GAS_DESCRIPTION

Values = dict[str, xr.Variable]
_SAME_SPEED = 1e-6  # relative. It covers a file of float32


@dataclass(frozen=True)
class Gas:
    """A gas with a share of `hydrogen` blended into it. Without a `composition` it has a `molar_mass`."""

    temperature: xr.Variable
    pressure: xr.Variable
    hydrogen: xr.Variable
    composition: xr.Variable | None = None
    molar_mass: xr.Variable | None = None

    @cached_property
    def mixture(self) -> real_gas.Mixture:
        if self.composition is not None:
            return real_gas.with_hydrogen(real_gas.mixture_of(self.composition), self.hydrogen)
        assert self.molar_mass is not None
        # Natural gas is mostly methane, so the unknown gas is compressed like that.
        heat = self.molar_mass * default("heating_value")
        unknown = real_gas.METHANE._replace(
            molar_mass=self.molar_mass,
            lower_heat=heat,
            higher_heat=heat * default("heating_value_ratio"),
            emissions=self.molar_mass * default("gas_emissions"),
        )
        return real_gas.with_hydrogen(unknown, self.hydrogen)

    @cached_property
    def properties(self) -> Values:
        gas, warmth = self.mixture, self.temperature - real_gas.FREEZING
        compressibility = real_gas.compressibility(gas, self.temperature, self.pressure)
        return {
            "sound_speed": real_gas.isothermal_sound_speed(compressibility, self.temperature, gas.molar_mass),
            "heating_value": gas.lower_heat / gas.molar_mass,
            # A gas that does not burn is refused for its heating value alone.
            "heating_value_ratio": (gas.higher_heat / gas.lower_heat).fillna(1),
            "gas_emissions": gas.emissions / gas.molar_mass,
            "heat_capacity_ratio": 1 + 1 / (gas.heat_capacity + gas.heat_capacity_slope * warmth),
            "normal_density": gas.molar_mass / real_gas.normal_volume(gas),
        }

    @property
    def description(self) -> Values:
        values = (self.composition, self.molar_mass, self.hydrogen, self.temperature, self.pressure)
        return {name: value for name, value in zip(GAS_DESCRIPTION, values, strict=True) if value is not None}

    def of_sound_speed(self, speed: xr.Variable) -> "Gas":
        """Return a gas of unknown composition with this speed of sound, at this temperature and pressure."""
        trial = Gas(self.temperature, self.pressure, default("hydrogen_blend"), None, xr.Variable((), 1.0))
        return replace(trial, molar_mass=(trial.properties["sound_speed"] / speed) ** 2)

    def warn_beyond_range(self) -> None:
        if reasons := list(real_gas.beyond_range(self.mixture, self.temperature, self.pressure)):
            warn(
                f"The speed of sound may be more than 2 % off, since {' and '.join(reasons)}. "
                "If you know it better, set it with pgflex.with_gas(case, sound_speed=...)."
            )


def default(name: str) -> xr.Variable:
    return xr.Variable((), FIELDS[name].default)


def is_plausible(name: str, value: xr.Variable) -> np.ndarray:
    low, high = FIELDS[name].plausible
    is_above = value.values > low if FIELDS[name].sign == "positive" else value.values >= low
    return is_above & (value.values <= high)


def is_described(variables: Collection) -> bool:
    return "gas_composition" in variables or "molar_mass" in variables


def gas_of(variables: Mapping) -> Gas | None:
    """Return the gas that a case describes, or that its speed of sound implies. None if a value is bad."""
    if "pressure_min" not in variables or "pressure_max" not in variables:
        return None
    values = {name: default(name) for name in ("gas_temperature", "hydrogen_blend")}
    middles = (variables["pressure_min"] + variables["pressure_max"]) / 2
    values["gas_pressure"] = middles.mean("node", skipna=False)
    names = GAS_DESCRIPTION if is_described(variables) else ["sound_speed"]
    values |= {name: variables[name] for name in names if name in variables}
    composition = values.pop("gas_composition", None)
    if not all(is_plausible(name, value).all() for name, value in values.items()):
        return None
    gas = Gas(values["gas_temperature"], values["gas_pressure"], values["hydrogen_blend"], composition)
    if is_described(variables):
        return gas if composition is not None else replace(gas, molar_mass=values["molar_mass"])
    return gas.of_sound_speed(values["sound_speed"]) if "sound_speed" in values else None


def derive_gas(variables: Values, given: Collection, origin: Origin) -> None:
    """Work out, in place, the properties that were not `given`. A description without effect is dropped."""
    stated = [name for name in GAS_DESCRIPTION if name in variables]
    if not stated or "pressure_min" not in variables:
        return
    if not is_described(variables):
        if "gas_composition" not in given:  # else it was refused
            _drop(variables, stated, "the case has no gas_composition", "Give one, or use")
        return
    if "gas_composition" in stated and "molar_mass" in stated:
        _drop(variables, ["molar_mass"], "the case has a gas_composition", "Leave it out, or use")
        stated.remove("molar_mass")
    snap_to_limits({name: variables[name] for name in stated})
    if (gas := gas_of(variables)) is None:
        return
    if "sound_speed" not in given:
        gas.warn_beyond_range()
    elif "sound_speed" in variables:
        own, derived = variables["sound_speed"], gas.properties["sound_speed"]
        if (differs := abs(own / derived - 1) > _SAME_SPEED).any():
            own, derived = (each.set_dims(differs.sizes).values[differs.values][0] for each in (own, derived))
            reason = f"sound_speed is set to {own:.7g} m/s and not to the {derived:.7g} that would follow"
            _drop(variables, stated, reason, "In tables, leave sound_speed out. For a finished case, use")
            return
    for name, value in (gas.description | gas.properties).items():
        if name not in given:
            variables[name] = xr.Variable(value.dims, value.values, FIELDS[name].attrs)
            origin.derived.add(name)


def _drop(variables: Values, names: list[str], reason: str, remedy: str) -> None:
    warn(
        f"{', '.join(names)} {'has' if len(names) == 1 else 'have'} no effect, since {reason}. "
        f"{remedy} pgflex.with_gas to change the gas."
    )
    for name in names:
        del variables[name]


def follow_from_description(case: xr.Dataset) -> list[str]:
    """Name the properties of a standard case that reading its description would give again."""
    gas = gas_of(case.variables) if is_described(case.variables) else None
    derived = gas.properties if gas else {}
    return [name for name in derived if np.allclose(case.variables[name], derived[name], rtol=1e-12, atol=0)]
