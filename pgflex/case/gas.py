"""What a case says of its gas, and the properties that follow from that.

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
        values = {
            "gas_composition": self.composition,
            "molar_mass": self.molar_mass,
            "hydrogen_blend": self.hydrogen,
            "gas_temperature": self.temperature,
            "gas_pressure": self.pressure,
        }
        return {name: value for name, value in values.items() if value is not None}

    def of_sound_speed(self, speed: xr.Variable) -> "Gas":
        """A gas of unknown composition with this speed of sound, at the same temperature and pressure."""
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


def middle_pressure(lowest: xr.Variable, highest: xr.Variable) -> xr.Variable:
    """The mean of the middles of the nodes' ranges."""
    return ((lowest + highest) / 2).mean("node", skipna=False)


def is_plausible(name: str, value: xr.Variable) -> np.ndarray:
    field = FIELDS[name]
    low, high = field.plausible
    return ((value.values > low) | ((value.values == low) & (field.sign != "positive"))) & (
        value.values <= high
    )


def is_described(variables: Collection) -> bool:
    return "gas_composition" in variables or "molar_mass" in variables


def gas_of(variables: Mapping) -> Gas | None:
    """The gas as described, or else as its speed of sound implies. None if the checks will refuse a value."""
    if "pressure_min" not in variables or "pressure_max" not in variables:
        return None
    values = {name: default(name) for name in ("gas_temperature", "hydrogen_blend")}
    values["gas_pressure"] = middle_pressure(variables["pressure_min"], variables["pressure_max"])
    names = GAS_DESCRIPTION if is_described(variables) else ["sound_speed"]
    values |= {name: variables[name] for name in names if name in variables}
    composition = values.pop("gas_composition", None)
    if not all(is_plausible(name, value).all() for name, value in values.items()):
        return None
    gas = Gas(values["gas_temperature"], values["gas_pressure"], values["hydrogen_blend"], composition)
    if composition is not None:
        return gas
    if "molar_mass" in values:
        return replace(gas, molar_mass=values["molar_mass"])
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
    snap_to_limits({name: variables[name] for name in GAS_DESCRIPTION if name in variables})
    if (gas := gas_of(variables)) is None:
        return
    if "sound_speed" not in given:
        gas.warn_beyond_range()
    elif "sound_speed" in variables:
        own, derived = variables["sound_speed"], gas.properties["sound_speed"]
        if (differs := abs(own / derived - 1) > _SAME_SPEED).any():
            own, derived = (each.set_dims(differs.sizes).values[differs.values][0] for each in (own, derived))
            reason = f"sound_speed is set to {own:.7g} m/s and not to the {derived:.7g} that would follow"
            names = [name for name in GAS_DESCRIPTION if name in variables]
            _drop(variables, names, reason, "In tables, leave sound_speed out. For a finished case, use")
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
    """The properties of a standard case that reading its description would give again."""
    gas = gas_of(case.variables) if is_described(case.variables) else None
    derived = gas.properties if gas else {}
    return [name for name in derived if np.allclose(case.variables[name], derived[name], rtol=1e-12, atol=0)]
